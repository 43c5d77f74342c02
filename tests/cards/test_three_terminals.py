"""Cards of devices without a bulk, and bare `.model` lines."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, needs, needs_ngspice, needs_osdi, run

from mosverify import workflows
from mosverify.cards.card import Card
from mosverify.catalog import find_model
from mosverify.data.device import ReadOptions
from mosverify.errors import InputError
from mosverify.spice.card_header import FittedRange

FLAKE = ROOT / "tests/data/labs/04_drain_swept_through_zero/data"
CONDUCTING = {"bsim1": {"MUZ": 500, "MUS": 500, "VFB": -0.3, "PHI": 0.7, "TOX": 0.02, "VDD": 1.8}}
needs_program = needs(shutil.which("ngspice"), "the ngspice program")


def saved(folder, model, polarity="n", terminals=4, **values):
    model = find_model(model)
    card = Card(
        "x", model, polarity, model.defaults(polarity) | CONDUCTING.get(model.name, {}) | values, terminals=terminals
    )
    limits = FittedRange(w=(2e-6, 10e-6), l=(1e-6, 10e-6), temp=(27, 27), vdd=1.8)
    card = replace(card, provenance=card.provenance.model_copy(update={"fitted_range": limits}))
    (folder / "x.json").write_text(card.to_json())
    return folder / "x.json"


def drain_currents(folder, library, instance, sweep):
    deck = (
        f"t\n.include {library}\nvd d 0 0\nvg g 0 2\n{instance}\n.control\ndc vd {sweep}\nwrdata i.txt -i(vd)\n.endc\n"
    )
    (folder / "t.cir").write_text(deck)
    subprocess.run(["ngspice", "-b", "t.cir"], cwd=folder, capture_output=True, timeout=30, check=False)
    return np.loadtxt(folder / "i.txt")[:, 1]


@needs_program
def test_without_a_bulk_drain_and_source_trade_places(tmp_path):
    workflows.render(saved(tmp_path, "level1", terminals=3, VTO=1, KP=1e-4, GAMMA=0.5), tmp_path)
    currents = drain_currents(tmp_path, "x.lib", "x1 d g 0 x w=2u l=2u", "-3 3 6")
    # Reversed, Vgs is 5 V and Vds 3 V, with no diode and no body effect.
    assert currents == pytest.approx([-1e-4 * (4 - 1.5) * 3, 0.5e-4], rel=1e-6)


@needs_osdi
@pytest.mark.parametrize(
    ("model", "polarity"), [("psp", "n"), ("psp", "p"), ("bsim4", "p"), ("mm9", "n"), ("bsim1", "n"), ("level1", "p")]
)
def test_ngspice_agrees_with_a_three_pin_card(tmp_path, model, polarity):
    result = workflows.verify(saved(tmp_path, model, polarity, terminals=3))
    assert result.passed, result.verdict.text


@needs_osdi
def test_three_stated_terminals_give_three_pins_in_every_command(tmp_path):
    options = "--w", "3u", "--l", "1u", "--terminals", "3"
    done = run("extract", FLAKE, *options, "--tox", "90n", "--model", "level1", "--name", "n", "-o", tmp_path)
    assert done.returncode == 0 and "Vb" not in done.stdout and "body" not in done.stdout.splitlines()[-1]
    assert ".subckt n d g s w=" in (tmp_path / "n.lib").read_text()
    assert json.loads((tmp_path / "n.json").read_text())["format"] == 3
    library = workflows.Library(tmp_path / "n.lib", "n")
    scored = workflows.compare(FLAKE, library=library, reading=ReadOptions(3e-6, 1e-6, terminals="3"))
    assert scored.data.usable.mean["id"] < 3
    assert workflows.verify(tmp_path / "n.json", card=tmp_path / "n.lib").passed
    assert run("check", tmp_path / "n.lib", "--device", "n", "-o", tmp_path / "checked").returncode == 0
    kit = tmp_path / "kit"
    assert workflows.corners([], kit, params=tmp_path / "n.json", vth=0.5, idsat=12, avt=6, abeta=1, samples=40).passed
    assert "name=b" not in (kit / "n.sym").read_text() and ".subckt n d gate s w=" in (kit / "corners.lib").read_text()


@needs_ngspice
def test_other_data_keeps_its_four_pins(tmp_path):
    workflows.extract(FLAKE, tmp_path, model="level1", name="n", tox=90e-9, reading=ReadOptions(3e-6, 1e-6))
    assert ".subckt n d g s b w=" in (tmp_path / "n.lib").read_text()
    assert json.loads((tmp_path / "n.json").read_text())["format"] == 1


def test_three_terminals_and_a_body_bias_contradict_each_other(tmp_path):
    (tmp_path / "t.csv").write_text("Vd,Vg,Vb,Id\n1,0,-1,1e-9\n1,1,-1,1e-6\n")
    with pytest.raises(InputError, match="gives a body bias"):
        workflows.convert(tmp_path / "t.csv", reading=ReadOptions(terminals="3"))


@needs_program
def test_a_bare_model_line_can_be_pasted(tmp_path):
    workflows.render(saved(tmp_path, "level1", VTO=1, KP=1e-4), tmp_path)
    lines = [line for line in (tmp_path / "x_model.lib").read_text().splitlines() if line[0] not in "*+"]
    assert lines == [".model x nmos level=1"]
    currents = drain_currents(tmp_path, "x_model.lib", "m1 d g 0 0 x w=4u l=2u", "0.5 3 2.5")
    assert currents == pytest.approx([2e-4 * 0.75 * 0.5, 1e-4], rel=1e-6)


@needs_osdi
@pytest.mark.parametrize("model", ["level1", "bsim1", "bsim4"])
def test_the_bare_model_is_verified_and_a_spoilt_copy_fails(tmp_path, model):
    params, bare = (
        saved(tmp_path, model, **({} if model == "bsim1" else {"VTO" if model == "level1" else "VTH0": 0.5})),
        tmp_path / "x_model.lib",
    )
    workflows.render(params, tmp_path)
    assert any("bare .model" in check.subject and check.passed for check in workflows.verify(params).data.checks)
    assert workflows.verify(params, card=bare).passed
    bare.write_text(
        bare.read_text() + {"level1": "+ vto=0.6\n", "bsim1": "+ vfb=-0.1\n", "bsim4": "+ vth0=0.6\n"}[model]
    )
    assert not workflows.verify(params, card=bare).passed


@needs_osdi
def test_a_compiled_model_has_no_bare_line(tmp_path):
    assert "x_model.lib" not in workflows.render(saved(tmp_path, "mm9"), tmp_path).data.files
