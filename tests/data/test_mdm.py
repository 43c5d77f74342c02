import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHARED, needs_shared

from mosverify.data.device import VOLTAGES, Curve, Device, ReadOptions
from mosverify.data.readers import facts, mdm, mdm_writer
from mosverify.data.readers.load import load
from mosverify.errors import InputError
from mosverify.files import publish
from mosverify.instance import Instance

TEXT = """! VERSION = 6.00
BEGIN_HEADER
 USER_INPUTS
  L LIST 1 2 1u 2u
 ICCAP_INPUTS
  VGS V G S SMU2 1m LIN 1 0 2 3 1
  VDS V D S SMU1 100m CON 0.05
  VS V S GROUND SMU3 0.1 CON 1
  VB V B GROUND SMU4 0.1 SYNC 1 -1 VS
 ICCAP_OUTPUTS
  IDS I D GROUND SMU1 B
 ICCAP_VALUES
  MAIN.W "10.00u"
  MAIN.NF "2"
  TEMP " 85.0 "
END_HEADER
""" + "".join(
    f"BEGIN_DB\n USER_VAR L {l}e-6\n #VGS IDS\n 0 1e-012\n 1 {2 / l}e-005\n 2 {8 / l}e-005\nEND_DB\n" for l in (1, 2)
)


@st.composite
def devices(draw):
    count = draw(st.integers(1, 4))
    volts = st.sampled_from([0.0, -1.5, 0.1 + 0.2, 3.3])
    readings = st.lists(st.floats(-1, 1), min_size=count, max_size=count).map(np.array)
    curves = []
    for swept in draw(st.lists(st.sampled_from(["vg", "vd"]), min_size=1, max_size=6)):
        columns = {name: np.full(count, draw(volts)) for name in VOLTAGES} | {swept: np.linspace(0, 1, count)}
        status = {"id": draw(st.text("NCTX", min_size=count, max_size=count))}
        curves.append(Curve("iv", swept, columns | {"id": draw(readings)}, Path(), {"id": 0.01}, status=status))
    name = draw(st.text('ab "é/~!#', min_size=1, max_size=8).filter(lambda text: text == text.strip()))
    die = draw(st.none() | st.tuples(st.integers(-9, 9), st.integers(-9, 9)))
    w, l, temp = draw(st.floats(1e-8, 1e-3)), draw(st.floats(1e-8, 1e-3)), draw(st.floats(-200, 300))
    return Device(
        name,
        Instance(w=w, l=l, m=draw(st.integers(1, 999))),
        temp,
        tuple(curves),
        draw(st.sampled_from("np")),
        die,
        "W 7",
    )


def content(curves):
    return sorted(
        (c.swept, *c.status.items(), *c.compliance.items(), sorted((k, v.tolist()) for k, v in c.columns.items()))
        for c in curves
    )


@given(devices())
def test_writing_and_reading_round_trips(tmp_path_factory, device):
    files = publish(tmp_path_factory.mktemp("mdm"), mdm_writer.files(device, "lot 1"))
    parts = [part for file in files for part in mdm.read(file, {}, [])]
    assert all(facts.of(part) == facts.of(device) for part in parts)
    curves = [curve for part in parts for curve in part.curves]
    assert content(curves) == content(device.curves)
    assert all(c.flagged.tolist() == [letter != "N" for letter in c.status["id"]] for c in curves)


@given(devices())
def test_a_name_cannot_add_a_line_or_a_folder(device):
    files = mdm_writer.files(replace(device, name='../x"\nEND_HEADER'), "a/b")
    assert all("/" not in name and text.count("\nEND_HEADER") == 1 for name, text in files.items())


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.lower().replace(".0", ",0").encode(),
        ("Mesuré à 85 °C\n\n" + TEXT.replace("10.00u", "10 µm").replace(" ", "\t")).encode("cp1252"),
    ],
)
def test_user_inputs_relative_and_synchronised_voltages(tmp_path, saved):
    (tmp_path / "t.MDM").write_bytes(saved)
    short, long = load([tmp_path]).devices
    assert [d.instance for d in (short, long)] == [Instance(w=1e-5, l=l, nf=2) for l in (1e-6, 2e-6)]
    assert (long.temp, long.polarity) == (85, "n")
    (curve,) = long.curves
    assert (curve.swept, curve.compliance) == ("vg", {"id": 0.1})
    assert [curve[name][2] for name in (*VOLTAGES, "id")] == [1.05, 3, 1, 0, 4e-5]


