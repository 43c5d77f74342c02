"""IC-CAP measured data management (MDM) files."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mosverify.data.curves import at_terminals, terminal_name
from mosverify.data.device import CURRENTS, JUNCTION_READINGS, STATUS_LETTERS, VOLTAGES, Curve, Device, flagged_by
from mosverify.data.numbers import file_number
from mosverify.data.readers import accounting, facts, headings
from mosverify.data.readers.mdm_header import SWEPT_FACTS, Header, Lines, device_facts, read_header
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.sheets import check_rows, looks_numeric
from mosverify.errors import at_line
from mosverify.files import read_text
from mosverify.transistor import Array

_STATUS = re.compile(rf"! STATUS (\w+) ([{STATUS_LETTERS}]+)", re.I)
# The terminals that a gate capacitance is measured against, by the name of the output.
_CAPACITANCES = {"cox": "dsb", "cgg": "dsb", "cg_sdb": "dsb", "cg_sd": "ds", "cgc": "ds", "cgd": "d", "cd_g": "d"}
_QUANTITIES = {"dsb": "cgg", "b": "cgg", "ds": "cgc", "d": "cgd"}


@dataclass
class _Block:
    line: int
    columns: dict[str, Array]
    """The swept one first."""
    status: dict[str, str]
    outputs: list[str]
    """The columns of its table that are no input."""
    numbers: int


def is_mdm(path: Path) -> bool:
    if path.suffix.lower() in (".txt", ".dat", ""):
        return re.search(r"^\s*BEGIN_HEADER", read_text(path)[:5000], re.M | re.I) is not None
    return path.suffix.lower() == ".mdm"


def read(path: Path, channels: Mapping[str, str], notes: list[Note]) -> list[Device]:
    """One device, or several where sizes or temperature are swept. What the file does not say is NaN or empty."""
    text = read_text(path)
    check_rows(path, text.count("\n"))
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    lines = [(n, line) for n, line in numbered if line and (line[0] not in "!`" or _STATUS.fullmatch(line))]
    end = next((i for i, (_, line) in enumerate(lines) if line.upper() == "END_HEADER"), None)
    if end is None:
        last = lines[-1][0] if lines else 1
        raise at_line(path, last, "no END_HEADER: the file is truncated or is not MDM. Copy it again.")
    header = read_header(path, lines[:end], channels)
    if header.two_port:
        count = sum(len(line.split()) for _, line in lines[end + 1 :] if looks_numeric(line.split()[0]))
        notes.append(Note(NoteKind.S_PARAMETERS, path, numbers=count))
        return []
    blocks = _blocks(path, header, lines[end + 1 :], lines[end][0])
    points = sum(len(next(iter(block.columns.values()))) for block in blocks)
    expected = math.prod(source.count for source in header.inputs.values())
    if points < expected:
        raise at_line(
            path,
            lines[-1][0],
            f"the header promises {expected} points and the file holds {points}: it is truncated. Copy it again.",
        )
    curves: dict[tuple[tuple[str, float], ...], list[Curve]] = {}
    for block in blocks:
        _complete(path, header, block)
        if known := _curves(path, header, block):
            curves.setdefault(_identity(header, block), []).extend(known)
            notes += _unused_outputs(path, block, known)
            given = set(map(terminal_name, block.columns))
            if known[0].kind == "iv" and (assumed := [name.capitalize() for name in ("vs", "vb") if name not in given]):
                notes.append(Note(NoteKind.NO_VOLTAGE, path, " and ".join(assumed)))
        else:
            notes.append(Note(NoteKind.UNKNOWN_CURVE, path, headings.quoted(list(block.columns)), block.numbers))
    return [facts.device(device_facts(path, header, dict(swept)), tuple(same)) for swept, same in curves.items()]


def _unused_outputs(path: Path, block: _Block, curves: list[Curve]) -> list[Note]:
    used = [column for curve in curves for column in curve.columns.values()]
    columns = [(name, block.columns[name]) for name in block.outputs if name.upper() not in SWEPT_FACTS]
    unused = [(name, column) for name, column in columns if not any(column is other for other in used)]
    return accounting.unused_columns(str(path), unused, [curve[curve.reading] for curve in curves])


def _identity(header: Header, block: _Block) -> tuple[tuple[str, float], ...]:
    """What sets a block's device apart from the file's others."""
    stepped = {name for name, source in header.inputs.items() if source.by_user and source.count > 1 and name[0] != "v"}
    names = (name for name in block.columns if name in stepped or name.upper() in SWEPT_FACTS)
    return tuple((name.upper(), float(block.columns[name][0])) for name in names)


def _blocks(path: Path, header: Header, lines: Lines, header_end: int) -> list[_Block]:
    blocks, start = [], None
    for i, (number, line) in enumerate(lines):
        keyword = line.upper() if line[0] in "BEbe" else ""
        if keyword == "BEGIN_DB" and start is None:
            start = i
        elif keyword == "END_DB" and start is not None:
            blocks.append(_block(path, header, lines[start + 1 : i], number))
            start = None
        elif start is None or keyword == "BEGIN_DB":
            raise at_line(path, number, f'"{line[:30]}" is out of place: the file is truncated or damaged.')
    if start is not None or not blocks:
        last = lines[-1][0] if lines else header_end
        raise at_line(path, last, "the data ends before END_DB: the file is truncated. Copy it again.")
    return blocks


def _block(path: Path, header: Header, lines: Lines, end: int) -> _Block:
    titles = next((i for i, (_, line) in enumerate(lines[:-1]) if line[0] == "#"), None)
    if titles is None:
        raise at_line(path, end, "this block has no #-line with rows below it. Export the file again.")
    names, rows = [header.name(name) for name in lines[titles][1][1:].split()], lines[titles + 1 :]
    if len(set(names)) < len(names):
        raise at_line(path, lines[titles][0], "two columns name the same quantity. Rename one.")
    try:
        table = np.loadtxt([line for _, line in rows], comments=None, ndmin=2)
    except ValueError:
        table = np.empty((0, 0))
    if table.shape != (len(rows), len(names)) or not np.isfinite(table).all():
        table = np.array([_row(path, number, line.split(), names) for number, line in rows])
    outputs = [name for name in names[1:] if name not in header.inputs and name[0] != "v"]
    block = _Block(lines[titles][0], dict(zip(names, table.T, strict=True)), {}, outputs, table.size)
    for number, line in lines[:titles]:
        words = line.split()
        if status := _STATUS.fullmatch(line):
            if len(status[2]) != len(rows):
                raise at_line(path, number, f"{len(status[2])} status letters for {len(rows)} rows. Mend the block.")
            block.status[header.name(status[1])] = status[2].upper()
        else:
            name = header.name(words[1 if len(words) > 1 else 0])
            block.columns.setdefault(name, np.full(len(rows), _row(path, number, words[2:], [name])[0]))
    return block


def _row(path: Path, number: int, words: list[str], names: list[str]) -> list[float]:
    if len(words) != len(names):
        raise at_line(path, number, f"{len(words)} values for {len(names)} columns. Mend or remove the line.")
    try:
        return [file_number(word) for word in words]
    except ValueError as error:
        raise at_line(path, number, f"{error}. Mend the value.") from None


def _complete(path: Path, header: Header, block: _Block) -> None:
    """Add the inputs that stand only in the header."""
    first = next(iter(block.columns.values()))
    for name, source in header.inputs.items():
        if name not in block.columns and source.constant is not None:
            block.columns[name] = np.full(len(first), source.constant)
    for name, source in header.inputs.items():
        if source.follows and (leader := header.name(source.follows[2])) in block.columns:
            block.columns.setdefault(name, source.follows[0] * block.columns[leader] + source.follows[1])
        if name not in block.columns and name[0] == "v":
            raise at_line(path, block.line, f"this block gives no value for {name}. Export the file again.")


def _curves(path: Path, header: Header, block: _Block) -> list[Curve]:
    swept, first = next(iter(block.columns.items()))
    if swept in header.inputs and header.inputs[swept].mode in ("F", "T"):  # a spectrum, or a waveform
        return []
    columns, zeros = at_terminals(block.columns), np.zeros(len(first))
    voltages = {name: columns.get(name, zeros) for name in VOLTAGES}
    gates = (name for name in _CAPACITANCES if name in columns and swept in header.inputs)
    curves = [curve for name in gates if (curve := _gate_capacitance(path, header, name, block.columns, voltages))]
    unnamed = any(re.fullmatch(r"i\d+|id.+", name) for name in columns) and len(header.inputs) >= 2
    if "id" in columns or (unnamed and not curves):
        curves.append(_currents(path, header, block, columns))
    return curves or _junctions(path, header, block, voltages)


def _junctions(path: Path, header: Header, block: _Block, voltages: dict[str, Array]) -> list[Curve]:
    """A current with the gate at rest is a diode's, whatever it is called. The biased terminal says which diode."""
    swept, bias = next(iter(block.columns.items()))
    if swept in ("vbd", "vdb", "vj"):
        swept, voltages = "vb", voltages | {"vb": voltages["vd"] + (-bias if swept == "vdb" else bias)}
    if (swept := terminal_name(swept)) not in ("vd", "vs", "vb"):
        return []
    source = header.inputs.get(next(iter(block.columns)))
    side = "s" if swept == "vs" or (swept == "vb" and source and source.nodes[1] == "S") else "d"
    named = {headings.quantity(name, {}) or name: name for name in block.columns}
    readings = {name: named[name] for name in JUNCTION_READINGS if name in named}
    if not readings and (current := next((name for name in ("is", "ib", "ibd") if name in named), None)):
        readings[f"ij{side}"] = named[current]
    curves = []
    for name, column in readings.items():
        limit = {name: abs(source.compliance)} if source and source.compliance and name[0] == "i" else {}
        status = {name: block.status[column]} if column in block.status else {}
        columns = voltages | {name: block.columns[column]}
        curves.append(Curve("junction", swept, columns, path, limit, flagged_by(status), status))
    return curves


