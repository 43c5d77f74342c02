"""Figures of merit from curves, measured or simulated.

Arrays are those of the equivalent n-channel device, in rising order of the swept voltage.
A figure that the curve does not reach is NaN.
"""

import itertools
import math

import numpy as np
from numpy.polynomial.polynomial import polyval

from mosverify.transistor import Array

THRESHOLD_CURRENT = 1e-7
"""The drain current of a square device at its constant-current threshold."""
LINEAR_VDS = 0.05
"""The drain voltage at which a model's threshold is taken."""
LOWEST_GATE = -0.2
"""Where the gate sweep for a model's threshold starts, as a share of the supply."""

_KNEE = 0.04  # V; about the width over which the current turns from exponential to linear
_FINE_STEP = 0.02  # V; a sweep this fine shows its own peak of gm
_STILL_RISING = 1.005
_BEND = 1.25


def peak_transconductance(vgs: Array, current: Array) -> tuple[float, float]:
    """Where the tangent at peak gm meets zero current, and that gm."""
    if len(vgs) < 3:
        return math.nan, math.nan
    (crossing,), (gm,) = peak_transconductances(vgs, current[None])
    return float(crossing), float(gm)


def peak_transconductances(vgs: Array, curves: Array) -> tuple[Array, Array]:
    """`peak_transconductance` of each row.

    A coarse sweep steps over the peak. So the curve is filled in around it, by a polynomial in a measure of the
    current that is straight in both weak and strong inversion.
    """
    rows, slopes, secants = np.arange(len(curves)), np.gradient(curves, vgs, axis=1), np.diff(curves) / np.diff(vgs)
    best = slopes.argmax(axis=1)
    gm = np.where(slopes[rows, best] > 0, slopes[rows, best], np.nan)
    crossing = vgs[best] - curves[rows, best] / gm
    before, after = np.maximum(best - 1, 0), np.minimum(best, len(vgs) - 2)
    steepest = np.where(secants[rows, after] > secants[rows, before], after, before)
    for count in (5, 4):  # points through which the polynomial goes: one fewer at the end of the sweep
        at = np.flatnonzero((gm > 0) & (steepest > 0) & (np.minimum(len(vgs) - steepest + 1, 5) == count))
        window = steepest[at, None] + np.arange(-1, count - 1)
        x, y, around = vgs[window], curves[at[:, None], window], secants[at[:, None], window[:, :-1]]
        coarse = (x[:, 2] - x[:, 1] > _FINE_STEP) & (around.min(axis=1) > 0) & (y[:, 0] >= 1e-6 * y[:, 2])
        fill = coarse & (np.ptp(around[:, 1:], axis=1) >= 1e-3 * around[:, 1])  # where gm is not flat
        crossing[at[fill]], gm[at[fill]] = _filled_peaks(x[fill], y[fill], _KNEE * around[fill, 1:2])
    return crossing, gm


def _filled_peaks(x: Array, y: Array, knee_current: Array) -> tuple[Array, Array]:
    ratio, rows = y / knee_current, np.arange(len(x))
    powers = (x - x[:, 1:2])[..., None] ** np.arange(x.shape[1])
    straight = np.linalg.solve(powers, (ratio + np.log(-np.expm1(-ratio)))[..., None])
    fine = np.linspace(x[:, 0], x[:, 3], 121, axis=1)
    filled = knee_current * np.logaddexp(0, polyval(fine - x[:, 1:2], straight.swapaxes(0, 1), tensor=False))
    slopes = np.diff(filled) / (fine[:, 1:2] - fine[:, :1])
    i = slopes.argmax(axis=1)
    return fine[rows, i] - filled[rows, i] / slopes[rows, i], slopes[rows, i]


def extrapolated_threshold(vgs: Array, current: Array, vds: float) -> float:
    """Vth: the tangent at peak gm of a linear-region gate sweep, extended to zero current, less Vds/2."""
    return float(thresholds_and_gains(vgs, current[None], vds)[0][0]) if len(vgs) >= 3 else math.nan


def thresholds_and_gains(vgs: Array, curves: Array, vds: float = LINEAR_VDS) -> tuple[Array, Array]:
    """The `extrapolated_threshold` of each row, and its gain in A/V²: the peak gm over Vds."""
    crossing, gm = peak_transconductances(vgs, curves)
    return crossing - vds / 2, gm / vds


def model_threshold(vgs: Array, current: Array, vds: float = LINEAR_VDS) -> float:
    """Vth of a simulated curve. There is none unless the device switches and its gm peaks within the sweep."""
    return float(model_thresholds(vgs, current, vds)) if len(vgs) >= 3 else math.nan


def model_thresholds(vgs: Array, currents: Array, vds: float = LINEAR_VDS) -> Array:
    """`model_threshold` of many curves, which run along the last axis."""
    curves = currents.reshape(-1, len(vgs))
    secants = np.diff(curves) / np.diff(vgs)
    peaked = (curves[:, -1] > 10 * abs(curves[:, 0])) & (secants[:, -1] <= _STILL_RISING * secants[:, :-1].max(axis=1))
    return np.where(peaked, thresholds_and_gains(vgs, curves, vds)[0], np.nan).reshape(currents.shape[:-1])


def threshold_gates(vdd: float) -> Array:
    """Gate voltages from `LOWEST_GATE` to Vdd, close enough for a Vth that does not depend on them."""
    knees = np.unique(np.clip([LOWEST_GATE * vdd, -0.4, 2.4, vdd], LOWEST_GATE * vdd, vdd))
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


def subthreshold_swing(vgs: Array, current: Array, upper_limit: bool = False) -> float:
    """Volts per decade, over the steepest decade, or two steps if those are more. Pass only points above the noise.

    A curve that is still getting steeper where it meets the noise gives only an `upper_limit`, and otherwise NaN.
    """
    decades = np.log10(current)
    ends = np.maximum(np.searchsorted(np.maximum.accumulate(decades), decades + 1 - 1e-9), np.arange(len(vgs)) + 2)
    stretches = [(i, j) for i, j in enumerate(ends.tolist()) if j < len(vgs) and decades[j] - decades[i] > 0.999]
    if not stretches:
        return math.nan

    def steepness(start: int, end: int) -> float:
        return float((decades[end] - decades[start]) / (vgs[end] - vgs[start]))

    start, end = max(stretches, key=lambda stretch: steepness(*stretch))
    middle = (start + end) // 2
    bends = start == 0 and steepness(start, middle) > _BEND * steepness(middle, end)
    return math.nan if bends and not upper_limit else 1 / steepness(start, end)


def early_voltage(vds: Array, current: Array) -> float:
    """Of the line through the given saturated points: it meets zero current at Vds = -VA. λ is 1/VA."""
    if len(vds) < 2:
        return math.nan
    slope, intercept = np.polyfit(vds, current, 1)
    return float(intercept / slope) if slope > 0 and intercept > 0 else math.nan
