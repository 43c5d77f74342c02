"""Random draws in a library."""

import math

import numpy as np
import pytest
from planted import device, library, two_bins
from probing import findings
from support import ROOT, needs_ngspice

from mosverify.qa.regression.drift import differ_significantly
from mosverify.qa.rules.statistical import off_pelgrom
from mosverify.qa.running import Runner
from mosverify.qa.statistics.spreads import instances, sample_devices, sigmas
from mosverify.simulators.library import load_device
from mosverify.spice.draws import fixed
from mosverify.spice.expressions import Values
from mosverify.spice.library import is_mismatch, is_statistical
from mosverify.workflows import check, regress, snapshot

AVT = 4e-9  # V·m
PELGROM = f"agauss(0, {AVT}/sqrt(w*l*m), 1)"
STORED_SIGMAS = [0.003148, 0.01903]  # of the small device's Vth, in a snapshot that release d8a13fa wrote


def varied(draw, first="", section="tt_mm"):
    shifted = device(size=f"w={{w}} l={{l}} m={{m}} delvto={{{draw}}}")
    return f".lib tt\n{device()}.endl\n.lib {section}\n{first}\n{shifted}.endl\n", ["tt", section]


@pytest.mark.parametrize(
    ("draw", "centre", "sigma"),
    [
        ("agauss(2, 0.3, 3)", 2, 0.1),
        ("gauss(2, 0.3, 3)", 2, 0.2),
        ("aunif(2, 0.3)", 2, 0.3 / math.sqrt(3)),
        ("unif(2, 0.3)", 2, 0.6 / math.sqrt(3)),
        ("limit(2, 0.3)", 2, 0.3),
        ("5*sgauss(0)", 0, 5),
        ("agauss(max(1, 2), 0.3, (1 != 1 ? 1 : 0))", 2, 0),
    ],
)
def test_a_draw_at_its_centre_and_one_sigma_above(draw, centre, sigma):
    assert [Values({}).get(fixed(draw, sigmas=count)) for count in (0, 1)] == pytest.approx([centre, centre + sigma])


def test_a_clamp_and_a_library_s_own_function_are_no_draws():
    assert fixed("limit(1, 2, 3) + gauss(1, 2, 3)", frozenset(["gauss"])) == "limit(1, 2, 3) + gauss(1, 2, 3)"


def test_the_measures_of_the_rules():
    assert sigmas(np.array([[1.0, 3.0], [5.0, 7.0]])) == pytest.approx((math.sqrt(2), math.sqrt(20 / 3)))
    assert sigmas(np.array([[1.0, 1.0], [2.0, 2.0]]))[0] == 0
    assert [off_pelgrom(4, large, 16) for large in (1, 4, 0.5, 0)] == [0, 300, 100, math.inf]
    assert [differ_significantly(1, after, 100) for after in (1.49, 1.5, 0.68, 0.66, 0)] == [
        False,
        True,
        False,
        True,
        True,
    ]
    assert (
        not differ_significantly(0, 0, 100)
        and not differ_significantly(math.nan, math.nan, 100)
        and differ_significantly(1, math.nan, 9)
    )


def test_names_of_statistical_sections():
    names = ["tt_mm", "mos_tt_mismatch", "mc", "mos_tt_stat", "statistical", "tt", "mimcap", "common", "static"]
    assert list(map(is_statistical, names)) == [True] * 5 + [False] * 4
    assert list(map(is_mismatch, names)) == [True] * 2 + [False] * 7


def sampled(folder, text, section="tt_mm", runner=None):
    loaded = load_device(library(folder, text, [section]))
    return sample_devices([loaded], [instances(loaded)], runner or Runner())[0]


@needs_ngspice
def test_a_library_whose_draws_are_off_gets_only_a_first_look(tmp_path):
    off = sampled(tmp_path, varied(f"0*{PELGROM}")[0])
    on = sampled(tmp_path, varied(PELGROM, section="ss")[0], "ss")
    assert not off.spreads and on.points == off.points / 2 * 10 * 20


@needs_ngspice
def test_monte_carlo_runs_come_from_the_cache_until_a_sigma_changes(tmp_path):
    first, again, changed = Runner(), Runner(), Runner()
    text = varied(f"1.01*{PELGROM}")[0]
    assert sampled(tmp_path, text, runner=first) == sampled(tmp_path, text, runner=again)
    sampled(tmp_path, text.replace("1.01", "1.02"), runner=changed)
    assert again.work.cached == again.work.jobs > 0 == first.work.cached == changed.work.cached


@needs_ngspice
def test_the_samples_are_those_that_older_snapshots_hold(tmp_path):
    text, _ = varied(f"{PELGROM} + lot", ".param draw=agauss(0, 0.02, 1)\n.param lot={draw}")
    small = sampled(tmp_path, text).spreads[0]
    assert [small.mismatch, small.total] == pytest.approx(STORED_SIGMAS, rel=5e-4)  # it holds four digits


