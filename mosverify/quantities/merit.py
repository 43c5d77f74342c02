"""Figures of merit from curves, measured or simulated.

Arrays are those of the equivalent n-channel device, in rising order of the swept voltage.
A figure that the curve does not reach is NaN.
"""

import itertools
import math

import numpy as np

from mosverify.transistor import Array

THRESHOLD_CURRENT = 1e-7
"""The drain current of a square device at its constant-current threshold."""
LINEAR_VDS = 0.05
"""The drain voltage at which a model's threshold is taken."""

_KNEE = 0.04  # V; about the width over which the current turns from exponential to linear
_FINE_STEP = 0.02  # V; a sweep this fine shows its own peak of gm
_STILL_RISING = 1.005


def steepest_tangent(x: Array, y: Array) -> tuple[float, float]:
    """Where the steepest tangent meets y = 0, and its slope."""
    if len(x) < 3:
        return math.nan, math.nan
    slopes = np.gradient(y, x)
    best = int(np.argmax(slopes))
    if not slopes[best] > 0:
        return math.nan, math.nan
    return float(x[best] - y[best] / slopes[best]), float(slopes[best])


def peak_transconductance(vgs: Array, current: Array) -> tuple[float, float]:
    """Where the tangent at peak gm meets zero current, and that gm.

    A coarse sweep steps over the peak. So the curve is filled in around it, by a polynomial in a measure of the
    current that is straight in both weak and strong inversion.
    """
    crossing, gm = steepest_tangent(vgs, current)
    if math.isnan(gm):
        return crossing, gm
    best = int(np.argmax(np.gradient(current, vgs)))
    secants = np.diff(current) / np.diff(vgs)
    k = max(best - 1, 0) + int(np.argmax(secants[max(best - 1, 0) : best + 1]))
    x, y, around = vgs[k - 1 : k + 4], current[k - 1 : k + 4], secants[k - 1 : k + 3]
    if k == 0 or len(x) < 4 or x[2] - x[1] <= _FINE_STEP or around.min() <= 0 or y[0] < 1e-6 * y[2]:
        return crossing, gm
    if np.ptp(around[1:]) < 1e-3 * secants[k]:
        return crossing, gm  # gm is flat here
    ratio = y / (secants[k] * _KNEE)
    straight = np.linalg.solve(np.vander(x - vgs[k]), ratio + np.log(-np.expm1(-ratio)))
    fine = np.linspace(x[0], x[3], 121)
    filled = secants[k] * _KNEE * np.logaddexp(0, np.polyval(straight, fine - vgs[k]))
    slopes = np.diff(filled) / (fine[1] - fine[0])
    i = int(np.argmax(slopes))
    return float(fine[i] - filled[i] / slopes[i]), float(slopes[i])


def extrapolated_threshold(vgs: Array, current: Array, vds: float) -> float:
    """Vth: the tangent at peak gm of a linear-region gate sweep, extended to zero current, less Vds/2."""
    return peak_transconductance(vgs, current)[0] - vds / 2


def model_threshold(vgs: Array, current: Array, vds: float = LINEAR_VDS) -> float:
    """Vth of a simulated curve. There is none unless the device switches and its gm peaks within the sweep."""
    secants = np.diff(current) / np.diff(vgs)
    if len(vgs) < 3 or not current[-1] > 10 * abs(current[0]) or secants[-1] > _STILL_RISING * secants[:-1].max():
        return math.nan
    return extrapolated_threshold(vgs, current, vds)


def threshold_gates(vdd: float) -> Array:
    """Gate voltages from -0.2 Vdd to Vdd, close enough for a Vth that does not depend on them."""
    knees = np.unique(np.clip([-0.2 * vdd, -0.4, 2.4, vdd], -0.2 * vdd, vdd))
    parts = []
    for low, high in itertools.pairwise(knees):
        step = min(0.08, vdd / 15) if low >= -0.4 and high <= 2.4 else 0.04 * vdd
        parts.append(np.linspace(low, high, math.ceil((high - low) / step) + 1))
    return np.unique(np.concatenate(parts).round(6))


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
