"""The physical rules of `check` as smooth limits, which a fit can keep where the data says nothing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosverify.cards.card import FittedRange
from mosverify.constants import ROOM_TEMPERATURE, SPICE_K_OVER_Q, ZERO_CELSIUS
from mosverify.data.simulated import LINEAR_VDS
from mosverify.qa.rules.survey import BODY_SHARES, FLOOR
from mosverify.transistor import Array, Points, Polarity, sign

LIMITED_RULES = ("width-trend", "length-trend")
_GATES = np.linspace(-0.2, 1, 25)


@dataclass(frozen=True)
class Limit:
    """One rule at many places. Each place needs the drain currents at a few points."""

    rule: str
    points: Points
    """Place by place."""
    width: int
    """Points a place."""
    magnitude: Callable[[Array, Points], Array]
    """From currents of shape (places, width) and each place's first point: how far it is off, in the rule's unit."""

    def at(self, places: Sequence[int]) -> "Limit":
        chosen = np.add.outer(np.multiply(places, self.width), np.arange(self.width)).ravel()
        return Limit(self.rule, self.points[chosen], self.width, self.magnitude)

    def of(self, currents: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.magnitude(currents.reshape(-1, self.width), self.points[:: self.width])


def limits(fitted: FittedRange, polarity: Polarity) -> Iterator[Limit]:
    """The arrays run over W, L, temperature, two of bias, and the points of one place."""
    vdd, way = fitted.vdd, sign(polarity)
    temperatures = sorted({*fitted.physical_temps, float(np.clip(ROOM_TEMPERATURE, *fitted.physical_temps))})
    w, l = (_along(axis, np.geomspace(*span, 9)) for axis, span in enumerate((fitted.w, fitted.l)))
    few = {"w": w[::4], "l": l[:, ::4], "temp": _along(2, temperatures)}
    many = few | {"w": w, "l": l}

    def limit(rule: str, magnitude: Callable[[Array, Points], Array], **columns: Any) -> Limit:
        volts = {name: way * np.asarray(x) for name, x in columns.items() if name[0] == "v"}
        width = np.broadcast(*columns.values()).shape[-1]
        return Limit(rule, Points.of(**columns | volts), width, lambda i, first: magnitude(way * i, first))

    def rise(current: Array, _: Points) -> Array:
        return 100 * np.diff(_log(current))[:, 0]

    def fall(current: Array, first: Points) -> Array:
        return -rise(current, first)

    def over_thermal(current: Array, first: Points) -> Array:
        return rise(current, first) / gate_step * SPICE_K_OVER_Q * (first.temp + ZERO_CELSIUS) - 100

    def threshold_rise(current: Array, _: Points) -> Array:
        return 1e3 * np.diff(_threshold(vdd * _GATES, current.reshape(len(current), 2, -1)))[:, 0]

    on = {"vg": vdd, "vd": _along(3, [LINEAR_VDS, vdd / 2, vdd])}
    yield limit("width-trend", fall, **many | on | {"w": _pairs(w, 0)})
    yield limit("length-trend", rise, **many | on | {"l": _pairs(l, 1)})

    gates = _along(4, np.arange(-0.15 * vdd, vdd, gate_step := max(0.02, vdd / 150)))
    transfer = few | {"vg": _pairs(gates, 4), "vd": _along(3, [LINEAR_VDS, vdd])}
    yield limit("gm-id-limit", over_thermal, **transfer)
    yield limit("gm-sign", fall, **transfer | {"vg": _pairs(gates, 4, apart=8)})
    drains = _pairs(_along(4, np.linspace(0.04, vdd, 21)), 4, apart=4)
    yield limit("gds-sign", fall, **few, vd=drains, vg=vdd * _along(3, [0.35, 0.6, 1]))

    sweeps = {"vg": np.tile(vdd * _GATES, 2), "vd": LINEAR_VDS}
    bodies = _pairs(_along(3, -vdd * np.array(BODY_SHARES)), 3).repeat(len(_GATES), -1)
    yield limit("body-vth", lambda *given: -threshold_rise(*given), **few | sweeps, vb=bodies)
    heating = _pairs(few["temp"], 2)
    yield limit("temperature-vth", threshold_rise, **many | sweeps | {"temp": heating.repeat(len(_GATES), -1)})
    yield limit("temperature-off", lambda *given: fall(*given) / 100 / np.log(10), **many | {"temp": heating}, vd=vdd)


def _along(axis: int, values: Sequence[float] | Array) -> Array:
    return np.reshape(values, [-1 if i == axis else 1 for i in range(6)])


def _pairs(values: Array, axis: int, apart: int = 1) -> Array:
    """Each value and a later one, as the two points of a place."""
    first = np.arange(values.shape[axis] - apart)
    return np.concatenate([values.take(first, axis), values.take(first + apart, axis)], axis=-1)


def _log(current: Array) -> Array:
    """It flattens near the least current that the rules judge."""
    return np.log(np.hypot(current, FLOOR / 3))


def _threshold(vgs: Array, current: Array) -> Array:
    """Where the steepest tangent meets zero current. Close rivals are blended, so that it moves smoothly."""
    gm = np.gradient(current, vgs, axis=-1)
    weight = np.maximum(gm / gm.max(axis=-1, keepdims=True), 0) ** 100
    return np.sum(weight * (vgs * gm - current), axis=-1) / np.sum(weight * gm, axis=-1)
