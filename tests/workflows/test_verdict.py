"""The three parts of the verdict of `extract`, and the options that judge them."""

import json
from dataclasses import replace

import pytest
import synthetic
from support import needs_ngspice, run

from mosverify import workflows
from mosverify.extract.task.state import StepRecord

pytestmark = needs_ngspice
NOTHING = (
    'format = 1\ntitle = "As it is"\n[[stage]]\ntitle = "Look"\n[[stage.step]]\ntitle = "Look"\naction = "check"\n'
)


@pytest.fixture(scope="module")
def wafer(tmp_path_factory):
    return synthetic.save(tmp_path_factory.mktemp("wafer"), synthetic.devices(synthetic.mm9(), steps=20))


def extract(wafer, out, *options, model="level1"):
    done = run("extract", wafer, "--model", model, "--name", "x", "-o", out, *options)
    return done, json.loads((out / "result.json").read_text())["cards"][0]


def unfitted(folder):
    (folder / "nothing.toml").write_text(NOTHING + "targets = { id = 1 }\n")
    return "--recipe", folder / "nothing.toml"


def test_each_part_is_told_everywhere_and_a_limit_on_the_error_fails_the_run(wafer, tmp_path):
    done, card = extract(wafer, tmp_path, "--max-error", "1", "--cross-validate", "--drop", "w3_l10")
    verdict, page = card["verdict"], (tmp_path / "report.html").read_text()
    assert done.returncode == 1 and verdict["mean_error"] == card["errors"]["mean"]["id"] > 1
    assert [verdict[part] for part in ("spice_agrees", "fit_accepted", "physical")] == [True, False, True]
    for words in ("SPICE check (passed)", "Fit (FAILED)", "7 of 8 devices were fitted", "Physical rules (passed)"):
        assert words in done.stdout and words in page
    assert {d["label"].split()[0] for d in card["held_out_devices"]} == {"w10_l3", "w10_l1.5", "w10_l0.8"}
    fitted = {d["label"]: d["errors"]["id"] for d in card["devices"]}
    assert all(d["errors"]["id"] != fitted[d["label"]] for d in card["held_out_devices"])
    (held_out,) = (line for line in done.stdout.splitlines() if line.startswith("Held-out sizes (FAILED)"))
    assert f"is {card['held_out']['mean']['id']:.1f} % (mean)" in held_out
    assert True in [step["converged"] for step in card["steps"]]


def test_a_last_fit_that_could_not_move_is_a_warning(wafer, monkeypatch):
    monkeypatch.setattr(StepRecord, "stalled", True)
    verdict = workflows.extract(wafer, model="level1", name="x", max_error=1e6).verdict
    assert (verdict.status, [check.name for check in verdict.checks if not check.passed]) == ("WARNING", ["Last fit"])


@pytest.mark.parametrize("gain", ["KP=1e-2", "KP=1e-9"])
def test_a_useless_fit_fails_although_spice_agrees(wafer, tmp_path, gain):
    done, card = extract(wafer, tmp_path, *unfitted(tmp_path), "--set", gain)
    assert done.returncode == 1 and card["verdict"]["spice_agrees"] and "median of 100 % or more" in done.stdout


@pytest.mark.parametrize(("options", "status"), [((), 0), (("--strict",), 1)])
def test_a_card_that_is_not_physical_is_named_and_fails_when_strict(wafer, tmp_path, options, status):
    given = [*unfitted(tmp_path), "--set", "KP=9e-5", "--set", "VTO=0.6", "--set", "LAMBDA=-0.05", "--max-error", "1e6"]
    done, card = extract(wafer, tmp_path, *given, *options)
    assert done.returncode == status and "NOT physical" in done.stdout and not card["verdict"]["physical"]
    assert "Physical rules (FAILED)" in done.stdout and "PASSED" not in done.stdout
    assert done.stdout.splitlines()[-1].startswith(f"{'FAILED' if status else 'WARNING'}: ")
    assert "gds-sign" in [finding["rule"] for finding in card["findings"] if finding["severity"] == "error"]


def test_cross_validation_without_inner_sizes_is_refused_before_the_fit(tmp_path):
    data = synthetic.save(tmp_path / "two", synthetic.devices(synthetic.mm9(), [(10, 10), (10, 1)], steps=10))
    done = run("extract", data, "--model", "level1", "--name", "x", "--cross-validate", "-o", tmp_path / "out")
    assert done.returncode == 2 and "Measure more sizes" in done.stderr and not (tmp_path / "out").exists()


def test_a_card_says_what_its_data_cannot_prove(tmp_path):
    extremes = synthetic.devices(synthetic.mm9(), [(10, 10), (10, 0.5), (1, 10), (1, 0.5)], steps=20)
    unbiased = [replace(d, curves=tuple(c for c in d.curves if not c["vb"].any())) for d in extremes]
    done, card = extract(synthetic.save(tmp_path / "data", unbiased), tmp_path / "out", model="mm7")
    verdict, header = card["verdict"], (tmp_path / "out" / "x.lib").read_text().partition(".subckt")[0]
    assert done.returncode == 0 and verdict["unproven"] == ["sizes", "temperature", "body bias"]
    assert verdict["next_sizes"][:2] == [[10e-6, 2.2e-6], [3.2e-6, 10e-6]] and "W/L = 10/2.2, 3.2/10," in done.stdout
    assert done.stdout.splitlines()[-1].endswith("Unproven: scaling over size; temperature dependence; body effect.")
    assert "Holds at 27 degC only" in header and "-40" not in header and "sizes, temperature, body bias" in header


def test_enough_data_leaves_nothing_unproven_and_the_rules_of_the_fit_are_named(demo):
    result = json.loads((demo / "result.json").read_text())
    verdict = result["cards"][0]["verdict"]
    assert (result["status"], verdict["unproven"], verdict["next_sizes"]) == ("PASSED", [], [])
    assert "gds-sign" in verdict["held_to"] and "gm-kink" not in verdict["held_to"]
    assert "are no independent evidence" in result["verdict"]


def test_a_fit_without_a_physical_step_was_held_to_no_rule(wafer, tmp_path):
    done, card = extract(wafer, tmp_path, *unfitted(tmp_path))
    assert card["verdict"]["held_to"] == [] and "independent evidence" not in done.stdout


@pytest.mark.parametrize(
    ("gain", "limit", "status"), [(1.19, None, "passed"), (1.21, None, "failed"), (1.21, 30, "passed")]
)
def test_a_card_that_is_over_20_percent_off_says_so_whatever_the_limit(tmp_path, gain, limit, status):
    known = synthetic.mm9()
    data = synthetic.save(tmp_path / "data", synthetic.devices(known, [(10, 10)], steps=20))
    (tmp_path / "off.json").write_text(synthetic.mm9(BETSQ=gain * known.values["BETSQ"]).to_json())
    options = {"recipe": unfitted(tmp_path)[1], "start": tmp_path / "off.json", "max_error": limit}
    checks = workflows.extract(data, model="mm9", name="x", **options).verdict.checks
    (fit,) = (check for check in checks if check.name == "Fit")
    assert fit.result == status and ("poor fit" in fit.text) == (gain > 1.2)
