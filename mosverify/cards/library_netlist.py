"""A library's statements as nested scopes, and the part of them that a device needs."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from mosverify.cards.library_expressions import MAX_NESTING, Values, nesting, nominal
from mosverify.cards.library_text import Statement
from mosverify.errors import unknown

MAX_SUBCIRCUIT_DEPTH = 32
CONDITIONALS = (".if", ".elseif", ".else", ".endif")
_DEFINITIONS = (".param", ".func", ".model", ".subckt", ".ends", ".option", ".global", *CONDITIONALS)
# These set up a run or its output, which is mosverify's job.
_PASSED_OVER = re.compile(
    r"\.(end|title|temp|op|dc|ac|tran|noise|tf|pz|sens|disto|four|print|plot|probe|save|meas(ure)?|width|ic|nodeset"
    r"|csparam|(un)?prot(ect)?|hdl|osdi|biaschk|step|endc)"
)
# Options that are part of a model. The others steer the solver, and some can make ngspice run a command.
_MODEL_OPTIONS = ("scale", "tnom", "wnflag", "defl", "defw", "defad", "defas")
_BUILT_IN_NAMES = {"temper", "temp", "hertz", "time", "pi", "e", "true", "false", "scale", "m", "tnom"}
_NAME = re.compile(r"(?<![\w.])[a-z_]\w*")
_VARIABLE = re.compile(r"\b[vi] ?\([^()]*\)|(?<![\w.])([a-z_]\w*)\b(?! ?\()")


@dataclass(eq=False)
class Scope:
    """The top level, or one subcircuit."""

    header: Statement | None = None
    outer: "Scope | None" = None
    items: list["Statement | Scope"] = field(default_factory=list)
    subcircuits: dict[str, list["Scope"]] = field(default_factory=lambda: defaultdict(list))
    models: dict[str, list[Statement]] = field(default_factory=lambda: defaultdict(list))
    """By the name that an instance uses: `nch` holds the bins `nch.1` and `nch.2`."""

    @property
    def statements(self) -> list[Statement]:
        return [item for item in self.items if isinstance(item, Statement)]

    def outwards(self) -> Iterator["Scope"]:
        yield self
        if self.outer:
            yield from self.outer.outwards()

    def subcircuit_of(self, element: Statement) -> "Scope":
        name = element.words[-1]
        for scope in self.outwards():
            if name in scope.subcircuits:
                return scope.subcircuits[name][0]  # as in ngspice, the first definition holds
        raise element.error(f'the subcircuit "{name}" is not defined. Add its file with --include, or its --section.')

    def models_of(self, element: Statement) -> list[Statement]:
        for name in [element.parameters.get("model", ""), *element.words[:1:-1]]:
            for scope in self.outwards():
                if name in scope.models:
                    return scope.models[name]
        return []

    def active(self, values: Values) -> list[Statement]:
        """The statements that `.if` lets through. A condition that cannot be told lets both sides through."""
        found: list[Statement] = []
        levels: list[tuple[bool, bool]] = []  # of each open .if: this branch is read; one was surely taken
        for statement in self.statements:
            if statement.keyword not in CONDITIONALS:
                found += [statement] if all(reading for reading, _ in levels) else []
                continue
            taken = False if statement.keyword == ".if" else levels.pop()[1]
            if statement.keyword != ".endif":
                value = 1.0 if statement.keyword == ".else" else values.get(condition(statement))
                levels.append((not taken and value != 0, taken or bool(value)))
        return found

    def values(self, outer: Values | None = None, given: dict[str, float] | None = None) -> Values:
        def with_parameters(statements: list[Statement]) -> Values:
            texts: dict[str, str | float] = dict(self.header.parameters) if self.header else {}
            texts |= {name: text for s in statements if s.keyword == ".param" for name, text in s.assignments}
            return Values(texts | (given or {}), outer)

        return with_parameters(self.active(with_parameters(self.statements)))


def condition(statement: Statement) -> str:
    return re.sub(r"^\.\w+", "", statement.text)


def is_element(statement: Statement) -> bool:
    return not statement.keyword.startswith(".")


def build(statements: Sequence[Statement]) -> Scope:
    """Random draws become their nominal values, so that a run repeats."""
    top = scope = Scope()
    functions = frozenset(name for statement in statements for name in _functions(statement))
    opened: list[Statement] = []
    for statement in statements:
        if _is_passed_over(statement):
            continue
        if (text := nominal(statement.text, functions)) != statement.text:
            statement = replace(statement, text=text)
        keyword = statement.keyword
        _match_blocks(statement, opened)
        if keyword == ".subckt":
            outer, scope = scope, Scope(statement, scope)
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


def _functions(statement: Statement) -> list[str]:
    if statement.keyword == ".func":
        return _NAME.findall(statement.text)[:1]
    names = statement.parameters if statement.keyword == ".param" else ()
    return [name.partition("(")[0] for name in names if "(" in name]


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
    if keyword in (".model", ".subckt") and len(re.findall(r"[^ =()]+(?: |\(|$)(?!=)", statement.text[:500])) < 3:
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


def options(top: Scope) -> dict[str, float]:
    """The options that belong to the models."""
    found, values = {}, top.values()
    for statement in top.active(values):
        for name, text in statement.assignments if statement.keyword == ".option" else ():
            value = values.get(text if text.startswith(("'", "{")) else text.partition(" ")[0])
            if name in ("scalm", "geoshrink") and value != 1:
                raise statement.error(f"ngspice has no option {name}, and would give wrong sizes. Remove it.")
            if name in _MODEL_OPTIONS:
                if value is None or (name == "scale" and value <= 0):
                    raise statement.error(f'"{text}" is not a usable value of the option {name}. Give a number.')
                found[name] = value
    return found


def needed(top: Scope, devices: Iterable[str]) -> list[Statement]:
    """The definitions that the devices reach, in the library's order."""
    kept: set[Statement | Scope] = set()
    for name in devices:
        if name in top.subcircuits:
            _reach(top.subcircuits[name][0], kept, ())
        else:
            kept.update(top.models[name])
    _reach_global_nodes(top, kept)
    kept.update(s for s in top.statements if s.keyword in CONDITIONALS)
    _reach_parameters(top, kept)
    found = list(_flatten(top, kept))
    for statement in found:
        _check_text(statement)
    _check_defined(found)
    return found


