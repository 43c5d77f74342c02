"""The figures of merit of one measured device. One that its curves cannot be trusted to give is NaN."""

import math
from dataclasses import dataclass, field

import numpy as np

from mosverify.data.device import Curve
from mosverify.data.sweeps import NOISE_MARGIN, Sweeps, resolution
from mosverify.quantities import merit
from mosverify.transistor import Array, Indices, sign

_GM_NOISE = 0.02
_SURFACE_POTENTIAL = 0.7
_ALWAYS_LINEAR = 0.3  # V of Vds
_OFF_POINTS = 10  # before the rise, from which the leakage and the noise are taken
_MANY_POINTS = 40
_STRETCH_ENDS = np.geomspace(0.05, 1, 14)  # of the greatest current
_GLITCH = 0.03  # of the gate drive: a sound peak of gm gives a Vth no further above that of the lines
_LEAST_SHIFT = 0.005  # V


@dataclass(frozen=True)
class Figures:
    """Of one finger, as magnitudes; the thresholds are those of the equivalent n-channel device."""

    vth: float
    vth_constant_current: float
    swing: float
    gm: float
    gain: float
    """Peak gm over Vds, in A/V²; or the same factor of the square law, where only saturation was measured."""
    gamma: float
    idlin: float
    idsat: float
    ioff: float
    early_voltages: tuple[tuple[float, float], ...]
    """(Vgs, VA) of each output curve without body bias."""
    swing_limit: float = field(default=math.nan, repr=False)
    """The swing is no greater. It starts a fit where the swing itself does not show."""

    @property
    def early_voltage(self) -> float:
        return float(np.median([va for _, va in self.early_voltages])) if self.early_voltages else math.nan


def figures(s: Sweeps, vdd: float, floor: float = 0.0) -> Figures:
    """The definitions behind `inspect`, `corners` and `accept`. `floor` is the noise, for the swing."""
    vds = s.linear_vds
    linear = {vsb: at for (vsb, bias), at in s.transfers.items() if bias == vds}
    at = next(iter(linear.values()), np.zeros(0, int))
    vgs, current = s.vgs[at], s.current[at]
    gm = _tangent(vgs, current)[1]
    by_vsb = {vsb: _threshold_and_gain(s.vgs[i], s.current[i], vds) for vsb, i in linear.items()}
    thresholds = {vsb: threshold for vsb, (threshold, _) in by_vsb.items()}
    vth, gain = next(iter(by_vsb.values()), (math.nan, math.nan))
    weak = _weak_inversion(s, at, floor)
    swing_limit = merit.subthreshold_swing(*weak, upper_limit=True)
    if len(at) and vgs[-1] - vth < swing_limit + min(vds, _ALWAYS_LINEAR) / 2:  # the sweep ends in weak inversion
        vth, gain, thresholds = math.nan, math.nan, {}
    outputs = [i for _, i in s.each("vd") if abs(s.vsb[i]).max() < 1e-3 and s.on[i[-1]]]
    saturated = [i[s.vds[i] >= max(s.vgs[i[-1]] - vth, 0.5 * s.vds[i].max())] for i in outputs]
    early = sorted((float(s.vgs[i[0]]), merit.early_voltage(s.vds[i], s.current[i])) for i in saturated if len(i))
    return Figures(
        vth=vth,
        vth_constant_current=merit.constant_current_threshold(vgs, current, s.device.w, s.device.l),
        swing=merit.subthreshold_swing(*weak),
        gm=gm,
        gain=gain,
        gamma=body_factor(thresholds),
        idlin=s.current_at(vdd, vds),
        idsat=s.current_at(vdd, vdd),
        ioff=s.current_at(0, vdd),
        early_voltages=tuple(pair for pair in early if not math.isnan(pair[1])),
        swing_limit=swing_limit,
    )


def _threshold_and_gain(vgs: Array, current: Array, vds: float) -> tuple[float, float]:
    """From the tangent at peak gm. A sweep that never leaves saturation has no such peak, but √Id has one."""
    if len(vgs) < 3:
        return math.nan, math.nan
    if vds > _ALWAYS_LINEAR:
        vth, slope = _tangent(vgs, np.sqrt(np.maximum(current, 0)))
        if vgs[-1] - vth < vds:
            return vth, 2 * slope**2
    crossing, gm = _tangent(vgs, current)
    return crossing - vds / 2, gm / vds


def _tangent(vgs: Array, current: Array) -> tuple[float, float]:
    """As `merit.peak_transconductance`, unless lines through many points show that peak to be a glitch."""
    crossing, gm = merit.peak_transconductance(*_calmed(vgs, current))
    lines = _lines_through_doublings(vgs, current) if len(vgs) >= _MANY_POINTS else []
    if not lines:
        return crossing, gm
    steepest = max(slope for _, slope in lines)
    sound = next(line for line in lines if line[1] >= 0.95 * steepest)  # the lowest is extrapolated least
    return sound if crossing - sound[0] > _GLITCH * (vgs[-1] - sound[0]) else (crossing, gm)


