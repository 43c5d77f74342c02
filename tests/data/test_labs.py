"""Files as small labs save them: silicon, thin films, flakes and TCAD. The numbers in `labs/` are made up."""

import csv
import io
import shutil
from pathlib import Path

import numpy as np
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
    assert extract("07/data", "mm9", 1000e-6, 50e-6).verdict.status == "PASSED IN PART"
    (card,) = extract("07/data", "bsim4", 1000e-6, 50e-6).data.cards
    (specimen,) = card.screening.kept
    assert 0 < specimen.points_left_out["near the current that flows at Vds = 0"] < 20
    assert card.errors.mean["id"] < 1.5  # it is 1.1 %, and 2.6 % with those points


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


ROWS = "0,1e-9,0,2e-9\n1,2e-6,1,4e-6\n2,5e-6,2,9e-6\n"
PAIR = "0,1e-9\n1,2e-6\n2,5e-6\n"


@pytest.mark.parametrize(
    ("name", "text", "last"),
    [
        ("t_Vd1V5.csv", f"Vg,Id\n{PAIR}", {"vd": 1.5}),
        ("t_W0.5mm_L1,5um_Vd1V.csv", f"Vg,Id\n{PAIR}", {"w": 5e-4, "l": 1.5e-6}),
        ("t.csv", f"Vd = 1 V\nCurrent unit: nA\nVg,Id\n{PAIR}", {"id": 5e-15}),
        ("t.csv", f"Vd = 1 V\nVg,Id\n{PAIR}Again, drain at 3 V\nVg,Id\n{PAIR}", {"vd": 3}),
        ("t_Vd1V.lvm", "Y_Unit_Label,V,mA\nX0,0\nDelta_X,1\nEnd\nX_Value,Vg,Id\n,0,1\n,1,2\n,2,5\n", {"id": 5e-3}),
        ("t.csv", f"Vd = 1 V\nT = 25 C,,T = 85 C\nVg,Id,Vg,Id\n{ROWS}", {"temp": 85, "id": 9e-6, "devices": 2}),
        ("t.csv", "Vg = 1 V,,,Vg = 2 V\nVd,Id,,Vd,Id\n0,0,,0,0\n1,2e-6,,1,4e-6\n", {"vg": 2, "id": 4e-6}),
        ("t.csv", f"Vd (V) [Vg=1V],Id (A) [Vg=1V],Vd (V) [Vg=2V],Id (A) [Vg=2V]\n{ROWS}", {"vg": 2, "id": 9e-6}),
        ("t.csv", "Vg,0,1,2\nVd,1,1,1\nId (uA),0,2,5\n", {"vg": 2, "id": 5e-6}),
        ("t.csv", f"vd,Id(M1)\nStep Information: Vg=900m  (Run: 1/1)\n{PAIR}", {"vg": 0.9, "id": 5e-6}),
    ],
)
def test_other_layouts_of_labs(tmp_path, name, text, last):
    (tmp_path / name).write_text(text)
    found = workflows.convert(tmp_path)
    row = list(csv.DictReader(io.StringIO(found.to_csv())))[-1] | {"devices": len(found.devices)}
    assert {name: float(row[name]) for name in last} == pytest.approx(last)


GATES = np.linspace(-10, 20, 301)


def thin_film(vgs, vds=0.1, vth=2.0):
    """A square law with a swing of 0.3 V a decade."""
    source, drain = ((0.26 * np.logaddexp(0, (vgs - vth - v) / 0.26)) ** 2 for v in (0, vds))
    return 1e-6 * (source - drain)


def screened(folder, vgs, current, vds=0.1, **options):
    rows = "".join(f"{vds},{vg:.4g},{i:.6g}\n" for vg, i in zip(vgs, current, strict=True))
    (folder / "t.csv").write_text(f"Vd,Vg,Id\n{rows}")
    ((specimen,),) = [g.specimens for g in workflows.inspect(folder, reading=ReadOptions(**options)).data.groups]
    assert specimen.kept
    return specimen


@pytest.mark.parametrize("vds", [0.005, 0.1, 20])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda i: i,
        lambda i: [float(f"{x:.3g}") for x in i],
        lambda i: i * np.where(GATES > 10, 1.02, 1),
        lambda i: i * np.where(GATES == 12, 1.04, 1),
        lambda i: i * np.where(GATES == 12, 0, 1),
        lambda i: i * np.where(GATES == 20, 0.3, 1),
        lambda i: i * np.random.default_rng(0).normal(1, 0.02, len(i)),
        lambda i: i + 0.3 * i[::-1] * (GATES < -2),
    ],
    ids=["clean", "three digits", "range change", "spike", "dropout", "unsettled", "noise", "ambipolar"],
)
def test_a_glitch_does_not_set_vth(tmp_path, vds, spoil):
    specimen = screened(tmp_path, GATES, spoil(thin_film(GATES, vds)), vds)
    assert specimen.figures.vth == pytest.approx(2, abs=0.2)  # of a gate drive of 18 V


@pytest.mark.parametrize(("leave_out", "vth"), [([], 2), (["forward"], 3)])
@pytest.mark.parametrize("start", [0, 100])
def test_each_way_of_a_loop_has_its_own_vth(tmp_path, start, leave_out, vth):
    vgs = np.concatenate([GATES[start:], GATES[::-1], GATES[1:start]])
    rising = np.append(True, np.diff(vgs) > 0)
    specimen = screened(tmp_path, vgs, thin_film(vgs, vth=np.where(rising, 2, 3)), leave_out=leave_out)
    assert specimen.figures.vth == pytest.approx(vth, abs=0.1)


def test_a_ramp_to_the_start_of_a_sweep_is_no_hysteresis(tmp_path):
    vgs = np.append([0, -3, -7], GATES)
    assert not screened(tmp_path, vgs, thin_film(vgs)).hysteresis > 0


def test_a_swing_that_the_noise_hides_is_blank(tmp_path):
    clean = screened(tmp_path, GATES, thin_film(GATES))
    assert clean.figures.swing == pytest.approx(0.3, rel=0.04)  # at 10 pA, the least floor, it has begun to bend
    assert np.isnan(screened(tmp_path, GATES, thin_film(GATES) + 2e-9 * np.sin(17 * GATES)).figures.swing)


def test_without_a_bulk_the_gate_tells_the_type(tmp_path):
    specimen = screened(tmp_path, -GATES, thin_film(GATES + 1, 1), vds=1, terminals="3")
    assert specimen.device.polarity == "p" and specimen.figures.vth == pytest.approx(2, abs=0.1)
