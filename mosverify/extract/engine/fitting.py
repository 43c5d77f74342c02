"""From screened devices to a card: one run of a recipe, and one more for each bin."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from mosverify.cards.bins import Edges, SizeRange
from mosverify.cards.card import Card, FittedRange, Provenance
from mosverify.cores import one_blas_thread, spread
from mosverify.data.screening.screen import Screening, Specimen
from mosverify.errors import InputError, unknown
from mosverify.extract.engine import run as engine
from mosverify.extract.engine.checkpoints import Checkpoints
from mosverify.extract.engine.held_out import folds, without
from mosverify.extract.solver.solution import Solution
from mosverify.extract.task.facts import gather
from mosverify.extract.task.overrides import Overrides
from mosverify.extract.task.recipe import Recipe
from mosverify.extract.task.state import FitTask, State
from mosverify.instance import INSTANCE_PARAMETERS
from mosverify.models.base import Model, Values
from mosverify.progress import Progress, quiet
from mosverify.transistor import Array, Points


class Status(StrEnum):
    """Where the value of a parameter came from."""

    FITTED = "fitted"
    ON_A_BOUND = "on a bound"
    UNDETERMINED = "undetermined"
    NOT_NEEDED = "not needed"
    """A size term that the data does not carry."""
    ESTIMATED = "estimated"
    FIXED = "fixed"
    NOT_FITTED = "not fitted"

    __repr__ = str.__repr__  # a result prints as result.json has it


_DECIDED_BY_DATA = (Status.FITTED, Status.ON_A_BOUND, Status.NOT_NEEDED)


@dataclass(frozen=True)
class Estimate:
    """One parameter of the card, and where its value came from."""

    name: str
    value: float
    unit: str
    status: str
    """A `Status`: fitted, on a bound, undetermined, not needed, estimated, fixed or not fitted."""
    standard_error: float | None = None


@dataclass(frozen=True)
class Fit:
    card: Card
    job: FitTask
    state: State
    """The final state of the fit over all sizes."""
    notes: tuple[str, ...]
    die: str | None = None
    """Set where only one die was fitted."""
    held_out: tuple[tuple[Card, list[Specimen]], ...] = ()
    """For each fold of a cross-validation: its devices, and the card that was fitted without them."""

    @property
    def solutions(self) -> list[Solution]:
        return [record.solution for record in self.state.records if record.solution]

    def estimates(self) -> list[Estimate]:
        """Each parameter of the card. The last step that could decide one speaks for it."""
        job, parameters = self.job, self.card.model.parameters
        estimates: dict[str, Estimate] = {}

        def mark(names: Iterable[str], status: Status, error: float | None = None) -> None:
            for name in names:
                if name in self.card.values:
                    estimates[name] = Estimate(name, self.card.values[name], parameters[name].unit, status, error)

        listed = [name for stage in job.recipe.stage for step in stage.step for name in step.parameters]
        lacking = set(job.tied(filter(job.lacks_data, listed)))
        mark(self.card.values, Status.NOT_FITTED)
        mark(lacking, Status.UNDETERMINED)
        for record in self.state.records:
            if solution := record.solution:
                for name, error in solution.standard_errors.items():
                    mark(job.tied([name]), Status.ON_A_BOUND if name in solution.on_bound else Status.FITTED, error)
                mark(solution.dropped, Status.NOT_NEEDED)
                decided = {name for name, estimate in estimates.items() if estimate.status in _DECIDED_BY_DATA}
                mark(set(job.tied(solution.undetermined)) - decided, Status.UNDETERMINED)
            elif not record.each_device:
                mark(set(job.tied(record.parameters)) - lacking, Status.ESTIMATED)
        mark(job.tied(job.overrides.fixed), Status.FIXED)
        return list(estimates.values())

    def minisets(self) -> tuple[Points, dict[str, Array]]:
        """The devices that were fitted alone, and their parameters; NaN for one that was not fitted."""
        good = {i: m for i, m in self.state.minisets.items() if m.fitted and not m.rejected}
        w, l, temp = ([getattr(self.job.screening.kept[i], name) for i in good] for name in ("w", "l", "temp"))
        names = dict.fromkeys(name for m in good.values() for name in m.values if name in m.fitted)
        table = {
            name: np.array([m.values[name] if name in m.fitted else np.nan for m in good.values()]) for name in names
        }
        return Points.of(w=w, l=l, temp=temp), table

    def correlations(self) -> list[tuple[str, str, float]]:
        """The strong correlations, from the last step that fitted each parameter."""
        pairs: list[tuple[str, str, float]] = []
        for solution in self.solutions:
            pairs = [pair for pair in pairs if not set(pair[:2]) & solution.standard_errors.keys()]
            pairs += solution.correlations
        return sorted(pairs, key=lambda pair: -abs(pair[2]))


@dataclass(frozen=True)
class Method:
    """Everything about a fit but its data."""

    model: Model
    recipe: Recipe
    tox: float | None
    overrides: Overrides
    start: Values | None
    edges: Edges
    checkpoints: Checkpoints | None = None

    def fit(self, name: str, screening: Screening, progress: Progress) -> Fit:
        if not screening.kept:
            raise InputError(f"Screening left no device to fit ({screening.reasons}). Overrule it with --keep.")
        job, notes = self.task(screening)
        for temp in (job.facts.process["troom"], *job.fitted_range.temp):
            self.model.check_temperature(temp)
        ranges = self.edges.ranges() if self.edges != Edges() else []
        parts = [_within(screening, sizes) for sizes in ranges]
        state, resumed = engine.run(job, progress, self.checkpoints)
        if resumed:
            notes.append(f"The first {resumed} steps were taken over from an unfinished run of the same fit.")
        refits = [
            replace(job, screening=part, start=state.values, bin_range=_part_of(job.fitted_range, sizes))
            for part, sizes in zip(parts, ranges, strict=True)
        ]
        bin_states = [engine.run(refit, progress, self.checkpoints)[0] for refit in refits]
        bins = [each.values for each in bin_states]
        notes += _undone(state, "")
        for each, sizes in zip(bin_states, ranges, strict=True):
            notes += _undone(each, f" in the bin {sizes}")
        provenance = Provenance(fitted_range=job.fitted_range, recipe=self.recipe.title)
        card = Card(name, self.model, screening.polarity, state.values, provenance, self.edges, tuple(bins))
        stated = {name for s in screening.kept for name in s.device.instance} - INSTANCE_PARAMETERS.keys()
        card = replace(card, extra_parameters=tuple(sorted(stated & set(getattr(self.model, "instance_names", ())))))
        return Fit(card, job, state, (*notes, *_steps_at_edges(card, job.facts.process)))

    def cross_validated(self, name: str, screening: Screening, progress: Progress) -> Fit:
        """The fit of all sizes, and one more without each fold of them."""
        dealt = folds(screening) if screening.kept else []
        fit, stages = self.fit(name, screening, progress), [stage for stage in self.recipe.stage if not stage.leakage]
        while stages and stages[-1].each_device:  # these come after the card is final
            stages.pop()
        channel = replace(self, recipe=self.recipe.model_copy(update={"stage": stages}), checkpoints=None)

        def refit(fold: list[Specimen]) -> tuple[Values, tuple[Values, ...]]:
            try:
                card = channel.fit(name, without(screening, fold), quiet).card
            except InputError as error:
                raise InputError(
                    f"--cross-validate cannot fit the card without one fold of the sizes. {error}"
                ) from None
            return card.values, card.bins

        finished = itertools.count(1)
        progress("Cross-validating", 0, len(dealt))
        with one_blas_thread():
            refits = spread(refit, dealt, done=lambda *_: progress("Cross-validating", next(finished), len(dealt)))
        cards = (replace(fit.card, values=values, bins=bins) for values, bins in refits)
        return replace(fit, held_out=tuple(zip(cards, dealt, strict=True)))

    def task(self, screening: Screening) -> tuple[FitTask, list[str]]:
        """What the engine works on, and notes on what had to be assumed."""
        facts, notes = gather(screening, self.tox)
        job = FitTask(self.model, self.recipe, screening, facts, self.overrides, self.start)
        given = self.overrides.facts
        for name, value in given.items():
            if name not in facts.process and name not in self.recipe.facts:
                raise InputError(unknown("fact", name, [*facts.process, *self.recipe.facts]))
            if not math.isfinite(value):
                raise InputError(f"The fact {name} must be a number.")
        facts.process.update(given)
        for name, formula in self.recipe.facts.items():
            facts.process[name] = given[name] if name in given else job.number(formula)
        return job, notes


def _within(screening: Screening, sizes: SizeRange) -> Screening:
    """A device on an edge serves the bins on both sides, which keeps the step between them small."""
    specimens = tuple(s for s in screening.kept if sizes.touches(s.w / s.device.instance.nf, s.l))
    if not specimens:
        raise InputError(f"No usable device lies in the bin {sizes}. Move or drop an edge.")
    capacitors = tuple(c for c in screening.capacitors if sizes.touches(c.device.w / c.device.instance.nf, c.device.l))
    return replace(screening, specimens=specimens, capacitors=capacitors)


def _undone(state: State, where: str) -> list[str]:
    return [f'The step "{r.title}" was undone{where}: {r.undone}.' for r in state.records if r.undone]


def _part_of(whole: FittedRange, sizes: SizeRange) -> FittedRange:
    spans = {axis: tuple(np.clip(getattr(sizes, axis), *getattr(whole, axis)).tolist()) for axis in "wl"}
    return whole.model_copy(update=spans)


def _steps_at_edges(card: Card, facts: Mapping[str, float]) -> Iterator[str]:
    """For the least and the greatest size across each edge, in the linear region and in saturation."""
    supply = facts["type"] * facts["vdd"]
    for axis, other in ("lw", "wl"):
        for edge in getattr(card.edges, axis):
            across: dict[str, Any] = {
                other: [[facts[f"{other}min"]], [facts[f"{other}max"]]],
                "vd": [0.02 * supply, supply],
            }
            below, above = (
                card.currents(Points.of(**across, **{axis: size}, temp=facts["troom"], vg=supply))[:, 0]
                for size in (edge * (1 - 1e-4), edge)
            )
            step = abs(above / below - 1).max()
            yield f"At the bin edge {axis.upper()} = {edge * 1e6:g} µm the current steps by up to {100 * step:.1f} %."
