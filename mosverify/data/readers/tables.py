"""Finding the tables in a sheet, and the sweeps that stand side by side in a table."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

from mosverify.data.readers import easyexpert, facts, headings
from mosverify.data.readers.headings import Heading
from mosverify.data.readers.setups import Setup
from mosverify.data.readers.sheets import Row, Sheet, is_remark, looks_numeric
from mosverify.data.readers.titles import Titles, unclear

Columns = dict[int, Heading]

_MAX_TITLE_ROWS = 5000


@dataclass(frozen=True)
class SheetTable:
    sheet: Sheet
    titles: Titles
    setup: Setup
    header: Row
    columns: Columns
    """Those that we know, by their place."""
    rows: list[Row] = field(default_factory=list)


@dataclass(frozen=True)
class Group:
    """The columns of one sweep, by our names for them."""

    places: dict[str, int]
    bias: dict[str, float]
    step: int | None
    """Its place among the sweeps of a wide table, from 0."""


def tables(sheet: Sheet, channels: Mapping[str, str], setup: Setup | None, notes: list[str]) -> Iterator[SheetTable]:
    """A title between rows, such as "Vg = 2 V", starts a new table under the same header."""
    settings: list[Row] = []
    table, titles, at, tests = None, Titles(), 0, 0
    while at < len(sheet.rows) and (table or tests or at < _MAX_TITLE_ROWS):
        row, at = sheet.rows[at], at + 1
        if table and _is_data(row, table):
            table.rows.append(row)
            continue
        before = table
        if easyexpert.starts_record(row):
            table, titles, settings, tests = None, Titles(), [], tests + 1
        elif easyexpert.is_setting(row):
            settings.append(row)
        elif found := _table_at(sheet, at - 1, titles, settings, channels, setup):
            table, at = found
        else:
            place, text = f"{sheet.place}, line {row.line}", _title_text(row)
            unused = unclear(text)
            notes += [
                f'{place}: "{words}" was not used. Give its unit, or use a manifest.' for words in unused.values()
            ]
            # A size that is stated unclearly must not leave that of the table before it in force.
            inherited = titles.without(unused.keys() & facts.LARGEST) if table else titles
            if (told := inherited.after(text, channels)) != titles:
                table, titles = table and replace(table, titles=told, rows=[]), told
            elif table:
                notes.append(f"{place}: a line of text was passed over.")
        if before and before.rows and before is not table:
            yield before
    if table and table.rows:
        yield table
    elif tests > 1:
        raise sheet.error(sheet.rows[-1], "the last test has no data that can be read. Is the file truncated?")
    elif table:
        notes.append(f"{sheet.place}, line {sheet.rows[-1].line}: the text below the last table was not used.")


def _is_data(row: Row, table: SheetTable) -> bool:
    if looks_numeric(row.cells[0]):
        return True
    if is_remark(row) or easyexpert.is_setting(row):
        return False
    numeric = [i for i, heading in table.columns.items() if heading.name not in headings.TEXTS]
    labelled = 0 in numeric and headings.parse(row.cells[0], {})  # as in "Vg,2"
    return not labelled and any(looks_numeric(row.cell(i)) for i in numeric)


def _title_text(row: Row) -> str:
    """With "=" between a name and its value, where they stand in cells of their own."""
    cells = row.filled
    if len(cells) > 1 and looks_numeric(cells[1]) and not re.search(r"\d", cells[0]):
        unit = len(cells) == 3 and headings.is_unit(cells[2])
        return f"{cells[0].rstrip(':= ')}=" + (" " if unit else ", ").join(cells[1:])
    return ", ".join(cells)[:2000].replace(", =,", "=")


def _table_at(
    sheet: Sheet, at: int, titles: Titles, settings: list[Row], channels: Mapping[str, str], setup: Setup | None
) -> tuple[SheetTable, int] | None:
    """The table whose header is the row `at`, and the place of its first row."""
    header = sheet.rows[at]
    if easyexpert.is_setting(header) or len(header.filled) < 2 or looks_numeric(header.cells[0]):
        return None
    below = sheet.rows[at + 1 : at + 5]
    depth = next((i for i, row in enumerate(below) if any(map(looks_numeric, row.cells))), None)
    if depth is None or any(map(easyexpert.is_setting, below[: depth + 1])):
        return None
    setup = setup or easyexpert.setup(settings)
    names = setup.names(channels)
    under, above = below[:depth], sheet.rows[max(at - 2, 0) : at]
    if any(h.is_reading and not h.bias for row in under for h in headings.parse_row(row.cells, names).values()):
        return None  # the true header is further down
    under = [_aligned(row, header, sheet) for row in under if not _is_title(row, names)]
    under += [row for row in above if _has_units(row, header, names)]
    columns = headings.parse_row(_heading_texts(header, above[-1:], under, names), names)
    if not any(heading.is_reading for heading in columns.values()):
        return None
    if all(headings.biases(header.cells[i], names) for i in columns) and 0 in columns:
        return None  # a title such as "Vd = 0.1 V, Vb = 0 V"
    titles = titles.after(easyexpert.parameters(settings), channels)
    columns = {
        i: replace(h, unit=h.unit or titles.current_unit) if h.base_unit == "a" else h
        for i, h in columns.items()
        if not setup.is_formula(header.cells[i], h, header.cells)
    }
    for row in below[:depth]:
        if _is_title(row, names):
            titles = titles.after(_title_text(row), channels)
    return SheetTable(sheet, titles, setup, header, columns), at + 1 + depth


def _is_title(row: Row, names: Mapping[str, str]) -> bool:
    """Such as "# Vg = 1", between the header and its first block."""
    return len(row.filled) == 1 and bool(headings.biases(row.cells[0], names))


def _aligned(row: Row, header: Row, sheet: Sheet) -> Row:
    """Between spaces, the missing unit of a leading count such as "NO." leaves no empty cell."""
    short = sheet.separator == " " and len(row.cells) == len(header.cells) - 1 and all(map(headings.is_unit, row.cells))
    return Row(row.line, ["", *row.cells]) if short and not headings.parse(header.cells[0], {}) else row


def _has_units(row: Row, header: Row, names: Mapping[str, str]) -> bool:
    """Whether a row above the header holds a unit for each voltage and current, as LabVIEW writes it."""
    measured = [i for i, heading in headings.parse_row(header.cells, names).items() if heading.base_unit]
    return len(measured) > 1 and all(headings.is_unit(row.cell(i)) for i in measured)


def _heading_texts(header: Row, above: Sequence[Row], below: Sequence[Row], names: Mapping[str, str]) -> list[str]:
    """Each heading, with the units and voltages that stand above or below it."""
    texts = list(header.cells)
    corner = re.fullmatch(r"(.+?)\s*[\\/]\s*([VU]\w+)(.*)", texts[0], re.I)  # "Vd \ Vg", then gate voltages
    if corner and headings.quantity(corner[2], names) and all(map(looks_numeric, header.filled[1:])):
        texts = [corner[1], *(text and f"{corner[2]}{corner[3]}={text}" for text in texts[1:])]
    repeats = len(set(header.filled)) < len(header.filled)
    for row in above:
        if repeats and (h := headings.parse(row.cells[0], names)) and all(map(looks_numeric, row.filled[1:])):
            # "Vg (V), 1, 2"
            row = Row(row.line, ["", *(cell and f"{h.name}={cell}{h.unit}" for cell in row.cells[1:])])
        spread: Iterator[str] = accumulate(map(row.cell, range(len(texts))), lambda left, cell: cell or left)
        for i, cell in enumerate(spread):
            if repeats and headings.biases(cell, names):
                texts[i] += " " + " ".join(f"{name}={v}" for name, v in headings.biases(cell, names).items())
            elif headings.biases(texts[i], names) and headings.parse(both := f"{cell} {texts[i]}", names):
                texts[i] = texts[i] if headings.biases(cell, names) else both
    for row in below:
        units = any(map(headings.is_unit, row.cells))
        for i, cell in enumerate(row.cells[: len(texts)]):
            if headings.biases(cell, names):
                texts[i] += f" {cell}"
            elif (
                units and headings.key(cell) and not re.search(rf"[(\[]{re.escape(cell.strip('()[]'))}[)\]]", texts[i])
            ):
                texts[i] += f" ({cell.strip('()[]')})"
    return texts


def groups(table: SheetTable) -> list[Group]:
    """Columns go together by their step number, their stated bias, or their turn; one that stands alone serves all."""
    counts = Counter(heading.name for heading in table.columns.values())
    seen: Counter[object] = Counter()
    shared: dict[str, int] = {}
    found: dict[object, dict[str, int]] = {}
    for i, heading in table.columns.items():
        mark = heading.step, *sorted(heading.bias.items())
        if mark == (None,) and counts[heading.name] == 1:
            shared[heading.name] = i
        else:
            found.setdefault((mark, seen[heading.name, mark]), {})[heading.name] = i
            seen[heading.name, mark] += 1
    sweeps = [places for places in found.values() if any(table.columns[i].is_reading for i in places.values())]
    spare = [places for places in found.values() if places not in sweeps]
    if not sweeps:
        sweeps, shared = [shared], {}
    if len(spare) not in (0, len(sweeps)) and not (len(spare) == 1 and not set(spare[0]) & set(sweeps[0])):
        twice = table.header.cells[next(iter(spare[-1].values()))]
        raise table.sheet.error(
            table.header, f'it is not clear which current "{twice}" belongs to. Keep one such column.'
        )
    result = []
    for turn, places in enumerate(sweeps):
        marked = table.columns[next(iter(places.values()))]
        step = marked.step - 1 if marked.step is not None else turn if len(sweeps) > 1 else None
        result.append(Group(shared | (spare[turn % len(spare)] if spare else {}) | places, marked.bias, step))
    return result
