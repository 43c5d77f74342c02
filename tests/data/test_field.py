"""Layouts from real labs that were once misread. The numbers in `field/` are made up."""

import csv
import io
import math
import shutil
from pathlib import Path

import pytest
from support import run

from mosverify import workflows
from mosverify.data.device import ReadOptions
from mosverify.data.readers import filenames
from mosverify.data.screening.bad_points import FORWARD_BULK
from mosverify.errors import InputError

FIELD = Path(__file__).parent / "field"


def at(name):
    number, _, rest = name.partition("/")
    return next(FIELD.glob(f"{number}_*")) / rest


def rows(text):
    return sorted(
        sorted((name, float(f"{float(cell):.7e}")) for name, cell in row.items())
        for row in csv.DictReader(io.StringIO(text))
    )


def inspect(name, w, l):
    return workflows.inspect(at(name), reading=ReadOptions(w, l)).data


@pytest.mark.parametrize(
    ("name", "expected", "options"),
    [
        ("01/t1.csv", "expected.csv", {}),
        ("02/body.txt", "body.expected.csv", {}),
        ("02/body_commas.csv", "body_commas.expected.csv", {}),
        ("02/gate.txt", "gate.expected.csv", {}),
        ("03/data", "expected.csv", {}),
        ("04/t4.csv", "expected.csv", {"manifest": at("04/remedy.manifest")}),
        ("04/t4.csv", "expected.csv", {"manifest": at("04/remedy.manifest"), "polarity": "p"}),
        ("05/pfet_w2u_l1u_4K.csv", "expected.csv", {}),
        ("06/t6.csv", "expected.csv", {}),
        ("07/data", "expected.csv", {}),
        ("08/t8_Vd4V.dat", "expected.csv", {"columns": "vg,id"}),
        ("08/t9_Vd4V.csv", "expected.csv", {"columns": "vg,id"}),
        ("09/aborted.csv", "expected.csv", {}),
        ("09/units_shifted.csv", "expected.csv", {}),
    ],
)
def test_the_points_are_the_expected_ones(name, expected, options):
    found = workflows.convert(at(name), reading=ReadOptions(**options))
    assert rows(found.to_csv()) == rows((at(name).parent / expected).read_text())


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("09/footer.txt", {"ig": 1e-12}),
        ("09/table_keyword.dat", {"w": 2e-5, "l": 2e-6, "temp": 25}),
        ("10/numbered.mdm", {"w": 1e-5, "l": 1e-6, "temp": 27}),
    ],
)
def test_and_so_is_what_else_the_file_says(name, more):
    expected = [sorted([*row, *more.items()]) for row in rows((at(name).parent / "expected.csv").read_text())]
    assert rows(workflows.convert(at(name)).to_csv()) == sorted(expected)


@pytest.mark.parametrize("name", ["t1.csv", "control_rounded.csv"])
def test_meter_readings_give_the_figures_of_their_settings(name):
    found = inspect(f"01/{name}", 20e-6, 2e-6)
    f = found.groups[0].kept[0].figures
    assert (f.vth, f.gm, f.idsat / 20e-6, 1 / f.early_voltage) == pytest.approx((0.8, 20e-6, 97, 0.02), rel=0.01)
    assert ("meter readings" in str(found.notes)) == (name == "t1.csv")


@pytest.mark.parametrize("polarity", [None, "p"])
def test_a_source_on_the_supply_is_seen_and_the_remedy_given(polarity):
    with pytest.raises(InputError, match="vanishes at Vd = 5 V") as refusal:
        workflows.convert(at("04/t4.csv"), reading=ReadOptions(polarity=polarity))
    assert all(f'"{line}"' in str(refusal.value) for line in at("04/remedy.manifest").read_text().split())


