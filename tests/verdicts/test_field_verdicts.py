"""Made-up files on which a verdict is easily wrong. Each command runs as a user starts it."""

import csv
import io
import json
import shutil
from pathlib import Path

import pytest
from support import needs_ngspice, run

from mosverify.simulators.dropped import dropped_parameters

pytestmark = needs_ngspice
ONE_DEVICE = "--w", "10u", "--l", "1u"
LOW_CURRENT = "extract", "01_low_current.csv", *ONE_DEVICE, "--tox", "4n", "--model", "level1", "--name", "n"


@pytest.fixture(autouse=True)
def field(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "field", tmp_path / "field"))


def outcome(*words):
    """The exit status, the last line and result.json."""
    done = run(*words, "-o", "o")
    assert done.returncode < 2, done.stderr
    return done.returncode, done.stdout.splitlines()[-1], json.loads(Path("o/result.json").read_text())


def regression(old, new, *options):
    assert run("snapshot", old, "--device", "nch", *options, "--baseline", "b.json").returncode == 0
    return outcome("regress", new, "--device", "nch", *options, "--baseline", "b.json")


def test_a_card_with_a_gain_far_too_high_fails():
    status, last, result = outcome(*LOW_CURRENT, "--fix", "KP=1e-3")
    assert status == 1 and last.startswith("FAILED: Fit failed.") and not result["cards"][0]["verdict"]["fit_accepted"]


def test_a_low_mobility_device_is_fitted_and_scored():
    status, _, result = outcome(*LOW_CURRENT)
    values = json.loads(Path("o/n.json").read_text())["parameters"]
    assert status == 0 and result["cards"][0]["errors"]["mean"]["id"] < 3
    assert [values["KP"], values["VTO"]] == pytest.approx([1e-7, 0.5], rel=0.04)  # the file has a soft turn-on


def test_small_arrays_count_in_the_error():
    status, _, result = outcome("compare", "02_arrays", "--lib", "02_card.lib", "--device", "nch", "--max-error", "10")
    assert status == 1 and result["usable"]["devices"] == 4
    assert result["usable"]["median"]["id"] == pytest.approx(100 * (1 - 2 / 2.7), abs=0.2)


def test_an_array_whose_wiring_matters_is_left_out_and_named():
    rows = list(csv.reader(io.StringIO(Path("02_arrays/b.csv").read_text())))
    Path("02_arrays/b.csv").write_text("vg,vd,id\n" + "".join(f"{g},{d},{500 * float(i)}\n" for g, d, i in rows[1:]))
    manifest = Path("02_arrays/manifest.csv")
    manifest.write_text(manifest.read_text().replace("b.csv,10,1,2", "b.csv,10,1,1000"))
    _, _, result = outcome("compare", "02_arrays", "--lib", "02_card.lib", "--device", "nch")
    assert result["usable"]["devices"] == 3 and "their wiring matters: b at 27 °C" in result["verdict"]


def test_exact_settings_stay_as_written():
    done = run("convert", "03_last_step_short.csv", *ONE_DEVICE)
    written, read = (
        {float(row["vg"]) for row in csv.DictReader(io.StringIO(text))}
        for text in (Path("03_last_step_short.csv").read_text(), done.stdout)
    )
    assert read == written and 1.98 in read and "meter" not in done.stderr


def test_a_deleted_corner_fails():
    status, last, result = regression("04_old.lib", "04_new.lib", "--section", "*")
    assert status == 1 and "nch (ss)" in last
    assert {d["section"]: d["passed"] for d in result["devices"]} == {"tt": True, "ff": True, "ss": False}


def test_a_corner_that_was_not_asked_for_has_not_gone():
    assert run("snapshot", "04_old.lib", "--device", "nch", "--section", "*", "--baseline", "b.json").returncode == 0
    status, _, result = outcome("regress", "04_new.lib", "--device", "nch", "--section", "tt", "--baseline", "b.json")
    assert status == 0 and "not asked for: nch (ff), nch (ss)" in result["verdict"]


def test_only_a_listed_whole_word_lowers_a_finding():
    library = Path("05_name_softens.lib")
    twin = library.read_text().partition(".ends")[0].replace("nch", "nch_asym")
    library.write_text(library.read_text() + twin + ".ends")
    _, _, result = outcome("check", library, "--device", "nch", "--device", "nch_std18v", "--device", "nch_asym")
    findings = {f["device"]: f for f in result["findings"] if f["rule"] == "gummel-symmetry"}
    assert {name: f["severity"] for name, f in findings.items()} == {
        "nch": "error",
        "nch_std18v": "error",
        "nch_asym": "note",
    }
    assert '"asym"' in findings["nch_asym"]["message"]


def test_a_process_node_in_a_name_is_no_supply():
    status, _, result = outcome("check", "06_node_in_name.lib", "--device", "nmos_0p6")
    assert status == 0 and result["coverage"][0]["vdd"] == 5


def test_compare_gives_the_simulator_s_cause_at_its_line():
    done = run("compare", "02_arrays", "--lib", "07_refused.lib", "--device", "nch", "-o", "o")
    assert done.returncode == 2 and "07_refused.lib, line 3" in done.stderr and "unknown parameter (foo)" in done.stderr


@pytest.mark.parametrize("through_a_parameter", [False, True])
def test_a_change_that_this_ngspice_drops_is_not_called_unmoved(through_a_parameter):
    for path in (Path("08_old.lib"), Path("08_new.lib")) if through_a_parameter else ():
        text, _, value = path.read_text().partition("ku0=")
        path.write_text(f"{text}ku0={{2*stress}}\n.ends\n.param stress={value.split()[0]}\n")
    status, last, result = regression("08_old.lib", "08_new.lib")
    moved = bool(result["devices"][0]["moved"])
    assert status == 1 and moved != bool(dropped_parameters("BSIM4"))
    assert moved or "This ngspice drops KU0, so the change was not tested" in last


def test_each_kind_of_note_is_given_once():
    notes = run("convert", "09_notes").stderr.splitlines()
    assert [sum(word in note for note in notes) for word in ("multiplier", "temperature")] == [1, 1]
