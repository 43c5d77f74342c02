"""Instances, temperatures and biases to put to a library's device, and what it answers."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.instance import Instance
from mosverify.spice.devices import Bin, Span
from mosverify.spice.loaded import LibraryDevice
from mosverify.transistor import Array, Points, sign

Size = tuple[float, float]

TEMPERATURES = (-40.0, 27.0, 125.0)
FEW_BINS = 32
INSET = 2e-9
"""How far a size keeps from a bin's edge: ngspice matches bins with a tolerance of 1 nm."""


@dataclass(frozen=True)
class Grid:
    """Every instance at every temperature and bias."""

    instances: tuple[Instance, ...]
    temps: Sequence[float]
    volts: Array
    """Of the equivalent n-channel device, shape (biases, 4)."""
    driven: str = ""
    """As for a `Job`: the terminals of an AC run, or none for DC."""
    frequencies: tuple[float, ...] = ()
    """Those of a noise run."""
    draws: int | Literal["centre", "one sigma"] = "centre"
    """Where the library's random draws stand, or the seed that they are drawn from."""

    @cached_property
    def sizes(self) -> list[Size]:
        return [(each.w, each.l) for each in self.instances]

    @property
    def count(self) -> int:
        """Of its points."""
        return len(self.instances) * len(self.temps) * len(self.volts)

    def points(self, device: LibraryDevice) -> Points:
        names = dict.fromkeys(name for each in self.instances for name in each)
        columns = {name: np.array([each.get(name, np.nan) for each in self.instances])[:, None, None] for name in names}
        vd, vg, vs, vb = sign(device.polarity) * self.volts.T + 0.0
        return Points.of(**columns, temp=np.array(self.temps)[:, None], vd=vd, vg=vg, vs=vs, vb=vb)

    def describe(self, bias: int) -> str:
        vd, vg, vs, vb = self.volts[bias]
        return f"Vgs = {vg - vs:.3g} V, Vds = {vd - vs:.3g} V, Vsb = {vs - vb + 0.0:.3g} V"


@dataclass(frozen=True)
class Readings:
    grid: Grid
    values: Array
    """Of the equivalent n-channel device: shape (instances, temperatures, biases), and then that of a `Job`'s point."""
    ignored: tuple[str, ...]
    complaint: str


def sized(sizes: Iterable[Size], **layout: float) -> tuple[Instance, ...]:
    return tuple(Instance(layout, w=w, l=l) for w, l in sizes)


def biases(*, vd: ArrayLike = 0.0, vg: ArrayLike = 0.0, vs: ArrayLike = 0.0, vb: ArrayLike = 0.0) -> Array:
    """Broadcast against each other, as rows of `Grid.volts`."""
    return np.round(Points.of(w=1, l=1, vd=vd, vg=vg, vs=vs, vb=vb).voltages(), 9)


def temperatures_of(device: LibraryDevice) -> tuple[float, ...]:
    """The ends of the range that it states, with room temperature if that lies between; or else the usual three."""
    stated = device.temperatures or TEMPERATURES
    return tuple(sorted({*stated, min(max(ROOM_TEMPERATURE, min(stated)), max(stated))}))


def nearest_to_room(temps: Sequence[float]) -> list[float]:
    return [min(temps, key=lambda temp: abs(temp - ROOM_TEMPERATURE))]


def unsolved(values: Array) -> np.ndarray:
    """Which points of some `Readings.values` have no answer, shape (sizes, temperatures, biases)."""
    return np.asarray(np.isnan(values).reshape(*values.shape[:3], -1).any(axis=3))


def bins_of(device: LibraryDevice) -> tuple[Bin, ...]:
    """A device without bins has one, of its whole range."""
    return device.bins or (Bin("", device.w, device.l),)


def inside(span: Span, whole: Span) -> tuple[float, float, float]:
    """The least, the middle and the greatest size to simulate in a bin's span."""
    low, high = span
    inset = min(INSET, (high - low) / 4)
    sizes = low if low == whole[0] else low + inset, float(f"{math.sqrt(low * high):.3g}"), high - inset
    least, middle, greatest = (float(f"{size:.9g}") for size in sizes)
    return least, min(max(middle, least), greatest), greatest


def bin_sizes(device: LibraryDevice, each: Bin) -> list[Size]:
    """Nine sizes of a bin, from the least through the middle (the fifth) to the greatest."""
    widths, lengths = inside(each.w, device.w), inside(each.l, device.l)
    if not device.bins:
        widths, lengths = (*widths[:2], device.w[1]), (*lengths[:2], device.l[1])
    return [(whole_fins(device, w), l) for w in widths for l in lengths]


def whole_fins(device: LibraryDevice, w: float) -> float:
    """The nearest width that the device can have."""
    fin = device.spice.fin
    return float(f"{max(round(w / fin), 1) * fin:.9g}") if fin else w


def sample_sizes(device: LibraryDevice, of_many: Sequence[int]) -> list[Size]:
    """The extremes, and some `bin_sizes` of each bin: all of one bin, three of few, and `of_many` of many."""
    bins = bins_of(device)
    picks = range(9) if len(bins) == 1 else (0, 4, 8) if len(bins) <= FEW_BINS else of_many
    return sorted(
        {sizes[i] for each in bins for sizes in [bin_sizes(device, each)] for i in picks} | {*extreme_sizes(device)}
    )


def extreme_sizes(device: LibraryDevice) -> list[Size]:
    """The sizes nearest to the four corners of the device's range."""
    corners, bins = np.array(list(itertools.product(device.w, device.l))), bins_of(device)
    outermost = np.array([list(itertools.product(each.w, each.l)) for each in bins])
    closest = abs(np.log(outermost / corners)).sum(axis=2).argmin(axis=0)
    sizes = np.array([size for i in closest for size in bin_sizes(device, bins[i])])
    nearest = abs(np.log(sizes[:, None] / corners)).sum(axis=2).argmin(axis=0)
    return sorted({(w, l) for w, l in sizes[nearest].tolist()})
