"""Random draws, such as `agauss(0, 0.1, 3)`, and fixed values in their place."""

import re
from collections.abc import Sequence
from functools import lru_cache

from mosverify.spice.text import Statement

_DRAW = re.compile(r"\b(a?gauss|a?unif|limit|sgauss|sunif) ?\(")
_MARK = re.compile(r"[(),]")
_BRACKETS = str.maketrans("{}", "()", "'")


def has_draws(text: str) -> bool:
    return ("gauss" in text or "unif" in text or "limit" in text) and fixed(text) != text


@lru_cache(maxsize=4096)  # many devices and corners share a statement
def fixed(text: str, own_functions: frozenset[str] = frozenset(), sigmas: float | str = 0) -> str:
    """The text with each draw at its centre, or so many standard deviations above it: a number, or a name."""
    if not any(word in text for word in ("gauss", "unif", "limit")):
        return text
    for call in reversed(list(_DRAW.finditer(text))):  # from the right, so inner calls go first
        arguments, end = _arguments(text, call.end())
        is_clamp = call[1] == "limit" and len(arguments) != 2
        if end and not is_clamp and call[1] not in own_functions:
            centre = arguments[0] if len(arguments) > 1 else "0"
            value = f"({centre})+{sigmas}*{_sigma(call[1], arguments)}" if sigmas else centre
            text = f"{text[: call.start()]}({value}){text[end:]}"
    return text


def _arguments(text: str, start: int) -> tuple[list[str], int]:
    """Of the call whose bracket opens before `start`, and where it ends; 0 if it never does."""
    depth, arguments = 0, []
    for mark in _MARK.finditer(text, start):
        depth += {"(": 1, ")": -1, ",": 0}[mark[0]]
        if depth < 0 or (depth == 0 and mark[0] == ","):
            arguments.append(text[start : mark.start()])
            start = mark.end()
        if depth < 0:
            return arguments, start
    return arguments, 0


def _sigma(function: str, arguments: list[str]) -> str:
    """`gauss` and `unif` state their spread as a fraction of the centre. A count of 0 sigmas turns a draw off."""
    centre, spread, count = (*arguments, "1", "1")[:3] if function[0] != "s" else ("0", "1", "1")
    if re.search(r"[\w)] +[\w(]", spread):  # a comma is missing
        return "0"
    spread = f"({spread})*({centre})" if function in ("gauss", "unif") else f"({spread})"
    if function.endswith("gauss"):
        return f"{spread}*(({count})>0)/max({count},1e-30)"
    return spread if function == "limit" else f"{spread}/sqrt(3)"


def without_draws(statements: Sequence[Statement], sigmas: float = 0) -> list[str]:
    """The text of each statement, so that a run repeats."""
    functions = frozenset(name for statement in statements for name in statement.functions)

    def line(statement: Statement) -> str:
        text = fixed(statement.text, functions, sigmas)
        if statement.keyword != ".param" or text == statement.text:
            return text
        # ngspice takes `a = {b} + agauss(...)`, but nothing after the brace once the draw is gone.
        read = [(name, statement.as_read(value)) for name, value in statement.assignments]
        pairs = [(name, old, fixed(old, functions, sigmas)) for name, old in read]
        values = {name: new if new == old else f"{{{new.translate(_BRACKETS)}}}" for name, old, new in pairs}
        return " ".join([".param", *(f"{name}={value}" for name, value in values.items())])

    return list(map(line, statements))