def test_forward_biased_points_are_named_and_left_out():
    (group,) = inspect("06/t6.csv", 20e-6, 2e-6).groups
    (specimen,) = group.kept
    forward = sum(dict(row)["vb"] < -0.65 for row in rows(at("06/expected.csv").read_text()))
    assert specimen.points_left_out[FORWARD_BULK] == forward > 0
    assert f"{forward} points were left out" in str(group.notes)


def test_a_linear_sweep_belongs_to_its_device_and_is_not_dead_alone():
    for name in ("07/data", "07/data/vgs-id-linear#1@1.csv"):
        (specimen,) = inspect(name, 100e-6, 40e-6).groups[0].specimens
        assert specimen.kept and specimen.figures.vth == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize(
    ("file", "columns", "message"),
    [
        (at("08/t8_Vd4V.dat"), None, "--columns vg,id"),
        (at("08/t9_Vd4V.csv"), None, "--columns vg,id"),
        (at("08/t9_Vd4V.csv"), "vd,vg,id", "there are 2 columns, and --columns names 3"),
        (at("08/t9_Vd4V.csv"), "vg,idd", '"idd" is no known column'),
        (at("09/empty_id.csv"), None, 'the column "id" is empty'),
        (FIELD / "side_by_side.csv", None, "side by side, is a layout that is not supported"),
    ],
)
def test_a_refusal_names_the_true_cause(file, columns, message):
    with pytest.raises(InputError, match=message):
        workflows.convert(file, reading=ReadOptions(columns=columns))


def test_what_was_left_out_or_assumed_is_said():
    assert "without a reading were left out (once): 2 in" in workflows.convert(at("09/aborted.csv")).notes[1]
    assert "at the source (once): Vs and Vb" in workflows.convert(at("02/gate.txt")).notes[-1]
    found = workflows.convert(at("10/s_parameters.mdm"))
    assert not found.devices and "S-parameters" in found.notes[0]


def test_a_gate_that_is_forced_against_the_drain():
    assert workflows.convert(at("10/gate_to_drain.mdm")).devices[0].curves[0]["vg"].tolist() == [1, 2, 3]


def test_all_unreadable_files_are_named_in_one_message(tmp_path):
    for name in ("09/empty_id.csv", "04/t4.csv", "08/t8_Vd4V.dat", "06/t6.csv"):
        shutil.copy(at(name), tmp_path)
    with pytest.raises(InputError, match="3 of 4 files") as refusal:
        workflows.convert(tmp_path)
    assert [name in str(refusal.value) for name in ("empty_id", "t4.csv", "t8_Vd4V", "t6.csv")] == [1, 1, 1, 0]


@pytest.mark.parametrize(
    ("name", "celsius"),
    [
        ("pfet_w2u_l1u_4K", -269), ("t_4.2K", -268.95), ("t_4p2K", -268.95), ("t_77K", -196), ("t_T=10K", -263),
        ("w2u_l1u_1.5K", -271.65), ("t_100mK", -273.05), ("t_300K", 27), ("t_4k", -269), ("R_10k", None),
        ("die_9C", None), ("site_12C_idvg", None), ("t_T9C", 9), ("t_0C", 0), ("t_25C", 25), ("t_-5C", -5),
        ("nmos_w10u_l1u-40C", -40), ("W10u0_L0u13-55C", -55), ("nmos_w10u_l1um-25C", -25), ("W10_L1-40C", -40),
        ("nmos-w10u-l1u-85C", 85), ("nmos-w10u-l1u-40C", -40), ("nmos_w10u_l1u-125C", None), ("run-40C", None),
    ],
)  # fmt: skip
def test_temperatures_in_names(name, celsius):
    assert filenames.facts(name).get("temp", math.inf) == (math.inf if celsius is None else celsius)


def test_the_options_as_a_user_types_them():
    done = run("convert", at("08/t9_Vd4V.csv"), "--columns", "vg,id", "--temp", "4K")
    assert done.stdout.splitlines()[:2] == ["vd,vg,vs,vb,id,temp", "4,1,0,0,4.32e-06,-269"]
