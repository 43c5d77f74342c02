"""A card's instance parameters: in ngspice, in `eval`, and in `verify`."""

import csv
import io
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from known_cards import card, complete
from support import SHARED, needs, needs_ngspice, needs_osdi, needs_shared, run

from mosverify import workflows
from mosverify.cards import dialects, render
from mosverify.cards.bins import Edges
from mosverify.cards.card import Card, FittedRange, Provenance
from mosverify.catalog import find_model, load_card
from mosverify.files import publish
from mosverify.simulators.ngspice import TIGHT_OPTIONS, Ngspice
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Points
from mosverify.verify.crosscheck import crosscheck, spice_device

pytestmark = needs_ngspice
needs_program = needs(shutil.which("ngspice"), "the ngspice program")
OWN = Path(__file__).with_name("own.va")
LAYOUT = {"nf": 4, "ad": 1.1e-12, "as": 1.7e-12, "pd": 9.3e-6, "ps": 14e-6, "sa": 4e-7, "sb": 9e-7, "sd": 3e-7}


def saved(known, folder):
    return publish(folder, {"known.json": known.to_json()})[0]


def bare(known):
    """The model line alone, without our subcircuit."""
    kind, values = render.model_line(known)
    line = f".model bare {kind} " + " ".join(f"{name}={x!r}" for name, x in values.items())
    osdi = spice_device(known).osdi
    return Ngspice(SpiceDevice(line, "bare", "n" if osdi else "m", osdi), TIGHT_OPTIONS)


