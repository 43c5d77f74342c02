"""Monte Carlo runs of a library in ngspice. A run's draws depend on its seed and on the instances, and nothing else."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mosverify.cards.templating import fill
from mosverify.errors import InputError
from mosverify.instance import Instance
from mosverify.progress import Progress, quiet
from mosverify.simulators.deck import Analysis, Deck
from mosverify.simulators.ngspice import AC_FREQUENCY, OPTIONS
from mosverify.simulators.workers import run_decks
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Array

LEAST_SAMPLES, MOST_SAMPLES = 20, 100_000
_INSTANCES_A_JOB = 150
_JOBS_AT_ONCE = 200  # whose waveforms are held in memory

Reading = TypeVar("Reading")


@dataclass(frozen=True)
class Sampling:
    """How many runs, and where."""

    samples: int
    seed: int = 1
    scheduler: str | None = None
    progress: Progress = quiet

    def __post_init__(self) -> None:
        if not LEAST_SAMPLES <= self.samples <= MOST_SAMPLES:
            raise InputError(f"--samples is {self.samples}. Give a number from {LEAST_SAMPLES} to {MOST_SAMPLES}.")
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}. Give a whole number from 0.")

    def seeds(self, count: int | None = None) -> list[int]:
        """ngspice's, one a run. More samples add to the list, and leave its start as it was."""
        return np.random.default_rng(self.seed).integers(1, 2**31, self.samples if count is None else count).tolist()

    def run(
        self, task: str, deck: Deck, seeds: Sequence[int], a_job: int, read: Callable[..., Reading]
    ) -> list[Reading]:
        """What `read` makes of each run's vectors, with an argument for each analysis. A job holds `a_job` runs."""

        def job(own: Sequence[int]) -> Deck:
            draws = ([Analysis(f"setseed {seed}"), Analysis("reset"), *deck.analyses] for seed in own)
            return replace(deck, analyses=[analysis for run in draws for analysis in run])

        found: list[Reading] = []
        each, jobs = 2 + len(deck.analyses), [seeds[i : i + a_job] for i in range(0, len(seeds), a_job)]

        def progress(_: str, done: int, total: int) -> None:
            self.progress(task, min(len(found) + done * a_job, len(seeds)), len(seeds))

        for first in range(0, len(jobs), _JOBS_AT_ONCE):
            decks = [job(own) for own in jobs[first : first + _JOBS_AT_ONCE]]
            for output in run_decks(decks, self.scheduler, progress):
                found.extend(read(*output.vectors[i + 2 : i + each]) for i in range(0, len(output.vectors), each))
        return found


@dataclass(frozen=True)
class Probed:
    """An instance and its biases, with the source at 0 V."""

    device: SpiceDevice
    instance: Instance
    volts: Array
    """Vd, Vg and Vb, shape (biases, 3)."""
    with_capacitance: bool = False
    """Also take Cgg, at the last bias."""


def sample(
    probed: Sequence[Probed],
    temp: float,
    sampling: Sampling,
    seeds: Sequence[int],
    task: str = "Monte Carlo",
    options: Mapping[str, float] = OPTIONS,
) -> list[Array]:
    """For each instance its drain currents, shape (runs, biases), and then any Cgg as a last column.

    The devices share their definitions. What ngspice could not solve is NaN.
    """
    steps, first = max(len(each.volts) for each in probed), probed[0].device
    tables: dict[bytes, tuple[str, Array]] = {}

    def drive(volts: Array) -> str:
        held = volts[np.minimum(np.arange(steps), len(volts) - 1)]
        return tables.setdefault(held.tobytes(), (f"t{len(tables)}", held))[0] if held.any() else "0"

    lanes = [(each, [drive(volts) for volts in each.volts.T]) for each in probed]
    text = fill("monte_carlo.cir.j2", lanes=lanes, tables=tables.values(), temp=temp, options=options, last=steps - 1)
    analyses = [Analysis(f"dc vstep 0 {steps - 0.5} 1", [f"vd{i}#branch" for i in range(len(probed))])]
    if excited := [i for i, each in enumerate(probed) if each.with_capacitance]:
        analyses.append(Analysis(f"ac lin 1 {AC_FREQUENCY} {AC_FREQUENCY}", [f"vg{i}#branch" for i in excited]))
    deck = Deck(text, analyses, first.osdi, first.hspice)
    found = [np.full((len(seeds), len(each.volts) + each.with_capacitance), np.nan) for each in probed]
    runs = sampling.run(task, deck, seeds, -(-_INSTANCES_A_JOB // len(probed)), lambda *vectors: vectors)
    for run, (swept, *small_signal) in enumerate(runs):
        for own, each, currents in zip(found, probed, swept, strict=True):
            if currents is not None and len(currents) == steps:
                # The last bias is held to the end, by when an off device has settled.
                own[run, : len(each.volts)] = np.append(currents[: len(each.volts) - 1], currents[-1])
        for i, current in zip(excited, small_signal[0] if excited else (), strict=True):
            found[i][run, -1] = np.nan if current is None else current[0].imag / (2 * np.pi * AC_FREQUENCY)
    return found
