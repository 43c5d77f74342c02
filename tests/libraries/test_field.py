"""Small libraries that imitate the faults of real ones. Each file's first line says what it holds."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from planted import library
from probing import current, findings
from support import needs_ngspice, run

from mosverify.errors import InputError, SimulatorError
from mosverify.simulators.library import load_corners, load_device
from mosverify.spice.device_list import libraries
from mosverify.workflows import Library, check, regress, snapshot

pytestmark = needs_ngspice
FIELD = Path(__file__).parent / "field"


def case(number, *sections, device="n1", ending="", **options):
    (file,) = FIELD.glob(f"{number:02}_*{ending}.*")
    return Library(file, device, sections, **options)


def found(result):
    """All but the note that every BSIM card gets."""
    return {f.rule: f for f in reversed(result.data.findings) if f.rule != "gummel-smoothness"}


def test_corners_share_the_supply_and_sizes_of_the_typical_one():
    corners = load_corners(case(1, "ss", "tt", "ff"))
    assert {(each.vdd, each.l[0]) for each in corners} == {(1.2, 0.099e-6)}  # 50 times the typical oxide
    assert load_device(case(1, "ff")).vdd == 1.0
    assert not found(check(case(1, "ss", "tt", "ff")))


def test_a_value_that_goes_on_after_its_brace_runs_as_in_plain_ngspice():
    assert current(load_device(case(2)), w=1e-6, vg=1.8, vd=1.8) == pytest.approx(94.0992e-6, rel=1e-5)


def test_what_ngspice_refuses_is_named_at_the_library_s_line(tmp_path):
    (tmp_path / "plain.lib").write_text(case(2).file.read_text().replace("agauss(0,0.005,1)", "0"))
    with pytest.raises(SimulatorError, match=r"plain.lib, line 3: ; sign expected"):
        check(Library(tmp_path / "plain.lib", "n1"))


def test_a_changed_sigma_fails_and_is_summed_up_for_a_pull_request(tmp_path):
    baseline = ["--device", "n1", "--baseline", tmp_path / "b.json"]
    assert run("snapshot", case(3, ending="old").file, *baseline).returncode == 0
    assert run("regress", case(3, ending="new").file, *baseline, "-o", tmp_path).returncode == 1
    (drift,) = json.loads((tmp_path / "result.json").read_text())["devices"]
    assert [(c["parameter"], c["before"], c["after"]) for c in drift["parameters"]] == [("avt", "0.003", "0.3")]
    assert drift["sigmas"][0]["after"] / drift["sigmas"][0]["before"] == pytest.approx(100, rel=0.02)
    summary = (tmp_path / "summary.md").read_text()
    assert "FAILED" in summary and "avt of .param: 0.003 → 0.3" in summary and len(summary) < 600


def test_a_width_divided_twice_fails_check_and_regress(tmp_path):
    assert not found(check(case(4, ending="old")))
    fingers = found(check(case(4, ending="new")))["fingers"]
    assert (fingers.severity, fingers.magnitude) == ("error", pytest.approx(75, abs=3))  # a quarter is left
    snapshot(case(4, ending="old"), tmp_path / "b.json")
    result = regress(case(4, ending="new"), tmp_path / "b.json")
    assert not result.passed and all("nf" in move.layout for move in result.data.devices[0].moved)
    assert all(result.figure(name).axes for name in result.figure_names[:2])


def test_a_temperature_set_by_the_library_is_an_error():
    ((rule, finding),) = found(check(case(5, "tt", "ss"))).items()
    assert (rule, finding.severity, finding.section) == ("circuit-setting", "error", "ss")
    assert ".temp 100 at" in finding.message and "line 6" in finding.message


def test_there_is_no_vth_where_gm_has_no_peak():
    ((rule, finding),) = found(check(case(6))).items()
    assert (rule, finding.severity, finding.temp) == ("gm-peak", "note", 125)


def test_gate_leakage_is_named_and_not_taken_for_a_dead_channel():
    ((rule, finding),) = found(check(case(7))).items()
    assert (rule, finding.severity, finding.l) == ("gate-leakage", "warning", 20e-6)


def test_a_statistical_section_off_its_corner_is_an_error():
    ((rule, finding),) = found(check(case(8, "tt", "tt_stat"))).items()
    assert (rule, finding.severity) == ("statistical-centre", "error") and "+150 mV" in finding.message


def test_a_threshold_that_slides_with_width_is_a_warning():
    ((rule, finding),) = found(check(case(9))).items()
    assert (rule, finding.severity) == ("vth-wide", "warning")
    assert finding.magnitude == pytest.approx(26 * 0.693, rel=0.1)  # 26 mV for each factor e


@pytest.mark.parametrize("sections", [(), ("tt",)])
def test_spectre_syntax_is_named(sections):
    with pytest.raises(InputError, match="line 1: this is Spectre syntax"):
        check(case(10, *sections))


def test_level_72_is_named():
    with pytest.raises(InputError, match=r"line 2: level 72 is BSIM-CMG.*Verilog-A with --osdi"):
        check(case(11))


def test_a_vdmos_runs_without_a_size_or_a_bulk():
    result = check(case(12, device="p1"))
    assert result.passed and result.data.not_run["body-vth"] == "no bulk pin"
    # In the linear region it is rd + rs + 1/(kp (Vgs - vto)).
    assert current(load_device(case(12, device="p1")), vg=10, vd=0.01) == pytest.approx(
        0.01 / (0.07 + 1 / 70), rel=1e-3
    )


def test_the_bin_must_be_chosen_by_the_width_of_a_finger():
    finding = found(check(case(13)))["finger-vth"]
    assert finding.severity == "error" and "core.1, but ngspice chooses core.2" in finding.message
    assert not {"fingers", "finger-vth"} & found(check(case(13, compat="hspice"))).keys()


def test_a_list_takes_wildcards_and_sizes_as_on_the_command_line():
    assert [each.device for each in libraries(FIELD / "14_all.toml")] == ["n1"]
    assert libraries(FIELD / "15_least_size.toml")[0].least_size == (0.3e-6, 0.18e-6)


def test_a_guessed_least_size_is_said_to_be_one():
    guessed, given = check(case(16)), check(case(16, least_size=(90e-9, 45e-9)))
    assert guessed.passed and guessed.data.coverage[0].size_source == "a guess by the oxide thickness"
    assert "--least-size" in guessed.report.summary[-1]
    assert found(given)["body-vth"].severity == "error" and "--least-size" not in str(given.report.summary)


def test_a_value_that_ngspice_cuts_short_is_run_so_and_named(tmp_path):
    text = ".param gain=1e-4 vt = {0.5} + agauss(0.2, 0, 1)\n.model dut nmos level=1 vto={vt} kp={gain}\n"
    device = load_device(library(tmp_path, text))
    plain = replace(device, spice=device.at_random())
    assert current(device) == current(plain) == pytest.approx(1e-4)  # with a threshold of 0.5 V
    assert 'as "{0.5}", and drops the rest' in findings(tmp_path, text)["unreadable-line"].message
