"""Finding the tables in a sheet, and the sweeps that stand side by side in a table."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

from mosverify.data.curves import terminal_name
from mosverify.data.readers import cells, easyexpert, facts, headings
from mosverify.data.readers.headings import Heading
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.setups import Setup
from mosverify.data.readers.sheets import Row, Sheet, is_remark, looks_numeric
from mosverify.data.readers.titles import Titles, bare_sizes, unclear

Columns = dict[int, Heading]

_MAX_TITLE_ROWS = 5000
_WORD = re.compile(r"(?!nan|inf)[^\W\d_]{3}", re.I)
_DEVICE_BELOW = re.compile(r"\W*device\W*", re.I)
_KEYWORD = re.compile(r"\W*(table|data|columns?|names|fields|variables|header)?\W*", re.I)


@dataclass(frozen=True)
class SheetTable:
    sheet: Sheet
    titles: Titles
    setup: Setup
    header: Row
    columns: Columns
    """Those that we know, by their place."""
    rows: list[Row] = field(default_factory=list)
    blocks: dict[int, facts.Facts] = field(default_factory=dict)
    """Where devices stand side by side, what the title of each says, by its first column."""


@dataclass(frozen=True)
class Group:
    """The columns of one sweep, by our names for them."""

    places: dict[str, int]
    bias: dict[str, float]
    step: int | None
    """Its place among the sweeps of a wide table, from 0."""


def tables(sheet: Sheet, channels: Mapping[str, str], setup: Setup | None, notes: list[Note]) -> list[SheetTable]:
    """A title between rows, such as "Vg = 2 V", starts a new table under the same header."""
    filled: list[SheetTable] = []
    footers: list[Titles] = []
    settings: list[Row] = []
    table, titles, at, tests = None, Titles(), 0, 0
    while at < len(sheet.rows) and (filled or table or tests or at < _MAX_TITLE_ROWS):
        row, at = sheet.rows[at], at + 1
        if table and _is_data(row, table, sheet.rows[at : at + 1]):
            if not table.rows:
                filled.append(table)
                footers.append(Titles())
            table.rows.append(row)
        elif easyexpert.starts_record(row):
            table, titles, settings, tests = None, Titles(), [], tests + 1
        elif easyexpert.is_setting(row):
            settings.append(row)
        elif not table and (row.cells[0] == "DataValue" or _is_bare_data(row)):
            continue  # the numbers of a table that we cannot read
        elif header := _table_at(sheet, at - 1, titles, settings, channels, setup):
            continued = table and table.titles.ranges and replace(table, header=row, rows=[]) == header[0]
            table, at = table if continued else header[0], header[1]  # a long list repeats its header
        elif table and _heads_other_table(row, sheet.rows[at : at + 3], table, channels):
            table = None
        else:
            place, text = f"{sheet.place}, line {row.line}", title_text(row)
            if paired := _names_over_values(row, sheet.rows[at : at + 2], channels):
                text, at = paired, at + 1
            elif _DEVICE_BELOW.fullmatch(text) and at < len(sheet.rows) and unclear(title_text(sheet.rows[at])):
                text = f"Device: {sheet.rows[at].cells[0]}"
            unused = unclear(text)
            unsaid = unused.keys() - ({"w", "l"} if bare_sizes(text) else set())
            notes += [Note(NoteKind.UNCLEAR_TITLE, place, f'"{unused[name]}"') for name in unused if name in unsaid]
            if footers:
                footers[-1] = footers[-1].after(text, channels)
            # A size that is stated unclearly must not leave that of the table before it in force.
            inherited = titles.without(unused.keys() & facts.LARGEST) if table else titles
            if (updated := inherited.after(text, channels)) != titles:
                # What only the analyzer's set-up said still holds.
                in_force = updated.over(table.titles.without(unused.keys() | {"m"})) if table else updated
                table, titles = table and replace(table, titles=in_force, rows=[]), updated
            elif table:
                notes.append(Note(NoteKind.TEXT_IN_TABLE, place))
    if tests > 1 and filled and not table:
        raise sheet.error(sheet.rows[-1], "the last test has no data that can be read. Is the file truncated?")
    filled = list(map(_in_full, filled))
    return _with_footers(filled, footers, notes) if filled and table and not table.rows else filled


def _in_full(table: SheetTable) -> SheetTable:
    """With one cell under each heading in every row."""
    rows, width = table.rows, len(table.header.filled)
    if len(rows[0].filled) > width:
        rows = [cells.with_status_joined(row, width) for row in rows]
    readings = [i for i, heading in table.columns.items() if heading.is_reading]
    held = [i for i, heading in table.columns.items() if heading.name[0] == "v" or facts.is_fact(heading.name)]
    return replace(table, rows=cells.with_constants_filled(rows, held, readings))


def _is_bare_data(row: Row) -> bool:
    return looks_numeric(row.filled[0]) and all(looks_numeric(cell) or len(cell) == 1 for cell in row.filled)


def _heads_other_table(row: Row, below: Sequence[Row], table: SheetTable, channels: Mapping[str, str]) -> bool:
    """Such as "Vg, Ig" after a table of "Vg, Id". Its rows must not pass for more of the table before it."""
    data = [other for other in below if _is_bare_data(other)]
    if len(row.filled) < 2 or len(data) < 2 or is_remark(row) or any(map(looks_numeric, row.cells)):
        return False
    if below[0] not in data and not any(map(headings.is_unit, below[0].cells)):
        return False
    swept = any(h.name[0] == "v" and not h.bias for h in headings.parse_row(row.cells, channels).values())
    # Between spaces, a remark may by chance have a word for each column.
    may_be_remark = table.sheet.separator == " " and len(row.filled) == len(table.header.filled)
    names_each = len(row.filled) == len(data[0].filled) and not (may_be_remark or re.search("[=:]", "".join(row.cells)))
    is_title = re.search("[=:]", row.filled[0]) or all(map(headings.is_unit, row.filled))
    return (swept or names_each) and not is_title


def _with_footers(filled: list[SheetTable], footers: list[Titles], notes: list[Note]) -> list[SheetTable]:
    """Where a sheet ends with what nothing above its first table says, each table's conditions stand below it."""
    first, last, sheet = filled[0].titles, footers[-1], filled[0].sheet
    late = last.names - first.names
    kind = NoteKind.USED_FOOTER if late else NoteKind.UNUSED_FOOTER
    notes.append(Note(kind, f"{sheet.place}, line {sheet.rows[-1].line}", ", ".join(sorted(late))))
    below, result = Titles(), []
    for table, footer in zip(reversed(filled), reversed(footers), strict=True):
        below = footer.only(late).over(below)
        result.append(replace(table, titles=below.over(table.titles)))
    return result[::-1]


