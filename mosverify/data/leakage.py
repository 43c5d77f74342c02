"""Where the small currents of a transistor stand clear of the instrument."""

from collections.abc import Sequence

import numpy as np

from mosverify.data.sweeps import Sweeps
from mosverify.quantities.table import LEAKAGE_FLOOR, QUANTITIES

_MARGIN = 5.0
_NEAR_ZERO = 0.2  # V


def noise_levels(all_sweeps: Sequence[Sweeps]) -> list[dict[str, float]]:
    """For each device, the noise and offset of `ig` and `ib`: what they read with next to no bias; or NaN.

    Heat adds true leakage there, so a device counts as no noisier than the others at the coolest temperature,
    unless it is as cool itself.
    """
    floors = [{name: _level(s, name) for name in ("ig", "ib")} for s in all_sweeps]
    cool = max(min(s.device.temp for s in all_sweeps), 30)
    for name in ("ig", "ib"):
        levels = [of_device[name] for of_device, s in zip(floors, all_sweeps, strict=True) if s.device.temp <= cool]
        usual = float(np.nanmedian(levels)) if np.isfinite(levels).any() else np.nan
        for of_device, s in zip(floors, all_sweeps, strict=True):
            of_device[name] = float(np.fmax(of_device[name], usual)) if s.device.temp <= cool else usual
    return floors


def _level(s: Sweeps, name: str) -> float:
    readings = s.column(name)[(s.vds <= s.linear_vds) & (abs(s.vgs) <= _NEAR_ZERO) & QUANTITIES["ig"].where(s)]
    return float(np.nanmedian(abs(readings)) * s.device.m) if np.isfinite(readings).any() else np.nan


def floors(levels: dict[str, float], drain_floor: float) -> dict[str, float]:
    """The least current of the whole structure that counts, for each leakage quantity.

    The drain is never without current, so its source unit is taken to be as good as the gate's.
    """
    noise = {name: _MARGIN * level if np.isfinite(level) else drain_floor for name, level in levels.items()}
    noise["id"] = noise["ig"]
    leaks = {name: q for name, q in QUANTITIES.items() if q.group == "leakage"}
    return {name: max(LEAKAGE_FLOOR * q.floors, noise[q.reading]) for name, q in leaks.items()}


def gate_diode_conducts(s: Sweeps, floor: float) -> bool:
    """Whether a protection diode carries the gate's current to the bulk when the gate is below it."""
    gate, bulk = (s.column(name)[~QUANTITIES["ig"].where(s)] * s.device.m for name in ("ig", "ib"))
    return bool(((abs(gate) > 30 * floor) & (abs(gate + bulk) < 0.1 * abs(gate))).any())
