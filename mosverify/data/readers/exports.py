"""Tables of measurements as devices: analyzers' exports, spreadsheets and tidy CSV."""

import re
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mosverify.data import curves
from mosverify.data.device import CURRENTS, READINGS, STATUS_LETTERS, VOLTAGES, Curve, Device, flagged_by, kind_of
from mosverify.data.readers import cells, easyexpert, facts, filenames, headings, keithley, tables, unnamed
from mosverify.data.readers.columns import sweep_columns
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.sheets import Sheet, looks_numeric, read_sheets
from mosverify.data.readers.tables import Group, SheetTable
from mosverify.errors import InputError
from mosverify.transistor import Array

_ANY_CHANNEL = {str(number): "d" for number in range(1, 11)} | {"a": "d"}
_PLAIN_SHEET = re.compile(r"^(sheet|list|data|run|append|tabelle|feuil|hoja)[\W\d]*$", re.I)

_SIDE_BY_SIDE = (
    "a list of sizes with a block of columns for each, side by side, is a layout that is not supported. "
    'Put the blocks one below the other, each under a line like "W = 10 um, L = 5 um, Vds = 0.05 V".'
)
_WANDER = 2.0  # kelvin


class NoTable(InputError):
    """The file holds no measurements that we know. Within a folder it is passed over, with `note`."""

    def __init__(self, message: str, note: Note) -> None:
        super().__init__(message)
        self.note = note


def read(
    path: Path, channels: Mapping[str, str], bias: Mapping[str, float], notes: list[Note], names: Sequence[str] = ()
) -> list[Device]:
    """`bias` holds fixed voltages from outside the file, and `names` the columns if its own headings do not serve.

    What the file does not say is NaN or empty.
    """
    book = [replace(sheet, rows=easyexpert.tagged(sheet.rows)) for sheet in read_sheets(path)]
    first_notes: list[Note] = []  # they count only if the file's headings serve
    try:
        devices = _read(path, book, channels, bias, first_notes)
    except InputError:
        if not names:
            raise
        return _read(path, [unnamed.named(sheet, names) for sheet in book], channels, bias, notes)
    notes += first_notes
    if names:
        notes.append(Note(NoteKind.UNUSED_OPTION, path, "--columns"))
    return devices


def _read(
    path: Path, book: Sequence[Sheet], channels: Mapping[str, str], bias: Mapping[str, float], notes: list[Note]
) -> list[Device]:
    from_keithley = any(headings.key(sheet.name) == "settings" for sheet in book)
    by_sheet, unread = {}, []
    for sheet in book:
        if (from_keithley and headings.key(sheet.name) in ("settings", "calc")) or _is_setup(sheet) or not sheet.rows:
            continue
        in_sheet = tables.tables(_with_setup(sheet, book), channels, keithley.setup(sheet, book, notes), notes)
        if len({table.titles.label for table in in_sheet}) > 1:  # a lone label may be "nMOS", which names no one device
            in_sheet = list(map(_named_by_label, in_sheet))
        if devices := [device for table in in_sheet for device in _devices(table, channels, bias, notes)]:
            by_sheet[sheet.name] = devices
        else:
            unread.append(sheet)
    if not by_sheet:
        raise _why_no_table(path, unread, channels)
    notes += [Note(NoteKind.SHEET_WITHOUT_CURRENT, sheet.place) for sheet in unread]
    # Sheets "T1" and "T2" are two devices; "Run1" and "Run2", or "IdVg" and "IdVd", are one.
    names = {sheet: "" if from_keithley else _PLAIN_SHEET.sub("", filenames.without_sweep(sheet)) for sheet in by_sheet}
    if len(set(names.values())) == 1:
        names = dict.fromkeys(names, "")
    return [replace(device, name=device.name or names[sheet]) for sheet in by_sheet for device in by_sheet[sheet]]


def _named_by_label(table: SheetTable) -> SheetTable:
    label = table.titles.label
    about = filenames.facts(label) | {"device": label} | table.titles.about
    return replace(table, titles=replace(table.titles, about=about))


