"""Names from `--columns` or a manifest, for a table whose own are missing or say too little."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

from mosverify.data.readers import cells, headings
from mosverify.data.readers.sheets import Row, Sheet, holds_numbers, looks_numeric

_SKIPPED = ("", "-", "_", "skip")
_LEAST_ROWS = 3
_MAY_BE_UNIT = re.compile(r"^[^=]*(?:[avf]|amp\w*|volts?|[avf] ?/.*|10\^?-\d+|e-\d+)$", re.I)
_UNIT_AT_END = re.compile(r"(?:[(\[]([^()\[\]]{1,12})[)\]]|[/_ ]([fpnuµμmk][AVF]))$")


def parse_columns(text: str | None) -> list[str]:
    """ "vg,-,id(mA)" as a heading for each column; an empty one where it is to be passed over. Raises ValueError."""
    if text is None:
        return []
    outside_brackets = r"(?![^(]*\))"
    parts = re.split(f"[,;]{outside_brackets}", text)
    if len(parts) == 1:  # in a manifest, spaces spare the quotes
        parts = re.split(rf"\s+(?![(\[]){outside_brackets}", text.strip())
    names = ["" if name.strip() in _SKIPPED else name.strip() for name in parts]
    parsed = {name: headings.parse(name, {}) for name in names if name}
    if unknown := [name for name, heading in parsed.items() if heading is None]:
        raise ValueError(f'"{unknown[0]}" is no known column. Write them like vg,id(mA), with - for one to skip')
    if not any(heading and heading.is_reading for heading in parsed.values()):
        raise ValueError(f'"{text}" names no drain current or capacitance. Write them like vg,id')
    return names


def named(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """With `names` above the first numbers, in place of the old headings wherever they stand. Their units hold."""
    first = _first_row(sheet)
    if first is None:
        return sheet
    data = sheet.rows[first]
    width = max(i for i, cell in enumerate(data.cells) if cell) + 1
    if len(names) not in (width, len(cells.with_status_joined(data, len(names)).filled)):
        raise sheet.error(
            data,
            f"there are {width} columns, and --columns names {len(names)}. Name each, with - for one to skip. "
            "A manifest takes `columns` for each file, and `skip` for the number of lines before its table.",
            ["columns"],
        )
    width = len(names)
    while first and _is_header(before := sheet.rows[first - 1], width) and _is_damaged_data(before, data):
        first -= 1
    above = sheet.rows[max(first - 2, 0) : first]
    old = [row.cells for row in above if _is_header(row, width) and not holds_numbers(row)]
    texts = [
        _with_unit(name, [row[i] for row in old]) if name else headings.Unwanted(f"column {i + 1}")
        for i, name in enumerate(names)
    ]
    header = Row(max(data.line - 1, 1), texts)
    rows = [*sheet.rows[:first], header, *sheet.rows[first:]]
    return replace(sheet, rows=[row for row in rows if row is header or row.cells not in old])


def _first_row(sheet: Sheet) -> int | None:
    """Where the table starts. A line or two of numbers before it, set off by text, belong to the file's header."""
    blocks = itertools.groupby(range(len(sheet.rows)), lambda at: _is_data(sheet.rows[at]))
    starts = [list(itertools.islice(places, _LEAST_ROWS)) for is_data, places in blocks if is_data]
    return max(starts, key=len)[0] if starts else None


def _is_data(row: Row) -> bool:
    return holds_numbers(row) and not headings.biases(" ".join(row.cells), {})


def _is_damaged_data(row: Row, data: Row) -> bool:
    return any(map(looks_numeric, row.cells)) and len(row.filled) <= len(data.filled)


def _is_header(row: Row, width: int) -> bool:
    return width <= len(row.cells) and len(row.filled) > 1 and not re.search(r"[=:]", "".join(row.cells))


def _with_unit(name: str, old: Sequence[str]) -> str:
    """A unit that is written for the column, whether we know it or not, is never dropped."""
    heading = headings.parse(name, {})
    ends = (match[1] or match[2] for text in old if (match := _UNIT_AT_END.search(text)))
    units = [unit for unit in ends if _MAY_BE_UNIT.search(unit)] + [
        text for text in reversed(old) if len(text) > 1 and headings.is_unit(text)
    ]
    return f"{name} ({units[0].strip('()[]')})" if units and heading and not heading.unit else name
