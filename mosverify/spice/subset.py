"""The part of a library that a device needs, checked for the faults that ngspice would misread."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

from mosverify.spice.expressions import MAX_NESTING, nesting
from mosverify.spice.netlist import CONDITIONALS, MAX_SUBCIRCUIT_DEPTH, NAME, Subcircuit, is_element
from mosverify.spice.text import Statement, Undefined

_BUILT_IN_NAMES = {"temper", "temp", "hertz", "time", "pi", "e", "true", "false", "scale", "m", "tnom"}
_BUILT_IN_NAMES |= {"vt", "gmin"}  # in PSpice mode
_BAD_NUMBER = re.compile(r"[-+]?\d+(,|\.\d*\.)\d")
_VARIABLE = re.compile(r"\b[vi] ?\([^()]*\)|(?<![\w.])([a-z_]\w*)\b(?! ?\()")


def needed(top: Subcircuit, devices: Iterable[str]) -> list[Statement]:
    """The definitions that the devices reach, in the library's order."""
    kept: set[Statement | Subcircuit] = set()
    for name in devices:
        if name in top.subcircuits:
            _reach(top.subcircuits[name][0], kept, ())
        else:
            kept.update(top.models[name])
    _reach_global_nodes(top, kept)
    kept.update(s for s in top.statements if s.keyword in CONDITIONALS)
    parameters = _reach_parameters(top, kept)
    reached = [_only(parameters[s], s) if s in parameters else s for s in _flatten(top, {*kept, *parameters})]
    for line, fault in top.faults.items():
        if any(statement.path == line.path for statement in reached):
            raise fault
    for statement in reached:
        _check_text(statement)
    _check_defined(reached)
    return reached


def _reach(scope: Subcircuit, kept: set[Statement | Subcircuit], callers: tuple[Subcircuit, ...]) -> None:
    if scope.header and (scope in callers or len(callers) > MAX_SUBCIRCUIT_DEPTH):
        raise scope.header.error(f"this subcircuit calls itself, or lies over {MAX_SUBCIRCUIT_DEPTH} calls deep.")
    if scope in kept:
        return
    for fault in scope.faults.values():
        raise fault
    kept.add(scope)
    for statement in scope.statements:
        if statement.keyword not in (".model", ".option", ".temp"):
            kept.add(statement)
        if is_element(statement):
            _reach_from(statement, scope, kept, (*callers, scope))


def _reach_from(
    element: Statement, scope: Subcircuit, kept: set[Statement | Subcircuit], callers: tuple[Subcircuit, ...]
) -> None:
    letter = element.keyword[0]
    if letter == "a":
        raise element.error("XSPICE devices can read files and start programs, so mosverify does not run them.")
    if letter == "x":
        if not (inner := scope.find_subcircuit(element.words[-1])):
            raise Undefined(element, "subcircuit", element.words[-1])
        _reach(inner, kept, callers)
    elif models := scope.models_of(element):
        kept.update(models)
    elif letter in "mn":
        raise Undefined(element, "model", element.words[-1])


def _reach_global_nodes(top: Subcircuit, kept: set[Statement | Subcircuit]) -> None:
    """Elements outside every subcircuit are someone's test bench, unless they drive a global node in use."""
    declarations = [s for s in _flatten(top, kept) if s.keyword == ".global"]
    declarations += [s for s in top.statements if s.keyword == ".global"]
    used = {word for s in _flatten(top, kept) if is_element(s) for word in re.split(r"[ (),]", s.text)}
    if nodes := {node for s in declarations for node in s.words} & used - {"0", "gnd"}:
        kept.update(declarations)
        for element in filter(is_element, top.statements):
            if nodes & set(element.words):
                kept.add(element)
                _reach_from(element, top, kept, ())


