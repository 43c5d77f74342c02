"""What a device list can state, a first run on an old PDK, and faults that must not cost the rest of a run."""

import json
import tomllib

import pytest
from planted import corners, device, library, model, two_bins
from probing import current, findings
from support import needs_ngspice, run

from mosverify.errors import InputError
from mosverify.qa.rules import checking
from mosverify.report import checking as pages
from mosverify.simulators.library import load_corners, load_device
from mosverify.spice.device_list import libraries
from mosverify.workflows import Library, check, discover

pytestmark = needs_ngspice
IGNORES_M = "w={w} l={l}"


def listed(folder, text, keys="", file='file = "models.lib"'):
    (folder / "models.lib").write_text(text)
    (folder / "list.toml").write_text(f'format = 1\n[[libraries]]\n{file}\ndevices = ["*"]\nvdd = 1.2\n{keys}\n')
    return folder / "list.toml"


def loaded(path):
    return load_device(libraries(path)[0])


def errors(result):
    return {(each.device, each.rule) for each in result.data.findings if each.severity == "error"}


def test_a_parameter_of_the_library_is_set_by_the_list_or_the_option(tmp_path):
    text = ".param shift=0\n" + device(vth0="{0.35+shift}")
    expected = current(load_device(library(tmp_path, device(vth0=0.45), name="plain.lib")))
    assert current(loaded(listed(tmp_path, text, "params = { Shift = 0.1 }"))) == pytest.approx(expected, rel=1e-9)
    named = [tmp_path / "models.lib", "--device", "dut", "--vdd", "1.2", "-o", tmp_path / "out"]
    baseline = ["--baseline", tmp_path / "b.json"]
    assert run("snapshot", *named, *baseline).returncode == 0
    assert run("regress", *named, *baseline, "--param", "shift=10m").returncode == 1
    misspelt = run("check", *named, "--param", "shfit=1")
    assert misspelt.returncode == 2 and "shift" in misspelt.stderr


def test_the_list_states_the_drain_s_rating_the_temperatures_and_the_sizes(tmp_path):
    keys = 'vds_max = 2.5\ntemperatures = [0, 85]\nsizes = ["2u/1u", [4e-6, 1e-6]]'
    (coverage,) = check(listed(tmp_path, device(), keys)).data.coverage
    assert (coverage.vds_max, coverage.temperatures, coverage.size_range) == (2.5, (0, 85), "W/L = 2/1, 4/1 µm")


def test_the_list_states_corners_that_are_files(tmp_path):
    for name, vth0 in (("a", 0.35), ("b", 0.4)):
        (tmp_path / f"{name}.inc").write_text(device(vth0=vth0))
    slow, typical = load_corners(libraries(listed(tmp_path, "", file='corners = { ss = "b.inc", tt = "a.inc" }'))[0])
    assert (slow.section, typical.section) == ("ss", "tt") and current(slow) < 0.97 * current(typical)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('corners = { tt = "models.lib" }', "either file"),
        ("vds_max = 1", "below the supply"),
        ("vds_max = true", "must be a number"),
        ("temperatures = [-300]", "above -273"),
        ("sizes = [[2, 1]]", "in metres"),
        ('compat = "spectre"', "hspice"),
        ('params = { "a b" = 1 }', "no parameter"),
    ],
)
def test_a_key_that_cannot_be_right_is_refused(tmp_path, keys, said):
    with pytest.raises(InputError, match=f"(?s)list.toml.*{said}"):
        libraries(listed(tmp_path, device(), keys))


def test_options_choose_among_a_list_and_say_who_has_no_such_corner(tmp_path):
    path = listed(tmp_path, corners(typical=0.35, ss=0.4, ff=0.3), 'sections = ["typical", "ss", "ff"]')
    path.write_text(
        path.read_text() + '[[libraries]]\nfile = "models.lib"\ndevices = "dut"\nsections = "ff"\ntag = "b"'
    )
    done = run("check", path, "--section", "tt", "--section", "ss", "-o", tmp_path)
    coverage = json.loads((tmp_path / "result.json").read_text())["coverage"]
    assert [each["section"] for each in coverage] == ["typical", "ss"]
    assert "not simulated: dut [b]" in done.stdout and done.stdout.splitlines()[-1].startswith("WARNING")
    assert run("check", path, "--device", "other", "-o", tmp_path).returncode == 2


