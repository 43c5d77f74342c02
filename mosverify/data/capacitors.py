"""Gate C-V curves: which to trust, and what they say directly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.constants import OXIDE_PERMITTIVITY
from mosverify.data.device import Curve, Device
from mosverify.quantities.rows import Rows
from mosverify.quantities.table import scored
from mosverify.transistor import Array, Points, sign

_WELL_OFF = -0.2  # V; nearer to 0, a transistor of low threshold already starts to invert


@dataclass(frozen=True, eq=False)
class Capacitor:
    """One C-V curve of one finger."""

    device: Device
    quantity: str
    points: Points
    capacitance: Array

    @property
    def peak_per_area(self) -> float:
        sides = 2 if self.quantity == "cgd" else 1
        return float(sides * self.capacitance.max() / (self.device.w * self.device.l))

    @property
    def rows(self) -> Rows:
        count = len(self.capacitance)
        return Rows.of(self.quantity, np.arange(count)[None], np.ones((1, count)), self.capacitance)

    @property
    def vgs(self) -> Array:
        return sign(self.device.polarity or "n") * (self.points.vg - self.points.vs)


def screen(devices: Sequence[Device]) -> tuple[list[Capacitor], list[tuple[Device, str]]]:
    """The usable curves, and the other structures with their reasons."""
    usable_curves, rejected = [], []
    for device in devices:
        for curve in device.of_kind("cv"):
            capacitor = _capacitor(device, curve)
            if not device.w * device.l > 0:
                rejected.append((device, "its files give no size"))
            elif not capacitor.capacitance.max() > 0 or np.ptp(capacitor.capacitance) == 0:
                rejected.append((device, "dead: the capacitance does not change"))
            elif _never_inverts(capacitor):
                off = capacitor.vgs <= _WELL_OFF
                usable_curves.append(
                    replace(capacitor, points=capacitor.points[off], capacitance=capacitor.capacitance[off])
                )
                rejected.append((device, "it never inverts, having no source: used only with the gate off"))
            else:
                usable_curves.append(capacitor)
    kept = []
    typical = np.median([capacitor.peak_per_area for capacitor in usable_curves] or [0])
    for capacitor in usable_curves:
        if 1 / 1.5 < (ratio := capacitor.peak_per_area / typical) < 1.5 or len(usable_curves) < 3:
            kept.append(capacitor)
        else:
            rejected.append(
                (capacitor.device, f"{ratio:.2g} times its peers' capacitance per area: is its size right?")
            )
    return kept, rejected


def _capacitor(device: Device, curve: Curve) -> Capacitor:
    quantity = next(name for name in scored("gate capacitance") if name in curve.columns)
    return Capacitor(device, quantity, device.points([curve]), curve[quantity] / device.m)


def _never_inverts(c: Capacitor) -> bool:
    both_sides = c.vgs.min() < _WELL_OFF and c.vgs.max() > 0.8
    return c.quantity == "cgg" and both_sides and c.capacitance[np.argmax(c.vgs)] < 0.3 * c.capacitance.max()


def oxide_thickness(capacitors: Sequence[Capacitor]) -> float:
    """Electrical thickness, from the peak capacitance of the long structures."""
    if not capacitors:
        return math.nan
    long = min(2e-6, max(c.device.l for c in capacitors))
    return OXIDE_PERMITTIVITY / max(c.peak_per_area for c in capacitors if c.device.l >= long)


def overlap_capacitance(capacitors: Sequence[Capacitor]) -> float:
    """Per width of one side, from the shortest structure's Cgd or Cgc with the channel off."""
    shortest = min((c for c in capacitors if c.quantity != "cgg"), key=lambda c: c.device.l, default=None)
    if shortest is None:
        return math.nan
    order = np.argsort(shortest.vgs)
    at_zero = np.interp(0, shortest.vgs[order], shortest.capacitance[order])
    return float(at_zero / shortest.device.w / (2 if shortest.quantity == "cgc" else 1))
