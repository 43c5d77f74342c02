"""`verify`, `render --dialect` and `doctor`."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from known_cards import card
from support import needs, needs_ngspice, needs_osdi, run
from typer.testing import CliRunner

from mosverify.cards import dialects, render
from mosverify.cards.bins import Edges
from mosverify.cards.card import Card
from mosverify.catalog import find_model
from mosverify.cli.main import app
from mosverify.errors import InputError, SimulatorError
from mosverify.files import publish
from mosverify.simulators import session
from mosverify.simulators.library import load_device
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.library import Library
from mosverify.transistor import Points
from mosverify.verify import agreement, crosscheck
from mosverify.workflows.doctor import doctor
from mosverify.workflows.render import render as render_files
from mosverify.workflows.verify import verify

pytestmark = needs_ngspice
needs_gnucap = needs(shutil.which("gnucap"), "gnucap")
ALL = ["ngspice", "vacask", "gnucap"]


def binned(model="level1", name="VTO"):
    plain = card(model)
    bins = tuple(plain.values | {name: 0.6 + 0.05 * i} for i in range(4))
    return replace(plain, edges=Edges(l=(3e-6,), w=(5e-6,)), bins=bins)


def saved(known, folder):
    return publish(folder, {"known.json": known.to_json()})[0]


def edited(known, folder, old, new):
    text, count = re.subn(old, new, render.subcircuit(known), count=1)
    assert count == 1
    return publish(folder, {"edited.lib": text})[0]


def test_a_missing_point_fails():
    points, expected = Points.of(w=1e-6, l=1e-6, vd=[1, 2]), np.ones((2, 4))
    check = agreement.currents(points, expected, np.array([[1] * 4, [np.nan] * 4]), "ngspice")
    assert (check.passed, check.missing) == (False, 1)
    assert "Vd = 2 V" in check.worst_point and "has no answer" in check.worst_point


@needs_osdi
def test_model_9_agrees_in_ngspice_and_vacask(tmp_path):
    outcome = verify(saved(card("mm9"), tmp_path), simulators=ALL).data
    assert outcome.passed and all(check.passed for check in outcome.between)
    assert {(c.quantity, c.subject) for c in outcome.checks} >= {("current", "vacask"), ("capacitance", "vacask")}
    assert [(each.simulator, each.broken) for each in outcome.not_run] == [("gnucap", False)]


@needs_gnucap
def test_bsim1_in_gnucap_differs_from_ngspice_only_by_its_constants(tmp_path):
    outcome = verify(saved(card("bsim1", N0=1.5), tmp_path), simulators=ALL).data
    assert outcome.passed and {check.subject.split(",")[0] for check in outcome.checks} == {"ngspice", "gnucap"}
    assert 1 < outcome.between[0].worst < 100


@needs_gnucap
def test_bins_agree_on_both_sides_of_each_edge(tmp_path):
    points = crosscheck.sweep(binned())
    assert set(binned().edges.index(points)) == {0, 1, 2, 3} and {3e-6, 2.997e-6} <= set(points.l)
    outcome = verify(saved(binned(), tmp_path), simulators=ALL).data
    assert outcome.passed and len(outcome.between) == 3


def test_bsim4_agrees_in_ngspice_and_vacask():
    known = Card("known", find_model("bsim4"), "p", dict.fromkeys(("TOXE", "TOXP", "TOXM"), 8e-9))
    assert crosscheck.crosscheck(known, simulators=["ngspice", "vacask"]).passed


@needs_osdi
@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (r"BETSQ=(\S+)", lambda match: f"BETSQ={float(match[1]) * 1.001}", "BETSQ is"),
        ("VTOR=", "VTORR=", "does not know the parameter VTORR"),
        ("TYPE=1", "TYPE=-1", "TYPE is -1 on the card"),
    ],
)
def test_a_wrong_card_fails_at_a_named_point(old, new, said, tmp_path):
    known = card("mm9", VTOR=0.65)
    arguments = ["verify", saved(known, tmp_path), "--card", edited(known, tmp_path, old, new), "-o", tmp_path]
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 1 and said in done.stdout
    assert re.search(r"Worst point: \w+ at W/L = .* °C, Vd = ", done.stdout)
    assert json.loads((tmp_path / "result.json").read_text())["passed"] is False


def test_an_unchanged_card_passes_and_a_change_that_moves_nothing_is_still_found(tmp_path):
    known = card("bsim1", WDF=2e-4)
    params = saved(known, tmp_path)
    assert verify(params, card=edited(known, tmp_path, "WDF=0.0002", "wdf = 200u")).passed
    assert verify(params, card=edited(known, tmp_path, r"\+ CJSW=0\n", "")).passed
    assert "not on the card" in verify(params, card=edited(known, tmp_path, "WDF=0.0002", "")).data.problems[0]
    outcome = verify(params, card=edited(known, tmp_path, "WDF=0.0002", "WDF=200.2u")).data
    assert all(check.passed for check in outcome.checks)
    assert not outcome.passed and outcome.problems[0].startswith("WDF is 0.0002002 on the card")


def test_a_change_in_one_bin_is_named(tmp_path):
    outcome = verify(saved(binned(), tmp_path), card=edited(binned(), tmp_path, "VTO=0.75", "VTO=0.7507")).data
    assert not outcome.checks[0].passed and "VTO of known_bin4" in outcome.problems[0]


def test_without_osdi_the_portable_card_is_verified(tmp_path, monkeypatch):
    monkeypatch.setattr(crosscheck, "abilities", lambda: replace(session.abilities(), osdi=False))
    known = card("mm7")
    outcome = verify(saved(known, tmp_path)).data
    assert outcome.passed and [check.subject for check in outcome.checks] == [
        "ngspice, portable card",
        "ngspice, portable card, m = 3",
        "ngspice, portable card, with layout",
    ]
    assert "no OSDI" in outcome.notes[0]


def test_an_absent_ngspice_is_named(tmp_path):
    absent = {"NGSPICE_LIBRARY_PATH": str(tmp_path / "none.so")}
    done = run("verify", saved(card("level1"), tmp_path), "-o", tmp_path / "out", env=absent)
    assert done.returncode == 2 and "ngspice library cannot be loaded" in done.stderr
    assert not (tmp_path / "out").exists()
    done = run("doctor", env=absent)
    assert done.returncode == 2 and "needs: ngspice library" in done.stdout


@pytest.mark.parametrize(
    ("script", "said"),
    [(None, "gnucap is not installed"), ("kill -SEGV $$", "gnucap crashed"), ("exec sleep 60", "gnucap hung")],
)
def test_a_broken_second_simulator_is_an_error_that_keeps_the_first_one_s_results(script, said, tmp_path, monkeypatch):
    program = tmp_path / "gnucap"
    if script:
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
    monkeypatch.setenv("MOSVERIFY_GNUCAP", str(program))
    monkeypatch.setenv("MOSVERIFY_TIME_LIMIT", "3")
    with pytest.raises(SimulatorError, match=said):
        verify(saved(card("level1"), tmp_path), tmp_path, simulators=["ngspice", "gnucap"])
    result = json.loads((tmp_path / "result.json").read_text())
    assert not result["passed"] and all(check["passed"] for check in result["checks"])


def test_no_simulator_with_the_model_is_an_error(tmp_path):
    with pytest.raises(InputError, match="vacask has no BSIM1"):
        verify(saved(card("bsim1"), tmp_path), simulators=["vacask"])


@pytest.mark.parametrize("dialect", ["vacask", "hspice", "spectre", "xyce"])
def test_a_dialect_carries_every_value_and_the_file_that_it_loads(dialect, tmp_path):
    known = card("mm9")
    files = {path.name: path for path in render_files(saved(known, tmp_path), tmp_path, dialect=dialect).files}
    text = files[dialects.FILE_NAMES[dialect].format("known")].read_text()
    written = {name.upper(): float(value) for name, value in re.findall(r"(?m)^[+ ]+(\w+)=(\S+)$", text)}
    assert written == {**known.values, "TYPE": 1}
    assert re.search(r"known\.(va|osdi)", text)[0] in files


@pytest.mark.parametrize("dialect", ["hspice", "xyce"])
def test_ngspice_reads_the_spice_dialects_to_the_same_currents(dialect, tmp_path):
    plain = Card("known", find_model("bsim4"), "n", {"VTH0": 0.5})
    known = replace(plain, edges=Edges(l=(3e-6,)), bins=(plain.values, {"VTH0": 0.6}))
    file = publish(tmp_path, {"card.lib": dialects.subcircuit(known, dialect)})[0]
    points = Points.of(w=2e-6, l=[1e-6, 2.9e-6, 3.1e-6], vg=1, vd=1)
    spice = Ngspice(load_device(Library(file, "known", compat="hspice")).spice)
    assert spice.currents(points)[:, 0] == pytest.approx(known.currents(points)[:, 0], rel=1e-5)


def test_a_dialect_without_the_model_is_refused():
    with pytest.raises(InputError, match="xyce has no BSIM1"):
        dialects.files(card("bsim1"), "xyce")


@needs(shutil.which("ngspice"), "the ngspice program")
def test_the_test_bench_runs_as_it_is(tmp_path):
    publish(tmp_path, render.files(binned()))
    done = subprocess.run(["ngspice", "-b", "known_tb.cir"], cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "vid#branch" in done.stdout


def test_doctor_tries_each_tool(monkeypatch):
    monkeypatch.setenv("MOSVERIFY_GNUCAP", "no-such-program")
    result = doctor()
    tools = {tool.name: tool for tool in result.data.tools}
    assert result.passed and tools["ngspice library"].works and tools["VACASK"].works
    assert not tools["gnucap"].works and "Install the packages gnucap" in tools["gnucap"].detail


@needs_osdi
def test_a_user_s_verilog_a_runs_in_vacask_and_goes_with_other_dialects(tmp_path):
    source = """`include "disciplines.vams"
module Mine(d, g, s, b);
    inout d, g, s, b;
    electrical d, g, s, b;
    (* type="instance" *) parameter real W = 1u, L = 1u;
    parameter real Gain = 1e-5;
    analog I(d, s) <+ Gain * W / L * (exp(V(g, b) / 4) - 0.5) * tanh(V(d, s));
endmodule
"""
    params = {"format": 1, "name": "known", "model": "mine.va", "polarity": "n", "parameters": {"Gain": 3e-5}}
    file, _ = publish(tmp_path, {"known.json": json.dumps(params), "mine.va": source})
    assert verify(file, simulators=["ngspice", "vacask"]).passed
    render_files(file, tmp_path / "out", dialect="spectre")
    assert (tmp_path / "out" / "known.va").read_text() == source


def test_a_card_that_drops_its_multiplier_fails(tmp_path):
    known = card("level1")
    checks = verify(saved(known, tmp_path), card=edited(known, tmp_path, r" m=\{m \* nf\}", " m={nf}")).data.checks
    assert [check.subject for check in checks if not check.passed] == [
        "ngspice, m = 3",
        "ngspice, with layout",
        "ngspice",
    ]


@needs_osdi
def test_the_compiled_model_beside_a_card_is_the_one_that_is_loaded(tmp_path):
    known = card("mm7")
    publish(tmp_path, render.files(known))
    assert verify(tmp_path / "known.json", card=tmp_path / "known.lib").passed
    (tmp_path / "known.osdi").write_text("damaged")
    with pytest.raises(SimulatorError, match=r"cannot load .*known\.osdi"):
        verify(tmp_path / "known.json", card=tmp_path / "known.lib")
