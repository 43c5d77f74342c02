"""The Settings sheet of a Keithley 4200 workbook, from KITE or Clarius."""

from collections.abc import Sequence

import numpy as np

from mosverify.data.readers.headings import key
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.setups import Channel, Setup, setting, staircase, sweep
from mosverify.data.readers.sheets import Row, Sheet
from mosverify.errors import InputError

_Block = dict[str, Row]


def setup(sheet: Sheet, book: Sequence[Sheet], notes: list[Note]) -> Setup | None:
    """That of the run whose data is in `sheet`."""
    settings = next((other for other in book if key(other.name) == "settings"), None)
    runs = {name: _setup(block) for name, block in _blocks(settings.rows if settings else []).items()}
    if not runs:
        return None
    if key(sheet.name) in runs:
        return runs[key(sheet.name)]
    # KITE calls the sheet "Data", and its block "Latest Run" or "Initial Run".
    spare = [run for name, run in runs.items() if name not in {key(other.name) for other in book}] or [*runs.values()]
    if len(set(map(repr, spare))) > 1:
        raise InputError(f"{sheet.place} matches no run in the Settings sheet. Give it the name of its run.")
    if key(sheet.name).startswith("append"):
        notes.append(Note(NoteKind.BORROWED_SETUP, sheet.place))
    return spare[0]


def _blocks(rows: Sequence[Row]) -> dict[str, _Block]:
    """Each run's lines by their labels. A run's name stands alone, between two rules."""
    blocks: dict[str, _Block] = {"": {}}
    name = ""
    for i, row in enumerate(rows):
        label = key(row.cells[0])
        ruled = 0 < i < len(rows) - 1 and all("===" in rows[j].cells[0] for j in (i - 1, i + 1))
        if len(row.filled) == 1 and label and (ruled or label.rstrip("0123456789") in ("run", "append")):
            name = label
        blocks.setdefault(name, {}).setdefault(label, row)
    return {name: block for name, block in blocks.items() if "deviceterminal" in block}


def _setup(block: _Block) -> Setup:
    channels = [_channel(block, i) for i, cell in enumerate(block["deviceterminal"].cells) if i and cell]
    steps = max((len(c.volts) for c in channels if c.role == "stepped" and c.volts is not None), default=1)
    return Setup(channels, steps=steps)


def _channel(block: _Block, i: int) -> Channel:
    def text(*labels: str) -> str:
        cells = (block[label].cell(i) for label in labels if label in block)
        return next((cell for cell in cells if key(cell) not in ("", "na")), "")

    function, name = text("forcingfunction", "operationmode").lower(), text("name")
    names = (name, name[:-1] + "I") if name.endswith("V") else (name,)
    labels = text("deviceterminal"), text("instrument")
    start = setting(text("startlevel", "startbias", "bias", "level", "start"))
    stop, step, count = (setting(text(label)) for label in ("stop", "step", "numberofpoints"))
    if "common" in function or labels[1].upper() == "GNDU":
        return Channel(names, labels, "fixed", np.zeros(1))
    if "voltage" not in function:
        return Channel(names, labels, "fixed", None)
    limit = setting(text("compliance"), "a")
    if "step" in function:
        return Channel(names, labels, "stepped", sweep(start, stop, step, count, back=False), limit)
    if "sweep" not in function:
        return Channel(names, labels, "fixed", staircase(start, 0, 1), limit)
    back = text("dualsweepmode", "dualsweep").lower() == "enabled"
    linear = function in ("voltage sweep", "voltage linear sweep")
    return Channel(names, labels, "swept", sweep(start, stop, step, None, back) if linear else None, limit)
