"""Diode structures: which of their points to trust, and how to ask a transistor for them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.data.device import Curve, Device
from mosverify.instance import Instance
from mosverify.quantities.rows import Rows
from mosverify.quantities.table import LEAKAGE_FLOOR
from mosverify.transistor import Array, Mask, Points, sign

_AT_LIMIT = 0.99
_NOISE_MARGIN = 8.0
_MOST_DROP = 1.5e-3  # V across the series resistance; it moves a current by about 5 %
_EXPONENTIAL = 0.15  # V; from here on a diode's current is a plain exponential
_LEAST_GATE_EDGE = 0.02  # of the perimeter; a smaller W is a placeholder in the header
_SMALL_DIODE = 40e-12, 100e-6  # area and perimeter
_NO_AREA = 1e-20  # some libraries take an area of 0 as left out
_CONTRADICTION = 2.0
_FEWEST = 3


@dataclass(frozen=True, eq=False)
class Junction:
    """One curve of one diode. Voltage and current are positive forward, for either polarity."""

    device: Device
    quantity: str
    """`cj`, `jfwd` or `jrev`."""
    volts: Array
    measured: Array
    usable: Mask
    floor: float
    area: float
    perimeter: float
    """With the gate edge."""
    gate_edge: float
    stand_in: Instance
    """The transistor whose drain is given this diode."""
    resistance: float = 0.0
    """Of the structure, in series."""

    @property
    def sizes(self) -> Array:
        """Of the bottom, the isolation edge and the gate edge."""
        return np.array([self.area, self.perimeter - self.gate_edge, self.gate_edge])

    @property
    def points(self) -> Points:
        """The stand-in with a small copy of the diode, then with nothing but its own gate edge.

        Gate and source follow the drain, so that the channel carries nothing.
        """
        w, (area, edge, _) = self.stand_in.w, self.sizes / self._copies
        ad, pd = np.array([[area], [0]]) + _NO_AREA, np.array([[edge], [0]]) + w
        vb = sign(self.device.polarity or "n") * self.volts
        return Points.of(w=w, l=self.stand_in.l, temp=self.device.temp, vb=vb, ad=ad, pd=pd, as_=_NO_AREA, ps=w)

    @property
    def _copies(self) -> float:
        """A large diode is simulated in parts, or the stand-in's well resistance would choke it."""
        return max(1.0, *(self.sizes[:2] / _SMALL_DIODE))

    @property
    def rows(self) -> Rows:
        """At all points, of which the usable ones are scored."""
        count, way = len(self.volts), 1 if self.quantity == "cj" else -sign(self.device.polarity or "n")
        weights = way * np.array([[self._copies], [self.gate_edge / self.stand_in.w - self._copies]])
        at = np.arange(2 * count).reshape(2, count)
        return replace(
            Rows.of(self.quantity, at, np.tile(weights, count), self.measured, self.floor), scored=self.usable
        )


def screen(
    devices: Sequence[Device], stand_in: Instance, kept: Sequence[Device] = ()
) -> tuple[list[Junction], list[tuple[Device, str]]]:
    """The usable curves, and the other structures with their reasons. The sizes of those in `kept` are believed."""
    junctions: list[Junction] = []
    rejected = []
    for device in devices:
        for curve in device.of_kind("junction"):
            area, perimeter = np.nan_to_num(device.junction_size(curve))
            if not (area > 0 or perimeter > 0):
                rejected.append((device, "its files give no junction area or perimeter: add ad and pd to a manifest"))
            elif np.ptp(curve[curve.reading]) == 0:
                rejected.append((device, "dead: the reading does not change"))
            else:
                junctions += _junctions(device, curve, area, perimeter, stand_in)
    wrong = {key: reason for key, reason in _contradictions(junctions) if key[0] not in {d.name for d in kept}}
    rejected += [(j.device, wrong[key]) for j in junctions if (key := (j.device.name, j.quantity)) in wrong]
    return [j for j in junctions if (j.device.name, j.quantity) not in wrong], list(dict.fromkeys(rejected))


