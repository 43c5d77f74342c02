"""Levenberg-Marquardt for large fits of models that clip their own parameters.

lmfit's trust region shrinks to nothing at the kink that each clip puts into the cost, and shortens every step
while some variable lies near a bound. Here each step solves the bounded problem exactly, and may go slightly uphill.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import lsq_linear

from mosverify.transistor import Array

_FIRST_DAMPING = 1e-2  # of the cost, for a move of one scale
_UPHILL = 2e-3  # the share by which a step may exceed the best cost so far
_TRIES = 12
_PATIENCE = 3  # iterations over which the gain is averaged


def minimise(
    cost: Callable[[Array], float],
    quadratic: Callable[[Array], tuple[Array, Array]],
    x: Array,
    bounds: tuple[Array, Array],
    iterations: int,
    tolerance: float,
) -> tuple[Array, int]:
    """The best point found, and the count of trial points. `quadratic` gives half the Hessian and half the gradient."""
    now = cost(x)
    best, history, damping, trials = x, [now], _FIRST_DAMPING * now, 1
    for _ in range(iterations if now > 0 else 0):
        hessian, gradient = quadratic(x)
        damping = max(damping, 1e-12 * np.trace(hessian))
        for _ in range(_TRIES):
            root = np.linalg.cholesky(hessian + damping * np.eye(len(x)))
            room = bounds[0] - x, bounds[1] - x
            step = lsq_linear(root.T, -np.linalg.solve(root, gradient), room, method="bvls").x
            trial, trials = cost(x + step), trials + 1
            if trial < max(now, history[-1] * (1 + _UPHILL)):
                break
            damping *= 4
        else:
            break
        promised = -(2 * gradient + hessian @ step) @ step
        damping *= 1 / 3 if now - trial > 0.6 * promised else 2 if now - trial < 0.1 * promised else 1
        x, now = x + step, trial
        best = x if now < history[-1] else best
        history.append(min(now, history[-1]))
        if len(history) > _PATIENCE and history[-1 - _PATIENCE] - history[-1] <= _PATIENCE * tolerance * now:
            break
    return best, trials