def _currents(path: Path, header: Header, block: _Block, columns: dict[str, Array]) -> Curve:
    swept = next(iter(block.columns))
    if missing := [name for name in ("vd", "vg", "id") if name not in columns]:
        raise at_line(
            path,
            block.line,
            f"there is no {' or '.join(missing)} among {', '.join(block.columns)}. "
            "Use those names, or pass --terminals d=3,g=2,s=4,b=1.",
        )
    if lifted := _against_ground(path, header, block):
        columns = at_terminals(block.columns | lifted)
    voltages = {name: columns.get(name, columns["vs"]) for name in VOLTAGES}
    for name, source in header.inputs.items():
        if source.nodes[0] and name not in VOLTAGES and "vb" not in columns and columns.get(name, np.zeros(1)).any():
            raise at_line(
                path,
                block.line,
                f'"{name}" is biased, and its terminal is not known. Name it, as in --terminals b={name}.',
            )
    currents = {name: columns[name] for name in CURRENTS if name in columns}
    limits = {f"i{name[1:2]}": source.compliance for name, source in header.inputs.items()}
    compliance = {name: abs(limit) for name, limit in limits.items() if limit and name in currents}
    swept = terminal_name(swept) if swept[0] == "v" and swept not in columns else swept
    return Curve(
        "iv", swept, voltages | currents, path, compliance, flagged_by(block.status), block.status, "vb" in columns
    )


