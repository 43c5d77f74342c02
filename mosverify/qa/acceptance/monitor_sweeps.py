"""The sweeps behind the acceptance figures of one transistor type, typical and by Monte Carlo.

A threshold needs only the points around the peak of gm. So a Monte Carlo run sweeps a window there, on the same grid
as the whole sweep, and is run again in full if its peak is not well inside. The figures are the same either way.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.constants import OXIDE_PERMITTIVITY
from mosverify.data.figures import body_factor
from mosverify.data.monitors import ACCEPTANCE_UNITS, MonitorReadings
from mosverify.instance import Instance
from mosverify.qa.acceptance.specification import Specification
from mosverify.qa.statistics.monte_carlo import Sampling
from mosverify.qa.statistics.transistors import Probed, sample
from mosverify.quantities.merit import LINEAR_VDS, LOWEST_GATE, thresholds_and_gains
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Array, Points, Polarity, Transistor, sign

_GATE_STEPS = 240
_BODY_BIASES = (0, 0.25, 0.6)  # of the supply
_MARGIN = 4  # points on each side of a peak that its figures use
_PILOT_RUNS = 6


@dataclass(frozen=True)
class MonitorSweeps:
    """Five linear gate sweeps: of the minimum and the short device, and of the large one at three body biases."""

    spec: Specification
    polarity: Polarity
    windows: Sequence[slice] = (slice(0, _GATE_STEPS + 1),) * 5

    def _gates(self) -> list[Array]:
        gates = np.linspace(LOWEST_GATE * self.spec.vdd, self.spec.vdd, _GATE_STEPS + 1).round(6)
        return [gates[window] for window in self.windows]

    def probed(self, device: SpiceDevice) -> list[Probed]:
        """After their sweeps, the short device is turned fully on and then off, and the large one on, for its Cgg."""
        vdd, sizes = self.spec.vdd, self.spec.sizes
        minimum, short, *large = (
            np.column_stack(np.broadcast_arrays(LINEAR_VDS, gates, -body * vdd))
            for gates, body in zip(self._gates(), (0, 0, *_BODY_BIASES), strict=True)
        )
        biases = minimum, np.vstack([short, (vdd, vdd, 0), (vdd, 0, 0)]), np.vstack([*large, (0, vdd, 0)])
        return [
            Probed(device, Instance(w=w, l=l), sign(self.polarity) * volts + 0.0, i == 2 and not self.spec.tox)
            for i, ((w, l), volts) in enumerate(zip((sizes.minimum, sizes.short, sizes.large), biases, strict=True))
        ]

    def typical(self, transistor: Transistor) -> dict[str, float]:
        points = [
            Points.of(**each.instance, temp=self.spec.temp, vd=vd, vg=vg, vb=vb)
            for each in self.probed(SpiceDevice("", ""))
            for vd, vg, vb in [each.volts.T]
        ]
        currents = transistor.currents(Points.join(points))[None, :, 0]
        minimum, short, large = np.split(currents, np.cumsum([len(each) for each in points[:2]]), axis=1)
        large = np.column_stack([large, transistor.capacitances(points[2][-1])[:, 1, 1]])
        return {name: float(values[0]) for name, values in self.figures([minimum, short, large]).items()}

    def _curves(self, readings: Sequence[Array]) -> list[Array]:
        """Each sweep's currents in each run, as those of an n-channel device."""
        lengths = [window.stop - window.start for window in self.windows]
        large = np.split(readings[2], np.cumsum(lengths[2:]), axis=1)[:3]
        return [sign(self.polarity) * curve for curve in (readings[0], readings[1][:, : lengths[1]], *large)]

    def figures(self, readings: Sequence[Array]) -> dict[str, Array]:
        """From the answers to `probed`, with a row for each run."""
        spec, curves = self.spec, zip(self._gates(), self._curves(readings), strict=True)
        vth, gain = np.stack([thresholds_and_gains(gates, runs) for gates, runs in curves], axis=-1)  # (runs, sweeps)
        bodies = [body * spec.vdd for body in _BODY_BIASES]
        cgg, rows = readings[2][:, -1] / math.prod(spec.sizes.large), []
        for run, (idsat, ioff) in enumerate(sign(self.polarity) * readings[1][:, -2:]):
            gamma = body_factor(dict(zip(bodies, vth[run, 2:], strict=True)))
            monitors = MonitorReadings(vth=tuple(vth[run, :3]), idsat=idsat, ioff=ioff, gamma=gamma, gain=gain[run, 2])
            tox = spec.tox or (OXIDE_PERMITTIVITY / cgg[run] if cgg[run] else math.nan)
            rows.append(monitors.reported(self.polarity, spec.sizes.short[0], spec.sizes.large, tox))
        return {name: np.array([row[name] for row in rows]) for name in ACCEPTANCE_UNITS}

    def around_peaks(self, readings: Sequence[Array]) -> "MonitorSweeps":
        """With windows that nearly all runs like these will fit. These sweeps must be whole."""
        windows = []
        for curve in self._curves(readings):
            peaks = np.nan_to_num(np.gradient(curve, axis=1)).argmax(axis=1)
            reach = 4 * peaks.std() + _MARGIN + 1
            windows.append(
                slice(max(int(peaks.mean() - reach), 0), min(int(peaks.mean() + reach) + 2, _GATE_STEPS + 1))
            )
        return replace(self, windows=windows)

    def missed(self, readings: Sequence[Array]) -> list[int]:
        """The runs in which a peak lies too near a cut end of its window."""
        missed = np.zeros(len(readings[0]), bool)
        for window, curve in zip(self.windows, self._curves(readings), strict=True):
            gm: Array = np.gradient(curve, axis=1)
            first = _MARGIN if window.start > 0 else 0
            last = -_MARGIN if window.stop <= _GATE_STEPS else None
            inner = gm[:, first:last]
            missed |= ~(inner.max(axis=1, initial=-math.inf) >= gm.max(axis=1))
        return np.flatnonzero(missed).tolist()


def sampled_figures(
    devices: Mapping[Polarity, SpiceDevice], spec: Specification, sampling: Sampling
) -> dict[Polarity, dict[str, Array]]:
    """Both types stand in one deck, so that a run has one process."""

    def run(plans: Sequence[MonitorSweeps], seeds: Sequence[int], task: str) -> list[list[Array]]:
        probed = [each for plan in plans for each in plan.probed(devices[plan.polarity])]
        readings = sample(probed, spec.temp, sampling, seeds, task)
        return [readings[i : i + 3] for i in range(0, len(readings), 3)]

    whole, seeds = [MonitorSweeps(spec, polarity) for polarity in devices], sampling.seeds()
    pilot = run(whole, seeds[:_PILOT_RUNS], "Finding the peaks of gm")
    narrow = [plan.around_peaks(readings) for plan, readings in zip(whole, pilot, strict=True)]
    windowed = list(zip(narrow, run(narrow, seeds, "Monte Carlo of the transistors"), strict=True))
    figures = {plan.polarity: plan.figures(readings) for plan, readings in windowed}
    if missed := sorted({i for plan, readings in windowed for i in plan.missed(readings)}):
        again = run(whole, [seeds[i] for i in missed], "Sweeping some runs in full")
        for plan, readings in zip(whole, again, strict=True):
            for name, values in plan.figures(readings).items():
                figures[plan.polarity][name][missed] = values
    return figures
