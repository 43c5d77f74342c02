"""Transistors that are one formula, and curves made by hand, so that every expected value is a closed form."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mosverify.data.device import Curve, Device, kind_of
from mosverify.instance import Instance
from mosverify.qa.grid import Grid, sized
from mosverify.qa.rules.checking import judge
from mosverify.qa.rules.survey import Survey, physical_plan
from mosverify.qa.rules.table import RULES
from mosverify.qa.running import ask
from mosverify.spice.device import SpiceDevice
from mosverify.spice.devices import Bin
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.supply import Origin

NAN = math.nan


def near(expected, rel=1e-6, abs=0.0):
    """pytest's own default of abs=1e-12 would pass any capacitance, and any small current."""
    values = np.array(expected, float)
    return pytest.approx(values if values.ndim > 1 else values.tolist(), rel=rel, abs=abs, nan_ok=True)


def curve(swept, compliance=None, **columns):
    columns = {name.rstrip("_"): x for name, x in ({"vd": 0, "vg": 0, "vs": 0, "vb": 0} | columns).items()}
    arrays = dict(zip(columns, np.array(np.broadcast_arrays(*columns.values()), float), strict=True))
    reading = next((name for name in arrays if name[0] == "c"), "id")
    return Curve(kind_of(reading), swept, arrays, Path("made"), compliance or {})


def measured(*curves, w=4e-6, l=2e-6, polarity="n", name="made", **layout):
    return Device(name, Instance(w=w, l=l, **layout), 27, curves, polarity)


class Formula:
    """Each argument is a function of the points. `gate` and `bulk` flow from those terminals to the source."""

    def __init__(self, channel=lambda p: 0, gate=lambda p: 0, bulk=lambda p: 0, **capacitances):
        self.parts, self.entries = (channel, gate, bulk), capacitances

    def currents(self, p):
        d, g, b = (part(p) + 0 * p.w for part in self.parts)
        return np.column_stack([d, g, -d - g - b, b])

    def capacitances(self, p):
        """`gd=` gives dQg/dVd."""
        matrix = np.zeros((len(p), 4, 4))
        for (row, column), entry in self.entries.items():
            matrix[:, "dgsb".index(row), "dgsb".index(column)] = entry(p)
        return matrix


def ramp(p, vth=0.475):
    """A current that is straight above threshold. So its Vth is exact: 0.5 V less half of the 50 mV on the drain."""
    return 1e-4 * np.maximum(p.vg - vth - 0.025, 0) * p.vd


def library_device(**changes):
    """With a supply of 2 V. Its lattice has the widths 1, 2, 4 ... 256 µm, and a tenth of these as lengths."""
    spice = SpiceDevice("", "nch")
    return replace(
        LibraryDevice("nch", "tt", "n", 2.0, Origin(""), (1e-6, 256e-6), (1e-7, 256e-7), (), spice), **changes
    )


PLAN = physical_plan(library_device(bins=(Bin("only", (1e-6, 256e-6), (1e-7, 256e-7)),)), [27])
TEMPS = (-40, 27, 125)


def surveyed(model, *names, microns=((1, 1), (2, 1)), temps=TEMPS, limits=None, **changes):
    """At few sizes, with the biases of `check`. `limits` are those for a warning."""
    device, instances = library_device(**changes), sized((w / 1e6, l / 1e6) for w, l in microns)
    grids = {n: Grid(instances, temps, PLAN[n].volts, PLAN[n].driven) for n in names}
    rules = RULES | {name: replace(RULES[name], warning=limit) for name, limit in (limits or {}).items()}
    return Survey(device, {name: ask(model, device, grid) for name, grid in grids.items()}, rules)


def found(rule_function, survey, rule=None):
    return [each for each in judge(survey, [rule_function]) if rule in (None, each.rule)]


def there(p, w=2, temp=27):
    """The one size and temperature at which most faults are planted."""
    return (p.w == w / 1e6) & (p.temp == temp)


def expect(finding, rule, magnitude, quantity, text, place=(2, 1, 27), rel=1e-6):
    """`place` is W and L in µm, and the temperature."""
    assert (finding.rule, finding.quantity) == (rule, quantity)
    assert finding.magnitude == near(magnitude, rel)
    assert finding.message.partition(": ")[2] == text
    w, l, temp = (NAN if x is None else x for x in (finding.w, finding.l, finding.temp))
    assert [w * 1e6, l * 1e6, temp] == near(place or [NAN] * 3)


def expect_plot(finding, x, lines, at, rel=1e-6, abs=0.0):
    plot = finding.evidence
    assert plot.x == near(x, abs=1e-9)
    np.testing.assert_allclose(list(plot.y.values()), lines, rel, abs)
    assert plot.at is None if at is None else plot.at == near(at, abs=1e-9)
