"""What a step can fit: each target compares one quantity by one kind of error."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mosverify.data.capacitors import Capacitor
from mosverify.data.screening.screen import Specimen
from mosverify.models.base import Evaluator, Values
from mosverify.transistor import Array, Indices, Mask, Points, sign

Error = Literal["relative", "log"]

_LEAST_RATIO = 0.01  # the logarithm turns linear below this share of the measured gds, so any sign is allowed
_LEAST_SLOPE = 1e-3  # of Id per volt; a smaller measured gds is instrument noise
_WEAK_SHARE = 0.3  # of a thinned device's points, since at a high supply few lie in weak inversion
_GOLDEN_RATIO = 0.618034


@dataclass(frozen=True)
class Target:
    quantity: str
    error: Error
    description: str

    @property
    def unit(self) -> str:
        return "%" if self.error == "relative" else "dec"


TARGETS = {
    "id": Target("id", "relative", "drain current in strong inversion"),
    "sub": Target("id", "log", "drain current in weak inversion"),
    "log_id": Target("id", "log", "drain current at every point"),
    "gm": Target("id", "relative", "gm on gate sweeps, over each curve's peak"),
    "gds": Target("id", "log", "gds on drain sweeps in strong inversion"),
    "ib": Target("ib", "log", "avalanche current in the bulk"),
    "ig": Target("ig", "log", "gate current"),
    "cgg": Target("cgg", "relative", "total gate capacitance"),
    "cgc": Target("cgc", "relative", "gate to channel capacitance, over the curve's peak"),
    "cgd": Target("cgd", "relative", "gate to drain capacitance, over the curve's peak"),
}


@dataclass(frozen=True)
class Rows:
    """One device's share of one target: (model[plus] - model[minus]) * gain should equal `expected`."""

    target: str
    plus: Indices
    minus: Indices | None
    gain: Array
    expected: Array


@dataclass(frozen=True)
class Sample:
    """The points of one device at which one quantity is computed, and what is compared there."""

    quantity: str
    points: Points
    rows: list[Rows]


def transistor_samples(specimen: Specimen, window: Mask, targets: Sequence[str], budget: int | None) -> list[Sample]:
    samples = [_terminal_sample(specimen, window, name, budget) for name in targets if name in ("ib", "ig")]
    if wanted := [name for name in targets if TARGETS[name].quantity == "id"]:
        samples.append(_drain_sample(specimen, window, wanted, budget))
    return [sample for sample in samples if sample.rows]


def _thinned(specimen: Specimen, chosen: Mask, budget: int | None) -> tuple[Indices, int]:
    """Every n-th point of each curve, from starts that are spread evenly over the curves."""
    stride = max(1, math.ceil(chosen.sum() / budget)) if budget else 1
    at = np.flatnonzero(chosen)
    curve = specimen.sweeps.curve
    first = np.searchsorted(curve, curve[at]) + (curve[at] * _GOLDEN_RATIO % 1 * stride).astype(int)
    return at[(at - first) % stride == 0], stride


def _drain_sample(specimen: Specimen, window: Mask, targets: list[str], budget: int | None) -> Sample:
    s = specimen.sweeps
    needed = {
        "id": s.on,
        "sub": ~s.on,
        "log_id": s.current > 0,
        "gm": s.on & s.sweeping("vg"),
        "gds": s.on & s.sweeping("vd"),
    }
    chosen = window & specimen.usable & np.any([needed[name] for name in targets], 0)
    at, stride = _thinned(specimen, chosen, budget)
    if budget and "sub" in targets and (weak := chosen & ~s.on).sum() < _WEAK_SHARE * chosen.sum():
        at = np.union1d(at[s.on[at]], _thinned(specimen, weak, math.ceil(_WEAK_SHARE * budget))[0])
    current, direction, curve = s.current[at], s.direction[at], s.curve[at]
    rows = []
    for name in targets:
        plus = np.flatnonzero(needed[name][at])
        if name not in ("gm", "gds"):
            rows.append(Rows(name, plus, None, direction[plus] / current[plus], np.ones(len(plus))))
            continue
        # Slopes are the same secants on both sides, so that a coarse sweep is no error.
        lag = 2 if stride == 1 else 1
        minus, plus = plus[:-lag], plus[lag:]
        neighbours = (curve[plus] == curve[minus]) & (direction[plus] == direction[minus])
        neighbours &= at[plus] - at[minus] == lag * stride
        plus, minus = plus[neighbours], minus[neighbours]
        rise = current[plus] - current[minus]
        if name == "gm":
            peaks = np.zeros(len(s.curves))
            step = s.vgs[at[plus]] - s.vgs[at[minus]]
            np.maximum.at(peaks, curve[plus], abs(rise / step))
            size = peaks[curve[plus]] * step
            good = size > 0
        else:
            size = rise
            good = rise > _LEAST_SLOPE * current[plus] * abs(s.vds[at[plus]] - s.vds[at[minus]])
        rows.append(Rows(name, plus[good], minus[good], direction[plus[good]] / size[good], rise[good] / size[good]))
    return Sample("id", s.points[at], [r for r in rows if len(r.plus)])