def _is_data(row: Row, table: SheetTable, following: Sequence[Row]) -> bool:
    first = row.cells[0]
    if looks_numeric(first):
        return True
    if is_remark(row) or easyexpert.is_setting(row):
        return False
    numeric = [i for i, heading in table.columns.items() if heading.name not in headings.TEXTS]
    # "Vg,2" or "Repeats =,3"; or a word under the last row, such as "Average".
    labelled = first.endswith(("=", ":")) or (0 in numeric and headings.parse(first, {}))
    ends = 0 in numeric and _WORD.match(first) and not any(looks_numeric(other.cells[0]) for other in following)
    return not (labelled or ends) and any(looks_numeric(row.cell(i)) for i in numeric)


def title_text(row: Row) -> str:
    """With "=" between a name and its value, where they stand in cells of their own."""
    words = row.filled
    if any(
        cell.lower().strip("()") in ("to", "from", "step", "steps") for cell in words
    ):  # a sentence that was cut into cells
        return " ".join(words)[:2000]
    if len(words) > 1 and looks_numeric(words[1]) and not re.search(r"\d", words[0]):
        unit = len(words) == 3 and headings.is_unit(words[2])
        return (f"{words[0].rstrip(':= ')}=" + (" " if unit else ", ").join(words[1:]))[:2000]
    return re.sub(r", =,|(?<=[=:]),", lambda mark: "=" if "=" in mark[0] else "", ", ".join(words)[:2000])


