"""The sigmas of Vth and Idsat that a library's own random draws give, for `check` and `snapshot`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.instance import Instance
from mosverify.qa.figures_of_merit import figure_biases, figures_of
from mosverify.qa.grid import lattice, nearest_to_room, placed, temperatures_of
from mosverify.qa.running import Runner, with_bins_near
from mosverify.qa.statistics.monte_carlo import Runs
from mosverify.qa.statistics.transistors import Probed, transistor_runs
from mosverify.sizes import nearest_size
from mosverify.spice.library import is_statistical
from mosverify.spice.loaded import LibraryDevice
from mosverify.transistor import Array, sign

MANY = 16
"""The large device has about this many times the area of the small one, and the multiplied one this `m`."""
LEAST_AREA_RATIO = 4
"""From which a law of the area can be told from other effects of size."""
_CLEAR_OF_EDGES = 1e-6  # the W and L from which a planar device's edge effects are small
_NOISE = 1e-6  # the solver's own, in volts and as a fraction


@dataclass(frozen=True)
class Spread:
    """One figure of one instance over many runs: Vth in volts, or Idsat as a fraction of its mean."""

    instance: Instance
    quantity: str
    mismatch: float
    """The standard deviation among the copies of one run."""
    total: float
    runs: int
    copies: int


@dataclass(frozen=True)
class DeviceSamples:
    """The Monte Carlo runs of one device in one section."""

    spreads: list[Spread] = field(default_factory=list)
    """There are none if no draw reaches the device."""
    points: int = 0
    unsolved: dict[Instance, int] = field(default_factory=dict)
    """The instances that lack a solution at some of those points, and at how many."""
    complaint: str = ""
    """What ngspice said about them."""


@dataclass(frozen=True)
class _Batch:
    """So many runs of a circuit with so many copies of each instance."""

    device: LibraryDevice
    instances: Sequence[Instance]
    runs: int
    copies: int

    def lanes(self) -> list[Instance]:
        """ngspice draws in the order of the circuit. Stored snapshots have this order, and so these very samples."""
        return sorted(list(self.instances) * self.copies, key=lambda each: (each.w, each.l))

    def job(self) -> Runs:
        spice = self.device.with_statistics_on().at_random()
        volts = sign(self.device.polarity) * figure_biases(self.device.vdd)[:, [0, 1, 3]] + 0.0
        probed = [Probed(spice, instance, volts, with_source=True) for instance in self.lanes()]
        (room,) = nearest_to_room(temperatures_of(self.device))
        return replace(transistor_runs(probed, room, seeds=range(1, self.runs + 1)), may_be_refused=True)

    def currents(self, rows: Array) -> dict[Instance, Array]:
        """Those of each instance, as of an n-channel device: shape (runs, copies, drain and source, biases)."""
        lanes = self.lanes()
        by_lane = sign(self.device.polarity) * rows.reshape(self.runs, len(lanes), 2, -1)
        return {each: by_lane[:, [lane == each for lane in lanes]] for each in self.instances}


def instances(device: LibraryDevice) -> tuple[Instance, Instance, Instance]:
    """A small device clear of the edge effects, a large one, and the small one multiplied."""
    sizes, side = lattice(device), math.sqrt(MANY)
    clear = np.maximum(2 * np.min(sizes, axis=0), 0 if device.spice.fin else _CLEAR_OF_EDGES)
    w, l = nearest_size(sizes, tuple(np.minimum(clear, np.max(sizes, axis=0) / side)))
    small, large = placed(device, [(w, l), nearest_size(sizes, (side * w, side * l))])
    return small, large, small | {"m": MANY}


def sample_devices(
    devices: Sequence[LibraryDevice], chosen: Sequence[Sequence[Instance]], runner: Runner
) -> list[DeviceSamples]:
    """Each device at its `chosen` instances, if it has any. A first look spares the sections whose draws are off."""
    looks = {
        i: _Batch(with_bins_near(device, sizes), instances=list(dict.fromkeys(sizes)), runs=2, copies=1)
        for i, (device, sizes) in enumerate(zip(devices, chosen, strict=True))
        if sizes
    }
    samples, batches = [DeviceSamples() for _ in devices], {}
    for (i, look), (currents, complaint) in zip(looks.items(), _simulate(list(looks.values()), runner), strict=True):
        samples[i] = _counted(currents, complaint)
        if not all(np.allclose(one, two, rtol=1e-9, atol=0, equal_nan=True) for one, two in currents.values()):
            # A statistical section may also vary from run to run, which takes more runs to see.
            runs, copies = (40, 6) if is_statistical(look.device.section) else (10, 20)
            batches[i] = replace(look, runs=runs, copies=copies)
    for i, (currents, complaint) in zip(batches, _simulate(list(batches.values()), runner), strict=True):
        samples[i] = replace(_counted(currents, complaint), spreads=spreads_of(currents, devices[i].vdd))
    return samples


def _simulate(batches: Sequence[_Batch], runner: Runner) -> list[tuple[dict[Instance, Array], str]]:
    """The `currents` of each batch, and what ngspice said of those that it did not solve."""
    results = []
    for batch, answer in zip(batches, runner.answers([each.job() for each in batches]), strict=True):
        currents = batch.currents(answer.values)
        if np.isnan(answer.values).any() and len(batch.instances) > 1:  # one that fails spoils the whole circuit
            for alone, _ in _simulate([replace(batch, instances=[each]) for each in batch.instances], runner):
                currents |= alone
        results.append((currents, answer.complaint and batch.device.explain(answer.complaint)))
    return results


def _counted(currents: dict[Instance, Array], complaint: str) -> DeviceSamples:
    missing = {instance: np.isnan(values).any(axis=2) for instance, values in currents.items()}
    unsolved = {instance: int(points.sum()) for instance, points in missing.items() if points.any()}
    return DeviceSamples(points=sum(each.size for each in missing.values()), unsolved=unsolved, complaint=complaint)


def spreads_of(currents: dict[Instance, Array], vdd: float) -> list[Spread]:
    """From each instance's currents at the `figure_biases`: shape (runs, copies, drain and source, biases)."""
    of_vth, of_idsat = [], []
    for instance, values in currents.items():
        with np.errstate(all="ignore"):
            figures = figures_of(values[:, :, 0], values[:, :, 1], figure_biases(vdd))
            vth, idsat = figures["Vth"], figures["Idsat"] / figures["Idsat"].mean()
            of_vth.append(Spread(instance, "Vth", *sigmas(vth), *vth.shape))
            of_idsat.append(Spread(instance, "Idsat", *sigmas(idsat), *idsat.shape))
    return of_vth + of_idsat


def sigmas(samples: Array) -> tuple[float, float]:
    """Of shape (runs, copies): the standard deviation within a run, and that of all."""
    within, total = math.sqrt(np.mean(np.var(samples, axis=1, ddof=1))), float(np.std(samples, ddof=1))
    return 0.0 if within < _NOISE else within, 0.0 if total < _NOISE else total
