"""A device inside ngspice, as a `Transistor`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosverify.cards.templating import fill
from mosverify.instance import Instance
from mosverify.simulators.deck import Analysis, Deck, Output
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import TERMINALS, Array, Indices, Points

# Tighter tolerances make foundry cards grind through gmin stepping; the default gmin adds 1 pA/V.
OPTIONS = {"gmin": 1e-15, "reltol": 1e-5, "abstol": 1e-12}
TIGHT_OPTIONS = {"gmin": 1e-18, "reltol": 1e-8, "abstol": 1e-14, "vntol": 1e-10}
"""For cross-checks and finite differences, which must see the model and not the solver."""
AC_FREQUENCY = 1e3
"""Hz at which capacitances are measured."""
_LANES = 128  # instances in a deck; the solver slows down with many more
_LONG_SWEEP = 50  # points of an instance, from which half as many lanes are quicker
NOISE_LANES = 8  # each noise run solves the whole deck
_MAX_RESTARTS = 20
_LEAP = 0.45  # volts: ngspice takes a larger change of bias in several iterations

_Block = tuple[float, int, int]


@dataclass(frozen=True)
class _Lane:
    """One instance in a deck, the nodes that drive its terminals, and the terminal with an AC source."""

    instance: Instance
    drives: list[str]
    excited: str


@dataclass(frozen=True)
class SweepCircuit:
    """Some instances, each stepped through its biases."""

    text: str
    schedule: Indices
    """The point of each instance at each step."""
    temperatures: list[_Block]
    meters: list[str]


class VoltageTables:
    """The nodes of a circuit that step through voltages. Terminals with the same steps share one."""

    def __init__(self) -> None:
        self._by_steps: dict[bytes, tuple[str, Array]] = {}

    def node(self, volts: Array) -> str:
        """The one that steps through these."""
        if not volts.any():
            return "0"
        return self._by_steps.setdefault(volts.tobytes(), (f"t{len(self._by_steps)}", volts))[0]

    def nodes(self) -> list[tuple[str, Array]]:
        """Each with its steps."""
        return list(self._by_steps.values())


class Ngspice:
    """Each question loads a deck, so ask for many points at once."""

    def __init__(self, device: SpiceDevice, options: Mapping[str, float] = OPTIONS) -> None:
        self.device, self.options = device, options
        self.ignored: set[str] = set()
        """Parameters that ngspice did not know, and went on without."""
        self.log: list[str] = []
        """All that ngspice has printed."""

    def currents(self, points: Points) -> Array:
        """One instance a size, stepped through its biases by one DC sweep a temperature."""
        result = np.full((len(points) + 1, 4), np.nan)
        for circuit in self._circuits(points, ""):
            left = circuit.temperatures
            for attempt in range(_MAX_RESTARTS):  # ngspice ends a sweep at a point that does not converge
                sweeps = [(f"option temp={t!r}", f"dc vstep {start} {stop - 0.5} 1") for t, start, stop in left]
                tables, rest = self._measure(circuit.text, sweeps, circuit.meters, again=attempt > 0), []
                for (temperature, start, stop), table in zip(left, tables, strict=True):
                    if done := table.shape[1]:
                        result[circuit.schedule[:, start : start + done]] = table.reshape(-1, 4, done).swapaxes(1, 2)
                    if start + done + 1 < stop:
                        rest.append((temperature, start + done + 1, stop))
                if not (left := rest):
                    break
        return result[:-1]

    def capacitances(self, points: Points, driven: str = TERMINALS) -> Array:
        return self.admittances(points, AC_FREQUENCY, driven).imag / (2 * np.pi * AC_FREQUENCY)

    def admittances(self, points: Points, frequency: float, driven: str = TERMINALS) -> np.ndarray:
        """dIi/dVj for each terminal j of `driven`, shape (points, 4, j): one instance for each, one AC run a bias."""
        result = np.full((len(points) + 1, 4, len(driven)), complex(np.nan, np.nan))
        for circuit in self._circuits(points, driven):
            runs = []
            for temperature, start, stop in circuit.temperatures:
                steps = [[f"alter vstep dc={step}", f"ac {_at(frequency)}"] for step in range(start, stop)]
                runs += [[f"option temp={temperature!r}", *steps[0]], *steps[1:]]
            for at, table in zip(circuit.schedule.T, self._measure(circuit.text, runs, circuit.meters), strict=True):
                if table.size:
                    result[at] = table.reshape(-1, len(driven), 4).swapaxes(1, 2)
        return result[:-1]

    def drain_noise(self, points: Points, frequency: float) -> Array:
        """Spectral density of the drain current (A²/Hz), with every terminal at AC ground."""
        return self.noise_spectra(points, [frequency])[:, 0]

    def noise_spectra(self, points: Points, frequencies: Sequence[float]) -> Array:
        """As `drain_noise`, shape (points, frequencies)."""
        result, meter = np.full((len(points), len(frequencies)), np.nan), ["onoise_spectrum"]
        for (temperature,), group in points.groups("temp"):
            for at in np.split(group, range(NOISE_LANES, len(group), NOISE_LANES)):
                instances = [(points.instance(i), volts) for i, volts in zip(at, points[at].voltages(), strict=True)]
                text = self._text("small_signal.cir.j2", instances=self._not_alone(instances), temperature=temperature)
                runs = [[f"noise v(out{i}) vg{i} {_at(f)}"] for i in range(len(at)) for f in frequencies]
                roots = [table[0, 0] if table.size else np.nan for table in self._measure(text, runs, meter)]
                result[at] = np.reshape(roots, (len(at), -1)) ** 2
        return result

    def _circuits(self, points: Points, driven: str) -> list[SweepCircuit]:
        """One for each batch of instances. In an AC run, an instance has a lane for each terminal that is `driven`."""
        by_size, circuits = [indices for _, indices in points.instances()], []
        voltages = np.vstack([points.voltages(), np.zeros(4)])  # the last row is for idle steps
        if driven:
            count = _LANES // len(driven)
        elif len(points) > _LONG_SWEEP * len(by_size):
            count = _LANES // 2
        else:
            count = _LANES
        for first in range(0, len(by_size), count):
            batch = by_size[first : first + count]
            temperatures, schedule = _schedule(points.temp, batch)
            tables, lanes = VoltageTables(), []
            for indices, steps in zip(batch, schedule, strict=True):
                drives = [tables.node(volts) for volts in voltages[steps].T]
                lanes += [_Lane(points.instance(indices[0]), drives, terminal) for terminal in driven or [""]]
            leaps = abs(np.diff(voltages[schedule], axis=1, prepend=0)).max(axis=(0, 2)) > _LEAP
            pace = [] if self.device.osdi else [("leaps", np.cumsum(leaps))]
            nodes = [*tables.nodes(), *pace]
            text = self._text("sweep.cir.j2", lanes=self._not_alone(lanes), tables=nodes, paced=bool(pace))
            meters = [f"v{t}{lane}#branch" for lane in range(len(lanes)) for t in TERMINALS]
            circuits.append(SweepCircuit(text, schedule, temperatures, meters))
        return circuits

    def _not_alone(self, instances: list[Any]) -> list[Any]:
        """BSIM4 neither checks nor limits the parameters of the model that it checked last.

        A subcircuit's own model is named after its instance, so with a twin every analysis is like the first.
        """
        return instances * 2 if len(instances) == 1 and self.device.letter == "x" else instances

    def _text(self, template: str, **context: Any) -> str:
        return fill(template, device=self.device, options=self.options, **context)

    def _measure(
        self, text: str, runs: Sequence[Sequence[str]], meters: Sequence[str], again: bool = False
    ) -> list[np.ndarray]:
        """After the last command of each run, a row for each meter. The rows are empty if the run failed."""
        analyses = [each for *before, last in runs for each in (*map(Analysis, before), Analysis(last, meters))]
        output = self._run(Deck(text, analyses, self.device.osdi, self.device.compat, again))
        self.ignored |= output.ignored
        tables = [rows for rows in output.vectors if len(rows)]
        self.log += output.log
        return [rows if isinstance(rows, np.ndarray) else np.zeros((len(meters), 0)) for rows in tables]

    def _run(self, deck: Deck) -> Output:
        return deck.run()


def _at(frequency: float) -> str:
    return f"lin 1 {float(frequency)!r} {float(frequency)!r}"


def ignored_text(names: Iterable[str], simulator: str = "ngspice") -> str:
    """A sentence on the parameters that a simulator went on without, or nothing."""
    listed = sorted({name.upper() for name in names})
    if len(listed) > 1:
        return f"{simulator} does not know the parameters {', '.join(listed)}, and ignored them."
    return f"{simulator} does not know the parameter {listed[0]}, and ignored it." if listed else ""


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
