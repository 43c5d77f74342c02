"""What a step compares, as a problem for the solver. `quantities.table` defines each target."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.data.capacitors import Capacitor
from mosverify.data.device import Device
from mosverify.data.junctions import Junction
from mosverify.data.screening.screen import Specimen
from mosverify.models.base import Evaluator, Values
from mosverify.quantities.rows import Rows, transistor_rows
from mosverify.quantities.table import QUANTITIES, scored
from mosverify.transistor import Array, Indices, Mask, Points, sign

_WEAK_FRACTION = 0.3  # of a thinned device's points, since at a high supply few lie in weak inversion
_QUIET_FRACTION = 0.3
_LOUD_DEPTH = 0.2  # of the floor; currents change sign, and a crossing that is a little off is no great error
_GOLDEN_RATIO = 0.618034


@dataclass(frozen=True)
class Sample:
    """The points of one structure at which one reading is computed, and what is compared there."""

    quantity: str
    """The reading: `id`, `cgg` and so on."""
    points: Points
    rows: list[Rows]
    device: Device


def transistor_samples(specimen: Specimen, window: Mask, targets: Sequence[str], budget: int | None) -> list[Sample]:
    samples = [_avalanche_sample(specimen, window, budget)] if "ib" in targets else []
    leaks = [name for name in targets if name in scored("leakage")]
    samples += [_leakage_sample(specimen, window, name, budget) for name in leaks]
    if wanted := [name for name in targets if QUANTITIES[name].group == "channel"]:
        samples.append(_channel_sample(specimen, window, wanted, budget))
    return [sample for sample in samples if sample.rows]


def thinned(specimen: Specimen, chosen: Mask, budget: int | None) -> Indices:
    """Every n-th point of each curve, from starts that are spread evenly over the curves."""
    stride = max(1, math.ceil(chosen.sum() / budget)) if budget else 1
    at = np.flatnonzero(chosen)
    curve = specimen.sweeps.curve
    first = np.searchsorted(curve, curve[at]) + (curve[at] * _GOLDEN_RATIO % 1 * stride).astype(int)
    return at[(at - first) % stride == 0]


def _channel_sample(specimen: Specimen, window: Mask, targets: list[str], budget: int | None) -> Sample:
    s, trusted = specimen.sweeps, window & specimen.usable
    quantities = [QUANTITIES[name] for name in targets]
    chosen = trusted & np.any([q.where(s) & (s.sweeping(q.slope) if q.slope else True) for q in quantities], axis=0)
    at = thinned(specimen, chosen, budget)
    sparse = len(at) < chosen.sum()
    if budget and "sub" in targets and (weak := chosen & ~s.on).sum() < _WEAK_FRACTION * chosen.sum():
        at = np.union1d(at[s.on[at]], thinned(specimen, weak, math.ceil(_WEAK_FRACTION * budget)))
    rows = [transistor_rows(name, s, at, trusted, specimen.floor / specimen.m, thinned=sparse) for name in targets]
    counted = s.scored(specimen.user_floor)[at]
    rows = [replace(r, scored=r.scored & counted[r.at[0]]) for r in rows if len(r)]
    return Sample("id", s.points[at], rows, s.device)


def _avalanche_sample(specimen: Specimen, window: Mask, budget: int | None) -> Sample:
    """Bulk current, where it stands clear of its own noise and offset."""
    s = specimen.sweeps
    measured = s.column("ib")
    quiet = abs(measured[s.vds <= s.linear_vds])
    floor = max(10 * np.percentile(quiet, 90) if len(quiet) else 0, specimen.floor / specimen.m)
    clear = -sign(s.device.polarity or "n") * measured > np.maximum(floor, 1e-6 * s.current)
    trusted = window & specimen.usable & s.on & clear
    at = thinned(specimen, trusted, budget)
    rows = transistor_rows("ib", s, at, trusted, 1e-4 * floor)  # a first guess may be many decades too low
    return Sample("ib", s.points[at], [rows] if len(at) >= 3 else [], s.device)


def _leakage_sample(specimen: Specimen, window: Mask, target: str, budget: int | None) -> Sample:
    """Some points under the floor go in too, so that the card does not leak where the device does not."""
    s, reading, floor = specimen.sweeps, QUANTITIES[target].reading, specimen.leakage_floors[target] / specimen.m
    measured = s.column(reading)
    trusted = window & specimen.steady & QUANTITIES[target].where(s) & np.isfinite(measured)
    loud = trusted & (abs(measured) >= floor)
    quiet = thinned(specimen, trusted & ~loud, budget and math.ceil(_QUIET_FRACTION * budget))
    at = np.union1d(thinned(specimen, loud, budget), quiet)
    rows = transistor_rows(target, s, at, trusted, floor)
    rows = replace(rows, size=np.where(loud[at], _LOUD_DEPTH * floor, floor), scored=loud[at])
    return Sample(reading, s.points[at], [rows] if len(at) >= 3 else [], s.device)


def junction_sample(junction: Junction, budget: int | None) -> Sample:
    at = np.flatnonzero(junction.usable)
    if budget and len(at) > budget:
        at = at[np.linspace(0, len(at) - 1, budget).round().astype(int)]
    part = replace(junction, volts=junction.volts[at], measured=junction.measured[at], usable=junction.usable[at])
    return Sample(QUANTITIES[junction.quantity].reading, part.points, [part.rows], junction.device)


def capacitor_sample(capacitor: Capacitor) -> Sample:
    return Sample(capacitor.quantity, capacitor.points, [capacitor.rows], capacitor.device)


class Residuals:
    """The residuals of many samples, as a `solver.Problem`. One group is one structure's part of one target.

    `prepare(reading, points)` is called once for each reading, with the points of its samples joined in their order.
    """

    softness = 1e-4

    def __init__(
        self, samples: Sequence[Sample], weights: Mapping[str, float], prepare: Callable[[str, Points], Evaluator]
    ) -> None:
        self._parts: list[tuple[Evaluator, list[Rows]]] = []
        self.targets: list[str] = []
        """The target of each group."""
        self.devices: list[Device] = []
        """The structure of each group."""
        self.samples = {s.quantity: [other for other in samples if other.quantity == s.quantity] for s in samples}
        """By reading."""
        lengths = []
        for reading, alike in self.samples.items():
            starts = np.cumsum([0, *(len(sample.points) for sample in alike)])
            joined = []
            for target in weights:
                parts = [(s, r, at) for s, at in zip(alike, starts, strict=False) for r in s.rows if r.target == target]
                if parts:
                    joined.append(Rows.join([(rows, start) for _, rows, start in parts]))
                    self.targets += [target] * len(parts)
                    self.devices += [sample.device for sample, _, _ in parts]
                    lengths += [len(rows) for _, rows, _ in parts]
            self._parts.append((prepare(reading, Points.join([sample.points for sample in alike])), joined))
        self.group = np.repeat(np.arange(len(lengths)), lengths)
        self.weight = np.array([weights[target] / self.targets.count(target) for target in self.targets])

    def residuals(self, values: Values) -> Array:
        return np.concatenate([rows.residuals(readings)[0] for rows, readings in self._readings(values)])

    def jacobian(self, values: Values, steps: Values) -> Array:
        result, start = np.empty((len(steps), len(self.group))), 0
        for evaluator, all_rows in self._parts:
            readings, slopes = evaluator(values), evaluator.jacobian(values, steps)
            for rows in all_rows:
                block, factors = result[:, start : start + len(rows)], rows.residuals(readings)[1]
                np.multiply(slopes.take(rows.at[0], axis=1), factors[0], out=block)
                for at, factor in zip(rows.at[1:], factors[1:], strict=True):
                    block += slopes.take(at, axis=1) * factor
                start += len(rows)
        return result

    def errors(self, values: Values) -> dict[str, float]:
        """By target: the score at these points, which is the mean over structures of the RMS error."""
        errors, start = {}, 0
        for rows, readings in self._readings(values):
            counted = rows.scored if rows.scored.any() else rows.measured != 0
            group = np.unique(self.group[start : start + len(rows)][counted], return_inverse=True)[1]
            squares = np.bincount(group, rows.errors(readings)[counted] ** 2) / np.bincount(group)
            errors[rows.target], start = float(np.sqrt(squares).mean()) if len(squares) else 0.0, start + len(rows)
        return errors

    def _readings(self, values: Values) -> list[tuple[Rows, Array]]:
        answers = [(all_rows, evaluator(values)) for evaluator, all_rows in self._parts]
        return [(rows, readings) for all_rows, readings in answers for rows in all_rows]
