"""The 54-parameter process file of BSIM1 (table A1.4 of UCB/ERL M84/99), as TOML."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal

import pydantic

from mosverify.cards.card import Card, Provenance, check_name, checked_values
from mosverify.cards.templating import fill
from mosverify.errors import InputError, unknown
from mosverify.files import Strict, read_toml, validate
from mosverify.models.base import Values
from mosverify.models.bsim1 import MODEL
from mosverify.models.bsim1.currents import SUBTHRESHOLD_OFF
from mosverify.spice.card_header import FittedRange

FORMAT = 1
SUFFIX = ".process.toml"

ROWS = {
    "VFB": "VFB", "PHIF2": "PHI", "K1": "K1", "K2": "K2", "ETA": "ETA", "MU0": "MUZ", "U0": "U0", "U1": "U1",
    "X2MU0": "X2MZ", "X2ETA": "X2E", "X3ETA": "X3E", "X2U0": "X2U0", "X2U1": "X2U1", "MU0SAT": "MUS",
    "X2MU0SAT": "X2MS", "X3MU0SAT": "X3MS", "X3U1": "X3U1",
}  # fmt: skip
"""The report's names, in its order, and SPICE's."""

_COLUMNS = {row: (name, f"L{name}", f"W{name}") for row, name in ROWS.items()} | {"MU0": ("MUZ", "DL", "DW")}
_CONDITIONS = ("TOX", "TEMP", "VDD")
_THE_54 = {*_CONDITIONS, *(name for names in _COLUMNS.values() for name in names)}
_UNSAID = MODEL.defaults("n") | {"N0": float(SUBTHRESHOLD_OFF)}  # the report has no subthreshold current

DeviceType = Literal[
    "NMOS enhancement", "NMOS depletion", "NMOS zero-threshold",
    "PMOS enhancement", "PMOS depletion", "PMOS zero-threshold",
]  # fmt: skip
_Number = pydantic.StrictFloat


class Worst(Strict):
    """The device whose own value of a parameter lies farthest from the process file's. Sizes are in metres."""

    w: float
    l: float
    alone: float
    from_file: float
    error: float
    """The difference, in % of the parameter's RMS value over the devices."""


class ProcessFile(Strict):
    format: Literal[1]
    name: str
    device_type: DeviceType
    die: str | None = None
    tox: _Number
    temp: _Number
    vdd: _Number
    parameters: dict[str, tuple[_Number, _Number, _Number]]
    spice: dict[str, _Number] = {}
    """Level 4 parameters that the report lacks, such as the subthreshold terms."""
    fitted_range: FittedRange | None = None
    worst: dict[str, Worst] = {}

    def text(self) -> str:
        return fill("process.toml.j2", file=self, quoted=partial(json.dumps, ensure_ascii=False))


def other_convention(values: Mapping[str, Any], phi: Any) -> dict[str, Any]:
    """From SPICE's ETA + X2E Vbs to the report's ETA + X2ETA (PHIF2 - Vbs), or back; the names stay SPICE's.

    SPICE also subtracts DL and DW, where the report adds ΔL and ΔW.
    """
    turned = dict(values) | {name: 0.0 - values[name] for name in ("X2E", "LX2E", "WX2E", "DL", "DW") if name in values}
    return turned | {
        f"{p}ETA": values[f"{p}ETA"] + values[f"{p}X2E"] * phi for p in ("", "L", "W") if f"{p}ETA" in values
    }


def contents(values: Values) -> dict[str, Any]:
    """The fields of a `ProcessFile` that a card's values fill."""
    turned = other_convention(values, values["PHI"])
    return {
        **{name.lower(): values[name] for name in _CONDITIONS},
        "parameters": {row: tuple(turned[name] for name in names) for row, names in _COLUMNS.items()},
        "spice": {name: value for name, value in values.items() if name not in _THE_54 and value != _UNSAID.get(name)},
    }


def read_process_file(path: Path) -> Card:
    stored = validate(ProcessFile, read_toml(path), path, FORMAT)
    for row in sorted(stored.parameters.keys() - ROWS.keys())[:1]:
        raise InputError(f"{path}: {unknown('row of a process file', row, ROWS)}")
    if missing := [row for row in ROWS if row not in stored.parameters]:
        raise InputError(f"{path} lacks {', '.join(missing)} under [parameters]. Is the file whole?")
    more = checked_values(MODEL, stored.spice, path)
    if twice := sorted(more.keys() & _THE_54):
        raise InputError(f"{path}: {twice[0]} is one of the 54 parameters. Remove it from [spice].")
    given = {name: x for row, names in _COLUMNS.items() for name, x in zip(names, stored.parameters[row], strict=True)}
    given |= {name: getattr(stored, name.lower()) for name in _CONDITIONS}
    polarity: Literal["n", "p"] = "n" if stored.device_type[0] == "N" else "p"
    values = _UNSAID | checked_values(MODEL, other_convention(given, given["PHI"]), path) | more
    check_name(stored.name, path)
    return Card(stored.name, MODEL, polarity, values, Provenance(fitted_range=stored.fitted_range))
