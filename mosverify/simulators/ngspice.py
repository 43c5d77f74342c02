"""A device inside ngspice, as a `Transistor`."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mosverify.cards.templating import fill
from mosverify.instance import Instance
from mosverify.simulators.device import AC_FREQUENCY, SpiceDevice
from mosverify.simulators.session import Session
from mosverify.transistor import TERMINALS, Array, Indices, Points

# Tighter tolerances make foundry cards grind through gmin stepping; the default gmin adds 1 pA/V.
OPTIONS = {"gmin": 1e-15, "reltol": 1e-5, "abstol": 1e-12}
TIGHT_OPTIONS = {"gmin": 1e-18, "reltol": 1e-8, "abstol": 1e-14, "vntol": 1e-10}
"""For cross-checks and finite differences, which must see the model and not the solver."""
_LANES = 128  # instances in a deck; the solver slows down with many more
_MAX_RESTARTS = 20
_LEAP = 0.45  # volts: ngspice takes a larger change of bias in several iterations
_IGNORED = re.compile(r"(?i)(?:unrecognized|unknown) parameter \(([^)]*)\)")

_Block = tuple[float, int, int]


@dataclass(frozen=True)
class _Lane:
    """One instance in a deck, the nodes that drive its terminals, and the terminal with an AC source."""

    instance: Instance
    drives: list[str]
    excited: str


class Ngspice:
    """Use it in a `with` block. Each question loads a deck, so ask for many points at once."""

    def __init__(
        self, device: SpiceDevice, options: Mapping[str, float] = OPTIONS, session: Session | None = None
    ) -> None:
        """`session` is a warm one that was started with the device's `osdi` and `hspice`."""
        self.device, self.options = device, options
        self.session = session or Session(device.osdi, device.hspice)
        self.ignored: set[str] = set()
        """Parameters that ngspice did not know, and went on without."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.session.close()

    def currents(self, points: Points) -> Array:
        """One instance a size, stepped through its biases by one DC sweep a temperature."""
        result = np.full((len(points) + 1, 4), np.nan)
        for schedule, temperatures, meters in self._decks(points, excited=[""]):
            for temperature, start, stop in temperatures:
                self.session.run(f"option temp={temperature!r}")
                for _ in range(_MAX_RESTARTS):  # ngspice ends a sweep at a point that does not converge
                    if start >= stop:
                        break
                    vectors = self.session.analyse(f"dc vstep {start} {stop - 0.5} 1", meters)
                    done = min(0 if vector is None else len(vector) for vector in vectors)
                    if done:
                        found = np.array(vectors).reshape(-1, 4, done).transpose(0, 2, 1)
                        result[schedule[:, start : start + done]] = found
                    start += done + 1
        return result[:-1]

    def capacitances(self, points: Points) -> Array:
        return self.admittances(points, AC_FREQUENCY).imag / (2 * np.pi * AC_FREQUENCY)

    def admittances(self, points: Points, frequency: float, driven: str = TERMINALS) -> np.ndarray:
        """dIi/dVj for each terminal j of `driven`, shape (points, 4, j): one instance for each, one AC run a bias."""
        result = np.full((len(points) + 1, 4, len(driven)), complex(np.nan, np.nan))
        for schedule, temperatures, meters in self._decks(points, excited=list(driven)):
            for temperature, start, stop in temperatures:
                self.session.run(f"option temp={temperature!r}")
                for step in range(start, stop):
                    self.session.run(f"alter vstep dc={step}")
                    vectors = self.session.analyse(f"ac lin 1 {frequency!r} {frequency!r}", meters)
                    if all(vector is not None for vector in vectors):
                        result[schedule[:, step]] = np.array(vectors).reshape(-1, len(driven), 4).transpose(0, 2, 1)
        return result[:-1]

    def _decks(self, points: Points, excited: list[str]) -> Iterator[tuple[Indices, list[_Block], list[str]]]:
        """Load a deck for each batch of sizes. Yields its schedule, its temperatures and its ammeters."""
        by_size = [indices for _, indices in points.instances()]
        voltages = np.vstack([points.voltages(), np.zeros(4)])  # the last row is for idle steps
        count = _LANES // len(excited)
        for first in range(0, len(by_size), count):
            batch = by_size[first : first + count]
            temperatures, schedule = _schedule(points.temp, batch)
            tables: dict[bytes, tuple[str, Array]] = {}
            lanes = []
            for indices, steps in zip(batch, schedule, strict=True):
                drives = [
                    tables.setdefault(volts.tobytes(), (f"t{len(tables)}", volts))[0] if volts.any() else "0"
                    for volts in voltages[steps].T
                ]
                lanes += [_Lane(points.instance(indices[0]), drives, terminal) for terminal in excited]
            leaps = abs(np.diff(voltages[schedule], axis=1, prepend=0)).max(axis=(0, 2)) > _LEAP
            pace = [] if self.device.osdi else [("leaps", np.cumsum(leaps))]
            self._load("sweep.cir.j2", lanes=lanes, tables=[*tables.values(), *pace], paced=bool(pace))
            yield schedule, temperatures, [f"v{t}{lane}#branch" for lane in range(len(lanes)) for t in TERMINALS]
            self._note_ignored()

    def drain_noise(self, points: Points, frequency: float) -> Array:
        """Spectral density of the drain current (A²/Hz), with every terminal at AC ground."""
        result = np.full(len(points), np.nan)
        for (temperature,), group in points.groups("temp"):
            chosen = points[group]
            instances = [(chosen.instance(i), volts) for i, volts in enumerate(chosen.voltages())]
            self._load("small_signal.cir.j2", instances=instances, temperature=temperature)
            for i, index in enumerate(group):
                command = f"noise v(out{i}) vg{i} lin 1 {frequency!r} {frequency!r}"
                (density,) = self.session.analyse(command, ["onoise_spectrum"])
                result[index] = np.nan if density is None else density[0] ** 2
        return result

    def _load(self, template: str, **context: Any) -> None:
        self.session.load(fill(template, device=self.device, options=self.options, **context))
        self._note_ignored()

    def _note_ignored(self) -> None:
        self.ignored.update(ignored_in(self.session.log))


def ignored_in(log: list[str]) -> set[str]:
    return set(_IGNORED.findall("\n".join(log)))


def ignored_text(names: Iterable[str], simulator: str = "ngspice") -> str:
    """A sentence on the parameters that a simulator went on without, or nothing."""
    listed = sorted({name.upper() for name in names})
    plural = len(listed) > 1
    words = (
        f"parameters {', '.join(listed)}, and ignored them"
        if plural
        else f"parameter {''.join(listed)}, and ignored it"
    )
    return f"{simulator} does not know the {words}." if listed else ""


def _schedule(temp: Array, by_size: list[Indices]) -> tuple[list[_Block], Indices]:
    """Each temperature with its range of steps, and the point of each size at each step.

    A size with fewer points than the others repeats its last one; one with none idles at point -1.
    """
    blocks, temperatures, start = [], [], 0
    for temperature in np.unique(temp[np.concatenate(by_size)]).tolist():
        rows = [indices[temp[indices] == temperature] for indices in by_size]
        length = max(map(len, rows))
        blocks.append([row[np.minimum(np.arange(length), len(row) - 1)] if len(row) else [-1] * length for row in rows])
        temperatures.append((temperature, start, start + length))
        start += length
    return temperatures, np.hstack(blocks)
