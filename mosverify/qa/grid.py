"""Sizes, temperatures and biases to put to a library's device, and what it answers."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mosverify.errors import SimulatorError
from mosverify.progress import Progress
from mosverify.simulators.jobs import Answer, Job
from mosverify.simulators.library import LibraryDevice
from mosverify.simulators.workers import Work, run_jobs
from mosverify.spice.devices import Bin, Span
from mosverify.transistor import TERMINALS, Array, Points, Transistor, sign

Size = tuple[float, float]

TEMPERATURES = (-40.0, 27.0, 125.0)
_FEW_BINS = 32
INSET = 2e-9
"""How far a size keeps from a bin's edge: ngspice matches bins with a tolerance of 1 nm."""


@dataclass(frozen=True)
class Grid:
    """Every size at every temperature and bias."""

    sizes: Sequence[Size]
    temps: Sequence[float]
    volts: Array
    """Of the equivalent n-channel device, shape (biases, 4)."""
    driven: str = ""
    """As for a `Job`: the terminals of an AC run, or none for DC."""
    instance: str = ""

    def points(self, device: LibraryDevice) -> Points:
        w, l = np.array(self.sizes).T[:, :, None, None]
        vd, vg, vs, vb = sign(device.polarity) * self.volts.T + 0.0
        return Points.of(w=w, l=l, temp=np.array(self.temps)[:, None], vd=vd, vg=vg, vs=vs, vb=vb)

    def describe(self, bias: int) -> str:
        vd, vg, vs, vb = self.volts[bias]
        return f"Vgs = {vg - vs:.3g} V, Vds = {vd - vs:.3g} V, Vsb = {vs - vb + 0.0:.3g} V"


@dataclass(frozen=True)
class Readings:
    grid: Grid
    values: Array
    """Of the equivalent n-channel device: shape (sizes, temperatures, biases, 4), and then `driven`."""
    ignored: tuple[str, ...]
    complaint: str


def biases(*, vd: ArrayLike = 0.0, vg: ArrayLike = 0.0, vs: ArrayLike = 0.0, vb: ArrayLike = 0.0) -> Array:
    """Broadcast against each other, as rows of `Grid.volts`."""
    return np.round(Points.of(w=1, l=1, vd=vd, vg=vg, vs=vs, vb=vb).voltages(), 9)


def ask(transistor: Transistor, device: LibraryDevice, grid: Grid) -> Readings:
    """From a transistor that answers at once, such as one of our cards."""
    points = grid.points(device)
    if not grid.driven:
        return _readings(device, grid, Answer(transistor.currents(points)))
    columns = [TERMINALS.index(terminal) for terminal in grid.driven]
    return _readings(device, grid, Answer(transistor.capacitances(points)[:, :, columns]))


def _readings(device: LibraryDevice, grid: Grid, answer: Answer) -> Readings:
    values = answer.values.reshape(len(grid.sizes), len(grid.temps), -1, *answer.values.shape[1:])
    return Readings(grid, values * (1 if grid.driven else sign(device.polarity)), answer.ignored, answer.complaint)


def simulate(
    plans: Sequence[tuple[LibraryDevice, Mapping[str, Grid]]],
    scheduler: str | None,
    cache: bool,
    progress: Progress,
) -> tuple[list[dict[str, Readings]], Work]:
    """Each device on each of its grids. Raises if a device gives no answer at all."""
    jobs = [
        Job(replace(device.spice, instance=grid.instance), grid.points(device), grid.driven)
        for device, grids in plans
        for grid in grids.values()
    ]
    found, work = run_jobs(jobs, scheduler, cache, progress)
    results = []
    for device, grids in plans:
        readings = {name: _readings(device, grid, found.pop(0)) for name, grid in grids.items()}
        if all(np.isnan(each.values).all() for each in readings.values()):
            said = next((each.complaint for each in readings.values() if each.complaint), "nothing")
            hint = "" if device.spice.hspice else "\nIf the library is for HSPICE, add --compat hspice."
            raise SimulatorError(f"ngspice cannot simulate {device.label} at any size. It says: {said}{hint}")
        results.append(readings)
    return results, work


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
    return list(itertools.product(widths, lengths))


def sample_sizes(device: LibraryDevice, of_many: Sequence[int]) -> list[Size]:
    """The extremes, and some `bin_sizes` of each bin: all of one bin, three of few, and `of_many` of many."""
    bins = bins_of(device)
    picks = range(9) if len(bins) == 1 else (0, 4, 8) if len(bins) <= _FEW_BINS else of_many
    return sorted({bin_sizes(device, each)[i] for each in bins for i in picks} | {*extreme_sizes(device)})


def extreme_sizes(device: LibraryDevice) -> list[Size]:
    """The sizes nearest to the four corners of the device's range."""
    sizes = np.array([size for each in bins_of(device) for size in bin_sizes(device, each)])
    corners = np.array(list(itertools.product(device.w, device.l)))
    nearest = abs(np.log(sizes[:, None] / corners)).sum(axis=2).argmin(axis=0)
    return sorted({(w, l) for w, l in sizes[nearest].tolist()})
