"""The numbers of one sweep of a table, with a voltage for every terminal that anything speaks of."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mosverify.data import curves
from mosverify.data.device import VOLTAGES, kind_of
from mosverify.data.readers import cells, facts, headings
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.tables import Group, SheetTable
from mosverify.transistor import Array

_OVERFLOW = 1e15
"""Analyzers write 7e22, 9.91e37 or 199.999e99 where they have no reading."""


def sweep_columns(
    table: SheetTable, group: Group, channels: Mapping[str, str], fixed: Mapping[str, float], notes: list[Note]
) -> dict[str, Array]:
    """Voltages come from a column, else its heading, else the analyzer's set-up, else a title or the file's name."""
    sheet, count = table.sheet, len(table.rows)
    columns = {}
    for name, i in group.places.items():
        if not facts.is_fact(name) and name not in headings.TEXTS:
            heading = table.columns[i]
            values = cells.numbers(sheet, table.rows, i, table.header.cells[i], heading.base_unit, heading.exponent)
            columns[name] = np.where(
                abs(values) < _OVERFLOW, _as_programmed(values) if name[0] == "v" else values, np.nan
            )

    def lacks(voltage: str) -> bool:
        return curves.terminal_name(voltage) not in map(curves.terminal_name, columns)

    columns |= {name: np.full(count, volts) for name, volts in group.bias.items() if lacks(name)}
    for channel in table.setup.channels:
        volts, terminal = table.setup.volts(channel, count, group.step), channel.terminal(channels)
        if terminal and lacks(f"v{terminal}") and volts is not None:
            columns[f"v{terminal}"] = volts
    columns |= {name: volts for name, volts in _from_remarks(table, channels).items() if lacks(name)}
    open_ranges = [name for name in table.titles.ranges if lacks(name)]
    for name in open_ranges:
        known = [column for other, column in columns.items() if other[0] == "v"]
        inner = name == open_ranges[0] != open_ranges[-1]
        if (volts := _from_range(count, group, table.titles.ranges[name], known, inner)) is not None:
            columns[name] = volts
        elif name not in fixed:
            raise sheet.error(
                table.header,
                f"the text above gives V{name[1:]} as a range that does not fit the {count} rows. "
                f'Add such a column, or write it like "V{name[1:]} = 0 to -2 in -1 steps".',
            )
    columns |= {name: np.full(count, volts) for name, volts in fixed.items() if lacks(name)}
    relative = all(len(name) == 3 for name in columns if name[0] == "v")  # then the source's own is of no account
    missing = [name for name in VOLTAGES if lacks(name)]
    _check_voltages(
        table, [name for name in missing if name != "vs" or not relative or len(missing) == 4], channels, notes
    )
    return curves.at_terminals(columns)


def _from_remarks(table: SheetTable, channels: Mapping[str, str]) -> dict[str, Array]:
    """A cell such as "Vb = -1 V" in a column of text holds from its row on, and the first one from the top."""
    remarks: dict[str, dict[int, float]] = {}
    for i, cell in enumerate(table.rows[0].cells):
        if i in table.columns or "=" not in cell:
            continue
        stated = {text: headings.biases(text, channels) for text in {row.cell(i) for row in table.rows}}
        for at, row in enumerate(table.rows):
            for name, volts in stated[row.cell(i)].items():
                remarks.setdefault(name, {})[at] = volts
    columns = {}
    for name, volts_by_row in remarks.items():
        starts = sorted(volts_by_row)
        latest = np.maximum(np.searchsorted(starts, np.arange(len(table.rows)), "right") - 1, 0)
        columns[name] = np.array([volts_by_row[at] for at in starts])[latest]
    return columns


def _from_range(count: int, group: Group, volts: Sequence[float], known: Sequence[Array], inner: bool) -> Array | None:
    """A voltage that a title sweeps, or that it steps once for each repeat of the `known` voltages."""
    moves = any(np.nanmax(abs(column - column[0]), initial=0) > curves.readback_error(column[0]) for column in known)
    if not volts:
        return None
    if moves and group.step is not None and group.step < len(volts):
        return np.full(count, volts[group.step])
    if count % len(volts) or (not moves and count > len(volts) and not inner):
        return None
    if not moves:
        return np.tile(volts, count // len(volts))
    blocks = [column.reshape(len(volts), -1) for column in known]
    if not any(np.any(abs(block - block[0]) > curves.readback_error(block[0])) for block in blocks):
        return np.repeat(volts, count // len(volts))
    return None


def _as_programmed(volts: Array) -> Array:
    """A Keithley stores 0.2 V in single precision, as 0.20000000298."""
    single = np.where(abs(volts) < _OVERFLOW, volts, np.nan).astype(np.float32)
    return single.astype(str).astype(float) if np.array_equal(single, volts, equal_nan=True) else volts


def _check_voltages(table: SheetTable, missing: Sequence[str], channels: Mapping[str, str], notes: list[Note]) -> None:
    kinds = {kind_of(heading.name) for heading in table.columns.values() if heading.is_reading}
    needed = ["vd", "vg"] if "iv" in kinds else ["vg"] if "cv" in kinds else ["vb"] if len(missing) == 4 else []
    for channel in table.setup.channels:
        terminal, at_rest = channel.terminal(channels), channel.volts is not None and not channel.volts.any()
        if not terminal and missing and not at_rest and channel.volts is not None:
            raise table.sheet.error(
                table.header,
                f'channel "{channel.names[0] or channel.labels[0]}" is biased, and its terminal is not known. '
                "Name the channels, as in --terminals d=3,g=2,s=4,b=1.",
            )
        if f"v{terminal}" in missing and channel.role != "fixed":
            needed.append(f"v{terminal}")
    if lacking := [name for name in needed if name in missing]:
        name = lacking[0]
        raise table.sheet.error(
            table.header,
            f"nothing gives V{name[1]} (the columns are {headings.quoted(table.header.filled)}). "
            f'Add such a column, a line like "V{name[1]} = 0.1 V" above the table or a `{name}` column to the '
            f"manifest. If one of the columns is V{name[1]}, name them all, as in --columns vg,vd,id, or name its "
            f"channel, as in --terminals {name[1]}=NAME.",
            [name],
        )
    headed = set(map(headings.key, table.header.cells))
    unplaced = [(name, words) for name, words in table.titles.unplaced.items() if headings.key(name) not in headed]
    if unplaced and "vb" in missing:
        name, statement = unplaced[0]
        if not re.fullmatch(r"[^=:]*[=:] ?[^\s,;/~]+( m?v)?", statement):  # it moves, so the rows depend on it
            raise table.sheet.error(
                table.header, f'"{statement}" names no known terminal. If it is the bulk, pass --terminals b={name}.'
            )
        notes.append(Note(NoteKind.UNKNOWN_TERMINAL, table.sheet.place, f'"{statement}"'))
    if assumed := [name for name in missing if name in ("vs", "vb") or ("cv" in kinds and name == "vd")]:
        notes.append(Note(NoteKind.NO_VOLTAGE, table.sheet.place, " and ".join(map(str.capitalize, assumed))))
