"""Columns of cells as numbers."""

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from mosverify.data.device import STATUS_LETTERS
from mosverify.data.numbers import engineering
from mosverify.data.readers.sheets import Row, Sheet
from mosverify.transistor import Array

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}(?![\deE])")
_NO_READING = re.compile(r"nan|#?n/?a|#[a-z/0]+[!?]?|--+|\*\*+", re.I)
_STATUS_MARK = re.compile(rf"^([{STATUS_LETTERS}]) ?(?=[-+ ]\.?\d)")
_LETTERS = frozenset(STATUS_LETTERS)


def with_status_joined(row: Row, width: int) -> Row:
    """Where status letters stand in cells without a heading, each goes before its number, as in "N 1.2e-3"."""
    if len(filled := row.filled) <= width or sum(cell not in _LETTERS for cell in filled) != width:
        return row
    letter_follows, joined = filled[-1] in _LETTERS, list[str]()
    for before, cell, after in zip(["", *filled], filled, [*filled[1:], ""], strict=False):
        letter = after if letter_follows else before
        if cell not in _LETTERS:
            joined.append(f"{letter} {cell}" if letter in _LETTERS else cell)
    return Row(row.line, joined)


def with_constants_filled(rows: list[Row], candidates: Sequence[int], readings: Sequence[int]) -> list[Row]:
    """A column that has a value only in its first row, or in the first of each sweep, holds that for the rows below."""
    sparse = [
        i
        for i in candidates
        if len(rows) > 2
        and rows[0].cell(i)
        and not any(row.cell(i) and below.cell(i) for row, below in itertools.pairwise(rows))
    ]
    if not sparse:
        return rows
    filled, latest = [], dict[int, str]()
    for row in rows:
        latest |= {i: row.cell(i) for i in sparse if row.cell(i)}
        whole = len(row.cells) > max(readings)  # a row that was cut off must still be refused
        width = max(len(row.cells), max(sparse) + 1)
        filled.append(Row(row.line, [latest.get(i, row.cell(i)) for i in range(width)]) if whole else row)
    return filled


def check_shape(sheet: Sheet, header: Row, rows: Sequence[Row], used: Sequence[int]) -> None:
    """Rows must line up with their header, and their decimal mark must be clear."""
    width = len(header.cells)
    for before, row in zip([header, *rows], rows, strict=False):
        cut = (
            row.line == sheet.open_line and len(row.filled) < len(before.filled) and not row.cell(len(before.cells) - 1)
        )
        if row is rows[0] and len(row.cells) <= max(used) and len(rows[-1].cells) == len(row.cells) and len(rows) > 1:
            raise sheet.error(
                header,
                f"{width} names stand above {len(row.cells)} columns. Name each once, or pass --columns.",
                ["columns"],
            )
        if len(row.cells) <= max(used) or (cut and before.cell(max(used)) and not row.cell(max(used))):
            raise sheet.error(row, f"{len(row.filled)} cells for {width} columns. Is the file truncated?")
        if len(row.cells) > width and any(map(_starts_with_digit, row.cells[width:])):
            raise sheet.error(
                row,
                f"{len(row.cells)} cells for {width} columns. Name every column, and use decimal points.",
                ["columns"],
            )
    _check_decimal_mark(sheet, rows, used)


def _check_decimal_mark(sheet: Sheet, rows: Sequence[Row], used: Sequence[int]) -> None:
    commas = [(row, row.cells[i]) for row in rows for i in used if "," in row.cells[i]]
    points = [(row, row.cells[i]) for row in rows for i in used if "." in row.cells[i]] if commas else []
    doubtful = [(row, cell) for row, cell in commas + points if _MAYBE_THOUSANDS.match(cell)]
    if doubtful and (points or (len(doubtful) == len(commas) and sheet.separator != ";")):
        raise sheet.error(
            doubtful[0][0],
            f'the mark in "{doubtful[0][1]}" could be for decimals or for thousands. '
            "Save the file with one decimal mark and no thousands separator.",
        )


def _starts_with_digit(cell: str) -> bool:
    return cell.lstrip("+-.")[:1].isdigit()


def numbers(sheet: Sheet, rows: Sequence[Row], index: int, title: str, unit: str = "", exponent: int = 0) -> Array:
    """One column in SI units. An empty cell is NaN, and so is a measured one that is marked as missing."""
    texts = [row.cells[index].replace(",", ".") for row in rows]
    values = None if exponent else _plain_numbers(texts)
    if values is None:
        if unit in ("a", "v", "f"):
            texts = ["" if _NO_READING.fullmatch(text) else _STATUS_MARK.sub("", text) for text in texts]
        values = np.empty(len(rows))
        for i, text in enumerate(texts):
            try:
                values[i] = engineering(text, unit, exponent) if text else math.nan
            except ValueError:
                cell = rows[i].cells[index][:40]
                raise sheet.error(rows[i], f'"{cell}" in column "{title}" is not a number. Mend or empty it.') from None
    # A file that stops within an exponent leaves a number that is valid, and far too large.
    ends_file = len(rows) > 5 and rows[-1].line == sheet.open_line and index == len(rows[-1].cells) - 1
    if ends_file and "e" in texts[-2].lower() and abs(values[-1]) > 100 * np.nan_to_num(abs(values[:-1])).max() > 0:
        raise sheet.error(rows[-1], f'the file stops within "{texts[-1]}": it is truncated. Copy it again.')
    return values


def is_missing(cell: str) -> bool:
    """As an analyzer fills the rest of a sweep that was stopped."""
    return _NO_READING.fullmatch(cell) is not None


def status_mark(cell: str) -> str:
    """The letter that an analyzer puts before a reading, as in "C +1.0E-2"."""
    return mark[1] if (mark := _STATUS_MARK.match(cell)) else ""


def _plain_numbers(texts: list[str]) -> Array | None:
    try:
        values = np.array(texts, float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() and "_" not in "".join(texts) else None


def require_filled(sheet: Sheet, rows: Sequence[Row], index: int, values: Array, title: str) -> None:
    if np.isnan(values).any():
        i = int(np.argmax(np.isnan(values)))
        cell = rows[i].cell(index)
        problem = f'"{cell}" in column "{title}" is no reading' if cell else f'the cell in column "{title}" is empty'
        raise sheet.error(rows[i], f"{problem}. Fill it in, or remove the line.")
