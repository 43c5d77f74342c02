"""Points that say nothing about the channel."""

import math
from collections.abc import Sequence

import numpy as np

from mosverify.data.device import Curve
from mosverify.data.sweeps import MIN_VDS, MOST_FORWARD_BIAS, NOISE_MARGIN, Sweeps, resolution
from mosverify.errors import listed
from mosverify.transistor import Indices, Mask

LEAST_FLOOR = 1e-11
FORWARD_BULK = f"with the bulk forward biased by over {MOST_FORWARD_BIAS} V"
AMBIPOLAR = "on the other branch of an ambipolar device"
NOISY = "in a noisy sweep"
_LEAKAGE_FRACTION = 0.1
_AT_LIMIT = 0.99
_AMBIPOLAR_SHARE = 0.01  # of the on-current; less is taken for GIDL
_OFFSET_MARGIN = 5.0
_NO_VDS = 1e-3  # V
_NOISY_DROP = 0.05  # of a sweep's peak
_NOISY_SHARE = 0.05  # of its steps


def noise_floor(s: Sweeps) -> float:
    """The least trustworthy current of the whole structure; NaN if its linear sweeps never reach the noise."""
    linear = [at for (_, vds), at in s.transfers.items() if vds == s.linear_vds]
    noise = np.concatenate([np.zeros(0), *(abs(s.current[s.before_the_rise(at)]) for at in linear)])
    if len(noise) < 4:
        return math.nan
    return float(NOISE_MARGIN * max(np.median(noise), resolution(noise) / 4) * s.device.m)


def reasons(s: Sweeps, floor: float, all_points: bool = False) -> dict[str, Mask]:
    """Masks by reason. A point is counted under the first that applies."""
    masks = {
        "in compliance or flagged": limited(s) & (not all_points),
        FORWARD_BULK: (s.vsb < -MOST_FORWARD_BIAS) & (not all_points),
        NOISY: _in_noisy_sweeps(s) & (not all_points),
        AMBIPOLAR: _other_carriers(s) & (not all_points),
        "a single stray reading": _strays(s) & (not all_points),
        f"at Vds under {MIN_VDS * 1e3:g} mV": s.vds < min(MIN_VDS, s.linear_vds),
        "under the noise floor": s.current * s.device.m < floor,
        "leakage, not channel current": _leakage(s) & (not all_points),
        "near the current that flows at Vds = 0": _near_offset(s) & (not all_points),
    }
    seen = np.zeros(len(s.current), bool)
    for reason, mask in masks.items():
        masks[reason], seen = mask & ~seen, seen | mask
    return masks


def forward_bulk_notes(sweeps: Sequence[Sweeps]) -> list[str]:
    """Such a bias is more often a wrong sign than a wish, so it is named beside the count of points."""
    forward = [s for s in sweeps if s.vsb.min() < -MOST_FORWARD_BIAS]
    if not forward:
        return []
    count = sum(int(np.sum(s.vsb < -MOST_FORWARD_BIAS)) for s in forward)
    return [
        f"{count} points were left out, as their bulk is forward biased by up to "
        f"{-min(s.vsb.min() for s in forward):g} V: {listed((s.device.label for s in forward), 3)}. "
        "If the file has the sign of Vb wrong, turn it; if the column is Vsb, name it so."
    ]


def not_of_the_channel(s: Sweeps) -> Mask:
    """Points that the usual score takes, although no model of the channel is to blame for them."""
    to_bulk = np.isnan(s.column("is")) & _goes_elsewhere(s) & ~s.on
    return limited(s) | _in_noisy_sweeps(s) | _near_offset(s) | _other_carriers(s) | _strays(s) | to_bulk


