import json
import re
import shutil
from xml.etree import ElementTree

import pytest
from planted import corners, device, library, model, two_bins
from support import ROOT, SHARED, needs_ngspice, needs_shared, run

from mosverify.errors import InputError
from mosverify.spice.library import Library
from mosverify.workflows import regress, snapshot

pytestmark = needs_ngspice
STORED = ROOT / "tests" / "stored"


def drift(folder, before, after, **options):
    snapshot(library(folder, before), folder / "baseline.json")
    (found,) = regress(library(folder, after), folder / "baseline.json", **options).data.devices
    return found


def test_a_moved_bin_is_named_with_its_parameter(tmp_path):
    found = drift(tmp_path, two_bins(), two_bins(vth0=0.355))
    assert not found.passed and {move.bin for move in found.moved} == {"core.2"}
    assert all(move.vth_shift == pytest.approx(0.005, abs=1e-3) for move in found.moved if not move.layout)
    assert [(c.owner, c.parameter, c.before, c.after) for c in found.parameters] == [
        ("core.2", "vth0", "0.35", "0.355")
    ]
    assert drift(tmp_path, two_bins(), two_bins(vth0=0.355), tolerance=0.3).passed


@pytest.mark.parametrize("change", [{"cgdo": 3.3e-10}, {"cjs": 6e-4}])
def test_a_change_in_capacitance_alone_is_found(change, tmp_path):
    found = drift(tmp_path, model("dut"), model("dut", **change))
    assert not found.passed and {move.quantity[0] for move in found.moved} == {"C"}


def test_spelling_is_no_change_and_an_idle_parameter_is_listed(tmp_path):
    found = drift(tmp_path, device(), "* a new comment\n" + device(vth0="350m", lmax=11e-6))
    assert found.passed and [change.parameter for change in found.parameters] == ["lmax"]


def test_a_lost_bin_and_a_new_one_both_fail(tmp_path):
    one = device(model("core.1", lmax=2e-6))
    lost = drift(tmp_path, two_bins(), one)
    assert not lost.passed and {move.l > 2e-6 for move in lost.moved} == {True}
    gained = drift(tmp_path, one, two_bins())
    assert not gained.passed and "core.2" in gained.problems[0]


def test_a_statistical_library_repeats(tmp_path):
    text = device(vth0="'agauss(0.35, 0.05, 1)'")
    assert drift(tmp_path, text, text, cache=False, tolerance=1e-5).passed


def test_the_cache_follows_an_included_file(tmp_path):
    (tmp_path / "inner.lib").write_text(device(k3=11))
    outer, baseline = library(tmp_path, ".include inner.lib"), tmp_path / "baseline.json"
    assert snapshot(outer, baseline).data.work.cached == 0
    work = regress(outer, baseline).data.work
    assert work.cached == work.jobs > 0
    (tmp_path / "inner.lib").write_text(device(k3=11, u0=0.031))
    result = regress(outer, baseline)
    assert (result.passed, result.data.work.cached) == (False, 0)


def test_stored_snapshot_and_list_still_pass():
    result = regress(STORED / "libraries_1.toml", STORED / "snapshot_1.json")
    assert result.passed and [each.section for each in result.data.devices] == ["tt", "ss"]


def test_a_corner_that_the_baseline_lacks_fails(tmp_path):
    three = library(tmp_path, corners(tt=0.35, ss=0.4, ff=0.3), ["tt", "ff"])
    result = regress(three, STORED / "snapshot_1.json")
    assert [(each.section, each.passed) for each in result.data.devices] == [("tt", True), ("ff", False)]
    assert "not asked for: dut (ss)" in result.data.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 4', "Upgrade mosverify"),
        ('"values":"/', '"values":"A', "damaged"),
        (r"\]\}\n$", "", "whole"),
    ],
)
def test_a_bad_baseline_is_refused(old, new, message, tmp_path):
    (tmp_path / "bad.json").write_text(re.sub(old, new, (STORED / "snapshot_1.json").read_text()))
    with pytest.raises(InputError, match=message):
        regress(STORED / "libraries_1.toml", tmp_path / "bad.json")


def test_only_a_snapshot_is_overwritten(tmp_path):
    own = library(tmp_path, device())
    with pytest.raises(InputError, match="not a snapshot"):
        snapshot(own, own.file)
    assert own.file.read_text() == device()


@needs_shared
def test_gf180_repeats_and_shows_5_mv_in_one_bin(tmp_path):
    folder, baseline = SHARED / "data/libraries/gf180mcu", tmp_path / "baseline.json"
    file = shutil.copyfile(folder / "sm141064.ngspice", tmp_path / "sm141064.ngspice")
    gf180 = Library(file, "nmos_3p3", ["typical"], [folder / "design.ngspice"])
    assert snapshot(gf180, baseline, cache=False).passed
    assert all(regress(gf180, baseline, cache=False).passed for _ in range(2))

    edit = r"(?s)(\.model +nmos_3p3\.5 .*?\+vth0 *= *)(\S+)"
    file.write_text(re.sub(edit, lambda match: f"{match[1]}{float(match[2]) + 0.005}", file.read_text(), count=1))
    options = ["--device", "nmos_3p3", "--section", "typical", "--include", folder / "design.ngspice"]
    done = run("regress", file, *options, "--baseline", baseline, "-o", tmp_path)
    assert done.returncode == 1 and "vth0 of nmos_3p3.5" in done.stdout and "W/L = 0.775/0.775 µm" in done.stdout
    (found,) = json.loads((tmp_path / "result.json").read_text())["devices"]
    assert {move["bin"] for move in found["moved"]} == {"nmos_3p3.5"}
    assert "vth0" in ElementTree.parse(tmp_path / "junit.xml").find(".//failure").text


def test_an_ignored_parameter_is_named_and_fails_when_it_is_new(tmp_path):
    found = drift(tmp_path, device(), device(dvtt0=3))
    assert not found.passed and "DVTT0" in found.problems[0]
    assert "DVTT0" in snapshot(library(tmp_path, device(dvtt0=3)), tmp_path / "baseline.json").report.verdict
    assert drift(tmp_path, device(dvtt0=3), device(dvtt0=3)).passed
