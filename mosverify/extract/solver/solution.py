"""One least-squares fit: which variables the data determines, where they end, and how well they are known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import lmfit
import numpy as np
from lmfit.minimizer import MinimizerResult

from mosverify.errors import InputError
from mosverify.extract.solver.minimizer import Minimizer, MinimizerName, lmfit_name, positions
from mosverify.extract.solver.objective import Objective, Problem, Variable
from mosverify.models.base import Values
from mosverify.transistor import Array

_NO_EFFECT = 1e-7  # RMS change of the errors for a move of one scale
_SAME_EFFECT = 3e-4  # the fraction of a variable's effect that must be its own
_STRONG_CORRELATION = 0.95
_NO_GAIN = 1e-9  # of the cost; a fit that gains less has not moved
_LMFIT_RESOLUTION = 1e-12  # it refuses bounds that lie closer together


@dataclass(frozen=True)
class Solution:
    """What the minimizer found, in the model's own units, as plain data that a checkpoint can hold."""

    values: dict[str, float]
    """The new values of the model's parameters that moved."""
    undetermined: tuple[str, ...] = ()
    on_bound: tuple[str, ...] = ()
    standard_errors: dict[str, float] = field(default_factory=dict)
    correlations: tuple[tuple[str, str, float], ...] = ()
    """The pairs of variables that are strongly correlated, each with its coefficient."""
    cost: float = math.nan
    """What was minimized: the weighted sum of RMS errors, plus the regularization."""
    evaluations: int = 0
    converged: bool = True
    """False if it ran out of iterations, or stalled."""
    stalled: bool = False
    """No step lowered the cost, although the start is no minimum."""
    dropped: tuple[str, ...] = ()
    """Size terms that the data does not carry."""
    method: str = ""
    points: int = 0
    variables: tuple[Variable, ...] = field(default=(), repr=False)
    starts: tuple[float, ...] = field(default=(), repr=False)
    correlation: list[list[float]] = field(default_factory=list, repr=False)
    chi_square: float = field(default=math.nan, repr=False)
    """The sum of squared residuals. NaN unless that is what the fit minimized."""

    @property
    def message(self) -> str:
        if self.stalled:
            return "Could not move from the start, which is no minimum."
        return "Converged." if self.converged else "Ran out of iterations."

    def result(self) -> MinimizerResult:
        """For `lmfit.fit_report` and its like. An undetermined parameter is left out.

        `cost` is what was minimized. `chisqr`, `redchi`, `aic` and `bic` are NaN unless it was a least-squares fit.
        """
        names, params = [lmfit_name(v.name) for v in self.variables], lmfit.Parameters()
        errors = np.array(list(self.standard_errors.values()))
        for name, v, start, error, row in zip(
            names, self.variables, self.starts, errors, self.correlation, strict=True
        ):
            high = v.high if v.high - v.low > _LMFIT_RESOLUTION else math.inf
            params[name] = parameter = lmfit.Parameter(name, self.values[v.parameters[0]], min=v.low, max=high)
            parameter.init_value, parameter.stderr = start, float(error)
            parameter.correl = {other: r for other, r in zip(names, row, strict=True) if other != name}
        degrees_of_freedom = self.points - len(names)
        deviance = self.points * float(np.log(np.maximum(self.chi_square / self.points, 1e-250)))  # lmfit's -2 ln L
        return MinimizerResult(
            params=params, var_names=names, init_vals=list(self.starts), errorbars=True, aborted=False,
            init_values=dict(zip(names, self.starts, strict=True)), covar=self.correlation * np.outer(errors, errors),
            method=self.method, nfev=self.evaluations, success=self.converged, message=self.message, cost=self.cost,
            ndata=self.points, nvarys=len(names), nfree=degrees_of_freedom,
            chisqr=self.chi_square, redchi=self.chi_square / max(degrees_of_freedom, 1),
            aic=deviance + 2 * len(names), bic=deviance + math.log(self.points) * len(names),
        )  # fmt: skip


def solve(
    problem: Problem,
    values: Values,
    variables: Sequence[Variable],
    regularization: float,
    iterations: int,
    tolerance: float,
    minimizer: MinimizerName = "lmfit",
) -> Solution:
    return minimise(Objective(problem, values, variables, regularization), iterations, tolerance, minimizer)


