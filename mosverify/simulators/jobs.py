"""A simulation as a value: it can be split, sent to a worker, and looked up in the cache."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from mosverify import __version__
from mosverify.errors import SimulatorError
from mosverify.files import read_bytes
from mosverify.simulators.device import AC_FREQUENCY, SpiceDevice
from mosverify.simulators.ngspice import OPTIONS, Ngspice
from mosverify.simulators.session import Session
from mosverify.transistor import Array, Indices, Points

_PIECE_COST = 150_000  # DC points: a second or two of work
_AC_COST = 15  # of one AC point for one driven terminal, in DC points
_SIZE_COST = 100


@dataclass(frozen=True)
class Answer:
    values: Array
    """NaN where there is none."""
    ignored: tuple[str, ...] = ()
    """Parameters that the simulator did not know."""
    complaint: str = ""
    """What the simulator said about points that it did not solve."""


@dataclass(frozen=True)
class Job:
    """Currents, shape (points, 4), or dQi/dVj for each terminal j of `driven`, shape (points, 4, j)."""

    device: SpiceDevice
    points: Points
    driven: str = ""

    def pieces(self) -> list[tuple[Indices, "Job"]]:
        """Whole sizes, cut by the job alone, so that results do not depend on the number of workers."""
        by_size = self._by_size(np.arange(len(self.points)))
        cost = len(self.points) * (_AC_COST * len(self.driven) or 1) + len(by_size) * _SIZE_COST
        batches = np.array_split(np.arange(len(by_size)), min(len(by_size), 1 + cost // _PIECE_COST))
        places = [np.concatenate([by_size[i] for i in batch]) for batch in batches]
        return [(at, replace(self, points=self.points[at])) for at in places]

    def key(self, simulator: str) -> str:
        """It holds every statement that the device reaches, whichever file that came from."""
        setting = (__version__, simulator, OPTIONS, self.driven, replace(self.device, osdi=()))
        parts = [repr(setting).encode(), *map(read_bytes, self.device.osdi)]
        parts += [name.encode() + column.tobytes() for name, column in self.points.columns().items()]
        return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()

    def run(self, session: Session) -> Answer:
        """One size that fails spoils its whole deck, so failures are narrowed down by halves."""
        spice = Ngspice(self.device, session=session)
        values = np.full((len(self.points), 4, len(self.driven)) if self.driven else (len(self.points), 4), np.nan)
        complaints: list[str] = []

        def attempt(at: Indices) -> Indices:
            """Returns the points that are still without an answer."""
            try:
                values[at] = self._ask(spice, self.points[at])
            except SimulatorError:
                if session.process.poll() is not None:  # a crash or a hang, not a refusal
                    raise
            left = at[~np.isfinite(values[at]).reshape(len(at), -1).all(axis=1)]
            values[left] = np.nan
            if len(left) and not complaints:
                complaints.append(session.last_words())
            return left

        def narrow(sizes: list[Indices]) -> None:
            for half in (sizes[: len(sizes) // 2], sizes[len(sizes) // 2 :]) if len(sizes) > 1 else ():
                narrow(self._by_size(attempt(np.concatenate(half))))

        failed = self._by_size(attempt(np.arange(len(self.points))))
        # If sizes from all over the range fail alone, the fault is the device's, and halving would only take long.
        samples = failed[:: len(failed) // 8 + 1]
        if len(failed) <= 8 or any(len(attempt(at)) < len(at) for at in samples) or np.isfinite(values).any():
            narrow(failed)
        return Answer(values, tuple(sorted(spice.ignored)), "".join(complaints) if np.isnan(values).any() else "")

    def _ask(self, spice: Ngspice, points: Points) -> Array:
        if not self.driven:
            return spice.currents(points)
        return spice.admittances(points, AC_FREQUENCY, self.driven).imag / (2 * np.pi * AC_FREQUENCY)

    def _by_size(self, at: Indices) -> list[Indices]:
        return [at[group] for _, group in self.points[at].instances()]
