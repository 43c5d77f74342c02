"""Devices that no card should be fitted to. Each test returns a reason, or nothing."""

import math
from collections.abc import Sequence

import numpy as np

from mosverify.data.sweeps import Figures, Sweeps
from mosverify.quantities.merit import THRESHOLD_CURRENT
from mosverify.transistor import ZERO_CELSIUS, Array, Mask

_MAX_OFF_FRACTION = 0.02
_BARRIER_LOWERING = 0.25  # V by which the full supply on the drain may lower a sound device's threshold
_MAX_GAIN_RATIO = 1.6
_MAX_THRESHOLD_SHIFT = 0.35
_LEAST_PEERS = 6


def broken(s: Sweeps, usable: Mask, floor: float) -> str | None:
    peak, gate = float(abs(s.current).max()), float(np.nan_to_num(abs(s.column("ig"))).max())
    weak = peak < THRESHOLD_CURRENT * s.device.w / s.device.l and not _switches(s, floor / s.device.m)
    dead = weak or peak * s.device.m < 3 * floor
    if gate > 0.3 * peak and gate * s.device.m > 1e-6:
        return f"{'dead, with a ' if dead else ''}shorted gate: it draws {gate * s.device.m:.2g} A"
    if dead:
        return f"dead: the drain current never passes {peak * s.device.m:.2g} A"
    swings = [np.ptp(s.current[at]) / abs(s.current[at]).max(initial=1e-30) for at in s.transfers.values()]
    if swings and max(swings) < 0.1:
        return "shorted: the gate does not control the drain current"
    if usable.sum() < 5:
        return f"only {usable.sum()} usable points"
    return _unsteady(s, usable)


def _switches(s: Sweeps, floor: float) -> bool:
    """A low Vds or a low mobility gives little current, but the gate still raises it by decades."""
    return any(s.current[at[-1]] > 100 * max(abs(s.current[at[0]]), floor) for at in s.transfers.values())


def _unsteady(s: Sweeps, usable: Mask) -> str | None:
    """A probe that loses contact: current collapses as the gate rises, or jumps up early in a drain sweep."""
    for curve, at in s.each():
        at = at[usable[at]]
        if len(at) < 5 or not s.on[at].any():
            continue
        if curve.swept == "vg":
            best = np.maximum.accumulate(s.current[at])
            faulty = (s.current[at] < 0.6 * best) & (best > 0.2 * best[-1])
        elif curve.swept == "vd" and s.direction[at[0]] == s.direction[at[-1]]:
            at = at[s.vds[at] <= 0.5 * s.vds[at].max()]
            conductance = s.current[at] / s.vds[at]
            strong = s.current[at] > 0.05 * s.current.max()
            faulty = strong & (conductance > 2 * np.minimum.accumulate(conductance))
        else:
            continue
        for i in at[faulty][:1]:
            bias = f"Vgs = {s.vgs[i]:g} V, Vds = {s.vds[i]:g} V, Vsb = {s.vsb[i]:g} V"
            return f"unsteady contact: the current jumps near {bias}"
    return None


def not_turning_off(figures: Sequence[Figures], vdd: float = 0.0) -> list[str | None]:
    """More current at Vgs = 0 than the threshold explains, where most of the others have no such excess.

    A native or depletion device conducts there by design, and passes.
    """
    off = np.array([f.ioff / f.idsat if f.idsat > 0 else math.nan for f in figures])
    vth = np.array([f.vth for f in figures])
    # Even with its carriers' velocity saturated, a channel's current falls in proportion to the gate drive.
    explained = np.nan_to_num(np.maximum(_BARRIER_LOWERING - vth, 0) / np.maximum(vdd - vth, _BARRIER_LOWERING))
    leaky = off > _MAX_OFF_FRACTION + explained * (vdd > 0)
    reason = "does not turn off: {:.0%} of its on-current flows at Vgs = 0, more than a threshold of {:.2f} V explains"
    return [
        reason.format(*own) if bad and leaky.mean() < 0.5 else None for bad, *own in zip(leaky, off, vth, strict=True)
    ]


def far_from_peers(sweeps: Sequence[Sweeps], figures: Sequence[Figures]) -> list[str | None]:
    """Gain per square and threshold, against their robust trends over size and temperature."""
    w, l, temp = (np.array([getattr(s.device, name) for s in sweeps]) for name in ("w", "l", "temp"))
    kelvin = np.log((temp + ZERO_CELSIUS) / 300)
    terms = np.column_stack([np.ones(len(w)), l.min() / l, w.min() / w, 5 * kelvin])
    gain = _off_trend(np.log([f.gain for f in figures] * l / w), terms, math.log(_MAX_GAIN_RATIO), w, l)
    threshold = _off_trend(np.array([f.vth for f in figures]), terms, _MAX_THRESHOLD_SHIFT, w, l)
    return [
        f"far from its peers: {math.exp(ratio):.2g} times their gain"
        if ratio
        else f"far from its peers: threshold {shift:+.2f} V from theirs"
        if shift
        else None
        for ratio, shift in zip(gain, threshold, strict=True)
    ]


def _off_trend(values: Array, terms: Array, limit: float, w: Array, l: Array) -> Array:
    """Each outlier's distance from the trend, and 0 for the others."""
    known = np.isfinite(values)
    if known.sum() < _LEAST_PEERS:
        return np.zeros(len(values))
    centred = np.where(known, values - np.median(values[known]), 0)
    distance = centred
    for _ in range(20):  # Tukey's biweight from the median, so that a cluster of outliers cannot tilt the trend
        weighted = terms.T * known * np.maximum(1 - (distance / (1.3 * limit)) ** 2, 0) ** 2
        trend = np.linalg.solve(weighted @ terms + 0.05 * np.eye(terms.shape[1]), weighted @ centred)
        distance = centred - terms @ trend
    far = known & (abs(distance) > max(limit, 6 * np.median(abs(distance[known]))))
    # A device smaller than all good ones has no peers: only a gross difference counts against it.
    good = known & ~far
    has_peers = (1.1 * l >= l[good].min(initial=np.inf)) & (1.1 * w >= w[good].min(initial=np.inf))
    return np.where(far & (has_peers | (abs(distance) > 2 * limit)), distance, 0)
