"""Figures of merit from curves, measured or simulated.

Arrays are those of the equivalent n-channel device, in rising order of the swept voltage.
A figure that the curve does not reach is NaN.
"""

import math

import numpy as np

from mosverify.transistor import Array

THRESHOLD_CURRENT = 1e-7
"""The drain current of a square device at its constant-current threshold."""


def steepest_tangent(x: Array, y: Array) -> tuple[float, float]:
    """Where the steepest tangent meets y = 0, and its slope."""
    if len(x) < 3:
        return math.nan, math.nan
    slopes = np.gradient(y, x)
    best = int(np.argmax(slopes))
    if not slopes[best] > 0:
        return math.nan, math.nan
    return float(x[best] - y[best] / slopes[best]), float(slopes[best])


def extrapolated_threshold(vgs: Array, current: Array, vds: float) -> float:
    """The tangent at peak gm of a linear-region gate sweep, extended to zero current, less Vds/2."""
    return steepest_tangent(vgs, current)[0] - vds / 2


def constant_current_threshold(vgs: Array, current: Array, w: float, l: float) -> float:
    """The last Vgs at which the current rises through 100 nA W/L."""
    target = THRESHOLD_CURRENT * w / l
    for i in np.flatnonzero((current[:-1] < target) & (current[1:] >= target))[-1:]:
        pair = np.log(np.maximum(current[i : i + 2], target * 1e-6))
        return float(np.interp(math.log(target), pair, vgs[i : i + 2]))
    return math.nan


def subthreshold_swing(vgs: Array, current: Array) -> float:
    """Volts per decade over the steepest two steps. Pass only points above the noise."""
    if len(vgs) < 3:
        return math.nan
    steepest = np.max(np.log10(current[2:] / current[:-2]) / (vgs[2:] - vgs[:-2]))
    return float(1 / steepest) if steepest > 0 else math.nan


def early_voltage(vds: Array, current: Array) -> float:
    """Of the line through the given saturated points: it meets zero current at Vds = -VA. λ is 1/VA."""
    if len(vds) < 2:
        return math.nan
    slope, intercept = np.polyfit(vds, current, 1)
    return float(intercept / slope) if slope > 0 and intercept > 0 else math.nan
