"""Every quantity by which a card is compared with measurements. Fit, score, QA and report all read this table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from mosverify.transistor import Array, Indices, Mask, Points

MIN_VDS = 0.04
"""Volts. Below this the offset of the voltage sources shows in the current."""
LEAKAGE_FLOOR = 1e-11
"""Amperes. The least leakage or junction current that is scored."""
_GATE_DIODE_ON = 0.151  # V; the gate of a test structure often has a protection diode to the bulk
_GIDL_RISE = 1.5
_LEAST_OFF_POINTS = 6  # to tell a flat off-current

Group = Literal["channel", "leakage", "gate capacitance", "junction"]


class BiasTable(Protocol):
    """The I-V points of one device, as `data.sweeps.Sweeps` holds them."""

    @property
    def points(self) -> Points: ...
    @property
    def curve(self) -> Indices: ...
    @property
    def direction(self) -> Array: ...
    @property
    def vgs(self) -> Array: ...
    @property
    def vds(self) -> Array: ...
    @property
    def vsb(self) -> Array: ...
    @property
    def current(self) -> Array: ...
    @property
    def on(self) -> Mask: ...
    def column(self, name: str) -> Array: ...
    def sweeping(self, voltage: str) -> Mask: ...


def _everywhere(s: BiasTable) -> Mask:
    return np.ones(len(s.vgs), bool)


def _gate_diode_off(s: BiasTable) -> Mask:
    return s.vgs + s.vsb > -_GATE_DIODE_ON


def _off(s: BiasTable) -> Mask:
    return (s.vgs <= 1e-9) & (s.vds >= MIN_VDS)


def _drain_to_bulk(s: BiasTable) -> Mask:
    elsewhere = s.column("id") + s.column("is") + s.column("ig")
    to_bulk = s.direction * np.where(np.isnan(elsewhere), -s.column("ib"), elsewhere)
    leaks = _off(s) & _gate_diode_off(s) & (to_bulk > 0.5 * abs(s.current))
    by_ib_alone = leaks & np.isnan(elsewhere)
    return leaks & ~(by_ib_alone & _is_flat(s)) if by_ib_alone.any() else leaks


def _is_flat(s: BiasTable) -> Mask:
    """The gate sweeps whose off-current does not grow as the gate falls: that is the junction's leakage, not GIDL."""
    flat = np.zeros(len(s.vgs), bool)
    for curve in np.unique(s.curve[s.sweeping("vg")]):
        current = abs(s.current[(s.curve == curve) & ~s.on])
        flat[s.curve == curve] = len(current) >= _LEAST_OFF_POINTS and current[0] < _GIDL_RISE * current.min()
    return flat


@dataclass(frozen=True)
class Quantity:
    symbol: str
    group: Group
    reading: str
    """What a model is asked for: a current such as `id`, or one of `readings.CAPACITANCES`."""
    error: Literal["relative", "log"]
    description: str
    where: Callable[[BiasTable], Mask] = _everywhere
    """The points of a transistor at which it is defined."""
    slope: Literal["", "vg", "vd"] = ""
    """It is the slope of the reading along the sweeps of this voltage."""
    of_logarithm: bool = False
    """The slope is that of the reading's logarithm."""
    least: float = 0.0
    """A relative error is taken over at least this fraction of the curve's peak."""
    floors: float = 1.0
    """Its floor, in units of the group's."""
    scored: bool = True
    """False for one that only a recipe uses."""

    @property
    def unit(self) -> str:
        return "%" if self.error == "relative" else "dec"

    @property
    def heading(self) -> str:
        return f"{self.symbol} ({self.unit})"


# fmt: off
QUANTITIES = {
    "id": Quantity("Id", "channel", "id", "relative", "relative error of the drain current from 1 µA W/L up",
                   lambda s: s.on),
    "sub": Quantity("Subthreshold", "channel", "id", "log", "error of log10 Id below 1 µA W/L", lambda s: ~s.on),
    "gm": Quantity("gm", "channel", "id", "relative", "error on gate sweeps, over each curve's peak",
                   lambda s: s.on, slope="vg", least=1),
    "gds": Quantity("gds", "channel", "id", "log", "error of log10 gds on drain sweeps", lambda s: s.on, slope="vd"),
    "gm_id": Quantity("gm/Id", "channel", "id", "relative", "relative error on gate sweeps, weak to strong inversion",
                      slope="vg", of_logarithm=True, least=0.1),
    "log_id": Quantity("log Id", "channel", "id", "log", "error of log10 Id at every point", scored=False),

    "ig": Quantity("Ig", "leakage", "ig", "log", "error of log10 of the gate current", _gate_diode_off),
    # The bulk's source unit carries the chuck's offsets too.
    "bulk": Quantity("Ib", "leakage", "ib", "log", "error of log10 of the bulk current", _gate_diode_off, floors=10),
    "off": Quantity("Ioff", "leakage", "id", "log", "error of log10 Id with the gate at or beyond 0 V", _off),
    "gidl": Quantity("GIDL", "leakage", "id", "log", "as Ioff, where over half of Id goes to the bulk", _drain_to_bulk),
    "ib": Quantity("Avalanche", "leakage", "ib", "log", "error of log10 Ib in strong inversion", lambda s: s.on,
                   scored=False),

    "cgg": Quantity("Cgg", "gate capacitance", "cgg", "relative", "relative error of the gate's capacitance",
                    least=0.1),
    "cgc": Quantity("Cgc", "gate capacitance", "cgc", "relative", "gate to channel, over the curve's peak", least=1),
    "cgd": Quantity("Cgd", "gate capacitance", "cgd", "relative", "gate to drain, over the curve's peak", least=1),

    "cj": Quantity("Cj", "junction", "cbd", "relative", "relative error of the junction capacitance"),
    "jfwd": Quantity("Forward", "junction", "id", "log", "error of log10 of the forward junction current"),
    "jrev": Quantity("Reverse", "junction", "id", "log", "error of log10 of the reverse junction current"),
}
# fmt: on


def scored(*groups: Group) -> list[str]:
    """The names of the scored quantities of these groups."""
    return [name for name, quantity in QUANTITIES.items() if quantity.scored and quantity.group in groups]