def _names_over_values(names: Row, below: Sequence[Row], channels: Mapping[str, str]) -> str:
    """A row such as "Vd, Vsub, Temp" with a single row of numbers below it, as a title."""
    if not below or len(names.filled) != len(below[0].filled) or any(map(looks_numeric, names.cells)):
        return ""
    places = [i for i in headings.parse_row(names.cells, channels) if looks_numeric(below[0].cell(i))]
    if len(names.filled) < 2 or not places or any(looks_numeric(row.cell(places[0])) for row in below[1:]):
        return ""
    return "; ".join(f"{name}={value}" for name, value in zip(names.filled, below[0].filled, strict=True))[:2000]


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
    if len(header.cells) == len(below[depth].cells) + 1 and _KEYWORD.fullmatch(header.cells[0]):
        header = Row(header.line, header.cells[1:])  # "TABLE VGS ID"
    setup = setup or easyexpert.setup(settings)
    names = setup.names(channels)
    under, above = below[:depth], sheet.rows[max(at - 2, 0) : at]
    if any(h.is_reading and not h.bias for row in under for h in headings.parse_row(row.cells, names).values()):
        return None  # the true header is further down
    under = [_aligned(row, header) for row in under if not _is_title(row, names)]
    labelled = [row for row in sheet.rows[max(at - 12, 0) : max(at - 2, 0)] if "unit" in row.cells[0].lower()]
    under += [row for row in [*labelled[-1:], *above] if _has_units(row, header, names)]
    texts = _heading_texts(header, above[-1:], under, names)
    columns = headings.parse_row(texts, names)
    if any(h.is_reading for h in (*columns.values(), *headings.parse_row(header.cells, names).values())):
        _check_units(sheet, header, texts, columns, names)
    if not any(heading.is_reading for heading in columns.values()):
        return None
    if all(headings.biases(header.cells[i], names) for i in columns) and 0 in columns and columns[0].is_reading:
        return None  # a title such as "Vd = 0.1 V, Vb = 0 V"
    if unreadable := easyexpert.unreadable_voltage(settings, names):
        raise sheet.error(
            header, 'the test above gives {} as "{}", which is not a number. Mend it.'.format(*unreadable)
        )
    titles = titles.after(easyexpert.parameters(settings), channels)
    columns = {
        i: replace(h, unit=h.unit or titles.current_unit) if h.base_unit == "a" else h
        for i, h in columns.items()
        if not setup.is_formula(header.cells[i], h, header.cells)
    }
    for row in below[:depth]:
        if _is_title(row, names):
            titles = titles.after(title_text(row), channels)
    return SheetTable(sheet, titles, setup, header, columns, blocks=_block_titles(above, names)), at + 1 + depth


def _block_titles(above: Sequence[Row], names: Mapping[str, str]) -> dict[int, facts.Facts]:
    """From a row that states the same fact more than once, such as "L = 10 um, , L = 20 um"."""
    blocks: dict[int, facts.Facts] = {}
    for row in above:
        titles = {i: Titles().after(cell, names) for i, cell in enumerate(row.cells) if "=" in cell or ":" in cell}
        stated = {i: each.about | ({"device": each.label} if each.label else {}) for i, each in titles.items()}
        counts = Counter(name for each in stated.values() for name in each)
        for i, each in stated.items():
            blocks.setdefault(i, {}).update({name: fact for name, fact in each.items() if counts[name] > 1})
    return dict(sorted(blocks.items()))


