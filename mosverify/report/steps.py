"""Each step of a recipe, before and after."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from mosverify.errors import listed
from mosverify.extract.engine.fitting import Fit
from mosverify.extract.task.samples import card_samples
from mosverify.extract.task.state import StepRecord
from mosverify.quantities.table import QUANTITIES
from mosverify.report.document import Block, Plot, Table
from mosverify.report.panels import MUTED, Dots, Panel, Polyline
from mosverify.transistor import size_label

_MAX_PANELS = 40
_STALLED = "could not move"
_OUT_OF_ITERATIONS = "ran out of iterations"


def steps(fit: Fit, prefix: str = "") -> list[Block]:
    records = fit.state.records
    rows = [
        (i, r.stage, r.title, r.structures or None, listed(r.parameters, separator=" "), _outcome(r), _ending(r))
        for i, r in enumerate(records, 1)
    ]
    columns = ("", "Stage", "Step", "Devices", "Parameters", "Mean RMS error, before → after", "Minimizer")
    blocks: list[Block] = [
        Table(fit.job.recipe.title, columns, rows, "Errors are over each step's own devices and points.")
    ]
    if notes := [(r.title, note) for r in records for note in r.notes]:
        blocks.append(Table("What the steps noted", ("Step", "Note"), notes, folded=len(notes) > 12))
    if drawn := [(i, r) for i, r in enumerate(records, 1) if r.before and r.step and not r.each_device]:
        caption = "One device of each step, over that step's points: measured (circles), before (grey), after (orange)."
        blocks.append(Plot(f"{prefix}steps", caption, partial(_figure, fit, drawn[-_MAX_PANELS:]), 4))
    return blocks


def _ending(record: StepRecord) -> str:
    if record.converged is None:
        return ""
    if record.converged:
        return "converged"
    if not record.each_device:
        return _STALLED if record.stalled else _OUT_OF_ITERATIONS
    solutions = record.device_solutions.values()
    endings = Counter(_STALLED if s.stalled else _OUT_OF_ITERATIONS for s in solutions if not s.converged)
    return "; ".join(f"{ending} on {count} of {len(solutions)} devices" for ending, count in endings.items())


def _outcome(record: StepRecord) -> str:
    if record.skipped:
        return f"skipped: {record.skipped}"
    if record.undone:
        return f"undone: {record.undone}"
    return "; ".join(
        f"{name} {f'{record.before[name]:.3g} → ' if record.before.get(name, after) != after else ''}{after:.3g} "
        f"{QUANTITIES[name].unit}"
        for name, after in record.after.items()
    )


def _figure(fit: Fit, records: Sequence[tuple[int, StepRecord]]) -> list[Panel]:
    panels = (_panel(fit, record, f"{number}. {record.title[:34]}") for number, record in records)
    return [panel for panel in panels if panel]


def _panel(fit: Fit, record: StepRecord, title: str) -> Panel | None:
    """The smallest device of the step, which is where a card most often fails."""
    assert record.step
    if any(QUANTITIES[target].group in ("junction", "leakage") for target in record.step.targets):
        return None  # these have their own section
    samples = card_samples(fit.job, record.step)
    levels = [(s, rows) for s in samples for rows in s.rows if not QUANTITIES[rows.target].slope]
    if not levels:  # a step of slopes alone is shown by its currents
        samples = card_samples(fit.job, record.step.model_copy(update={"targets": {"id": 1.0}}))
        levels = [(s, rows) for s in samples for rows in s.rows]
    if not levels:
        return None
    sample = min((s for s, _ in levels), key=lambda s: (s.points.l[0], s.points.w[0], abs(s.points.temp[0] - 27)))
    compared = [rows for s, rows in levels if s is sample]
    at, first = np.unique(np.concatenate([rows.at[0] for rows in compared]), return_index=True)
    points, measured = sample.points[at], np.concatenate([rows.measured for rows in compared])[first]
    moves = np.diff(points.voltages()[:, [0, 1, 3]], axis=0) != 0
    logarithmic = any(QUANTITIES[rows.target].error == "log" for rows in compared)
    drain_moves, gate_moves, _ = moves.sum(axis=0)
    along_gate = gate_moves > 0 and (logarithmic or gate_moves >= drain_moves)
    swept = 1 if along_gate else 0  # the column of Vg or of Vd
    x, breaks = points.voltages()[:, swept], np.flatnonzero(np.delete(moves, swept, axis=1).any(axis=1)) + 1
    evaluator = fit.card.model.evaluator(sample.quantity, fit.card.polarity, points)
    before, after = (np.insert(abs(evaluator(v)), breaks, np.nan) for v in (record.card_before, record.card_after))
    broken = np.insert(x, breaks, np.nan)
    marks = Polyline(broken, before, MUTED), Polyline(broken, after, 1), Dots(x, abs(measured), size=0.7)
    limits = (abs(measured).min() / 10, abs(measured).max() * 3) if logarithmic else (None, None)
    unit, size = "F" if sample.quantity[0] == "c" else "A", size_label(points.w[0], points.l[0])
    label = f"V{'dg'[swept]} (V); {size}, {points.temp[0]:g} °C"
    y_label = f"|{sample.quantity.capitalize()}| ({unit})"
    return Panel(label, y_label, marks, title, log="y" if logarithmic else "", y_range=limits)
