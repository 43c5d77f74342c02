"""What the curves say without a fit. Recipes use these names, so they hold no value of any one process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosverify.constants import OXIDE_PERMITTIVITY, ROOM_TEMPERATURE, thermal_voltage
from mosverify.data import capacitors
from mosverify.data.device import Device
from mosverify.data.screening.screen import Screening, Specimen
from mosverify.extract.task.parasitic_facts import parasitic_facts
from mosverify.extract.task.targets import transistor_samples
from mosverify.transistor import sign

_THICKNESS_PER_VOLT = 2.2e-9  # oxides are run at 4 to 5 MV/cm
_AS_LARGE = 0.3  # a device with this share of the large one's width is wide; likewise long
_THICKEST_TUNNELLED = 5e-9  # m of oxide
_HIGH_VDS = 0.15  # of the supply
_BENDING_VDS = 1.5  # V
_EDGE_SHIFT, _EDGE_SHIFT_IN_OXIDES = 0.5e-6, 40  # more than a process moves a drawn edge
_SILICON_SLOPE_FACTOR = 3.5  # more than a depletion layer gives, even as a coarse sweep shows it
_FIGURES = {"vth": "vth", "gain": "gain", "gamma": "gamma", "swing": "swing_limit"}
_FALLBACKS = {"gamma": 0.5, "swing": 0.09}


@dataclass(frozen=True)
class Facts:
    process: dict[str, float]

    def of_structure(self, device: Device) -> dict[str, Any]:
        """For a transistor or a capacitor."""
        p = self.process
        wide, long = device.w >= _AS_LARGE * p["wlarge"], device.l >= _AS_LARGE * p["llarge"]
        return p | {
            "w": device.w,
            "l": device.l,
            "temp": device.temp,
            "phit": thermal_voltage(device.temp),
            "room": abs(device.temp - p["troom"]) < 5,
            "wide": wide,
            "long": long,
            "large": wide and long,
            "narrow": device.w <= 2 * p["wmin"],
            "short": device.l <= 2 * p["lmin"],
        }

    def of_device(self, specimen: Specimen) -> dict[str, Any]:
        """A figure that the device's curves do not give is the large device's."""
        figures = {name: getattr(specimen.figures, figure) for name, figure in _FIGURES.items()}
        usual = self.process | {"gain": self.process["kp"] * specimen.w / specimen.l}
        return self.of_structure(specimen.device) | {k: usual[k] if math.isnan(v) else v for k, v in figures.items()}

    def of_points(self, specimen: Specimen) -> dict[str, Any]:
        s, device = specimen.sweeps, self.of_device(specimen)
        body = device["gamma"] * (np.sqrt(np.maximum(0.7 + s.vsb, 0)) - math.sqrt(0.7))
        vgt = s.vgs - device["vth"] - body
        return device | {
            "vgs": s.vgs,
            "vds": s.vds,
            "vsb": s.vsb,
            "vgt": vgt,
            "current": s.current,
            "on": s.on,
            "gate_sweep": s.sweeping("vg"),
            "drain_sweep": s.sweeping("vd"),
            "linear": s.vds <= np.fmax(0.05 * self.process["vdd"], 1.01 * s.linear_vds),
            "saturated": s.vds >= np.maximum(vgt, 0.2),
        }


def gather(screening: Screening, tox: float | None) -> tuple[Facts, list[str]]:
    """The facts, and notes on what had to be assumed, such as the oxide thickness."""
    kept, vdd = screening.kept, screening.vdd
    troom = min((s.temp for s in kept), key=lambda temp: abs(temp - ROOM_TEMPERATURE))
    room = [s for s in kept if abs(s.temp - troom) < 5]
    large = max(room, key=lambda s: (not math.isnan(s.figures.gain), -1 / s.w - 1 / s.l))
    twins = [s for s in room if (s.w, s.l) == (large.w, large.l)]
    typical = {name: _median([getattr(s.figures, figure) for s in twins]) for name, figure in _FIGURES.items()}
    if math.isnan(typical["gain"]):
        typical |= _square_law(large)
    typical = {name: _FALLBACKS[name] if math.isnan(value) else value for name, value in typical.items()}

    measured = capacitors.oxide_thickness(screening.capacitors)
    if tox:
        note = f"The oxide thickness was given as {tox * 1e9:.3g} nm."
    elif measured > 0:
        tox, note = (
            measured,
            f"The peak gate capacitance gives an electrical oxide thickness of {measured * 1e9:.3g} nm.",
        )
    elif len(stated := {s.device.tox for s in kept if s.device.tox}) == 1:
        tox = min(stated)
        note = f"The data files state an oxide thickness of {tox * 1e9:.3g} nm."
    else:
        tox = _THICKNESS_PER_VOLT * vdd
        note = f"Without C-V data the oxide thickness was guessed from the supply: {tox * 1e9:.3g} nm. Pass --tox."
    process = typical | {
        "type": sign(screening.polarity),
        "vdd": vdd,
        "troom": troom,
        "phit": thermal_voltage(troom),
        "wlarge": large.w,
        "llarge": large.l,
        "kp": typical["gain"] * large.l / large.w,
        "traps": _traps(typical["swing"], troom),
        "tox": tox,
        "cox": OXIDE_PERMITTIVITY / tox,
        "tox_cv": measured,
        "overlap": capacitors.overlap_capacitance(screening.capacitors),
        "capacitors": len(screening.capacitors),
        "avalanche": sum(bool(transistor_samples(s, s.usable, ["ib"], None)) for s in room),
        "saturation": sum(_saturates(s, vdd) for s in kept),
        "body_biases": len(np.unique(np.concatenate([s.sweeps.vsb[s.usable].round(1) for s in kept]))),
    }
    for name, count in (("w", "widths"), ("l", "lengths"), ("temp", "temperatures")):
        values = {float(f"{getattr(s, name):.3g}") for s in kept}
        process |= {f"{name}min": min(values), f"{name}max": max(values), count: len(values)}
    process |= _stress(kept) | parasitic_facts(screening, troom)
    notes = [note]
    if process["gate_leakage"] and tox > _THICKEST_TUNNELLED:
        process["gate_leakage"] = 0
        notes.append(
            f"The gate current is not fitted. No direct tunnelling passes {tox * 1e9:.3g} nm of oxide, "
            "so look for a leaking pad or a pinhole."
        )
    edge = max(_EDGE_SHIFT, _EDGE_SHIFT_IN_OXIDES * tox)
    process |= {"wshift": min(process["wmin"], edge), "lshift": min(process["lmin"], edge)}
    process["temperatures"] = len({round((s.temp - troom) / 10) for s in kept})  # a few kelvin show no trend
    lacking = {
        "a low Vds": not any((s.sweeps.vds[s.usable] <= _HIGH_VDS * vdd).any() for s in kept),
        "a high Vds": not any((s.sweeps.vds[s.usable] > _HIGH_VDS * vdd).any() for s in kept),
        f"{ROOM_TEMPERATURE:g} °C, which is SPICE's default": process["temperatures"] < 2
        and abs(troom - ROOM_TEMPERATURE) > 15,
    }
    guesses = [
        f"The data has no points at {words}, so the card is a guess there." for words in lacking if lacking[words]
    ]
    return Facts(process), [*notes, *guesses]


def _saturates(specimen: Specimen, vdd: float) -> bool:
    """A back gate takes tens of volts, so there a drain sweep of a few volts counts too."""
    s = specimen.sweeps
    high = (s.vds > _HIGH_VDS * vdd) | (s.sweeping("vd") & (s.vds > _BENDING_VDS))
    return bool(high[specimen.usable].any())


def _traps(swing: float, temp: float) -> float:
    """What the slope factor has beyond that of any bulk silicon. In the cold, swing no longer follows kT."""
    thermal_limit = math.log(10) * thermal_voltage(max(temp, ROOM_TEMPERATURE))
    return max(swing / thermal_limit - _SILICON_SLOPE_FACTOR, 0.0)


def _stress(kept: Sequence[Specimen]) -> dict[str, float]:
    """Isolation stress goes with 1/SA + 1/SB. Each device counts as the symmetric layout of the same stress."""
    stated = [s for s in kept if s.device.instance.get("sa", 0) * s.device.instance.get("sb", 0) > 0]
    distances = [float(f"{2 / (1 / s.device.instance['sa'] + 1 / s.device.instance['sb']):.3g}") for s in stated]
    return {
        "layouts": len(set(distances)),
        "unstated": len(kept) - len(stated),
        "samin": min(distances, default=1e-6),
        "samedian": float(np.median(distances or [1e-6])),
        "stress_widths": len({s.w for s in stated}),
        "stress_lengths": len({s.l for s in stated}),
    }


def _square_law(specimen: Specimen) -> dict[str, float]:
    """Rough values for a device that has no transfer curve."""
    s = specimen.sweeps
    best = int(np.argmax(s.current))
    vgt = max(0.7 * s.vgs[best], 0.1)
    vds = min(s.vds[best], vgt)
    return {"vth": float(s.vgs[best] - vgt), "gain": float(s.current[best] / ((vgt - vds / 2) * vds))}


def _median(values: Sequence[float]) -> float:
    return float(np.median([value for value in values if not math.isnan(value)] or [math.nan]))
