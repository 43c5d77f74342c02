"""The rows and columns of one table as devices with curves."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mosverify.data import curves
from mosverify.data.device import CURRENTS, READINGS, STATUS_LETTERS, VOLTAGES, Curve, Device, flagged_by, kind_of
from mosverify.data.readers import accounting, cells, facts, filenames, headings, tables
from mosverify.data.readers.columns import sweep_columns
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.tables import Group, SheetTable
from mosverify.data.readers.titles import BARE_SIZES
from mosverify.transistor import Array

_SIDE_BY_SIDE = (
    "a list of sizes with a block of columns for each, side by side, is a layout that is not supported. "
    'Put the blocks one below the other, each under a line like "W = 10 um, L = 5 um, Vds = 0.05 V".'
)
_WANDER = 2.0  # kelvin


@dataclass(frozen=True)
class Hints:
    """What is known of a file from outside it."""

    channels: Mapping[str, str]
    bias: Mapping[str, float]
    columns: Sequence[str] = ()
    """They serve where the file's own headings do not, unless they `overrule_headings`."""
    overrule_headings: bool = False
    skip: int = 0
    sized: bool = False
    """Whether something gives the size."""


def devices_of(table: SheetTable, hints: Hints, notes: list[Note]) -> Iterator[Device]:
    sheet, channels = table.sheet, hints.channels
    numeric = [i for i, heading in table.columns.items() if heading.name not in headings.TEXTS]
    cells.check_shape(sheet, table.header, table.rows, numeric)
    stated = _stated(table, hints, notes)
    fixed = {**hints.bias, **headings.biases(sheet.name, channels), **table.titles.bias}
    limits = {f"i{c.terminal(channels)}": abs(c.compliance) for c in table.setup.channels if c.compliance}
    groups, currents = tables.groups(table), []
    _check_groups(table, groups)
    for group, of_block in zip(groups, _block_facts(table, groups), strict=True):
        given, letters = sweep_columns(table, group, channels, fixed, notes), _status(table, group, notes)
        columns = dict.fromkeys(VOLTAGES, given["vs"]) | given
        currents += [columns["id"]] if "id" in columns else []
        for in_columns, rows in _by_device(table, group, _with_readings(table, group, columns, notes)):
            part = {name: column[rows] for name, column in columns.items()}
            status = [letters[i] for i in rows] if letters else []
            found = (replace(curve, bulk_given="vb" in given) for curve in _curves(part, status, limits, sheet.path))
            yield facts.device(stated | of_block | in_columns, tuple(found))
    notes += accounting.unused_columns(sheet.place, _unused_columns(table, groups), currents)


def _stated(table: SheetTable, hints: Hints, notes: list[Note]) -> facts.Facts:
    """What the sheet's name and the titles say of the device."""
    stated = filenames.facts(table.sheet.name) | table.titles.about
    bare = stated.pop(BARE_SIZES, {})
    if bare and not stated.keys() & bare.keys():
        if hints.sized:
            notes.append(
                Note(NoteKind.UNCLEAR_TITLE, table.sheet.place, f"W/L = {bare['w'] * 1e6:g}/{bare['l'] * 1e6:g}")
            )
        else:
            notes.append(Note(NoteKind.SIZE_IN_MICRONS, table.sheet.place, facts.in_microns(bare)))
            stated |= bare
    return stated


def _block_facts(table: SheetTable, groups: Sequence[Group]) -> list[facts.Facts]:
    """For each sweep, what the title above its block of columns says."""
    blocks = {first: stated for first, stated in table.blocks.items() if stated}
    if len(blocks) == len(groups):
        return list(blocks.values())
    ends = [max(group.places.values()) for group in groups]
    return [next((stated for first, stated in reversed(blocks.items()) if first <= end), {}) for end in ends]


def _unused_columns(table: SheetTable, groups: Sequence[Group]) -> list[tuple[str, Array]]:
    used = {i for group in groups for name, i in group.places.items() if name != "isd" or "id" not in group.places}
    names = table.header.cells
    unused = (i for i, name in enumerate(names) if i not in used and headings.key(name) != "dataname")
    return accounting.columns_of(table.rows, names, unused)


def _check_groups(table: SheetTable, groups: Sequence[Group]) -> None:
    setup, count = table.setup, len(table.rows)
    promised = setup.sweep_points * (setup.steps if len(groups) == 1 else 1)
    if count < promised:
        raise table.sheet.error(
            table.rows[-1], f"the header promises {promised} points and the file holds {count}: it is truncated."
        )
    sizes = [i for i, heading in table.columns.items() if heading.name in ("w", "l")]
    if len(groups) > 1 and sizes and table.rows[0].cell(sizes[0]) and not table.rows[-1].cell(sizes[0]):
        raise table.sheet.error(table.header, _SIDE_BY_SIDE)
    voltages = {(*(i for name, i in g.places.items() if name[0] == "v"), *g.bias.items()) for g in groups}
    steps = max([setup.steps, *map(len, table.titles.ranges.values())])
    if len(voltages) < len(groups) and not any(table.blocks.values()) and steps < len(groups):
        raise table.sheet.error(
            table.header,
            'several columns hold a drain current at the same voltages. Keep one, or name them like "Id (Vg=1V)".',
            ["columns"],
        )


