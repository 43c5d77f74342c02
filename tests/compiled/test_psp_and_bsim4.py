"""The shipped compiled models, and the levels that only ngspice has."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import synthetic
from support import SHARED, needs_ngspice, needs_osdi, needs_shared

from mosverify import cores
from mosverify.cards import render
from mosverify.cards.card import Card
from mosverify.catalog import find_model
from mosverify.data import capacitors
from mosverify.data.device import Curve
from mosverify.data.readers.load import load
from mosverify.data.screening.screen import screen
from mosverify.errors import InputError
from mosverify.extract.task.overrides import Overrides
from mosverify.models.base import Evaluator
from mosverify.quantities.readings import capacitance
from mosverify.transistor import Points, sign
from mosverify.verify.crosscheck import crosscheck
from mosverify.verify.score import score, score_capacitors, summarise

PSP = {
    "TR": 27, "TOXO": 7e-9, "TOXOVO": 7e-9, "VFBO": -0.95, "NSUBO": 2.5e23, "UO": 0.035, "LAP": 3e-8, "WOT": 4e-8,
    "RSW1": 400, "LOV": 3e-8, "DLQ": -6e-8, "CTO": 0.1, "THESATL": 0.35, "CFL": 2e-3, "ALPL": 5e-3, "VFBL": -0.02,
}  # fmt: skip
BSIM4 = {
    "TOXE": 7.5e-9, "VTH0": 0.6, "K1": 0.6, "K2": 0.01, "U0": 0.04, "LINT": 3e-8, "WINT": 4e-8, "RDSW": 700, "K3": 5,
    "DVT0": 1.0, "VSAT": 9e4, "LPE0": 5e-8, "UB": 1e-18, "PDIBLC2": 1e-3, "LVTH0": 0.01,
}  # fmt: skip
NETWORK = {"RGO": 50, "RBULKO": 100, "SWJUNCAP": 3, "SWIGATE": 1, "IGINVLW": 10, "SWIMPACT": 1}
GRID = Points.of(w=[[[1e-6]], [[1e-5]]], l=[[5e-7], [5e-6]], vg=np.linspace(0, 3, 600), vd=2, vb=-0.5)


def card(model, polarity="n", **changes):
    values = {"psp": PSP, "bsim4": BSIM4 | {"VTH0": 0.6 * sign(polarity)}}[model]
    return Card("x", find_model(model), polarity, values | changes)


def with_capacitors(truth, devices):
    """Cgg and Cgc of a long and a short device."""
    bias = Points.of(w=1, l=1, vg=np.linspace(-3.3, 3.3, 45))
    volts = {name: getattr(bias, name) for name in ("vd", "vg", "vs", "vb")}

    def capacitor(device):
        matrix = truth.capacitances(Points.of(w=device.w, l=device.l, **volts))
        curves = [Curve("cv", "vg", volts | {q: capacitance(matrix, q)}, Path("simulated")) for q in ("cgg", "cgc")]
        return replace(device, name=f"c_{device.name}", curves=tuple(curves))

    room = [d for d in devices if d.temp == 27]
    return [*devices, capacitor(room[0]), capacitor(min(room, key=lambda d: d.l / d.w))]


@needs_osdi
@pytest.mark.parametrize(
    ("model", "polarity", "changes"),
    [
        ("psp", "n", {}),
        ("psp", "p", NETWORK),
        ("bsim4", "n", {"ALPHA1": 1, "BETA0": 20, "PRT": 200}),  # ngspice clips its effect in the cold
        ("bsim4", "n", {"PRT": -200, "RDSWMIN": 20, "TNOM": 25}),  # and here in the heat
        ("bsim4", "p", {"RDSMOD": 1}),
    ],
)
def test_direct_evaluation_equals_ngspice_in_dc_and_cv(model, polarity, changes):
    result = crosscheck(card(model, polarity, **changes))
    assert result.passed, [check.worst_point for check in result.checks]
    checked = [(check.subject, check.quantity) for check in result.checks]
    assert {("ngspice", "current"), ("ngspice, m = 3", "current"), ("ngspice", "capacitance")} <= set(checked)
    assert any(quantity == "noise" for _, quantity in checked)


def test_bsim4_is_rendered_as_a_native_card():
    files = render.files(card("bsim4", "p"))
    assert "pmos level=54" in files["x.lib"] and "x.osdi" not in files


@pytest.mark.parametrize("model", ["psp", "bsim4"])
def test_the_reduced_jacobian_equals_plain_differences(model):
    own = card(model, **{"psp": {}, "bsim4": {"PRT": 200, "RDSWMIN": 10}}[model])
    evaluator = own.model.evaluator("id", "n", Points.join([GRID[::10], replace(GRID, temp=GRID.temp - 60)[::10]]))
    steps = {name: 1e-5 * abs(value) for name, value in own.values.items()}
    scale = 1e5 * np.array(list(steps.values()))[:, None] / (evaluator(own.values) + 1e-12)
    expected = Evaluator.jacobian(evaluator, own.values, steps) * scale
    np.testing.assert_allclose(evaluator.jacobian(own.values, steps) * scale, expected, atol=2e-3, rtol=1e-3)


def test_the_answers_do_not_depend_on_the_count_of_cores(monkeypatch):
    own, found = card("psp", **NETWORK), []
    for count in (2, 1):
        monkeypatch.setattr(cores, "cores", lambda count=count: count)
        evaluator = own.model.evaluator("id", "n", GRID)
        found.append(np.vstack([evaluator(own.values), evaluator.jacobian(own.values, {"UO": 1e-7, "LAP": 1e-13})]))
    assert np.isfinite(found[0]).all() and np.array_equal(*found)


def test_values_that_ngspice_would_refuse_give_no_answer():
    own = card("bsim4", PCLM=1, LPCLM=-1)
    assert np.isnan(own.currents(Points.of(w=1e-6, l=[5e-7, 5e-6], vg=1, vd=1))[:, 0]).tolist() == [True, False]
    assert "PCLM" in own.model.complaint()


def test_the_sixteen_sections_run_in_order_and_recover_a_card():
    truth = card("psp")
    devices = with_capacitors(truth, synthetic.devices(truth, temps=(27, 100), steps=30))
    given = Overrides(start={name: PSP[name] for name in ("THESATL", "DLQ")})  # no section fits these
    fit = synthetic.fit(devices, "psp", Path("psp_sequence"), given, tox=None)
    records, values = fit.state.records, fit.card.values
    assert [int(r.title.split()[0]) for r in records] == list(range(1, 17)) and not any(r.skipped for r in records)
    assert records[14].after and records[14].card_before == records[14].card_after
    # The oxide is fitted before LAP and WOT are known, so it is that of the drawn 10 by 10 µm.
    effective = (1 - 2 * PSP["LAP"] / 1e-5) * (1 - 2 * PSP["WOT"] / 1e-5)
    assert values["TOXO"] == values["TOXOVO"] == pytest.approx(7e-9 / effective, rel=0.01)
    assert [values[name] for name in ("UO", "NSUBO")] == pytest.approx([PSP["UO"], PSP["NSUBO"]], rel=0.1)

    again = synthetic.fit(devices, "psp", Path("psp_sequence"), given, tox=None, repeat=3)
    assert again.card.values["TOXO"] == pytest.approx(7e-9, rel=0.01)
    assert max(c.error for c in score_capacitors(again.card, fit.job.screening.capacitors) if c.l > 5e-6) < 2


def test_sections_without_data_are_skipped():
    fit = synthetic.fit(synthetic.devices(card("psp"), [(10, 10)]), "psp", Path("psp_sequence"), tox=7e-9)
    assert [i for i, r in enumerate(fit.state.records, 1) if not r.skipped] == [7, 8, 11, 14, 15]
    assert fit.card.values["TOXO"] == 7e-9


@pytest.mark.parametrize(("model", "polarity", "tox"), [("psp", "p", 7e-9), ("bsim4", "n", 7.5e-9)])
def test_the_default_recipe_predicts_sizes_that_it_did_not_see(model, polarity, tox):
    truth = card(model, polarity)
    fit = synthetic.fit(synthetic.devices(truth, steps=30), model, tox=tox)
    unseen = screen(synthetic.devices(truth, [(4, 0.6), (2, 2), (1.5, 1)]))
    errors = summarise(score(fit.card, [s.sweeps for s in unseen.kept])).mean
    assert errors["id"] < 1.5 and errors["sub"] < 0.03, errors


@needs_shared
@pytest.mark.parametrize(("folder", "tox"), [("ihp_nmos_lv", 2.5e-9), ("ihp_pmos_lv", 2.5e-9), ("ihp_pmos_hv", 7e-9)])
def test_measured_capacitors_give_the_oxide_thickness(folder, tox):
    found, _ = capacitors.screen(load(sorted((SHARED / "data" / "measured" / folder).glob("*~c_[dgo]*"))).devices)
    assert 1 < capacitors.oxide_thickness(found) / tox < 1.15  # the electrical thickness is the greater


@needs_ngspice
def test_a_warm_worker_equals_a_fresh_one_and_outlives_rejected_values():
    model, points = find_model("level49"), GRID[::20]
    evaluator, values = model.evaluator("id", "n", points), {"VTH0": 0.6, "TOX": 5e-9, "PCLM": 1.0}
    evaluator({"VTH0": 0.4, "TOX": 9e-9, "PCLM": 2.0})
    assert np.isnan(evaluator(values | {"PCLM": -1.0})).all() and "Pclm" in model.complaint()
    warm = evaluator(values)
    np.testing.assert_allclose(warm, model.currents(values, "n", points[:])[:, 0], rtol=1e-9)


@needs_ngspice
def test_a_level_that_only_ngspice_has_is_fitted(tmp_path):
    known = {"VTO": 0.8, "KP": 9e-5, "THETA": 0.12, "GAMMA": 0.5}
    (tmp_path / "level3.toml").write_text(
        'format = 1\ntitle = "Level 3"\npull = 0\n[parameters]\nVTO.start = "vth"\nKP.start = "kp"\n'
        'THETA.start = 0.05\nGAMMA.start = "gamma"\n[[stage]]\ntitle = "Currents"\n[[stage.step]]\ntitle = "All"\n'
        f"targets.id = 1\ntolerance = 1e-6\nparameters = {list(known)}\n"
    )
    devices = synthetic.devices(Card("x", find_model("level3"), "n", known), [(10, 10), (10, 2)], steps=20)
    fit = synthetic.fit(devices, "level3", tmp_path / "level3.toml")
    assert fit.card.values == pytest.approx(known, rel=1e-4) and crosscheck(fit.card).passed


@needs_ngspice
def test_a_level_that_ngspice_lacks_is_refused():
    with pytest.raises(InputError, match="no four-terminal MOSFET of level 7"):
        find_model("level7")
