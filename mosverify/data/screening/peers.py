"""Each working transistor against the others: those that stand out, and groups that disagree."""

import glob
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, zip_longest

import numpy as np

from mosverify.constants import OXIDE_PERMITTIVITY, ZERO_CELSIUS
from mosverify.data.device import Device
from mosverify.data.figures import Figures
from mosverify.data.screening.bad_devices import Defect, Rejection, not_turning_off
from mosverify.data.sweeps import Sweeps
from mosverify.errors import listed
from mosverify.transistor import Array, Mask

_MAX_GAIN_RATIO = 1.6
_MAX_THRESHOLD_SHIFT = 0.35
_LEAST_PEERS = 6
_LINEAR_VDS, _LINEAR_SHARE = 0.2, 0.05  # V, and of the supply: up to either, a gate sweep counts as linear
_USUAL_OXIDE_FIELD = 4e8  # V/m at the supply
_MOBILITY = {"n": (100, 900), "p": (30, 280)}  # cm²/Vs that a silicon surface channel can show at 27 °C
_FAR_MORE_SIZES = 3


@dataclass(frozen=True, eq=False)
class _Group:
    """Structures that agree with each other."""

    members: Mask
    devices: list[Device]
    mobility: float
    """cm²/Vs, the median, brought to 27 °C."""

    @property
    def sizes(self) -> int:
        return len({(device.w, device.l) for device in self.devices})

    @property
    def several(self) -> bool:
        """Whether it is more than one structure, at however many temperatures."""
        return len({(device.name, device.die, device.wafer, device.instance) for device in self.devices}) > 1

    @property
    def plausible(self) -> bool:
        low, high = _MOBILITY[self.devices[0].polarity or "n"]
        return low <= self.mobility <= high

    @property
    def impossible(self) -> bool:
        return bool(self.devices[0].tox) and self.mobility > _MOBILITY[self.devices[0].polarity or "n"][1]


def compare(
    sweeps: Sequence[Sweeps], figures: Sequence[Figures], vdd: float
) -> tuple[list[Rejection | None], list[str]]:
    """For each transistor what is wrong with it, or None; and a note wherever one group was preferred to another."""
    if not sweeps:
        return [], []
    devices = [s.device for s in sweeps]
    rejections = not_turning_off(figures, vdd)
    threshold, gain = np.array([_threshold_and_gain(s) for s in sweeps]).T
    unlike = ~_measured_alike(sweeps, vdd)
    threshold[unlike] = gain[unlike] = np.nan
    mobility = gain * [_mobility_per_gain(s, vdd) for s in sweeps]
    notes = []
    for name, values, limit in (
        ("gain", np.log(gain), math.log(_MAX_GAIN_RATIO)),
        ("threshold", threshold, _MAX_THRESHOLD_SHIFT),
    ):
        values = np.where([rejection is None for rejection in rejections], values, np.nan)
        distances, note = _outliers(name, values, limit, devices, mobility)
        if note:
            notes.append(note)
        for i in np.flatnonzero(distances):
            rejections[i] = Rejection(Defect.OUTLIER, f"far from its peers: {_difference(name, distances[i], 'their')}")
    return rejections, notes


def _outliers(name: str, values: Array, limit: float, devices: Sequence[Device], mobility: Array) -> tuple[Array, str]:
    """Each outlier's distance from the trend of `values`, and 0 for the rest; with a note if groups disagree."""
    off_trend = _off_trend(values, devices, limit, _densest(values, limit))
    distances = _with_peers(off_trend, values, devices, limit)
    on_trend, *apart = [_group(members, devices, mobility) for members in _clusters(values, off_trend, limit)]
    # Outliers that agree with each other may be the sound devices, and the trend that of the odd ones.
    rivals = [
        group
        for group in apart
        if distances[group.members].any() and (group.several or (group.plausible and not on_trend.plausible))
    ]
    if not (rivals and on_trend.devices):
        return distances, ""
    best, why = _preferred([on_trend, *rivals])
    if best is not on_trend:
        distances = _with_peers(_off_trend(values, devices, limit, best.members), values, devices, limit)
    left_out = (group.members & (distances != 0) for group in (on_trend, *rivals) if group is not best)
    others = [_group(members, devices, mobility) for members in left_out if members.any()]
    return distances, _note(name, best, others, distances, why) if others else ""


