"""Cards of other simulators: levels that ngspice lacks, which run on their Verilog-A, and derived models."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from mosverify.errors import InputError
from mosverify.spice.compiled import compiled_files, module_in, names_in
from mosverify.spice.library import Library
from mosverify.spice.netlist import build
from mosverify.spice.text import Statement


@dataclass(frozen=True)
class ForeignModel:
    title: str
    module: str = ""
    """A pattern for the name of its Verilog-A module, where there is one."""


_PSP, _CMG = ForeignModel("PSP", r"psp10\dva"), ForeignModel("BSIM-CMG", r"bsimcmg(?:_va|_?\d+)?")
_LEVELS = {
    7: ForeignModel("PSpice's BSIM3"), 13: ForeignModel("HSPICE's BSIM1"), 28: ForeignModel("HSPICE's modified BSIM1"),
    39: ForeignModel("HSPICE's BSIM2"), 50: ForeignModel("MOS Model 9"), 63: ForeignModel("MOS Model 11"),
    69: _PSP, 103: _PSP, 72: _CMG, 107: _CMG, 108: _CMG, 110: _CMG, 111: _CMG,
    77: ForeignModel("BSIM-BULK", r"bsimbulk(?:_va|_?\d+)?"), 78: ForeignModel("BSIM-IMG", r"bsimimg(?:_va|_?\d+)?"),
}  # fmt: skip
_POLARITIES = {"type": {"nmos": "1", "pmos": "-1"}, "devtype": {"nmos": "1", "pmos": "0"}}
"""BSIM-CMG up to version 110 has the second."""


class ForeignLevel(InputError):
    """`modules` has a pattern for the Verilog-A module that would run the card, if there is one."""

    def __init__(self, model: Statement, level: int) -> None:
        foreign = _LEVELS.get(level, ForeignModel(""))
        if foreign.module:
            cause = f"level {level} is {foreign.title}, which ngspice lacks. Give its Verilog-A with --osdi FILE.va."
        elif level == 7:
            cause = f"level 7 is {foreign.title}. Add --compat pspice."
        else:
            title = foreign.title and f" ({foreign.title})"
            cause = f"ngspice has no MOSFET of level {level}{title}. Use the library's version for ngspice."
        super().__init__(*model.error(cause).args)
        self.cause, self.modules = cause, [foreign.module] if foreign.module else []


def with_ancestors(statements: Sequence[Statement]) -> list[Statement]:
    """With each `.model child ako:parent (changes)` written out. The parent has to stand before it."""
    models: dict[str, Statement] = {}
    written = list(statements)
    for i, model in ((i, s) for i, s in enumerate(statements) if s.keyword == ".model" and s.text.count(" ") > 1):
        _, name, rest = model.text.split(" ", 2)
        derived = re.match(r"ako: ?([^ (]+)", rest)
        if derived and derived[1] in models:
            inherited = models[derived[1]].setting(model.parameters).text.split(" ", 2)[2]
            written[i] = replace(model, text=f".model {name} {inherited}")
        models[name] = written[i]
    return written


def on_verilog_a(statements: Sequence[Statement], library: Library) -> Sequence[Statement]:
    """With the cards of a foreign level, and their transistors, rewritten for the library's compiled modules."""
    models = [s for s in statements if s.keyword == ".model" and _foreign(s).module]
    compiled = compiled_files(library) if models else []
    changed = {model: card for model in models if (card := _for_a_module(model, compiled))}
    if not changed:
        return statements
    for scope in build(statements).inwards():
        for element in (s for s in scope.statements if s.keyword[0] == "m"):
            if any(model in changed for model in scope.models_of(element)):
                changed[element] = replace(element, text=f"n{element.text}")
    return [changed.get(statement, statement) for statement in statements]


@lru_cache(maxsize=8192)  # many sections share a statement
def _foreign(model: Statement) -> ForeignModel:
    level = re.search(r"\blevel ?= ?(\d+)", model.text) if re.match(r"\S+ \S+ [np]mos\b", model.text) else None
    return _LEVELS.get(int(level[1]) if level else 0, ForeignModel(""))


def _for_a_module(model: Statement, compiled: Sequence[Path]) -> Statement | None:
    name, kind = model.words[:2]
    for path in compiled:
        if module := module_in(path, _foreign(model).module):
            switch = "devtype" if names_in(path, ["devtype"]) else "type"
            given = {"level": None, "version": None, "type": None, "devtype": None, switch: _POLARITIES[switch][kind]}
            card = model.setting(given)
            return replace(card, text=card.text.replace(f"{name} {kind}", f"{name} {module}", 1))
    return None
