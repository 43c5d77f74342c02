"""A table that says, file by file, what the files do not."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from mosverify.data.readers import facts, headings
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.sheets import is_remark, read_sheets
from mosverify.errors import InputError


@dataclass(frozen=True)
class Entry:
    pattern: str
    facts: facts.Facts
    """Those about the device, and fixed voltages."""
    place: str

    def matches(self, file: Path) -> bool:
        """By the end of the path, with or without its extension. `*` and `?` are wildcards."""
        pattern = "*/" + headings.plain(self.pattern).replace("\\", "/").removeprefix("./").lstrip("/")
        paths = (headings.plain(path.as_posix()) for path in (file.absolute(), file.absolute().with_suffix("")))
        return any(fnmatchcase(path, pattern.replace("[", "[[]")) for path in paths)


def read(path: Path, notes: list[Note]) -> list[Entry]:
    for sheet in read_sheets(path):
        for at, header in enumerate(sheet.rows[:100]):
            parsed = {
                i: headings.parse("device" if headings.key(c) == "name" else c, {}) for i, c in enumerate(header.cells)
            }
            columns = {
                i: h for i, h in parsed.items() if h and (h.name == "file" or facts.is_fact(h.name) or h.name[0] == "v")
            }
            if len(columns) < 2 or "file" not in (names := [heading.name for heading in columns.values()]):
                continue
            if len(set(names)) < len(names):
                raise sheet.error(header, "two columns say the same thing. Keep one.")
            if ignored := [cell for i, cell in enumerate(header.cells) if cell and i not in columns]:
                notes.append(Note(NoteKind.IGNORED_MANIFEST_COLUMNS, path, headings.quoted(ignored)))
            entries = []
            for row in (row for row in sheet.rows[at + 1 :] if not is_remark(row)):
                stated = facts.in_row(sheet, row, columns)
                if "file" not in stated or any(row.cells[len(header.cells) :]):
                    raise sheet.error(row, "the line names no file, or has more cells than there are columns.")
                facts.device(stated, ()).instance.check(f"{sheet.place}, line {row.line}")
                entries.append(Entry(stated.pop("file"), stated, f"{sheet.place}, line {row.line}"))
            return entries
    raise InputError(f"{path} is not a manifest. Its first line names the columns, such as file,w,l,temp.")
