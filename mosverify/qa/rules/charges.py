"""Rules on capacitances and charge. Magnitudes are shares of the largest capacitance of that size."""

from collections.abc import Iterator

import numpy as np

from mosverify.qa.rules.currents import kinks
from mosverify.qa.rules.findings import Curves, Finding
from mosverify.qa.rules.survey import CYCLE_STEPS, Survey, shown
from mosverify.quantities.merit import LINEAR_VDS
from mosverify.transistor import TERMINALS, Array

_LEAST = 1e-19  # farads: a device with less has no charge model
_LONG = 5e-6
_SIGNS = {"Cgg": 1, "Cdd": 1, "Css": 1, "Cgd": -1, "Cgs": -1}


def _scale(values: Array) -> Array:
    """One for each size, with the shape to divide by."""
    largest = np.nan_to_num(abs(values)).max(axis=tuple(range(1, values.ndim)))
    return np.where(largest > _LEAST, largest, np.nan)[:, None]


def _capacitance(s: Survey, source: str, name: str) -> Array:
    """With the sign that makes it positive, shape (sizes, biases)."""
    readings = s.readings[source]
    return _SIGNS[name] * readings.values[:, 0, :, TERMINALS.index(name[1]), readings.grid.driven.index(name[2])]


def _evidence(s: Survey, source: str, name: str, y: Array, k: int) -> tuple[str, Curves]:
    """The bias of step `k`, and the curve through it."""
    volts = s.readings[source].grid.volts
    swept = 0 if source == "drain-cv" else 1
    line = volts[:, 1 - swept] == volts[k, 1 - swept]
    curves = Curves(("Vds (V)", "Vgs (V)")[swept], volts[line, swept], f"{name} (F)", {name: y[line]}, volts[k, swept])
    return f"Vgs = {volts[k, 1]:.3g} V, Vds = {volts[k, 0]:.3g} V", curves


def signs_and_kinks(s: Survey) -> Iterator[Finding]:
    for source in (name for name in ("matrix", "gate-cv", "drain-cv") if name in s.readings):
        grid, scale = s.readings[source].grid, _scale(s.readings[source].values)
        for name in (name for name in _SIGNS if name[2] in grid.driven):
            y = _capacitance(s, source, name)
            # A gate resistor delays gm, which the drain and the source see as a negative capacitance.
            amplifies = (grid.volts[:, 0] > LINEAR_VDS) & (grid.volts[:, 1] > 0) & (name[1] != "g")
            for i, k in s.over("capacitance-sign", wrong := np.where(amplifies, np.nan, -100 * y / scale)):
                bias, curves = _evidence(s, source, name, y[i], k)
                text = f"{name} is {shown(y[i, k], name)} at {bias}."
                yield s.finding("capacitance-sign", wrong[i, k], name, text, grid.sizes[i], grid.temps[0], curves)
            if source != "matrix" and name[1] == "g":
                sharpness = kinks(y) * abs(y).max(axis=1, keepdims=True) / scale
                for i, k in s.over("capacitance-kink", sharpness):
                    bias, curves = _evidence(s, source, name, y[i], k)
                    text, size = f"{name} has a kink of {sharpness[i, k]:.0f} % of Cgg at {bias}.", grid.sizes[i]
                    yield s.finding("capacitance-kink", sharpness[i, k], name, text, size, grid.temps[0], curves)


def conservation(s: Survey) -> Iterator[Finding]:
    grid, matrix = s.readings["matrix"].grid, s.readings["matrix"].values[:, 0]
    lost = abs(matrix.sum(axis=2))
    for i, k, j in s.over("charge-sum", share := 100 * lost / _scale(matrix)[..., None]):
        bias, curves = _evidence(s, "matrix", "C to no terminal", lost[i, :, j], k)
        text = f"{shown(lost[i, k, j], 'C')} leads from terminal {TERMINALS[j]} to none of the others, at {bias}."
        yield s.finding("charge-sum", share[i, k, j], "Q", text, grid.sizes[i], grid.temps[0], curves)


def cycle(s: Survey) -> Iterator[Finding]:
    """The drain's charge is judged on the longest devices only, where series resistance does not blur it."""
    grid = s.readings["cycle"].grid
    sides = grid.volts[:, [1, 0]].reshape(4, CYCLE_STEPS, 2)  # in the order of `driven`
    steps = np.repeat(sides[:, 1] - sides[:, 0], CYCLE_STEPS, axis=0)
    values, lengths = s.readings["cycle"].values[:, 0, :, :2], np.array(grid.sizes)[:, 1]
    charge = np.cumsum((values * steps[:, None]).sum(axis=3), axis=1)
    share = 100 * abs(charge[:, -1]) / (_scale(values) * abs(steps[:, 0]).sum() / 2)
    share[lengths < max(lengths.max(), _LONG), 0] = np.nan
    for i, k in s.over("charge-cycle", share):
        name = f"Q{TERMINALS[k]}"
        text = f"a cycle of Vgs and Vds leaves {name} off by {share[i, k]:.2g} % of the gate charge that it moved."
        y = {name: charge[i, :, k]}
        curves = Curves("Step of the cycle", np.arange(1.0, len(steps) + 1), f"{name} (C)", y, len(steps))
        yield s.finding("charge-cycle", share[i, k], name, text, grid.sizes[i], grid.temps[0], curves)


def has_capacitance(s: Survey) -> bool:
    return bool(np.isfinite(_scale(s.readings["matrix"].values)).any())
