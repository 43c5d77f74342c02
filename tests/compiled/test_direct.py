"""Direct calls of compiled models against ngspice's own answers: layout, noise, charges and $simparam."""

from dataclasses import replace

import numpy as np
import pytest
from support import needs_osdi

from mosverify.catalog import find_model
from mosverify.models.base import Evaluator
from mosverify.osdi.compiler import compile_text
from mosverify.simulators.ngspice import TIGHT_OPTIONS, Ngspice
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Points

pytestmark = needs_osdi

CARDS = {
    "psp": {
        "TOXO": 4e-9, "UO": 0.035, "NSUBO": 3e23, "LAP": 2e-8, "WOT": 3e-8, "RSW1": 300, "LOV": 2e-8, "KUO": 2e-8,
        "KVTHO": 2e-9, "SWNUD": 1, "GFACNUDO": 0.8, "SWDELVTAC": 1, "DELVTACO": 0.05, "SWJUNCAP": 3,
        "SWIGATE": 1, "IGINVLW": 50, "SWIMPACT": 1, "RGO": 40, "RBULKO": 80, "NFALW": 5e22, "EFO": 1.1,
    },
    "bsim4": {
        "TOXE": 4e-9, "VTH0": 0.5, "U0": 0.04, "WINT": 3e-8, "RDSW": 300, "K3": 5, "KU0": 2e-8, "KVTH0": 2e-9,
        "SAREF": 1e-6, "SBREF": 1e-6, "RSH": 5, "NOIA": 3e41, "EF": 1.1, "WVTH0": 0.02,
    },
}  # fmt: skip
BIAS = {"vg": [[0.3], [0.8], [1.7]], "vd": [-0.2, 0.05, 1.5], "vb": -0.4}
LAYOUT = {"m": 3, "nf": 4, "sa": 4e-7, "sb": 9e-7, "sd": 3e-7, "ad": 2e-12, "as_": 3e-12, "pd": 7e-6, "ps": 9e-6}
PLAIN = Points.of(w=8e-6, l=3e-7, **BIAS)
POINTS = Points.join([PLAIN, Points.of(w=8e-6, l=3e-7, temp=90, **BIAS, **LAYOUT, nrd=2, nrs=1)])


def bare(name):
    """The model on a plain instance line, without our card."""
    model = find_model(name)
    values = " ".join(f"{key}={value}" for key, value in CARDS[name].items())
    if name == "psp":
        return Ngspice(SpiceDevice(f".model a psp103va {values}", "a", "n", (model.form.osdi,)), TIGHT_OPTIONS)
    return Ngspice(SpiceDevice(f".model a nmos level=54 version=4.8.3 {values}", "a", "m"), TIGHT_OPTIONS)


@pytest.mark.parametrize("name", CARDS)
def test_layout_and_noise_equal_those_of_ngspice(name):
    model, values, spice = find_model(name), CARDS[name], bare(name)
    found = model.currents(values, "n", POINTS)
    np.testing.assert_allclose(found, spice.currents(POINTS), rtol=1e-6, atol=1e-13)
    np.testing.assert_allclose(model.capacitances(values, "n", POINTS), spice.capacitances(POINTS), 1e-4, 1e-19)
    # OpenVAF's `m` overcounts the noise that PSP passes through an internal node. PSP's own multiplier does not.
    copies = POINTS.having(m=1, mult=POINTS.column("m")) if name == "psp" else POINTS
    for frequency in (10.0, 1e10):
        noise = model.drain_noise(values, "n", POINTS, frequency)
        np.testing.assert_allclose(noise, spice.drain_noise(copies, frequency), rtol=1e-4)


@pytest.mark.parametrize("name", CARDS)
def test_charges_are_what_the_capacitances_are_the_slopes_of(name):
    model, values = find_model(name), CARDS[name] | {"RGO" if name == "psp" else "RSH": 0}
    values |= {"RBULKO": 0} if name == "psp" else {}
    up, down = (model.charges(values, "n", replace(POINTS, vg=POINTS.vg + step)) for step in (1e-5, -1e-5))
    np.testing.assert_allclose((up - down) / 2e-5, model.capacitances(values, "n", POINTS)[:, :, 1], 1e-5, 1e-20)


def test_the_effective_width_is_that_of_one_finger():
    for name, values in CARDS.items():
        assert find_model(name).effective_size(values, POINTS)[0][[0, -1]] == pytest.approx([7.94e-6, 1.94e-6])


def test_a_step_that_had_no_effect_counts_again_once_it_has_one():
    evaluator, values = find_model("psp").evaluator("ib", "n", PLAIN), CARDS["psp"] | {"A1O": 0, "A2O": 9, "A3O": 1}
    steps = {"A2O": 1e-5, "A3O": 1e-6, "DELVTACO": 1e-6, "UO": 1e-8}
    values |= {"SWIGATE": 0, "RGO": 0, "RBULKO": 0}
    for _ in range(2):
        assert not evaluator.jacobian(values, steps)[:3].any()
    values |= {"A1O": 1}
    expected = Evaluator.jacobian(evaluator, values, steps)
    assert expected[:2].any(axis=1).all()
    np.testing.assert_allclose(evaluator.jacobian(values, steps), expected, rtol=1e-6)


def test_the_slopes_of_the_noise_equal_plain_differences():
    evaluator = find_model("psp").noise_evaluator("n", POINTS, np.geomspace(1, 1e9, len(POINTS)))
    values, steps = CARDS["psp"], {"NFALW": 1e17, "EFO": 1e-6, "UO": 1e-8}
    np.testing.assert_allclose(evaluator.jacobian(values, steps), Evaluator.jacobian(evaluator, values, steps), 1e-6)


def test_a_model_reads_the_simulator_parameters_that_ngspice_gives_it():
    asked = {"reltol": 1e-3, "vntol": 1e-6, "abstol": 1e-12, "epsmin": 1e-28, "tnom": 27}
    terms = " + ".join(f'{i + 1} * $simparam("{name}") / {size:e}' for i, (name, size) in enumerate(asked.items()))
    compiled = compile_text(f"""`include "disciplines.vams"
        module probe(d, g, s, b);
            inout d, g, s, b;
            electrical d, g, s, b;
            (* type="instance" *) parameter real w = 1, l = 1;
            analog I(d, s) <+ V(d, s) * ({terms} + $simparam("iniLim") + ($simparam("simulatorVersion") > 40));
        endmodule""")
    point = Points.of(w=1, l=1, vd=1)
    simulated = Ngspice(SpiceDevice(".model a probe", "a", "n", (compiled,)), {"gmin": 1e-15}).currents(point)
    assert find_model(str(compiled)).currents({}, "n", point)[0, 0] == pytest.approx(simulated[0, 0]) == 16


def test_a_fine_sweep_in_ngspice_is_exact_also_at_picoamperes():
    model, values = find_model("psp"), {"TOXO": 4e-9, "NSUBO": 3e23}
    points = Points.of(w=1e-6, l=1e-6, vd=1, vg=np.arange(-0.3, 0.4, 0.01))
    definition = ".model a psp103va TOXO=4e-9 NSUBO=3e23"
    found = Ngspice(SpiceDevice(definition, "a", "n", (model.form.osdi,))).currents(points)[:, 0]
    expected = model.currents(values, "n", points)[:, 0]
    assert expected.min() < 1e-13 < 1e-9 < expected.max()
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=3e-15)  # gmin
