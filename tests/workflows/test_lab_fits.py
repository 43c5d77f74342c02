"""Small labs' data gives a card that works, or a verdict that says what to do."""

import json
import subprocess
import sys

import numpy as np
from support import ROOT, needs_osdi, run

from mosverify import workflows
from mosverify.data.device import ReadOptions
from mosverify.simulators.ngspice import Ngspice
from mosverify.transistor import Points
from mosverify.verify.crosscheck import spice_device

pytestmark = needs_osdi
LABS = ROOT / "tests" / "data" / "labs"
FLAKE = LABS / "02_bsim4_gate_leak_blowup" / "data", "--w", "1.2u", "--l", "0.4u", "--tox", "30n"
FILM = LABS / "06_mm9_high_voltage_gm_dip" / "data"
ROWS = LABS / "10_bsim4_negative_vsat" / "data"


def flake(out, *options):
    done = run("extract", *FLAKE, "--model", "bsim4", "--name", "n", "-o", out, *options)
    result, card = (json.loads((out / name).read_text()) for name in ("result.json", "n.json"))
    return done.stdout, result["cards"][0], card


def test_a_leaking_pad_is_not_fitted_as_tunnelling_through_a_thick_oxide(tmp_path):
    printed, result, card = flake(tmp_path)
    assert printed.splitlines()[-1].startswith("PASSED") and "leaking pad" in " ".join(printed.split())
    assert not any(step["undone"] for step in result["steps"]) and "IGCMOD" not in card["parameters"]
    assert result["verdict"]["mean_error"] < 2  # it is 1.5 %


def test_a_step_that_ruins_the_drain_current_is_undone_and_named(tmp_path):
    printed, result, card = flake(tmp_path, "--fact", "gate_leakage=1")
    undone = {step["title"]: step["undone"] for step in result["steps"] if step["undone"]}
    assert list(undone) == ["Switch on gate tunnelling", "Gate tunnelling"]
    assert undone["Gate tunnelling"]["before"] < 2 and undone["Gate tunnelling"]["after"] > 1e6
    for text in (" ".join(printed.split()), (tmp_path / "report.html").read_text()):
        assert "was undone: it took the Id error from" in text
    assert result["verdict"]["mean_error"] < 2 and not {"IGCMOD", "AIGC"} & card["parameters"].keys()
    assert "gate tunnelling" in card["provenance"]["defaults"]


def test_model_9_on_a_thin_film_at_70_volts_is_monotonic():
    result = workflows.extract(FILM, model="mm9", name="p", tox=300e-9, reading=ReadOptions(w=1e-3, l=50e-6))
    sweep = Points.of(w=1e-3, l=50e-6, vd=-70, vg=-np.arange(5, 70, 0.1))
    current = -Ngspice(spice_device(result.data.cards[0].fit.card)).currents(sweep)[:, 0]
    assert (np.diff(current) > 0).all() and result.verdict.status == "PASSED IN PART"


def test_the_verdict_names_a_model_that_suits_the_data_better():
    result = workflows.extract(ROWS, model="level1", name="n", tox=40e-9)  # it is 23 % off, and BSIM4 1 %
    assert result.data.cards[0].verdict.try_model == "bsim4" and "try --model bsim4" in result.verdict.text
    assert result.verdict.status == "WARNING" and "poor fit" in result.verdict.text


def test_a_card_from_a_row_of_lengths_and_a_row_of_widths_runs_at_every_corner():
    result = workflows.extract(ROWS, model="bsim4", name="n", tox=40e-9)
    card = result.data.cards[0]
    w, l, temp = np.meshgrid([4e-6, 90e-6], [3e-6, 90e-6], [-40, 125])
    current = Ngspice(spice_device(card.fit.card)).currents(Points.of(w=w, l=l, temp=temp, vg=5, vd=5))[:, 0]
    assert (current > 1e-6).all() and result.verdict.status == "PASSED IN PART"
    assert card.verdict.mean_error < 1.3  # it is 1.0 %; a fit that stalls against the limit ends at 1.9
    assert card.verdict.try_model is None


def test_made_up_processes_are_fitted():
    """Silicon under 2.4 nm of oxide at 0.9 V, and a thin film under 209 nm at 80 V."""
    command = [sys.executable, ROOT / "benchmarks" / "processes.py", "5", "55"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    rows = [[cell.strip() for cell in line.split("|")] for line in done.stdout.splitlines() if "| all |" in line]
    worst = {row[1]: float(row[5]) for row in rows}
    assert worst["bsim4"] < 1.5 and worst["psp"] < 4 and worst["mm9"] < 13  # they are about 1, 3 and 10 %
    assert "left out" not in done.stdout and "not physical" not in done.stdout