def test_waivers_accept_today_s_errors_and_no_others(tmp_path):
    def status(text, *options):
        (tmp_path / "models.lib").write_text(text)
        return run("check", "models.lib", "--device", "dut", "--vdd", "1.2", "-o", "qa", *options, cwd=tmp_path)

    old, limits = two_bins(vth0=0.38), ("--limits", "limits.toml")
    assert "--write-waivers" in status(old).stdout
    assert status(old, "--write-waivers", "limits.toml").returncode == 1
    assert "bin-jump-vth" in {each["rule"] for each in tomllib.loads((tmp_path / "limits.toml").read_text())["waivers"]}
    assert status(old, *limits).returncode == 0
    assert status(two_bins(vth0=0.39), *limits).returncode == 1  # the same fault, grown
    worse = old.replace(" m={m}", "")
    assert status(worse, *limits).returncode == 1

    kept = (tmp_path / "limits.toml").read_text()
    assert status(worse, "--write-waivers", "limits.toml").returncode == 2
    assert status(worse, *limits, "--write-waivers", "limits.toml").returncode == 1
    assert (tmp_path / "limits.toml").read_text().startswith(kept.rstrip())
    assert status(worse, *limits).returncode == 0


def test_devices_that_fail_alike_are_named_together_and_the_rest_is_checked(tmp_path):
    broken = "".join(f".subckt {name} d g s b w=1u l=1u\nm1 d g s b bad w=w l=l\n.ends\n" for name in "abcde")
    path = listed(tmp_path, device(size=IGNORES_M) + broken + model("bad", ndep=-1))
    result = check(path, tmp_path / "qa")
    assert errors(result) == {("dut", "multiplier"), *((name, "not-run") for name in "abcde")}
    (sentence,) = [each for each in result.verdict.checks[0].left_out if "could not be run" in each]
    assert sentence.startswith("a, b, c, d") and "Ndep = -1 is not positive" in sentence


def test_a_rule_that_fails_costs_only_its_own_findings(tmp_path, monkeypatch):
    monkeypatch.setattr(checking, "PHYSICAL", (lambda survey: 1 / 0, *checking.PHYSICAL))
    result = check(library(tmp_path, device(size=IGNORES_M)))
    assert errors(result) == {("dut", "multiplier"), ("dut", "not-run")}
    assert any("ZeroDivisionError" in each.message for each in result.data.findings)


def test_a_plot_that_fails_costs_only_itself_and_the_pass(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "_panels", lambda finding: 1 / 0)
    result = check(library(tmp_path, device()), tmp_path / "qa")
    assert not result.passed and [each.name for each in result.verdict.checks if not each.passed] == ["Plots"]
    assert (tmp_path / "qa" / "report.html").exists() and (tmp_path / "qa" / "result.json").exists()


def test_a_transistor_whose_line_ngspice_refuses_is_listed_with_the_cause(tmp_path):
    late = ".subckt alias d g s b w=1u l=1u\nx1 d g s b w={w} l={l} dut\n.ends\n"
    (tmp_path / "models.lib").write_text(device() + late)
    problems = {each.device: each.problem for each in discover(tmp_path, tmp_path / "out").data.devices}
    assert not problems["dut"] and "unknown subckt" in problems["alias"]


def test_bins_of_a_device_that_has_two_fingers_by_default(tmp_path):
    text = device(model("core.1"), size="w={w} l={l} m={m} nf={nf}", header="nf=2")
    (tmp_path / "models.lib").write_text(text)
    result = check(Library(tmp_path / "models.lib", "dut", compat="hspice", vdd=1.2))
    assert result.data.coverage[0].w == (2e-6, 20e-6) and not errors(result)
    assert "fingers" not in result.data.not_run


def test_the_sizes_between_single_widths_are_no_gap(tmp_path):
    single = model("core.1", wmin=0.995e-6, wmax=1.005e-6) + model("core.2", wmin=5e-6)
    assert "bin-gap" not in findings(tmp_path, device(single))
    assert "bin-gap" in findings(tmp_path, device(model("core.1", wmax=2e-6) + model("core.2", wmin=5e-6)))
