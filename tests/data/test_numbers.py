"""The notations of numbers, and the one rule for kelvins."""

import pytest
from support import run

from mosverify.data.device import ReadOptions
from mosverify.data.numbers import engineering, file_number, spice_number
from mosverify.data.readers.load import load
from mosverify.data.readers.tidy import read_columns


def value_or_none(notation, text):
    try:
        return notation(text)
    except ValueError:
        return None


@pytest.mark.parametrize(
    ("text", "in_option", "in_file", "in_spice"),
    [
        ("350n", 3.5e-7, 3.5e-7, 3.5e-7),
        ("-.5e-3k", -0.5, -0.5, -0.5),
        ("2meg", 2e6, 2e6, 2e6),
        ("2m", 2e-3, 2e-3, 2e-3),
        ("2M", None, None, None),
        ("7 µm", 7e-6, 7e-6, None),
        ("0,5u", None, 5e-7, None),
        ("10pf", None, None, 1e-11),
        ("3volts", None, None, 3),
        ("1g", None, None, 1e9),
        ("1t", None, None, 1e12),
    ],
)
def test_the_notations_differ_only_where_they_must(text, in_option, in_file, in_spice):
    values = [value_or_none(notation, text) for notation in (engineering, file_number, spice_number)]
    assert values == [in_option, in_file, in_spice]


TABLE = "vd,vg,id\n0.1,1,1e-6\n0.1,2,2e-6\n"
MDM = (
    "BEGIN_HEADER\nICCAP_INPUTS\nvg V G GROUND SMU1 0.1 LIST 1 2 1 2\nvd V D GROUND SMU2 0.1 CON 0.1\n"
    'ICCAP_OUTPUTS\nid I D GROUND SMU2 B\nICCAP_VALUES\nTEMP "{0}{1}"\nEND_HEADER\n'
    "BEGIN_DB\n#vg id\n1 1e-6\n2 2e-6\nEND_DB\n"
)
PLACES = {
    "name": {"t_{0}{1}.csv": TABLE},
    "folder": {"{0}{1}/t.csv": TABLE},
    "title": {"t.csv": "T = {0} {1}\n" + TABLE},
    "title in words": {"t.csv": "Temperature: {0} {1}\n" + TABLE},
    "heading": {"t.csv": "vd,vg,id,T ({1})\n0.1,1,1e-6,{0}\n0.1,2,2e-6,{0}\n"},
    "cell": {"t.csv": "vd,vg,id,temp\n0.1,1,1e-6,{0}{1}\n0.1,2,2e-6,{0}{1}\n"},
    "manifest": {"t.csv": TABLE, "manifest.csv": "file,temp ({1})\nt.csv,{0}\n"},
    "mdm": {"t.mdm": MDM},
}
KELVINS = [("300", "K", 27), ("300.15", "K", 27), ("4.2", "K", -268.95), ("20", "mK", -273.13)]


def temperatures(folder, files, *temperature):
    """Of the devices in these files, whose names and texts are filled in with a number and its unit."""
    for name, text in files.items():
        path = folder / name.format(*temperature)
        path.parent.mkdir(exist_ok=True)
        path.write_text(text.format(*temperature), encoding="utf-8")
    return [device.temp for device in load([folder], ReadOptions(1e-5, 1e-6)).devices]


@pytest.mark.parametrize(("number", "unit", "degrees"), KELVINS)
@pytest.mark.parametrize("place", PLACES)
def test_kelvins_mean_the_same_in_every_place(tmp_path, place, number, unit, degrees):
    assert temperatures(tmp_path, PLACES[place], number, unit) == [degrees]


@pytest.mark.parametrize("unit", ["°K", "kelvin", "deg K"])
@pytest.mark.parametrize("place", ["title", "title in words", "heading", "cell"])
def test_other_spellings_of_kelvin(tmp_path, place, unit):
    assert temperatures(tmp_path, PLACES[place], "77", unit) == [-196]


def test_kelvins_mean_the_same_in_an_option_and_in_a_table_of_points(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE)
    header, first, _ = run("convert", tmp_path / "t.csv", "--temp", "300K").stdout.splitlines()
    assert dict(zip(header.split(","), first.split(","), strict=True))["temp"] == "27"
    (tmp_path / "points.csv").write_text("vg,T (K)\n1,300\n1,4.2\n")
    assert read_columns(tmp_path / "points.csv", ["temp"])["temp"].tolist() == [27, -268.95]


def test_files_of_one_device_merge_wherever_each_states_its_temperature(tmp_path):
    files = {"t_300K_idvg.csv": TABLE, "t_300K_idvd.csv": "T = 300 K\nvd,vg,id\n1,2,3e-6\n2,2,4e-6\n"}
    assert temperatures(tmp_path, files) == [27]
