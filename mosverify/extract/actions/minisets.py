"""The steps of a recipe that work on each device's own parameters (its miniset), and that fit the card to those."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mosverify.cores import spread
from mosverify.data.screening.screen import Specimen
from mosverify.errors import InputError
from mosverify.extract.actions.basic import NO_DATA, card_variables
from mosverify.extract.actions.runnable import range_barrier
from mosverify.extract.solver.objective import Objective, Variable
from mosverify.extract.solver.solution import Solution, minimise, solve
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.samples import chosen, samples_of
from mosverify.extract.task.state import FitTask, Miniset, State, StepRecord
from mosverify.extract.task.targets import Residuals
from mosverify.models.base import Values
from mosverify.models.traced import MinisetEvaluator, TracedModel
from mosverify.transistor import Array, Points, Polarity


def minisets(job: FitTask, state: State, step: Step) -> Iterator[tuple[Specimen, Miniset]]:
    """The step's devices that no earlier step rejected, each with its miniset. A new one starts from the card."""
    for i, specimen in chosen(job, step):
        if i not in state.minisets:
            state.minisets[i] = Miniset(job.miniset_of(state.values, specimen))
        if not state.minisets[i].rejected:
            yield specimen, state.minisets[i]


def set_minisets(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    for specimen, miniset in minisets(job, state, step):
        record.structures += 1
        for name, formula in step.values.items():
            if math.isfinite(value := job.number(formula, miniset.values | job.facts.of_device(specimen))):
                miniset.values[name] = value
    record.parameters = list(step.values)


def restart_minisets(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Take the minisets afresh from the card as it now stands."""
    for i, specimen in chosen(job, step):
        state.minisets[i] = Miniset(job.miniset_of(state.values, specimen))
        record.structures += 1


def fit_minisets(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Fit each device alone. One that fails is rejected, and the rest go on."""
    devices, before, after = list(minisets(job, state, step)), [], []
    outcomes = spread(lambda device: _fit_alone(job, step, *device), devices, python=True)
    for (specimen, miniset), outcome in zip(devices, outcomes, strict=True):
        if isinstance(outcome, InputError):
            miniset.rejected = str(outcome)
        elif outcome:
            miniset.values |= outcome.solution.values
            miniset.fitted = sorted({*miniset.fitted, *outcome.solution.values})
            miniset.error = outcome.after.get("id", miniset.error)
            record.device_solutions[specimen.label] = outcome.solution
            before.append(outcome.before)
            after.append(outcome.after)
    record.structures, record.before, record.after = len(after), _mean(before), _mean(after)
    record.parameters, record.skipped = list(step.parameters), None if after else NO_DATA


class _Alone(NamedTuple):
    before: dict[str, float]
    solution: Solution
    after: dict[str, float]


def _fit_alone(job: FitTask, step: Step, specimen: Specimen, miniset: Miniset) -> _Alone | InputError | None:
    """None for a device without data for the step."""
    if not (samples := samples_of(job, step, specimen)):
        return None
    comparison = Residuals(
        samples, step.targets, lambda quantity, at: MinisetEvaluator(job.traced, quantity, job.screening.polarity, at)
    )
    before, solution = comparison.errors(miniset.values), Solution({})
    names = [name for name in step.parameters if not job.lacks_data(name)]
    variables = [job.miniset_variable(name, miniset.values[name], specimen) for name in names]
    if variables and step.action == "fit":
        regularization = job.regularization(step, before)
        try:
            solution = solve(
                comparison,
                miniset.values,
                variables,
                regularization,
                step.iterations,
                step.tolerance,
                step.minimizer or job.recipe.minimizer,
            )
        except InputError as error:
            return error
    return _Alone(before, solution, comparison.errors(miniset.values | solution.values))


def _mean(errors: list[dict[str, float]]) -> dict[str, float]:
    targets = dict.fromkeys(target for device in errors for target in device)
    return {target: float(np.mean([device[target] for device in errors if target in device])) for target in targets}


@dataclass
class _Rules:
    """How far the card's minisets are from the fitted ones, in units of each parameter's scale."""

    model: TracedModel
    polarity: Polarity
    sizes: Points
    rows: list[tuple[int, Variable]]
    """A device, and one of its parameters anchored at its fitted value."""
    softness: float = 0.05

    def __post_init__(self) -> None:
        self.group = np.arange(len(self.rows))
        self.weight = np.full(len(self.rows), 1 / len(self.sizes))

    def residuals(self, values: Values) -> Array:
        card = self.model.minisets(values, self.sizes, clipped=False, polarity=self.polarity)
        fits = min(card["WE"].min(), card["LE"].min()) > 0
        return np.array([v.position(card[v.name][device]) - 1 if fits else np.nan for device, v in self.rows])

    def jacobian(self, values: Values, steps: Values) -> Array:
        card = self.model.minisets(values, self.sizes, clipped=False, polarity=self.polarity)
        slopes = self.model.miniset_slopes(values, self.sizes, list(steps), clipped=False, polarity=self.polarity)
        place = self.model.miniset_names.index
        return np.column_stack([slopes[place(v.name), :, i] / v.slope(card[v.name][i]) for i, v in self.rows])


def fit_rules(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Fit the card's scaling rules to the minisets."""
    devices = list(minisets(job, state, step))
    rows = [
        (i, job.miniset_variable(name, miniset.values[name], specimen))
        for i, (specimen, miniset) in enumerate(devices)
        for name in step.match
        if name in miniset.fitted
    ]
    variables = card_variables(job, state, step)
    if not rows or not variables:
        record.skipped = NO_DATA
        return
    w, l, temp = zip(*((s.w, s.l, s.temp) for s, _ in devices), strict=True)
    problem = _Rules(job.traced, job.screening.polarity, Points.of(w=w, l=l, temp=temp), rows)
    regularization = 100 * job.regularization(step, {})  # minisets scatter far more than currents do
    objective = Objective(problem, state.values, variables, regularization, range_barrier(job, state.values))
    solution = minimise(objective, step.iterations, step.tolerance, "lmfit")
    state.values |= solution.values
    record.structures, record.parameters, record.solution = len(devices), list(solution.standard_errors), solution
