"""The numbers that a reader did not use are counted, and those that look like a drain current are told apart."""

import itertools
import math
import re
from collections.abc import Container, Iterable, Sequence

import numpy as np

from mosverify.data.numbers import file_number
from mosverify.data.readers import easyexpert, headings
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.sheets import Row, Sheet, holds_numbers
from mosverify.transistor import Array

_DRAIN_CURRENT = re.compile(r"(abs)?i(d|sd)(?!x|ent).*|.*drain(i|cur).*")
_WORKED_OUT = re.compile(r"^(g|r[dos]|t$|time|d?v|c[a-z]{0,2}$|s[iv]|mu)|sqrt|log|ln|diff|deriv|slope|gm|/ ?d?v|mob")
"""Such as gm, Ron, sqrt(Id) and dId/dVg: often as small as a current, and rising with it."""
_GREATEST_CURRENT = 0.1  # A, for a column that only its values speak for
_ALIKE = 100.0  # the greatest ratio of its peak to that of the drain current that was read
_ROUNDING = 0.005  # of the peak


def unused_columns(place: str, columns: Iterable[tuple[str, Array]], currents: Sequence[Array]) -> list[Note]:
    """`columns` has each one's heading and values. `currents` are the drain currents that were read beside them."""
    plain, count, notes = [], 0, []
    for heading, values in columns:
        numbers = int(np.isfinite(values).sum())
        if _looks_like_drain_current(heading, values, currents):
            notes.append(Note(NoteKind.UNUSED_CURRENT, place, f'"{heading[:30]}"', numbers))
        else:
            plain.append(heading)
            count += numbers
    return [*notes, Note(NoteKind.IGNORED_COLUMNS, place, headings.quoted(plain), count)] if plain else notes


def unread_rows(sheet: Sheet, read: Container[int] = (), note: Note | None = None) -> list[Note]:
    """For each block of numbers outside the lines that were `read`. `note` says why, where the reason is known."""
    notes = [note] if note else []

    def is_unread(at: int) -> bool:
        row = sheet.rows[at]
        return row.line not in read and holds_numbers(row) and not easyexpert.is_setting(row)

    for unread, places in itertools.groupby(range(len(sheet.rows)), is_unread):
        if unread and len(block := list(places)) > 1:  # a single row belongs to a title
            rows = [sheet.rows[at] for at in block]
            place = f"{sheet.place}, line {rows[0].line}"
            names = _names(sheet, block[0], width=max(len(row.cells) for row in rows))
            for each in unused_columns(place, columns_of(rows, names, range(len(names))), []):
                if each.kind is NoteKind.IGNORED_COLUMNS:
                    each = (note or Note(NoteKind.UNREAD_ROWS, place))._replace(numbers=each.numbers)
                notes.append(each)
    return notes


def columns_of(rows: Sequence[Row], names: Sequence[str], places: Iterable[int]) -> list[tuple[str, Array]]:
    """Those that have a heading or a number. A cell that is no number is NaN."""
    columns = [(i, np.array([_number(row.cell(i)) for row in rows])) for i in places]
    return [(names[i] or f"column {i + 1}", values) for i, values in columns if names[i] or np.isfinite(values).any()]


def _names(sheet: Sheet, first: int, width: int) -> list[str]:
    """The headings of the block that starts at this row, or the quantity that a title above them gives to all."""
    above = [row for row in sheet.rows[max(first - 2, 0) : first] if not holds_numbers(row)]
    for row in above:
        if len(row.filled) == 1 and headings.parse(row.filled[0], {}):
            return row.filled * width
        if len(row.filled) > 1 and not any(headings.biases(cell, {}) for cell in row.cells[:1]):
            return [row.cell(i) for i in range(width)]
    return [""] * width


def _number(cell: str) -> float:
    try:
        return file_number(cell, "a") if cell else math.nan
    except ValueError:
        return math.nan


def _looks_like_drain_current(heading: str, values: Array, currents: Sequence[Array]) -> bool:
    known, text = headings.parse(heading, {}), headings.plain(heading)
    sizes = abs(values[np.isfinite(values)])
    if isinstance(heading, headings.Unwanted) or len(np.unique(sizes)) < 3 or _WORKED_OUT.search(text):
        return False
    if any(_is_multiple(values, current) for current in currents):
        return False
    if known:
        return known.name in ("id", "isd")
    if _DRAIN_CURRENT.fullmatch(headings.key(text)):
        return True
    peak = max((np.nan_to_num(abs(current)).max() for current in currents), default=sizes.max())
    steps = np.diff(values[np.isfinite(values)])
    counts_evenly = np.allclose(steps, steps[0], rtol=1e-3, atol=0)  # as a time or a swept voltage does
    return bool(peak / _ALIKE <= sizes.max() < min(peak * _ALIKE, _GREATEST_CURRENT)) and not counts_evenly


def _is_multiple(values: Array, current: Array) -> bool:
    """As |Id|, Id per width and the source's current are."""
    first, second = np.nan_to_num(abs(values)), np.nan_to_num(abs(current))
    return bool(second.any() and np.allclose(first / first.max(), second / second.max(), rtol=0, atol=_ROUNDING))