def _lines_through_doublings(vgs: Array, current: Array) -> list[tuple[float, float]]:
    """The crossing and the slope of a straight line through each stretch in which the current doubles, lowest first."""
    steady = np.median([current[:-2], current[1:-1], current[2:]], axis=0)  # without single stray readings
    start = np.argmin(steady)
    vgs, steady = vgs[1:-1][start:], steady[start:]
    rising = np.maximum.accumulate(steady)
    tops = rising[-1] * _STRETCH_ENDS[:, None]
    within = (rising >= tops / 2) & (rising <= tops)
    weights = within[within.sum(axis=1) >= 3].astype(float)
    weights /= weights.sum(axis=1, keepdims=True)
    mean_vgs, mean_current = weights @ vgs, weights @ steady
    off_centre = vgs - mean_vgs[:, None]
    slopes = (weights * off_centre) @ steady / (weights * off_centre**2).sum(axis=1)
    lines = zip(mean_vgs.tolist(), mean_current.tolist(), slopes.tolist(), strict=True)
    return [(volts - amperes / slope, slope) for volts, amperes, slope in lines if slope > 0]


def _weak_inversion(s: Sweeps, at: Indices, floor: float) -> tuple[Array, Array]:
    """Vgs and the channel's own current: a flat leakage is taken off, and what is near the noise left out."""
    current, off = s.current[at], s.current[s.before_the_rise(at)][-_OFF_POINTS:]
    leakage = 0.0
    if len(off) > 3:  # the sweep shows its own noise, which the floor of all sweeps may overstate
        leakage = float(np.median(off))
        floor = max(NOISE_MARGIN * max(float(np.std(off)), resolution(current) / 2), abs(leakage) / 2)
    channel = current - leakage
    weak = (channel > floor) & ~s.on[at]
    weak[: np.argmin(current) if len(at) else 0] = False  # GIDL, or the other branch of an ambipolar device
    return s.vgs[at][weak], channel[weak]


def _calmed(vgs: Array, current: Array) -> tuple[Array, Array]:
    """A running mean over as many points as it takes for noise or rounding not to pass for the peak of gm."""
    upper = current[len(vgs) // 2 :]
    if len(vgs) < 20 or not upper[-1] > upper[0]:
        return vgs, current
    steps = np.diff(upper)
    step, noise = np.median(steps), np.median(abs(np.diff(upper, 4))) / 5.6  # of one reading, were it normal
    if not steps.all():  # the last digit is larger than some steps
        step, noise = steps.mean(), max(noise, np.median(abs(steps[steps != 0])) / 2)
    width = int(min(noise / step / _GM_NOISE, len(vgs) // 8)) if step > 0 else 0
    if width < 2:
        return vgs, current
    return np.convolve(vgs, np.ones(width) / width, "valid"), np.convolve(current, np.ones(width) / width, "valid")


def body_factor(thresholds: dict[float, float]) -> float:
    """The slope of Vth against sqrt(φ + Vsb)."""
    known = {vsb: vth for vsb, vth in thresholds.items() if vsb >= 0 and not math.isnan(vth)}
    if len(known) < 2:
        return math.nan
    return float(np.polyfit(np.sqrt(_SURFACE_POTENTIAL + np.array(list(known))), list(known.values()), 1)[0])


def hysteresis(s: Sweeps) -> float:
    """How far Vth lies higher on the way back than on the way out, in the double gate sweep where that is most.

    It is in V, of the equivalent n-channel device. It is NaN without such a sweep, and 0 where it may be noise.
    """
    polarity = sign(s.device.polarity or "n")
    double = [curve for curve, at in s.each("vg") if curve.way_back.sum() > 2 and s.on[at].any()]
    return max((_shift(curve, polarity) for curve in double), key=abs, default=math.nan)


def _shift(curve: Curve, polarity: float) -> float:
    """Between the gate voltages at which both ways pass the same currents, a little above threshold."""
    vgs, current = polarity * (curve["vg"] - curve["vs"]), abs(curve["id"])
    ways = [at[np.argsort(vgs[at])] for at in (np.flatnonzero(~curve.way_back), np.flatnonzero(curve.way_back))]
    low, high = max(current[at].min() for at in ways), min(current[at].max() for at in ways)
    if high < 0.3 * current.max():  # a short ramp to the start of the sweep
        return 0.0
    levels = low + np.linspace(0.03, 0.3, 10) * (high - low)
    out, back = (np.interp(levels, np.maximum.accumulate(current[at]), vgs[at]) for at in ways)
    shift = float(np.median(back - out))
    return shift if abs(shift) > _LEAST_SHIFT and np.all((back - out) * shift > 0) else 0.0
