"""The inverters and the ring oscillator of a wafer acceptance report."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mosverify.cards.templating import fill
from mosverify.errors import SimulatorError
from mosverify.simulators.device import SpiceDevice
from mosverify.simulators.ngspice import OPTIONS
from mosverify.simulators.session import Session
from mosverify.transistor import Array

RATIOS = (1.0, 1.5, 2.0)
"""Of the p-channel to the n-channel width."""
UNITS = {
    "vinv_1": "V",
    "vinv_1_5": "V",
    "vinv_2": "V",
    "vol": "V",
    "voh": "V",
    "gain": "",
    "ring_frequency": "MHz",
    "ring_power": "µW/MHz/gate",
}
_LOAD_CURRENT = 100e-6
_INPUT_STEPS = 2000
_STEPS_PER_STAGE = 12
_RING_OPTIONS = {"reltol": 1e-4}


@dataclass(frozen=True)
class Waves:
    figures: dict[str, float]
    x: Array = field(default_factory=lambda: np.zeros(0))
    volts: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Circuits:
    """`n` and `p` share their definitions."""

    n: SpiceDevice
    p: SpiceDevice
    vdd: float
    temp: float

    def _run(self, template: str, command: str, vectors: list[str], **context: Any) -> list[Array]:
        with Session(self.n.osdi, self.n.hspice) as session:
            session.load(fill(template, n=self.n, p=self.p, vdd=self.vdd, temp=self.temp, **context))
            found = [vector.real for vector in session.analyse(command, vectors) if vector is not None]
            if len(found) < len(vectors) or "aborted" in " ".join(session.log):
                raise SimulatorError(
                    f"ngspice cannot solve the {template.split('.')[0]}. It says:\n{session.last_words()}"
                )
        return found

    def inverters(self, w: float, l: float) -> Waves:
        names = ["in", *(f"out{i}" for i in range(len(RATIOS))), "low", "high"]
        command = f"dc vin 0 {self.vdd!r} {self.vdd / _INPUT_STEPS!r}"
        vin, *outputs, low, high = self._run(
            "inverter.cir.j2", command, names, options=OPTIONS, ratios=RATIOS, w=w, l=l, load=_LOAD_CURRENT
        )
        switching = [float(np.interp(0, vin - out, vin, left=math.nan, right=math.nan)) for out in outputs]
        gain = float(np.interp(switching[-1], vin, np.gradient(outputs[-1], vin)))
        # A device too weak for the load current lets its output pass the rail.
        levels = [float(v[0]) if 0 <= v[0] <= self.vdd else math.nan for v in (low, high)]
        figures = dict(zip(UNITS, [*switching, *levels, gain], strict=False))
        return Waves(figures, vin, {f"K = {k:g}": out for k, out in zip(RATIOS, outputs, strict=True)})

    def ring(self, wn: float, wp: float, l: float, stages: int, load: float, delay: float) -> Waves:
        """`delay` is a guess at one stage's. The run is repeated until its time step and length suit the ring."""
        sizes = {"wn": wn, "wp": wp, "l": l, "stages": stages, "load": load, "options": _RING_OPTIONS}
        for _ in range(5):
            step, stop = delay / _STEPS_PER_STAGE, 2 * stages * delay * 2.6
            command = f"tran {step!r} {stop!r} 0 {step!r}"
            time, volts, supply = self._run("ring.cir.j2", command, ["time", "s2", "vdd#branch"], **sizes)
            above = volts - self.vdd / 2
            at = np.flatnonzero((above[:-1] < 0) & (above[1:] >= 0))
            edges = time[at] - above[at] * np.diff(time)[at] / np.diff(above)[at]
            edges = edges[edges > 8 * delay]  # the first edge is not yet in its steady shape
            if len(edges) < 2:
                delay *= 2.5
                continue
            period = float(edges[-1] - edges[-2])
            if period > 0.6 * 2 * stages * delay:
                charge = np.append(0, np.cumsum(-np.diff(time) * (supply[1:] + supply[:-1]) / 2))
                energy = self.vdd * float(np.diff(np.interp(edges[-2:], time, charge))[0]) / stages
                return Waves({"ring_frequency": 1e-6 / period, "ring_power": energy * 1e12}, time, {"": volts})
            delay = period / (2 * stages)
        return Waves({"ring_frequency": math.nan, "ring_power": math.nan}, time, {"": volts})