@needs_ngspice
@pytest.mark.parametrize("toxe", ["agauss(3n, 2n, 1)", "3n - 1u*abs(agauss(0, 1, 1))"], ids=["some runs", "all runs"])
def test_draws_that_have_no_solution_are_an_error_and_no_pass(toxe, tmp_path):
    text = f".lib mc\n{device(toxe=repr(toxe))}.endl\n"
    result = check(library(tmp_path, text, ["mc"]))
    (finding,) = [each for each in result.data.findings if each.rule in ("convergence", "sigma-none")]
    assert (finding.rule, finding.severity) == ("convergence", "error") and "Monte Carlo" in finding.message
    assert {"sigma-area", "sigma-multiplier", "sigma-shared"} <= result.data.not_run.keys()


@needs_ngspice
def test_an_instance_without_a_solution_leaves_the_others_their_sigmas(tmp_path):
    text = varied(PELGROM)[0].replace("l={l} m={m} delvto", "l={l*(2-m)} m={m} delvto")
    samples = sampled(tmp_path, text)
    assert [each.m for each in samples.unsolved] == [16]
    assert [math.isnan(each.mismatch) for each in samples.spreads] == [False, False, True] * 2


@needs_ngspice
def test_monte_carlo_runs_give_the_sigma_that_was_written(tmp_path):
    text, _ = varied(f"{PELGROM} + lot", ".param draw=agauss(0, 0.02, 1)\n.param lot={draw}")
    samples = sampled(tmp_path, text)
    assert [(each.runs, each.copies) for each in samples.spreads] == [(40, 6)] * 6 and not samples.unsolved
    for each in (each for each in samples.spreads if each.quantity == "Vth"):
        area = each.instance.w * each.instance.l * each.instance.m
        assert each.mismatch == pytest.approx(AVT / math.sqrt(area), rel=0.15)  # three standard errors of 200 samples
        assert each.total == pytest.approx(0.02, rel=0.35)  # and of 40


@needs_ngspice
@pytest.mark.parametrize(
    ("draw", "first", "section", "expected"),
    [
        (PELGROM, "", "tt_mm", {}),
        ("lot", ".param draw=agauss(0, 0.02, 1)\n.param lot={draw}", "mc", {}),
        ("agauss(0, 0.004, 1)/sqrt(m)", "", "tt_mm", {"sigma-area": "error"}),
        ("agauss(0, 4e-15/(w*l)/sqrt(m), 1)", "", "tt_mm", {"sigma-area": "error"}),
        (PELGROM.replace("*m", ""), "", "tt_mm", {"sigma-multiplier": "error"}),
        (f"z*{AVT}/sqrt(w*l*m)", ".param draw=agauss(0, 1, 1)\n.param z={draw}", "mc", {"sigma-shared": "error"}),
        (f"0*{PELGROM}", "", "tt_mm", {"sigma-none": "warning"}),
        (f"0.02 + {PELGROM}", "", "tt_mm", {"statistical-centre": "error"}),
    ],
)
def test_a_statistical_section_is_judged(draw, first, section, expected, tmp_path):
    found = findings(tmp_path, *varied(draw, first, section))
    assert {rule: each.severity for rule, each in found.items() if each.severity != "note"} == expected


@needs_ngspice
def test_a_few_per_cent_of_sigma_in_one_bin_fail_and_another_order_of_draws_passes(tmp_path):
    def text(sigma, first=""):
        return first + two_bins(vth0=f"'agauss(0.35, {sigma}, 1)+0*other'", u0="'0.03+0*other'") + ".param other=0\n"

    snapshot(library(tmp_path, text(0.01)), tmp_path / "b.json")
    (drift,) = regress(library(tmp_path, text(0.0105)), tmp_path / "b.json").data.devices
    assert {(move.bin, move.quantity) for move in drift.moved} == {
        ("core.2", "effect of the draws on Id")
    } and not drift.passed
    reordered = text(0.01).replace("other=0", "other=agauss(0, 1, 1)")
    assert regress(library(tmp_path, reordered), tmp_path / "b.json").passed


@needs_ngspice
def test_mismatch_that_became_common_to_all_instances_fails(tmp_path):
    own, shared = (varied(name, ".param draw=agauss(0, 0.004, 1)\n.param z={draw}")[0] for name in ("draw", "z"))
    snapshot(library(tmp_path, own, ["tt_mm"]), tmp_path / "b.json")
    (drift,) = regress(library(tmp_path, shared, ["tt_mm"]), tmp_path / "b.json").data.devices
    assert not (drift.passed or drift.moved) and {(each.kind, each.after) for each in drift.sigmas} == {("mismatch", 0)}


@needs_ngspice
def test_a_baseline_of_format_1_says_what_it_lacks():
    result = regress(ROOT / "tests/stored/libraries_1.toml", ROOT / "tests/stored/snapshot_1.json")
    assert result.passed and not any(each.parameters for each in result.data.devices)
    assert "Unproven: sigmas, noise, fingers" in result.data.notes[0]
