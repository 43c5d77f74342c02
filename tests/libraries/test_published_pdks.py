"""SKY130, GF180MCU and IHP's SG13G2, whole and as they are published, and with faults from their bug reports."""

import contextlib
import functools
import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, needs_osdi, run

from mosverify.qa.rules.survey import figures_grid
from mosverify.qa.running import Runner, by_bins
from mosverify.simulators.library import load_device
from mosverify.spice.library import Library

pytestmark = needs_osdi
CORNERS = ("--section", "tt", "--section", "ss", "--section", "ff")
NATIVE = "sky130_fd_pr__nfet_03v3_nvt"


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")

    @functools.cache
    def fetch(name):
        command = [sys.executable, ROOT / "benchmarks" / "wheels.py", name, "--into", folder]
        return subprocess.run(command, capture_output=True, text=True, timeout=1000)

    def fetched(name):
        done = fetch(name)
        if done.returncode == 4 and os.environ.get("CI") != "true":
            pytest.skip("needs the network, to fetch the PDKs from PyPI")
        assert done.returncode == 0, done.stderr
        return folder / name

    return fetched


@pytest.fixture(scope="module")
def listed(tree, tmp_path_factory):
    """The list that `discover` writes for a PDK."""

    @functools.cache
    def discovered(name):
        out = tmp_path_factory.mktemp(name)
        assert run("discover", tree(name), "-o", out, timeout=600).returncode == 0
        return out / "devices.toml"

    return discovered


def entries(path):
    return tomllib.loads(path.read_text())["libraries"]


def checked(out, *arguments):
    """The devices that break each rule, by severity."""
    assert run("check", *arguments, "-o", out).returncode in (0, 1)
    assert (out / "report.html").stat().st_size
    findings = json.loads((out / "result.json").read_text())["findings"]
    return {kind: {f["rule"] for f in findings if f["severity"] == kind} for kind in ("error", "warning")}


def subcircuits(file):
    """The names and pins in a file and in all that it includes, by a plain search that shares no code with ours."""
    waiting, read, pins = [file], set(), {}
    while waiting:
        if (path := waiting.pop().resolve()) in read or not path.is_file():
            continue
        read.add(path)
        text = path.read_text(errors="replace")
        waiting += [
            path.parent / name for name in re.findall(r"""(?im)^\s*\.(?:include|lib)\s+["']?([^"'\s]+)""", text)
        ]
        pins |= {name.lower(): rest.split() for name, rest in re.findall(r"(?im)^\s*\.subckt\s+(\S+)([^=\n]*)", text)}
    return pins


@pytest.mark.parametrize(("model_set", "count"), [("models", 121), ("combined_models", 121)])
def test_sky130_has_each_mosfet_once_in_each_set_of_models(tree, listed, model_set, count):
    defined = subcircuits(tree("sky130") / model_set / "sky130.lib.spice")
    expected = sorted(name for name in defined if "fet" in name and "diode" not in name and not name.endswith("_base"))
    of_the_set = [each for each in entries(listed("sky130")) if Path(each["file"]).parent.name == model_set]
    assert sorted(each["devices"][0] for each in of_the_set) == expected
    assert len(expected) == count


def test_sky130_s_facts(listed):
    by_name = {each["devices"][0].partition("__")[2]: each for each in entries(listed("sky130"))}
    assert by_name["nfet_01v8"]["sections"] == ["tt", "sf", "ff", "ss", "fs", "tt_mm", "mc"]
    assert (by_name["nfet_g5v0d16v0"]["vdd"], by_name["nfet_g5v0d16v0"]["vds_max"]) == (5, 16)
    devices = json.loads(listed("sky130").with_name("result.json").read_text())["devices"]
    broken = [each for each in devices if each["problem"]]
    assert len(broken) == 2 and all("special_pfet_pass" in each["device"] for each in broken)
    assert all("unknown subckt" in each["problem"] and "line 350" in each["problem"] for each in broken)


def test_gf180mcu_and_ihp_have_each_mosfet_once(listed):
    both_types = [f"{kind}mos_{name}" for kind in "np" for name in ("3p3", "3p3_sab", "6p0", "6p0_sab", "10p0_asym")]
    assert sorted(each["devices"][0] for each in entries(listed("gf180mcu"))) == sorted([*both_types, "nmos_6p0_nat"])
    assert {each["compat"] for each in entries(listed("gf180mcu"))} == {"hspice"}
    ihp = [f"sg13_{supply}_{kind}mos" for supply in ("hv", "lv") for kind in "np"]
    assert sorted(each["devices"][0] for each in entries(listed("ihp"))) == ihp


def test_gf180mcu_ignores_m_and_draws_at_random_in_its_corners(listed, tmp_path):
    findings = checked(tmp_path, listed("gf180mcu"), "--device", "pmos_6p0", *CORNERS)
    assert findings["error"] == {"multiplier"}
    assert {"random-corner", "unused-draw"} <= findings["warning"]


def test_ihp_s_low_voltage_nmos_passes(listed, tmp_path):
    assert not checked(tmp_path, listed("ihp"), "--device", "sg13_lv_nmos", *CORNERS)["error"]


def test_sky130_s_native_device_has_the_faults_that_plain_ngspice_shows(listed, tmp_path):
    assert {"bin-jump-vth", "convergence"} <= checked(tmp_path, listed("sky130"), "--device", NATIVE, *CORNERS)["error"]
    messages = (tmp_path / "result.json").read_text()
    assert "Vth jumps from -0.203 V to -0.118 V" in messages and "no noise solution" in messages


