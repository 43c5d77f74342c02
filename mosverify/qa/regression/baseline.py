"""The file that `snapshot` writes. Format 2 added `more` and `spreads` to each entry, and format 3 `switched_on`."""

import base64
import json
import lzma
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pydantic

from mosverify import __version__
from mosverify.errors import InputError
from mosverify.files import MAX_FILE_BYTES, Strict, read_json, validate
from mosverify.instance import Instance
from mosverify.qa.grid import Grid, sized
from mosverify.qa.regression.snapshot import GATE_STEPS, Parameters, Record
from mosverify.qa.statistics.spreads import Spread
from mosverify.transistor import TERMINALS, Polarity

FORMAT = 3
_DRIVEN = {"ac": TERMINALS, "layout-cv": "dgs"}
_More = Literal["one-sigma", "noise", "layout", "layout-cv"]


class _Sweep(Strict):
    temperatures: list[float] = pydantic.Field(min_length=1)
    biases: list[tuple[float, float, float, float]] = pydantic.Field(min_length=1)
    values: str
    instances: list[dict[str, float]] = []
    """Without any, the entry's `sizes`."""
    frequencies: tuple[pydantic.PositiveFloat, ...] = ()


class _Spread(Strict):
    instance: dict[str, float]
    quantity: Literal["Vth", "Idsat"]
    mismatch: float | None
    total: float | None
    runs: int = pydantic.Field(ge=2)
    copies: int = pydantic.Field(ge=2)


class _Entry(Strict):
    device: str
    section: str
    polarity: Polarity
    vdd: pydantic.PositiveFloat
    switched_on: tuple[str, ...] = ()
    spreads: list[_Spread] = []
    sizes: list[tuple[pydantic.PositiveFloat, pydantic.PositiveFloat]] = pydantic.Field(min_length=1)
    dc: _Sweep
    ac: _Sweep
    more: dict[_More, _Sweep] = {}
    parameters: str


class _SnapshotFile(Strict):
    format: Literal[1, 2, 3]
    kind: Literal["snapshot"]
    mosverify: str
    simulator: str
    entries: list[_Entry] = pydantic.Field(min_length=1)


def to_json(records: Sequence[Record], simulator: str) -> str:
    """One line an entry, so that a version control system shows which devices moved."""
    head = json.dumps({"format": FORMAT, "kind": "snapshot", "mosverify": __version__, "simulator": simulator})
    lines = ",\n".join(_entry(each).model_dump_json(exclude_defaults=True) for each in records)
    return f'{head[:-1]}, "entries": [\n{lines}\n]}}\n'


def _entry(r: Record) -> _Entry:
    sweeps = {}
    for kind, grid in r.grids.items():
        planes = r.values[kind].astype("<f4").reshape(-1, 1).view(np.uint8).T.tobytes()  # like bytes pack better
        instances = [] if grid.instances == r.grids["dc"].instances else list(map(dict, grid.instances))
        sweeps[kind] = {"temperatures": grid.temps, "biases": grid.volts.tolist(), "values": _pack(planes)}
        sweeps[kind] |= {"instances": instances, "frequencies": grid.frequencies}
    spreads = [
        vars(each)
        | {"instance": dict(each.instance)}
        | {name: None if np.isnan(x := getattr(each, name)) else float(f"{x:.4g}") for name in ("mismatch", "total")}
        for each in r.spreads
    ]
    return _Entry.model_validate(
        {"device": r.device, "section": r.section, "polarity": r.polarity, "vdd": r.vdd, "spreads": spreads}
        | {"sizes": r.grids["dc"].sizes, "dc": sweeps.pop("dc"), "ac": sweeps.pop("ac"), "more": sweeps}
        | {"parameters": _pack(json.dumps(r.parameters).encode()), "switched_on": r.switched_on}
    )


def read(path: Path) -> tuple[list[Record], str]:
    """The records, and the simulator that made them."""
    if not path.exists():
        raise InputError(f"The baseline {path} does not exist. Make it with `mosverify snapshot`.")
    stored = validate(_SnapshotFile, read_json(path), path, FORMAT)
    try:
        return [_record(entry, path) for entry in stored.entries], stored.simulator
    except (ValueError, lzma.LZMAError):
        raise InputError(
            f"{path} is damaged: its packed values cannot be read. Restore it, or take it again."
        ) from None


def _record(entry: _Entry, path: Path) -> Record:
    def instance(given: dict[str, float]) -> Instance:
        if not {"w", "l"} <= given.keys():
            raise ValueError("no size")
        Instance(given).check(path)
        return Instance(given)

    if len(entry.dc.biases) < 2 * GATE_STEPS:
        raise ValueError("no gate sweeps")
    grids, values = {}, {}
    for kind, sweep in [("dc", entry.dc), ("ac", entry.ac), *entry.more.items()]:
        instances, driven = tuple(map(instance, sweep.instances)) or sized(entry.sizes), _DRIVEN.get(kind, "")
        draws: Literal["centre", "one sigma"] = "one sigma" if kind == "one-sigma" else "centre"
        grids[kind] = Grid(instances, sweep.temperatures, np.array(sweep.biases), driven, sweep.frequencies, draws)
        point = (len(sweep.frequencies),) if sweep.frequencies else (4, len(driven)) if driven else (4,)
        numbers = np.frombuffer(_unpack(sweep.values), np.uint8).reshape(4, -1).T.copy().view("<f4")
        values[kind] = numbers.astype(float).reshape(len(instances), len(sweep.temperatures), len(sweep.biases), *point)
    if "one-sigma" in values and values["one-sigma"].shape[:3] != (len(entry.sizes), 1, 2 * GATE_STEPS):
        raise ValueError("not the gate sweeps")
    spreads = tuple(
        Spread(instance(s.instance), s.quantity, _number(s.mismatch), _number(s.total), s.runs, s.copies)
        for s in entry.spreads
    )
    parameters = pydantic.TypeAdapter(Parameters).validate_json(_unpack(entry.parameters))
    facts = entry.device, entry.section, entry.polarity, entry.vdd
    return Record(*facts, grids, values, parameters, spreads, switched_on=entry.switched_on)


def _number(stored: float | None) -> float:
    return np.nan if stored is None else stored


def _pack(content: bytes) -> str:
    return base64.b64encode(lzma.compress(content, preset=2)).decode()


def _unpack(text: str) -> bytes:
    reader = lzma.LZMADecompressor(memlimit=MAX_FILE_BYTES)
    content = reader.decompress(base64.b64decode(text, validate=True), MAX_FILE_BYTES)
    if not reader.eof:
        raise ValueError("cut short, or over the limit")
    return content
