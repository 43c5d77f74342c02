"""One least-squares fit.

The cost is a weighted sum of RMS errors, one for each group of residuals, plus a weak pull of each
variable toward its anchor. Summing the errors, not their squares, keeps one odd device from bending the card.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import lmfit
import numpy as np

from mosverify.errors import InputError
from mosverify.extract import active_set
from mosverify.models.base import Values
from mosverify.transistor import Array, Indices

Minimizer = Literal["lmfit", "active_set"]

_STEP = 1e-5  # of a scale, for models without exact derivatives
_NO_EFFECT = 1e-7  # RMS change of the errors for a move of one scale
_SAME_EFFECT = 3e-4  # the share of a variable's effect that must be its own
_STRONG_CORRELATION = 0.95
_REJECTED = 1e3


class Problem(Protocol):
    group: Indices
    """The group of each residual."""
    weight: Array
    """Of each group."""
    softness: float
    """Below this RMS error a group counts by its square."""

    def residuals(self, values: Values) -> Array: ...

    def jacobian(self, values: Values, steps: Values) -> Array:
        """Shape (parameters, residuals)."""


@dataclass(frozen=True)
class Variable:
    """What the minimizer moves is of order one: the value over its scale, or its logarithm."""

    name: str
    scale: float
    anchor: float
    low: float = -math.inf
    high: float = math.inf
    log: bool = False
    sets: tuple[str, ...] = ()
    scale_is_known: bool = True

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.sets or (self.name,)

    def position(self, value: float) -> float:
        """1 at the anchor, since the first trust region is as large as the starting vector."""
        if not self.log:
            return 1 + (value - self.anchor) / self.scale
        return 1 + math.log(value / self.anchor) / self.scale if value > 0 else -math.inf

    def value(self, position: float) -> float:
        move = (position - 1) * self.scale
        value = self.anchor * math.exp(min(max(move, -200), 200)) if self.log else self.anchor + move
        return min(max(value, self.low), self.high)

    def slope(self, value: float) -> float:
        """d value / d position."""
        return self.scale * value if self.log else self.scale


@dataclass(frozen=True)
class Solution:
    values: dict[str, float]
    """Of the model's parameters that moved."""
    undetermined: tuple[str, ...] = ()
    on_bound: tuple[str, ...] = ()
    standard_errors: dict[str, float] = field(default_factory=dict)
    correlations: tuple[tuple[str, str, float], ...] = ()
    cost: float = math.nan
    evaluations: int = 0


class _Objective:
    def __init__(self, problem: Problem, values: Values, variables: Sequence[Variable], pull: float) -> None:
        self.problem, self.fixed, self.variables, self.pull = problem, values, variables, pull
        self.counts = np.bincount(problem.group)
        self._last: tuple[bytes, Array] = b"", np.zeros(0)
        self.latest: tuple[Array, Array, Array]
        """The last point at which the normal equations were formed, and those equations."""

    def bounds(self) -> tuple[Array, Array]:
        low, high = np.array([(v.position(v.low), v.position(v.high)) for v in self.variables]).T
        return low, high

    def moved(self, x: Array) -> dict[str, float]:
        return {
            name: v.value(position)
            for v, position in zip(self.variables, x.tolist(), strict=True)
            for name in v.parameters
        }

    def residuals(self, x: Array) -> Array:
        if self._last[0] != x.tobytes():
            self._last = x.tobytes(), self.problem.residuals({**self.fixed, **self.moved(x)})
        return self._last[1]

    def _rms(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self.problem.group, self.residuals(x) ** 2) / self.counts + self.problem.softness**2)

    def cost(self, x: Array) -> float:
        total = self.problem.weight @ (self._rms(x) - self.problem.softness) + self.pull * np.sum((x - 1) ** 2)
        return float(total) if np.isfinite(total) else _REJECTED**2

    def vector(self, x: Array) -> Array:
        """Residuals whose squares add up to the cost."""
        factor = np.sqrt(self.problem.weight / self.counts / (self._rms(x) + self.problem.softness))
        weighted = np.concatenate([self.residuals(x) * factor[self.problem.group], math.sqrt(self.pull) * (x - 1)])
        return np.nan_to_num(weighted, nan=_REJECTED, posinf=_REJECTED, neginf=-_REJECTED)

    def normal_equations(self, x: Array) -> tuple[Array, Array]:
        """JᵀWJ and JᵀWr of the data, with the weights that give half the gradient of the cost."""
        values = {**self.fixed, **self.moved(x)}
        slopes = [v.slope(values[v.parameters[0]]) for v in self.variables]
        steps = {
            name: _STEP * slope * (-1 if values[name] + _STEP * slope > v.high else 1)
            for v, slope in zip(self.variables, slopes, strict=True)
            for name in v.parameters
        }
        root_weight = np.sqrt(self.problem.weight / (2 * self.counts * self._rms(x)))[self.problem.group]
        jacobian = self.problem.jacobian(values, steps)
        jacobian *= root_weight
        if not np.isfinite(jacobian.sum()):
            jacobian[~np.isfinite(jacobian)] = 0
        tie = np.repeat(np.diag(slopes), [len(v.parameters) for v in self.variables], axis=1)
        return tie @ (jacobian @ jacobian.T) @ tie.T, tie @ (jacobian @ (self.residuals(x) * root_weight))

    def quadratic(self, x: Array) -> tuple[Array, Array]:
        """The normal equations with the pull."""
        if abs(x - self.latest[0]).max() > 1e-9:
            self.latest = x, *self.normal_equations(x)
        return self.latest[1] + self.pull * np.eye(len(x)), self.latest[2] + self.pull * (x - 1)


