"""Instances, temperatures and biases to put to a library's device, and what it answers."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.instance import Instance
from mosverify.sizes import Size, log_spaced, middle, nearest_size, rounded, size_grid
from mosverify.spice.devices import INSET, Bin, Span
from mosverify.spice.loaded import LibraryDevice
from mosverify.transistor import Array, Points, sign

TEMPERATURES = (-40.0, 27.0, 125.0)
FEW_BINS = 32
LATTICE_STEPS = 9
"""The widths, and the lengths, in the `lattice` of a device without bins."""
JUNCTIONS = ("ad", "as", "pd", "ps")
_DIFFUSION = (0.1e-6, 1e-6)  # the least and the greatest length of a junction
_MAX_LATTICE = 4000  # sizes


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
    draws: Literal["centre", "one sigma"] = "centre"
    """Where the library's random draws stand."""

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


def placed(device: LibraryDevice, sizes: Iterable[Size]) -> tuple[Instance, ...]:
    """Instances as a layout has them: with junctions, unless the device works those out for itself.

    Diodes of no area are no part of a real circuit, and can make ngspice step gmin at every point.
    """
    is_bare = device.spice.letter == "m"
    names = [name for name in JUNCTIONS if device.takes(name) and (is_bare or device.parameters.get(name) == 0)]
    if device.spice.fin or not device.takes("w"):
        names = []
    return tuple(each | {name: junctions(device, each.w)[name] for name in names} for each in sized(sizes))


def junctions(device: LibraryDevice, w: float) -> dict[str, float]:
    """Of a single finger, whose diffusions are twice as long as the shortest gate."""
    length = min(max(2 * device.l[0], _DIFFUSION[0]), _DIFFUSION[1])
    area, perimeter = rounded(w * length, 4), rounded(2 * (w + length), 4)
    return {"ad": area, "as": area, "pd": perimeter, "ps": perimeter}


def layout_text(instance: Instance) -> str:
    """What sets it apart from a plain instance of its size."""
    return Instance({name: x for name, x in instance.layout.items() if name not in JUNCTIONS}).line()


def biases(*, vd: ArrayLike = 0.0, vg: ArrayLike = 0.0, vs: ArrayLike = 0.0, vb: ArrayLike = 0.0) -> Array:
    """Broadcast against each other, as rows of `Grid.volts`."""
    return np.round(Points.of(w=1, l=1, vd=vd, vg=vg, vs=vs, vb=vb).voltages(), 9)


def temperatures_of(device: LibraryDevice) -> tuple[float, ...]:
    """Those that are given; or the ends of its range, with room temperature between them; or else the usual three."""
    return device.temperatures if device.temperature_source.given else with_room(device.temperatures or TEMPERATURES)


def with_room(temps: Sequence[float]) -> tuple[float, ...]:
    """These temperatures in rising order, with room temperature if that lies between them."""
    return tuple(sorted({*temps, min(max(ROOM_TEMPERATURE, min(temps)), max(temps))}))


def nearest_to_room(temps: Sequence[float]) -> list[float]:
    return [min(temps, key=lambda temp: abs(temp - ROOM_TEMPERATURE))]


def unsolved(values: Array) -> np.ndarray:
    """Which points of some `Readings.values` have no answer, shape (sizes, temperatures, biases)."""
    return np.asarray((~np.isfinite(values)).reshape(*values.shape[:3], -1).any(axis=3))


def bins_of(device: LibraryDevice) -> tuple[Bin, ...]:
    """A device without bins has one, of its whole range."""
    return device.bins or (Bin("", device.w, device.l),)


def inside(span: Span, whole: Span) -> tuple[float, float, float]:
    """The least, the middle and the greatest size to simulate in a bin's span."""
    low, high = span
    inset = min(INSET, (high - low) / 4)
    least = rounded(low if low == whole[0] else low + inset, 9)
    greatest = rounded(high - inset, 9)
    return least, min(max(middle(span, digits=3), least), greatest), greatest


def bin_sizes(device: LibraryDevice, each: Bin) -> list[Size]:
    """Nine sizes of a bin, from the least through the middle (the fifth) to the greatest."""
    widths, lengths = inside(each.w, device.w), inside(each.l, device.l)
    if not device.bins:
        widths, lengths = (*widths[:2], device.w[1]), (*lengths[:2], device.l[1])
    return size_grid([whole_fins(device, w) for w in widths], lengths)


def whole_fins(device: LibraryDevice, w: float) -> float:
    """The nearest width that the device can have."""
    fin = device.spice.fin
    return rounded(max(round(w / fin), 1) * fin, 9) if fin else w


def sample_sizes(device: LibraryDevice, of_many: Sequence[int]) -> list[Size]:
    """The extremes, and some `bin_sizes` of each bin: all of one bin, three of few, and `of_many` of many."""
    if device.fixed_sizes:
        return list(device.fixed_sizes)
    bins = bins_of(device)
    picks = range(9) if len(bins) == 1 else (0, 4, 8) if len(bins) <= FEW_BINS else of_many
    sizes = set(extreme_sizes(device))
    for each in bins:
        nine = bin_sizes(device, each)
        sizes.update(nine[i] for i in picks)
    return sorted(sizes)


def extreme_sizes(device: LibraryDevice) -> list[Size]:
    """The sizes nearest to the four corners of the device's range."""
    corners, bins = size_grid(device.w, device.l), bins_of(device)
    if device.fixed_sizes:
        return sorted({nearest_size(device.fixed_sizes, corner) for corner in corners})
    bin_corners = np.array([size_grid(each.w, each.l) for each in bins])
    corner_bins = abs(np.log(bin_corners / corners)).sum(axis=2).argmin(axis=0)
    candidates = [size for i in corner_bins for size in bin_sizes(device, bins[i])]
    return sorted({nearest_size(candidates, corner) for corner in corners})


def lattice(device: LibraryDevice, middles: bool = True) -> list[Size]:
    """Rows and columns through the middle of every bin and along both sides of every edge."""
    if device.fixed_sizes:
        return list(device.fixed_sizes)
    if not device.bins:
        widths, lengths = (log_spaced(span, LATTICE_STEPS, digits=4) for span in (device.w, device.l))
        return sorted(set(size_grid([whole_fins(device, w) for w in widths], lengths)))
    widths = _through_bins([each.w for each in device.bins], device.w, middles)
    lengths = _through_bins([each.l for each in device.bins], device.l, middles)
    if len(widths) * len(lengths) > _MAX_LATTICE * max(1, len(device.bins) // 400):  # bins that do not line up
        return sorted({size for each in device.bins for size in bin_sizes(device, each)})
    return [size for size in size_grid(widths, lengths) if device.bin_at(*size)]


def _through_bins(spans: Sequence[Span], whole: Span, middles: bool) -> list[float]:
    """The widths, or the lengths, beside each edge of these spans, and those midway between two edges."""
    edges = sorted({edge for span in spans for edge in span})
    chosen = set()
    for span in itertools.pairwise(edges):
        if span[1] - span[0] > 3e-9:
            least, midway, greatest = inside(span, whole)
            chosen |= {least, greatest}
            if middles and greatest > 1.1 * least:
                chosen.add(midway)
    return sorted(chosen) or [whole[0]]  # the latter for a device of one width, or one length