def _reach_parameters(top: Subcircuit, kept: set[Statement | Subcircuit]) -> dict[Statement, set[str]]:
    """The library's `.param` and `.func` statements that are read, each with those of its names that are."""
    waiting, seen, reached = [s.text for s in _flatten(top, kept)], set[str](), defaultdict(set)
    while waiting and top.definitions:
        names = (top.definitions.keys() & _names(waiting.pop())) - seen
        seen |= names
        for name in names:
            for statement in top.definitions[name]:
                reached[statement].add(name)
                waiting.append(statement.parameters[name] if _is_divisible(statement) else statement.text)
    return reached


@lru_cache(maxsize=4096)
def _is_divisible(statement: Statement) -> bool:
    """Whether it sets several parameters, each once, and defines no function."""
    pairs = statement.assignments if statement.keyword == ".param" and not statement.functions else []
    return len(pairs) == len(statement.parameters) > 1


def _only(names: set[str], statement: Statement) -> Statement:
    """One statement may set thousands of parameters, and ngspice's time grows with the square of their number."""
    if not _is_divisible(statement) or len(names) == len(statement.parameters):
        return statement
    texts = {name: statement.parameters[name] for name in sorted(names, key=_places(statement).__getitem__)}
    if len(texts) == 1 and any(statement.as_read(text) != text for text in texts.values()):
        texts["mosverify_other"] = "0"  # ngspice cuts a value short only where the statement sets several
    return replace(statement, text=" ".join([".param", *(f"{name}={text}" for name, text in texts.items())]))


@lru_cache(maxsize=4096)
def _places(statement: Statement) -> dict[str, int]:
    return {name: i for i, name in enumerate(statement.parameters)}


@lru_cache(maxsize=4096)  # many devices and corners share a statement
def _names(text: str) -> tuple[str, ...]:
    return tuple(map(sys.intern, set(NAME.findall(text))))


def _flatten(scope: Subcircuit, kept: set[Statement | Subcircuit]) -> Iterator[Statement]:
    for item in scope.items:
        if item in kept and isinstance(item, Statement):
            yield item
        elif item in kept and isinstance(item, Subcircuit) and item.header:
            yield replace(item.header, text=re.sub(r"^\.macro", ".subckt", item.header.text))
            yield from _flatten(item, kept)
            yield replace(item.header, text=".ends")


@lru_cache(maxsize=4096)
def _check_text(statement: Statement) -> None:
    if odd := re.search(r"[^ -_a-~]", statement.text):
        raise statement.error(f"the character {odd[0]!r} has no meaning in SPICE. Remove it.")
    if nesting(statement.text) > MAX_NESTING:
        raise statement.error(f"brackets are nested over the limit of {MAX_NESTING} deep. Split the expression.")
    if (
        any(statement.text.count(a) != statement.text.count(b) for a, b in ("()", "{}"))
        or statement.text.count("'") % 2
    ):
        raise statement.error("a bracket or quote in this statement is not closed. Is the file whole?")
    is_numeric = statement.keyword in (".model", ".param")
    for name, text in statement.assignments:
        if not text:
            raise statement.error(f"{name} has no value. Is the file whole?", name)
        # ngspice would read the digits before the mark, and go on.
        if is_numeric and name != "version" and _BAD_NUMBER.match(text):
            raise statement.error(f'"{text}" is not a number, in {name}. Write it with one decimal point.', name)


def _check_defined(statements: list[Statement]) -> None:
    """Name the commonest fault, a forgotten include, with its place. Scopes are left to the simulator."""
    known = set(_BUILT_IN_NAMES)
    for statement in statements:
        if statement.keyword in (".param", ".subckt") or statement.keyword[0] == "x":
            known.update(word for name in statement.parameters for word in NAME.findall(name))
    for statement in statements:
        for name in (name for name in _variables(statement) if name not in known):
            raise Undefined(statement, "parameter", name)


@lru_cache(maxsize=4096)
def _variables(statement: Statement) -> tuple[str, ...]:
    """The names that its expressions read."""
    texts = [text for _, text in statement.assignments if statement.keyword != ".func"]
    formulas = [text for text in texts if text[0] in "'{" or (statement.keyword == ".param" and text[0] != '"')]
    return tuple(dict.fromkeys(sys.intern(name) for text in formulas for name in _VARIABLE.findall(text) if name))
