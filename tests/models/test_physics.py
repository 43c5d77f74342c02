"""What must hold for any transistor, at seeded random sizes, temperatures and biases."""

from dataclasses import replace

import known_cards
import numpy as np
import pytest

from mosverify.transistor import Points

every_model = pytest.mark.parametrize("model", ["level1", "bsim1", "mm7", "mm9"])


def anywhere(count=2000, **fixed):
    draw = np.random.default_rng(7).uniform
    sizes = {name: np.exp(draw(np.log(3e-6), np.log(50e-6), count)) for name in "wl"}
    bias = {"vd": draw(0, 5, count), "vs": draw(0, 5, count), "vg": draw(-2, 5, count), "vb": draw(-3, 0, count)}
    return Points.of(**sizes | bias | {"temp": draw(-40, 125, count)} | fixed)


def known(model, polarity="n"):
    return known_cards.card(model, polarity, **{"N0": 1.5} if model == "bsim1" else {})


def same(found, expected, rtol=1e-9, atol=1e-20):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol, equal_nan=False)


@every_model
def test_currents_add_up_to_nothing_and_deliver_no_power(model):
    points = anywhere()
    currents = known(model).currents(points)
    assert (abs(currents.sum(axis=1)) <= 1e-14 * abs(currents).max(axis=1)).all()
    assert ((currents * points.voltages()).sum(axis=1) >= 0).all()


@every_model
def test_drain_and_source_are_interchangeable(model):
    card, points = known(model), anywhere()
    same(card.currents(replace(points, vd=points.vs, vs=points.vd)), card.currents(points)[:, [2, 1, 0, 3]])


@every_model
def test_only_differences_of_voltage_count(model):
    card, p = known(model), anywhere()
    same(card.currents(replace(p, vd=p.vd + 3, vg=p.vg + 3, vs=p.vs + 3, vb=p.vb + 3)), card.currents(p))


@every_model
def test_p_mirrors_n(model):
    p = anywhere(temp=27) if model == "level1" else anywhere()  # SPICE's level 1 is no mirror away from TNOM
    mirrored = replace(p, vd=-p.vd, vg=-p.vg, vs=-p.vs, vb=-p.vb)
    same(known(model, "p").currents(mirrored), -known(model).currents(p))


@every_model
def test_no_channel_current_flows_at_zero_vds(model):
    same(known(model).table(anywhere(vd=1, vs=1))["ids"], 0, atol=1e-19)


@every_model
def test_the_gate_raises_the_current_and_the_slopes_are_exact(model):
    card, p = known(model), anywhere(vs=0)
    p = p[card.table(p)["ids"] > 1e-13]  # far below this, differences are rounding noise
    table = card.table(p)
    assert len(p) > 500 and (table["gm"] > 0).all()
    for slope, voltage in (("gm", "vg"), ("gds", "vd"), ("gmb", "vb")):
        above, below = (card.table(replace(p, **{voltage: getattr(p, voltage) + h}))["ids"] for h in (1e-6, -1e-6))
        same(table[slope] / table["ids"], (above - below) / 2e-6 / table["ids"], rtol=1e-5, atol=1e-6)


@every_model
@pytest.mark.parametrize("voltage", ["vd", "vg", "vb"])
def test_the_current_has_no_step(model, voltage):
    # Level 4's subthreshold term does step, at Vds = 0.
    sweep = np.linspace(1e-3, -4 if voltage == "vb" else 5, 20001)
    current = known(model).currents(Points.of(w=10e-6, l=3e-6, **{"vd": 1.5, "vg": 2.5, voltage: sweep}))[:, 0]
    assert abs(np.diff(current)).max() < 1e-3 * current.max()


@every_model
def test_a_fit_gets_exact_derivatives_by_every_parameter(model):
    card, points = known(model), anywhere(60, vs=0, vg=3)
    values = {name: value for name, value in card.values.items() if value and not card.model.parameters[name].integer}
    evaluator, steps = card.model.evaluator("id", "n", points), {name: 1e-6 * value for name, value in values.items()}
    base = evaluator(card.values)
    for (name, step), row in zip(steps.items(), evaluator.jacobian(card.values, steps), strict=True):
        above, below = (evaluator({**card.values, name: values[name] + h}) for h in (step, -step))
        np.testing.assert_allclose(row * step / base, (above - below) / 2 / base, 1e-4, 1e-13, err_msg=name)


def test_a_fit_sees_bsim1s_sheet_resistance():
    card, points = known_cards.card("bsim1", RSH=200), anywhere(50, vs=0, vg=4)
    evaluator = card.model.evaluator("id", "n", points)
    same(evaluator(card.values), card.currents(points)[:, 0])
    assert (evaluator.jacobian({**card.values, "RSH": 0}, {"RSH": 1e-3}) < 0).all()


@pytest.mark.parametrize("model", ["level1", "mm9"])
def test_charge_is_conserved(model):
    matrix = known(model).capacitances(anywhere(300))
    for axis in (1, 2):
        assert (abs(matrix.sum(axis=axis)) <= 1e-12 * abs(matrix).max(axis=(1, 2))[:, None]).all()


def test_model_9_capacitances_barely_step_at_zero_vds_and_the_drain_takes_40_percent():
    card = known_cards.card("mm9", COL=0, THE3R=0, SLTHE3R=0, SWTHE3=0, STTHE3R=0, STLTHE3=0)
    points = Points.of(w=20e-6, l=20e-6, vg=3, vb=-1, vd=[-1e-6, 1e-6, 5])
    below, above, _ = card.capacitances(points)
    assert abs(above - below).max() < 0.02 * card.model.minisets(card.values, points)["COX"][0]
    table = card.table(points[2])
    assert table["qd"] / (table["qd"] + table["qs"]) == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("mode", [0, 1])
def test_model_9_noise_is_positive_and_flicker_falls_with_frequency(mode):
    card, points = known_cards.card("mm9", NFMOD=mode), anywhere(500)
    low, high = (card.model.noise_terms(card.values, "n", points, f) for f in (10, 1000))
    assert all((low[name] >= 0).all() for name in ("sth", "sfl", "sig"))
    same(low["sfl"], 100 * high["sfl"], atol=0)
    assert (high["sigth"] ** 2 <= high["sth"] * high["sig"]).all()


def test_model_7s_surface_potential_falls_with_temperature():
    card = known("mm7")
    cold, warm = card.model.minisets(card.values, Points.of(w=1e-5, l=1e-5, temp=[26.5, 27.5]))["PHIF2"]
    assert warm - cold == pytest.approx(-2.1e-3, abs=5e-5)
