"""A library's statements as nested scopes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from mosverify.errors import InputError, unknown
from mosverify.spice.expressions import Values
from mosverify.spice.text import Statement

MAX_SUBCIRCUIT_DEPTH = 32
CONDITIONALS = (".if", ".elseif", ".else", ".endif")
_DEFINITIONS = (".param", ".func", ".model", ".subckt", ".ends", ".option", ".global", ".temp", *CONDITIONALS)
# These set up a run or its output, which is mosverify's job.
_PASSED_OVER = re.compile(
    r"\.(end|title|op|dc|ac|tran|noise|tf|pz|sens|disto|four|print|plot|probe|save|meas(ure)?|width|ic|nodeset"
    r"|csparam|(un)?prot(ect)?|hdl|osdi|biaschk|step|endc)"
)
# Options that are part of a model. The others steer the solver, and some can make ngspice run a command.
_MODEL_OPTIONS = ("scale", "tnom", "wnflag", "defl", "defw", "defad", "defas")
NAME = re.compile(r"(?<![\w.])[a-z_]\w*")


@dataclass(eq=False)
class Subcircuit:
    """The top level, or one subcircuit."""

    header: Statement | None = None
    outer: "Subcircuit | None" = None
    items: list["Statement | Subcircuit"] = field(default_factory=list)
    subcircuits: dict[str, list["Subcircuit"]] = field(default_factory=lambda: defaultdict(list))
    models: dict[str, list[Statement]] = field(default_factory=lambda: defaultdict(list))
    """By the name that an instance uses: `nch` holds the bins `nch.1` and `nch.2`."""
    faults: dict[Statement, InputError] = field(default_factory=dict)
    """Lines that cannot be read. They stop only the devices that they may belong to."""

    @cached_property
    def statements(self) -> list[Statement]:
        return [item for item in self.items if isinstance(item, Statement)]

    @cached_property
    def has_conditions(self) -> bool:
        return any(statement.keyword == ".if" for statement in self.statements)

    def defines(self, name: str) -> bool:
        return name in self.subcircuits or name in self.models

    def inwards(self) -> Iterator["Subcircuit"]:
        yield self
        for item in self.items:
            if isinstance(item, Subcircuit):
                yield from item.inwards()

    def outwards(self) -> Iterator["Subcircuit"]:
        yield self
        if self.outer:
            yield from self.outer.outwards()

    def find_subcircuit(self, name: str) -> "Subcircuit | None":
        """As in ngspice, the first definition holds."""
        return next((scope.subcircuits[name][0] for scope in self.outwards() if name in scope.subcircuits), None)

    def models_of(self, element: Statement) -> list[Statement]:
        for name in [element.parameters.get("model", ""), *element.words[:1:-1]]:
            for scope in self.outwards():
                if name in scope.models:
                    return scope.models[name]
        return []

    def active(self, values: Values) -> list[Statement]:
        """The statements that `.if` lets through. A condition that cannot be told lets both sides through."""
        if not self.has_conditions:
            return self.statements
        live: list[Statement] = []
        levels: list[tuple[bool, bool]] = []  # of each open .if: this branch is read; one was surely taken
        for statement in self.statements:
            if statement.keyword not in CONDITIONALS:
                live += [statement] if all(reading for reading, _ in levels) else []
                continue
            taken = False if statement.keyword == ".if" else levels.pop()[1]
            if statement.keyword != ".endif":
                value = 1.0 if statement.keyword == ".else" else values.get(condition(statement))
                levels.append((not taken and value != 0, taken or bool(value)))
        return live

    @cached_property
    def globals(self) -> Values:
        """Of the top level, where nothing is given."""
        return self.values()

    @cached_property
    def definitions(self) -> dict[str, list[Statement]]:
        """The statements that define each parameter and function."""
        by_name = defaultdict(list)
        for statement in self.statements:
            for name in statement.functions + (list(statement.parameters) if statement.keyword == ".param" else []):
                by_name[name].append(statement)
        return dict(by_name)

    def values(self, outer: Values | None = None, given: dict[str, float] | None = None) -> Values:
        def with_parameters(statements: list[Statement]) -> Values:
            texts: dict[str, str | float] = dict(self.header.parameters) if self.header else {}
            texts |= {name: text for s in statements if s.keyword == ".param" for name, text in s.assignments}
            return Values(texts | (given or {}), outer)

        values = with_parameters(self.statements)
        return with_parameters(self.active(values)) if self.has_conditions else values


def condition(statement: Statement) -> str:
    return re.sub(r"^\.\w+", "", statement.text)


def is_element(statement: Statement) -> bool:
    return not statement.keyword.startswith(".")


def build(statements: Sequence[Statement]) -> Subcircuit:
    top = scope = Subcircuit()
    opened: list[Statement] = []
    for statement in statements:
        try:
            if _is_passed_over(statement):
                continue
        except InputError as error:
            if statement.keyword == ".subckt":
                raise
            scope.faults[statement] = error.with_traceback(None)
            continue
        keyword = statement.keyword
        _match_blocks(statement, opened)
        if keyword == ".subckt":
            outer, scope = scope, Subcircuit(statement, scope)
            outer.items.append(scope)
            outer.subcircuits[statement.words[0]].append(scope)
        elif keyword == ".ends":
            scope = scope.outer or top
        else:
            scope.items.append(statement)
            if keyword == ".model":
                name = statement.text.split(" ", 2)[1]
                for called in dict.fromkeys([name, re.sub(r"\.\d+$", "", name)]):
                    scope.models[called].append(statement)
    if opened:
        raise opened[-1].error(f"this {opened[-1].keyword} is never closed. Is the file whole?")
    return top


def _is_passed_over(statement: Statement) -> bool:
    keyword = statement.keyword
    if is_element(statement):
        if re.fullmatch(r"[a-z][^=]*", keyword) and len(statement.words) >= 2:
            return False
        if statement.line == 1 and "=" not in statement.text:
            return True  # a title
        raise statement.error(
            f'"{statement.text[:40]}" is not a SPICE statement. Start a continuation with "+", and a comment with "*".'
        )
    if keyword not in _DEFINITIONS and not _PASSED_OVER.fullmatch(keyword):
        raise statement.error(unknown("statement of a library", keyword, [*_DEFINITIONS, ".include", ".lib", ".endl"]))
    if keyword in (".model", ".subckt") and len(statement.words) < 2:
        raise statement.error(f"{keyword} needs a name, then its {'type' if keyword == '.model' else 'pins'}.")
    return keyword not in _DEFINITIONS


def _match_blocks(statement: Statement, opened: list[Statement]) -> None:
    keyword = statement.keyword
    if keyword in (".subckt", ".if"):
        opened.append(statement)
        if len(opened) > MAX_SUBCIRCUIT_DEPTH:
            raise statement.error(f"blocks are nested over the limit of {MAX_SUBCIRCUIT_DEPTH} deep. Flatten them.")
    elif keyword in (".ends", *CONDITIONALS):
        opener = ".subckt" if keyword == ".ends" else ".if"
        if not opened or opened[-1].keyword != opener:
            raise statement.error(f"{keyword} belongs to no {opener}. Check the lines above it.")
        if keyword in (".ends", ".endif"):
            opened.pop()


def options(top: Subcircuit) -> dict[str, float]:
    """The options that belong to the models."""
    stated, values = {}, top.globals
    for statement in top.active(values):
        for name, text in statement.assignments if statement.keyword == ".option" else ():
            value = values.get(text if text.startswith(("'", "{")) else text.partition(" ")[0])
            if name in ("scalm", "geoshrink") and value != 1:
                raise statement.error(f"ngspice has no option {name}, and would give wrong sizes. Remove it.")
            if name in _MODEL_OPTIONS:
                if value is None or (name == "scale" and value <= 0):
                    raise statement.error(f'"{text}" is not a usable value of the option {name}. Give a number.')
                stated[name] = value
    return stated