def _measured_alike(sweeps: Sequence[Sweeps], vdd: float) -> Mask:
    """The most devices whose gate sweeps can be compared: all in the linear region, or else all at one Vds."""
    kinds = [
        (any(s.each("vg")), 0.0 if s.linear_vds <= max(_LINEAR_VDS, _LINEAR_SHARE * vdd) else s.linear_vds)
        for s in sweeps
    ]
    usual = Counter(kinds).most_common(1)[0][0]
    return np.array([kind == usual for kind in kinds])


def _threshold_and_gain(s: Sweeps) -> tuple[float, float]:
    """Vth and the gain of one square, from a chord of the linear gate sweep. Noise moves that less than the peak gm."""
    at = next(iter(s.transfers.values()), None)
    if at is None:
        return math.nan, math.nan
    rising = np.maximum.accumulate(s.current[at])
    levels = rising[0] + np.array([0.15, 0.5]) * (rising[-1] - rising[0])
    low, high = np.interp(levels, rising, s.vgs[at])
    if not (high > low and levels[1] > levels[0]):
        return math.nan, math.nan
    slope = (levels[1] - levels[0]) / (high - low)
    return low - levels[0] / slope, slope / s.linear_vds * s.device.l / s.device.w


def _mobility_per_gain(s: Sweeps, vdd: float) -> float:
    """The factor from gain to mobility. An oxide that nothing gives is taken as the usual one for the supply."""
    tox = s.device.tox or vdd / _USUAL_OXIDE_FIELD
    temperature_ratio = (s.device.temp + ZERO_CELSIUS) / 300
    if not (s.linear_vds < 0.3 * vdd and temperature_ratio > 0.6):  # not linear, or too cold for the T^-1.5 law
        return math.nan
    return 1e4 * tox / OXIDE_PERMITTIVITY * temperature_ratio**1.5


def _densest(values: Array, limit: float) -> Mask:
    """Those near the value that has the most neighbours."""
    ordered = np.sort(values[np.isfinite(values)])
    if not len(ordered):
        return np.zeros(len(values), bool)
    neighbours = np.searchsorted(ordered, ordered + limit / 2) - np.searchsorted(ordered, ordered - limit / 2)
    near: Mask = abs(values - ordered[np.argmax(neighbours)]) < limit
    return near


def _trend_terms(devices: Sequence[Device]) -> Array:
    """One row a device: 1, and terms in 1/L, 1/W, temperature and stress, each scaled to about one."""
    w, l, temp = (np.array([getattr(device, name) for device in devices]) for name in ("w", "l", "temp"))
    finger = w / [device.instance.nf for device in devices]
    stress = np.array([sum(1 / (d.instance.value(side) + d.l / 2) for side in ("sa", "sb")) for d in devices])
    stress = (stress - np.nanmedian(stress)) / np.nanmax(stress) if np.isfinite(stress).any() else stress
    heat = 5 * np.log((temp + ZERO_CELSIUS) / 300)
    return np.column_stack([np.ones(len(w)), l.min() / l, finger.min() / finger, heat, 2 * np.nan_to_num(stress)])


def _off_trend(values: Array, devices: Sequence[Device], limit: float, start: Mask) -> Array:
    """Each outlier's distance from the trend over size, temperature and stress that `start` leads to; else 0."""
    known = np.isfinite(values)
    if known.sum() < 4:
        return np.zeros(len(values))
    terms = _trend_terms(devices)
    distance = centred = np.where(known, values - np.median(values[start]), 0)
    for _ in range(20):  # Tukey's biweight, so that a cluster of outliers cannot tilt the trend
        weighted = terms.T * known * np.maximum(1 - (distance / (1.3 * limit)) ** 2, 0) ** 2
        trend = np.linalg.solve(weighted @ terms + 0.05 * np.eye(terms.shape[1]), weighted @ centred)
        distance = centred - terms @ trend
    scatter = np.median(abs(distance[start | (known & (abs(distance) < 1.3 * limit))]))
    far = known & (abs(distance) > max(limit, 5 * scatter))
    return np.where(far, distance, 0)


