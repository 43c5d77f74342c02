"""The `physical` step: a card that breaks a rule of `check` is fitted again, with that rule as a limit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from mosverify.cards.card import Card, Provenance
from mosverify.extract.actions.basic import card_comparison, card_objective, card_variables, take
from mosverify.extract.actions.limits import Limit, limits
from mosverify.extract.solver.objective import Problem
from mosverify.extract.solver.solution import minimise
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.samples import card_samples
from mosverify.extract.task.state import FitTask, State, StepRecord
from mosverify.models.base import Values
from mosverify.qa.rules.own_card import check_card
from mosverify.qa.rules.table import RULES
from mosverify.transistor import Array, Points

_ROUNDS = 4
_NEW_POINTS = 400  # of each rule in each round, where it is broken most
_ALLOWED = 0.15  # of the magnitude that is an error
_BEND = 0.05  # likewise: the width over which the penalty sets in
_FIRST_WEIGHT = 0.1  # of the misfit, for an RMS excess of one such magnitude
_DEAREST = 1.5  # of the misfit: a card that is mended at a higher price is no longer a fit


class _Limited:
    """A problem with one more group of residuals for each limit."""

    def __init__(self, problem: Problem, job: FitTask, kept: Sequence[Limit], weight: float) -> None:
        self.problem, self.limits, self.softness = problem, kept, problem.softness
        places = [len(limit.points) // limit.width for limit in kept]
        self.group = np.append(problem.group, len(problem.weight) + np.repeat(np.arange(len(kept)), places))
        self.weight = np.append(problem.weight, weight * np.sqrt(places))
        self._edges = np.cumsum([len(limit.points) for limit in kept])[:-1]
        self._model = job.model.evaluator("id", job.screening.polarity, Points.join([each.points for each in kept]))

    def residuals(self, values: Values) -> Array:
        excesses = map(_excess, self.limits, np.split(self._model(values), self._edges))
        return np.concatenate([self.problem.residuals(values), *(_BEND * np.logaddexp(0, x / _BEND) for x in excesses)])

    def jacobian(self, values: Values, steps: Values) -> Array:
        currents, slopes = (
            np.split(x, self._edges, -1) for x in (self._model(values), self._model.jacobian(values, steps))
        )
        parts = [self.problem.jacobian(values, steps)]
        for limit, current, slope in zip(self.limits, currents, slopes, strict=True):
            excess, current = _excess(limit, current), current.reshape(-1, limit.width)
            nudges = 1e-6 * (abs(current) + 1e-15) * np.eye(limit.width)[:, None]
            by_current = np.array([(_excess(limit, current + nudge) - excess) / nudge.sum(axis=1) for nudge in nudges])
            parts.append(
                np.einsum("npw,wp->np", slope.reshape(len(steps), *current.shape), by_current) * expit(excess / _BEND)
            )
        return np.hstack(parts)


def _excess(limit: Limit, currents: Array) -> Array:
    """Above 0 it is penalised. It grows slowly, so that one wild place does not wreck the fit."""
    return np.arcsinh(limit.of(currents) / RULES[limit.rule].error - _ALLOWED)


def keep_physical(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    fitted, polarity = job.fitted_range, job.screening.polarity
    every = [limit for limit in limits(fitted, polarity) if len(limit.points)]

    def broken(values: Values) -> list[str]:
        findings = check_card(Card("card", job.model, polarity, values, Provenance(fitted_range=fitted)))
        return sorted({f.rule for f in findings if f.severity == "error"} & {limit.rule for limit in every})

    job = replace(job, overrides=replace(job.overrides, free=[*job.overrides.free, *step.unmeasured]))
    first = left = broken(state.values)
    if not first or not (samples := card_samples(job, step)) or not card_variables(job, state, step):
        record.skipped = "there is nothing to fit" if first else "the card keeps the rules"
        return
    comparison, trial = card_comparison(job, step, samples), replace(state, values=dict(state.values))
    record.before = record.after = comparison.errors(state.values)
    places: list[set[int]] = [set() for _ in every]
    misfit, moved = step.weighted(record.before), dict[str, float]()
    for lap in range(_ROUNDS):
        for limit, chosen in zip(every, places, strict=True):
            excess = _excess(limit, job.model.currents(trial.values, polarity, limit.points)[:, 0])
            worst = np.argsort(-np.nan_to_num(excess, nan=-np.inf))[: _NEW_POINTS // max(limit.width, 8)]
            chosen.update(worst[excess[worst] > 0].tolist())
        if not (kept := [limit.at(sorted(chosen)) for limit, chosen in zip(every, places, strict=True) if chosen]):
            break
        problem = _Limited(comparison, job, kept, _FIRST_WEIGHT * misfit * 2**lap)
        objective = card_objective(job, trial, step, samples, problem, record.before)
        solution = minimise(objective, step.iterations, step.tolerance, "active_set")
        moved |= solution.values
        trial.values |= moved
        if step.weighted(comparison.errors(trial.values)) > _DEAREST * misfit:
            break
        if len(now := broken(trial.values)) < len(left):
            left = now
            state.values |= moved
            take(state, record, comparison, objective, solution)
        if not left:
            break
    if mended := [rule for rule in first if rule not in left]:
        record.notes.append(f"The fit was repeated, to keep the rules {', '.join(mended)}.")
    if left:
        record.notes.append(f"No card near the data was found that keeps the rules {', '.join(left)}.")