def noisy_sweeps(s: Sweeps) -> list[tuple[Curve, Indices]]:
    """Hum or a loose probe: the current is on, and yet it keeps falling by large steps. Each is judged by itself."""
    noisy = []
    for curve, at in s.each():
        current = s.direction[at] * s.current[at] * s.direction[at[-1]]
        falls, large = current[:-1] - current[1:], _NOISY_DROP * abs(current).max()
        if len(at) < 8 or curve.swept not in ("vd", "vg") or falls.max() <= large or not s.on[at].any():
            continue
        drops = falls > np.fmax(large, noise_floor(s) / s.device.m)
        if drops.mean() >= _NOISY_SHARE and np.count_nonzero(drops[1:] & ~drops[:-1]) >= 3:
            noisy.append((curve, at))
    return noisy


def _in_noisy_sweeps(s: Sweeps) -> Mask:
    return np.isin(s.curve, [s.curve[at[0]] for _, at in noisy_sweeps(s)])


def _other_carriers(s: Sweeps) -> Mask:
    """A gate sweep that starts on, falls steadily to a minimum and then rises: the part before that minimum."""
    before = np.zeros(len(s.current), bool)
    for _, at in s.each("vg"):
        current, lowest = s.current[at], int(np.argmin(s.current[at]))
        falls = lowest >= 3 and np.all(current[:lowest] <= np.minimum.accumulate(current[:lowest]) + 0.1 * current[0])
        if falls and current[0] > _AMBIPOLAR_SHARE * current[-1] and min(current[[0, -1]]) > 3 * abs(current[lowest]):
            before[at[:lowest]] = s.on[at[[0, -1]]].any()
    return before


def _strays(s: Sweeps) -> Mask:
    """In a gate sweep that is on, one reading far below its neighbours, as before a meter has settled."""
    stray = np.zeros(len(s.current), bool)
    for _, at in s.each("vg"):
        current = s.current[at]
        beside = np.minimum(np.append(0, current[:-1]), np.append(current[1:], np.inf))
        low = (current < 0.6 * beside) & (beside > 0.2 * current.max()) & s.on[at].any()
        stray[at] = low if low.sum() == 1 else False
    return stray


def _near_offset(s: Sweeps) -> Mask:
    """What flows at Vds = 0 is a leak or the meter's offset, and is also in the small currents of that sweep."""
    near, floor = np.zeros(len(s.current), bool), np.fmax(noise_floor(s), LEAST_FLOOR) / s.device.m
    for _, at in s.each("vd"):
        offset = abs(s.current[at][s.vds[at] < _NO_VDS]).max(initial=0)
        if offset > floor:
            near[at] = abs(s.current[at]) < _OFFSET_MARGIN * offset
    return near


def limited(s: Sweeps) -> Mask:
    """Points at which the instrument, not the transistor, set the current."""
    at_limit = np.zeros(len(s.current), bool)
    for curve, at in s.each():
        rows = s.row[at]
        if curve.flagged is not None:
            at_limit[at] |= curve.flagged[rows]
        for name, limit in curve.compliance.items():
            at_limit[at] |= abs(curve[name][rows]) >= _AT_LIMIT * limit
    # Where no file states the limit, it shows as a flat top that the gate voltage does not move.
    top = abs(s.current) >= 0.9995 * abs(s.current).max()
    if top.sum() >= 3 and np.ptp(s.vgs[top]) > 0.05 * np.ptp(s.vgs) > 0:
        at_limit |= abs(s.current) >= _AT_LIMIT * abs(s.current).max()
    return at_limit


def _leakage(s: Sweeps) -> Mask:
    """Weak currents that do not reach the source, or that the gate does not control."""
    leaks = _goes_elsewhere(s)
    for _, at in s.each("vg"):
        off = s.before_the_rise(at)
        if len(off):
            leaks[off] = True
            leaks[at] |= s.current[at] < 3 * s.current[off[-1]]
    return leaks & ~s.on


def _goes_elsewhere(s: Sweeps) -> Mask:
    drain, source = s.column("id"), s.column("is")
    elsewhere = np.where(np.isnan(source), np.nan_to_num(s.column("ib")) / 3, drain + source)
    return abs(elsewhere) >= _LEAKAGE_FRACTION * abs(drain)
