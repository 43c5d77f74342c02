"""A table that says, file by file, what the files do not."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mosverify.data.readers import facts, headings, unnamed
from mosverify.data.readers.name_patterns import NamePattern
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.sheets import Row, Sheet, is_remark, read_sheets
from mosverify.errors import InputError

BLANK = "?"
"""Marks what a draft leaves to its user."""
LAYOUT = ("columns", "skip")


@dataclass(frozen=True)
class Entry:
    pattern: NamePattern
    facts: facts.Facts
    """Those about the device, fixed voltages, and the table's `columns` and `skip`."""
    place: str
    folder: Path | None = None
    """It covers only the files below this."""


class Manifests:
    """All the lines that hold for some files. Later ones overrule earlier."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self._entries, self._matched = entries, set[int]()
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for i, entry in enumerate(entries):
            self._by_name[entry.pattern.literal_name].append(i)

    def facts_of(self, file: Path) -> facts.Facts:
        stated: facts.Facts = {}
        for i in sorted({i for name in ("", file.name, file.stem) for i in self._by_name[headings.plain(name)]}):
            entry = self._entries[i]
            covered = entry.folder is None or file.is_relative_to(entry.folder)
            if covered and (from_name := entry.pattern.facts_of(file)) is not None:
                stated |= from_name | entry.facts
                self._matched.add(i)
        return stated

    def unmatched(self) -> list[Note]:
        unused = (entry for i, entry in enumerate(self._entries) if i not in self._matched)
        return [Note(NoteKind.UNUSED_MANIFEST_LINE, entry.place, f'"{entry.pattern.text}"') for entry in unused]


def from_option(pattern: str) -> Entry:
    try:
        parsed = NamePattern.of(pattern)
    except ValueError as error:
        raise InputError(f"--names: {error}.") from None
    if not parsed.fields:
        raise InputError(f'--names "{pattern}" takes no fact from a name. Write it like "W{{w:um}}_L{{l:um}}".')
    return Entry(parsed, {}, "--names")


def read(path: Path, folder: Path | None, notes: list[Note]) -> list[Entry]:
    for sheet in read_sheets(path, heading="file"):
        for at, header in enumerate(sheet.rows[:100]):
            columns = {i: heading for i, cell in enumerate(header.cells) if (heading := _heading(cell))}
            names = [heading.name for heading in columns.values()]
            if "file" not in names or (len(names) < 2 and len(header.filled) > 1):
                continue
            if len(set(names)) < len(names):
                raise sheet.error(header, "two columns say the same thing. Keep one.")
            if ignored := [cell for i, cell in enumerate(header.cells) if cell and i not in columns]:
                notes.append(Note(NoteKind.IGNORED_MANIFEST_COLUMNS, path, headings.quoted(ignored)))
            rows = [row for row in sheet.rows[at + 1 :] if not is_remark(row) or _is_pattern_alone(row)]
            return [_entry(sheet, header, row, columns, folder) for row in rows]
    raise InputError(f"{path} is not a manifest. Its first line names the columns, such as file,w,l,temp.")


def _is_pattern_alone(row: Row) -> bool:
    return len(row.filled) == 1 and "{" in row.filled[0] and not row.filled[0].startswith(("#", "%", "//"))


def _heading(cell: str) -> headings.Heading | None:
    if headings.key(cell) in LAYOUT:
        return headings.Heading(headings.key(cell))
    heading = headings.parse("device" if headings.key(cell) == "name" else cell, {})
    known = heading and (heading.name == "file" or facts.is_fact(heading.name) or heading.name[0] == "v")
    return heading if known else None


def _entry(sheet: Sheet, header: Row, row: Row, columns: dict[int, headings.Heading], folder: Path | None) -> Entry:
    if blanks := [header.cells[i] for i, h in columns.items() if row.cell(i) == BLANK and h.name != "file"]:
        raise sheet.error(row, f'"{blanks[0]}" is still {BLANK}. Fill it in, or empty it.')
    layout = {h.name: row.cell(i) for i, h in columns.items() if h.name in LAYOUT and row.cell(i)}
    if any(row.cells[len(header.cells) :]):
        raise sheet.error(row, 'the line has more cells than there are columns. Put a list in quotes: "vg,id".')
    stated = facts.in_row(sheet, row, {i: h for i, h in columns.items() if h.name not in LAYOUT})
    if "file" not in stated:
        raise sheet.error(row, "the line names no file. Fill it in, or remove the line.")
    place = f"{sheet.place}, line {row.line}"
    facts.device(stated, ()).instance.check(place)
    try:
        pattern = NamePattern.of(stated.pop("file"))
        if "columns" in layout:
            stated["columns"] = unnamed.parse_columns(layout["columns"])
        if "skip" in layout:
            stated["skip"] = _line_count(layout["skip"])
    except ValueError as error:
        raise sheet.error(row, f"{error}.") from None
    return Entry(pattern, stated, place, folder)


def _line_count(text: str) -> int:
    whole = text.replace(",", ".").removesuffix(".0")
    if not (whole.isascii() and whole.isdigit()):
        raise ValueError(f'skip is "{text[:20]}". Give the number of lines before the table')
    return int(whole)