def _junctions(device: Device, curve: Curve, area: float, perimeter: float, stand_in: Instance) -> Iterator[Junction]:
    """A current sweep through 0 V makes two."""
    way, reading = sign(device.polarity or "n"), curve.reading
    volts, first = np.unique(way * curve.junction_voltage + 0.0, return_index=True)
    values = curve[reading][first]
    steady = abs(values) < _AT_LIMIT * curve.compliance.get(reading, math.inf)
    if curve.flagged is not None:
        steady &= ~curve.flagged[first]
    gate_edge = device.w if _LEAST_GATE_EDGE * perimeter < device.w <= perimeter else 0.0
    whole = Junction(device, "cj", volts, values / device.m, steady, 0.0, area, perimeter, gate_edge, stand_in)
    if reading[0] == "c":
        yield replace(whole, usable=steady & (values > 0))
        return
    current = way * values
    if (top := abs(current) >= 0.9995 * abs(current).max())[volts > 0].sum() >= _FEWEST:  # an unstated compliance
        steady &= ~top
    floor = _floor(current[steady])
    usable = steady & (np.sign(volts) * current >= floor)
    resistance = _series_resistance(volts[usable & (volts > 0)], current[usable & (volts > 0)])
    usable &= abs(current) * resistance <= _MOST_DROP
    for quantity, side in (("jfwd", volts > 0), ("jrev", volts < 0)):
        if side.sum() >= _FEWEST:
            of_side = {"volts": volts[side], "measured": current[side] / device.m, "usable": usable[side]}
            yield replace(whole, quantity=quantity, floor=floor / device.m, resistance=resistance, **of_side)  # type: ignore[arg-type]


def _floor(current: Array) -> float:
    """A diode's current rises with its voltage, so each fall shows the noise."""
    falls = -np.diff(current)[np.diff(current) < 0]
    return max(LEAKAGE_FLOOR, _NOISE_MARGIN * float(np.median(falls)) if len(falls) >= _FEWEST else 0.0)


def _series_resistance(volts: Array, current: Array) -> float:
    """R of V = V0 + n ln I + R I over the top decades of a sweep. It is 0 where it does not show."""
    top = (volts > _EXPONENTIAL) & (current > 1e-4 * current.max(initial=0))
    if top.sum() < 2 * _FEWEST:
        return 0.0
    fraction = current[top] / current.max()
    terms = np.column_stack([fraction, np.log(fraction), np.ones(top.sum())])
    drop = np.linalg.lstsq(terms, volts[top], rcond=None)[0][0]
    return float(drop / current.max()) if drop > _MOST_DROP else 0.0


def _contradictions(junctions: Sequence[Junction]) -> Iterator[tuple[tuple[str, str], str]]:
    """Structures whose readings no positive values per area and per length can give.

    The ratio of two diodes' readings must lie between the ratios of their sizes.
    """
    ratios: dict[tuple[str, str, str], list[tuple[float, float, float]]] = {}
    for a, b in itertools.combinations(sorted(junctions, key=lambda j: j.device.name), 2):
        if (a.quantity, a.device.temp, a.device.die) != (b.quantity, b.device.temp, b.device.die):
            continue
        _, i, k = np.intersect1d(a.volts[a.usable].round(6), b.volts[b.usable].round(6), return_indices=True)
        if len(i) >= _FEWEST and a.device.name != b.device.name:
            with np.errstate(all="ignore"):
                sizes = np.log([a.area, a.perimeter] / np.array([b.area, b.perimeter]))
            log_ratio = float(np.median(np.log(a.measured[a.usable][i] / b.measured[b.usable][k])))
            key = a.device.name, b.device.name, a.quantity
            ratios.setdefault(key, []).append((log_ratio, np.nanmin(sizes), np.nanmax(sizes)))
    slack, pairs = math.log(_CONTRADICTION), {}
    for key, rows in ratios.items():
        log_ratio, low, high = np.array(rows).T
        if ((log_ratio < low - slack) | (log_ratio > high + slack)).mean() >= 0.5:
            exchanged = ((-log_ratio >= low - slack) & (-log_ratio <= high + slack)).all()
            pairs[key] = (math.exp(np.median(log_ratio)), math.exp(low[0]), math.exp(high[0]), exchanged)
    for (first, second, quantity), (ratio, low, high, exchanged) in pairs.items():
        faults = {n: sum(n in key[:2] for key in pairs if key[2] == quantity) for n in (first, second)}
        what = {"cj": "capacitance", "jfwd": "forward current", "jrev": "reverse current"}[quantity]
        guess = "They fit each other's sizes, so the two headers seem swapped. " if exchanged else ""
        reason = (
            f"its size contradicts its {what}: {first} reads {ratio:.2g} times {second}, and their sizes allow "
            f"{low:.2g} to {high:.3g}. {guess}Give the right area and perimeter in a manifest"
        )
        yield from (((name, quantity), reason) for name in faults if faults[name] == max(faults.values()))


def separable_parts(junctions: Sequence[Junction]) -> int:
    """How many of bottom, isolation edge and gate edge these shapes tell apart."""
    sizes = np.array([j.sizes for j in junctions if j.usable.sum() >= _FEWEST]).reshape(-1, 3)
    if not len(sizes):
        return 0

    def rank(table: Array) -> int:
        with np.errstate(all="ignore"):
            table = np.nan_to_num(table / table.max(axis=0))
        return int(np.linalg.matrix_rank(table / np.linalg.norm(table, axis=1, keepdims=True), tol=0.1))

    return 3 if rank(sizes) == 3 else rank(np.column_stack([sizes[:, 0], sizes[:, 1:].sum(axis=1)]))
