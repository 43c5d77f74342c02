"""A library's DC and C-V behaviour and its parameters, as a baseline file."""

import base64
import hashlib
import json
import lzma
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pydantic

from mosverify import __version__
from mosverify.data.simulated import LINEAR_VDS
from mosverify.errors import InputError
from mosverify.files import MAX_FILE_BYTES, Strict, read_bytes, read_json, validate
from mosverify.progress import Progress
from mosverify.qa.grid import TEMPERATURES, Grid, biases, sample_sizes, simulate
from mosverify.simulators.library import LibraryDevice
from mosverify.simulators.workers import Work
from mosverify.transistor import ROOM_TEMPERATURE, TERMINALS, Array, Polarity

Parameters = dict[str, dict[str, str]]
"""The text of each parameter, by the model, element or scope that sets it."""

GATE_STEPS = 12
"""The DC biases start with two gate sweeps of this many points."""
_KEPT_BITS = np.uint32(0xFFFFFFE0)  # 18 bits of mantissa: 4e-6


class _Sweep(Strict):
    temperatures: list[float] = pydantic.Field(min_length=1)
    biases: list[tuple[float, float, float, float]] = pydantic.Field(min_length=1)
    values: str


class _Entry(Strict):
    device: str
    section: str
    polarity: Polarity
    vdd: pydantic.PositiveFloat
    sizes: list[tuple[pydantic.PositiveFloat, pydantic.PositiveFloat]] = pydantic.Field(min_length=1)
    dc: _Sweep
    ac: _Sweep
    parameters: str


class _SnapshotFile(Strict):
    format: Literal[1]
    kind: Literal["snapshot"]
    mosverify: str
    simulator: str
    entries: list[_Entry] = pydantic.Field(min_length=1)


@dataclass(frozen=True)
class Record:
    """One device in one corner. `grids` and `values` have the keys `dc` and `ac`."""

    device: str
    section: str
    polarity: Polarity
    vdd: float
    grids: dict[str, Grid]
    values: dict[str, Array]
    parameters: Parameters
    ignored: frozenset[str] = frozenset()
    """Parameters that ngspice does not know. They are not stored."""

    @property
    def label(self) -> str:
        return f"{self.device} ({self.section})" if self.section else self.device


def plan(device: LibraryDevice) -> dict[str, Grid]:
    sizes, vdd = sample_sizes(device, of_many=(0, 4)), device.vdd
    dc = [
        biases(vg=vdd * np.linspace(-0.1, 1, GATE_STEPS), vd=[[LINEAR_VDS], [vdd]]),
        biases(vg=vdd * np.array([0.25, 0.5, 0.75, 1]), vd=[[LINEAR_VDS], [vdd]], vb=-vdd / 2),
        biases(vd=vdd * np.array([0.15, 0.3, 0.6]), vg=[[vdd / 2], [vdd]]),
        biases(vs=vdd / 2, vg=vdd),
    ]
    ac = [
        biases(vg=vdd * np.array([-1, -0.4, 0, 0.2, 0.35, 0.6, 1]), vd=LINEAR_VDS),
        biases(vg=[vdd, vdd / 2], vd=vdd, vb=[0, -vdd / 2]),
    ]
    return {
        "dc": Grid(sizes, TEMPERATURES, np.vstack(dc)),
        "ac": Grid(sizes, [ROOM_TEMPERATURE], np.vstack(ac), TERMINALS),
    }


def record(
    plans: Sequence[tuple[LibraryDevice, dict[str, Grid]]],
    scheduler: str | None,
    cache: bool,
    progress: Progress,
) -> tuple[list[Record], Work]:
    """Values are rounded as the file holds them, so that an unchanged library compares as equal."""
    labels = [device.label.lower() for device, _ in plans]
    for label in (label for label in labels if labels.count(label) > 1):
        raise InputError(f"{label} is listed twice. A baseline holds each device and section once.")
    full = [(d, {kind: replace(grid, instance=_junctions(d)) for kind, grid in grids.items()}) for d, grids in plans]
    readings, work = simulate(full, scheduler, cache, progress)
    records = [
        Record(
            d.name,
            d.section,
            d.polarity,
            d.vdd,
            grids,
            {k: _rounded(r.values) for k, r in found.items()},
            _parameters(d),
            frozenset(name.lower() for r in found.values() for name in r.ignored),
        )
        for (d, grids), found in zip(plans, readings, strict=True)
    ]
    return records, work


