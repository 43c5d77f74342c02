"""Voltages that a meter read back, a few millivolts off, as the settings that they stand for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mosverify.data.curves import readback_error
from mosverify.data.device import VOLTAGES, Curve, Device
from mosverify.transistor import Array

_WORTH_A_NOTE = 1e-4  # V


def settled(device: Device, notes: list[str]) -> Device:
    """Thresholds and gains are taken at one drain voltage, which readings that wander never show twice."""
    curves = list(device.curves)
    for name in VOLTAGES:
        for i, volts in (_held(curves, name) | _swept(curves, name)).items():
            if abs(volts - curves[i][name]).max() > _WORTH_A_NOTE:
                notes.append(f"{curves[i].source}: V{name[1]} holds meter readings. Their settings are used for them.")
            curves[i] = replace(curves[i], columns=curves[i].columns | {name: volts})
    return replace(device, curves=tuple(curves))


def _held(curves: Sequence[Curve], name: str) -> dict[int, Array]:
    """Curves that hold the voltage at one setting all get the same."""
    wandering = [i for i, c in enumerate(curves) if c.swept != name and _wanders(c[name])]
    settings: list[list[int]] = []
    for i in sorted(wandering, key=lambda i: curves[i][name][0]):
        if settings and _wanders(np.concatenate([curves[j][name] for j in (settings[-1][0], i)])):
            settings[-1].append(i)
        else:
            settings.append([i])
    found: dict[int, Array] = {}
    for same in settings:
        setting = _roundest(np.concatenate([curves[i][name] for i in same]))
        found |= {i: np.full(len(curves[i]), setting) for i in same}
    return found


def _wanders(volts: Array) -> bool:
    low, high = volts.min(), volts.max()
    return bool(0 < high - low <= readback_error(max(-low, high)))


def _swept(curves: Sequence[Curve], name: str) -> dict[int, Array]:
    """The sweeps of a family get the same steps."""
    families: dict[tuple[int, float, float], list[list[int]]] = {}
    for i, curve in enumerate(curves):
        if curve.swept == name and len(volts := curve[name]) > 2:
            alike = families.setdefault((len(volts), np.sign(volts[1] - volts[0]), np.sign(volts.sum())), [])
            near = (family for family in alike[-20:] if _are_near(curves[family[0]][name], volts))
            if family := next(near, None):
                family.append(i)
            else:
                alike.append([i])
    found: dict[int, Array] = {}
    for family in (family for alike in families.values() for family in alike):
        steps = _steps(np.array([curves[i][name] for i in family]))
        found |= {} if steps is None else dict.fromkeys(family, steps)
    return found


def _are_near(first: Array, second: Array) -> bool:
    return bool(np.all(abs(first - second) <= np.minimum(readback_error(first), 0.01 * np.ptp(first))))


def _steps(readings: Array) -> Array | None:
    """One row a sweep. None where they are settings already: alike in every sweep, and round or evenly spaced."""
    typical = np.median(readings, axis=0)
    step = float(np.median(abs(np.diff(typical))))
    uneven = abs(typical - np.linspace(typical[0], typical[-1], len(typical))).max()
    differ = np.ptp(readings, axis=0).any()
    if uneven < 0.3 * step and (differ or uneven > _WORTH_A_NOTE):
        first, last = (_roundest(readings[:, end], 0.5 * step) for end in (0, -1))
        return np.round(np.linspace(first, last, len(typical)), 12) + 0.0
    gaps = abs(np.diff(typical, prepend=np.inf, append=np.inf))
    room = 0.3 * np.minimum(gaps[:-1], gaps[1:])
    return np.array([_roundest(*column) for column in zip(readings.T, room, strict=True)]) if differ else None


def _roundest(readings: Array, room: float = np.inf) -> float:
    """The number with the fewest digits that the readings allow."""
    middle = float(np.median(readings))
    slack = min(room, 5e-4 + 3e-3 * abs(middle))
    nearest = (round(middle / unit) * unit for unit in (1, 0.1, 0.05, 0.01, 0.005, 0.001))
    return round(next((x for x in nearest if readings.min() - slack <= x <= readings.max() + slack), middle), 12) + 0.0
