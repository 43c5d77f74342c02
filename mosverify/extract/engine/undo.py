"""A step that ruins the drain current which earlier steps fitted is undone."""

import math
from collections.abc import Sequence

import numpy as np

from mosverify.extract.task.recipe import Step
from mosverify.extract.task.samples import chosen, window_of
from mosverify.extract.task.state import FitTask, Ruin, State, StepRecord
from mosverify.extract.task.targets import Residuals, transistor_samples

# Steps trade one error for another all the time. A ruined error has grown by this factor, and by a margin besides.
_FACTOR = 3.0
_MARGINS = {"id": 5.0, "sub": 0.5}  # % and decades
_MARGINS_BEFORE_A_REFIT = {"id": 100.0}  # a C-V step, for one, moves the threshold and leaves the rest to later steps
_POINTS_PER_DEVICE = 40


class Guard:
    """It watches the drain current at all the points that the steps of one run have fitted so far."""

    def __init__(self, job: FitTask) -> None:
        self._job = job
        self._windows = [np.zeros_like(specimen.usable) for specimen in job.screening.kept]
        self._selections: set[tuple[object, object]] = set()
        self._comparison: Residuals | None = None

    def undo_if_ruinous(self, state: State, to_come: Sequence[Step]) -> None:
        """Judge the last step, together with the `set` steps that gave it its start values."""
        *earlier, last = state.records
        is_start = _sets(last) and any({*last.parameters} & {*step.parameters} for step in to_come)
        if is_start or last.each_device or not any(map(_fitted_current, earlier)):
            return
        judged = [*_starts(earlier, last), last]
        if (without := _without(state.values, judged)) == state.values:
            return
        comparison = self._at([record.step for record in state.records if record.step and _fitted_current(record)])
        before, after = comparison.errors(without), comparison.errors(state.values)
        margins = _MARGINS_BEFORE_A_REFIT if any(map(_fits_current, to_come)) else _MARGINS
        for target, margin in margins.items():
            error = before.get(target, math.nan)
            if math.isfinite(error) and not after[target] <= _FACTOR * error + margin:
                state.values = without
                _strike_out(self._job, state, judged, Ruin(target, error, after[target]))
                return

    def _at(self, steps: Sequence[Step]) -> Residuals:
        """The points of the last step count too, so what it gains there is set against what it costs elsewhere."""
        job, grown = self._job, False
        for step in steps:
            if (step.devices, step.points) not in self._selections:
                self._selections.add((step.devices, step.points))
                for i, specimen in chosen(job, step):
                    window = window_of(job, step, specimen)
                    grown |= bool((window & ~self._windows[i]).any())
                    self._windows[i] |= window
        if grown or self._comparison is None:
            samples = [
                sample
                for specimen, window in zip(job.screening.kept, self._windows, strict=True)
                for sample in transistor_samples(specimen, window, list(_MARGINS), _POINTS_PER_DEVICE)
            ]
            self._comparison = Residuals(samples, dict.fromkeys(_MARGINS, 1.0), job.evaluator)
        return self._comparison


def _sets(record: StepRecord) -> bool:
    return record.step is not None and record.step.action == "set" and not record.each_device


def _fits_current(step: Step) -> bool:
    return step.action == "fit" and not step.targets.keys().isdisjoint(("id", "log_id"))


def _fitted_current(record: StepRecord) -> bool:
    return record.solution is not None and record.step is not None and _fits_current(record.step)


def _starts(earlier: Sequence[StepRecord], last: StepRecord) -> list[StepRecord]:
    """The `set` steps that were the last to touch one of its parameters."""
    untouched, starts = set(last.step.parameters if last.step else ()), []
    for record in reversed(earlier):
        if _sets(record) and untouched & {*record.parameters}:
            starts.append(record)
        untouched -= {*record.parameters}
    return starts[::-1]


def _without(values: dict[str, float], records: Sequence[StepRecord]) -> dict[str, float]:
    """The card, less what these steps changed."""
    values = dict(values)
    for record in reversed(records):
        for name, value in record.card_after.items():
            if name not in record.card_before:
                values.pop(name, None)
            elif value != record.card_before[name]:
                values[name] = record.card_before[name]
    return values


def _strike_out(job: FitTask, state: State, records: Sequence[StepRecord], ruin: Ruin) -> None:
    """Their records keep only what names them, so that nothing counts as fitted by them."""
    for i, record in enumerate(state.records):
        if any(record is each for each in records) and not record.skipped:
            for name in job.tied(record.parameters) if _sets(record) else ():
                state.anchors.pop(name, None)
            if record.step and record.step.scatter:
                state.scatter = []
            state.records[i] = StepRecord(record.stage, record.title, step=record.step, undone=ruin)
