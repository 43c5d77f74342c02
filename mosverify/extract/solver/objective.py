"""The cost of one fit, as a function of variables of order one.

It is a weighted sum of RMS errors, one for each group of residuals, plus a weak prior that holds each variable
near its anchor. Summing the errors, not their squares, keeps one odd device from bending the card.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mosverify.models.base import Values
from mosverify.transistor import Array, Indices

_STEP = 1e-5  # of a scale, for models without exact derivatives
_REJECTED = 1e3


class Problem(Protocol):
    group: Indices
    """The group of each residual."""
    weight: Array
    """The weight of each group's RMS error in the cost."""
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
class Barrier:
    """A limit on the values, whatever the data says."""

    allows: Callable[[Values], bool]
    penalties: Callable[[Values], Array]
    """They are 0 until the values come near the limit. Their squares add to the cost."""


class Objective:
    def __init__(
        self,
        problem: Problem,
        values: Values,
        variables: Sequence[Variable],
        regularization: float,
        barrier: Barrier | None = None,
    ) -> None:
        self.problem, self.fixed, self.variables, self.barrier = problem, values, list(variables), barrier
        self.prior = np.full(len(variables), regularization)
        """For each variable, the cost of a move of one scale from its anchor."""
        self.counts = np.bincount(problem.group)
        self._residuals: tuple[bytes, Array] = b"", np.zeros(0)
        self._jacobian: tuple[Array, Array] | None = None
        self.normal = np.zeros((0, 0))
        """JᵀWJ of the data, where it was last formed."""
        self.dropped: dict[str, float] = {}
        """The variables that `prepared` put back to their anchors."""

    def keep(self, chosen: Sequence[int]) -> None:
        """Hold all other variables at their given values."""
        self.variables, self.prior = [self.variables[i] for i in chosen], self.prior[chosen]
        if self._jacobian:
            self._jacobian = self._jacobian[0][chosen], self._jacobian[1][chosen]

    def prepared(self, x: Array) -> Array:
        """Where the minimizer starts. A subclass may first choose priors and variables from the data."""
        return x

    def bounds(self) -> tuple[Array, Array]:
        low, high = np.array([(v.position(v.low), v.position(v.high)) for v in self.variables]).T
        return low, high

    def moved(self, x: Array) -> dict[str, float]:
        return {
            name: v.value(position)
            for v, position in zip(self.variables, x.tolist(), strict=True)
            for name in v.parameters
        }

    def values(self, x: Array) -> Values:
        return {**self.fixed, **self.moved(x)}

    def residuals(self, x: Array) -> Array:
        if self._residuals[0] != x.tobytes():
            values = self.values(x)
            is_allowed = self.barrier is None or self.barrier.allows(values)
            residuals = self.problem.residuals(values) if is_allowed else np.full(len(self.problem.group), np.nan)
            self._residuals = x.tobytes(), residuals
        return self._residuals[1]

    def penalties(self, x: Array) -> Array:
        return self.barrier.penalties(self.values(x)) if self.barrier else np.zeros(0)

    def rms(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self.problem.group, self.residuals(x) ** 2) / self.counts + self.problem.softness**2)

    def misfit(self, x: Array) -> float:
        return float(self.problem.weight @ (self.rms(x) - self.problem.softness))

    def cost(self, x: Array) -> float:
        total = self.misfit(x) + self.prior @ (x - 1) ** 2 + np.sum(self.penalties(x) ** 2)
        return float(total) if np.isfinite(total) else _REJECTED**2

    def chi_square(self, x: Array) -> float:
        """The sum of squared residuals, if the least cost is also its minimum. Otherwise NaN.

        That takes a single group of residuals, and no prior.
        """
        is_least_squares = len(self.counts) == 1 and not self.prior.any()
        return float(np.sum(self.residuals(x) ** 2)) if is_least_squares else math.nan

    def vector(self, x: Array) -> Array:
        """Residuals whose squares add up to the cost of the data and the prior."""
        factor = np.sqrt(self.problem.weight / self.counts / (self.rms(x) + self.problem.softness))
        weighted = np.concatenate([self.residuals(x) * factor[self.problem.group], np.sqrt(self.prior) * (x - 1)])
        return np.nan_to_num(weighted, nan=_REJECTED, posinf=_REJECTED, neginf=-_REJECTED)

    def jacobian(self, x: Array) -> Array:
        """d residuals / d x, shape (variables, residuals)."""
        if self._jacobian and abs(x - self._jacobian[0]).max() <= 1e-9:
            return self._jacobian[1]
        self._jacobian = None  # frees its memory first
        values = self.values(x)
        slopes = np.array([v.slope(values[v.parameters[0]]) for v in self.variables])
        steps = {
            name: _STEP * slope * (-1 if values[name] + _STEP * slope > v.high else 1)
            for v, slope in zip(self.variables, slopes.tolist(), strict=True)
            for name in v.parameters
        }
        rows = self.problem.jacobian(values, steps)
        if any(v.sets for v in self.variables):
            by_name = dict(zip(steps, rows, strict=True))
            rows = np.array([sum(by_name[name] for name in v.parameters) for v in self.variables])
        rows *= slopes[:, None]
        if not np.isfinite(rows.sum()):
            rows[~np.isfinite(rows)] = 0
        self._jacobian = x, rows
        return rows

    def residual_weights(self, x: Array) -> Array:
        """Those with which JᵀWr is half the gradient of the misfit."""
        return (self.problem.weight / (2 * self.counts * self.rms(x)))[self.problem.group]

    def normal_equations(self, x: Array) -> tuple[Array, Array]:
        """JᵀWJ and JᵀWr of the data."""
        root = np.sqrt(self.residual_weights(x))
        weighted = self.jacobian(x) * root
        return weighted @ weighted.T, weighted @ (self.residuals(x) * root)

    def quadratic(self, x: Array) -> tuple[Array, Array]:
        """Half the Hessian and half the gradient of the cost."""
        self.normal, gradient = self.normal_equations(x)
        hessian, gradient = self.normal + np.diag(self.prior), gradient + self.prior * (x - 1)
        if (penalties := self.penalties(x)).any():
            slopes = np.array([self.penalties(x + nudge) - penalties for nudge in _STEP * np.eye(len(x))]) / _STEP
            return hessian + slopes @ slopes.T, gradient + slopes @ penalties
        return hessian, gradient
