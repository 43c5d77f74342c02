"""Devices that no card should be fitted to."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from mosverify.data.figures import Figures
from mosverify.data.screening.bad_points import noisy_sweeps
from mosverify.data.sweeps import NOISE_MARGIN, Sweeps
from mosverify.quantities.merit import THRESHOLD_CURRENT
from mosverify.transistor import Array, Mask

_JUMP = 2.0
_S_SHAPE = 1.2
_MAX_OFF_FRACTION = 0.02
_BARRIER_LOWERING = 0.25  # V by which the full supply on the drain may lower a sound device's threshold


class Defect(Enum):
    """The grounds on which a transistor is left out."""

    DEAD = auto()
    SHORTED_GATE = auto()
    SHORTED_CHANNEL = auto()
    FEW_POINTS = auto()
    UNSTEADY_CONTACT = auto()
    NOISY = auto()
    OTHER_POLARITY = auto()
    NOT_TURNING_OFF = auto()
    OUTLIER = auto()
    DROPPED = auto()


class Rejection(NamedTuple):
    """What is wrong with a transistor: `defect` is for code to decide by, and `reason` for the user to read."""

    defect: Defect
    reason: str


def broken(s: Sweeps, usable: Mask, floor: float) -> Rejection | None:
    """What a device's own curves show to be wrong with it. `floor` is the noise floor of the whole structure, in A."""
    peak, gate = float(abs(s.current).max()), float(np.nan_to_num(abs(s.column("ig"))).max())
    weak = peak < THRESHOLD_CURRENT * s.device.squares and not _switches(s, floor / s.device.m)
    dead = weak or peak * s.device.m < 3 * floor
    if gate > 0.3 * peak and gate * s.device.m > 1e-6:
        state = "dead, with a shorted gate" if dead else "shorted gate"
        return Rejection(Defect.SHORTED_GATE, f"{state}: it draws {gate * s.device.m:.2g} A")
    if dead:
        return Rejection(Defect.DEAD, f"dead: the drain current never passes {peak * s.device.m:.2g} A")
    swings = [np.ptp(s.current[at]) / abs(s.current[at]).max(initial=1e-30) for at in s.transfers.values()]
    if swings and max(swings) < 0.1:
        return Rejection(Defect.SHORTED_CHANNEL, "shorted: the gate does not control the drain current")
    if usable.sum() < 5:
        if noisy := noisy_sweeps(s):
            return Rejection(Defect.NOISY, f"hum or a loose probe: the current jumps about in {noisy[0][0].label}")
        return Rejection(Defect.FEW_POINTS, f"only {usable.sum()} usable points")
    if s.transfers and all(s.current[at[0]] > 10 * abs(s.current[at[-1]]) for at in s.transfers.values()):
        advice = "Check its polarity and the sign of Vd; if it has no bulk, pass --terminals 3"
        return Rejection(Defect.OTHER_POLARITY, f"the gate turns it off where it should turn it on. {advice}")
    return _unsteady(s, usable)


def _switches(s: Sweeps, floor: float) -> bool:
    """A low Vds or a low mobility gives little current, but the gate still raises it by decades."""
    return any(
        s.current[at[-1]] > 100 * max(abs(s.current[at[0]]), floor / NOISE_MARGIN) for at in s.transfers.values()
    )


def _unsteady(s: Sweeps, usable: Mask) -> Rejection | None:
    """A probe that loses contact: current collapses as the gate rises, or jumps up early in a drain sweep."""
    for curve, at in s.each():
        at = at[usable[at]]
        if len(at) < 5 or not s.on[at].any():
            continue
        if curve.swept == "vg":
            best = np.maximum.accumulate(s.current[at])
            faulty = (s.current[at] < 0.6 * best) & (best > 0.2 * best[-1])
        elif curve.swept == "vd" and s.direction[at[0]] == s.direction[at[-1]]:
            conductance = s.current[at] / s.vds[at]
            early = (s.vds[at] <= 0.5 * s.vds[at].max()) & (s.current[at] > 0.05 * s.current.max())
            has_jumped = np.maximum.accumulate(_jumps(s.vds[at], s.current[at]))
            faulty = early & has_jumped & (conductance > 2 * np.minimum.accumulate(conductance))
        else:
            continue
        if faulty.any():
            i = at[faulty][0]
            bias = f"Vgs = {s.vgs[i]:g} V, Vds = {s.vds[i]:g} V, Vsb = {s.vsb[i]:g} V"
            return Rejection(Defect.UNSTEADY_CONTACT, f"unsteady contact: the current jumps near {bias}")
    return None


def _jumps(vds: Array, current: Array) -> Mask:
    """The points after a step that is far steeper than those on either side. A barrier at a contact opens smoothly."""
    slopes = np.diff(current, prepend=0) / np.diff(vds, prepend=0)
    beside = np.maximum(np.append(np.inf, slopes[:-1]), np.append(slopes[1:], np.inf))
    return slopes > _JUMP * beside


def has_contact_barrier(s: Sweeps, usable: Mask) -> bool:
    """Whether most output curves start S-shaped: an ohmic device's Id/Vds only falls as Vds rises."""
    rises = []
    for _, at in s.each("vd"):
        at = at[usable[at] & (s.direction[at] == s.direction[at[-1]])]
        if len(at) >= 5 and s.on[at[-1]]:
            conductance = (s.current[at] / s.vds[at])[: len(at) // 2]
            rises.append(conductance.max() / conductance[0])
    return bool(rises) and bool(np.median(rises) > _S_SHAPE)


def not_turning_off(figures: Sequence[Figures], vdd: float) -> list[Rejection | None]:
    """More current at Vgs = 0 than the threshold explains, where most of the others have no such excess.

    A native or depletion device conducts there by design, and passes.
    """
    off = np.array([f.ioff / f.idsat if f.idsat > 0 else math.nan for f in figures])
    vth = np.array([f.vth for f in figures])
    # Even with its carriers' velocity saturated, a channel's current falls in proportion to the gate drive.
    explained = np.nan_to_num(np.maximum(_BARRIER_LOWERING - vth, 0) / np.maximum(vdd - vth, _BARRIER_LOWERING))
    leaky = off > _MAX_OFF_FRACTION + explained
    rejections: list[Rejection | None] = [None] * len(figures)
    if np.count_nonzero(leaky) < len(figures) / 2:
        for i in np.flatnonzero(leaky):
            rejections[i] = Rejection(
                Defect.NOT_TURNING_OFF,
                f"does not turn off: {off[i]:.0%} of its on-current flows at Vgs = 0, "
                f"more than a threshold of {vth[i]:.2f} V explains",
            )
    return rejections