def solve(
    problem: Problem,
    values: Values,
    variables: Sequence[Variable],
    pull: float,
    iterations: int,
    tolerance: float,
    finite_differences: bool = False,
    minimizer: Minimizer = "lmfit",
) -> Solution:
    """Fit the variables that the data determines; of two with one effect, the first listed.

    `finite_differences` leaves the Jacobian to lmfit, for comparison.
    """
    variables = [v if v.scale_is_known else _with_scale(problem, values, v) for v in variables]
    start = np.array([v.position(min(max(values[v.parameters[0]], v.low), v.high)) for v in variables])
    objective = _Objective(problem, values, variables, pull)
    if not np.isfinite(objective.residuals(start)).all():
        raise InputError("the model rejects its starting parameters, or an effective length or width is not above 0")
    normal, gradient = objective.normal_equations(start)
    rms = objective.cost(start) / problem.weight.sum() + problem.softness
    free = _independent(normal, _NO_EFFECT**2 * problem.weight.sum() / rms)
    undetermined = tuple(v.name for i, v in enumerate(variables) if i not in free)
    if not free:
        return Solution({}, undetermined)

    start, objective = start[free], _Objective(problem, values, [variables[i] for i in free], pull)
    objective.latest = start, normal[np.ix_(free, free)], gradient[free]
    if minimizer == "lmfit":
        x, evaluations = _with_lmfit(objective, start, iterations, tolerance, finite_differences)
    else:
        x, evaluations = active_set.minimise(
            objective.cost, objective.quadratic, start, objective.bounds(), iterations, tolerance
        )
    return _solution(objective, x, objective.latest[1], undetermined, evaluations)


def _with_scale(problem: Problem, values: Values, variable: Variable) -> Variable:
    """For a parameter that starts at 0, in any unit: the move that would change the errors by a tenth."""
    base, value = problem.residuals(values), values[variable.parameters[0]]
    for step in (np.logspace(-30, 6, 19) * (1 if value < variable.high else -1)).tolist():
        moved = problem.residuals({**values, **dict.fromkeys(variable.parameters, value + step)})
        if (change := math.sqrt(np.mean((moved - base) ** 2))) > 1e-5:
            return replace(variable, scale=0.1 * abs(step) / change)
    return variable


def _with_lmfit(
    objective: _Objective, start: Array, iterations: int, tolerance: float, finite_differences: bool
) -> tuple[Array, int]:
    def positions(parameters: lmfit.Parameters) -> Array:
        return np.array([parameter.value for parameter in parameters.values()])

    # lmfit is handed the problem rotated into n + 1 rows, all of the residual in the first. The steps are
    # the same as with every row, and its SVD of a tall matrix, which would take most of the time, is spared.
    def short_residuals(parameters: lmfit.Parameters) -> Array:
        return np.append(math.sqrt(objective.cost(positions(parameters))), np.zeros(len(start)))

    def short_jacobian(parameters: lmfit.Parameters) -> Array:
        x = positions(parameters)
        hessian, gradient = objective.quadratic(x)
        first = gradient / max(math.sqrt(objective.cost(x)), 1e-150)
        eigenvalues, vectors = np.linalg.eigh(hessian - np.outer(first, first))
        return np.vstack([first, np.sqrt(np.maximum(eigenvalues, 0))[:, None] * vectors.T])

    parameters, before = lmfit.Parameters(), objective.cost(start)
    for i, (x, low, high) in enumerate(zip(start, *objective.bounds(), strict=True)):
        parameters.add(f"x{i}", x, min=low, max=high)
    if finite_differences:
        minimizer = lmfit.Minimizer(lambda p: objective.vector(positions(p)), parameters, calc_covar=False)
    else:
        minimizer = lmfit.Minimizer(short_residuals, parameters, calc_covar=False, jac=short_jacobian)
    minimizer.kws |= {"ftol": tolerance, "xtol": 1e-10, "gtol": 1e-12, "max_nfev": iterations}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # lmfit's own error estimates, which the short form has no use for
        result = minimizer.least_squares()
    return result.x if objective.cost(result.x) <= before else start, result.nfev


def _independent(normal: Array, least: float) -> list[int]:
    """Cholesky elimination in the given order, passing over each column that adds nothing new."""
    remainder, chosen = normal.copy(), []
    for i in range(len(normal)):
        if normal[i, i] > least and remainder[i, i] > _SAME_EFFECT**2 * normal[i, i]:
            chosen.append(i)
            remainder -= np.outer(remainder[i], remainder[i]) / remainder[i, i]
    return chosen


def _solution(
    objective: _Objective, x: Array, normal: Array, undetermined: tuple[str, ...], evaluations: int
) -> Solution:
    variables, moved, cost = objective.variables, objective.moved(x), objective.cost(x)
    spare = max(len(objective.problem.group) - len(x), 1)
    size = np.sqrt(np.maximum(np.diag(normal), 1e-300))
    inverse = np.linalg.inv(normal / np.outer(size, size) + 1e-12 * np.eye(len(x)))
    spread = np.sqrt(abs(np.diag(inverse)))
    correlation = inverse / np.outer(spread, spread)
    errors = spread / size * math.sqrt(cost / 2 / spare)
    pairs = np.argwhere(np.triu(abs(correlation) > _STRONG_CORRELATION, 1))
    at_bound = [min(p - v.position(v.low), v.position(v.high) - p) < 1e-3 for v, p in zip(variables, x, strict=True)]
    return Solution(
        moved,
        undetermined,
        tuple(v.name for v, bound in zip(variables, at_bound, strict=True) if bound),
        {v.name: float(error * v.slope(moved[v.parameters[0]])) for v, error in zip(variables, errors, strict=True)},
        tuple((variables[i].name, variables[j].name, float(correlation[i, j])) for i, j in pairs),
        cost,
        evaluations,
    )
