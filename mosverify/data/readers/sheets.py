"""Delimited text and workbooks, as rows of cells."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mosverify.data.numbers import DIGITS
from mosverify.errors import FileError, InputError, at_line
from mosverify.files import MAX_FILE_BYTES, decode, read_bytes

MAX_ROWS = 2_000_000

_SEPARATORS = "\t;,|"
_LOOKS_NUMERIC = re.compile(rf"{DIGITS}\s?[^\W\d]{{0,2}}")
# Between spaces, a unit stays with its number or its name.
_WORD = re.compile(rf'"[^"]*"|{DIGITS} [fpnuµμmk]?[AV](?!\S)|\S+(?: ?= ?\S+)?(?:(?<=\w) [(\[][^)\]]*[)\]])?')


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Sheet:
    path: Path
    rows: list[Row]
    """Without the empty ones."""
    name: str = ""
    """Within a workbook."""
    separator: str = ""
    open_line: int = 0
    """The last line if it has no line end, which is how a truncated file stops."""

    @property
    def place(self) -> str:
        return f'{self.path}, sheet "{self.name}"' if self.name else str(self.path)

    def error(self, row: Row, message: str, blanks: Iterable[str] = ()) -> FileError:
        return at_line(self.place, row.line, message, blanks)


def looks_numeric(cell: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(cell.replace("−", "-")) is not None


def holds_numbers(row: Row) -> bool:
    """Whether it looks like a row of data, in which a status letter may stand before each number."""
    numbers = sum(map(looks_numeric, row.cells))
    return numbers > 1 and 2 * numbers >= len(row.filled) and not any(cell.endswith(("=", ":")) for cell in row.cells)


def is_remark(row: Row) -> bool:
    """A comment, or a line of text with no number of its own."""
    first = row.cells[0]
    return (first.startswith(("#", "%", "//")) and first[1:2] in ("", " ", "/")) or (
        len(row.filled) == 1 and not row.filled[0].lstrip("+-.")[:1].isdigit()
    )


def read_sheets(path: Path, skip: int = 0, heading: str = "") -> list[Sheet]:
    """The content decides, not the name: many an `.xls` is text with tabs.

    The first `skip` lines have no say in what separates the cells. A known `heading` shows that by itself.
    """
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(path, content)
    text = decode(content, path)
    check_rows(path, text.count("\n"))
    lines = text.split("\n")
    beside = heading and re.search(rf'(?im)^"?{heading}"? *([{_SEPARATORS}])', text[:10_000])
    separator = beside[1] if beside else _separator(lines[skip:] or [""])
    rows = [row for row in _split(lines, separator) if any(row.cells)]
    return [Sheet(path, rows, separator=separator, open_line=len(lines) if lines[-1] else 0)]


def check_rows(path: Path, count: int) -> None:
    if count > MAX_ROWS:
        raise FileError(path, f"it is over the limit of {MAX_ROWS:,} rows for one file. Split it.")


def _separator(lines: list[str]) -> str:
    """The one that gives the most numbers, as a comma may be a decimal comma."""
    sample = [line[:5000] for line in lines[:: len(lines) // 300 + 1]]

    def numbers(separator: str) -> int:
        return sum(sum(map(looks_numeric, row.cells)) for row in _split(sample, separator) if len(row.cells) > 1)

    best = max(_SEPARATORS, key=numbers)
    if not numbers(best):
        best = max(_SEPARATORS, key="".join(sample).count)
    spaced = numbers(" ") > 2 * numbers(best) and sum(best in line for line in sample) < len(sample) / 3
    return " " if spaced else best


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        words = (_WORD.findall(line.lstrip("#% ")) if line else [] for line in lines)
        return [Row(number, [word.strip('"') for word in row]) for number, row in enumerate(words, 1)]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return [Row(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error:  # a stray quotation mark must not swallow the lines below it
        return [Row(n, [cell.strip().strip('"') for cell in line.split(separator)]) for n, line in enumerate(lines, 1)]


def _workbook(path: Path, content: bytes) -> list[Sheet]:
    try:
        return list(_worksheets(path, content))
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader is in Rust, and its panics are not Exceptions
        raise InputError(
            f"{path} cannot be read as a workbook ({error}): it is truncated, damaged or locked. Save it again."
        ) from None


def _worksheets(path: Path, content: bytes) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook

    parts = zipfile.ZipFile(io.BytesIO(content)).infolist() if content.startswith(b"PK") else []
    if sum(part.file_size for part in parts) > MAX_FILE_BYTES:
        raise InputError(f"{path} unpacks to over the limit of {MAX_FILE_BYTES >> 20} MiB for one file. Split it.")
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        rows = enumerate(sheet.to_python(), 1 + (sheet.start or (0, 0))[0])
        texts = (Row(number, [str(cell).strip().removesuffix(".0") for cell in row]) for number, row in rows)
        yield Sheet(path, [row for row in texts if any(row.cells)], name)
