"""A simulation as a value: it can be split, sent to a worker, and looked up in the cache."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from mosverify import __version__
from mosverify.files import read_bytes
from mosverify.simulators.deck import DeckRefused, last_words
from mosverify.simulators.ngspice import OPTIONS, Ngspice
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Array, Indices, Points

_PIECE_COST = 150_000  # DC points: a second or two of work
_AC_COST = 15  # of one AC point for one driven terminal, in DC points
_NOISE_COST = 300
_SIZE_COST = 100
_SAMPLES = 8  # sizes that are tried alone, where a whole deck fails


@dataclass(frozen=True)
class Answer:
    values: Array
    """NaN where there is none."""
    ignored: tuple[str, ...] = ()
    """Parameters that the simulator did not know."""
    complaint: str = ""
    """What the simulator said about points that it did not solve."""


class Simulation(Protocol):
    """What `run_jobs` takes: a `Job`, or the runs of a Monte Carlo analysis."""

    @property
    def osdi(self) -> tuple[Path, ...]: ...

    def with_osdi(self, osdi: tuple[Path, ...]) -> Self: ...

    def pieces(self) -> Sequence[tuple[Indices, "Simulation"]]:
        """Each with the rows of the answer that it gives."""

    def key(self, simulator: str) -> str: ...

    def run(self) -> Answer: ...


@dataclass(frozen=True)
class Job:
    """Currents, shape (points, 4); or dQi/dVj for each terminal j of `driven`, shape (points, 4, j); or the noise of
    the drain current in A²/Hz, shape (points, frequencies).
    """

    device: SpiceDevice
    points: Points
    driven: str = ""
    frequencies: tuple[float, ...] = ()

    @property
    def osdi(self) -> tuple[Path, ...]:
        return self.device.osdi

    def with_osdi(self, osdi: tuple[Path, ...]) -> Self:
        return replace(self, device=replace(self.device, osdi=osdi))

    def pieces(self) -> list[tuple[Indices, "Job"]]:
        """Whole sizes, cut by the job alone, so that results do not depend on the number of workers."""
        by_size = self._by_size(np.arange(len(self.points)))
        each = _NOISE_COST * len(self.frequencies) or _AC_COST * len(self.driven) or 1
        cost = len(self.points) * each + len(by_size) * _SIZE_COST
        batches = np.array_split(np.arange(len(by_size)), min(len(by_size), 1 + cost // _PIECE_COST))
        places = [np.concatenate([by_size[i] for i in batch]) for batch in batches]
        return [(at, replace(self, points=self.points[at])) for at in places]

    def key(self, simulator: str) -> str:
        """It holds every statement that the device reaches, whichever file that came from."""
        setting = (__version__, simulator, OPTIONS, self.driven, self.frequencies, replace(self.device, osdi=()))
        parts = [repr(setting).encode(), *map(read_bytes, self.device.osdi)]
        parts += [name.encode() + column.tobytes() for name, column in self.points.columns().items()]
        return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()

    def run(self) -> Answer:
        """One size that fails spoils its whole deck, so failures are narrowed down by halves."""
        spice, complaints = Ngspice(self.device), list[str]()
        shape = (len(self.frequencies),) if self.frequencies else (4, len(self.driven)) if self.driven else (4,)
        values = np.full((len(self.points), *shape), np.nan)

        def attempt(at: Indices) -> list[Indices]:
            """Returns all points of the sizes that lack some answer. Beside a failure, the others can be wrong."""
            spice.log.clear()
            try:
                values[at] = self._ask(spice, self.points[at])
            except DeckRefused as refusal:
                complaints.append(refusal.cause)
            left = at[~np.isfinite(values[at]).reshape(len(at), -1).all(axis=1)]
            if not len(left):
                return []
            values[left] = np.nan
            if not complaints:
                complaints.append(last_words(spice.log))
            return [size for size in self._by_size(at) if np.isnan(values[size]).any()]

        def narrow(sizes: list[Indices]) -> None:
            for half in (sizes[: len(sizes) // 2], sizes[len(sizes) // 2 :]) if len(sizes) > 1 else ():
                narrow(attempt(np.concatenate(half)))

        def some_size_runs(sizes: list[Indices]) -> bool:
            """If sizes from all over the range fail alone, the fault is the device's, and halving only takes long."""
            for sample in sizes[:: len(sizes) // _SAMPLES + 1]:
                if np.isnan(values).all():
                    attempt(sample)
            return bool(np.isfinite(values).any())

        failed = attempt(np.arange(len(self.points)))
        if len(failed) <= _SAMPLES or some_size_runs(failed):
            narrow(failed)
        return Answer(values, tuple(sorted(spice.ignored)), complaints[0] if np.isnan(values).any() else "")

    def _ask(self, spice: Ngspice, points: Points) -> Array:
        if self.frequencies:
            return spice.noise_spectra(points, self.frequencies)
        return spice.capacitances(points, self.driven) if self.driven else spice.currents(points)

    def _by_size(self, at: Indices) -> list[Indices]:
        return [at[group] for _, group in self.points[at].instances()]
