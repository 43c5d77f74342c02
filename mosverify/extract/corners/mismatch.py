"""Pelgrom's coefficients and the shifts of whole dies, from screened devices."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data.device import Device
from mosverify.data.screening.screen import Specimen
from mosverify.errors import InputError
from mosverify.instance import Instance
from mosverify.statistics import mismatch
from mosverify.statistics.dies import DieShifts, Sites, size_terms
from mosverify.statistics.mismatch import LEAST_DEGREES_OF_FREEDOM, DeviceOffsets
from mosverify.statistics.offsets import LEAST_POINTS, offsets, strong_inversion
from mosverify.statistics.pelgrom import UNITS, Pelgrom, area
from mosverify.statistics.variance import Interval, degrees_of_freedom_within
from mosverify.transistor import Array, Indices, Mask, size_label

LEAST_DIES = 5
NAMES = ("A_VT", "A_β")
WHAT_TO_MEASURE = (
    "Measure about 40 matched pairs at each of three sizes or more, and name them in a `pair` column of the manifest "
    "or in the plan; or state the coefficients with --avt and --abeta."
)
Die = tuple[str, tuple[int, int] | None]


@dataclass(frozen=True)
class SizeMatching:
    """The coefficients that one size gives alone, in mV·µm and %·µm."""

    size: str
    area: float
    """µm²."""
    freedom: int
    """The degrees of freedom: one for each pair."""
    avt: Interval
    abeta: Interval


@dataclass(frozen=True)
class Matching:
    """What the data holds of Pelgrom's coefficients, in mV·µm and %·µm."""

    avt: Interval | None = None
    abeta: Interval | None = None
    source: str = ""
    sizes: list[SizeMatching] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Population:
    """The devices of one card at one temperature that have a like one to be compared with."""

    devices: Sequence[Device]
    figures: tuple[DeviceOffsets, DeviceOffsets]
    """The threshold, and the logarithm of the gain."""
    sites: Sites
    pair: Indices
    """-1 for a device without one."""

    def __getitem__(self, which: Mask) -> "Population":
        devices = [device for device, chosen in zip(self.devices, which, strict=True) if chosen]
        sites = Sites(self.sites.die[which], self.sites.kind[which], self.sites.terms[which])
        return Population(devices, (self.figures[0][which], self.figures[1][which]), sites, self.pair[which])

    def on_most_dies(self) -> "Population":
        """The kinds that most dies have. Those of a few dies could not be told from those dies' own shifts."""
        die, kind = self.sites.die, self.sites.kind
        present = Counter(k for _, k in set(zip(die, kind, strict=True)))
        return self[np.array([present[k] > max(len(set(die)) / 2, 1) for k in kind], bool)]


def die_numbers(devices: Iterable[Device]) -> dict[Die, int]:
    return {die: i for i, die in enumerate(dict.fromkeys((d.wafer, d.die) for d in devices))}


def check_pairs(devices: Sequence[Device]) -> None:
    first: dict[Hashable, Device] = {}
    for device in (d for d in devices if d.pair and d.of_kind("iv")):
        other = first.setdefault((_pair(device), device.polarity), device)
        if _layout(other) != _layout(device):
            raise InputError(
                f'Pair "{device.pair}" holds unlike devices: {other.label} ({_layout(other).line()}) and '
                f"{device.label} ({_layout(device).line()}). Correct their sizes or the `pair` column."
            )


def population(specimens: Sequence[Specimen], dies: Mapping[Die, int]) -> Population:
    """At the temperature with the most pairs, or else the most devices: a structure must count only once."""
    sweeps = {s: sweep for s in specimens if len((sweep := _linear_sweep(s))[0]) >= LEAST_POINTS}
    counts, paired = Counter(s.temp for s in sweeps), Counter(s.temp for s in sweeps if s.device.pair)
    temp = max(counts, key=lambda t: (paired[t], counts[t], -abs(t - ROOM_TEMPERATURE)), default=None)
    kinds = defaultdict(list)
    for s in (s for s in sweeps if s.temp == temp):
        kinds[_layout(s.device), round(s.sweeps.linear_vds, 3)].append(s)
    repeated = [alike for alike in kinds.values() if len(alike) > 1]
    parts = [np.array(offsets([sweeps[s] for s in alike], [s.figures.vth for s in alike])) for alike in repeated]
    values, noise = np.concatenate([np.zeros((2, 0, 2)), *parts], axis=1)
    devices = [s.device for alike in repeated for s in alike]
    areas = np.array([area(d.instance) for d in devices])
    kind = np.repeat(np.arange(len(repeated)), [len(alike) for alike in repeated])
    die = np.array([dies[d.wafer, d.die] for d in devices], int)
    pairs = _numbers((_pair(d), k) for d, k in zip(devices, kind, strict=True))
    return Population(
        devices,
        (DeviceOffsets(values[:, 0], noise[:, 0], areas), DeviceOffsets(values[:, 1], noise[:, 1], areas)),
        Sites(die, kind, size_terms([d.w for d in devices], [d.l for d in devices])),
        np.where([bool(d.pair) for d in devices], pairs, -1),
    )


