"""Arithmetic on `Expr` records a graph instead of computing a number."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

_NODES: dict[tuple[Any, ...], Expr] = {}

_FOLD: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
}


class Expr:
    """One operation and its arguments. Equal expressions are one object, so each is computed once."""

    __slots__ = ("args", "op", "value")

    def __init__(self, op: str, args: tuple[Expr, ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return self * self if other == 2 else apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __lt__(self, other: Operand) -> Expr:
        return apply("lt", self, other)

    def __le__(self, other: Operand) -> Expr:
        return apply("le", self, other)

    def __gt__(self, other: Operand) -> Expr:
        return apply("lt", other, self)

    def __ge__(self, other: Operand) -> Expr:
        return apply("le", other, self)

    def __bool__(self) -> bool:
        raise TypeError("An equation cannot branch with `if`: use where(condition, a, b).")


Operand = Expr | float


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    return _NODES.setdefault((op, args, value), Expr(op, args, value))


def symbol(name: str) -> Expr:
    return _node("symbol", value=name)


def as_expr(x: Operand) -> Expr:
    return x if isinstance(x, Expr) else _node("number", value=float(x) + 0.0)


ZERO, ONE = as_expr(0), as_expr(1)


def apply(op: str, *operands: Operand) -> Expr:
    """A new node, after the few simplifications that keep derivatives short."""
    args = tuple(map(as_expr, operands))
    a, b = args[0], args[-1]
    if op in _FOLD and all(arg.op == "number" for arg in args):
        return as_expr(_FOLD[op](*(arg.value for arg in args)))
    if (op in ("add", "sub") and b is ZERO) or (op in ("mul", "div", "pow") and b is ONE):
        return a
    if (op == "add" and a is ZERO) or (op == "mul" and a is ONE) or (op == "where" and args[1] is b):
        return b
    if (op in ("mul", "div") and a is ZERO) or (op == "mul" and b is ZERO):
        return ZERO
    if op == "sub" and a is ZERO:
        return -b
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "add" and b.op == "neg":
        return a - b.args[0]
    return _node(op, args)


def sqrt(x: Operand) -> Expr:
    return apply("sqrt", x)


def exp(x: Operand) -> Expr:
    return apply("exp", x)


def log(x: Operand) -> Expr:
    return apply("log", x)


def maximum(a: Operand, b: Operand) -> Expr:
    return apply("max", a, b)


def minimum(a: Operand, b: Operand) -> Expr:
    return apply("min", a, b)


def hyp1(x: Operand, epsilon: Operand) -> Expr:
    """A smooth max(x, 0): (x + sqrt(x² + 4ε²)) / 2. Built in, so it keeps its digits for x < 0."""
    return apply("hyp1", x, epsilon)


def where(condition: Expr, if_true: Operand, if_false: Operand) -> Expr:
    """Both branches may be evaluated, so both must be finite, with finite slopes."""
    return apply("where", condition, if_true, if_false)


def in_order(outputs: Iterable[Expr], stop: Iterable[Expr] = ()) -> list[Expr]:
    """Every node that the outputs need, each after its arguments; nothing from behind `stop`."""
    order: list[Expr] = []
    seen, leaves = set(), set(stop)
    pending = [(output, False) for output in reversed(list(outputs))]
    while pending:
        node, ready = pending.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            if node not in leaves:
                pending += [(arg, False) for arg in reversed(node.args)]
    return order


class Scope:
    """Named quantities: `q.vgt = q.vgs - q.vt`. The names become the variables of printed code."""

    def __init__(self, **quantities: Operand) -> None:
        for name, quantity in quantities.items():
            setattr(self, name, quantity)

    @classmethod
    def of_symbols(cls, names: Iterable[str]) -> Scope:
        return cls(**{name: symbol(name) for name in names})

    def __setattr__(self, name: str, quantity: Operand) -> None:
        self.__dict__[name] = as_expr(quantity)

    def __getattr__(self, name: str) -> Expr:
        raise AttributeError(f"{name} is used before an equation defines it")

    def __getitem__(self, name: str) -> Expr:
        return getattr(self, name)

    def __setitem__(self, name: str, quantity: Operand) -> None:
        setattr(self, name, quantity)

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)
