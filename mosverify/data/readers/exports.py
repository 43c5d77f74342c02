"""Tables of measurements as devices: analyzers' exports, spreadsheets and tidy CSV."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mosverify.data.device import Device
from mosverify.data.readers import (
    accounting,
    easyexpert,
    facts,
    filenames,
    formats,
    headings,
    keithley,
    spice_raw,
    tables,
    unnamed,
)
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.sheets import Sheet, holds_numbers, looks_numeric, read_sheets
from mosverify.data.readers.table_devices import Hints, devices_of
from mosverify.data.readers.tables import SheetTable
from mosverify.data.readers.titles import Titles
from mosverify.errors import FileError, InputError

_ANY_CHANNEL = {str(number): "d" for number in range(1, 11)} | {"a": "d"}
_PLAIN_SHEET = re.compile(r"^(sheet|list|data|run|append|tabelle|feuil|hoja)[\W\d]*$", re.I)


class NoTable(FileError):
    """The file holds no measurements that we know. Within a folder it is passed over, with `notes`."""

    def __init__(self, place: str, problem: str, notes: list[Note], blanks: Sequence[str] = ()) -> None:
        super().__init__(place, problem, blanks)
        self.notes = notes


def read(path: Path, hints: Hints, notes: list[Note]) -> list[Device]:
    """What the file does not say is NaN or empty."""
    if of_simulator := formats.simulator_reader(path):
        book = of_simulator(path, hints.channels)
        if of_simulator is not spice_raw.read and not hints.sized:
            notes.append(Note(NoteKind.PER_MICRON, path))
    else:
        book = [replace(sheet, rows=easyexpert.tagged(sheet.rows)) for sheet in read_sheets(path, hints.skip)]
        book = list(map(tables.upright, book))
    if not hints.skip:
        return _with_columns(path, book, hints, notes)
    book, titles = _skipped(book, hints, notes)
    devices = _with_columns(path, book, replace(hints, bias={**titles.bias, **hints.bias}), notes)
    return [facts.device(titles.about | facts.of(device), device.curves) for device in devices]


def _skipped(book: Sequence[Sheet], hints: Hints, notes: list[Note]) -> tuple[list[Sheet], Titles]:
    """The sheets without their first lines, and the sizes and fixed voltages that those state."""
    titles, count = Titles(), 0
    for row in (row for sheet in book for row in sheet.rows if row.line <= hints.skip):
        if holds_numbers(row):
            count += sum(map(looks_numeric, row.cells))
        else:
            titles = titles.after(tables.title_text(row), hints.channels)
    if count:
        notes.append(Note(NoteKind.SKIPPED_LINES, book[0].path, numbers=count))
    rest = [replace(sheet, rows=[row for row in sheet.rows if row.line > hints.skip]) for sheet in book]
    if book and not any(sheet.rows for sheet in rest):
        raise FileError(book[0].path, f"its manifest skips {hints.skip} lines, and nothing is left.", ["skip"])
    return rest, titles


def _with_columns(path: Path, book: Sequence[Sheet], hints: Hints, notes: list[Note]) -> list[Device]:
    if not hints.overrule_headings:
        first_notes: list[Note] = []  # they count only if the file's headings serve
        try:
            devices = _read(path, book, hints, first_notes)
        except InputError:
            if not hints.columns:
                raise
        else:
            notes += first_notes + ([Note(NoteKind.UNUSED_OPTION, path, "--columns")] if hints.columns else [])
            return devices
    renamed = [sheet if _is_no_data(sheet, book) else unnamed.named(sheet, hints.columns) for sheet in book]
    return _read(path, renamed, hints, notes)


def _is_keithley(book: Sequence[Sheet]) -> bool:
    return any(headings.key(sheet.name) == "settings" for sheet in book)


def _is_no_data(sheet: Sheet, book: Sequence[Sheet]) -> bool:
    return (
        not sheet.rows or _is_setup(sheet) or (headings.key(sheet.name) in ("settings", "calc") and _is_keithley(book))
    )


def _read(path: Path, book: Sequence[Sheet], hints: Hints, notes: list[Note]) -> list[Device]:
    by_sheet, unread = {}, []
    for sheet in (sheet for sheet in book if not _is_no_data(sheet, book)):
        in_sheet = tables.tables(_with_setup(sheet, book), hints.channels, keithley.setup(sheet, book, notes), notes)
        if len({table.titles.label for table in in_sheet}) > 1:  # a lone label may be "nMOS", which names no one device
            in_sheet = list(map(_named_by_label, in_sheet))
        if devices := [device for table in in_sheet for device in devices_of(table, hints, notes)]:
            by_sheet[sheet.name] = devices
            notes += accounting.unread_rows(sheet, {row.line for table in in_sheet for row in table.rows})
        else:
            unread.append(sheet)
    if not by_sheet:
        raise _why_no_table(path, unread, hints.channels)
    for sheet in unread:
        notes += accounting.unread_rows(sheet, note=Note(NoteKind.SHEET_WITHOUT_CURRENT, sheet.place))
    # Sheets "T1" and "T2" are two devices; "Run1" and "Run2", or "IdVg" and "IdVd", are one.
    names = {sheet: _PLAIN_SHEET.sub("", filenames.without_sweep(sheet)) for sheet in by_sheet}
    if len(set(names.values())) == 1 or _is_keithley(book):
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
                ["columns"],
            )
        rows = [row for row in sheet.rows[:5000] if not easyexpert.is_setting(row)]
        numeric = (i for i, row in enumerate(rows) if sum(map(looks_numeric, row.cells)) > 1)
        if (first := next(numeric, None)) is not None:
            names = [cell for row in rows[max(first - 2, 0) : first] if len(row.filled) > 1 for cell in row.filled]
            place, columns = f"{sheet.place}, line {rows[max(first - 1, 0)].line}", headings.quoted(names) or "no names"
            note = Note(NoteKind.FILE_WITHOUT_CURRENT, place, columns)
            return NoTable(
                place,
                f"no column is a drain current in A, mA, µA, nA or pA (found: {columns}). "
                "Name the columns Vd, Vg and Id, or give them in order, as in --columns vg,id. "
                "A simulator's contacts are named like --terminals g=top,d=right.",
                [each for other in sheets for each in accounting.unread_rows(other, note=note)],
                ["columns"],
            )
    last = max((sheet.rows[-1].line for sheet in sheets), default=1)
    return NoTable(
        f"{path}, line {last}",
        "the file ends without a table of numbers. Is it empty or truncated?",
        [Note(NoteKind.FILE_WITHOUT_TABLE, path)],
    )
