import itertools
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from known_cards import card
from planted import corners, device, library, model, two_bins
from support import ROOT, SHARED, needs_ngspice, needs_osdi, needs_shared, run

from mosverify.cards import render
from mosverify.cards.bins import Edges
from mosverify.cards.card import FittedRange, Provenance
from mosverify.errors import InputError, SimulatorError
from mosverify.files import publish
from mosverify.qa.rules.currents import kinks
from mosverify.qa.rules.own_card import check_card
from mosverify.qa.rules.settings import Settings
from mosverify.qa.rules.survey import figures_grid
from mosverify.qa.rules.table import RULES
from mosverify.qa.rules.trends import lasting_drift
from mosverify.qa.running import Runner, by_bins
from mosverify.report import markdown
from mosverify.simulators.library import load_device
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.library import Library, speed
from mosverify.workflows.check import check

pytestmark = needs_ngspice

SQUARE_LAW = ".model core nmos level=1 vto=0.4 kp=1e-4 gamma=0.4 tox=5e-9 lambda=0.02\n"
ZIGZAG = "".join(
    model(f"core.{i}", lmin=low * 1e-6, lmax=high * 1e-6, vth0=vth0)
    for i, (low, high, vth0) in enumerate([(0.5, 1, 0.15), (1, 2, 0.3), (2, 4, 0.15), (4, 10, 0.3)])
)
# Each library, with the rules that it must break and how badly.
DEFECTS = {
    "unknown names, a lost multiplier": (
        device(vht0=0.4, size="w={w} l={l}", header="mult=1"),
        {"ignored-parameter": "error", "multiplier": "error", "mult-parameter": "warning"},
    ),
    "a bin that cannot be solved": (two_bins(xl=-20e-6), {"convergence": "error"}),
    "a short": (device(extra="r1 d s 1"), {"switching": "error"}),
    "a wrapper that ignores the size": (
        device(size="w=2u l=1u m={m}"),
        {"width-trend": "error", "length-trend": "error"},
    ),
    "a second model, and a threshold of the wrong sign": (
        device(model("core", vth0=-0.35) + model("core", vth0=-0.3)),
        {"defined-twice": "warning", "normally-on": "warning"},
    ),
    "a jump only under body bias": (two_bins(keta=0.5), {"bin-jump": "error"}),
    "a gap": (two_bins(start=2.5e-6), {"bin-gap": "error"}),
    "an overlap": (two_bins(start=1.5e-6), {"bin-overlap": "error"}),
    "a weak wide bin": (two_bins("w", u0=0.024), {"bin-jump": "error", "width-trend": "error"}),
    "a strong long bin": (two_bins(vth0=0.3), {"bin-jump-vth": "error", "length-trend": "error"}),
    "alternating bins": (device(ZIGZAG), {"vth-zigzag": "warning", "ioff-zigzag": "warning"}),
    "reversed temperature laws": (
        device(kt1=1.5, vth0=0.1, jss=0),
        {"temperature-vth": "error", "temperature-off": "error"},
    ),
    "mobility that rises when hot": (device(ute=1, vth0=0.05), {"temperature-on": "warning"}),
    "a reversed body effect": (device(k1=0.01, k2=-0.2), {"body-vth": "error", "body-current": "warning"}),
    "collapsing mobility": (device(ub=5e-17, vth0=0.1), {"gm-sign": "error"}),
    "a falling output curve": (
        device(nodes="d x s b", extra="bx x s v=v(g,s)-0.05*abs(v(d,s))"),
        {"gds-sign": "error"},
    ),
    "steps in the current": (
        device(extra="b1 d s i=2e-5*(v(g,s)>0.903)*tanh(v(d,s)*50)+2e-5*(v(d,s)>0.71)"),
        {"gm-kink": "error", "gds-kink": "error"},
    ),
    "a swing below 60 mV": (
        device(nodes="d x s b", extra="e1 x s g s 1.6"),
        {"gm-id-limit": "error"},
    ),
    "a parasitic edge transistor": (
        device(
            model("core", vth0=0.6) + model("edge", vth0=0.2, wmin=0), extra="m2 d g s b edge w={w/300} l={l} m={m}"
        ),
        {"gm-id-hump": "warning"},
    ),
    "a square law with Meyer's capacitances": (
        device(SQUARE_LAW),
        dict.fromkeys(("weak-inversion", "charge-cycle", "capacitance-kink", "gummel-smoothness"), "note"),
    ),
    "a current source and a lopsided resistor": (
        device(nodes="d g x b", extra="i1 d s 1n\nr1 x s 2k"),
        {"zero-bias-current": "error", "gummel-symmetry": "error"},
    ),
    "stray capacitors": (device(extra="c1 g d -20f\nc2 g 0 5f"), {"capacitance-sign": "error", "charge-sum": "error"}),
}
# These have their defects in test_layout.py, test_statistics.py, test_field.py, test_discover.py,
# test_small_signal.py and test_pdk_cases.py.
ELSEWHERE = {
    "fingers", "finger-vth", "junction-side", "unused-parameter", "switch", "statistical-centre", "sigma-area",
    "sigma-multiplier", "sigma-shared", "sigma-none", "circuit-setting", "gm-peak", "gate-leakage", "vth-wide",
    "not-run", "unreadable-line", "thermal-noise", "noise-gm", "flicker-area", "ft-trend", "breakdown",
    "dropped-parameter", "random-corner", "unused-draw",
}  # fmt: skip