def matching(sample: Population, named: bool) -> tuple[Matching, Population]:
    """From pairs if any are `named`, else from like devices on one die, else from like devices on different dies.

    Also returns the population without the devices that were far from their partners.
    """
    groups = sample.pair if named else _numbers(zip(sample.sites.die, sample.sites.kind, strict=True))
    partnered = (groups >= 0) & (np.bincount(groups + 1)[groups + 1] > 1)
    degrees_of_freedom = degrees_of_freedom_within(groups[partnered])
    if degrees_of_freedom >= LEAST_DEGREES_OF_FREEDOM:
        outliers = np.zeros(len(groups), bool)
        by_figure = [mismatch.outliers(figure[partnered], groups[partnered]) for figure in sample.figures]
        outliers[partnered] = np.any(by_figure, axis=0)
        result = _from_groups(sample[partnered & ~outliers], groups[partnered & ~outliers], named)
        if outliers.any():
            labels = ", ".join(d.label for d in sample[outliers].devices[:8])
            if outliers.sum() > 8:
                labels += " and others"
            result.notes.append(f"Left out, as they differ far more than mismatch can explain: {labels}.")
        return result, sample[~outliers]
    if named:
        note = f"{degrees_of_freedom} usable pairs are too few for A_VT: it takes {LEAST_DEGREES_OF_FREEDOM}."
        return Matching(notes=[note]), sample
    return _across_dies(sample), sample


def _from_groups(sample: Population, groups: Indices, named: bool) -> Matching:
    kind, sizes = sample.sites.kind, []
    for this_kind in np.unique(kind):
        of_kind, at = sample[kind == this_kind], groups[kind == this_kind]
        instance = of_kind.devices[0].instance
        label = size_label(instance.w, instance.l)
        if instance.m != 1:
            label += f", m = {instance.m:g}"
        sizes.append(SizeMatching(label, area(instance), degrees_of_freedom_within(at), *_coefficients(of_kind, at)))
    sizes.sort(key=lambda size: size.area)
    unlike = [
        n for n, figure in zip(NAMES, sample.figures, strict=True) if not mismatch.follows_law(figure, groups, kind)
    ]
    if not named and (unlike or (len(sizes) < 2 and not sample.devices[0].die)):
        why = "their differences do not fall as 1/√(W L)" if unlike else "they have one size, and name no die"
        return Matching(notes=[f"The repeated devices cannot give A_VT, as {why}. They may differ in layout or die."])
    estimates, notes = _coefficients(sample, groups), []
    for i, name in enumerate(NAMES):
        if name in unlike:
            by_size = [(size.avt, size.abeta)[i].value for size in sizes]
            ends = estimates[i].low, estimates[i].high, *by_size
            estimates[i] = replace(estimates[i], low=min(ends), high=max(ends))
            notes.append(f"No one {name} suits all sizes, so its interval was widened to hold each size's own value.")
    count = len(set(groups))
    source = f"{count} pairs" if named else f"{len(groups)} devices that have a like one on their die"
    return Matching(estimates[0], estimates[1], source, sizes, notes)


def _coefficients(sample: Population, groups: Indices) -> list[Interval]:
    return [
        mismatch.from_groups(figure, groups).times(1 / unit) for figure, unit in zip(sample.figures, UNITS, strict=True)
    ]


def _across_dies(sample: Population) -> Matching:
    common = sample.on_most_dies()
    avt, abeta = (mismatch.across_dies(figure, common.sites) if common.devices else None for figure in common.figures)
    if not (avt and abeta):
        few = "These few repeated devices" if sample.devices else "One device of each size"
        return Matching(notes=[f"{few} cannot give A_VT: mismatch cannot be told from the other differences."])
    note = (
        "No die has two like devices, so mismatch was taken as what the shift of each die leaves unexplained. "
        "Other differences between dies add to that, so A_VT and A_β may be too large. Matched pairs are better."
    )
    source = f"{len(common.devices)} devices on {len(set(common.sites.die))} dies"
    return Matching(avt.times(1 / UNITS[0]), abeta.times(1 / UNITS[1]), source, notes=[note])


def die_shifts(sample: Population, local: Pelgrom) -> list[tuple[Indices, DieShifts]]:
    """The dies' shifts in threshold and in gain, each with the numbers of its dies. Empty for too few dies."""
    common = sample.on_most_dies()
    dies = np.unique(common.sites.die)
    if len(dies) < LEAST_DIES:
        return []
    figures = zip(common.figures, UNITS * (local.avt, local.abeta), strict=True)
    return [
        (dies, common.sites.best_fit(figure.values, figure.variances(coefficient))) for figure, coefficient in figures
    ]


def _linear_sweep(specimen: Specimen) -> tuple[Array, Array]:
    sweeps = specimen.sweeps
    at = next(iter(sweeps.transfers.values()), np.zeros(0, int))
    at = at[specimen.usable[at] & (abs(sweeps.vsb[at]) < 1e-3)]
    if len(at):
        at = at[strong_inversion(sweeps.vgs[at], sweeps.current[at], specimen.figures.vth)]
    return sweeps.vgs[at], sweeps.current[at]


def _layout(device: Device) -> Instance:
    """What must be alike. Junction sizes do not move the current, and a mirrored device swaps SA and SB."""
    given = {name: x for name, x in device.instance.items() if name not in ("ad", "as", "pd", "ps")}
    return Instance(given | dict(zip(("sa", "sb"), sorted(given[n] for n in ("sa", "sb") if n in given), strict=False)))


def _pair(device: Device) -> Hashable:
    return device.pair, device.wafer, device.die, device.temp


def _numbers(labels: Iterable[Hashable]) -> Indices:
    seen: dict[Hashable, int] = {}
    return np.array([seen.setdefault(label, len(seen)) for label in labels], int)
