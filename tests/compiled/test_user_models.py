"""A user's own Verilog-A, from the file to the verified card."""

import json
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import synthetic
from support import needs_osdi, run

from mosverify.cards.card import Card
from mosverify.catalog import find_model, load_card
from mosverify.errors import InputError
from mosverify.extract.task.overrides import Overrides
from mosverify.models.base import Evaluator
from mosverify.transistor import Points
from mosverify.verify.crosscheck import crosscheck

SOURCE, RECIPE = Path(__file__).with_name("series.va"), Path(__file__).with_name("series.toml")
KNOWN = {"vto": 0.71, "kp": 2.3e-4, "n": 1.35, "rsw": 1.2e-3}
SIZES = [(10, 10), (10, 1), (2, 0.5)]


@pytest.fixture(scope="module")
def model():
    return find_model(str(SOURCE))


def edited(folder, old, new):
    assert old in SOURCE.read_text()
    (folder / "my.va").write_text(SOURCE.read_text().replace(old, new))
    return folder / "my.va"


def test_names_defaults_and_limits_come_from_the_compiled_file(model):
    p = model.parameters
    assert list(p) == ["vto", "kp", "n", "rsw", "cox", "dl"]
    assert (p["vto"].default, p["vto"].low, p["vto"].high, p["vto"].unit) == (0.5, -2, 2, "V")
    assert (p["kp"].low, p["rsw"].low, p["dl"].low, p["kp"].high) == (math.ulp(0), 0, -math.inf, math.inf)
    assert model.spelling("VTH0") == "vto"


def test_internal_nodes_are_solved_to_the_current_that_the_resistors_leave(model):
    def intrinsic(vd, vs):
        return model.currents(KNOWN | {"rsw": 0}, "n", Points.of(w=2e-6, l=5e-7, vd=vd, vg=5, vs=vs))[0, 0]

    ohms, drain = KNOWN["rsw"] / 2e-6, np.array([5, 0.01, -0.3, 40, 2])
    expected = [
        scipy.optimize.brentq(lambda i, v=v: intrinsic(v - i * ohms, i * ohms) - i, -5e-3, 5e-3, xtol=1e-18)
        for v in drain
    ]
    found = model.currents(KNOWN, "n", Points.of(w=2e-6, l=5e-7, vd=drain, vg=5))
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-9)
    np.testing.assert_allclose(found[:, 2], -found[:, 0], rtol=1e-9)


@needs_osdi
@pytest.mark.parametrize(("polarity", "rsw"), [("n", 0), ("p", 1e-3)])
def test_currents_and_capacitances_equal_those_of_ngspice(model, polarity, rsw):
    result = crosscheck(Card("x", model, polarity, KNOWN | {"rsw": rsw}))
    assert result.passed
    checked = [(check.subject, check.quantity) for check in result.checks]
    assert {("ngspice", "current"), ("ngspice, m = 3", "current"), ("ngspice", "capacitance")} <= set(checked)


@needs_osdi
def test_it_is_fitted_end_to_end_and_its_card_opens_without_the_source(model, tmp_path):
    work = tmp_path / "my módel"
    data = synthetic.save(work / "data", synthetic.devices(Card("x", model, "n", KNOWN), SIZES))
    shutil.copy(SOURCE, work / "my.va")
    done = run("extract", data, "--model", "my.va", "--recipe", RECIPE, "--name", "own", "-o", "out", cwd=work)
    assert done.returncode == 0, done.stderr
    assert json.loads((work / "out" / "result.json").read_text())["passed"] is True

    moved = (work / "out").rename(tmp_path / "elsewhere")
    shutil.rmtree(work)
    assert load_card(moved / "own.json").values == pytest.approx(KNOWN, rel=1e-4)
    assert run("verify", moved / "own.json", "-o", tmp_path / "again").returncode == 0


def test_a_compile_error_names_the_file_and_the_line(tmp_path):
    path = edited(tmp_path, "vto) / n;", "vto) / slope;")
    line = next(i for i, text in enumerate(path.read_text().splitlines(), 1) if "slope" in text)
    done = run("extract", tmp_path, "--model", path, "--recipe", RECIPE, "--name", "x", "-o", tmp_path / "out")
    assert done.returncode == 2 and f"my.va:{line}:" in done.stderr.replace("\n", "") and "slope" in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("series(d, g, s, b)", "series(g, d, s, b)", "order d, g, s, b"),
        ('(* type="instance" *) parameter real w', "parameter real w", "instance parameters w and l"),
        ("s, b);\n    inout d, g, s, b;", "s);\n    inout d, g, s;", "0 modules with four terminals"),
    ],
)
def test_a_module_that_is_no_transistor_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        find_model(str(edited(tmp_path, old, new)))


