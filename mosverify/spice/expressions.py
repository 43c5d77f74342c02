"""SPICE expressions, evaluated just far enough to know a library's bins. The simulator computes the rest."""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

from mosverify.data.numbers import SPICE_LITERAL, spice_number
from mosverify.spice.draws import fixed

MAX_NESTING = 100

Tree = float | str | tuple[Any, ...]
"""A number, a name, or an operator or function with its operands."""

number = spice_number

_TOKEN = re.compile(rf"{SPICE_LITERAL}|[a-z_][\w.]*|\*\*|[<>=!]=|&&|\|\||\S")
_BRACKETS = str.maketrans("{}", "()", "'\"")
COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
_BINDING = {"?": 1, "||": 2, "&&": 3, "+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "**": 8, "^": 8}
_BINDING |= dict.fromkeys(COMPARISONS, 4)
_OPERATIONS: dict[str, Callable[..., float]] = {
    "||": lambda a, b: bool(a or b), "&&": lambda a, b: bool(a and b), "!": operator.not_,
    "<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "%": math.fmod,
    "**": math.pow, "^": math.pow, "pow": math.pow, "sqrt": math.sqrt, "exp": math.exp, "abs": abs,
    "ln": math.log, "log": math.log, "log10": math.log10, "min": min, "max": max,
    "floor": math.floor, "ceil": math.ceil, "int": math.trunc,
}  # fmt: skip


class Unknown(Exception):
    """The expression is beyond this reader, which does not make it wrong."""


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    """A random draw stands for its centre."""
    tokens = [match[0] for match in _TOKEN.finditer(fixed(text).translate(_BRACKETS))][::-1]

    def take(*wanted: str) -> bool:
        return bool(tokens and tokens[-1] in wanted and tokens.pop())

    def expect(token: str) -> None:
        if not take(token):
            raise Unknown(text)

    def operand(depth: int) -> Tree:
        token = tokens.pop() if tokens else ""
        if token in ("-", "+", "!"):
            value = expression(7, depth)
            return (token, value) if token == "!" else (token, 0.0, value)
        if token == "(":
            value = expression(1, depth)
            expect(")")
            return value
        if (literal := spice_number(token)) is not None:
            return literal
        if not re.match("[a-z_]", token):
            raise Unknown(text)
        if not take("("):
            return token
        arguments = [expression(1, depth)]
        while take(","):
            arguments.append(expression(1, depth))
        expect(")")
        return (token, *arguments)

    def expression(least: int, depth: int) -> Tree:
        if depth > 2 * MAX_NESTING:
            raise Unknown(text)
        left = operand(depth + 1)
        while tokens and _BINDING.get(tokens[-1], 0) >= least:
            sign = tokens.pop()
            if sign == "?":
                chosen = expression(1, depth + 1)
                expect(":")
                left = (sign, left, chosen, expression(1, depth + 1))
            else:
                left = (sign, left, expression(_BINDING[sign] + 1, depth + 1))
        return left

    tree = expression(1, 0)
    if tokens:
        raise Unknown(text)
    return tree


def branches(tree: Tree) -> Iterator[tuple[Any, ...]]:
    """Every operation in a tree."""
    waiting = [tree]
    while waiting:
        if isinstance(node := waiting.pop(), tuple):
            yield node
            waiting += node[1:]


class Values:
    """The parameters of one scope, each evaluated when first asked for."""

    def __init__(self, texts: Mapping[str, str | float], outer: "Values | None" = None) -> None:
        self.texts, self.outer = texts, outer
        self._known: dict[str, float | None] = {}

    def get(self, expression: Tree | None) -> float | None:
        """The value of a text or a tree, or None where it cannot be told."""
        try:
            tree = parse(expression) if isinstance(expression, str) else expression
            value = math.nan if tree is None else self._evaluate(tree)
        except (Unknown, ArithmeticError, ValueError, TypeError, RecursionError):
            return None
        return value if math.isfinite(value) else None

    def _evaluate(self, tree: Tree) -> float:
        if isinstance(tree, float):
            return tree
        if isinstance(tree, str):
            return self._look_up(tree)
        name, *operands = tree
        if name == "?":
            return self._evaluate(operands[1 if self._evaluate(operands[0]) else 2])
        if name not in _OPERATIONS:
            raise Unknown(name)
        return float(_OPERATIONS[name](*map(self._evaluate, operands)))

    def _look_up(self, name: str) -> float:
        if name in self.texts and name not in self._known:
            self._known[name] = None  # so `w=w` means the outer w, and a circle ends
            self._known[name] = self.get(self.texts[name])
            if self._known[name] is None:
                raise Unknown(name)
        if (value := self._known.get(name)) is not None:
            return value
        if self.outer is None:
            raise Unknown(name)
        return self.outer._look_up(name)


def nesting(text: str) -> int:
    depth = deepest = 0
    for bracket in re.findall(r"[(){}]", text):
        depth += 1 if bracket in "({" else -1
        deepest = max(deepest, depth)
    return deepest