def _status(table: SheetTable, group: Group, notes: list[Note]) -> str:
    """The analyzer's letter for each row, from its own column or from before the drain current; or nothing."""
    if "status" in group.places:
        letters = [row.cell(group.places["status"]).upper() for row in table.rows]
    else:
        letters = (
            [cells.status_mark(row.cell(group.places["id"])) for row in table.rows] if "id" in group.places else []
        )
    if not set(letters) <= {"", *STATUS_LETTERS}:
        notes.append(Note(NoteKind.IGNORED_STATUS, table.sheet.place))
        return ""
    return "".join(letter or "N" for letter in letters) if any(letters) else ""


def _with_readings(table: SheetTable, group: Group, columns: Mapping[str, Array], notes: list[Note]) -> list[int]:
    """The rows that hold a reading. Each must have all its voltages."""
    sheet = table.sheet
    read = np.any([~np.isnan(columns[name]) for name in READINGS if name in columns], axis=0)
    for name, i in group.places.items():
        if name[0] == "v":
            volts = np.where(read, columns[curves.terminal_name(name)], 0)
            cells.require_filled(sheet, table.rows, i, volts, table.header.cells[i])
    biased = np.all([~np.isnan(columns[name]) for name in VOLTAGES], axis=0)
    unread = np.flatnonzero(~read).tolist()
    places = [i for name, i in group.places.items() if name in READINGS]
    if lost := [i for i in unread if biased[i] or any(cells.is_missing(table.rows[i].cell(at)) for at in places)]:
        place = f"{sheet.place}, from line {table.rows[lost[0]].line}"
        notes.append(Note(NoteKind.MISSING_READINGS, place, str(len(lost)), len(lost)))
    drain = group.places.get("id")
    largest = np.nan_to_num(abs(columns["id"])).max() if drain is not None else 0
    if drain is not None and largest > 5 and not table.columns[drain].unit:
        notes.append(Note(NoteKind.LARGE_CURRENT, sheet.place, f"{largest:g} A"))
    return np.flatnonzero(read).tolist()


def _by_device(table: SheetTable, group: Group, rows: Sequence[int]) -> Iterator[tuple[facts.Facts, list[int]]]:
    """What columns such as `w` and `temp` say of each device in the table, with its rows."""
    places = [i for name, i in group.places.items() if facts.is_fact(name)]
    for i in places:  # such as PD for the power, or NF for a noise figure
        name = table.columns[i].name
        if (
            facts.in_instance(name)
            and name not in ("w", "l")
            and len({table.rows[j].cell(i) for j in rows}) > max(3, len(rows) / 2)
        ):
            raise table.sheet.error(
                table.header,
                f'"{table.header.cells[i]}" names an instance parameter, but changes from row to row. Rename it.',
            )
    rows_by_cells: dict[tuple[str, ...], list[int]] = {}
    for i in rows:
        rows_by_cells.setdefault(tuple(map(table.rows[i].cell, places)), []).append(i)
    columns = {i: table.columns[i] for i in places}
    parts = [
        (facts.in_row(table.sheet, table.rows[alike[0]], columns, lenient=True), alike)
        for alike in rows_by_cells.values()
    ]
    yield from _at_steady_temperatures(parts)


def _at_steady_temperatures(parts: list[tuple[facts.Facts, list[int]]]) -> list[tuple[facts.Facts, list[int]]]:
    """A logged chuck temperature wanders. Rows that differ only by that are one device, at their median temperature."""
    set_points: dict[float, float] = {}
    for temp in sorted({float(stated["temp"]) for stated, _ in parts if "temp" in stated}):
        last = next(reversed(set_points.values()), -np.inf)
        set_points[temp] = last if temp - last <= _WANDER else temp
    devices: dict[tuple[object, ...], list[tuple[facts.Facts, list[int]]]] = {}
    for stated, rows in parts:
        key = tuple((name, set_points[float(x)] if name == "temp" else x) for name, x in stated.items())
        devices.setdefault(key, []).append((stated, rows))
    merged = []
    for same in devices.values():
        temps = [float(stated["temp"]) for stated, rows in same if "temp" in stated for _ in rows]
        typical = {"temp": statistics.median_low(temps)} if temps else {}
        merged.append(({**same[0][0], **typical}, sorted(i for _, rows in same for i in rows)))
    return merged


def _curves(columns: dict[str, Array], status: list[str], limits: Mapping[str, float], path: Path) -> Iterator[Curve]:
    for reading in (name for name in READINGS if name in columns):
        at = np.flatnonzero(~np.isnan(columns[reading]))
        for swept, rows in curves.sweeps({name: columns[name][at] for name in VOLTAGES}) if len(at) else ():
            names = (*VOLTAGES, *(CURRENTS if reading == "id" else [reading]))
            sweep = {name: columns[name][at[rows]] + 0.0 for name in names if name in columns}
            sweep = {name: column for name, column in sweep.items() if not np.isnan(column).all()}
            marks = {reading: "".join(status[i] for i in at[rows])} if status else {}
            compliance = {name: limit for name, limit in limits.items() if name in sweep}
            yield Curve(kind_of(reading), swept, sweep, path, compliance, flagged_by(marks), marks)
