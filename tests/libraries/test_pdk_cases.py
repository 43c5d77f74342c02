"""Made-up PDKs and parts, each with a trait that was met on a published one. The folders' names say which."""

import json
import tomllib
from pathlib import Path

import pytest
from planted import two_bins
from support import needs_ngspice, needs_osdi, run

from mosverify.qa.grid import placed
from mosverify.simulators.library import load_device
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.device_list import libraries
from mosverify.transistor import Points
from mosverify.workflows import Library, check, discover

pytestmark = needs_ngspice


def case(number):
    (folder,) = (Path(__file__).parent / "pdks").glob(f"{number:02}_*")
    return folder


def entries(out):
    return tomllib.loads((out / "devices.toml").read_text())["libraries"]


def checked(number, out):
    """`discover`, and then `check` of its list."""
    assert discover(case(number), out).passed
    return check(out / "devices.toml", out / "qa")


def of(result, severity):
    """The worst finding of each rule."""
    return {f.rule: f for f in reversed(result.data.findings) if f.severity == severity}


def on_current(out, vg, vd):
    (library,) = libraries(out / "devices.toml")
    return Ngspice(load_device(library).spice).currents(Points.of(w=1e-6, l=1e-6, vg=vg, vd=vd))[0, 0]


def test_a_repeated_device_option_checks_both(tmp_path):
    done = run("check", case(1) / "two.lib", "--device", "bad_1v8", "--device", "good_1v8", "-o", tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert done.returncode == 1 and [each["device"] for each in result["coverage"]] == ["bad_1v8", "good_1v8"]
    assert {each["device"] for each in result["findings"] if each["severity"] == "error"} == {"bad_1v8"}


def test_statistics_behind_a_switch_are_found_and_run(tmp_path):
    for version in ("old", "new"):
        discover(case(2) / version, tmp_path / version)
    baseline = ["--baseline", tmp_path / "b.json"]
    assert run("snapshot", tmp_path / "old/devices.toml", *baseline).returncode == 0
    assert run("regress", tmp_path / "old/devices.toml", *baseline, "-o", tmp_path / "r").returncode == 0
    assert run("regress", tmp_path / "new/devices.toml", *baseline, "-o", tmp_path / "r").returncode == 1
    old, new = (check(tmp_path / version / "devices.toml") for version in ("old", "new"))
    assert not of(old, "error") and set(of(new, "error")) == {"sigma-area", "sigma-multiplier"}
    assert entries(tmp_path / "new")[0]["params"] == {"use_mismatch": 1}
    by_hand = check(Library(case(2) / "new/kit.lib", "nch_1v8", ["typical"], [case(2) / "new/switches.inc"]))
    assert by_hand.data.coverage[0].switched_on == ("use_mismatch",) and "sigma-area" in of(by_hand, "error")


def test_a_library_without_a_suffix_is_found(tmp_path):
    (device,) = discover(case(3), tmp_path).data.devices
    assert (device.file.name, device.problem) == ("kit_models", "")


def test_models_in_another_tool_s_folder_are_found(tmp_path):
    assert [each.problem for each in discover(case(4), tmp_path).data.devices] == ["", ""]


def test_corners_as_files_are_one_device(tmp_path):
    result = checked(5, tmp_path)
    (entry,) = entries(tmp_path)
    assert list(entry["corners"]) == ["nom", "ff", "ss"] and set(of(result, "error")) == {"corner-order"}


def test_level_72_without_its_source_is_explained_once(tmp_path):
    done = run("discover", case(6), "-o", tmp_path)
    assert done.returncode == 1 and "0 of 4 MOSFETs" in done.stdout
    assert " ".join(done.stdout.split()).count("--osdi") == 1


def test_instances_get_junctions(tmp_path):
    library = Library(case(7) / "kit.lib", "nde_5v0", compat="hspice")
    (instance,) = placed(load_device(library), [(10e-6, 1e-6)])
    assert 1e-12 <= instance["ad"] <= 1e-11 and instance["pd"] > 20e-6
    assert set(of(check(library), "error")) == {"gummel-symmetry"}


@needs_osdi
def test_a_parameter_out_of_bounds_is_named(tmp_path):
    done = run("check", "kit.lib", "--device", "nch_1v8", "--osdi", "fet.va", "-o", tmp_path, cwd=case(8))
    assert done.returncode > 1 and "kp is out of bounds" in " ".join(done.stderr.split())


def test_the_mode_comes_from_the_test_benches(tmp_path):
    assert not of(checked(10, tmp_path), "error")
    assert entries(tmp_path)[0]["compat"] == "hspice"


@pytest.mark.parametrize("option", ["scale=1e-6", "cshunt=1p"])
def test_one_library_s_options_do_not_reach_the_next(tmp_path, option):
    def findings(number, text):
        (tmp_path / f"{number}.lib").write_text(text)
        result = check(Library(tmp_path / f"{number}.lib", "dut", compat="hspice", vdd=1.2))
        return {each.rule for each in result.data.findings}

    findings(1, f".option {option}\n.model dut nmos level=54 version=4.8 vth0=0.4\n")
    assert findings(2, two_bins()) == {"gummel-smoothness"}


def test_a_device_that_many_files_reach_is_listed_once(tmp_path):
    devices = {each.device: each for each in discover(case(11), tmp_path).data.devices}
    assert len(devices) == 2 and sorted(devices["nhv_5v0"].corners) == ["ff", "ss", "tt"]


def test_the_drain_is_swept_to_its_rating(tmp_path):
    result = checked(12, tmp_path)
    assert (result.data.coverage[0].vdd, result.data.coverage[0].vds_max) == (5, 16)
    assert "and 16 V" in of(result, "error")["gds-sign"].message


def test_each_type_takes_its_own_range_from_a_comment(tmp_path):
    least = {each.polarity: each.l[0] for each in discover(case(13), tmp_path).data.devices}
    assert least["p"] == 0.35e-6


def test_thermal_noise_that_is_a_thousandth(tmp_path):
    assert of(checked(15, tmp_path), "error")["thermal-noise"].magnitude == pytest.approx(1000, rel=0.3)


def test_a_corner_that_draws_at_random_and_a_draw_that_reaches_nothing(tmp_path):
    warnings = of(checked(16, tmp_path), "warning")
    assert warnings["random-corner"].section == "tt" and warnings["unused-draw"].quantity == "dk"


def test_a_cold_card_is_checked_where_it_was_fitted(tmp_path):
    result = checked(19, tmp_path)
    assert result.data.coverage[0].temperatures == (-196,)


def test_a_capacitance_that_is_not_a_number(tmp_path):
    assert "convergence" in of(checked(21, tmp_path), "error")


@pytest.mark.parametrize("number", [22, 23])
def test_a_tiny_current_and_a_package_s_inductance_are_no_faults(number, tmp_path):
    result = checked(number, tmp_path)
    assert not of(result, "error") and all(each.passed is not False for each in result.verdict.checks)
    assert (tmp_path / "qa" / "report.html").exists()


def test_a_part_with_its_size_on_the_card(tmp_path):
    result = checked(24, tmp_path)
    assert not of(result, "error") and result.data.coverage[0].size_range == "one size"
    assert on_current(tmp_path, vg=5, vd=0.1) == pytest.approx(0.63, rel=0.01)  # plain ngspice


def test_pspice_s_level_7(tmp_path):
    assert discover(case(25), tmp_path).passed and entries(tmp_path)[0]["compat"] == "pspice"
    assert on_current(tmp_path, vg=10, vd=0.1) == pytest.approx(1.69, rel=0.01)  # plain ngspice


def test_m_on_a_part_that_declares_none(tmp_path):
    result = checked(26, tmp_path)
    assert not of(result, "error") and "declares no m" in of(result, "warning")["multiplier"].message
