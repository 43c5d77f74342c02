"""The owner of a file says what it holds."""

import pytest
from support import run

from mosverify import workflows
from mosverify.data.device import ReadOptions
from mosverify.errors import InputError

BARE = "0,1e-9\n1,2e-6\n2,5e-6\n"
HEADED = "Vd,Vg,Id\n0.1,0,1e-9\n0.1,1,2e-6\n0.1,2,5e-6\n"


def saved(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize(
    "manifest",
    [
        'file,columns,vd,vg\na_idvg.csv,"vg,id",0.1,\na_idvd.csv,"vd,id(mA)",,3\n',
        "file,columns,vd,vg\na_idvg.csv,vg id,0.1,\na_idvd.csv,vd id (mA),,3\n",
        "File;Columns\na_idvg;vg,id(vd=0.1,vb=0)\na_idvd;vd,id(vg=3)[mA]\n",
    ],
)
def test_each_file_has_its_own_columns(tmp_path, manifest):
    saved(tmp_path, {"a_idvg.csv": BARE, "a_idvd.csv": BARE, "manifest.csv": manifest})
    (device,) = workflows.convert(tmp_path).devices
    found = {c.swept: (c["vd"][-1], c["vg"][-1], c["id"][-1]) for c in device.curves}
    assert found == {"vd": (2, 3, 5e-9), "vg": (0.1, 2, 5e-6)}


def test_its_columns_overrule_wrong_headings(tmp_path):
    saved(tmp_path, {"a.csv": HEADED, "manifest.csv": "file,columns\na,vg vd id\n"})
    assert workflows.convert(tmp_path).devices[0].curves[0]["vd"].tolist() == [0, 1, 2]


def test_skipped_lines_are_no_table_but_may_state_a_size(tmp_path):
    preamble = "W = 20 um, L = 2 um\n" + "1;2;3;4;5\n" * 9
    saved(tmp_path, {"a.csv": preamble + BARE, "manifest.csv": "file,skip,columns,vd\na,10,vg id,0.1\n"})
    found = workflows.convert(tmp_path)
    assert (found.devices[0].w, found.devices[0].curves[0]["id"].tolist()) == (20e-6, [1e-9, 2e-6, 5e-6])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a,-1,", "line 2: skip is"),
        ("a,9,", "nothing is left"),
        ("a,,vg idd", 'line 2: "idd" is no known column'),
        ("a,,vg,id", "in quotes"),
        ("a,?,", '"skip" is still'),
        ("{w:V},0,", "no known fact"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, message):
    saved(tmp_path, {"a.csv": BARE, "manifest.csv": f"file,skip,columns\n{line}\n"})
    with pytest.raises(InputError, match=message):
        workflows.convert(tmp_path)


@pytest.mark.parametrize("by_option", [True, False])
@pytest.mark.parametrize(
    ("pattern", "name", "facts"),
    [
        ("W{w:um}_L{l:nm}", "chip_W40_L250_idvg.csv", {"w": 40e-6, "l": 250e-9}),
        ("{w:um}x{l:um}", "t-12p5x0.8.csv", {"w": 12.5e-6, "l": 0.8e-6}),
        ("T{temp:K}/{device}_{l:um}", "T77/left_a_3.csv", {"temp": -196, "name": "left_a", "l": 3e-6}),
        ("{polarity}_*_{temp}deg", "p_7_m40deg.csv", {"polarity": "p", "temp": -40}),
    ],
)
def test_a_pattern_takes_facts_from_a_name(tmp_path, by_option, pattern, name, facts):
    saved(tmp_path, {name: HEADED} | ({} if by_option else {"manifest.csv": f"file\n{pattern}\n"}))
    (device,) = workflows.convert(tmp_path, reading=ReadOptions(names=pattern if by_option else None)).devices
    assert {fact: getattr(device, fact) for fact in facts} == facts


def test_names_that_differ_in_a_voltage_are_one_device(tmp_path):
    saved(tmp_path, {"t_g500.csv": BARE, "t_g1500.csv": BARE, "manifest.csv": "file,columns\n_g{vg:mV},vd id\n"})
    (device,) = workflows.convert(tmp_path).devices
    assert sorted(curve["vg"][0] for curve in device.curves) == [0.5, 1.5]


def test_sizes_without_a_unit_give_way_to_options(tmp_path):
    saved(tmp_path, {"W1_L2_idvg.csv": HEADED})
    assert workflows.convert(tmp_path, reading=ReadOptions(20e-6, 5e-6)).devices[0].size == "W/L = 20/5 µm"


def test_a_refused_folder_gets_a_draft_that_works_once_it_is_filled_in(tmp_path):
    files = {"a_w10u_l2u_85C.csv": HEADED, "sub/b_w5u_l1u_Vd1V.csv": BARE, "c.csv": HEADED}
    data, out = saved(tmp_path / "data", files), tmp_path / "out"
    extract = "extract", data, "--model", "level1", "--name", "n", "-o", out
    done, draft = run(*extract), out / "manifest_draft.csv"
    assert done.returncode == 2 and str(draft) in done.stderr
    assert draft.read_text().splitlines() == [
        "file,w (um),l (um),temp,columns,skip",
        "a_w10u_l2u_85C.csv,10,2,85,,",
        "c.csv,?,?,,,",
        "sub/b_w5u_l1u_Vd1V.csv,5,1,,?,",
    ]
    filled = draft.read_text().replace("?,?", "7,3").replace("?", "vg id")
    draft.write_text(filled)
    assert "manifest_draft2.csv" in run(*extract).stderr and draft.read_text() == filled
    found = workflows.convert(data, reading=ReadOptions(manifest=draft))
    assert sorted(device.w for device in found.devices) == [5e-6, 7e-6, 10e-6] and found.readings.used == 9


def test_a_draft_beside_the_data_is_not_taken_for_data(tmp_path):
    saved(tmp_path, {"a.csv": BARE, "b.csv": BARE})
    first, second = (run("convert", ".", cwd=tmp_path).stderr for _ in range(2))
    assert first == second and "2 of 2 files" in first and (tmp_path / "manifest_draft.csv").is_file()