def _reach(scope: Scope, kept: set[Statement | Scope], callers: tuple[Scope, ...]) -> None:
    if scope.header and (scope in callers or len(callers) > MAX_SUBCIRCUIT_DEPTH):
        raise scope.header.error(f"this subcircuit calls itself, or lies over {MAX_SUBCIRCUIT_DEPTH} calls deep.")
    if scope in kept:
        return
    kept.add(scope)
    for statement in scope.statements:
        if statement.keyword not in (".model", ".option"):
            kept.add(statement)
        if is_element(statement):
            _reach_from(statement, scope, kept, (*callers, scope))


def _reach_from(element: Statement, scope: Scope, kept: set[Statement | Scope], callers: tuple[Scope, ...]) -> None:
    letter = element.keyword[0]
    if letter == "a":
        raise element.error("XSPICE devices can read files and start programs, so mosverify does not run them.")
    if letter == "x":
        _reach(scope.subcircuit_of(element), kept, callers)
    elif models := scope.models_of(element):
        kept.update(models)
    elif letter in "mn":
        raise element.error(
            f'the model "{element.words[-1]}" is not defined. Add its file with --include, or its --section.'
        )


def _reach_global_nodes(top: Scope, kept: set[Statement | Scope]) -> None:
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


def _defined(statement: Statement) -> list[str]:
    return _functions(statement) + (list(statement.parameters) if statement.keyword == ".param" else [])


def _reach_parameters(top: Scope, kept: set[Statement | Scope]) -> None:
    definitions = defaultdict(list)
    for statement in top.statements:
        for name in _defined(statement):
            definitions[name].append(statement)
    waiting = list(_flatten(top, kept))
    while waiting and definitions:
        for name in definitions.keys() & _NAME.findall(waiting.pop().text):
            fresh = [statement for statement in definitions.pop(name) if statement not in kept]
            kept.update(fresh)
            waiting += fresh


def _flatten(scope: Scope, kept: set[Statement | Scope]) -> Iterator[Statement]:
    for item in scope.items:
        if item in kept and isinstance(item, Statement):
            yield item
        elif item in kept and isinstance(item, Scope) and item.header:
            yield replace(item.header, text=re.sub(r"^\.macro", ".subckt", item.header.text))
            yield from _flatten(item, kept)
            yield replace(item.header, text=".ends")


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
    for name, text in statement.assignments:
        if not text:
            raise statement.error(f"{name} has no value. Is the file whole?")
        # ngspice would read the digits before the mark, and go on.
        if statement.keyword in (".model", ".param") and name != "version" and re.match(r"[-+]?\d+(,|\.\d*\.)\d", text):
            raise statement.error(f'"{text}" is not a number, in {name}. Write it with one decimal point.')


def _check_defined(statements: list[Statement]) -> None:
    """Name the commonest fault, a forgotten include, with its place. Scopes are left to the simulator."""
    known = set(_BUILT_IN_NAMES)
    for statement in statements:
        if statement.keyword in (".param", ".subckt") or statement.keyword[0] == "x":
            known.update(word for name in statement.parameters for word in _NAME.findall(name))
    for statement in statements:
        for _, text in statement.assignments if statement.keyword != ".func" else ():
            if text[0] in "'{" or statement.keyword == ".param":
                for name in sorted(set(_VARIABLE.findall(text)) - known - {""}) if text[0] != '"' else ():
                    raise statement.error(
                        f'the parameter "{name}" is not defined. Add the file that sets it with --include.'
                    )