def minimise(objective: Objective, iterations: int, tolerance: float, minimizer: MinimizerName) -> Solution:
    """Fit the variables that the data determines; of two with one effect, the first listed."""
    problem, values = objective.problem, objective.fixed
    listed = objective.variables = [
        v if v.scale_is_known else _with_scale(problem, values, v) for v in objective.variables
    ]
    start = np.array([v.position(min(max(values[v.parameters[0]], v.low), v.high)) for v in listed])
    if not np.isfinite(objective.residuals(start)).all():
        raise InputError("the model rejects its starting parameters, or an effective length or width is not above 0")
    rms = objective.cost(start) / problem.weight.sum() + problem.softness
    free = _independent(objective.normal_equations(start)[0], _NO_EFFECT**2 * problem.weight.sum() / rms)
    undetermined = tuple(v.name for i, v in enumerate(listed) if i not in free)
    if not free:
        return Solution({}, undetermined)

    objective.keep(free)
    start = objective.prepared(start[free])
    before, fit = objective.cost(start), Minimizer(objective, start, iterations, tolerance)
    result = fit.active_set() if minimizer == "active_set" else fit.trust_region()
    end = positions(result.params)
    if objective.cost(end) > before:
        end = start
    solution = replace(_solution(objective, start, end, result), undetermined=undetermined)
    if solution.cost < before * (1 - _NO_GAIN):
        return solution
    # Both methods report success when their steps have shrunk to nothing, wherever that happens.
    if fit.is_minimum(end):
        return replace(solution, converged=True)
    tried_a_step = result.nfev > 1 or bool(result.success)
    return replace(solution, converged=False, stalled=tried_a_step)


def _with_scale(problem: Problem, values: Values, variable: Variable) -> Variable:
    """For a parameter that starts at 0, in any unit: the move that would change the errors by a tenth."""
    base, value = problem.residuals(values), values[variable.parameters[0]]
    for step in (np.logspace(-30, 6, 19) * (1 if value < variable.high else -1)).tolist():
        moved = problem.residuals({**values, **dict.fromkeys(variable.parameters, value + step)})
        if (change := math.sqrt(np.mean((moved - base) ** 2))) > 1e-5:
            return replace(variable, scale=0.1 * abs(step) / change)
    return variable


def _independent(normal: Array, least: float) -> list[int]:
    """Cholesky elimination in the given order, passing over each column that adds nothing new."""
    remainder, chosen = normal.copy(), []
    for i in range(len(normal)):
        if normal[i, i] > least and remainder[i, i] > _SAME_EFFECT**2 * normal[i, i]:
            chosen.append(i)
            remainder[i:, i:] -= np.outer(remainder[i, i:], remainder[i, i:]) / remainder[i, i]
    return chosen


def _solution(objective: Objective, start: Array, x: Array, result: MinimizerResult) -> Solution:
    variables, moved, cost = objective.variables, objective.moved(x), objective.cost(x)
    normal = objective.normal if objective.normal.size else objective.normal_equations(x)[0]
    points = len(objective.problem.group)
    size = np.sqrt(np.maximum(np.diag(normal), 1e-300))
    inverse = np.linalg.inv(normal / np.outer(size, size) + 1e-12 * np.eye(len(x)))
    spread = np.sqrt(abs(np.diag(inverse)))
    correlation = inverse / np.outer(spread, spread)
    errors = spread / size * math.sqrt(cost / 2 / max(points - len(x), 1))
    pairs = np.argwhere(np.triu(abs(correlation) > _STRONG_CORRELATION, 1))
    low, high = objective.bounds()
    return Solution(
        moved | objective.dropped,
        dropped=tuple(objective.dropped),
        on_bound=tuple(v.name for v, room in zip(variables, np.minimum(x - low, high - x), strict=True) if room < 1e-3),
        standard_errors={
            v.name: float(error * v.slope(moved[v.parameters[0]])) for v, error in zip(variables, errors, strict=True)
        },
        correlations=tuple((variables[i].name, variables[j].name, float(correlation[i, j])) for i, j in pairs),
        cost=cost,
        evaluations=result.nfev,
        converged=bool(result.success),
        method=result.method,
        points=points,
        variables=tuple(variables),
        starts=tuple(v.value(position) for v, position in zip(variables, start.tolist(), strict=True)),
        correlation=correlation.tolist(),
        chi_square=objective.chi_square(x),
    )
