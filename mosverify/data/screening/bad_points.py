"""Points that say nothing about the channel."""

import math
from collections.abc import Sequence

import numpy as np

from mosverify.data.sweeps import MIN_VDS, MOST_FORWARD_BIAS, Sweeps
from mosverify.errors import listed
from mosverify.transistor import Indices, Mask

LEAST_FLOOR = 1e-11
FORWARD_BULK = f"with the bulk forward biased by over {MOST_FORWARD_BIAS} V"
_NOISE_MARGIN = 8.0
_LEAKAGE_FRACTION = 0.1
_AT_LIMIT = 0.99


def noise_floor(s: Sweeps) -> float:
    """The least trustworthy current of the whole structure; NaN if its linear sweeps never reach the noise."""
    linear = [at for (_, vds), at in s.transfers.items() if vds == s.linear_vds]
    noise = np.concatenate([np.zeros(0), *(abs(s.current[_before_the_rise(s, at)]) for at in linear)])
    return float(_NOISE_MARGIN * np.median(noise) * s.device.m) if len(noise) >= 4 else math.nan


def _before_the_rise(s: Sweeps, at: Indices) -> Indices:
    """The start of a gate sweep, up to where its current begins to rise without fail."""
    current = s.current[at]
    stalls = ((np.diff(current) <= 0) | (current[1:] <= 0)) & (
        np.maximum.accumulate(current)[1:] < 0.02 * current.max()
    )
    return at[: np.flatnonzero(stalls)[-1] + 2] if stalls.any() else at[:0]


def reasons(s: Sweeps, floor: float, all_points: bool = False) -> dict[str, Mask]:
    """Masks by reason. A point is counted under the first that applies."""
    masks = {
        "in compliance or flagged": limited(s) & (not all_points),
        FORWARD_BULK: (s.vsb < -MOST_FORWARD_BIAS) & (not all_points),
        f"at Vds under {MIN_VDS * 1e3:g} mV": s.vds < min(MIN_VDS, s.linear_vds),
        "under the noise floor": s.current * s.device.m < floor,
        "leakage, not channel current": _leakage(s) & (not all_points),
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
    drain, source = s.column("id"), s.column("is")
    elsewhere = np.where(np.isnan(source), np.nan_to_num(s.column("ib")) / 3, drain + source)
    leaks = abs(elsewhere) >= _LEAKAGE_FRACTION * abs(drain)
    for _, at in s.each("vg"):
        off = _before_the_rise(s, at)
        if len(off):
            leaks[off] = True
            leaks[at] |= s.current[at] < 3 * s.current[off[-1]]
    return leaks & ~s.on
