"""IC-CAP measured data management (MDM) files."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mosverify.data import filenames
from mosverify.data.device import VOLTAGES, Curve, Device
from mosverify.data.numbers import engineering
from mosverify.errors import InputError, at_line
from mosverify.files import read_text
from mosverify.transistor import Array, Polarity

_POLARITIES: dict[str, Polarity] = {"1": "n", "-1": "p"}
# The terminals that a gate capacitance is measured against, by the name of the output.
_CAPACITANCES = {
    "cox": "dsb",
    "cgg": "dsb",
    "cg_sdb": "dsb",
    "cg_sd": "ds",
    "cgc": "ds",
    "cgd": "d",
    "cd_g": "d",
}
_QUANTITIES = {"dsb": "cgg", "b": "cgg", "ds": "cgc", "d": "cgd"}


@dataclass
class _Input:
    nodes: tuple[str, str]
    compliance: float | None
    count: int = 1
    constant: float | None = None


@dataclass
class _Header:
    inputs: dict[str, _Input] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    values: dict[str, tuple[int, str]] = field(default_factory=dict)


def read(path: Path) -> list[Device]:
    """The file's device; its size and temperature are NaN where the header does not give them."""
    numbered = enumerate(map(str.strip, read_text(path).split("\n")), 1)
    lines = [(number, line) for number, line in numbered if line and line[0] != "!"]
    end = next((i for i, (_, line) in enumerate(lines) if line.upper() == "END_HEADER"), None)
    if end is None:
        last = lines[-1][0] if lines else 1
        raise at_line(path, last, "no END_HEADER: the file is truncated or is not MDM. Copy it again.")
    header = _header(path, lines[:end])
    blocks = _blocks(path, lines[end + 1 :], lines[end][0])
    found = sum(len(next(iter(block.values()))) for block in blocks)
    expected = math.prod(source.count for source in header.inputs.values())
    if found < expected:
        raise at_line(
            path,
            lines[-1][0],
            f"the header promises {expected} points and the file holds {found}: it is truncated. Copy it again.",
        )
    return [_device(path, header, tuple(_curve(path, header, block) for block in blocks))]


def _header(path: Path, lines: list[tuple[int, str]]) -> _Header:
    header, section = _Header(), ""
    for number, line in lines:
        name, *words = line.split()
        try:
            if not words:
                section = name.upper()
            elif section == "ICCAP_INPUTS":
                header.inputs[name.lower()] = _input([word.upper() for word in words], words)
            elif section == "ICCAP_OUTPUTS":
                header.outputs[name.lower()] = words[0].upper()
            elif section == "ICCAP_VALUES":
                header.values[name.upper()] = number, " ".join(words).strip('" ')
        except (ValueError, IndexError):
            raise at_line(path, number, f'the sweep of "{name}" cannot be read. Export the file again.') from None
    return header


def _input(upper: list[str], words: list[str]) -> _Input:
    at = next((i for i, word in enumerate(upper) if word in ("LIN", "LOG", "LIST", "CON", "SYNC")), None)
    if at is None:
        raise ValueError
    source = _Input((upper[1], upper[2]), engineering(words[at - 1]) if upper[0] == "V" else None)
    if upper[at] == "CON":
        source.constant = engineering(words[at + 1])
    elif upper[at] in ("LIN", "LIST"):
        source.count = int(words[at + (4 if upper[at] == "LIN" else 2)])
    return source


def _blocks(path: Path, lines: list[tuple[int, str]], header_end: int) -> list[dict[str, Array]]:
    blocks, start = [], None
    for i, (number, line) in enumerate(lines):
        keyword = line.upper() if line[0] in "BEbe" else ""
        if keyword == "BEGIN_DB" and start is None:
            start = i
        elif keyword == "END_DB" and start is not None:
            blocks.append(_block(path, lines[start + 1 : i], number))
            start = None
        elif start is None or keyword == "BEGIN_DB":
            raise at_line(path, number, f'"{line[:30]}" is out of place: the file is truncated or damaged.')
    if start is not None or not blocks:
        last = lines[-1][0] if lines else header_end
        raise at_line(path, last, "the data ends before END_DB: the file is truncated. Copy it again.")
    return blocks


