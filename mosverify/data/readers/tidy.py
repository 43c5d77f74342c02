"""Tidy CSV: one row a point, one column a quantity, in SI units."""

import csv
import io
import re
from collections.abc import Container, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from mosverify.data import curves
from mosverify.data.device import CURRENTS, STATUS_LETTERS, VOLTAGES, Curve, Device
from mosverify.data.numbers import to_celsius
from mosverify.data.readers import cells, facts, headings
from mosverify.data.readers.sheets import is_remark, read_sheets
from mosverify.errors import InputError
from mosverify.transistor import Array


def read_columns(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    ignored: list[str] | None = None,
    may_be_empty: Container[str] = (),
) -> dict[str, Array]:
    """The named numeric columns of a table, however it was saved. The headings of the others go into `ignored`.

    A terminal's voltage may be given against the source, as Vbs or Vsb. In `may_be_empty`, an empty cell is NaN.
    """
    wanted = (*required, *optional)
    candidates = (
        (sheet, at, _headings(row.cells, wanted))
        for sheet in read_sheets(path)
        for at, row in enumerate(sheet.rows[:500])
    )
    best = max(candidates, key=lambda c: len({_column(h) for h in c[2]} & set(required)), default=None)
    names = [_column(heading) for heading in best[2]] if best else []
    if (missing := [name for name in required if name not in names]) or not best:
        raise InputError(f"{path} has no column {', '.join(missing)}. Name it in the first line, and use SI units.")
    sheet, at, parsed = best
    header, rows = sheet.rows[at], [row for row in sheet.rows[at + 1 :] if not is_remark(row)]
    if repeated := [name for name in wanted if names.count(name) > 1]:
        raise sheet.error(header, f'there are two columns "{repeated[0]}". Keep one.')
    if not rows:
        raise sheet.error(header, "there are no rows below the column names. Is the file truncated?")
    used = {name: names.index(name) for name in wanted if name in names}
    if ignored is not None:
        ignored += [cell for i, cell in enumerate(header.cells) if cell and i not in used.values()]
    cells.check_shape(sheet, header, rows, list(used.values()))
    columns = {}
    for i in used.values():
        values = cells.numbers(sheet, rows, i, header.cells[i], parsed[i].base_unit, parsed[i].exponent)
        if parsed[i].name not in may_be_empty:
            cells.require_filled(sheet, rows, i, values, header.cells[i])
        if parsed[i].name == "temp":
            values = np.array([to_celsius(value, parsed[i].unit) for value in values.tolist()])
        columns[parsed[i].name] = values
    columns = curves.at_terminals(columns)
    return {name: columns[name] for name in used}


def _column(heading: headings.Heading) -> str:
    """The column that a heading gives: vg for Vgs."""
    return curves.terminal_name(heading.name) if re.fullmatch("v[dgsb]{2}", heading.name) else heading.name


def _headings(row: Sequence[str], wanted: Sequence[str]) -> list[headings.Heading]:
    """Vds is passed over beside Vd, so that the output of `eval` reads back."""
    parsed = [_heading(cell, wanted) for cell in row]
    named = {heading.name for heading in parsed}
    return [headings.Heading("?") if h.name != _column(h) and _column(h) in named else h for h in parsed]


def _heading(cell: str, wanted: Sequence[str]) -> headings.Heading:
    name = headings.plain(cell).lstrip("# ")
    name = "temp" if name == "t" else name
    name = name.removeprefix(headings.PARAMETER)
    return headings.Heading(name) if name in wanted else headings.parse(cell, {}) or headings.Heading("?")


def to_csv(devices: Sequence[Device]) -> str:
    """`vd,vg,vs,vb,id`, then whatever else is known about any of the points."""
    tables = [_columns(device, curve, len(devices) > 1) for device in devices for curve in device.curves]
    present = dict.fromkeys(name for table in tables for name in table)
    first = [*VOLTAGES, "id", *(name for name in CURRENTS[1:] if name in present)]
    last = [
        name for name in dict.fromkeys(["status", *facts.NAMES, *filter(facts.is_fact, present)]) if name in present
    ]
    names = [*first, *(name for name in present if name not in first + last), *last]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_column_name, names))
    for table in tables:
        writer.writerows(zip(*(table.get(name, repeat("")) for name in names), strict=False))
    return text.getvalue()


def _column_name(name: str) -> str:
    bare = name.removeprefix(headings.PARAMETER)
    return bare if bare in headings.WELL_KNOWN else name


def _columns(device: Device, curve: Curve, one_of_several: bool) -> dict[str, Any]:
    table: dict[str, Any] = {name: map(cell_text, column.tolist()) for name, column in curve.columns.items()}
    if curve.status:
        letters = zip(*curve.status.values(), strict=True)
        table["status"] = (min(point, key=STATUS_LETTERS.find) for point in letters)
    implied = ("tox",) if one_of_several else ("tox", "device", *(["polarity"] if curve.kind == "iv" else []))
    return table | {name: repeat(cell_text(fact)) for name, fact in facts.of(device).items() if name not in implied}


def cell_text(value: str | float) -> str:
    if not isinstance(value, str):
        return "" if value != value else repr(value + 0.0).removesuffix(".0")
    # A spreadsheet would run a name that starts like a formula.
    return re.sub(r"^(?=[-=+@'])", "'", "".join(letter if letter.isprintable() else " " for letter in value).strip())