def _against_ground(path: Path, header: Header, block: _Block) -> dict[str, Array]:
    """The terminal voltages that are forced against a node which another source drives."""
    drivers = {
        source.nodes[0]: name for name, source in header.inputs.items() if source.nodes[0] and name in block.columns
    }
    lifted = {}
    for name in (name for name in VOLTAGES if name in header.inputs):
        chain = [name]
        while below := drivers.get(header.inputs[chain[-1]].nodes[1]):
            if below in chain:
                raise at_line(path, block.line, f"{name} is forced in a loop of sources. Mend the header's nodes.")
            chain.append(below)
        if len(chain) > 1:
            lifted[name] = np.round(sum(block.columns[link] for link in chain), 12)
    return lifted


def _gate_capacitance(
    path: Path, header: Header, output: str, block: dict[str, Array], voltages: dict[str, Array]
) -> Curve | None:
    """The meter's bias is on its high terminal, whatever the input is called."""
    swept = next(iter(block))
    other = _CAPACITANCES[output]
    gate_is_high = header.inputs[swept].nodes[0] == "G" or (swept == "vg" and header.inputs[swept].nodes[1] != "G")
    comment = header.values.get("COMMENT", (0, ""))[1].lower()
    if wiring := re.search(r"([dgsb+/]+)-high, *([dgsb+/]+)-low", comment):
        gate_is_high = wiring[1] == "g"
        other = "".join(terminal for terminal in "dsb" if terminal in wiring[2 if gate_is_high else 1])
    if other not in _QUANTITIES:
        return None
    zeros = np.zeros(len(block[swept]))
    if gate_is_high:
        voltages = voltages | {"vg": block[swept]}
    else:
        gate = zeros if swept == "vg" else voltages["vg"]
        voltages = dict.fromkeys(VOLTAGES, zeros) | {"vg": gate - block[swept]}
    return Curve("cv", "vg", voltages | {_QUANTITIES[other]: block[output]}, path)