def _is_setup(sheet: Sheet) -> bool:
    return sheet.name.lower().startswith("setup") and any(map(easyexpert.is_setting, sheet.rows))


def _with_setup(sheet: Sheet, book: Sequence[Sheet]) -> Sheet:
    """An EasyEXPERT workbook keeps "Setup(1)" apart from "List(1)"."""
    setups = list(filter(_is_setup, book))
    matching = [other for other in setups if len(setups) == 1 or other.name[5:] == sheet.name[4:]]
    return replace(sheet, rows=matching[0].rows + sheet.rows) if matching else sheet


def _why_no_table(path: Path, sheets: Sequence[Sheet], channels: Mapping[str, str]) -> InputError:
    for sheet in sheets:
        for table in tables.tables(sheet, channels, None, []):
            empty = next(table.header.cells[i] for i, heading in table.columns.items() if heading.is_reading)
            return sheet.error(
                table.header, f'the column "{empty}" is empty. Export the file again, with its readings.'
            )
        for table in tables.tables(sheet, _ANY_CHANNEL, None, []):
            return sheet.error(
                table.header,
                f"the channels are numbered ({headings.quoted(table.header.filled)}), and none is known as the drain. "
                "Name them, as in --terminals d=3,g=2,s=4,b=1, or name the columns, as in --columns vg,id.",
            )
        rows = [row for row in sheet.rows[:5000] if not easyexpert.is_setting(row)]
        numeric = (i for i, row in enumerate(rows) if sum(map(looks_numeric, row.cells)) > 1)
        if (first := next(numeric, None)) is not None:
            names = [cell for row in rows[max(first - 2, 0) : first] if len(row.filled) > 1 for cell in row.filled]
            place, columns = f"{sheet.place}, line {rows[max(first - 1, 0)].line}", headings.quoted(names) or "no names"
            return NoTable(
                f"{place}: no column is a drain current in A, mA, µA, nA or pA (found: {columns}). "
                "Name the columns Vd, Vg and Id, or give them in order, as in --columns vg,id.",
                Note(NoteKind.FILE_WITHOUT_CURRENT, place, columns),
            )
    last = max((sheet.rows[-1].line for sheet in sheets), default=1)
    return NoTable(
        f"{path}, line {last}: the file ends without a table of numbers. Is it empty or truncated?",
        Note(NoteKind.FILE_WITHOUT_TABLE, path),
    )


def _devices(
    table: SheetTable, channels: Mapping[str, str], bias: Mapping[str, float], notes: list[Note]
) -> Iterator[Device]:
    sheet, header = table.sheet, table.header
    numeric = [i for i, heading in table.columns.items() if heading.name not in headings.TEXTS]
    cells.check_shape(sheet, header, table.rows, numeric)
    ignored = [cell for i, cell in enumerate(header.cells) if i not in table.columns]
    if ignored := [cell for cell in ignored if headings.key(cell) not in ("", "dataname")]:
        notes.append(Note(NoteKind.IGNORED_COLUMNS, sheet.place, headings.quoted(ignored)))
    stated = filenames.facts(sheet.name) | table.titles.about
    fixed = {**bias, **headings.biases(sheet.name, channels), **table.titles.bias}
    limits = {f"i{c.terminal(channels)}": abs(c.compliance) for c in table.setup.channels if c.compliance}
    groups = tables.groups(table)
    _check_groups(table, groups)
    for group in groups:
        columns, letters = sweep_columns(table, group, channels, fixed, notes), _status(table, group, notes)
        for in_columns, rows in _by_device(table, group, _with_readings(table, group, columns, notes)):
            part = {name: column[rows] for name, column in columns.items()}
            status = [letters[i] for i in rows] if letters else []
            yield facts.device(stated | in_columns, tuple(_curves(part, status, limits, sheet.path)))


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
    if len(voltages) < len(groups) and steps < len(groups):
        raise table.sheet.error(
            table.header,
            'several columns hold a drain current at the same voltages. Keep one, or name them like "Id (Vg=1V)".',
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
        notes.append(Note(NoteKind.MISSING_READINGS, place, str(len(lost))))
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