def severities(result):
    return {finding.rule: finding.severity for finding in reversed(result.data.findings)}


def limits(folder, text):
    return publish(folder, {"limits.toml": f"format = 1\n{text}"})[0]


@pytest.mark.parametrize("name", DEFECTS)
def test_planted_defect_is_found(name, tmp_path):
    text, expected = DEFECTS[name]
    result = check(library(tmp_path, text), limits=limits(tmp_path, "temperatures = [27, 125]"))
    assert {rule: severities(result).get(rule) for rule in expected} == expected
    assert result.passed == ("error" not in severities(result).values())
    assert all(finding.evidence for finding in result.data.findings if finding.w)


def test_every_rule_has_a_planted_defect():
    planted = {rule for _, expected in DEFECTS.values() for rule in expected}
    assert RULES.keys() - planted == {"corner-order", "corner-same", "corner-skew", "stale-waiver", *ELSEWHERE}


def test_the_manual_lists_every_rule():
    manual = (ROOT / "docs" / "libraries.md").read_text()
    assert all(f"| `{name}` | {rule.expects} |" in manual for name, rule in RULES.items())


def test_healthy_corners_pass_and_exchanged_ones_fail(tmp_path):
    sections = {"tt": 0.35, "ss": 0.4, "ff": 0.3, "sf": 0.38, "fs": 0.32}
    healthy = check(library(tmp_path, corners(**sections), list(sections)))
    assert healthy.passed
    assert severities(healthy) == {"gummel-smoothness": "note"}  # as every BSIM4 card has
    assert "corner-order" not in healthy.data.not_run

    exchanged = sections | {"ss": 0.3, "ff": 0.4}
    result = check(library(tmp_path, corners(**exchanged), list(sections)))
    assert severities(result)["corner-order"] == "error"
    assert severities(result)["corner-skew"] == "warning"
    assert result.data.work.cached == result.data.work.jobs  # the same devices, under other names


def test_continuous_bins_of_a_p_channel_device_pass(tmp_path):
    models = model("core.1", "pmos", vth0=-0.35, lmax=2e-6) + model("core.2", "pmos", vth0=-0.35, lmin=2e-6)
    assert severities(check(library(tmp_path, device(models)))) == {"gummel-smoothness": "note"}


@needs_osdi
def test_own_model_9_card_has_no_errors(tmp_path):
    publish(tmp_path, render.files(card("mm9")))
    result = check(Library(tmp_path / "known.lib", "known", vdd=3.3))
    assert result.passed, result.data.findings


def test_only_the_broken_bin_fails_to_converge(tmp_path):
    result = check(library(tmp_path, two_bins(xl=-20e-6)), limits=limits(tmp_path, "temperatures = [27, 125]"))
    assert {finding.bin for finding in result.data.findings if finding.rule == "convergence"} == {"core.2"}


def test_a_device_that_never_runs_is_an_error_with_the_simulator_s_words(tmp_path):
    with pytest.raises(SimulatorError, match=r"at any size.*unknown parameter \(colour\)"):
        check(library(tmp_path, device(size="w={w} l={l} colour=2")))


