"""What the steps did to the errors and to the parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from mosverify.report.document import Cell, Mark, Rows, Table, cell_text
from mosverify.report.scores import HEADINGS
from mosverify.tuner.tuning import Tuning
from mosverify.verify.score import summarise

_NOTICED = 0.02  # the least relative change of an error that is coloured


def errors_of_shown(tuning: Tuning, shown: Sequence[int], errors: Sequence[Mapping[str, float]]) -> Table:
    rows = [_device(tuning, i, now) for i, now in zip(shown, errors, strict=True)]
    return Table("RMS errors, at the start → now", ("Device", *HEADINGS.values()), rows)


def effects(tuning: Tuning, shown: Sequence[int]) -> list[Table]:
    everyone = range(len(tuning.specimens))
    others = [i for i in everyone if i not in shown]
    means: Rows = []
    for label, places in (("Shown", shown), ("All others", others), ("All", everyone)):
        if places:
            start, now = (summarise([scores[i] for i in places]) for scores in (tuning.at_start, tuning.now))
            means.append((label, start.devices, *_changes(start.mean, now.mean)))
    growth = np.nan_to_num([tuning.now[i].errors["id"] - tuning.at_start[i].errors["id"] for i in others])
    rows = [_device(tuning, others[i], tuning.now[others[i]].errors) for i in np.argsort(-growth, kind="stable")]
    tables = [
        Table("Mean errors after the last step", ("", "Devices", *HEADINGS.values()), means),
        Table("The other devices, those that lost most first", ("Device", *HEADINGS.values()), rows),
    ]
    return [table for table in tables if table.rows]


def changes(tuning: Tuning) -> list[Table]:
    history = tuning.history
    described, start = history.start.model.parameters, history.start.values
    pairs = {name: (start.get(name, described[name].default), x) for name, x in history.card.values.items()}
    moved = [
        (name, f"{old:.6g}", f"{new:.6g}", described[name].unit) for name, (old, new) in pairs.items() if old != new
    ]
    steps = [(number, accepted.step.title) for number, accepted in enumerate(history.steps, 1)]
    tables = [
        Table("Changed parameters", ("Parameter", "Start", "Now", "Unit"), moved),
        Table("Steps", ("", "Step"), steps),
    ]
    return [table for table in tables if table.rows]


def _device(tuning: Tuning, place: int, now: Mapping[str, float]) -> Sequence[Cell]:
    s = tuning.specimens[place]
    return (f"{s.label}, {s.device.size}", *_changes(tuning.at_start[place].errors, now))


def _changes(start: Mapping[str, float], now: Mapping[str, float]) -> list[Cell]:
    cells: list[Cell] = []
    for name, old in start.items():
        before, after = cell_text(old), cell_text(now[name])
        text = before if before == after else f"{before} → {after}"
        slight = before == after or abs(now[name] - old) < _NOTICED * old
        cells.append(text if slight else Mark(text, now[name] < old))
    return cells
