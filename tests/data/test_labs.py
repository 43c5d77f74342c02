"""Files as small labs save them: silicon, thin films, flakes and TCAD. The numbers in `labs/` are made up."""

import csv
import io
import shutil
from pathlib import Path

import pytest
from support import needs_ngspice, run

from mosverify import workflows
from mosverify.data.device import ReadOptions
from mosverify.data.screening.bad_points import FORWARD_BULK, NOISY

LABS = Path(__file__).parent / "labs"


def at(name):
    number, _, rest = name.partition("/")
    return next(LABS.glob(f"{number}_*")) / rest


def points(text, names):
    rows = csv.DictReader(io.StringIO(text))
    return sorted([float(f"{float(row[name]):.5e}") for name in names] for row in rows)


def inspect(name, *size):
    return workflows.inspect(at(name), reading=ReadOptions(*size))


def extract(name, model, w, l, tox=None):
    return workflows.extract(at(name), model=model, name="x", tox=tox, reading=ReadOptions(w, l))


@pytest.mark.parametrize(
    ("case", "columns", "devices", "sized"),
    [
        *((case, None, 1, False) for case in ("01", "02", "04", "06", "07", "08", "09", "11", "12", "18")),
        ("03", None, 5, True),
        ("05", None, 4, False),
        ("10", None, 8, True),
        ("13", "vd,id", 1, True),
        ("14", None, 2, True),
        ("15", "vd,id(vg=4),id(vg=8),id(vg=12)", 1, True),
        ("16", None, 2, True),
        ("17", None, 1, True),
        ("19", None, 1, True),
    ],
)
def test_every_reading_is_the_expected_one(case, columns, devices, sized):
    found = workflows.convert(at(f"{case}/data"), reading=ReadOptions(columns=columns))
    names = ["vd", "vg", "vs", "vb", "id", *("wl" if sized else "")]
    expected = points(at(f"{case}/expected.csv").read_text(), names)
    assert points(found.to_csv(), names) == expected
    assert (len(found.devices), found.readings.used, found.readings.total) == (devices, len(expected), len(expected))


@pytest.mark.parametrize("command", ["convert", "inspect"])
def test_the_commands_count_the_readings(command, tmp_path):
    done = run(command, at("01/data"), *(["-o", tmp_path] if command == "inspect" else []))
    assert done.returncode == 0 and "215 of 215 readings" in done.stdout + done.stderr


def test_words_for_a_sweep_do_not_split_a_device():
    (group,) = inspect("03/data").data.groups
    assert len(group.kept) == len(group.specimens) == 5
    assert len(inspect("03/data_b", 2e-6, 1e-6).data.groups[0].specimens) == 1


def test_a_threshold_at_a_high_vds_is_not_held_against_linear_ones(tmp_path):
    for file in at("03/data").iterdir():
        shutil.copy(file, tmp_path / file.name.replace("hiVd", "second"))
    (group,) = workflows.inspect(tmp_path).data.groups
    assert len(group.kept) == len(group.specimens) == 10


def test_a_drain_may_be_swept_through_zero():
    found = inspect("04/data", 3e-6, 1e-6).data
    ((specimen,),) = [group.specimens for group in found.groups]
    assert specimen.kept and specimen.device.polarity == "n" and len(specimen.sweeps.vds) == 246
    assert specimen.points_left_out[FORWARD_BULK] == 0 and "sign of Vb" not in str(found.groups[0].notes)


def test_figures_from_three_digits_in_saturation():
    figures = [s.figures for s in inspect("05/data", 100e-6, 5e-6).data.groups[0].kept]
    assert [f.vth for f in figures] == pytest.approx([0.6] * 4, abs=0.01)
    assert [f.swing for f in figures] == pytest.approx([0.083] * 4, abs=0.005)  # the last digit is 1 nA


@needs_ngspice
def test_an_offset_costs_only_the_points_near_it():
    (card,) = extract("07/data", "mm9", 1000e-6, 50e-6).data.cards
    (specimen,) = card.screening.kept
    assert 0 < specimen.points_left_out["near the current that flows at Vds = 0"] < 20
    assert card.errors.mean["id"] < 5


@needs_ngspice
def test_junction_leakage_is_neither_subthreshold_current_nor_gidl():
    (card,) = extract("08/data", "mm9", 80e-6, 20e-6, 40e-9).data.cards
    assert card.screening.kept[0].figures.swing == pytest.approx(0.119, abs=0.002)
    assert card.errors.mean["sub"] < 0.1 and card.errors.mean["gm_id"] < 10
    assert "off" in str(card.parasitics) and "gidl" not in str(card.parasitics)


def test_noise_in_an_off_curve_is_no_hysteresis():
    result = inspect("09/data", 2e-6, 1e-6)
    assert result.data.groups[0].kept[0].hysteresis == 0 and result.verdict.status == "PASSED"


def test_hum_is_named_alone_and_beside_a_clean_sweep():
    sweep = "the Vd sweep at Vg = 2 V in m1_idvd.csv"
    alone, beside = (inspect(name, 80e-6, 20e-6) for name in ("11/data/m1_idvd.csv", "11/data"))
    first, second = (result.data.groups[0].specimens[0] for result in (alone, beside))
    assert first.points_left_out[NOISY] == second.points_left_out[NOISY] == 1001
    assert not first.kept and sweep in first.reason
    assert second.kept and beside.verdict.status == "WARNING" and sweep in beside.verdict.text


def test_a_contact_barrier_is_no_unsteady_contact():
    (group,) = inspect("18/data", 16e-6, 8e-6).data.groups
    assert group.kept and "Schottky" in str(group.notes)
    assert "Schottky" not in str(inspect("03/data").data.groups[0].notes)


def test_a_cause_that_many_files_share_is_said_once(tmp_path):
    for i in range(99):
        (tmp_path / f"t{i}.csv").write_text("Vx,Vg,Id\n1,0,1e-9\n1,1,1e-6\n")
    done = run("convert", tmp_path, cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("nothing gives Vd") == 1 and "99 files" in done.stderr
