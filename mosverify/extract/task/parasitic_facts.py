"""What diodes and leakage currents say without a fit. Recipes use these names."""

import math
from collections.abc import Sequence

import numpy as np

from mosverify.constants import ROOM_TEMPERATURE, thermal_voltage
from mosverify.data.junctions import Junction, separable_parts
from mosverify.data.screening.screen import Screening, Specimen
from mosverify.quantities.table import LEAKAGE_FLOOR, QUANTITIES

_BANDGAP = 1.2  # V, extrapolated to 0 K
_LEAST_PART = 0.05
_CLEAR = 3.0  # of a floor that noise has raised
_COMMON = 0.15  # of the devices
_FEWEST = 5


def parasitic_facts(screening: Screening, troom: float = ROOM_TEMPERATURE) -> dict[str, float]:
    """Densities are per m² (`_area`) and per m (`_edge`), at `troom`."""
    cj, forward, reverse = (
        [j for j in screening.junctions if j.quantity == name and j.usable.sum() >= 3]
        for name in ("cj", "jfwd", "jrev")
    )
    currents = forward + reverse
    facts: dict[str, float] = {
        "cj_parts": separable_parts(cj),
        "diode_parts": separable_parts(currents),
        "diodes_forward": len(forward),
        "diodes_reverse": len(reverse),
        "cj_temperatures": len({round(j.device.temp / 10) for j in cj}),
        "diode_temperatures": len({round(j.device.temp / 10) for j in currents}),
        "gate_leakage": _witnesses(screening.kept, "ig"),
        "gidl": _witnesses(screening.kept, "gidl"),
    }

    def cooled(j: Junction, ideality: float) -> float:
        return math.exp(_BANDGAP / ideality * (1 / thermal_voltage(j.device.temp) - 1 / thermal_voltage(troom)))

    def saturation(j: Junction) -> float:
        volts, current = j.volts[j.usable][-1], j.measured[j.usable][-1]
        return current / math.expm1(min(volts / thermal_voltage(j.device.temp), 200)) * cooled(j, 1)

    ideal = forward or reverse
    densities = {
        "cj": _densities(cj, [np.interp(0, j.volts[j.usable], j.measured[j.usable]) for j in cj], facts["cj_parts"]),
        "js": _densities(ideal, [saturation(j) for j in ideal], facts["diode_parts"]),
        "jr": _densities(reverse, [-j.measured[j.usable][0] * cooled(j, 2) for j in reverse], facts["diode_parts"]),
    }
    return facts | {f"{name}_{part}": x for name, pair in densities.items() for part, x in pair.items()}


def _densities(junctions: Sequence[Junction], readings: Sequence[float], parts: float) -> dict[str, float]:
    """Where the shapes cannot tell the two apart, the area gets it all. Otherwise neither starts at nothing."""
    if not junctions:
        return {"area": math.nan, "edge": math.nan}
    sizes = np.array([(j.area, j.perimeter) for j in junctions]) / np.array(readings)[:, None]
    with np.errstate(divide="ignore"):
        alone = 1 / np.where(sizes.any(axis=0), sizes.max(axis=0), math.inf)
    if parts < 2:
        return {"area": float(alone[0]), "edge": 0.0 if alone[0] else float(alone[1])}
    fractions = np.linalg.lstsq(sizes * alone, np.ones(len(sizes)), rcond=None)[0]
    return dict(zip(("area", "edge"), (np.clip(fractions, _LEAST_PART, 1) * alone).tolist(), strict=True))


def _witnesses(specimens: Sequence[Specimen], name: str) -> int:
    """How many devices show the effect. Over a noisy floor, a few alone are faulty devices and count as none."""
    showing = [s for s in specimens if _shows(s, name)]
    clean = any(s.leakage_floors[name] <= LEAKAGE_FLOOR for s in showing)
    return len(showing) if clean or len(showing) >= _COMMON * len(specimens) else 0


def _shows(specimen: Specimen, name: str) -> bool:
    s, quantity = specimen.sweeps, QUANTITIES[name]
    floor = specimen.leakage_floors[name]
    clear = abs(s.column(quantity.reading)) * specimen.m >= floor * (_CLEAR if floor > LEAKAGE_FLOOR else 1)
    return bool((clear & specimen.steady & quantity.where(s)).sum() >= _FEWEST)