def batch(folder, lines, osdi=False):
    """A deck as a user writes it. The drain of X1 is `d1`, and so on."""
    sources = [f"v{i} d{i} 0 1" for i in re.findall(r"(?m)^x(\d)", lines)]
    control = ["pre_osdi known.osdi"] * osdi + ["op", "set numdgt=12", *(f"print i({s.split()[0]})" for s in sources)]
    deck = ["deck", lines, "vg g 0 1.5", *sources, ".options gmin=1e-18 reltol=1e-8", ".control", *control, ".endc"]
    publish(folder, {"deck.cir": "\n".join(deck) + "\n.end\n"})
    done = subprocess.run(["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, text=True, timeout=120)
    return [-float(x) for x in re.findall(r"i\(v\d\) = (\S+)", done.stdout)], done.stdout + done.stderr


@needs_osdi
@pytest.mark.parametrize("model", ["psp", "bsim4"])
def test_the_card_and_eval_equal_the_bare_model(model, tmp_path):
    known, bias = complete(model), {"w": 8e-6, "l": 1e-6, "vd": 1.0, "vg": 1.2, "vb": -0.3}
    points = Points.of(**bias, **LAYOUT)
    expected, matrix = bare(known).currents(points), bare(known).capacitances(points)
    spice = Ngspice(spice_device(known), TIGHT_OPTIONS)
    np.testing.assert_allclose(spice.currents(points), expected, rtol=1e-9, atol=1e-17)
    np.testing.assert_allclose(spice.capacitances(points), matrix, rtol=1e-9)
    assert abs(spice.currents(Points.of(**bias, nf=4))[0, 0] / expected[0, 0] - 1) > 1e-3

    (tmp_path / "p.csv").write_text(
        "\n".join(",".join(map(str, row)) for row in zip(*(bias | LAYOUT).items(), strict=True))
    )
    done = run("eval", saved(known, tmp_path), tmp_path / "p.csv")
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    assert not done.stderr
    found = [float(row[name]) for name in ("id", "cdd", "cbs", "s_dd")]
    wanted = [expected[0, 0], matrix[0, 0, 0], -matrix[0, 3, 2], bare(known).drain_noise(points, 1e3)[0]]
    np.testing.assert_allclose(found, wanted, rtol=1e-7)
    assert abs(sum(float(row[f"q{terminal}"]) for terminal in "dgsb")) < 1e-9 * float(row["qg"])


@needs_osdi
@pytest.mark.parametrize("model", ["psp", "bsim4"])
@pytest.mark.parametrize("given", [{}, {"pd": 0.0}, {"ad": 0.0, "ps": 7e-6}, {"ad": 1e-20, "as": 1e-20, "nf": 2}])
def test_without_a_diffusion_length_sizes_that_are_left_out_stay_the_model_s(model, given):
    known, points = replace(complete(model), diffusion_length=None), Points.of(w=2e-6, l=1e-6, vd=1, vb=-1, **given)
    found = Ngspice(spice_device(known), TIGHT_OPTIONS).capacitances(points)
    np.testing.assert_allclose(found, bare(known).capacitances(points), rtol=1e-9, atol=1e-28)


def test_bsim4_s_stress_is_summed_over_the_right_number_of_fingers():
    known, nf = complete("bsim4"), np.arange(1, 25)
    points = Points.of(w=nf * 2e-6, l=1e-6, vg=1, vd=1, **LAYOUT | {"nf": nf, "pd": 1e-4, "ps": 1e-4})
    found = Ngspice(spice_device(known), TIGHT_OPTIONS).currents(points)
    np.testing.assert_allclose(found[:, 0], bare(known).currents(points)[:, 0], rtol=1e-9)


@pytest.mark.parametrize(("nf", "drains", "sources"), [(1, 1, 1), (2, 1, 2), (3, 2, 2), (4, 2, 3)])
def test_default_junctions_are_the_strips_between_the_fingers(nf, drains, sources):
    known = replace(card("level1", CJA=1e-3, CJP=2e-10), diffusion_length=0.5e-6)
    strip = 1e-3 * 3e-6 * 0.5e-6 + 2e-10 * 2 * 3.5e-6
    points = Points.of(w=nf * 3e-6, l=1e-6, nf=nf, m=2)
    for transistor in known, Ngspice(spice_device(known)):
        matrix = transistor.capacitances(points)[0]
        np.testing.assert_allclose(-matrix[[0, 2], 3], 2 * strip * np.array([drains, sources]), rtol=1e-6)
        assert abs(transistor.capacitances(points.having(ad=0, pd=0))[0, 0, 3]) < 1e-30


@needs_osdi
@pytest.mark.parametrize(
    ("model", "polarity"), [("mm9", "n"), ("mm7", "p"), ("level1", "p"), ("bsim1", "n"), ("psp", "p"), ("bsim4", "n")]
)
def test_verify_proves_the_junctions_of_every_model(model, polarity):
    outcome = crosscheck(complete(model, polarity))
    quantities = {check.quantity for check in outcome.checks}
    assert outcome.passed and "junction capacitance" in quantities
    assert ("noise" in quantities) == (model in ("mm9", "psp", "bsim4"))


def test_bsim1_s_own_junctions_lie_behind_its_resistors():
    own = {"RSH": 35, "CJ": 3e-4, "CJSW": 2e-10, "JS": 1e-5, "PB": 0.7, "PBSW": 0.6, "MJ": 0.5, "MJSW": 0.3}
    outcome = crosscheck(card("bsim1", "p", **own))
    assert outcome.passed and "junction capacitance" in {check.quantity for check in outcome.checks}


@pytest.mark.parametrize(
    ("model", "old", "new"),
    [
        *(("bsim4", rf" {name}=\{{[^}}]*\}}", "") for name in LAYOUT),
        ("bsim4", "3e-07", "3.1e-07"),
        ("level1", "cjo=1e-10", "cjo=1.001e-10"),
        ("level1", "is=0.0001 ", "is=0.00011 "),
    ],
)
def test_verify_fails_a_card_that_drops_a_parameter_or_alters_a_junction(model, old, new, tmp_path):
    known = complete(model)
    text, count = re.subn(old, new, render.subcircuit(known))
    assert count and not workflows.verify(saved(known, tmp_path), card=publish(tmp_path, {"x.lib": text})[0]).passed


def test_a_card_that_takes_only_w_l_and_m_is_verified_for_those(tmp_path):
    text = ".subckt known d g s b w=1u l=1u m=1\nm1 d g s b a w={w} l={l} m={m}\n"
    text += ".model a nmos level=54 version=4.8.3\n.ends"
    file = publish(tmp_path, {"old.lib": text})[0]
    outcome = workflows.verify(saved(Card("known", find_model("bsim4"), "n", {}), tmp_path), card=file).data
    assert outcome.passed and "takes only w, l and m" in outcome.notes[0]


def test_bins_go_by_the_width_of_one_finger():
    plain = complete("level1")
    known = replace(plain, edges=Edges(w=(5e-6,)), bins=(plain.values | {"VTO": 0.5}, plain.values | {"VTO": 1.0}))
    points = Points.of(w=8e-6, l=1e-6, nf=[1, 2], vg=2, vd=3)
    expected = 9e-5 / 2 * 8 * np.array([1.0, 1.5]) ** 2 * (1 + 0.04 * 3)
    for transistor in known, Ngspice(spice_device(known)):
        np.testing.assert_allclose(transistor.currents(points)[:, 0], expected, rtol=1e-6)
    assert crosscheck(known, simulators=["ngspice", "vacask"]).passed


@needs_osdi
def test_a_user_s_verilog_a_keeps_its_own_instance_parameters():
    known = Card("known", find_model(str(OWN)), "n", {})
    lines = [{}, {"nfin": 5}, {"shift": 0.25, "aspect": 1.5}, {"ad": 0.0}]
    points = Points.join([Points.of(w=3e-6, l=1e-6, vg=2, vd=1, **line) for line in lines])
    currents = 1e-4 * np.tanh(1) * np.array([2 * 3 * 1.625**2, 5 * 3 * 1.625**2, 2 * 1.5 * 1.25**2, 2 * 3 * 1.625**2])
    for transistor in known, Ngspice(spice_device(known)):
        np.testing.assert_allclose(transistor.currents(points)[:, 0], currents, rtol=1e-4)  # the onset is smooth
        np.testing.assert_allclose(transistor.capacitances(points)[:, 0, 0], [3e-15] * 3 + [0], atol=1e-24)
    assert crosscheck(known, simulators=["ngspice", "vacask"]).passed


@needs_osdi
def test_a_card_that_is_called_p_and_conducts_as_n_fails():
    outcome = crosscheck(Card("known", find_model(str(OWN)), "p", {}))
    assert all(check.passed for check in outcome.checks)
    assert not outcome.passed and "is called p-channel, but conducts as n" in outcome.problems[0]


def test_a_listed_parameter_of_bsim4_reaches_the_model(tmp_path):
    known, points = complete("bsim4"), Points.of(w=2e-6, l=1e-6, vg=1, vd=1, delvto=-0.1)
    assert '"extra_parameters"' in workflows.evaluate(saved(known, tmp_path), points).warnings[0]
    known = load_card(saved(replace(known, extra_parameters=("delvto",)), tmp_path))
    assert not workflows.evaluate(saved(known, tmp_path), points).warnings and crosscheck(known).passed
    np.testing.assert_allclose(
        Ngspice(spice_device(known)).currents(points)[0, 0], bare(known).currents(points)[0, 0], 1e-6
    )


@pytest.mark.parametrize(
    ("known", "layout", "said"),
    [
        (lambda: card("level1"), {"sa": 1e-6, "ad": 1e-12, "nf": 2}, "no use for ad, sa: neither"),
        (lambda: Card("known", find_model("psp"), "n", {}), {"ad": 1e-12, "sa": 1e-6}, "no use for ad, sa: the param"),
        (lambda: complete("psp"), {"sa": 1e-6, "sb": 1e-6, "nf": 2}, "unless sd"),
    ],
)
def test_a_parameter_that_changes_nothing_is_named(known, layout, said, tmp_path):
    (warning,) = workflows.evaluate(saved(known(), tmp_path), Points.of(w=4e-6, l=1e-6, **layout)).warnings
    assert said in warning


def test_an_empty_cell_leaves_a_parameter_out(tmp_path):
    params = saved(complete("bsim4"), tmp_path)
    (tmp_path / "p.csv").write_text("w,l,vg,vd,AD (um^2),sa,param.mulu0\n2u,1u,1,1,,,\n2u,1u,1,1,3,0.4u,0.5\n")
    answers = workflows.evaluate(params, tmp_path / "p.csv")
    np.testing.assert_allclose(answers.columns["ad"], [2e-6 * 3e-7, 3e-12])
    assert answers.columns["id"][0] == complete("bsim4").currents(Points.of(w=2e-6, l=1e-6, vg=1, vd=1))[0, 0]
    (tmp_path / "p.csv").write_text(answers.to_csv())
    assert workflows.evaluate(params, tmp_path / "p.csv").to_csv() == answers.to_csv()


BAD = {"nf=0": "nf", "nf=1.5": "nf", "m=-2": "m_above_0", "ad=-1e-12": "negative", "sb=-3e-7": "negative"}


@pytest.mark.parametrize("bad", [*BAD, "ad=0.3"])
def test_eval_refuses_a_bad_value(bad, tmp_path):
    name, value = bad.split("=")
    (tmp_path / "p.csv").write_text(f"w,l,vg,vd,{name}\n2u,1u,1,1,{value}\n")
    with pytest.raises(workflows.InputError, match=f"Point 1: {name}"):
        workflows.evaluate(saved(card("level1"), tmp_path), tmp_path / "p.csv")


@needs_program
@pytest.mark.parametrize(("bad", "said"), [*BAD.items(), ("w=10 l=1", "in_metres"), ("w=1p", "in_metres")])
def test_a_bad_value_stops_ngspice_with_its_cause(bad, said, tmp_path):
    publish(tmp_path, render.files(complete("level1")))
    currents, printed = batch(tmp_path, f".include known.lib\nx1 d1 g 0 0 known {bad}")
    assert not currents and re.search(rf"error_known_\w*{said}", printed)


@needs_program
@needs_osdi
@needs_shared
@pytest.mark.parametrize("file", ["psp/known.lib", "bsim4/known.lib", "mm9/known.lib", "mm9/known_portable.lib"])
def test_a_card_in_microns_runs_beside_sky130(file, tmp_path):
    model, name = file.split("/")
    known = complete(model)
    assert run("render", saved(known, tmp_path), "--scale", "1u", "-o", tmp_path).returncode == 0
    publish(tmp_path, {".spiceinit": "set ngbehavior=hsa\n"})
    foundry = f".lib {SHARED / 'data/libraries/sky130/sky130.lib'} tt\nx1 d1 g 0 0 sky130_fd_pr__nfet_01v8 w=10 l=1"
    ours = f".include {name}\nx2 d2 g 0 0 known w=8 l=1 nf=4 m=3 ad=1.1 pd=9.3 sa=0.4 sb=0.9 sd=0.3"
    (theirs, found), _ = batch(tmp_path, f"{foundry}\n{ours}", osdi=model != "bsim4")
    points = Points.of(w=8e-6, l=1e-6, vg=1.5, vd=1, m=3, **{k: x for k, x in LAYOUT.items() if k not in ("as", "ps")})
    assert found == pytest.approx(known.currents(points)[0, 0], rel=1e-7) and 5e-4 < theirs < 2e-3


@needs_osdi
@pytest.mark.parametrize("model", ["psp", "bsim4", "level1"])
def test_verify_proves_a_binned_card_in_microns(model, tmp_path):
    plain, name = complete(model), {"psp": "VFBO", "bsim4": "VTH0", "level1": "VTO"}[model]
    known = replace(plain, edges=Edges(l=(3e-6,)), bins=tuple(plain.values | {name: x} for x in (0.4, 0.6)))
    workflows.render(saved(known, tmp_path), tmp_path, scale=1e-6)
    assert workflows.verify(tmp_path / "known.json", card=tmp_path / "known.lib").passed


@pytest.mark.parametrize("arguments", [{"scale": 0}, {"scale": 1e6}, {"scale": 1e-6, "dialect": "spectre"}])
def test_a_scale_that_cannot_be_is_refused(arguments, tmp_path):
    with pytest.raises(workflows.InputError, match="scale"):
        workflows.render(saved(card("level1"), tmp_path), tmp_path / "out", **arguments)


@pytest.mark.parametrize(("dialect", "model"), [("hspice", "bsim4"), ("xyce", "bsim4"), ("xyce", "level1")])
def test_ngspice_reads_the_layout_of_other_spice_dialects_alike(dialect, model):
    known, points = (
        complete(model),
        Points.of(w=8e-6, l=1e-6, vg=1, vd=1, vb=-0.5, nf=[4, 5], ad=2e-12, sa=4e-7, sd=3e-7),
    )
    spice = Ngspice(SpiceDevice(dialects.subcircuit(known, dialect), "known", compat="hspice"), TIGHT_OPTIONS)
    np.testing.assert_allclose(spice.currents(points)[:, 0], known.currents(points)[:, 0], rtol=1e-6)
    np.testing.assert_allclose(spice.capacitances(points)[:, 3, 3], known.capacitances(points)[:, 3, 3], rtol=1e-6)


@needs_osdi
def test_xyce_s_card_gives_its_multiplier_to_the_generated_module():
    known = card("mm9")
    assert "parallel={m * nf}" in dialects.subcircuit(known, "xyce")
    points = Points.of(w=2e-6, l=1e-6, vg=3, vd=1)
    assert bare(known).currents(points.having(parallel=3))[0, 0] == pytest.approx(3 * known.currents(points)[0, 0])


@needs(shutil.which("admsXml"), "adms")
@pytest.mark.parametrize("model", ["mm9", "mm7"])
def test_adms_parses_the_generated_verilog_a(model, tmp_path):
    source = render.verilog_a(card(model))
    assert all(statement.count("_noise(") <= 1 for statement in source.split(";"))  # all that Xyce's front end takes
    for text, status in (source, 0), (source.replace("<+", "<-+", 1), 1):
        publish(tmp_path, {"model.va": text})
        assert (
            subprocess.run(["admsXml", "model.va"], cwd=tmp_path, capture_output=True, timeout=60).returncode == status
        )


def test_the_header_says_where_the_card_holds_and_keeps_its_words_in_comments():
    limits = FittedRange(w=(2e-6, 2e-5), l=(1e-6, 2e-5), temp=(-269, -269), vdd=3)
    provenance = Provenance(fitted_range=limits, fitted=["drain current", "x\n.control\rshell y"], defaults=["noise"])
    known = replace(card("level1", TNOM=-269), provenance=provenance)
    header = render.subcircuit(known).partition(".subckt")[0].splitlines()
    assert all(line.startswith("* ") for line in header)
    assert "* Holds at -269 degC only. Other temperatures were not measured." in header
    assert "* Still the model's default: noise." in header
    outcome = crosscheck(known)
    assert outcome.passed and all("-269 °C" in check.worst_point for check in outcome.checks)


def test_a_model_that_cannot_run_so_cold_says_so():
    with pytest.raises(workflows.InputError, match=r"BSIM4 cannot be fitted at -269 °C \(4.15 K\)"):
        find_model("bsim4").check_temperature(-269)
    find_model("bsim4").check_temperature(-196)
    find_model("level1").check_temperature(-269)


def test_only_a_file_that_an_earlier_release_would_not_read_has_format_2(tmp_path):
    cards = [card("level1"), card("level1", CJA=1e-3), replace(card("level1"), diffusion_length=4e-7)]
    assert [json.loads(known.to_json())["format"] for known in cards] == [1, 2, 2]
    assert all(load_card(saved(known, tmp_path)).to_json() == known.to_json() for known in cards[1:])
