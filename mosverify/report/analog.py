"""What analog designers size by: a card's gm/Id and gm/gds over current density and length."""

from functools import partial

import numpy as np

from mosverify.cards.card import Card
from mosverify.constants import thermal_voltage
from mosverify.report.document import Block, Plot
from mosverify.report.panels import Drawn, Guide, Panel, Polyline
from mosverify.sizes import log_spaced
from mosverify.transistor import Array, Points, sign

_WIDTH = 10e-6
_STEP = 1e-3  # V, to each side of a bias
_DENSITIES = (1e-8, 1e-7, 1e-6, 1e-5)
"""Id L / W in amperes, from weak to strong inversion."""
_LEAST_DENSITY = 1e-11
_LENGTHS, _EVERY = 26, 5


def details(card: Card, prefix: str = "") -> list[Block]:
    limits = card.valid_range()
    w, temp, vds = min(max(_WIDTH, limits.w[0]), limits.w[1]), limits.usual_temp, limits.vdd / 2
    caption = (
        f"The card at W = {w * 1e6:.4g} µm, |Vds| = {vds:.3g} V and {temp:g} °C, without body bias. "
        "The dashed line is the thermal limit q/kT."
    )
    lengths = np.unique(log_spaced(limits.l, _LENGTHS))
    return [Plot(f"{prefix}analog", caption, partial(_panels, card, w, lengths, temp, limits.vdd), 2)]


def small_signal(card: Card, w: float, lengths: Array, temp: float, vdd: float) -> tuple[Array, Array, Array]:
    """Id L / W, gm/Id and gm/gds at Vds = vdd / 2, each of shape (lengths, Vgs). NaN in the leakage below turn-on."""
    s, vgs = sign(card.polarity), np.linspace(-0.5 * vdd, vdd, 121)
    gate, drain = _STEP * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None, None]
    points = Points.of(w=w, l=lengths[:, None], temp=temp, vg=s * (vgs + gate), vd=s * (vdd / 2 + drain))
    current, gate_up, gate_down, drain_up, drain_down = s * card.currents(points)[:, 0].reshape(5, len(lengths), -1)
    gm, gds = (gate_up - gate_down) / (2 * _STEP), (drain_up - drain_down) / (2 * _STEP)
    density = current * lengths[:, None] / w
    # From the last bias at which the device is off, or the current falls.
    off = (density < _LEAST_DENSITY) | ((gm <= 0) & (density < _DENSITIES[1]))
    shown = np.where(np.maximum.accumulate(off[:, ::-1], axis=1)[:, ::-1], np.nan, 1)
    with np.errstate(all="ignore"):
        return shown * density, shown * gm / current, shown * gm / gds


def _panels(card: Card, w: float, lengths: Array, temp: float, vdd: float) -> list[Panel]:
    density, efficiency, gain = small_signal(card, w, lengths, temp, vdd)
    limit = Guide(y=1 / thermal_voltage(temp), dash="dashed")
    by_density, by_length = [], []
    for label, values, log, guides in (("gm / Id (1/V)", efficiency, "x", [limit]), ("gm / gds", gain, "xy", [])):
        rows = enumerate(range(0, len(lengths), _EVERY))
        marks: list[Drawn] = [Polyline(density[i], values[i], c, f"L = {lengths[i] * 1e6:.3g} µm") for c, i in rows]
        by_density.append(Panel("|Id| L / W (A)", label, [*marks, *guides], log=log))
        marks = [
            Polyline(lengths * 1e6, _at(level, density, values), c, f"|Id| L / W = {level * 1e6:g} µA")
            for c, level in enumerate(_DENSITIES)
        ]
        by_length.append(Panel("L (µm)", label, [*marks, *guides], log=log))
    return by_density + by_length if len(lengths) > 1 else by_density


def _at(level: float, density: Array, values: Array) -> list[float]:
    """Each length's value at one current density."""
    rows = ((np.log(x[x > 0]), y[x > 0]) for x, y in zip(density, values, strict=True))
    return [float(np.interp(np.log(level), x, y, np.nan, np.nan)) if len(x) else np.nan for x, y in rows]
