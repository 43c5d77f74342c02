"""All I-V points of a device in one table, seen as one n-channel finger with Vds ≥ 0."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mosverify.data.device import MOST_FORWARD_BIAS as MOST_FORWARD_BIAS
from mosverify.data.device import Curve, Device
from mosverify.quantities import merit
from mosverify.quantities.table import MIN_VDS as MIN_VDS
from mosverify.transistor import Array, Indices, Mask, Points, sign

NOISE_MARGIN = 8.0
"""A current is trusted from so many times the noise."""
WIRING_CURRENT = 1e-2
"""Amperes. From here, an ohm of probes and wiring takes 10 mV off the bias."""

_LEAST_LINEAR_VDS = 9e-4  # V, where no gate sweep has more
_LEAST_ON_OFF = 20.0  # a dead device's noise spans less
_TYPICAL_SUPPLY_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Sweeps:
    device: Device
    curves: tuple[Curve, ...]
    points: Points
    """With true signs. Within a curve, the swept voltage of the equivalent device rises."""
    curve: Indices
    """Each point's place in `curves`."""
    row: Indices
    """Each point's place in its curve."""
    direction: Array
    """The sign of a forward drain current."""
    vgs: Array
    vds: Array
    vsb: Array

    @classmethod
    def of(cls, device: Device) -> "Sweeps":
        curves, polarity = device.of_kind("iv"), sign(device.polarity or "n")
        rows = [_one_way(curve, polarity) for curve in curves]
        starts = np.cumsum([0, *map(len, curves)])
        p = device.points(curves)[np.concatenate([start + row for start, row in zip(starts, rows, strict=False)])]
        direction = np.where(polarity * (p.vd - p.vs) >= 0, polarity, -polarity)
        source = np.where(direction == polarity, p.vs, p.vd)
        bias = (
            np.round(v, 9) + 0.0 for v in (polarity * (p.vg - source), abs(p.vd - p.vs), polarity * (source - p.vb))
        )
        curve = np.repeat(np.arange(len(curves)), [len(row) for row in rows])
        return cls(device, tuple(curves), p, curve, np.concatenate(rows), direction, *bias)

    def column(self, name: str) -> Array:
        """A measured current of one finger, with its true sign; NaN where it was not measured."""
        if name not in self._columns:
            parts = [c[name][self.row[at]] if name in c.columns else np.full(len(at), np.nan) for c, at in self.each()]
            self._columns[name] = np.concatenate(parts) / self.device.m
        return self._columns[name]

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return {}

    def scoring_floor(self, floor: float | None = None) -> float:
        """Of one finger. Unless given, it is 0.1 nA where the source current shows what is leakage, or else 20 nA.

        That of a low-mobility device follows its current, as far as its off-current allows.
        """
        if floor:
            return floor / self.device.m
        usual = (1e-10 if "is" in self.curves[0].columns else 2e-8) / self.device.m
        return min(usual, max(self.current_scale * usual, 8 * self._least_current))

    def scored(self, floor: float | None = None) -> Mask:
        """Where the drain current is scored as the channel's."""
        leaks = ~self.on & (abs(self.column("id") + self.column("is")) >= 0.1 * self.current)
        biased = (self.vds >= MIN_VDS) & (self.vsb >= -MOST_FORWARD_BIAS)
        return biased & (self.current >= self.scoring_floor(floor)) & ~leaks

    def each(self, swept: str = "") -> Iterator[tuple[Curve, Indices]]:
        """The curves, or those that sweep one voltage, each with the indices of its points."""
        for curve, indices in zip(self.curves, self._indices, strict=True):
            if swept in ("", curve.swept):
                yield curve, indices

    @cached_property
    def _indices(self) -> list[Indices]:
        return np.split(np.arange(len(self.curve)), np.flatnonzero(np.diff(self.curve)) + 1)

    @cached_property
    def current(self) -> Array:
        return self.direction * self.column("id")

    @cached_property
    def on(self) -> Mask:
        """Strong inversion: from 1 µA W/L, or from less in a low-mobility device."""
        return self.current >= self.current_scale * self._usual_on_current

    @property
    def _usual_on_current(self) -> float:
        return 10 * merit.THRESHOLD_CURRENT * self.device.squares

    @cached_property
    def _linear_current(self) -> Array:
        """Along the gate sweep at the least body bias and the least Vds that is scored. Empty without one."""
        sweeps = (at for (_, vds), at in self.transfers.items() if vds >= MIN_VDS)
        return self.current[next(sweeps, np.zeros(0, int))]

    @property
    def _least_current(self) -> float:
        """The off-current or the noise, from the first tenth of that sweep."""
        return float(abs(self._linear_current[: 1 + len(self._linear_current) // 10]).max(initial=0))

    @cached_property
    def current_scale(self) -> float:
        """1, or less for a device that switches but whose linear current hardly reaches 1 µA W/L, such as a thin film.

        Such a device is on from a tenth of its own greatest linear current.
        """
        top = float(self._linear_current.max(initial=0))
        switches = top > _LEAST_ON_OFF * self._least_current
        held_back = abs(self.current).max() * self.device.m > WIRING_CURRENT
        if not switches or held_back or top >= 1.5 * self._usual_on_current:
            return 1.0
        return 0.1 * top / self._usual_on_current

    def before_the_rise(self, at: Indices) -> Indices:
        """The start of a gate sweep, up to where its current begins to rise without fail."""
        current = self.current[at]
        if len(at) < 2:
            return at[:0]
        steps, least = np.diff(current), max(abs(current[0]), resolution(current))
        repeats = (steps == 0) & (current[1:] <= 10 * least)  # higher up, a meter has run out of digits
        is_low = np.maximum.accumulate(current)[1:] < 0.02 * current.max()
        stalls = ((steps < 0) | repeats | (current[1:] <= 0)) & is_low
        return at[: np.flatnonzero(stalls)[-1] + 2] if stalls.any() else at[:0]

    def sweeping(self, voltage: str) -> Mask:
        return np.array([curve.swept == voltage for curve in self.curves])[self.curve]

    @cached_property
    def transfers(self) -> dict[tuple[float, float], Indices]:
        """Id against Vgs by rising (Vsb, Vds): the gate sweeps or, without any, cuts through the other curves."""
        by_bias: dict[tuple[float, float], Indices] = {}
        swept = [at for _, at in self.each("vg")]
        least_vds = _LEAST_LINEAR_VDS if all(self.vds[at[0]] < MIN_VDS / 4 for at in swept) and swept else MIN_VDS / 4
        for at in swept or [at for _, at in self.points.groups("vd", "vs", "vb")]:
            at = at[np.unique(self.vgs[at], return_index=True)[1]]
            if len(at) >= 3 and self.vds[at[0]] >= least_vds:
                by_bias.setdefault((float(self.vsb[at[0]]), float(self.vds[at[0]])), at)
        return dict(sorted(by_bias.items(), key=lambda item: (abs(item[0][0]), item[0][1])))

    @property
    def linear_vds(self) -> float:
        return next((vds for _, vds in self.transfers), math.nan)

    def current_at(self, vgs: float, vds: float) -> float:
        """Without body bias, interpolated along a curve that passes through the point."""
        along_gate = [(at, self.vgs, vgs, self.vds, vds) for at in self.transfers.values()]
        along_drain = [(at, self.vds, vds, self.vgs, vgs) for _, at in self.each("vd")]
        for at, swept, wanted, held, fixed in along_gate + along_drain:
            at = at[np.argsort(swept[at])]
            on_curve = np.allclose(held[at], fixed, atol=1e-3) and abs(self.vsb[at]).max() < 1e-3
            if on_curve and swept[at[0]] - 1e-3 <= wanted <= swept[at[-1]] + 1e-3:
                return float(np.interp(wanted, swept[at], self.current[at]))
        return math.nan


def _one_way(curve: Curve, polarity: float) -> Indices:
    """The rows of a sweep in rising order, each voltage once. The way back only serves beyond the way out."""
    volts = polarity * curve.swept_volts
    if not curve.way_back.any():
        return np.unique(volts, return_index=True)[1]
    out = volts[~curve.way_back]
    rows = np.flatnonzero(~curve.way_back | (volts > out.max()) | (volts < out.min()))
    return rows[np.unique(volts[rows], return_index=True)[1]]


def resolution(readings: Array) -> float:
    """A meter's last digit, where some readings of exactly 0 show that it matters. Otherwise 0."""
    sizes = abs(readings)
    return float(sizes[sizes > 0].min()) if sizes.any() and not sizes.all() else 0.0


def supply(all_sweeps: Sequence[Sweeps]) -> float:
    """The highest Vds of the gate sweeps where that is near the highest bias, as sweeps often overshoot it."""
    highest = float(np.median([max(s.vds.max(), s.vgs.max()) for s in all_sweeps]))
    held = float(np.median([s.vds[s.sweeping("vg")].max(initial=0) for s in all_sweeps]))
    return round(held if held >= _TYPICAL_SUPPLY_SHARE * highest else highest, 3)
