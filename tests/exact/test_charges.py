"""The rules on capacitances and charge, each on a matrix with one fault of known size."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import NAN, Formula, expect, expect_plot, found, near, surveyed, there

from mosverify.qa.rules import charges
from mosverify.qa.rules.table import RULES
from mosverify.qa.running import ask

FF = 1e-15


def matrices(*grids, cgg=10 * FF, microns=((1, 1), (2, 1)), **faults):
    """A sound Cgg to the bulk, and the faults (in fF) at W = 2 µm."""
    entries = {"gg": lambda p: cgg, "bg": lambda p: -cgg}
    entries |= {name: lambda p, f=f, c=name == "gg": c * cgg + there(p) * FF * f(p) for name, f in faults.items()}
    return surveyed(Formula(**entries), *grids, temps=[27], microns=microns)


@pytest.mark.parametrize(("entry", "way"), [("dd", -1), ("ss", -1), ("gd", 1), ("gs", 1)])
def test_a_capacitance_of_the_wrong_sign(entry, way):
    survey = matrices("matrix", **{entry: lambda p: way * (p.vg == 1) * (p.vd < 1) * 0.5})
    (finding,) = found(charges.signs_and_kinks, survey)
    expect(finding, "capacitance-sign", 5, f"C{entry}", f"C{entry} is -500 aF at Vgs = 1 V, Vds = 0.05 V.")
    expect_plot(finding, [0, 1, 2], [[0, -0.5 * FF, 0]], 1)


def test_the_drain_of_an_amplifying_device_may_seem_negative():
    def magnitudes(**faults):
        return [each.magnitude for each in found(charges.signs_and_kinks, matrices("matrix", **faults))]

    assert magnitudes(dd=lambda p: -1.0 * (p.vd > 1) * (p.vg > 0)) == []
    assert magnitudes(gd=lambda p: 1.0 * (p.vd > 1) * (p.vg > 0)) == near([10])
    assert magnitudes(dd=lambda p: -1.0 * (p.vd > 1) * (p.vg == 0)) == near([10])
    assert magnitudes(gg=lambda p: -11.0 * (p.vd > 1) * (p.vg > 0)) == near([10])
    assert magnitudes(dd=lambda p: -20 * (p.vd < 1), gg=lambda p: np.where(p.vg > 1, NAN, 0)) == near([100])


@pytest.mark.parametrize(
    ("grid", "swept", "volts"), [("gate-cv", "vg", (-2, 2, 201)), ("drain-cv", "vd", (0.02, 2, 100))]
)
def test_a_step_in_a_capacitance(grid, swept, volts):
    def step(p):
        return -1 - 2.0 * (getattr(p, swept) > 0.51)

    (finding,) = found(charges.signs_and_kinks, matrices(grid, gd=step, dd=lambda p: -step(p)))
    at, x = finding.evidence.at, np.linspace(*volts)
    bias = f"Vgs = {at:.3g} V, Vds = 0.05 V" if swept == "vg" else f"Vgs = 2 V, Vds = {at:.3g} V"
    expect(finding, "capacitance-kink", 20, "Cgd", f"Cgd has a kink of 20 % of Cgg at {bias}.")
    expect_plot(finding, x, [np.where(x > 0.51, 3 * FF, FF)], at)
    assert at == near(0.51, abs=0.031) and finding.evidence.x_label == f"V{swept[1]}s (V)"


def test_a_step_in_a_capacitance_of_the_wrong_sign_counts_too():
    survey = matrices("drain-cv", gd=lambda p: 1 + 2.0 * (p.vd > 0.51))
    assert [each.magnitude for each in found(charges.signs_and_kinks, survey)] == near([30, 20])


def test_the_gap_in_a_cycle_is_a_fraction_of_the_charge_at_any_supply():
    """At 4 V the area is 1 V times 1.8 V, and the gate moves 10 fC."""
    survey = matrices("cycle")
    grid = replace(grid := survey.readings["cycle"].grid, volts=2 * grid.volts)
    model = Formula(gg=lambda p: FF * (10.2 - p.vd))
    doubled = replace(survey, readings={"cycle": ask(model, survey.device, grid)})
    assert [each.magnitude for each in found(charges.cycle, doubled)] == near([18, 18])


def test_charge_that_goes_nowhere():
    (finding,) = found(charges.conservation, matrices("matrix", ds=lambda p: -0.3 * (p.vg == 1) * (p.vd > 1)))
    text = "300 aF leads from terminal s to none of the others, at Vgs = 1 V, Vds = 2 V."
    expect(finding, "charge-sum", 3, "Q", text)
    expect_plot(finding, [0, 1, 2], [[0, 0.3 * FF, 0]], 1)


def test_a_gate_charge_that_does_not_return():
    """By Green's theorem, the gap is the curl times the cycle's area: 2 fF/V times 0.5 V times 0.9 V."""
    survey = matrices("cycle", gg=lambda p: 2 * (0.1 - p.vd), bg=lambda p: 50)
    (finding,) = found(charges.cycle, survey)
    expect(
        finding,
        "charge-cycle",
        18,
        "Qg",
        "a cycle of Vgs and Vds leaves Qg off by 18 % of the gate charge that it moved.",
    )
    charge = np.interp(np.arange(1, 65), [0, 16, 32, 48, 64], [0, 5, 5, 0.9, 0.9]) * FF
    expect_plot(finding, np.arange(1, 65), [charge], 64)
    assert not found(charges.cycle, matrices("cycle", gg=lambda p: p.vd, gd=lambda p: p.vg))  # of Qg = Vg Vd


@pytest.mark.parametrize(("lengths", "count"), [((5, 5), 1), ((4.9, 4.9), 0), ((9, 8), 0)])
def test_the_drain_charge_is_judged_on_the_longest_device(lengths, count):
    survey = matrices("cycle", dg=lambda p: p.vd, microns=list(zip((1, 2), lengths, strict=True)))
    assert [(each.quantity, each.magnitude) for each in found(charges.cycle, survey)] == [("Qd", near(9))] * count


def test_a_device_without_a_charge_model():
    assert not charges.has_capacitance(matrices("matrix", cgg=1e-19))
    assert charges.has_capacitance(matrices("matrix", cgg=0, dd=lambda p: 2e-4))


def test_what_is_not_judged_passes_any_limit():
    strict = {name: replace(rule, warning=1e-9) for name, rule in RULES.items()}
    assert not found(charges.signs_and_kinks, replace(matrices("matrix"), rules=strict))
    assert not found(charges.cycle, replace(matrices("cycle", dg=lambda p: p.vd), rules=strict))
