"""The small expression language of recipes: arithmetic, comparisons, and, or, not, on numbers and arrays."""

import ast
import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np

from mosverify.errors import InputError, unknown

MAX_LENGTH = 400

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: lambda x: -1.0 * x,
    ast.UAdd: lambda x: x,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: lambda a, b: np.isclose(a, b, rtol=1e-6, atol=0),
    ast.NotEq: lambda a, b: ~np.isclose(a, b, rtol=1e-6, atol=0),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": lambda x: np.abs(x),
    "sqrt": lambda x: np.sqrt(x),
    "exp": lambda x: np.exp(x),
    "log": lambda x: np.log(x),
    "min": lambda a, b: np.fmin(a, b),
    "max": lambda a, b: np.fmax(a, b),
    "clip": lambda x, low, high: np.clip(x, low, high),
    "known": lambda x: np.isfinite(x),
}


@cache
def parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"An expression is over the limit of {MAX_LENGTH} characters. Shorten it.")
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError(f'"{text}" is not an expression. Write it like "vds < 0.2 * vdd and on".') from None


def names(expression: str | float) -> set[str]:
    if not isinstance(expression, str):
        return set()
    return {node.id for node in ast.walk(parse(expression)) if isinstance(node, ast.Name)} - set(_FUNCTIONS)


def evaluate(expression: str | float, variables: Mapping[str, Any]) -> Any:
    if not isinstance(expression, str):
        return expression

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name) if name in variables:
                return variables[name]
            case ast.Name(id=name):
                raise InputError(f'In "{expression}": {unknown("variable", name, variables)}')
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](1.0 * value(left), 1.0 * value(right))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.BoolOp(op=op, values=parts):
                return reduce(_OPERATORS[type(op)], map(value, parts))
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
                sides = [value(side) for side in (left, *rest)]
                return reduce(np.logical_and, (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops)))
            case ast.IfExp(test=test, body=body, orelse=other):
                return np.where(value(test), value(body), value(other))
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if (
                name in _FUNCTIONS and len(args) == _FUNCTIONS[name].__code__.co_argcount
            ):
                return _FUNCTIONS[name](*map(value, args))
        raise InputError(
            f'In "{expression}": "{ast.unparse(node)}" is not allowed. The functions are {", ".join(_FUNCTIONS)}.'
        )

    with np.errstate(all="ignore"):
        return value(parse(expression))