def test_numbered_inputs_are_named_by_their_nodes_or_by_the_user(tmp_path):
    text = TEXT.replace("VGS", "V2").replace("VDS", "V1").replace("IDS", "I1")
    assert [read(tmp_path, text)[0].curves[0][name][2] for name in (*VOLTAGES, "id")] == [1.05, 3, 1, 0, 8e-5]
    (tmp_path / "t.mdm").write_text(text.replace(" G S ", " N2 S ").replace(" D ", " N1 "))
    with pytest.raises(InputError, match="--terminals"):
        load([tmp_path])
    assert load([tmp_path], ReadOptions(terminals="d=1,g=2")).devices[0].curves[0]["id"][2] == 8e-5


def test_a_file_cut_anywhere_is_refused(tmp_path):
    for length in range(len(TEXT) - 1):
        (tmp_path / "t.mdm").write_text(TEXT[:length])
        with pytest.raises(InputError, match=r"t\.mdm, line \d+: .*truncated"):
            load([tmp_path])


def test_a_missing_size_is_named(tmp_path):
    (tmp_path / "t.mdm").write_text(TEXT.replace("MAIN.W", "OTHER"))
    with pytest.raises(InputError, match=r"t\.mdm: it gives no channel width\. Pass --w"):
        load([tmp_path])


@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.text('\n #!"e-.019x\0', max_size=4))
def test_damage_gives_a_message_with_file_and_line(tmp_path_factory, start, length, noise):
    file = tmp_path_factory.getbasetemp() / "damaged.mdm"
    file.write_text(TEXT[:start] + noise + TEXT[start + length :])
    try:
        curves = [curve for device in mdm.read(file, {}, []) for curve in device.curves]
    except InputError as error:
        assert "damaged.mdm, line " in str(error)
    else:
        assert all(np.isfinite(column).all() for curve in curves for column in curve.columns.values())


@needs_shared
def test_all_measured_files_are_read():
    dataset = load([SHARED / "data" / "measured"])
    assert len(dataset.files) == 1188
    found = {}
    for device in (device for device in dataset.devices if device.of_kind("iv")):
        found.setdefault((device.curves[0].source.parent.name, device.polarity), []).append(device)
    counts = {key: sum(device.m == 1 for device in own) for key, own in found.items()}
    assert counts == {
        ("ihp_nmos_lv", "n"): 55, ("ihp_pmos_lv", "p"): 55, ("ihp_pmos_hv", "p"): 33,
        ("sky130_nfet_5v", "n"): 66, ("sky130_pfet_5v", "p"): 57, ("sky130_nfet_1v8", "n"): 42,
    }  # fmt: skip
    assert 1290 in {device.m for device in found["sky130_nfet_1v8", "n"]}
    assert {curve.kind for device in dataset.devices for curve in device.curves} == {"iv", "cv", "junction"}


def read(folder, text, **options):
    (folder / "t.mdm").write_text(text)
    return load([folder], ReadOptions(**options)).devices


def test_a_voltage_forced_against_the_source_counts_from_it(tmp_path):
    device, _ = read(tmp_path, TEXT.replace("VGS", "VG").replace("VDS", "VD"))
    assert [device.curves[0][name][2] for name in VOLTAGES] == [1.05, 3, 1, 0]


def test_an_unknown_input_or_output_is_named_and_not_dropped(tmp_path):
    text = TEXT.replace("VB V B GROUND SMU4 0.1 SYNC 1 -1 VS", "VX V X GROUND SMU4 0.1 CON -2")
    with pytest.raises(InputError, match='"vx" is biased'):
        read(tmp_path, text)
    assert read(tmp_path, text, terminals="b=vx")[0].curves[0]["vb"][0] == -2
    with pytest.raises(InputError, match=r"no id among .*idmeas"):
        read(tmp_path, TEXT.replace("IDS I D", "IDS I X").replace("IDS", "idmeas"))
    stepped = TEXT.replace("L LIST", "RUN LIST").replace("USER_VAR L", "USER_VAR RUN")
    assert [device.name for device in read(tmp_path, stepped, l=1e-6)] == ["t RUN=1e-06", "t RUN=2e-06"]


def test_a_capacitance_beside_the_current_costs_neither(tmp_path):
    text = re.sub(r"(e-0\d\d)\n", r"\1 1e-12\n", TEXT).replace("#VGS IDS", "#VGS IDS cgg")
    assert [curve.kind for curve in read(tmp_path, text)[0].curves] == ["cv", "iv"]


def test_a_logarithmic_sweep_is_counted(tmp_path):
    with pytest.raises(InputError, match="promises 14 points"):
        read(tmp_path, TEXT.replace("LIN 1 0 2 3 1", "LOG 1 0.01 1 3 D 7"))
