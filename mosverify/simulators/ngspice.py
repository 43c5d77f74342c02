"""A device inside ngspice, as a `Transistor`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mosverify.cards.templating import fill
from mosverify.simulators.device import SpiceDevice
from mosverify.simulators.session import Session
from mosverify.transistor import TERMINALS, Array, Indices, Points

# Tighter tolerances make foundry cards grind through gmin stepping; the default gmin adds 1 pA/V.
OPTIONS = {"gmin": 1e-15, "reltol": 1e-5, "abstol": 1e-12}
_AC_FREQUENCY = 1e3
_AC_BATCH = 250
_MAX_RESTARTS = 20
_IGNORED = re.compile(r"(?i)(?:unrecognized|unknown) parameter \(([^)]*)\)")


@dataclass(frozen=True)
class _Lane:
    """One instance in a deck, and the nodes that drive its terminals."""

    w: float
    l: float
    drives: list[str]


class Ngspice:
    """Use it in a `with` block. Each question loads one deck, so ask for many points at once."""

    def __init__(self, device: SpiceDevice, options: Mapping[str, float] = OPTIONS) -> None:
        self.device, self.options = device, options
        self.session = Session(device.osdi, device.hspice)
        self.ignored: set[str] = set()
        """Parameters that ngspice did not know, and went on without."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.session.close()

    def currents(self, points: Points) -> Array:
        """One instance a size, stepped through its biases by one DC sweep a temperature."""
        sizes, temperatures, schedule = _schedule(points)
        tables: dict[bytes, tuple[str, Array]] = {}
        lanes = []
        voltages = np.vstack([points.voltages(), np.zeros(4)])  # the last row is for idle steps
        for (w, l), steps in zip(sizes, schedule, strict=True):
            columns = voltages[steps].T
            drives = [tables.setdefault(v.tobytes(), (f"t{len(tables)}", v))[0] if v.any() else "0" for v in columns]
            lanes.append(_Lane(w, l, drives))
        self._load("sweep.cir.j2", lanes=lanes, tables=list(tables.values()))

        result = np.full((len(points) + 1, 4), np.nan)
        meters = [f"v{terminal}{lane}#branch" for lane in range(len(lanes)) for terminal in TERMINALS]
        for temperature, start, stop in temperatures:
            self.session.run(f"option temp={temperature!r}")
            for _ in range(_MAX_RESTARTS):  # ngspice ends a sweep at a point that does not converge
                if start >= stop:
                    break
                vectors = self.session.analyse(f"dc vstep {start} {stop - 0.5} 1", meters)
                done = min(0 if vector is None else len(vector) for vector in vectors)
                if done:
                    found = np.array(vectors).reshape(len(lanes), 4, done).transpose(0, 2, 1)
                    result[schedule[:, start : start + done]] = found
                start += done + 1
        self._note_ignored()
        return result[:-1]

    def capacitances(self, points: Points) -> Array:
        return self.admittances(points, _AC_FREQUENCY).imag / (2 * np.pi * _AC_FREQUENCY)

    def admittances(self, points: Points, frequency: float) -> np.ndarray:
        """dIi/dVj from an AC run, shape (points, 4, 4): four instances a point, one for each j."""
        result = np.full((len(points), 4, 4), complex(np.nan, np.nan))
        for (temperature,), group in points.groups("temp"):
            for batch in np.array_split(group, -(-len(group) // _AC_BATCH)):
                chosen = points[np.repeat(batch, 4)]
                self._load_fixed(chosen, temperature, driven=list(TERMINALS) * len(batch))
                meters = [f"v{terminal}{i}#branch" for i in range(len(chosen)) for terminal in TERMINALS]
                vectors = self.session.analyse(f"ac lin 1 {frequency!r} {frequency!r}", meters)
                if all(vector is not None for vector in vectors):
                    result[batch] = -np.array(vectors).reshape(-1, 4, 4).transpose(0, 2, 1)
        return result

    def drain_noise(self, points: Points, frequency: float) -> Array:
        """Spectral density of the drain current (A²/Hz), with every terminal at AC ground."""
        result = np.full(len(points), np.nan)
        for (temperature,), group in points.groups("temp"):
            self._load_fixed(points[group], temperature, driven=["g"] * len(group), noise=True)
            for i, index in enumerate(group):
                command = f"noise v(out{i}) vg{i} lin 1 {frequency!r} {frequency!r}"
                (density,) = self.session.analyse(command, ["onoise_spectrum"])
                result[index] = np.nan if density is None else density[0] ** 2
        return result

    def _load_fixed(self, points: Points, temperature: float, driven: list[str], noise: bool = False) -> None:
        instances = list(zip(points.w, points.l, points.voltages(), driven, strict=True))
        self._load("small_signal.cir.j2", instances=instances, temperature=temperature, noise=noise)

    def _load(self, template: str, **context: Any) -> None:
        self.session.load(fill(template, device=self.device, options=self.options, **context))
        self._note_ignored()

    def _note_ignored(self) -> None:
        self.ignored.update(_IGNORED.findall("\n".join(self.session.log)))


def _schedule(points: Points) -> tuple[list[tuple[float, ...]], list[tuple[float, int, int]], Indices]:
    """The sizes; each temperature with its range of steps; and the point of each size at each step.

    A size with fewer points than the others repeats its last one; one with none idles at point -1.
    """
    sizes = dict(points.groups("w", "l"))
    blocks, temperatures, start = [], [], 0
    for (temperature,), _ in points.groups("temp"):
        rows = [indices[points.temp[indices] == temperature] for indices in sizes.values()]
        length = max(map(len, rows))
        blocks.append(
            [np.pad(row, (0, length - len(row)), "edge") if len(row) else np.full(length, -1) for row in rows]
        )
        temperatures.append((temperature, start, start + length))
        start += length
    return list(sizes), temperatures, np.hstack(blocks)
