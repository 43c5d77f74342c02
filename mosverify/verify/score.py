"""How well any transistor matches measured devices.

Errors are taken for each device, where |Vds| ≥ 40 mV and the drain current is above the floor.
A point is strong from 1 µA W/L.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.data.capacitors import Capacitor
from mosverify.data.screening.bad_points import limited
from mosverify.data.screening.screen import Screen
from mosverify.data.sweeps import MIN_VDS, Sweeps
from mosverify.models.base import gate_capacitance
from mosverify.transistor import Array, Points, Transistor

METRICS = {
    "id": "Id: RMS relative error from 1 µA W/L up",
    "sub": "Subthreshold: RMS error of log10 Id below that",
    "gm": "gm: RMS error on gate sweeps, over each curve's peak",
    "gds": "gds: RMS error of log10 gds on drain sweeps",
}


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
        own, others = ([*summary.mean.values(), summary.devices] for summary in (self, other))
        return not np.array_equal(own, others, equal_nan=True)


def score(transistor: Transistor, measured: Sequence[Sweeps], floor: float | None = None) -> list[DeviceScore]:
    """Without a `floor` it is 0.1 nA where the source current shows what is leakage, and otherwise 20 nA."""
    drain = transistor.currents(Points.join([s.points for s in measured]))[:, 0]
    scores = []
    for s, answer in zip(measured, np.split(drain, np.cumsum([len(s.points) for s in measured])[:-1]), strict=True):
        d, simulated, ran = s.device, s.direction * answer, bool(np.isfinite(answer).all())
        errors = _errors(s, s.current, simulated, floor) if ran else dict.fromkeys(METRICS, math.nan)
        scores.append(DeviceScore(d.label, d.w, d.l, d.temp, d.m, ran, errors, s, simulated))
    return scores


def screened(raw: DeviceScore, user: Screen) -> DeviceScore:
    """Without the points in compliance, where the model is not to blame."""
    if user.all_points or not raw.ran or not (bad := limited(raw.sweeps)).any():
        return raw
    data = np.where(bad, np.nan, raw.sweeps.current)
    return replace(raw, errors=_errors(raw.sweeps, data, raw.simulated, user.floor))


def _errors(s: Sweeps, data: Array, model: Array, floor: float | None) -> dict[str, float]:
    """NaN in `data` is no point."""
    floor = (floor or (1e-10 if "is" in s.curves[0].columns else 2e-8)) / s.device.m
    usable = (s.vds >= MIN_VDS) & (data >= floor)
    on = usable & s.on
    weak = usable & ~on & ~(abs(s.column("id") + s.column("is")) >= 0.1 * data)
    residuals: dict[str, list[Array]] = {
        "id": [100 * (model[on] / data[on] - 1)],
        "sub": [np.log10(np.maximum(abs(model[weak]), floor / 100) / data[weak])],
        "gm": [],
        "gds": [],
    }
    for curve, at in s.each():
        if on[at].sum() < 5 or curve.swept not in ("vg", "vd"):
            continue
        x = getattr(s.points, curve.swept)[at]
        slope, model_slope = (np.gradient(s.direction[at] * y[at], x) for y in (data, model))
        if curve.swept == "vg":
            keep = on[at] & np.isfinite(slope)
            residuals["gm"].append(100 * (model_slope - slope)[keep] / abs(slope[keep]).max(initial=0))
        else:  # below 0.1 % of Id per volt, a measured slope is instrument noise
            keep = on[at] & (slope > 1e-3 * data[at])
            residuals["gds"].append(np.log10(np.maximum(model_slope[keep] / slope[keep], 0.01)))
    pooled = {name: np.concatenate([np.zeros(0), *parts]) for name, parts in residuals.items()}
    return {name: float(np.sqrt(np.mean(errors**2))) if len(errors) else math.nan for name, errors in pooled.items()}


def summarise(scores: Sequence[DeviceScore]) -> Summary:
    """Arrays of parallel devices also measure their wiring, so they count only where there is nothing else."""
    ran = [s for s in scores if not all(map(math.isnan, s.errors.values()))]
    counted = [s for s in ran if s.m == 1] or ran
    columns = {m: [s.errors[m] for s in counted if not math.isnan(s.errors[m])] or [math.nan] for m in METRICS}
    return Summary(
        len(counted),
        {name: float(np.mean(column)) for name, column in columns.items()},
        {name: float(np.median(column)) for name, column in columns.items()},
    )


def score_capacitors(transistor: Transistor, capacitors: Sequence[Capacitor]) -> list[CapacitorScore]:
    scores = []
    for c in capacitors:
        simulated = gate_capacitance(transistor.capacitances(c.points), c.quantity)
        size = c.capacitance if c.quantity == "cgg" else c.capacitance.max()
        error = float(100 * np.sqrt(np.mean(((simulated - c.capacitance) / size) ** 2)))
        scores.append(CapacitorScore(c.device.label, c.quantity, c.device.w, c.device.l, error, c, simulated))
    return scores
