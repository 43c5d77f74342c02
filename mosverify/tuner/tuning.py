"""One card being tuned: all that the page can do, without the page."""

import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from mosverify.cards.card import Card, checked_values
from mosverify.data.screening.screen import Specimen
from mosverify.errors import InputError, MosverifyError, listed
from mosverify.extract.task.expressions import evaluate
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.state import FitTask
from mosverify.models.base import Values
from mosverify.quantities.table import QUANTITIES
from mosverify.report.document import Report
from mosverify.transistor import Mask, Points
from mosverify.tuner.history import History
from mosverify.tuner.parameters import TunableParameters
from mosverify.tuner.region import Region, devices_formula
from mosverify.verify.score import DeviceScore, score, screened

MAX_SHOWN = 8
"""Devices on the page. A recipe's expression has room for this many."""
_POINTS_PER_DEVICE = 600
_NAMES_IN_TITLE = 6


class Tuning:
    """`task` holds the data and the model's shipped recipe. `save` writes the card, and gives the report on it."""

    def __init__(self, start: Card, task: FitTask, folder: Path, save: Callable[[History], Report]) -> None:
        self.history = History(start, task, folder)
        self.parameters = TunableParameters(start, task)
        self.task, self.specimens, self._save = task, task.screening.kept, save
        self.at_start = self.scores(start.values)
        self.now = self.scores(self.history.card.values) if self.history.steps else self.at_start
        """The scores after the last step. They follow it after a moment."""
        self.status = f"{len(self.history.steps)} earlier steps were taken up." if self.history.steps else ""
        self.failed = self.busy = False
        self._worker = ThreadPoolExecutor(1)

    def do(self, action: Callable[[], str], meanwhile: str = "") -> None:
        """Put the action's answer, or its error, in `status`. Given a status for `meanwhile`, run it in a thread."""
        if self.busy:
            return
        if meanwhile:
            self.status, self.failed, self.busy = meanwhile, False, True
            self._worker.submit(self._attempt, action)
        else:
            self._attempt(action)

    def _attempt(self, action: Callable[[], str]) -> None:
        before = self.history.steps
        try:
            self.status, self.failed = action() or self.status, False
        except MosverifyError as error:
            self.status, self.failed = str(error), True
        except Exception as error:  # the page must not wait for ever
            traceback.print_exc()
            self.status, self.failed = f"A fault in mosverify: {error!r}. The steps so far are kept.", True
        self.busy = False
        if self.history.steps is not before:
            self._worker.submit(self._rescore, self.history.steps)

    def _rescore(self, steps: object) -> None:
        if steps is self.history.steps:  # or else a later step has overtaken this one
            self.now = self.scores(self.history.card.values)

    def close(self) -> None:
        """A fit or a save that is under way ends first."""
        self._worker.shutdown()

    def scores(self, values: Values) -> list[DeviceScore]:
        user, card = self.task.screening.user, replace(self.history.start, values=values)
        scores = score(card, [s.sweeps for s in self.specimens], user.floor)
        return [screened(device_score, user) for device_score in scores]

    def value(self, name: str) -> float:
        return self.history.card.values.get(name, self.parameters.by_name[name].default)

    def set(self, name: str, value: float) -> str:
        card = self.history.card
        checked_values(card.model, {name: value}, "Not set")
        before = self.value(name)
        if value == before:
            return ""
        one_each = Points.join([s.sweeps.points[-1] for s in self.specimens])
        changed = replace(card, values={**card.values, name: value})
        changed.check_sizes(one_each)
        if not np.isfinite(changed.currents(one_each)).all():
            raise InputError(f"Not set: with {name} = {value:.6g} the model gives no current for some device.")
        step = Step(title=f"{name} from {before:.6g} to {value:.6g}", action="set", values={name: value})
        self.history.accept(self.history.run(step, {})[0])
        return f"{step.title}."

    def fit(self, names: Sequence[str], region: Region, specimens: Sequence[Specimen] | None) -> str:
        """Fit these parameters to a region of `specimens`, or of all devices if None. Give the outcome in words."""
        if not names:
            raise InputError("Tick the parameters to fit first.")
        title = f"Fit {listed(names, _NAMES_IN_TITLE)}"
        step = Step(
            title=title, devices=1.0 if specimens is None else devices_formula(specimens), points=region.points,
            targets=region.targets, parameters=list(names), points_per_device=_POINTS_PER_DEVICE,
        )  # fmt: skip
        accepted, record = self.history.run(step, self.parameters.settings(names))
        if record.solution is None:
            raise InputError("The region holds no points to fit. Below 1 µA W/L, choose it on a log-id or gm-id plot.")
        if not accepted.values:
            raise InputError(f"Nothing moved: the region is at its best, or does not depend on {', '.join(names)}.")
        self.history.accept(accepted)
        errors = [(QUANTITIES[name], record.before[name], after) for name, after in record.after.items()]
        text = "; ".join(f"{q.symbol} error {before:.3g} → {after:.3g} {q.unit}" for q, before, after in errors)
        remarks = {"Not determined here": record.solution.undetermined, "On a bound": record.solution.on_bound}
        notes = "".join(f" {words}: {listed(which)}." for words, which in remarks.items() if which)
        devices = "1 device" if record.structures == 1 else f"{record.structures} devices"
        return f"{title}, on {devices}: {text}.{notes}"

    def undo(self) -> str:
        self.history.undo()
        return f"Undone: {self.history.undone[-1].step.title}." if self.history.undone else ""

    def redo(self) -> str:
        self.history.redo()
        return f"Done again: {self.history.steps[-1].step.title}." if self.history.steps else ""

    def window(self, region: Region, specimen: Specimen) -> Mask:
        return specimen.usable & (evaluate(region.points, self.task.facts.of_points(specimen)) != 0)

    def save(self) -> str:
        report = self._save(self.history)
        return f"Saved in {self.history.folder}. {report.head.status}: {report.verdict}"
