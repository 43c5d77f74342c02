"""The steps of a recipe that set or fit the card. Each action changes the state, and fills in the step's record."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from mosverify.extract.actions.offsets import offsets, scatter_of, weigh_structures_alike
from mosverify.extract.actions.runnable import range_barrier
from mosverify.extract.solver.objective import Objective, Problem, Variable
from mosverify.extract.solver.scatter import ScatterObjective
from mosverify.extract.solver.solution import Solution, minimise
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.samples import card_samples
from mosverify.extract.task.state import FitTask, State, StepRecord
from mosverify.extract.task.targets import Residuals, Sample

NO_DATA = "no data for it"


def card_comparison(job: FitTask, step: Step, samples: Sequence[Sample]) -> Residuals:
    residuals = Residuals(samples, step.targets, job.evaluator)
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


def card_variables(job: FitTask, state: State, step: Step) -> list[Variable]:
    dropped = {name for record in state.records if record.solution for name in record.solution.dropped}
    names = (name for name in step.parameters if not (job.held(name) or job.lacks_data(name) or name in dropped))
    return [job.variable(name, state) for name in names]


def card_objective(
    job: FitTask, state: State, step: Step, samples: Sequence[Sample], problem: Problem, errors: Mapping[str, float]
) -> Objective:
    """`problem` begins with the residuals of the samples."""
    variables, regularization = card_variables(job, state, step), job.regularization(step, errors)
    barrier = range_barrier(job, state.values)
    if not step.scatter:
        return Objective(problem, state.values, variables, regularization, barrier)
    terms = set(step.size_terms) - {*job.overrides.free, *job.overrides.start} if job.start is None else ()
    scatter = offsets(job, step, samples, state.values)
    return ScatterObjective(problem, state.values, variables, regularization, scatter, terms, barrier)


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
