"""Names from `--columns`, for a table whose own are missing or say too little."""

import re
from collections.abc import Sequence
from dataclasses import replace

from mosverify.data.readers import headings
from mosverify.data.readers.sheets import Row, Sheet, looks_numeric
from mosverify.errors import InputError

_SKIPPED = ("", "-", "_", "skip")
_UNIT_AT_END = re.compile(r"(?:[(\[]([^()\[\]]{1,6})[)\]]|[/_ ]([fpnuµμmk][AVF]))$")


def parse_columns(text: str | None) -> list[str]:
    """ "vg,-,id(mA)" as a heading for each column; an empty one where it is to be passed over."""
    names = ["" if name.strip() in _SKIPPED else name.strip() for name in text.split(",")] if text else []
    parsed = {name: headings.parse(name, {}) for name in names if name}
    if unknown := [name for name, heading in parsed.items() if heading is None]:
        raise InputError(
            f'--columns: "{unknown[0]}" is no known column. Write them like vg,id(mA), with - for one to skip.'
        )
    if text is not None and not any(heading and heading.is_reading for heading in parsed.values()):
        raise InputError(f'--columns "{text}" names no drain current or capacitance. Write them like vg,id.')
    return names


def named(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """With `names` above the first numbers, in place of the old headings wherever they stand. Their units hold."""
    first = next((i for i, row in enumerate(sheet.rows) if _holds_numbers(row)), None)
    if first is None:
        return sheet
    data = sheet.rows[first]
    width = max(i for i, cell in enumerate(data.cells) if cell) + 1
    if width != len(names):
        raise sheet.error(
            data,
            f"there are {width} columns, and --columns names {len(names)}. Name each, with - for one to skip.",
        )
    while first and _is_header(before := sheet.rows[first - 1], width) and any(map(looks_numeric, before.cells)):
        first -= 1  # a row of data with a damaged cell
    above = sheet.rows[max(first - 2, 0) : first]
    old = [row.cells for row in above if _is_header(row, width)]
    cells = [_with_unit(name, [row[i] for row in old]) if name else f"({i + 1})" for i, name in enumerate(names)]
    header = Row(max(data.line - 1, 1), cells)
    rows = [*sheet.rows[:first], header, *sheet.rows[first:]]
    return replace(sheet, rows=[row for row in rows if row is header or row.cells not in old])


def _holds_numbers(row: Row) -> bool:
    numbers = sum(map(looks_numeric, row.cells))
    return numbers > 1 and 2 * numbers > len(row.filled) and not headings.biases(" ".join(row.cells), {})


def _is_header(row: Row, width: int) -> bool:
    return width <= len(row.cells) and len(row.filled) > 1 and not re.search(r"[=:]", "".join(row.cells))


def _with_unit(name: str, old: Sequence[str]) -> str:
    """A unit that is written for the column, whether we know it or not, is never dropped."""
    heading = headings.parse(name, {})
    ends = (match[1] or match[2] for text in old if (match := _UNIT_AT_END.search(text)))
    units = [unit for unit in ends if not unit.isdigit()] + [
        text for text in reversed(old) if len(text) > 1 and headings.is_unit(text)
    ]
    return f"{name} ({units[0].strip('()[]')})" if units and heading and not heading.unit else name
