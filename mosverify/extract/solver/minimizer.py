"""The lmfit minimizer of every step. Its parameters have the model's own names, scaled to order one."""

import keyword
import math
from functools import cache
from typing import Literal

import lmfit
import numpy as np
from lmfit.minimizer import MinimizerResult
from scipy.optimize import lsq_linear

from mosverify.extract.solver.objective import Objective
from mosverify.transistor import Array

MinimizerName = Literal["lmfit", "active_set"]

_FIRST_DAMPING = 1e-2  # of the cost, for a move of one scale
_LEAST_DAMPING = 1e-12  # of the Hessian's trace, to keep it invertible
_UPHILL = 2e-3  # the fraction by which a step may exceed the best cost so far
_TRIES = 12
_PATIENCE = 3  # iterations over which the gain is averaged
_LEAST_GAIN = 1e-2  # of the cost; where the slopes promise less, a point counts as a minimum


@cache
def lmfit_name(name: str) -> str:
    """lmfit refuses Python's own words, such as `lambda`."""
    return f"{name}_" if keyword.iskeyword(name) or not lmfit.parameter.valid_symbol_name(name) else name


def positions(parameters: lmfit.Parameters) -> Array:
    return np.array([parameter.value for parameter in parameters.values()])


class Minimizer(lmfit.Minimizer):
    """Each method ends after `iterations`, or when one gains less than the fraction `tolerance` of the cost."""

    def __init__(self, objective: Objective, start: Array, iterations: int, tolerance: float) -> None:
        parameters = lmfit.Parameters()
        for v, x, low, high in zip(objective.variables, start, *objective.bounds(), strict=True):
            parameters[lmfit_name(v.name)] = lmfit.Parameter(lmfit_name(v.name), x, min=low, max=high)
        super().__init__(self._short_residuals, parameters, calc_covar=False)
        self.objective, self.iterations, self.tolerance = objective, iterations, tolerance

    def trust_region(self, finite_differences: bool = False) -> MinimizerResult:
        """lmfit's `least_squares`. `finite_differences` leaves the Jacobian to it, for comparison."""
        if finite_differences:
            self.userfcn = lambda parameters: self.objective.vector(positions(parameters))
        tolerance = max(self.tolerance, np.finfo(float).eps)  # scipy warns of a smaller one
        self.kws = {"ftol": tolerance, "xtol": 1e-10, "gtol": 1e-12, "max_nfev": self.iterations}
        with np.errstate(all="ignore"):
            return self.least_squares(jac="2-point" if finite_differences else self._short_jacobian)

    # lmfit is handed the problem rotated into n + 1 rows, all of the residual in the first. The steps are
    # the same as with every row, and its SVD of a tall matrix, which would take most of the time, is spared.
    def _short_residuals(self, parameters: lmfit.Parameters) -> Array:
        return np.append(math.sqrt(self.objective.cost(positions(parameters))), np.zeros(len(parameters)))

    def _short_jacobian(self, parameters: lmfit.Parameters) -> Array:
        x = positions(parameters)
        hessian, gradient = self.objective.quadratic(x)
        first = gradient / max(math.sqrt(self.objective.cost(x)), 1e-150)
        eigenvalues, vectors = np.linalg.eigh(hessian - np.outer(first, first))
        return np.vstack([first, np.sqrt(np.maximum(eigenvalues, 0))[:, None] * vectors.T])

    def _calculate_uncertainties_correlations(self) -> None:
        """They would be those of the short form. `Solution` has the true ones."""

    def active_set(self) -> MinimizerResult:
        """Levenberg-Marquardt for models that clip their own parameters.

        lmfit's trust region shrinks to nothing at the kink that each clip puts into the cost, and shortens every step
        while some variable lies near a bound. Here each step solves the bounded problem exactly, and may go slightly
        uphill.
        """
        # `prepare_fit` would copy the parameters, which takes as long as a small fit does.
        result = MinimizerResult(params=self.params, var_names=list(self.params), success=True)
        objective = self.objective
        best = x = positions(result.params)
        now, (low, high) = objective.cost(x), objective.bounds()
        history, damping, result.method, result.nfev = [now], _FIRST_DAMPING * now, "active_set", 1
        for _ in range(self.iterations if now > 0 else 0):
            hessian, gradient = objective.quadratic(x)
            damping = max(damping, _LEAST_DAMPING * np.trace(hessian))
            for _ in range(_TRIES):
                step = _bounded_step(hessian + damping * np.eye(len(x)), gradient, low - x, high - x)
                trial, result.nfev = objective.cost(x + step), result.nfev + 1
                if trial < max(now, history[-1] * (1 + _UPHILL)):
                    break
                damping *= 4
            else:
                break
            promised = -(2 * gradient + hessian @ step) @ step
            if now - trial > 0.6 * promised:
                damping *= 1 / 3
            elif now - trial < 0.1 * promised:
                damping *= 2
            x, now = x + step, trial
            best = x if now < history[-1] else best
            history.append(min(now, history[-1]))
            if len(history) > _PATIENCE and history[-1 - _PATIENCE] - history[-1] <= _PATIENCE * self.tolerance * now:
                break
        else:
            result.success = now <= 0
        for parameter, position in zip(result.params.values(), best.tolist(), strict=True):
            parameter.value = position
        return result

    def is_minimum(self, x: Array) -> bool:
        """Whether the slopes at `x` promise no gain worth a step, within the bounds."""
        objective = self.objective
        low, high = objective.bounds()
        hessian, gradient = objective.quadratic(x)
        # With the softness added, the rounding errors of a perfect fit do not count as a misfit.
        cost = objective.cost(x) + objective.problem.softness * objective.problem.weight.sum()
        damping = _LEAST_DAMPING * np.trace(hessian)
        step = _bounded_step(hessian + damping * np.eye(len(x)), gradient, low - x, high - x)
        promised = -(2 * gradient + hessian @ step) @ step
        return bool(promised <= max(self.tolerance, _LEAST_GAIN) * cost)


def _bounded_step(hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
    """The least of a quadratic within bounds. Guessing which bounds hold mostly settles in a few rounds."""
    at_low, at_high = (low >= 0) & (gradient > 0), (high <= 0) & (gradient < 0)
    for _ in range(8):
        free, step = ~(at_low | at_high), np.where(at_low, low, np.where(at_high, high, 0.0))
        step[free] = np.linalg.solve(hessian[np.ix_(free, free)], -(gradient + hessian @ step)[free])
        slope = gradient + hessian @ step
        below, above = (step < low) | (at_low & (slope > 0)), (step > high) | (at_high & (slope < 0))
        if (below == at_low).all() and (above == at_high).all():
            return step
        at_low, at_high = below, above
    root = np.linalg.cholesky(hessian)
    return lsq_linear(root.T, -np.linalg.solve(root, gradient), (low, high), method="bvls").x
