"""How well any transistor matches measured devices.

Errors are taken for each device, as `quantities.table` defines them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.data.capacitors import Capacitor
from mosverify.data.screening.bad_points import not_of_the_channel
from mosverify.data.screening.screen import Screen
from mosverify.data.sweeps import WIRING_CURRENT, Sweeps
from mosverify.quantities.readings import read
from mosverify.quantities.rows import transistor_rows
from mosverify.quantities.table import MIN_VDS, QUANTITIES, scored
from mosverify.transistor import Array, Mask, Points, Transistor

METRICS = {name: f"{QUANTITIES[name].symbol}: RMS {QUANTITIES[name].description}" for name in scored("channel")}


@dataclass(frozen=True, eq=False)
class DeviceScore:
    label: str
    w: float
    l: float
    temp: float
    m: float
    ran: bool
    errors: dict[str, float]
    sweeps: Sweeps = field(repr=False)
    simulated: Array = field(repr=False)
    """The forward drain current at each point of `sweeps`."""
    currents: Array = field(default_factory=lambda: np.zeros((0, 4)), repr=False)
    """All four, with their true signs."""


@dataclass(frozen=True, eq=False)
class CapacitorScore:
    label: str
    quantity: str
    w: float
    l: float
    error: float
    """RMS, in %: relative for Cgg, and over the peak for capacitances that fall to nothing."""
    capacitor: Capacitor = field(repr=False)
    simulated: Array = field(repr=False)


@dataclass(frozen=True)
class Summary:
    devices: int
    mean: dict[str, float]
    median: dict[str, float]

    def differs(self, other: "Summary") -> bool:
        figures, others = ([*summary.mean.values(), summary.devices] for summary in (self, other))
        return not np.array_equal(figures, others, equal_nan=True)


def score(transistor: Transistor, measured: Sequence[Sweeps], floor: float | None = None) -> list[DeviceScore]:
    """Without a `floor` it is 0.1 nA where the source current shows what is leakage, and otherwise 20 nA."""
    currents = transistor.currents(Points.join([s.points for s in measured]))
    scores = []
    for s, answer in zip(measured, np.split(currents, np.cumsum([len(s.points) for s in measured])[:-1]), strict=True):
        d, simulated, ran = s.device, s.direction * answer[:, 0], bool(np.isfinite(answer[:, 0]).all())
        errors = _errors(s, simulated, floor) if ran else dict.fromkeys(METRICS, math.nan)
        scores.append(DeviceScore(d.label, d.w, d.l, d.temp, d.m, ran, errors, s, simulated, answer))
    return scores


def screened(raw: DeviceScore, user: Screen) -> DeviceScore:
    """Without the points in compliance, hum or leakage, where the model is not to blame."""
    if user.all_points or not raw.ran or not (bad := not_of_the_channel(raw.sweeps)).any():
        return raw
    return replace(raw, errors=_errors(raw.sweeps, raw.simulated, user.floor, bad))


def _errors(s: Sweeps, current: Array, floor: float | None, left_out: Mask | None = None) -> dict[str, float]:
    at = np.arange(len(current)) if left_out is None else np.flatnonzero(~left_out)
    trusted, readings = s.scored(floor), (s.direction * current)[at]
    return {name: transistor_rows(name, s, at, trusted, s.scoring_floor(floor)).rms(readings) for name in METRICS}


def wired_arrays(scores: Sequence[DeviceScore]) -> list[DeviceScore]:
    """Arrays of parallel devices that draw so much that they measure their wiring, if there is anything else to score.

    One that draws no more than a single device does is trusted as that is.
    """
    peaks = {s: s.m * abs(s.sweeps.current).max() for s in scores if not math.isnan(s.errors["id"])}
    limit = max([WIRING_CURRENT, *(peak for s, peak in peaks.items() if s.m == 1)])
    arrays = [s for s, peak in peaks.items() if peak > limit]
    return arrays if len(arrays) < len(peaks) else []


def summarise(scores: Sequence[DeviceScore]) -> Summary:
    """Over the devices that have any error, but for the `wired_arrays`."""
    arrays = wired_arrays(scores)
    counted = [s for s in scores if s not in arrays and not all(map(math.isnan, s.errors.values()))]
    columns = {m: [s.errors[m] for s in counted if not math.isnan(s.errors[m])] or [math.nan] for m in METRICS}
    return Summary(
        len(counted),
        {name: float(np.mean(column)) for name, column in columns.items()},
        {name: float(np.median(column)) for name, column in columns.items()},
    )


def typical_ratio(scores: Sequence[DeviceScore]) -> float:
    """The simulated over the measured current: the median over the points at which a device is on, and over devices."""
    ratios = [
        float(np.median(s.simulated[at] / s.sweeps.current[at]))
        for s in scores
        if (at := s.sweeps.on & (s.sweeps.vds >= MIN_VDS)).any()
    ]
    return float(np.median(ratios or [math.nan]))


def score_capacitors(transistor: Transistor, capacitors: Sequence[Capacitor]) -> list[CapacitorScore]:
    scores = []
    for c in capacitors:
        simulated = read(transistor, c.quantity, c.points)
        error = c.rows.rms(simulated)
        scores.append(CapacitorScore(c.device.label, c.quantity, c.device.w, c.device.l, error, c, simulated))
    return scores