def test_a_file_that_is_not_osdi_is_refused(tmp_path):
    (tmp_path / "text.osdi").write_text("not a library")
    with pytest.raises(InputError, match=r"text\.osdi is not an OSDI file"):
        find_model("text.osdi", tmp_path)


def test_a_replaced_file_is_loaded_anew(model, tmp_path):
    changed = find_model(str(edited(tmp_path, "vto = 0.5", "vto = 0.25")))
    for each, default in ((model, 0.5), (changed, 0.25)):
        shutil.copy(each.form.osdi, tmp_path / "same.osdi")
        assert find_model("same.osdi", tmp_path).parameters["vto"].default == default


def test_rejected_values_give_no_answer_and_only_where_they_are_rejected(model):
    points = Points.of(w=1e-6, l=[1e-6, 3e-6], vd=1, vg=1)
    assert np.isnan(model.currents({"n": 0.5}, "n", points)).all()
    assert np.isnan(model.currents({"dl": 2e-6}, "n", points)[:, 0]).tolist() == [True, False]


@pytest.mark.parametrize("minimizer", ["lmfit", "active_set"])
def test_a_fit_survives_trial_values_that_the_model_rejects(model, tmp_path, minimizer, monkeypatch):
    recipe = tmp_path / "dl.toml"
    recipe.write_text(
        f'format = 1\ntitle = "dl"\npull = 0\nminimizer = "{minimizer}"\nparameters.dl.scale = 2e-6\n'
        '[[stage]]\ntitle = "dl"\n[[stage.step]]\ntitle = "dl"\ntargets.log_id = 1\nparameters = ["dl"]\n'
    )
    truth = KNOWN | {"rsw": 0, "dl": 4.8e-7}
    devices, tried, inner = synthetic.devices(Card("x", model, "n", truth), SIZES[2:]), [], model.module_values
    monkeypatch.setattr(model, "module_values", lambda v, *rest: tried.append(v.get("dl", 0)) or inner(v, *rest))
    fit = synthetic.fit(devices, str(SOURCE), recipe, start=truth | {"dl": 0})
    assert max(tried) > 5e-7 and fit.card.values["dl"] == pytest.approx(4.8e-7, rel=1e-4)


def test_a_rejected_start_is_reported_in_the_models_own_words(model):
    devices = synthetic.devices(Card("x", model, "n", KNOWN), SIZES)
    with pytest.raises(InputError, match="dl leaves no channel"):
        synthetic.fit(devices, str(SOURCE), RECIPE, Overrides(start={"dl": 2e-6}))


def test_the_jacobian_holds_parameters_that_bypass_the_instance(model):
    points = Points.of(w=2e-6, l=[[5e-7], [4e-6]], vg=np.linspace(0, 3, 30), vd=1.5)
    evaluator, values = model.evaluator("id", "n", points), KNOWN | {"dl": 1e-7, "cox": 4e-3}
    steps = {name: 1e-6 * value for name, value in values.items()}
    scale = np.array(list(values.values()))[:, None] / (evaluator(values) + 1e-9)
    expected = Evaluator.jacobian(evaluator, values, steps) * scale
    np.testing.assert_allclose(evaluator.jacobian(values, steps) * scale, expected, atol=1e-4)
    assert (abs(expected).max(axis=1) > 0.1).tolist() == [True] * 5 + [False]


def test_a_parameter_that_starts_at_zero_needs_no_scale(model):
    found = synthetic.devices(Card("x", model, "n", KNOWN | {"dl": 8e-8}), SIZES)
    fitted = synthetic.fit(found, str(SOURCE), RECIPE, Overrides(free=["dl"])).card.values
    assert fitted["dl"] == pytest.approx(8e-8, rel=1e-3)


@needs_osdi
def test_a_model_with_constant_capacitances_is_verified(tmp_path):
    (tmp_path / "my.va").write_text(
        re.sub(r"(I\((g, .i)\) <\+ ddt\().*", r"\1cox * w * l * V(\2));", SOURCE.read_text())
    )
    outcome = crosscheck(Card("x", find_model(str(tmp_path / "my.va")), "n", KNOWN))
    assert outcome.passed and "capacitance" in {check.quantity for check in outcome.checks}
