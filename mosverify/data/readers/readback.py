"""Voltages that a meter read back, a few millivolts off, as the settings that they stand for."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from mosverify.data.curves import readback_error
from mosverify.data.device import VOLTAGES, Curve, Device
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.transistor import Array

_WORTH_A_NOTE = 1e-4  # V
_ROUND = 0.005  # V; readings are never all multiples of this
_EXACT = 1e-9  # V
_LAST_DIGIT = 0.001  # V, of a coarse meter or a short list


def settled(device: Device, notes: list[Note]) -> Device:
    """Thresholds and gains are taken at one drain voltage, which readings that wander never show twice."""
    curves = list(device.curves)
    for name in VOLTAGES:
        for i, volts in (_held(curves, name) | _swept(curves, name)).items():
            if abs(volts - curves[i][name]).max() > _WORTH_A_NOTE:
                notes.append(Note(NoteKind.METER_READINGS, curves[i].source, name.capitalize()))
            curves[i] = replace(curves[i], columns=curves[i].columns | {name: volts})
    return replace(device, curves=tuple(curves))


def _held(curves: Sequence[Curve], name: str) -> dict[int, Array]:
    """The setting of a held voltage that wanders, by the curve's index. Curves at one setting all get the same."""
    wandering = [i for i, curve in enumerate(curves) if curve.swept != name and _wanders(curve[name])]
    groups: list[list[int]] = []
    for i in sorted(wandering, key=lambda i: curves[i][name][0]):
        if groups and _wanders(np.concatenate([curves[groups[-1][0]][name], curves[i][name]])):
            groups[-1].append(i)
        else:
            groups.append([i])
    settings: dict[int, Array] = {}
    for group in groups:
        setting = _roundest(np.concatenate([curves[i][name] for i in group]))
        settings |= {i: np.full(len(curves[i]), setting) for i in group}
    return settings


def _wanders(volts: Array) -> bool:
    low, high = volts.min(), volts.max()
    return bool(0 < high - low <= readback_error(max(-low, high)))


def _swept(curves: Sequence[Curve], name: str) -> dict[int, Array]:
    """The settings of a swept voltage that was read back, by the curve's index. A family of sweeps gets the same."""
    families: dict[tuple[int, float, float], list[list[int]]] = {}
    for i, curve in enumerate(curves):
        if curve.swept == name and len(volts := curve[name]) > 2:
            alike = families.setdefault((len(volts), np.sign(volts[1] - volts[0]), np.sign(volts.sum())), [])
            near = (family for family in alike[-20:] if _are_near(curves[family[0]][name], volts))
            if family := next(near, None):
                family.append(i)
            else:
                alike.append([i])
    settings: dict[int, Array] = {}
    for family in chain.from_iterable(families.values()):
        sweep = _sweep_settings(np.array([curves[i][name] for i in family]))
        if sweep is not None:
            settings |= dict.fromkeys(family, sweep)
    return settings


def _are_near(first: Array, second: Array) -> bool:
    return bool(np.all(abs(first - second) <= np.minimum(readback_error(first), 0.01 * np.ptp(first))))


def _sweep_settings(readings: Array) -> Array | None:
    """The settings behind the readings of a family, one row a sweep. None if the voltages are to stay as written."""
    sweeps_differ = np.ptp(readings, axis=0).any()
    if all(map(_is_exact, readings if sweeps_differ else readings[:1])):
        return None
    typical = np.median(readings, axis=0)
    if _is_even(typical) and (sweeps_differ or _off_line(typical).max() > _WORTH_A_NOTE):
        step = float(np.median(abs(np.diff(typical))))
        first, last = (_roundest(readings[:, end], 0.5 * step) for end in (0, -1))
        return np.round(np.linspace(first, last, len(typical)), 12) + 0.0
    if not sweeps_differ:
        return None
    # Uneven steps: each point is rounded by itself, but never as far as its neighbour.
    gaps = abs(np.diff(typical, prepend=np.inf, append=np.inf))
    room = 0.3 * np.minimum(gaps[:-1], gaps[1:])
    return np.array([_roundest(point, limit) for point, limit in zip(readings.T, room, strict=True)])


def _is_exact(volts: Array) -> bool:
    """Whether a sweep shows no noise: its values are round, its step changes at most twice, or it is logarithmic."""
    if abs(volts - _ROUND * np.round(volts / _ROUND)).max() < _EXACT:
        return True
    step_changes = abs(np.diff(volts, 2)) > _EXACT
    if step_changes.sum() <= min(2, len(step_changes) / 2):
        return True
    if volts[0] * volts[-1] <= 0:
        return False
    off_logarithmic = abs(volts - np.geomspace(volts[0], volts[-1], len(volts))).max()
    return bool(off_logarithmic < min(_LAST_DIGIT, 0.5 * _off_line(volts).max()))


def _is_even(volts: Array) -> bool:
    """Whether a meter's error explains all that sets a sweep apart from one with equal steps."""
    steps = np.diff(volts)
    usual_step = np.median(steps)
    near_line = _off_line(volts) <= np.minimum(readback_error(volts), 0.3 * abs(usual_step))
    # Noise disturbs all steps alike. One that stands out, such as a short last step, was set so.
    scatter = abs(steps - usual_step)
    return bool(near_line.all() and scatter.max() <= 6 * np.median(scatter) + 2 * _LAST_DIGIT)


def _off_line(volts: Array) -> Array:
    """How far each point lies from the sweep with the same ends and equal steps."""
    return abs(volts - np.linspace(volts[0], volts[-1], len(volts)))


def _roundest(readings: Array, room: float = np.inf) -> float:
    """The number with the fewest digits that the readings allow."""
    middle = float(np.median(readings))
    slack = min(room, 5e-4 + 3e-3 * abs(middle))
    nearest = (round(middle / unit) * unit for unit in (1, 0.1, 0.05, 0.01, 0.005, 0.001))
    return round(next((x for x in nearest if readings.min() - slack <= x <= readings.max() + slack), middle), 12) + 0.0
