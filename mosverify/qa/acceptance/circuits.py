"""The inverters and the ring oscillator of a wafer acceptance report.

Their transistors get only W and L, so each has the junction sizes that its library gives by default.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mosverify.cards.templating import fill
from mosverify.errors import SimulatorError
from mosverify.qa.statistics.monte_carlo import Runs, Sampling
from mosverify.simulators.deck import Analysis, Deck
from mosverify.simulators.ngspice import OPTIONS
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Array

RATIOS = (1.0, 1.5, 2.0)
"""Of the p-channel to the n-channel width."""
INVERTER_UNITS = {"vinv_1": "V", "vinv_1_5": "V", "vinv_2": "V", "vol": "V", "voh": "V", "gain": ""}
RING_UNITS = {"ring_frequency": "MHz", "ring_power": "µW/MHz/gate"}
UNITS = INVERTER_UNITS | RING_UNITS
_LOAD_CURRENT = 100e-6
_INPUT_STEPS = 2000
_STEPS_PER_STAGE = 12
_RING_OPTIONS = {"reltol": 1e-4}
_ATTEMPTS, _SLOWER = 5, 2.5

Vectors = Sequence[Any]


@dataclass(frozen=True)
class Waves:
    figures: dict[str, float]
    x: Array = field(default_factory=lambda: np.zeros(0))
    volts: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class CircuitBench:
    """`n` and `p` share their definitions."""

    n: SpiceDevice
    p: SpiceDevice
    vdd: float
    temp: float

    def deck(self, template: str, analysis: Analysis, **context: Any) -> Deck:
        text = fill(template, n=self.n, p=self.p, vdd=self.vdd, temp=self.temp, **context)
        return Deck(text, [analysis], self.n.osdi, self.n.compat)


@dataclass(frozen=True)
class Inverters:
    bench: CircuitBench
    w: float
    l: float

    def typical(self) -> Waves:
        return self._read(_solved(self._deck(), "inverter"))

    def sampled(self, sampling: Sampling) -> dict[str, Array]:
        runs = Runs(self._deck(), sampling.seeds(), self._row, columns=len(INVERTER_UNITS), runs_a_job=5)
        return dict(zip(INVERTER_UNITS, sampling.run("Monte Carlo of the inverters", runs).T, strict=True))

    def _row(self, vectors: Vectors) -> list[float]:
        if not _reaches(vectors, self.bench.vdd):
            return [math.nan] * len(INVERTER_UNITS)
        return list(self._read(vectors).figures.values())

    def _deck(self) -> Deck:
        names, vdd = ["in", *(f"out{i}" for i in range(len(RATIOS))), "low", "high"], self.bench.vdd
        sweep = Analysis(f"dc vin 0 {vdd!r} {vdd / _INPUT_STEPS!r}", names)
        sizes = {"ratios": RATIOS, "w": self.w, "l": self.l}
        return self.bench.deck("inverter.cir.j2", sweep, options=OPTIONS, load=_LOAD_CURRENT, **sizes)

    def _read(self, vectors: Vectors) -> Waves:
        vin, *outputs, low, high = vectors
        switching = [float(np.interp(0, vin - out, vin, left=math.nan, right=math.nan)) for out in outputs]
        gain = float(np.interp(switching[-1], vin, np.gradient(outputs[-1], vin)))
        # A device too weak for the load current lets its output pass the rail.
        levels = [float(v[0]) if 0 <= v[0] <= self.bench.vdd else math.nan for v in (low, high)]
        figures = dict(zip(INVERTER_UNITS, [*switching, *levels, gain], strict=True))
        return Waves(figures, vin, {f"K = {k:g}": out for k, out in zip(RATIOS, outputs, strict=True)})


@dataclass(frozen=True)
class RingOscillator:
    bench: CircuitBench
    wn: float
    wp: float
    l: float
    stages: int
    load: float

    def typical(self, delay: float) -> Waves:
        """`delay` is a guess at one stage's. The run is repeated until its time step and length suit the ring."""
        for _ in range(_ATTEMPTS):
            time, volts, _ = vectors = _solved(self._deck(delay), "ring")
            figures = self._read(delay, vectors)
            timed = self._delay(figures["ring_frequency"])
            if timed > 0.6 * delay:
                return Waves(figures, time, {"": volts})
            delay = delay * _SLOWER if math.isnan(timed) else timed
        return Waves(dict.fromkeys(RING_UNITS, math.nan), time, {"": volts})

    def sampled(self, sampling: Sampling, frequency: float) -> dict[str, Array]:
        """`frequency` is the typical ring's. One that is too slow to be timed is run again, for longer."""
        seeds, rows = np.array(sampling.seeds()), np.full((sampling.samples, len(RING_UNITS)), np.nan)
        for delay in (self._delay(frequency), _SLOWER * self._delay(frequency)):
            if (untimed := np.isnan(rows[:, 0])).any():
                deck, read = self._deck(delay), partial(self._row, delay)
                runs = Runs(deck, seeds[untimed].tolist(), read, columns=len(RING_UNITS), runs_a_job=1)
                rows[untimed] = sampling.run("Monte Carlo of the ring", runs)
        return dict(zip(RING_UNITS, rows.T, strict=True))

    def _row(self, delay: float, vectors: Vectors) -> list[float]:
        return list(self._read(delay, vectors).values())

    def _delay(self, megahertz: float) -> float:
        return 1e-6 / megahertz / (2 * self.stages)

    def _deck(self, delay: float) -> Deck:
        step, stop = delay / _STEPS_PER_STAGE, 2 * self.stages * delay * 2.6
        run = Analysis(f"tran {step!r} {stop!r} 0 {step!r}", ["time", "s2", "vdd#branch"])
        return self.bench.deck("ring.cir.j2", run, options=_RING_OPTIONS, ring=self)

    def _read(self, delay: float, vectors: Vectors) -> dict[str, float]:
        time, volts, supply = vectors if _reaches(vectors, 0) else np.zeros((3, 1))
        above = volts - self.bench.vdd / 2
        at = np.flatnonzero((above[:-1] < 0) & (above[1:] >= 0))
        edges = time[at] - above[at] * np.diff(time)[at] / np.diff(above)[at]
        edges = edges[edges > 8 * delay]  # the first edge is not yet in its steady shape
        if len(edges) < 2:
            return dict.fromkeys(RING_UNITS, math.nan)
        charge = np.append(0, np.cumsum(-np.diff(time) * (supply[1:] + supply[:-1]) / 2))
        energy = self.bench.vdd * float(np.diff(np.interp(edges[-2:], time, charge))[0]) / self.stages
        return {"ring_frequency": 1e-6 / float(edges[-1] - edges[-2]), "ring_power": energy * 1e12}


def _reaches(vectors: Vectors, end: float) -> bool:
    """Whether all are there, and the first gets to the end."""
    return all(vector is not None for vector in vectors) and vectors[0][-1] >= 0.999 * end


def _solved(deck: Deck, circuit: str) -> Vectors:
    output = deck.run()
    if not _reaches(output.vectors[0], 0) or "aborted" in " ".join(output.log):
        raise SimulatorError(f"ngspice cannot solve the {circuit}. It says:\n{output.last_words()}")
    return output.vectors[0]
