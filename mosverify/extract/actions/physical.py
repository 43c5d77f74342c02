"""The `physical` step: a card that breaks a rule of `check` is fitted again, with that rule as a limit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from mosverify.cards.card import Card, Provenance
from mosverify.extract.actions.basic import card_comparison, card_objective, card_variables, take
from mosverify.extract.actions.limits import LIMITED_RULES, Limit, limits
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
_LEAST_POINTS_A_PLACE = 8  # a place counts as so many of those, since each is a residual of its own
_PENALTY_START = 0.15  # of the magnitude that is an error under the rule
_PENALTY_WIDTH = 0.05  # likewise: over this the penalty sets in
_FIRST_WEIGHT = 0.1  # of the misfit, for an RMS excess of one such magnitude; it doubles with each round
_COST_LIMIT = 1.5  # times the misfit: a card that keeps the rules only at a higher cost is no longer a fit


class _PenalisedProblem:
    """A problem with one more group of residuals for each limit: a penalty for each of its places."""

    def __init__(self, problem: Problem, job: FitTask, active: Sequence[Limit], weight: float) -> None:
        self.problem, self.limits, self.softness = problem, active, problem.softness
        places = [limit.places for limit in active]
        self.group = np.append(problem.group, len(problem.weight) + np.repeat(np.arange(len(active)), places))
        self.weight = np.append(problem.weight, weight * np.sqrt(places))
        self._edges = np.cumsum([len(limit.points) for limit in active])[:-1]
        self._model = job.evaluator("id", Points.join([each.points for each in active]))

    def residuals(self, values: Values) -> Array:
        parts = [self.problem.residuals(values)]
        for limit, currents in zip(self.limits, np.split(self._model(values), self._edges), strict=True):
            parts.append(_PENALTY_WIDTH * np.logaddexp(0, _excess(limit, currents) / _PENALTY_WIDTH))
        return np.concatenate(parts)

    def jacobian(self, values: Values, steps: Values) -> Array:
        """By the chain rule: from the parameters to the currents, from those to the excess, and on to the penalty."""
        all_currents = np.split(self._model(values), self._edges)
        all_slopes = np.split(self._model.jacobian(values, steps), self._edges, axis=-1)
        parts = [self.problem.jacobian(values, steps)]
        for limit, flat_currents, slopes in zip(self.limits, all_currents, all_slopes, strict=True):
            currents = flat_currents.reshape(limit.places, limit.points_a_place)
            excess = _excess(limit, currents)
            # One point of every place is nudged at a time.
            nudges = 1e-6 * (abs(currents) + 1e-15) * np.eye(limit.points_a_place)[:, None]
            by_current = np.array([(_excess(limit, currents + nudge) - excess) / nudge.sum(axis=1) for nudge in nudges])
            by_parameter = np.einsum("npw,wp->np", slopes.reshape(len(steps), *currents.shape), by_current)
            parts.append(by_parameter * expit(excess / _PENALTY_WIDTH))
        return np.hstack(parts)


def _excess(limit: Limit, currents: Array) -> Array:
    """Above 0 it is penalised. It grows slowly, so that one outlying place does not wreck the fit."""
    return np.arcsinh(limit.magnitudes(currents) / RULES[limit.rule].error - _PENALTY_START)


def _worst_places(job: FitTask, values: Values, limit: Limit) -> list[int]:
    """Those that a round adds to the fit."""
    excess = _excess(limit, job.model.currents(values, limit.polarity, limit.points)[:, 0])
    count = _NEW_POINTS // max(limit.points_a_place, _LEAST_POINTS_A_PLACE)
    worst = np.argsort(-np.nan_to_num(excess, nan=-np.inf))[:count]
    return worst[excess[worst] > 0].tolist()


def _broken_rules(job: FitTask, values: Values) -> list[str]:
    """Those of the `LIMITED_RULES` under which `check` finds an error."""
    card = Card("card", job.model, job.screening.polarity, values, Provenance(fitted_range=job.fitted_range))
    return sorted({finding.rule for finding in check_card(card) if finding.severity == "error"} & {*LIMITED_RULES})


def keep_physical(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Each round adds the worst places to the fit. The card takes a round's values only if it breaks fewer rules."""
    job = replace(job, overrides=replace(job.overrides, free=[*job.overrides.free, *step.unmeasured]))
    broken_at_first = broken = _broken_rules(job, state.values)
    if not broken:
        record.skipped = "the card keeps the rules"
        return
    if not (samples := card_samples(job, step)) or not card_variables(job, state, step):
        record.skipped = "there is nothing to fit"
        return
    comparison, trial = card_comparison(job, step, samples), replace(state, values=dict(state.values))
    record.before = record.after = comparison.errors(state.values)
    misfit, moved = step.weighted(record.before), dict[str, float]()
    held_places = [(limit, set[int]()) for limit in limits(job.fitted_range, job.screening.polarity)]
    for round_number in range(_ROUNDS):
        for limit, places in held_places:
            places.update(_worst_places(job, trial.values, limit))
        if not (active := [limit.at(sorted(places)) for limit, places in held_places if places]):
            break
        problem = _PenalisedProblem(comparison, job, active, weight=_FIRST_WEIGHT * misfit * 2**round_number)
        objective = card_objective(job, trial, step, samples, problem, record.before)
        solution = minimise(objective, step.iterations, step.tolerance, "active_set")
        moved |= solution.values
        trial.values |= moved
        if step.weighted(comparison.errors(trial.values)) > _COST_LIMIT * misfit:
            break
        if len(still_broken := _broken_rules(job, trial.values)) < len(broken):
            broken = still_broken
            state.values |= moved
            take(state, record, comparison, objective, solution)
        if not broken:
            break
    if mended := [rule for rule in broken_at_first if rule not in broken]:
        record.notes.append(f"The fit was repeated, to keep the rules {', '.join(mended)}.")
    if broken:
        record.notes.append(f"No card near the data was found that keeps the rules {', '.join(broken)}.")
