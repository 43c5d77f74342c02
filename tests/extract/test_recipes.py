from dataclasses import replace

import numpy as np
import pytest
import synthetic
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from mosverify.catalog import find_model
from mosverify.errors import InputError
from mosverify.extract.task.expressions import evaluate
from mosverify.extract.task.recipe import locate, read_recipe
from mosverify.transistor import Points

STORED = ROOT / "tests" / "stored" / "recipe_1.toml"


@pytest.fixture(scope="module")
def large():
    model = find_model("mm9")
    return synthetic.devices(synthetic.mm9(**model.defaults("n") | {"VTOR": 0.5, "BETSQ": 7e-5}), [(10, 10)])


def test_a_stored_recipe_of_format_1_runs(large):
    values = synthetic.fit(large, recipe=STORED).card.values
    assert (values["VTOR"], values["BETSQ"]) == pytest.approx((0.5, 7e-5), rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "Upgrade mosverify"),
        ("iterations", "iteratoins", "iteratoins: unknown key"),
        ('"VTOR", "GAIN"', '"VTRO"', "The nearest are VTOR"),
        ("@basic", "@basics", "not a known list"),
        ("sub = 0.1", "subs = 0.1", "not a known target"),
        ("large and room", "large and rom", "rom.* is not a known variable"),
        ("current > least", "__import__('os')", "is not allowed"),
        ('action = "set"', 'action = "sit"', "not a known action"),
        ("min = -1, max = 2", "min = 2, max = -1", "no room between its bounds"),
        ("format = 1", 'format = 1\nextends = "r.toml"', "extends itself"),
    ],
)
def test_a_faulty_recipe_is_refused_with_its_cause(tmp_path, large, old, new, message):
    (tmp_path / "r.toml").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        synthetic.fit(large, recipe=tmp_path / "r.toml")


def test_a_recipe_adds_to_the_one_that_it_extends(tmp_path):
    (tmp_path / "r.toml").write_text(
        'format = 1\nextends = "mm9"\n[parameters]\nVTOR = { start = 0.1 }\n'
        '[[stage]]\ntitle = "More"\n[[stage.step]]\ntitle = "Last"\ntargets = { id = 1 }\nparameters = ["@offsets"]\n'
    )
    recipe = read_recipe(tmp_path / "r.toml", find_model("mm9"))
    assert (recipe.stage[0].title, recipe.stage[-1].step[0].parameters) == ("First estimates", ["LAP", "WOT"])
    assert (recipe.parameters["VTOR"].start, recipe.parameters["BETSQ"].start) == (0.1, "kp")


def test_a_step_without_data_is_skipped_and_a_check_moves_nothing(tmp_path, large):
    steps = [("No bulk", "fit", "cgg", '["TOX"]'), ("Look", "check", "id", '["VTOR"]')]
    text = "".join(
        f'[[stage.step]]\ntitle = "{title}"\naction = "{action}"\ntargets = {{ {target} = 1 }}\nparameters = {names}\n'
        for title, action, target, names in steps
    )
    (tmp_path / "r.toml").write_text('format = 1\ntitle = "t"\n[[stage]]\ntitle = "s"\n' + text)
    fit = synthetic.fit(large, recipe=tmp_path / "r.toml")
    skipped, checked = fit.state.records
    assert skipped.skipped and checked.before == checked.after and checked.after["id"] > 1
    assert fit.card.values == find_model("mm9").defaults("n")


def test_expressions_work_on_arrays():
    found = evaluate("0 < x <= 2 and not x == 1 or x > 2 ** 2", {"x": np.arange(6.0)})
    assert found.tolist() == [False, False, True, False, False, True]


@given(st.text("x1.e+-*/() <=andortif[]_'", max_size=20))
def test_any_text_is_evaluated_or_refused(text):
    try:
        assert np.shape(evaluate(text, {"x": 2.0})) == ()
    except InputError as error:
        assert text in str(error)


@pytest.mark.parametrize(
    ("model", "held"),
    [
        ("mm9", ["LAP", "WOT", "STVTO", "KOR", "THE3R", "GAMOOR"]),
        ("mm7", ["LAP", "WTOL", "TCVT", "KON", "TH3N"]),
        ("bsim1", ["DL", "DW"]),
        ("level1", ["LD", "LAMBDA", "GAMMA"]),
        ("psp", ["LAP", "WOT", "STVFBO", "NSUBO", "THESATL", "CFL"]),
        ("bsim4", ["LINT", "WINT", "UTE", "K1", "K2", "VSAT", "ETA0"]),
    ],
)
def test_one_linear_curve_moves_nothing_that_it_cannot_show(model, held):
    (large,) = synthetic.devices(synthetic.mm9(), [(10, 10)])
    fit = synthetic.fit([replace(large, curves=large.curves[:1])], model)
    start = fit.job.initial_state().values
    assert {name: fit.card.values[name] for name in held} == {name: start[name] for name in held}
    assert "no points at a high Vds" in " ".join(fit.notes)
    points = Points.of(w=10e-6, l=10e-6, vg=3.3, vd=[0.05, 3.3])
    linear, saturated = fit.card.currents(points)[:, 0] / synthetic.mm9().currents(points)[:, 0]
    assert linear == pytest.approx(1, abs=0.15)
    if model != "level1":  # it has neither bulk charge nor mobility reduction
        assert saturated == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("key", ["regularization", "pull"])
def test_the_regularization_goes_by_either_name_and_replaces_that_of_the_base(tmp_path, key):
    step = f'[[stage]]\ntitle = "s"\n[[stage.step]]\ntitle = "t"\ntargets = {{ id = 1 }}\n{key} = "2 * error"\n'
    (tmp_path / "r.toml").write_text(f'format = 1\nextends = "mm9"\n{key} = 0.25\n{step}')
    recipe = read_recipe(tmp_path / "r.toml", find_model("mm9"))
    assert (recipe.regularization, recipe.stage[-1].step[0].regularization) == (0.25, "2 * error")


def test_patterns_choose_parameters_in_a_users_recipe(tmp_path, large):
    (tmp_path / "r.toml").write_text(
        'format = 1\ntitle = "t"\n[needs]\n"lengths > 1" = ["S[!WT]*"]\n[[stage]]\ntitle = "s"\n[[stage.step]]\n'
        'title = "t"\ntargets = { id = 1 }\nparameters = ["SLVTO", "SWVTO", "BETSQ"]\nscatter = true\n'
        'size_terms = ["S?VTO"]\n'
    )
    job = synthetic.fit(large, recipe=tmp_path / "r.toml").job
    assert job.recipe.stage[0].step[0].size_terms == ["SLVTO", "SWVTO"]
    assert (job.lacks_data("SLVTO"), job.lacks_data("SWVTO")) == (True, False)


@pytest.mark.parametrize("name", ["level1", "bsim1", "mm7", "mm9", "psp", "bsim4"])
def test_the_shipped_recipes_name_only_parameters_that_exist(name):
    """A misspelt name in `needs` or `size_terms` would match nothing, without a word."""
    model = find_model(name)
    recipe = read_recipe(locate(model, None), model)
    named = recipe.expand([name for names in (*recipe.needs.values(), *recipe.lists.values()) for name in names])
    assert set(named) - {*model.parameters, *getattr(model, "miniset_names", ()), *recipe.parameters} == set()