def _block(path: Path, lines: list[tuple[int, str]], end: int) -> dict[str, Array]:
    titles = next((i for i, (_, line) in enumerate(lines[:-1]) if line[0] == "#"), None)
    if titles is None:
        raise at_line(path, end, "this block has no #-line with rows below it. Export the file again.")
    names, rows = lines[titles][1][1:].lower().split(), lines[titles + 1 :]
    try:
        table = np.array([line.split() for _, line in rows], float)
    except ValueError:
        table = np.empty((0, 0))
    if table.shape != (len(rows), len(names)) or not np.isfinite(table).all():
        table = np.array([_row(path, number, line.split(), names) for number, line in rows])
    block = dict(zip(names, table.T, strict=True))
    for number, line in lines[:titles]:
        words = line.split()
        name = words[1 if len(words) > 1 else 0].lower()
        block.setdefault(name, np.full(len(rows), _row(path, number, words[2:], [name])[0]))
    return block


def _row(path: Path, number: int, words: list[str], names: list[str]) -> list[float]:
    if len(words) != len(names):
        raise at_line(path, number, f"{len(words)} values for {len(names)} columns. Mend or remove the line.")
    try:
        return [engineering(word) for word in words]
    except ValueError as error:
        raise at_line(path, number, f"{error}. Mend the value.") from None


def _curve(path: Path, header: _Header, block: dict[str, Array]) -> Curve:
    swept = next(iter(block))
    zeros = np.zeros(len(block[swept]))
    for name, source in header.inputs.items():
        if name not in block and source.constant is not None:
            block[name] = zeros + source.constant
    voltages = {name: block.get(name, zeros) for name in VOLTAGES}
    if capacitance := next((name for name in _CAPACITANCES if name in block and swept in header.inputs), None):
        return _gate_capacitance(path, header, capacitance, block, voltages)
    if "id" not in block:
        return Curve("junction", swept, block | voltages, path)
    if missing := [name for name in ("vd", "vg") if name not in block]:
        raise InputError(f"{path} has a drain current but no {' or '.join(missing)}. Name the inputs vd, vg, vs, vb.")
    currents = {name: block[name] for name in ("id", "ig", "is", "ib") if name in block}
    limits = {f"i{name[1:]}": source.compliance for name, source in header.inputs.items()}
    return Curve("iv", swept, voltages | currents, path, {k: abs(v) for k, v in limits.items() if v and k in currents})


def _gate_capacitance(
    path: Path, header: _Header, output: str, block: dict[str, Array], voltages: dict[str, Array]
) -> Curve:
    """The meter's bias is on its high terminal, whatever the input is called."""
    swept = next(iter(block))
    other = _CAPACITANCES[output]
    gate_is_high = header.inputs[swept].nodes[0] == "G" or (swept == "vg" and header.inputs[swept].nodes[1] != "G")
    comment = header.values.get("COMMENT", (0, ""))[1].lower()
    if wiring := re.search(r"([dgsb+/]+)-high, *([dgsb+/]+)-low", comment):
        gate_is_high = wiring[1] == "g"
        other = "".join(terminal for terminal in "dsb" if terminal in wiring[2 if gate_is_high else 1])
    if other not in _QUANTITIES:
        return Curve("junction", swept, block | voltages, path)
    zeros = np.zeros(len(block[swept]))
    if gate_is_high:
        voltages = voltages | {"vg": block[swept]}
    else:
        gate = zeros if swept == "vg" else voltages["vg"]
        voltages = dict.fromkeys(VOLTAGES, zeros) | {"vg": gate - block[swept]}
    return Curve("cv", "vg", voltages | {_QUANTITIES[other]: block[output]}, path)


def _device(path: Path, header: _Header, curves: tuple[Curve, ...]) -> Device:
    def value(name: str, default: float) -> float:
        number, text = header.values.get(f"MAIN.{name}") or header.values.get(name) or (0, "")
        try:
            return engineering(text) if text else default
        except ValueError as error:
            raise at_line(path, number, f"{name}: {error}. Mend the value.") from None

    fingers = value("NF", 1) or 1  # W is the width of all fingers together
    return Device(
        name=header.values.get("DEVICE_NAME", (0, ""))[1] or filenames.structure(path),
        die=(int(value("DIE_X", 0)), int(value("DIE_Y", 0))) if "DIE_X" in header.values else None,
        wafer=header.values.get("WAFER", (0, ""))[1],
        w=value("W", math.nan) / fingers,
        l=value("L", math.nan),
        temp=value("TEMP", math.nan),
        m=value("M", filenames.facts(path).get("m", 1)) * fingers,
        polarity=_POLARITIES.get(header.values.get("TYPE", (0, ""))[1]),
        curves=curves,
    )