def _junctions(device: LibraryDevice) -> str:
    """1 µm squares, or the junctions' parameters would move nothing."""
    if device.spice.letter != "m" and not {"ad", "as", "pd", "ps"} <= device.parameters:
        return ""
    side = 1e-6 / device.spice.unit
    return f"ad={side**2:g} as={side**2:g} pd={4 * side:g} ps={4 * side:g}"


def _rounded(values: Array) -> Array:
    bits = values.astype(np.float32).view(np.uint32) & _KEPT_BITS
    return bits.view(np.float32).astype(float)


def _parameters(device: LibraryDevice) -> Parameters:
    found: Parameters = {}
    scopes: list[str] = []
    for statement in device.statements:
        keyword, words = statement.keyword, statement.words
        if keyword == ".subckt":
            scopes.append(words[0])
        if keyword == ".ends":
            scopes.pop()
        elif keyword in (".param", ".subckt"):
            found.setdefault(f".subckt {scopes[-1]}" if scopes else ".param", {}).update(statement.parameters)
        else:
            name = words[0] if keyword == ".model" else f"{keyword} in {scopes[-1]}" if scopes else keyword
            owner = next(
                each for i in range(len(found) + 1) if (each := f"{name} #{i + 1}" if i else name) not in found
            )
            whole = keyword.startswith(".") and keyword != ".model"
            found[owner] = (
                {"text": statement.text} if whole else {"definition": " ".join(words), **statement.parameters}
            )
    if device.spice.osdi:
        digests = sorted(hashlib.sha256(read_bytes(path)).hexdigest()[:16] for path in device.spice.osdi)
        found["compiled models"] = {"SHA-256": " ".join(digests)}
    found[".option"] = {"scale": repr(device.spice.unit), "compat": "hspice" if device.spice.hspice else "none"}
    return found


def to_json(records: Sequence[Record], simulator: str) -> str:
    """One line an entry, so that a version control system shows which devices moved."""

    def sweep(r: Record, kind: str) -> dict[str, object]:
        # Bytes of like weight go together, so that they pack better.
        planes = r.values[kind].astype("<f4").reshape(-1, 1).view(np.uint8).T.tobytes()
        return {
            "temperatures": list(r.grids[kind].temps),
            "biases": r.grids[kind].volts.tolist(),
            "values": _pack(planes),
        }

    entries = [
        {"device": r.device, "section": r.section, "polarity": r.polarity, "vdd": r.vdd, "sizes": r.grids["dc"].sizes}
        | {"dc": sweep(r, "dc"), "ac": sweep(r, "ac"), "parameters": _pack(json.dumps(r.parameters).encode())}
        for r in records
    ]
    head = json.dumps({"format": 1, "kind": "snapshot", "mosverify": __version__, "simulator": simulator})
    lines = ",\n".join(json.dumps(entry, separators=(",", ":")) for entry in entries)
    return f'{head[:-1]}, "entries": [\n{lines}\n]}}\n'


def read(path: Path) -> tuple[list[Record], str]:
    """The records, and the simulator that made them."""
    if not path.exists():
        raise InputError(f"The baseline {path} does not exist. Make it with `mosverify snapshot`.")
    stored = validate(_SnapshotFile, read_json(path), path)
    try:
        return list(map(_record, stored.entries)), stored.simulator
    except (ValueError, lzma.LZMAError):
        raise InputError(
            f"{path} is damaged: its packed values cannot be read. Restore it, or take it again."
        ) from None


def _record(entry: _Entry) -> Record:
    if len(entry.dc.biases) < 2 * GATE_STEPS:
        raise ValueError("no gate sweeps")
    grids, values = {}, {}
    for kind, sweep, driven, shape in (("dc", entry.dc, "", (4,)), ("ac", entry.ac, TERMINALS, (4, 4))):
        grids[kind] = Grid(entry.sizes, sweep.temperatures, np.array(sweep.biases), driven)
        numbers = np.frombuffer(_unpack(sweep.values), np.uint8).reshape(4, -1).T.copy().view("<f4")
        values[kind] = numbers.astype(float).reshape(
            len(entry.sizes), len(sweep.temperatures), len(sweep.biases), *shape
        )
    parameters = pydantic.TypeAdapter(Parameters).validate_json(_unpack(entry.parameters))
    return Record(entry.device, entry.section, entry.polarity, entry.vdd, grids, values, parameters)


def _pack(content: bytes) -> str:
    return base64.b64encode(lzma.compress(content, preset=2)).decode()


def _unpack(text: str) -> bytes:
    reader = lzma.LZMADecompressor(memlimit=MAX_FILE_BYTES)
    content = reader.decompress(base64.b64decode(text, validate=True), MAX_FILE_BYTES)
    if not reader.eof:
        raise ValueError("cut short, or over the limit")
    return content
