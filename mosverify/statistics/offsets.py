"""The threshold and gain offsets of like devices, from their gate sweeps.

Each curve is taken as one common curve, moved along the gate voltage and scaled in current. That uses all points in
strong inversion, where a tangent at peak gm uses three, and it needs no model.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev

from mosverify.statistics.variance import group_means
from mosverify.transistor import Array, Mask

LEAST_POINTS = 6
RESOLUTION = 1e-5
"""The error of an offset even without noise, from the polynomial for the common curve."""
_LEAST_OVERDRIVE = 0.1  # of the greatest
_DEGREE = 8
_ROUNDS = 8


def strong_inversion(vgs: Array, current: Array, vth: float) -> Mask:
    """The points that `offsets` should be given."""
    return (vgs - vth > _LEAST_OVERDRIVE * abs(vgs.max() - vth)) & (current > 0)


def offsets(curves: Sequence[tuple[Array, Array]], thresholds: Sequence[float]) -> tuple[Array, Array]:
    """Each (Vgs, Id) curve's offset from the mean one, and the variance that noise gives it.

    Both have the shape (curves, 2): the threshold in volts, and the logarithm of the gain. `thresholds` are rough.
    """
    lengths = [len(vgs) for vgs, _ in curves]
    owner = np.repeat(np.arange(len(curves)), lengths)
    vgs, current = (np.concatenate(column) for column in zip(*curves, strict=True))
    log_current, equal, degree = np.log(current), np.ones(len(vgs)), min(_DEGREE, min(lengths) - 3)
    vth, gain = np.array(thresholds, float), np.zeros(len(curves))
    for _ in range(_ROUNDS):
        overdrive = np.maximum(vgs - vth[owner], 1e-3)
        common = Chebyshev.fit(np.log(overdrive), log_current - gain[owner], degree)
        left = log_current - gain[owner] - common(np.log(overdrive))
        # For each curve, a straight line of what is left against the slope by the threshold.
        slope = -common.deriv()(np.log(overdrive)) / overdrive
        mean_slope = group_means(slope, equal, owner)
        centred = slope - mean_slope[owner]
        leverage = np.bincount(owner, centred**2)
        shift = np.bincount(owner, centred * left) / leverage
        scale = group_means(left, equal, owner) - shift * mean_slope
        vth, gain = vth + shift - shift.mean(), gain + scale - scale.mean()
    noise = (left**2).sum() / (len(left) - 2 * (len(curves) - 1) - (degree + 1))
    variances = noise * np.column_stack([1 / leverage, 1 / np.array(lengths) + mean_slope**2 / leverage])
    return np.column_stack([vth - vth.mean(), gain]), variances + RESOLUTION**2