def test_sky130_s_esd_devices_are_not_run_on_the_limits_of_their_models(listed, tmp_path):
    assert not checked(tmp_path, listed("sky130"), "--device", "*nfet_01v8_esd", "--section", "tt")["error"]


def test_a_size_without_a_solution_spoils_no_other_in_its_deck(tree):
    file = tree("sky130") / "combined_models" / "sky130.lib.spice"
    device = load_device(Library(file, "sky130_fd_pr__pfet_01v8_hvt", ["ss"], compat="hspice"))
    size, parts = (0.742e-6, 1.998e-6), by_bins(device, figures_grid(device, [-40, 27, 125]))
    (grid,) = [grid for _, _, grid in parts if size in grid.sizes]
    values = Runner().run([(device, {"part": grid})])[0]["part"].values
    assert np.isnan(values).any()
    assert values[grid.sizes.index(size), -1, -4, 0] == pytest.approx(6.675e-6, rel=1e-3)  # Idmid in plain ngspice


@contextlib.contextmanager
def planted(file, old, new):
    published = file.read_bytes()
    assert old.encode() in published
    file.write_bytes(published.replace(old.encode(), new.encode()))
    try:
        yield
    finally:
        file.write_bytes(published)


IHP, GF180 = "ngspice/models/", "ngspice/sm141064.ngspice"
FOR_CHECK = {
    "m is ignored": (
        ("ihp", "sg13_lv_nmos", "mos_tt"),
        (IHP + "sg13g2_moslv_mod.lib", "mult='m'", "mult=1"),
        "multiplier",
    ),
    "the junctions are exchanged": (
        ("ihp", "sg13_lv_nmos", "mos_tt"),
        (IHP + "sg13g2_moslv_mod.lib", "as='as' ad='ad'", "as='ad' ad='as'"),
        "junction-side",
    ),
    "mismatch does not depend on area": (
        ("ihp", "sg13_lv_nmos", "mos_tt", "mos_tt_mismatch"),
        (IHP + "sg13g2_moslv_mod_mismatch.lib", "/sqrt(m*l*w*1e12)", "*10/sqrt(m)"),
        "sigma-area",
    ),
    "the pMOS's statistics have the nMOS's centre": (
        ("ihp", "sg13_lv_pmos", "mos_tt", "mos_tt_stat"),
        (IHP + "cornerMOSlv.lib", "pmos_muew_norm   = 1.0520", "pmos_muew_norm   = 0.8500"),
        "statistical-centre",
    ),
    "the bins leave out some lengths": (
        ("gf180mcu", "nmos_6p0", "typical"),
        (GF180, "lmax    = 7e-007", "lmax    = 6.5e-007"),
        "bin-gap",
    ),
    "the slow corner includes the fast file": (
        ("sky130", NATIVE, "tt", "ss", "ff"),
        ("models/corners/ss.spice", f"{NATIVE}__ss.corner", f"{NATIVE}__ff.corner"),
        "corner-order",
    ),
    "nf is misspelt": (
        ("sky130", NATIVE, "tt"),
        (f"cells/nfet_03v3_nvt/{NATIVE}.pm3.spice", "w = 1 nf = 1.0", "w = 1 mf = 1.0"),
        "not-run",
    ),
}
FOR_REGRESS = {
    "the fingers are not passed on": (
        ("ihp", "sg13_lv_nmos", "mos_tt"),
        (IHP + "sg13g2_moslv_mod.lib", "nf='ng'", "nf=1"),
    ),
    "a mismatch draw does not reach the transistor": (
        ("gf180mcu", "pmos_6p0", "typical"),
        (GF180, "delvto='mis_vth*sw_stat_mismatch'", "delvto='0*sw_stat_mismatch'"),
    ),
    "the noise corners are exchanged": (
        ("gf180mcu", "pmos_6p0", "typical"),
        (GF180, "(fnoicor==0)*6e+040 + (fnoicor==1)*2e+043", "(fnoicor==1)*6e+040 + (fnoicor==0)*2e+043"),
    ),
}


def chosen(listed, pdk, device, *sections):
    return [listed(pdk), "--device", device, *(word for section in sections for word in ("--section", section))]


@pytest.mark.parametrize("fault", FOR_CHECK)
def test_check_catches_that(fault, tree, listed, tmp_path):
    (pdk, *which), (file, old, new), rule = FOR_CHECK[fault]
    arguments = chosen(listed, pdk, *which)
    assert rule not in checked(tmp_path, *arguments)["error"]
    with planted(tree(pdk) / file, old, new):
        assert rule in checked(tmp_path, *arguments)["error"]


@pytest.mark.parametrize("fault", FOR_REGRESS)
def test_regress_catches_that(fault, tree, listed, tmp_path):
    (pdk, *which), (file, old, new) = FOR_REGRESS[fault]
    arguments = [*chosen(listed, pdk, *which), "--baseline", tmp_path / "baseline.json"]
    assert run("snapshot", *arguments).returncode == 0
    assert run("regress", *arguments, "-o", tmp_path).returncode == 0
    with planted(tree(pdk) / file, old, new):
        assert run("regress", *arguments, "-o", tmp_path).returncode == 1


def test_level_72_runs_unedited_on_bsim_cmg(tree, tmp_path):
    cards = Path(__file__).parent / "pdks" / "06_level72"
    done = run("discover", cards, "--osdi", tree("bsimcmg") / "bsimcmg.va", "-o", tmp_path)
    assert "PASSED: 4 of 4 MOSFETs" in done.stdout
    devices = json.loads((tmp_path / "result.json").read_text())["devices"]
    assert [each["polarity"] for each in devices] == ["n", "n", "p", "p"]
    assert not checked(tmp_path / "qa", tmp_path / "devices.toml", "--device", "pfin_a")["error"]