def test_limits_and_waivers(tmp_path):
    faulty, two = library(tmp_path, two_bins("w", u0=0.024)), "temperatures = [27, 125]\n"
    waivers = (
        'waivers = [{rule = "width-trend", w = 2e-6, reason = "known"}, {rule = "gm-sign", reason = "gone"},'
        '{rule = "gm-sign", device = "other*", reason = "not checked here"}]\n'
    )
    result = check(faulty, limits=limits(tmp_path, two + waivers + "[limits.bin-jump]\nerror = 30"))
    assert result.passed
    assert severities(result)["bin-jump"] == "warning"
    assert {(finding.rule, finding.waiver) for finding in result.data.waived} == {("width-trend", "known")}
    (stale,) = (finding for finding in result.data.findings if finding.rule == "stale-waiver")
    assert "gone" in stale.message

    elsewhere = 'waivers = [{rule = "width-trend", w = [3e-6, 9e-6], reason = "another place"}]'
    assert severities(check(faulty, limits=limits(tmp_path, two + elsewhere)))["width-trend"] == "error"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[limits.width-trnd]\nerror = 1", "nearest are width-trend"),
        ("[limits.gm-sign]\nwarning = 5\nerror = 1", "above its error limit"),
        ("[limits.gm-sign]\nerror = nan", "greater than or equal"),
        ('[[waivers]]\nrule = "gm-sign"', "reason: missing"),
        ('[[waivers]]\nrule = "gm-sign"\nreason = "x"\nw = 0.15', "in metres"),
    ],
)
def test_bad_limits_are_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Settings.read(limits(tmp_path, text))


def test_stored_limits_open():
    settings = Settings.read(ROOT / "tests" / "stored" / "limits_1.toml")
    assert (settings.rules()["bin-jump"].error, settings.waivers[0].l) == (10, (0.15e-6, 0.15e-6))


def test_command_writes_findings_with_their_places(tmp_path):
    folder = tmp_path / "dossier à <b>"
    folder.mkdir()
    file = library(folder, two_bins(start=2.5e-6, vht0=1)).file
    done = run("check", file, "--device", "dut", "--vdd", "1.2", "-o", tmp_path / "out")
    assert done.returncode == 1
    findings = json.loads((tmp_path / "out" / "result.json").read_text())["findings"]
    (gap,) = (finding for finding in findings if finding["rule"] == "bin-gap")
    assert (gap["severity"], gap["l"]) == ("error", pytest.approx(2.25e-6))
    page = (tmp_path / "out" / "report.html").read_text()
    assert "à &lt;b&gt;" in page and "data:image/png" in page
    failed = ElementTree.parse(tmp_path / "out" / "junit.xml").findall(".//testcase[failure]")
    assert {case.get("name") for case in failed} == {"bin-gap", "ignored-parameter"}


def test_kinks_measure_a_step_and_pass_a_parabola():
    x = np.linspace(0, 1, 101)
    assert np.nanmax(kinks(x**2)) < 1e-9
    assert np.nanmax(kinks(np.where(x > 0.5, 1, 0.8))) == pytest.approx(20)


def test_corners_that_are_all_the_same_fail(tmp_path):
    result = check(library(tmp_path, corners(ss=0.35, tt=0.35), ["ss", "tt"]))
    assert severities(result)["corner-same"] == "error" and not result.passed


def test_a_gate_resistor_does_not_pass_for_a_negative_capacitance(tmp_path):
    assert "capacitance-sign" not in severities(check(library(tmp_path, device(nodes="d x s b", extra="r1 g x 5k"))))


def test_gate_leakage_does_not_pass_for_a_threshold(tmp_path):
    leaky = device(toxe=1.2e-9, toxref=1.2e-9, igcmod=1, aigc=0.011, bigc=0.0012, cigc=0.002, vth0=0.45, lmax=20e-6)
    assert "temperature-vth" not in severities(check(library(tmp_path, leaky)))


def test_corner_names():
    names = ["ss", "mos_tt", "TYPICAL", "ffg_3v3", "fs", "mos_tt_mismatch", "statistical", "pass"]
    assert list(map(speed, names)) == ["slow", "typical", "typical", "fast", "skewed", "typical", None, None]


@needs_shared
def test_sky130_loses_current_as_it_widens(tmp_path):
    sky = Library(SHARED / "data/libraries/sky130/sky130.lib", "sky130_fd_pr__nfet_01v8", ["tt"])
    apart = 'temperatures = [27]\nwaivers = [{rule = "width-trend", quantity = "Idmid", reason = "to see it alone"}]'
    result = check(replace(sky, compat="hspice"), limits=limits(tmp_path, apart))
    for worst in (result.data.findings[0], result.data.waived[0]):
        assert (worst.rule, worst.severity, worst.w, worst.l) == ("width-trend", "error", 0.552e-6, 0.15e-6)
    assert "(Vgs = 1.8 V, Vds = 0.9 V) falls by" in worst.message and "228" in worst.message
    assert len(result.data.findings) < 50


