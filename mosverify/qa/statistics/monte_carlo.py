"""Monte Carlo runs of a library in ngspice. A run's draws depend on its seed and on the circuit, and nothing else."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mosverify import __version__
from mosverify.errors import InputError
from mosverify.files import read_bytes
from mosverify.progress import Progress, quiet
from mosverify.simulators.deck import Analysis, Deck, DeckRefused
from mosverify.simulators.jobs import Answer
from mosverify.simulators.workers import run_jobs
from mosverify.transistor import Array, Indices

LEAST_SAMPLES, MOST_SAMPLES = 20, 100_000


@dataclass(frozen=True)
class Runs:
    """A deck that is run once for each seed."""

    deck: Deck
    seeds: Sequence[int]
    read: Callable[..., ArrayLike]
    """Makes a row of `columns` numbers from the vectors of one run, which come as an argument for each analysis."""
    columns: int
    runs_a_job: int
    may_be_refused: bool = False
    """A circuit that ngspice cannot read then gives rows of NaN, and raises no `DeckRefused`."""

    @property
    def osdi(self) -> tuple[Path, ...]:
        return self.deck.osdi

    def with_osdi(self, osdi: tuple[Path, ...]) -> Self:
        return replace(self, deck=self.deck.with_osdi(osdi))

    def pieces(self) -> list[tuple[Indices, Self]]:
        count = len(self.seeds)
        batches = np.split(np.arange(count), range(self.runs_a_job, count, self.runs_a_job))
        return [(batch, replace(self, seeds=[self.seeds[i] for i in batch])) for batch in batches]

    def key(self, simulator: str) -> str:
        setting = __version__, simulator, self.seeds, self.columns, self.deck.with_osdi(())
        return hashlib.sha256(b"".join([repr(setting).encode(), *map(read_bytes, self.osdi)])).hexdigest()

    def run(self) -> Answer:
        """A row for each seed."""
        commands = []
        for seed in self.seeds:
            commands += [Analysis(f"setseed {seed}"), Analysis("reset"), *self.deck.analyses]
        try:
            output = replace(self.deck, analyses=commands).run()
        except DeckRefused as refusal:
            if not self.may_be_refused:
                raise
            return Answer(np.full((len(self.seeds), self.columns), np.nan), complaint=refusal.cause)
        step = 2 + len(self.deck.analyses)
        rows = np.array([self.read(*output.vectors[i + 2 : i + step]) for i in range(0, len(commands), step)])
        return Answer(rows, complaint=output.last_words() if np.isnan(rows).any() else "")


@dataclass(frozen=True)
class Sampling:
    """How many runs the user asked for, and where."""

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

    def run(self, task: str, runs: Runs) -> Array:
        """A row for each seed. `task` names the work to the user."""

        def progress(_: str, jobs_done: int, _jobs: int) -> None:
            self.progress(task, min(jobs_done * runs.runs_a_job, len(runs.seeds)), len(runs.seeds))

        (answer,), _ = run_jobs([runs], self.scheduler, use_cache=False, progress=progress)
        return answer.values