def _terminal_sample(specimen: Specimen, window: Mask, name: str, budget: int | None) -> Sample:
    """Bulk or gate current, where it stands clear of its own noise and offset."""
    s = specimen.sweeps
    measured = s.column(name)
    quiet = abs(measured[s.vds <= s.linear_vds] if name == "ib" else measured[abs(s.vgs) <= 0.2])
    floor = max(10 * np.percentile(quiet, 90) if len(quiet) else 0, specimen.floor / specimen.m)
    outward = -sign(s.device.polarity or "n") * measured
    clear = (outward > np.maximum(floor, 1e-6 * s.current)) if name == "ib" else (abs(measured) > floor)
    at, _ = _thinned(specimen, window & specimen.usable & s.on & clear, budget)
    rows = Rows(name, np.arange(len(at)), None, 1 / measured[at], np.ones(len(at)))
    return Sample(name, s.points[at], [rows] if len(at) >= 3 else [])


def capacitor_sample(capacitor: Capacitor) -> Sample:
    c = capacitor.capacitance
    size = np.maximum(c, (0.1 if capacitor.quantity == "cgg" else 1) * c.max())
    return Sample(
        capacitor.quantity, capacitor.points, [Rows(capacitor.quantity, np.arange(len(c)), None, 1 / size, c / size)]
    )


class Residuals:
    """The residuals of many samples, as a `solver.Problem`. One group is one device's share of one target."""

    softness = 1e-4

    def __init__(
        self, samples: Sequence[Sample], weights: Mapping[str, float], prepare: Callable[[str, Points], Evaluator]
    ) -> None:
        self._parts: list[tuple[Evaluator, list[Rows]]] = []
        self.targets: list[str] = []
        lengths = []
        for quantity in dict.fromkeys(sample.quantity for sample in samples):
            own = [sample for sample in samples if sample.quantity == quantity]
            starts = np.cumsum([0, *(len(sample.points) for sample in own)])
            joined = []
            for target in weights:
                found = [
                    (r, start)
                    for sample, start in zip(own, starts, strict=False)
                    for r in sample.rows
                    if r.target == target
                ]
                if found:
                    joined.append(_join(found))
                    self.targets += [target] * len(found)
                    lengths += [len(r.plus) for r, _ in found]
            self._parts.append((prepare(quantity, Points.join([sample.points for sample in own])), joined))
        self.group = np.repeat(np.arange(len(lengths)), lengths)
        self.weight = np.array([weights[target] / self.targets.count(target) for target in self.targets])

    def residuals(self, values: Values) -> Array:
        parts = []
        for evaluator, all_rows in self._parts:
            model = evaluator(values)
            parts += [_error(rows, _combined(rows, model))[0] for rows in all_rows]
        return np.concatenate(parts)

    def jacobian(self, values: Values, steps: Values) -> Array:
        result, start = np.empty((len(steps), len(self.group))), 0
        for evaluator, all_rows in self._parts:
            model, slopes = evaluator(values), evaluator.jacobian(values, steps)
            for rows in all_rows:
                factor = rows.gain * _error(rows, _combined(rows, model))[1]
                np.multiply(_difference(rows, slopes), factor, out=result[:, start : start + len(factor)])
                start += len(factor)
        return result

    def errors(self, values: Values) -> dict[str, float]:
        """By target: the mean over devices of the RMS error, in the target's unit."""
        rms = np.sqrt(np.bincount(self.group, self.residuals(values) ** 2) / np.bincount(self.group))
        targets = np.array(self.targets)
        return {
            t: float(rms[targets == t].mean() * (100 if TARGETS[t].unit == "%" else 1))
            for t in dict.fromkeys(self.targets)
        }


def _join(found: list[tuple[Rows, int]]) -> Rows:
    minus = [rows.minus + start for rows, start in found if rows.minus is not None]
    return Rows(
        found[0][0].target,
        np.concatenate([rows.plus + start for rows, start in found]),
        np.concatenate(minus) if minus else None,
        np.concatenate([rows.gain for rows, _ in found]),
        np.concatenate([rows.expected for rows, _ in found]),
    )


def _difference(rows: Rows, model: Array) -> Array:
    picked = model.take(rows.plus, axis=-1)
    if rows.minus is not None:
        picked -= model.take(rows.minus, axis=-1)
    return picked


def _combined(rows: Rows, model: Array) -> Array:
    return _difference(rows, model) * rows.gain


def _error(rows: Rows, ratio: Array) -> tuple[Array, Array]:
    """The residuals, and their derivatives by `ratio`."""
    with np.errstate(all="ignore"):
        if TARGETS[rows.target].error == "relative":
            # asinh is the plain relative error near 0, and keeps one wild point from steering a fit.
            difference = ratio - rows.expected
            return np.arcsinh(difference), 1 / np.hypot(1, difference)
        least = _LEAST_RATIO if rows.target == "gds" else _LEAST_RATIO**3
        scaled = ratio / (2 * least)
        return (np.arcsinh(scaled) - np.arcsinh(0.5 / least)) / math.log(10), 1 / (
            2 * least * math.log(10) * np.hypot(1, scaled)
        )