def _with_peers(distance: Array, values: Array, devices: Sequence[Device], limit: float) -> Array:
    """The distances of those outliers that have peers to be compared with."""
    good = list(compress(devices, np.isfinite(values) & (distance == 0)))
    if np.isfinite(values).sum() < _LEAST_PEERS:  # too few for a trend: only devices of one size can be compared
        sizes = [(d.instance, d.temp) for d in good]
        return np.where([sizes.count((d.instance, d.temp)) > 1 for d in devices], distance, 0)
    # A device smaller than all good ones has no peers: only a gross difference counts against it.
    w, l = (min((getattr(device, name) for device in good), default=math.inf) for name in "wl")
    has_peers = np.array([1.1 * device.l >= l and 1.1 * device.w >= w for device in devices])
    return np.where(has_peers | (abs(distance) > 2 * limit), distance, 0)


def _clusters(values: Array, distance: Array, limit: float) -> list[Mask]:
    """Those on the trend, then each run of outliers with no wide gap in it."""
    order = np.flatnonzero(distance)[np.argsort(distance[distance != 0])]
    runs = np.split(order, np.flatnonzero(np.diff(distance[order]) > 1.5 * limit) + 1)
    return [np.isfinite(values) & (distance == 0), *(np.isin(np.arange(len(values)), run) for run in runs if len(run))]


def _group(members: Mask, devices: Sequence[Device], mobility: Array) -> _Group:
    known = mobility[members & np.isfinite(mobility)]
    return _Group(members, list(compress(devices, members)), np.median(known) if len(known) else math.nan)


def _preferred(groups: Sequence[_Group]) -> tuple[_Group, str]:
    """The one to fit, and why. Mobility decides, unless one group covers far more sizes and is not impossible."""
    by_cover = sorted(groups, key=lambda group: (group.sizes, len(group.devices)), reverse=True)
    first, second = by_cover[:2]
    plausible = next((group for group in by_cover if group.plausible and group.several), first)
    if plausible is not first and (first.impossible or first.sizes < _FAR_MORE_SIZES * plausible.sizes):
        return plausible, "its mobility is plausible for silicon"
    if first.sizes > second.sizes:
        return first, "it covers the most sizes"
    if first.plausible and not second.plausible:
        return first, "its mobility is plausible for silicon"
    return first, "it has the most devices" if len(first.devices) > len(second.devices) else "one had to be chosen"


def _difference(name: str, distance: float, whose: str) -> str:
    if name == "gain":
        return f"{math.exp(distance):.2g} times {whose} gain"
    return f"{distance:+.2f} V from {whose} threshold"


def _note(name: str, best: _Group, others: Sequence[_Group], distance: Array, why: str) -> str:
    def outside(group: _Group) -> list[Device]:
        return [device for other in (best, *others) if other is not group for device in other.devices]

    def described(group: _Group) -> str:
        patterns = _patterns(group.devices, outside(group))
        mobility = f", mobility about {float(f'{group.mobility:.2g}'):g} cm²/Vs" if group.mobility > 0 else ""
        sizes = "one size" if group.sizes == 1 else f"{group.sizes} sizes"
        count = "one device" if len(group.devices) == 1 else f"{len(group.devices)} devices"
        return f"{listed(patterns, 4)} ({count} of {sizes}{mobility})"

    lines = [f"The devices fall into {1 + len(others)} groups by {name}. {described(best)} was used, as {why}."]
    for group in others:
        options = " ".join(f'--drop "{pattern}"' for pattern in _patterns(outside(group), group.devices))
        difference = _difference(name, float(np.median(distance[group.members])), "that")
        lines.append(f"{described(group)} was left out, at {difference}. To use it instead, pass {options}.")
    if best.mobility > 0 and not best.devices[0].tox:
        lines.append("Without --tox, the mobilities assume the usual oxide for this supply.")
    return " ".join(lines)


def _common_start(first: str, second: str) -> str:
    return first[: next((i for i, pair in enumerate(zip_longest(first, second)) if pair[0] != pair[1]), None)]


def _patterns(wanted: Sequence[Device], others: Sequence[Device]) -> list[str]:
    """Few patterns for --drop that match all of `wanted` and none of `others`."""
    taken = sorted(device.label for device in others)
    names = {device.name for device in others}
    by_start: dict[str, list[str]] = {}
    for device in wanted:
        text = device.label if device.name in names else device.name
        shared = max(len(_common_start(text, other)) for other in taken)
        by_start.setdefault(text[: shared + 1], []).append(text)
    return [
        same[0] if len(set(same)) == 1 else glob.escape(_common_start(min(same), max(same))) + "*"
        for _, same in sorted(by_start.items())
    ]
