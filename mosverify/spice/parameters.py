"""A library's own parameters: setting them, and following its random draws through them."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from mosverify.errors import InputError, unknown
from mosverify.spice.draws import fixed, has_draws
from mosverify.spice.expressions import Tree, Unknown, branches, number, parse
from mosverify.spice.netlist import NAME, condition
from mosverify.spice.text import Statement

_DRAW = "_draw"  # stands for a draw in a parsed expression
_SWITCH_WORD = re.compile(
    r"switch|flag|enable|(?<![a-z])(sw|use|en|on|do|mc|mm|mis|stat)(?![a-z])|mismatch|monte|statis"
)
_SPREAD_WORD = re.compile(r"slope|sig|std|dev(?!ice)|spread|tol|coef|(?<![a-z])(a?vth?0?|a?beta|u0|tox\w*)(?![a-z])")


def scoped(statements: Sequence[Statement]) -> Iterator[tuple[Statement, bool]]:
    """Each statement, and whether it stands outside all subcircuits."""
    depth = 0
    for statement in statements:
        depth += statement.keyword == ".subckt"
        yield statement, depth == 0
        depth -= statement.keyword == ".ends"


def with_values(statements: Sequence[Statement], values: Mapping[str, float]) -> list[Statement]:
    """With these values in the place of the library's own, outside its subcircuits."""
    changed = []
    for statement, is_outside in scoped(statements):
        names = values.keys() & statement.parameters.keys() if is_outside and statement.keyword == ".param" else ()
        changed.append(statement.setting({name: f"{values[name]:.15g}" for name in names}) if names else statement)
    return changed


def with_given(statements: Sequence[Statement], given: Mapping[str, float], file: Path) -> list[Statement]:
    """As `with_values`, for those of a user. One that the library reads and does not define is added."""
    defined, added = _outer_parameters(statements), []
    for name in (name for name in given if name not in defined):
        reads = re.compile(rf"(?<![\w.]){name}\b(?! ?=[^=])")
        if not any(name in statement.text and reads.search(statement.text) for statement in statements):
            raise InputError(unknown(f"parameter of {file}", name, defined))
        added.append(Statement(f".param {name}=0", file, 1))
    return with_values([*added, *statements], given)


def _outer_parameters(statements: Sequence[Statement]) -> dict[str, str]:
    lines = [s for s, is_outside in scoped(statements) if is_outside and s.keyword == ".param"]
    return {name: text for line in lines for name, text in line.assignments}


def gates_of_draws(statements: Sequence[Statement]) -> dict[str, float | None]:
    """The library's parameters that multiply a random draw or choose it, each with its value if that is a number."""
    outer = _outer_parameters(statements)
    texts = {text for statement in statements if has_draws(statement.text) for _, text in statement.assignments}
    random = _random_names(statements)
    if random:
        reads = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, random))})\b")
        using = (s for s in statements if s.keyword != ".model" or reads.search(s.text))
        texts |= {text for statement in using for _, text in statement.assignments if reads.search(text)}
    names = {name for text in texts if number(text) is None for name in _gates(text, {*random, _DRAW})}
    names |= _conditions_over_draws(statements)
    return {name: number(outer[name].strip("'{} ")) for name in sorted(names & outer.keys() - random)}


def switches_for_statistics(statements: Sequence[Statement], settled: Collection[str]) -> tuple[str, ...]:
    """The parameters that are 0, and turn random draws on when they are 1. Those that are `settled` stay as they are.

    A sigma of 0 multiplies a draw just as a switch does, and only its name tells them apart.
    """
    off = [name for name, text in _outer_parameters(statements).items() if text.strip("'{} ") in ("0", "0.", "0.0")]
    named = [
        name for name in off if _SWITCH_WORD.search(name) and not _SPREAD_WORD.search(name) and name not in settled
    ]
    gates = gates_of_draws(statements) if named else {}
    return tuple(name for name in named if name in gates)


def _random_names(statements: Sequence[Statement]) -> set[str]:
    """The parameters that hold a draw, or read one that does."""
    lines = [statement for statement in statements if statement.keyword == ".param"]
    formulas = [(name, text) for line in lines for name, text in line.assignments if number(text) is None]
    random = {name for name, text in formulas if has_draws(text)}
    while more := {name for name, text in formulas if random and random & {*NAME.findall(text)}} - random:
        random |= more
    return random


def _gates(text: str, random: Collection[str]) -> Iterator[str]:
    try:
        tree = parse(fixed(text, sigmas=_DRAW))
    except Unknown:
        return
    for operation, *operands in branches(tree):
        names = list(map(_names, operands))
        if operation in ("*", "?") and any(name in random for each in names for name in each):
            yield from (name for each in names if not any(name in random for name in each) for name in each)


def _names(tree: Tree) -> list[str]:
    leaves = [operand for branch in branches(tree) for operand in branch[1:]] or [tree]
    return [leaf for leaf in leaves if isinstance(leaf, str)]


def _conditions_over_draws(statements: Sequence[Statement]) -> set[str]:
    """What the `.if` blocks that hold a draw test."""
    names, opened = set[str](), list[str]()
    for statement in statements:
        if statement.keyword == ".if":
            opened.append(condition(statement))
        elif statement.keyword == ".endif":
            opened.pop()
        elif opened and has_draws(statement.text):
            names.update(NAME.findall(" ".join(opened)))
    return names


def idle_draws(statements: Sequence[Statement]) -> dict[str, Statement]:
    """The parameters of a device's subcircuits that hold a draw, and that no element, model or condition depends on."""
    lines = [s for s, is_outside in scoped(statements) if s.keyword == ".param" and not is_outside]
    drawn = {name: line for line in lines for name, text in line.assignments if has_draws(text)}
    if not drawn:
        return {}
    formulas = [pair for s in statements if s.keyword == ".param" for pair in s.assignments]
    # A model's own parameter may have the same name, and does not read it.
    texts = [s.text for s in statements if s.keyword != ".param"]
    read = {name for text in texts for name in re.findall(r"(?<![\w.])([a-z_]\w*)\b(?! ?=[^=])", text)}
    while (
        more := {word for name, text in formulas if name.partition("(")[0] in read for word in NAME.findall(text)}
        - read
    ):
        read |= more
    return {name: line for name, line in drawn.items() if name not in read}