def many_bins(faulty, **fault):
    """36 bins. Only the one numbered `faulty` has the fault."""
    edges = list(itertools.pairwise(np.geomspace(1e-6, 10e-6, 7).tolist()))
    return "".join(
        model(f"core.{i}", wmin=w[0], wmax=w[1], lmin=l[0], lmax=l[1], **(fault if i == faulty else {}))
        for i, (w, l) in enumerate(itertools.product(edges, edges))
    )


def test_a_fault_in_one_of_many_bins_in_one_corner_is_found(tmp_path):
    faults = {"tt": {}, "ss": {"ub": 5e-17, "vth0": 0.1}, "ff": {}}
    text = "".join(f".lib {name}\n{device(many_bins(14, **fault))}.endl\n" for name, fault in faults.items())
    found = check(library(tmp_path, text, list(faults))).data.findings
    assert {(f.bin, f.section) for f in found if f.rule == "gm-sign"} == {("core.14", "ss")}


def test_a_deck_with_only_the_bins_in_use_gives_the_same_currents(tmp_path):
    found = load_device(library(tmp_path, device(many_bins(14, vth0=0.5))))
    grid = figures_grid(found, [27])
    parts = by_bins(found, grid)
    assert len(parts) > 2 and all(len(each.statements) < 25 for _, each, _ in parts)
    whole = Ngspice(found.spice).currents(grid.points(found))
    assert Runner().run([(found, {"": grid})])[0][""].values.ravel() == pytest.approx(
        whole.ravel(), rel=1e-5, abs=1e-12
    )


def test_bins_of_single_sizes_leave_no_gap(tmp_path):
    bins = [
        model(f"core.{i}", lmin=l - 5e-9, lmax=l + 5e-9, wmin=0.99e-6, wmax=1.01e-6) for i, l in enumerate([5e-7, 1e-6])
    ]
    assert "bin-gap" not in severities(check(library(tmp_path, device("".join(bins)))))


def test_an_edge_effect_is_no_lasting_drift():
    w = np.array([4e-6, 9e-6, 20e-6])
    for edge in (0, 2.5e-6):
        assert lasting_drift(w, 0.4 + 1e-6 / (w + edge)) == pytest.approx(0, abs=1e-12)
    assert lasting_drift(w, 0.4 - 0.02 * np.log2(w)) == pytest.approx(0.02)
    assert lasting_drift(w, 0.02 * np.log2(w) - 1e-7 / (w + 2.5e-6)) == pytest.approx(0.02)


@needs_osdi
@pytest.mark.parametrize("values", [{}, {"STVTO": 2e-3}])
def test_a_card_has_the_same_findings_without_a_simulator(values, tmp_path):
    fitted = Provenance(fitted_range=FittedRange(w=(2e-6, 10e-6), l=(2e-6, 10e-6), temp=(-40, 125), vdd=2.5))
    known = replace(card("mm9", **values), provenance=fitted)
    publish(tmp_path, render.files(known))
    simulated = [f for f in check(Library(tmp_path / "known.lib", "known")).data.findings if f.w]
    direct = check_card(known)
    assert [(f.rule, f.severity) for f in direct] == [(f.rule, f.severity) for f in simulated]
    assert direct[0].magnitude == pytest.approx(simulated[0].magnitude, rel=1e-3)
    assert any(f.severity == "error" for f in simulated) == bool(values)


def test_a_binned_card_of_one_width_is_checked():
    fitted = Provenance(fitted_range=FittedRange(w=(5e-6, 5e-6), l=(2e-6, 10e-6), temp=(27, 27), vdd=2.5))
    plain = card("level1")
    halves = plain.values, plain.values | {"VTO": 0.8}
    found = check_card(replace(plain, provenance=fitted, edges=Edges(l=(4e-6,)), bins=halves))
    assert [f.magnitude for f in found if f.rule == "bin-jump-vth"] == [pytest.approx(80, abs=1)]


def test_names_stay_text_in_the_summary():
    assert markdown.text("a|b <i> [x](http://y) @z\n`") == "a\\|b \\<i\\> \\[x\\](http:\u200b//y) @\u200bz \\`"
