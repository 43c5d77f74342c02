"""What the steps of a recipe do. Each action changes the state, and fills in the step's record."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mosverify.cores import spread
from mosverify.data.screening.screen import Specimen
from mosverify.errors import InputError
from mosverify.extract.actions.offsets import offsets, scatter_of, weigh_structures_alike
from mosverify.extract.solver.objective import Objective, Problem, Variable
from mosverify.extract.solver.scatter import ScatterObjective
from mosverify.extract.solver.solution import Solution, minimise, solve
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.samples import card_samples, chosen, samples_of
from mosverify.extract.task.state import FitTask, Miniset, State, StepRecord
from mosverify.extract.task.targets import Residuals, Sample
from mosverify.models.base import Values
from mosverify.models.traced import MinisetEvaluator, TracedModel
from mosverify.transistor import Array, Points, Polarity

NO_DATA = "no data for it"


def minisets(job: FitTask, state: State, step: Step) -> Iterator[tuple[Specimen, Miniset]]:
    """Of the step's devices that no earlier step rejected. A new miniset starts from the card."""
    for i, specimen in chosen(job, step):
        if i not in state.minisets:
            state.minisets[i] = Miniset(job.miniset_of(state.values, specimen))
        if not state.minisets[i].rejected:
            yield specimen, state.minisets[i]


def card_comparison(job: FitTask, step: Step, samples: Sequence[Sample]) -> Residuals:
    residuals = Residuals(
        samples, step.targets, lambda quantity, points: job.model.evaluator(quantity, job.screening.polarity, points)
    )
    if step.scatter:
        weigh_structures_alike(residuals)
    return residuals


def set_card(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Direct estimates. One that the data cannot give is passed over."""
    for name, formula in step.values.items():
        value = job.number(formula, job.with_parameters(state.values))
        if math.isfinite(value) and not job.held(name) and name not in job.overrides.start:
            low, high = job.overrides.bounds.get(name, (value, value))
            job.assign(state.values, name, min(max(value, low), high))
            job.assign(state.anchors, name, min(max(value, low), high))
            record.parameters.append(name)
    record.skipped = None if record.parameters else NO_DATA


def set_minisets(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    for specimen, miniset in minisets(job, state, step):
        record.structures += 1
        for name, formula in step.values.items():
            if math.isfinite(value := job.number(formula, miniset.values | job.facts.of_device(specimen))):
                miniset.values[name] = value
    record.parameters = list(step.values)


def restart_minisets(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """From the card as it now stands."""
    for i, specimen in chosen(job, step):
        state.minisets[i] = Miniset(job.miniset_of(state.values, specimen))
        record.structures += 1


def card_variables(job: FitTask, state: State, step: Step) -> list[Variable]:
    dropped = {name for record in state.records if record.solution for name in record.solution.dropped}
    names = (name for name in step.parameters if not (job.held(name) or job.lacks_data(name) or name in dropped))
    return [job.variable(name, state) for name in names]


def card_objective(
    job: FitTask, state: State, step: Step, samples: Sequence[Sample], problem: Problem, errors: Mapping[str, float]
) -> Objective:
    """`problem` begins with the residuals of the samples."""
    variables, pull = card_variables(job, state, step), job.pull(step, errors)
    if not step.scatter:
        return Objective(problem, state.values, variables, pull)
    terms = set(step.size_terms) - {*job.overrides.free, *job.overrides.start} if job.start is None else ()
    return ScatterObjective(problem, state.values, variables, pull, offsets(job, step, samples, state.values), terms)


def fit_card(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """A `check` only records the errors."""
    samples = card_samples(job, step)
    if not samples:
        record.skipped = NO_DATA
        return
    comparison, before = card_comparison(job, step, samples), dict(state.values)
    record.structures = max(map(comparison.targets.count, step.targets))
    record.before = record.after = comparison.errors(state.values)
    if step.action == "fit" and card_variables(job, state, step):
        objective = card_objective(job, state, step, samples, comparison, record.before)
        solution = minimise(objective, step.iterations, step.tolerance, step.minimizer or job.recipe.minimizer)
        state.values = before  # a parameter that was not fitted stays off the card
        take(state, record, comparison, objective, solution)


def take(state: State, record: StepRecord, comparison: Residuals, objective: Objective, solution: Solution) -> None:
    """Put a fit's outcome on the card and on record."""
    state.values |= solution.values
    record.structures = max(Counter(comparison.targets).values())
    record.solution, record.parameters = solution, list(solution.standard_errors)
    record.after = comparison.errors(state.values)
    if isinstance(objective, ScatterObjective):
        state.scatter = scatter_of(comparison, objective)


def fit_minisets(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Each device alone. One that fails is rejected, and the rest go on."""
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
        pull = job.pull(step, before)
        try:
            solution = solve(
                comparison,
                miniset.values,
                variables,
                pull,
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
    # Minisets scatter far more than currents do, so the pull is stronger here.
    solution = solve(problem, state.values, variables, 100 * job.pull(step, {}), step.iterations, step.tolerance)
    state.values |= solution.values
    record.structures, record.parameters, record.solution = len(devices), list(solution.standard_errors), solution