def _check_units(sheet: Sheet, header: Row, texts: Sequence[str], columns: Columns, names: Mapping[str, str]) -> None:
    """A voltage must not be lost to a unit that stands under the wrong heading."""
    known = {terminal_name(heading.name) for heading in columns.values()}
    for text in texts:
        name, _, unit = text.replace("[", "(").partition("(")
        heading = headings.parse(name, names) if headings.is_unit(unit) else None
        if heading and heading.name[0] == "v" and terminal_name(heading.name) not in known:
            raise sheet.error(
                header,
                f'the voltage "{name.strip()}" has the unit {unit.strip(")] ")}. Mend the units, or remove them.',
            )


def _is_title(row: Row, names: Mapping[str, str]) -> bool:
    """Such as "# Vg = 1", between the header and its first block."""
    return len(row.filled) == 1 and bool(headings.biases(row.cells[0], names))


def _aligned(row: Row, header: Row) -> Row:
    """A leading count such as "NO." has no unit, and some programs leave no empty cell for it."""
    units = row.filled
    short = row.cells[0] and len(units) == len(header.filled) - 1 and all(map(headings.is_unit, units))
    if not short or headings.parse(header.cells[0], {}):
        return row
    shifted = Row(row.line, ["", *units])
    return max(
        (shifted, row), key=lambda candidate: len(headings.parse_row(_heading_texts(header, [], [candidate], {}), {}))
    )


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
            if repeats and texts[i] and headings.biases(cell, names):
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


def upright(sheet: Sheet) -> Sheet:
    """Rows that each hold one quantity, with its heading in the first cell, as columns."""
    lying = [row for row in sheet.rows if len(row.filled) > 3 and all(map(looks_numeric, row.filled[1:]))]
    names = [heading.name for heading in headings.parse_row([row.cells[0] for row in lying[:1000]], {}).values()]
    if "id" not in names or len(names) < 2 or len({len(row.cells) for row in lying}) > 1:
        return sheet
    titles = [row for row in sheet.rows if row.line < lying[0].line]
    if len(titles) + len(lying) < len(sheet.rows):
        return sheet
    rows = [Row(lying[0].line, list(column)) for column in zip(*(row.cells for row in lying), strict=True)]
    return replace(sheet, rows=[*titles, *rows], open_line=0)


def groups(table: SheetTable) -> list[Group]:
    """Columns go together by their step number, their stated bias, or their turn; one that stands alone serves all."""
    counts = Counter(heading.name for heading in table.columns.values())
    seen: Counter[object] = Counter()
    shared: dict[str, int] = {}
    by_mark: dict[object, dict[str, int]] = {}
    for i, heading in table.columns.items():
        mark = heading.step, *sorted(heading.bias.items())
        if mark == (None,) and counts[heading.name] == 1:
            shared[heading.name] = i
        else:
            by_mark.setdefault((mark, seen[heading.name, mark]), {})[heading.name] = i
            seen[heading.name, mark] += 1
    sweeps = [places for places in by_mark.values() if any(table.columns[i].is_reading for i in places.values())]
    spare = [places for places in by_mark.values() if places not in sweeps]
    if not sweeps:
        sweeps, shared = [shared], {}
    if len(spare) not in (0, len(sweeps)) and not (len(spare) == 1 and not set(spare[0]) & set(sweeps[0])):
        twice = table.header.cells[next(iter(spare[-1].values()))]
        raise table.sheet.error(
            table.header, f'it is not clear which current "{twice}" belongs to. Keep one such column.', ["columns"]
        )
    result = []
    for turn, places in enumerate(sweeps):
        marked = table.columns[next(iter(places.values()))]
        step = marked.step - 1 if marked.step is not None else turn if len(sweeps) > 1 else None
        result.append(Group(shared | (spare[turn % len(spare)] if spare else {}) | places, marked.bias, step))
    return result
