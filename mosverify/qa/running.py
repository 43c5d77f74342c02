"""Grids put to a simulator, or to one of our own cards."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from mosverify.cores import MAX_PROCESSES, cores, spread
from mosverify.errors import SimulatorError
from mosverify.instance import Instance
from mosverify.progress import Progress, quiet
from mosverify.qa.grid import (
    FEW_BINS,
    Grid,
    Readings,
    biases,
    bin_sizes,
    bins_of,
    extreme_sizes,
    nearest_to_room,
    placed,
    temperatures_of,
)
from mosverify.simulators.jobs import Answer, Job, Simulation
from mosverify.simulators.library import cannot_simulate
from mosverify.simulators.ngspice import NOISE_LANES
from mosverify.simulators.workers import Work, run_jobs
from mosverify.spice.loaded import LibraryDevice
from mosverify.transistor import TERMINALS, Indices, Mask, Transistor, sign

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_PART = 64  # instances
_NEAR = 1.5e-9  # ngspice gives a size to a bin that it misses by 1 nm
_KEEP_THE_BIN = {"w", "l", "m", "mult", "nf", "ad", "as", "pd", "ps", "sa", "sb"}


def ask(transistor: Transistor, device: LibraryDevice, grid: Grid) -> Readings:
    """From a transistor that answers at once."""
    points = grid.points(device)
    if not grid.driven:
        return _readings(device, grid, Answer(transistor.currents(points)))
    columns = [TERMINALS.index(terminal) for terminal in grid.driven]
    return _readings(device, grid, Answer(transistor.capacitances(points)[:, :, columns]))


def _readings(device: LibraryDevice, grid: Grid, answer: Answer) -> Readings:
    values = answer.values.reshape(len(grid.instances), len(grid.temps), -1, *answer.values.shape[1:])
    way = 1 if grid.driven or grid.frequencies else sign(device.polarity)
    return Readings(grid, values * way, answer.ignored, answer.complaint and device.explain(answer.complaint))


@dataclass
class Runner:
    """Where grids are simulated, and how much work that has been."""

    scheduler: str | None = None
    cache: bool = True
    progress: Progress = quiet
    work: Work = field(default_factory=lambda: Work("", 0, 0))

    def run(self, plans: Sequence[tuple[LibraryDevice, Mapping[str, Grid]]]) -> list[dict[str, Readings]]:
        """Each device on each of its grids. Grids that differ only in their biases share a deck."""
        groups: dict[tuple[object, ...], list[tuple[int, str]]] = defaultdict(list)
        for i, (_, grids) in enumerate(plans):
            for name, g in grids.items():
                groups[i, g.instances, tuple(g.temps), g.driven, g.frequencies, g.draws].append((i, name))
        joined = []
        for members in groups.values():
            device, parts = plans[members[0][0]][0], [plans[i][1][name] for i, name in members]
            joined.append((device, replace(parts[0], volts=np.vstack([part.volts for part in parts]))))
        results: list[dict[str, Readings]] = [{} for _ in plans]
        for members, whole in zip(groups.values(), self._simulate(joined), strict=True):
            start = 0
            for i, name in members:
                part = plans[i][1][name]
                results[i][name] = replace(whole, grid=part, values=whole.values[:, :, start : start + len(part.volts)])
                start += len(part.volts)
        return results

    def trial(self, device: LibraryDevice) -> None:
        """Raises `SimulatorError` if it runs at none of a few sizes. A refused deck is slow, so ask this first."""
        bins = bins_of(device)
        middle = [] if device.fixed_sizes else [bin_sizes(device, bins[len(bins) // 2])[4]]
        instances = placed(device, dict.fromkeys([*extreme_sizes(device), *middle]))
        grid = Grid(instances, nearest_to_room(temperatures_of(device)), biases(vg=device.vdd, vd=device.vdd / 2))
        require_an_answer(device, self.run([(device, {"trial": grid})])[0])

    def answers(self, jobs: Sequence[Simulation]) -> list[Answer]:
        """Simulate the jobs, and count them as work."""
        if not jobs:
            return []
        answers, work = run_jobs(jobs, self.scheduler, self.cache, self.progress)
        self.work += work
        return answers

    def for_each(self, task: Callable[[Item, "Runner"], Outcome], items: Sequence[Item], title: str) -> list[Outcome]:
        """`task` on each of many devices. It gets a runner of its own, and must leave no trace but its outcome.

        A small device is mostly work for Python. So many go side by side, each to a copy of this process. That would
        leave a larger machine or a cluster idle, and there one device's jobs go side by side instead.
        """
        in_copies = len(items) > 2 * cores() and cores() <= MAX_PROCESSES and not self.scheduler
        finished = itertools.count(1)

        def run(i: int) -> tuple[Outcome, Work]:
            def progress(step: str, done: int, total: int) -> None:
                self.progress(f"{i + 1} of {len(items)}: {step}" if len(items) > 1 else step, done, total)

            runner = Runner(self.scheduler, self.cache, quiet if in_copies else progress)
            return task(items[i], runner), runner.work

        if in_copies:
            self.progress(title, 0, len(items))
            results = spread(run, range(len(items)), True, lambda *_: self.progress(title, next(finished), len(items)))
        else:
            results = list(map(run, range(len(items))))
        self.work = sum((work for _, work in results), self.work)
        return [outcome for outcome, _ in results]

    def _simulate(self, tasks: Sequence[tuple[LibraryDevice, Grid]]) -> list[Readings]:
        split = [by_bins(*task) for task in tasks]
        answers = self.answers([_job(device, grid) for parts in split for _, device, grid in parts])
        readings = []
        for (_, whole), parts in zip(tasks, split, strict=True):
            pieces = [_readings(device, grid, answers.pop(0)) for _, device, grid in parts]
            order = np.argsort(np.concatenate([places for places, _, _ in parts]))
            ignored = tuple(sorted({name for piece in pieces for name in piece.ignored}))
            complaint = next((piece.complaint for piece in pieces if piece.complaint), "")
            values = np.concatenate([piece.values for piece in pieces])[order]
            readings.append(Readings(whole, values, ignored, complaint))
        return readings


def by_bins(device: LibraryDevice, grid: Grid) -> list[tuple[Indices, LibraryDevice, Grid]]:
    """A grid in parts, each with only the bins that its sizes can fall in: ngspice reads all bins for each instance."""
    holds = _possible_bins(device, grid.instances, drawn=grid.draws != "centre")
    if holds is None:
        return [(np.arange(len(grid.instances)), device, grid)]
    parts, count = [], NOISE_LANES if grid.frequencies else _PART
    for at in np.split(np.argsort(holds.argmax(axis=1), kind="stable"), range(count, len(holds), count)):
        parts.append((at, _with_bins(device, holds[at]), replace(grid, instances=tuple(grid.instances[i] for i in at))))
    return parts


def with_bins_near(device: LibraryDevice, instances: Sequence[Instance]) -> LibraryDevice:
    """With only the bins that these instances can fall in, whatever the library draws."""
    holds = _possible_bins(device, instances, drawn=True)
    return device if holds is None else _with_bins(device, holds)


def _possible_bins(device: LibraryDevice, instances: Sequence[Instance], drawn: bool) -> Mask | None:
    """Shape (instances, bins). None where leaving bins out would gain little, or might change an answer."""
    if len(device.bins) <= FEW_BINS or device.open_ended or sum(s.keyword[0] in "mn" for s in device.statements) > 1:
        return None
    if not _KEEP_THE_BIN.issuperset(name for each in instances for name in each):
        return None
    spans = np.array([(each.w, each.l) for each in device.bins])
    # ngspice goes by the whole width, or by that of a finger.
    sizes = np.array([[(each.w, each.l), (each.w / each.nf, each.l)] for each in instances])[:, :, None]
    near = 0.2 * sizes if drawn else _NEAR  # a draw may move a size
    holds = ((spans[..., 0] - near <= sizes) & (sizes <= spans[..., 1] + near)).all(axis=3).any(axis=1)
    return holds if holds.any(axis=1).all() else None


def _with_bins(device: LibraryDevice, holds: Mask) -> LibraryDevice:
    return device.with_bins({device.bins[k].name for k in np.flatnonzero(holds.any(axis=0))})


def _job(device: LibraryDevice, grid: Grid) -> Job:
    spice = device.spice if grid.draws == "centre" else device.with_statistics_on().at_one_sigma()
    if len(device.bins) > FEW_BINS and device.family == "BSIM4" and not (grid.driven or grid.frequencies):
        # An instance that has settled is not evaluated again while others of its deck still settle.
        spice = replace(spice, definitions=f"{spice.definitions}\n.option bypass=1")
    return Job(spice, grid.points(device), grid.driven, grid.frequencies)


def require_an_answer(device: LibraryDevice, readings: Mapping[str, Readings]) -> None:
    if all(np.isnan(each.values).all() for each in readings.values()):
        said = next((each.complaint for each in readings.values() if each.complaint), "nothing")
        hint = (
            "" if device.spice.compat else "\nIf the library is for HSPICE, add --compat hspice; or pspice, or ltspice."
        )
        raise SimulatorError(cannot_simulate(device, said) + hint).caused_by(said)
