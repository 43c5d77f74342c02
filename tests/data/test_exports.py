"""Tables as labs write them. Every layout must give the same points, or a message."""

import io
import math
import re
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHARED, needs_shared, run

from mosverify.data.device import ReadOptions
from mosverify.data.readers import headings, sheets
from mosverify.data.readers.load import load
from mosverify.data.readers.tidy import read_columns
from mosverify.errors import InputError
from mosverify.workflows.convert import convert

VD, VG = (0, 0.5, 1), (1, 2)
MICROAMPS = {(0, 1): 0, (0.5, 1): 12.5, (1, 1): 14, (0, 2): 0, (0.5, 2): 250, (1, 2): 1250.5}
POINTS = [(vd, vg, float(f"{micro}e-6")) for (vd, vg), micro in MICROAMPS.items()]


def long(row):
    return "".join(row.format(d=d, g=g, i=i, u=MICROAMPS[d, g]) + "\n" for d, g, i in POINTS)


def wide(row):
    currents = {d: [float(f"{MICROAMPS[d, g]}e-6") for g in VG] for d in VD}
    return "".join(row.format(*currents[d], d=d, u=[MICROAMPS[d, g] for g in VG]) + "\n" for d in VD)


def block(vg):
    return "".join(f"{d},{i}\n" for d, g, i in POINTS if g == vg)


CLEAN = "vd,vg,id\n" + long("{d},{g},{i}")
SETUP = """Channel.Unit, SMU2:HR, SMU1:HR, SMU4:MP, SMU3:MP
Channel.IName, Ig, Id, Isub, Is
Channel.VName, Vg, Vd, Vsub, Vs
Channel.Mode, V, V, V, COMMON
Channel.Func, VAR2, VAR1, CONST, CONST
Measurement.Primary.Start, 0
Measurement.Primary.Stop, 1
Measurement.Primary.Step, 500mV
Measurement.Primary.Compliance, 0.1
Measurement.Secondary.Start, 1
Measurement.Secondary.Count, 2
Measurement.Secondary.Step, 1
Measurement.Bias.Source, 0, 0, 0, 0
"""
EASYEXPERT = (
    "SetupTitle, IdVd\n"
    + "".join(f"TestParameter, {line}\n" for line in SETUP.splitlines())
    + "AnalysisSetup, Analysis.Setup.Vector.Graph.YAxis.Name, Id\nAnalysisSetup, Analysis.Setup.Vector.Graph.Top, 0.1\n"
    + "Dimension1, 3, 3\nDimension2, 2, 2\nDataName, Vd, Id\n"
    + long("DataValue, {d}, {i}")
)
LAYOUTS = {
    "spelt out": "Drain Voltage [V]\tGate-Source Voltage [V]\tDrain current / µA\n" + long("{d}\t{g}\t{u}"),
    "units as suffixes": "time_s,vds_V,vgs_V,id_uA\n" + long("7,{d},{g},{u}"),
    "units row": "U_DS;U_GS;I_D\nV;V;uA\n" + long("{d};{g};{u}").replace(".", ","),
    "units in cells": "Vd,Vg,Id\n" + long("{d} V,{g}V,{u} µA"),
    "prefixes in cells": "Vd,Vg,Id\n" + long("{d},{g},{u}u"),
    "quoted decimal commas": "Vd,Vg,Id (uA)\n" + long('"{d}","{g}","{u}"').replace(".", ","),
    "spaces": "# Run 4 of 12\n#  Vd (V)   Vg (V)   Id (uA)\n" + long("  {d}   {g}   {u}"),
    "titles and a footer": 'Lot 7, "wafer 3\nOperator,A\nCount,6\n\n' + CLEAN + "\nEnd of data\n",
    "blocks under titles": "".join(f"Vg = {g} V\nVd,Id\n{block(g)}\n" for g in VG),
    "blocks under one header": "Vd,Id\n" + "".join(f"Vgs,{g}\n{block(g)}" for g in VG),
    "bias in headings": "Vds,Id (uA) @ Vgs=1V,Id (uA) @ Vgs=2V\n" + wide("{d},{u[0]},{u[1]}"),
    "bias in brackets": "Vd;Id (Vg=1,0 V);Id (Vg = 2000 mV)\n" + wide("{d};{0};{1}").replace(".", ","),
    "bias without a sign": "VD,ID_VG1V,ID_VG2p0V\n" + wide("{d},{0},{1}"),
    "bias alone": ",Id (uA),\nVd,Vg=1V,Vg=2V\n" + wide("{d},{u[0]},{u[1]}"),
    "bias above": "Vg=1,,Vg=2,\nVd,Id,Vd,Id\n" + wide("{d},{0},{d},{1}"),
    "bias below": "Vd,Id,Id\nV,uA,uA\n,Vg=1 V,Vg=2 V\n" + wide("{d},{u[0]},{u[1]}"),
    "matrix": "Vd\\Vg,1,2\n" + wide("{d},{0},{1}"),
    "side by side": "Vd,Vg,Id,Vd,Vg,Id\n" + wide("{d},1,{0},{d},2,{1}"),
    "step numbers": "DrainV,DrainI(1),GateV(1),GM(1),DrainI(2),GateV(2)\n" + wide("{d},{0},1,#REF,{1},2"),
    "pandas": "Vd,Vg,Id,Vd.1,Vg.1,Id.1\n" + wide("{d},1,{0},{d},2,{1}"),
    "commented header": "# sweep\n# Drain voltage [V]\tDrain current (Vg = 1) [A]\tDrain current (Vg = 2) [A]\n"
    + wide("{d}\t{0}\t{1}"),
    "quoted names": '"NO." "VD" "VG" "ID"\n"" "V" "V" "A"\n' + long("1 {d:+.4E} {g} {i:+.6E}"),
    "one unit in its row": "Id,Vd,Vg\nuA,,\n" + long("{u},{d},{g}"),
    "gate row above": "Vg (V),1,2\nVd,Id,Id\n" + wide("{d},{0},{1}"),
    "bias without a unit": "Vd,Id_Vg1p0,Id_Vg2p0\n" + wide("{d},{0},{1}"),
    "steps in a title": "VD = 0 V to 1 V in 500 mV steps\nVG = 1 to 2 in 1 step\nVD,ID\n" + long("{d},{i}"),
    "gnuplot": "# Vd Id\n" + "".join(f"# Vg = {g}\n{block(g)}\n".replace(",", " ") for g in VG),
    "a count without a unit": "NO. VD VG ID\n    V  V  uA\n" + long("1 {d} {g} {u}"),
    "units above": "Y_Unit_Label\tV\tV\tuA\n***End***\nX_Value\tVd\tVg\tId\n" + long("0\t{d}\t{g}\t{u}"),
    "unit in a title": "All currents in uA\nVd,Vg,Id\n" + long("{d},{g},{u}"),
    "set and measured": "Vd_set,Vd_meas,Vg_set,Id_set,|Id|\n" + long("{d},9,{g},0.1,{i}"),
    "easyexpert application test with steps": "SetupTitle, Id-Vd\nTestParameter, Name, VgStart, VgStop, VgStep\n"
    "TestParameter, Value, 1, 2, 1\nDataName, Vdrain, Idrain\n" + long("DataValue, {d}, {i}"),
    "easyexpert": EASYEXPERT,
    "easyexpert, one block": EASYEXPERT.replace("1, 3, 3", "1, 6, 6").replace("2, 2, 2", "2, 1, 1"),
    "easyexpert, stopped early": EASYEXPERT.replace("Count, 2", "Count, 5"),
    "easyexpert, both voltages in the header": f"Setup title,IdVd\n{SETUP}Id,gm\nA,S\n" + long("{i},"),
    "easyexpert, a column a step": f"Setup title,IdVd\n{SETUP}Vd,Id,Id\nV,A,A\n" + wide("{d},{0},{1}"),
    "easyexpert application tests": "".join(
        f"SetupTitle, Id-Vd\nApplicationTest, Id-Vd, Public\nTestParameter, Name, VdStop, Vg\n"
        f"TestParameter, Value, 1, {g}\nDimension1, 3, 3\nDataName, Vdrain, Idrain\n"
        + "".join(f"DataValue, {line}\n" for line in block(g).splitlines())
        for g in VG
    ),
}


def points(devices, names=("vd", "vg", "id")):
    return [row for d in devices for c in d.curves for row in zip(*(c[name].tolist() for name in names), strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(content, name="t4.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return convert(tmp_path / name, reading=ReadOptions(**options))

    return read


def workbook(**named_rows):
    def cell(value):
        text = f'<c t="inlineStr"><is><t>{escape(str(value))}</t></is></c>'
        return text if isinstance(value, str) else f"<c><v>{value}</v></c>"

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as book:
        listed = "".join(f'<sheet name="{name}" sheetId="1" r:id="{name}"/>' for name in named_rows)
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        links = "".join(
            f'<Relationship Id="{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>' for n in named_rows
        )
        root = f'<Relationship Id="w" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>')
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        for name, rows in named_rows.items():
            data = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            book.writestr(f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>")
    return content.getvalue()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_sweeps(read, layout):
    (device,) = read(LAYOUTS[layout]).devices
    assert points([device]) == POINTS
    assert [(curve.swept, len(curve)) for curve in device.curves] == [("vd", 3)] * 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_the_way_of_saving_does_not_matter(read, encoding, line_end):
    assert points(read(LAYOUTS["spelt out"].replace("\n", line_end).encode(encoding)).devices) == POINTS


@pytest.mark.parametrize(
    ("text", "name", "exponent"),
    [("V_GS (V)", "vgs", 0), ("GateV", "vg", 0), ("DrainI(3)", "id", 0), ("IDS [MA]", "id", -3), ("Vsub", "vb", 0),
     ("V_SB/mV", "vsb", -3), ("Isd in nA", "isd", -9), ("W (µm)", "w", -6), ("Is", "is", 0), ("T (K)", "temp", 0)],
)  # fmt: skip
def test_column_spellings(text, name, exponent):
    heading = headings.parse(text, {})
    assert (heading.name, heading.exponent) == (name, exponent)


@pytest.mark.parametrize("text", ["Id (mA/mm)", "Id/W", "abs(Id)", "|Id|", "sqrt_Id", "Vth", "Id (V)", "T", "-Id"])
def test_what_only_resembles_a_quantity_is_not_taken_for_it(text):
    assert headings.parse(text, {}) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("1.4e-05", "1.2.3"), 'line 4: "1.2.3" in column "id" is not a number'),
        (CLEAN.replace("1,1,1.4", "1,NaN,1.4"), 'line 4: "NaN" in column "vg"'),
        (CLEAN.replace("1,1,1.4", "n/a,1,1.4"), 'line 4: "n/a" in column "vd"'),
        (CLEAN.replace("1,1,1.4", ",1,1.4"), 'line 4: the cell in column "vd" is empty'),
        (CLEAN.replace("0.5,1,", "0,5,1,"), "line 3: 4 cells for 3 columns"),
        (CLEAN[: CLEAN.rindex(",")], "line 7: 2 cells for 3 columns. Is the file truncated"),
        (CLEAN[: CLEAN.rindex(",") + 1], "line 7: 2 cells for 3 columns. Is the file truncated"),
        ("vd,vg,id\n" + long("{d},{g},{i:.4E}")[:-2], "line 7: the file stops within"),
        (EASYEXPERT[: EASYEXPERT.rindex("DataValue")], "line 24: the header promises 6 points and the file holds 5"),
        (EASYEXPERT + EASYEXPERT[:200], "the last test has no data"),
        ("vd\tvg\tid (uA)\n1\t1\t1,250\n2\t1\t1,300\n", 'line 2: the mark in "1,250" could be'),
        ("vd;vg;id (uA)\n0,5;1;1.250\n", 'line 2: the mark in "1.250" could be'),
        ("vd,id\n" + block(1), "line 1: nothing gives Vg"),
        ("Vg = 1 to 3 V\nvd,id\n" + block(1), "line 2: the text above gives Vg as a range"),
        ("vd,vg,Id,Ids\n" + long("{d},{g},{i},{i}"), "line 1: several columns hold a drain current"),
        ("vd,vg,Vg,id\n" + long("{d},{g},{g},{i}"), "line 1: it is not clear"),
        ("vd,vg,Id (mA/mm)\n" + long("{d},{g},{i}"), r"line 1: no column is a drain current .* Id \(mA/mm\)"),
        ("V1,V2,I1\n" + long("{d},{g},{i}"), "line 1: the channels are numbered .* --terminals"),
        ("vd,vg,id,w,l\n" + long("{d},{g},{i},20,2"), "W = 20 is not a size in metres"),
        ("", "line 1: the file ends without a table"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"t4.csv.*{message}"):
        read(text)


@given(layout=st.sampled_from(list(LAYOUTS.values())), data=st.data())
def test_damage_never_gives_a_traceback(tmp_path_factory, layout, data):
    start = data.draw(st.integers(0, len(layout)))
    noise = data.draw(st.text(',;\t\n"-e.019 ()=Vdé\0', max_size=4))
    file = tmp_path_factory.getbasetemp() / "damaged.csv"
    file.write_text(layout[:start] + noise + layout[start + data.draw(st.sampled_from([0, 1, 9, 999])) :], "utf-8")
    try:
        assert np.isfinite(points(convert(file).devices)).all()
    except InputError as error:
        assert "damaged.csv, line " in str(error)


def test_numbered_channels(read):
    numbered = EASYEXPERT.replace("Vg, Vd, Vsub, Vs", "V2, V1, V4, V3").replace("Ig, Id, Isub, Is", "I2, I1, I4, I3")
    numbered = numbered.replace("DataName, Vd, Id", "DataName, V1, I1")
    assert points(read(numbered, terminals="d=1,g=2").devices) == POINTS
    assert points(read("SMU1 V,V2,CH1 Current\n" + long("{d},{g},{i}"), terminals="d=SMU1, g=2").devices) == POINTS
    biased = numbered.replace("Source, 0, 0, 0, 0", "Source, 0, 0, -1.5, 0")
    assert set(points(read(biased, terminals="d=1,g=2,s=3,b=4").devices, ["vb"])) == {(-1.5,)}
    with pytest.raises(InputError, match='channel "V4" is biased'):
        read(biased, terminals="d=1,g=2")
    with pytest.raises(InputError, match="Name each channel once"):
        read(numbered, terminals="d=1,g=1")


def test_clarius_keeps_each_runs_bias_in_its_settings(read):
    def settings(run, gate):
        return [
            ["====="], [run], ["====="], ["Device Terminal", "Drain", "Gate", "Bulk"], ["Name", "AV", "GateV", "BulkV"],
            ["Operation Mode", "Voltage Linear Sweep", "Voltage Bias", "Voltage Bias"],
            ["Start/Bias", "0", str(gate), "-2"], ["Compliance", "0.01", "0.1", "0.1"],
        ]  # fmt: skip

    data = {f"Run{g}": [["AI", "AV"], *([i, d] for d, vg, i in POINTS if vg == g)] for g in VG}
    book = workbook(**data, Calc=[], Settings=settings("Run 2", 2) + settings("Run 1", 1))
    (device,) = read(book, "t4.xlsx").devices
    assert points([device]) == POINTS
    assert set(points([device], ["vb"])) == {(-2,)}
    assert device.curves[0].compliance == {"id": 0.01}


def test_sheets_and_titles_can_tell_devices_apart(read):
    rows = [["Vd", "Vg", "Id"], *map(list, POINTS)]
    devices = read(workbook(A_w2u_IdVd=rows, A_w2u_IdVg=rows, B_w5u=rows), "lot.xlsx").devices
    assert [(d.name, d.w, len(d.curves)) for d in devices] == [("A_w2u", 2e-6, 4), ("B_w5u", 5e-6, 2)]
    devices = read("W = 2u\n" + CLEAN + "W = 5u\n" + long("{d},{g},{i}")).devices
    assert [(d.w, len(d.curves)) for d in devices] == [(2e-6, 2), (5e-6, 2)]


def test_positive_data_that_hints_at_a_pmos_is_noted(read):
    note = read("Vbs = 2 V\n" + CLEAN).notes[0]
    assert "bulk is far above its source" in note


def test_ignored_columns_and_missing_readings_are_noted(read):
    result = read("vd,vg,id,Time\n" + long("{d},{g},{i},5").replace("1.4e-05", "9.91e37"))
    assert points(result.devices) == POINTS[:2] + POINTS[3:]
    assert "ignored (once): Time in" in result.notes[0]
    assert re.search(r"without a reading .*: 1 in .*, from line 4\.", result.notes[1])


def test_measured_voltages_and_shuffled_rows_still_make_sweeps(read):
    rng = np.random.default_rng(1)
    grid = np.array([(d, g, 1e-6 * d * g) for g in (1, 2, 3) for d in np.arange(10) / 10])
    for table in (grid + [1e-4, 1e-4, 0] * rng.normal(size=grid.shape), rng.permutation(grid)):
        (device,) = read("vd,vg,id\n" + "".join(f"{d},{g},{i}\n" for d, g, i in table)).devices
        assert [(curve.swept, len(curve)) for curve in device.curves] == [("vd", 10)] * 3


@pytest.mark.parametrize(
    ("text", "name", "options", "noted"),
    [
        (CLEAN, "pmos_t4.csv", {}, True),
        (CLEAN, "t4.csv", {"polarity": "p"}, True),
        ("P-channel, die 3\n" + CLEAN, "t4.csv", {}, True),
        ("vd,vg,id\n" + long("-{d},-{g},{i}"), "t4.csv", {}, True),
        ("vd,vg,id\n" + long("{d},-{g},{i}"), "pfet.csv", {}, True),
        ("vd,vg,id\n" + long("-{d},{g},-{i}"), "t4.csv", {}, True),
        ("-Vds,-Vgs,-Id\n" + long("{d},{g},{i}"), "t4.csv", {}, False),
        ("Vsd,Vsg,Isd\n" + long("{d},{g},{i}"), "t4.csv", {}, False),
    ],
)
def test_a_pmos_gets_its_true_signs(read, text, name, options, noted):
    result = read(text, name, **options)
    assert points(result.devices) == [(-d, -g, -i) for d, g, i in POINTS]
    assert (result.devices[0].polarity, "pMOS" in str(result.notes) or "sign was" in str(result.notes)) == ("p", noted)


def test_the_polarity_option_leaves_the_nmos_of_a_mixed_folder_alone(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    (tmp_path / "b.csv").write_text("vd,vg,id\n" + long("-{d},-{g},-{i}"))
    assert [d.polarity for d in convert(tmp_path, reading=ReadOptions(polarity="p")).devices] == ["n", "p"]


@pytest.mark.parametrize(
    ("title", "name", "options"),
    [
        ("W = 20 µm; L = 500 nm; T = 85 °C\n", "t4.csv", {"w": 1e-6}),
        ("W/L = 20/0.5 um\nTemperature (K),358.15\n", "t4.csv", {}),
        ("", "nfet_w20u_l0p5u_85C.csv", {}),
        ("", "W20umL500nm_358K.csv", {}),
        ("", "W20u_L0.5u_85.0C.csv", {}),
        ("W = 20\n", "t4.csv", {"w": 20e-6, "l": 0.5e-6, "temp": 85}),
    ],
)
def test_sizes_and_temperature(read, title, name, options):
    (device,) = read(title + CLEAN, name, **options).devices
    assert (device.w, device.l, device.temp) == (20e-6, 0.5e-6, 85)


def test_a_folder_with_a_manifest(tmp_path):
    for name in ("die1/t4_idvd.csv", "die1/t4_idvg.txt", "die2/t4_idvd.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(CLEAN)
    (tmp_path / "README.txt").write_text("Measured on a Monday.\n")
    with pytest.raises(InputError, match=r"3 files \(.*die1.t4_idvd\.csv; .*\): it gives no channel width\. Pass --w"):
        load([tmp_path])
    (tmp_path / "manifest.csv").write_text("File;W (µm);L\nt4_*;2,5;180n\nlost.csv;1;1u\n", "cp1252")
    dataset = load([tmp_path])
    found = [(d.name, d.w, d.l, d.temp, len(d.curves)) for d in dataset.devices]
    assert found == [("die1/t4", 2.5e-6, 180e-9, 27, 4), ("die2/t4", 2.5e-6, 180e-9, 27, 2)]
    assert all(word in " ".join(dataset.notes) for word in ("README.txt", "lost.csv", "27 °C"))


def test_names_stay_text_and_come_back(read):
    names = ["=SUM(A1)", 'a,"b"', "-x"]
    quoted = [name.replace('"', '""') for name in names]
    first = read("vd,vg,id,device,status\n" + "".join(long(f'{{d}},{{g}},{{i}},"{name}",C') for name in quoted))
    assert ",'=SUM(A1)" in first.to_csv()
    second = read(first.to_csv())
    assert [device.name for device in second.devices] == names
    assert second.to_csv() == first.to_csv()
    assert second.devices[0].curves[0].flagged.all()
    assert math.isnan(second.devices[0].temp)


def test_limits_are_refused_at_once(read, tmp_path):
    with pytest.raises(InputError, match="over the limit of 2,000,000 rows"):
        read(CLEAN + "\n" * sheets.MAX_ROWS)
    with (tmp_path / "huge.mdm").open("wb") as file:
        file.truncate(300 * 2**20)
    with pytest.raises(InputError, match="over the limit of 256 MiB"):
        convert(tmp_path / "huge.mdm")


def test_named_columns_are_read_however_they_were_saved(tmp_path):
    file = tmp_path / "points.csv"
    file.write_text("Bias points\nW (µm);VD;f;note\n2,5;0,1;1e3;x\n\n", "utf-16")
    columns = read_columns(file, ["w", "vd"], ["f", "vb"])
    assert {name: column.tolist() for name, column in columns.items()} == {"w": [2.5e-6], "vd": [0.1], "f": [1000]}
    with pytest.raises(InputError, match="has no column vg"):
        read_columns(file, ["w", "vg"])


def test_each_kind_of_note_is_given_once_with_its_count_its_values_and_their_files(tmp_path):
    temperatures = range(25, 200, 25)
    for temp in temperatures:
        (tmp_path / f"hot_{temp}C.csv").write_text(f"vd,vg,id,extra{temp}\n" + long("{d},{g},{i},1"))
    (tmp_path / "wide_w1u_l1u_m2.csv").write_text(CLEAN)
    columns, multiplier, temperature, assumed, voltage = load([tmp_path], ReadOptions(1e-6, 1e-6)).notes
    assert "Columns were ignored (7 times)" in columns and "name or folder (7 times)" in temperature
    for temp in temperatures:
        file = tmp_path / f"hot_{temp}C.csv"
        assert f"extra{temp} in {file}" in columns and f"{temp} °C in {file}" in temperature
    assert f"multiplier was taken from a file's name (once): m = 2 in {tmp_path / 'wide_w1u_l1u_m2.csv'}" in multiplier
    assert f"27 °C is taken (once): {tmp_path / 'wide_w1u_l1u_m2.csv'}" in assumed
    assert "(8 times): Vs and Vb in" in voltage and "and 3 more" in voltage


def test_the_command_prints_points_and_keeps_notes_apart(tmp_path):
    file = tmp_path / "Messung ä 1.txt"
    file.write_text(LAYOUTS["units as suffixes"])
    done = run("convert", file)
    assert done.stdout.splitlines()[:3] == ["vd,vg,vs,vb,id", "0,1,0,0,0", "0.5,1,0,0,1.25e-05"]
    assert "time_s" in done.stderr
    refused = run("convert", tmp_path / "absent.csv")
    assert (refused.returncode, refused.stdout) == (2, "")


@needs_shared
def test_the_sample_exports():
    folder, names = SHARED / "data" / "exports", ("vd", "vg", "vs", "vb", "id")
    expected = list(map(tuple, np.loadtxt(folder / "tidy.csv", delimiter=",", skiprows=1).tolist()))
    texts = [*folder.glob("*.csv"), *folder.glob("*.txt")]
    assert len(texts) == 7
    for file in texts:
        options = ReadOptions(terminals="d=3,g=2,s=4,b=1" if "step_in_header" in file.name else None)
        assert points(convert(file, reading=options).devices, names) == expected, file
    (device,) = convert(folder / "kite_nmos_idvd.xls").devices
    assert [(len(c), c["vg"][0], c["vd"][1]) for c in device.curves] == [(51, vg, 0.2) for vg in range(7)]


@pytest.mark.parametrize(
    "name",
    ["t_w10u_l2u_Vb-0.9V", "t_Vb-0p9V_w10u_l2u", "t_l2u_w10u_Vsb900mV", "t_w10um_l2um_vbs=-0.9", "t_w10u_l2u_Vbm0p9V"],
)
def test_a_bias_is_read_wherever_it_stands_in_a_name(tmp_path, name):
    (tmp_path / f"{name}.csv").write_text("vd,vg,id\n" + long("{d},{g},{i}"))
    (device,) = load([tmp_path]).devices
    assert (device.w, device.l, {float(v) for c in device.curves for v in c["vb"]}) == (10e-6, 2e-6, {-0.9})


def test_a_body_bias_without_a_unit_is_refused_and_a_temperature_from_a_name_is_noted(tmp_path):
    for name in ("t_Vbs-2.csv", "t_85C_Vbs0.csv"):
        (tmp_path / name).write_text("vd,vg,id\n" + long("{d},{g},{i}"))
    with pytest.raises(InputError, match='"Vbs-2" may be a body bias'):
        convert(tmp_path / "t_Vbs-2.csv")
    assert "from a file's name or folder (once): 85 °C" in " ".join(convert(tmp_path / "t_85C_Vbs0.csv").notes)


def test_a_wandering_temperature_does_not_split_a_device(tmp_path):
    wander = (0, 0.1, -0.1, 0, 0.2, 0)
    rows = [f"{d},{g},{i},{t + dt}\n" for t in (27, 85) for (d, g, i), dt in zip(POINTS, wander, strict=True)]
    (tmp_path / "t.csv").write_text("vd,vg,id,temp\n" + "".join(rows))
    assert [(d.temp, [len(c) for c in d.curves]) for d in convert(tmp_path).devices] == [(27, [3, 3]), (85, [3, 3])]


@pytest.mark.parametrize("mark", ["NaN", "#REF!", "#REF", "--", "N/A"])
def test_a_current_marked_as_missing_is_left_out_with_a_note(read, mark):
    result = read(CLEAN.replace("1.4e-05", mark))
    assert points(result.devices) == POINTS[:2] + POINTS[3:]
    assert re.search(r"without a reading .*: 1 in .*, from line 4\.", result.notes[0])


@pytest.mark.parametrize(
    "text",
    [
        "vd,vg,id,status\n" + long("{d},{g},{i},").replace("1.4e-05,", "1.4e-05,c"),
        CLEAN.replace("1.4e-05", "C +1.4e-05"),
    ],
)
def test_status_letters_flag_their_points(read, text):
    (device,) = read(text).devices
    assert points([device]) == POINTS and [c.status["id"] for c in device.curves] == ["NNC", "NNN"]


def test_every_reading_of_a_row_is_kept(read):
    (device,) = read("vd,vg,id,cgg,cgd\n" + long("{d},{g},{i},3e-12,1e-12")).devices
    assert [next(name for name in c.columns if name[0] != "v") for c in device.curves[::2]] == ["id", "cgg", "cgd"]


@pytest.mark.parametrize("title", ["Substrate bias: -1 V", "# Body voltage = -1000 mV", "Vbb = -1"])
def test_a_body_bias_in_words(read, title):
    assert set(points(read(f"{title}\n{CLEAN}").devices, ["vb"])) == {(-1,)}


def test_a_body_bias_that_a_title_steps_is_read_or_refused(read):
    rows = "Vg,Vd,Id\n" + "".join(f"{g},1,{g}e-6\n" for _ in range(2) for g in (1, 2, 3))
    assert points(read("VB = 0 to -1 in -1 step\n" + rows).devices, ["vb"]) == [(0,)] * 3 + [(-1,)] * 3
    with pytest.raises(InputError, match="Vb as a range that does not fit"):
        read("VB = 0 to -2 in -1 step\n" + rows)


def test_a_p_channel_application_test_forces_the_opposite_of_its_values(read):
    head = "TestParameter, Name, Vd, Vsubs, Polarity\nTestParameter, Value, 0.1, -1, -1\nDataName, Vgate, Idrain\n"
    text = head + "".join(f"DataValue, -{g}, -{g}e-6\n" for g in (1, 2, 3))
    assert set(points(read(text).devices, ["vd", "vb"])) == {(-0.1, 1)}


def test_labels_tell_the_devices_of_one_file_apart(read):
    records = (
        EASYEXPERT.replace("Dimension1", f"MetaData, TestRecord.TestTarget, {x}\nDimension1") for x in ("w1u", "w2u")
    )
    assert [(d.name, d.w) for d in read("".join(records)).devices] == [("w1u", 1e-6), ("w2u", 2e-6)]
    assert [d.name for d in read(f"Device: T1\n{CLEAN}Device: T2\n{CLEAN}").devices] == ["T1", "T2"]
    assert [d.name for d in read(f"Device: nMOS\n{CLEAN}").devices] == ["t4"]


def test_what_may_have_been_meant_and_was_not_read_is_noted(read):
    result = read(f"W = 10 um, L = 1 um, M = 4\n{CLEAN}W = 10 um, L = 5\n{CLEAN}Vb = -1 V\n")
    assert [(d.l if d.l > 0 else None, d.m) for d in result.devices] == [(1e-6, 4), (None, 1)]
    assert 'not used (once): "l = 5"' in result.notes[0] and "the rows above it (once): vb in" in result.notes[1]
    assert "below the last table was not used" in read(f"Vb = 0 V\n{CLEAN}Vb = -1 V\n").notes[0]
    (note,) = read(CLEAN + long("{d},{g},{u}e-5")).notes[:1]
    assert "repeats a sweep" in note


def test_an_open_document_spreadsheet(read):
    def row(cells, form):
        return f"<table:table-row>{''.join(map(form.format, cells))}</table:table-row>"

    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows, content = row(["Vd", "Vg", "Id"], text) + "".join(row(point, number) for point in POINTS), io.BytesIO()
    with zipfile.ZipFile(content, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="Sheet1">{rows}</table:table>')
    assert points(read(content.getvalue(), "t4.ods").devices) == POINTS


def test_the_limit_on_points_counts_all_files(tmp_path, monkeypatch):
    monkeypatch.setattr("mosverify.data.readers.load.MAX_POINTS", 11)
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text(CLEAN)
    with pytest.raises(InputError, match=r"With .*b\.csv the data is over the limit of 11 points"):
        convert(tmp_path)


@pytest.mark.parametrize(
    "title",
    [
        "Drain-source voltage: 0.1 V",
        "Max substrate voltage: -5 V",
        "Note: gate leakage current in pA range",
        "nMOS in a deep well, Vnwell = 3.3 V",
        "Vb = 0 to 0 V",
        "W = 1um, L = 1um, slope m=2",
    ],
)
def test_text_that_means_something_else_changes_no_point(read, title):
    (device,) = read(f"{title}\n{CLEAN}").devices
    assert (points([device]), set(points([device], ["vs", "vb"])), device.m) == (POINTS, {(0, 0)}, 1)


@pytest.mark.parametrize("name", ["n_L1u-125C.csv", "lot_12c.csv", "run_1.5K.csv", "n_vb_20240101.csv", "n_vs1p8.csv"])
def test_a_name_that_only_resembles_a_fact_gives_none(read, name):
    (device,) = read(CLEAN, name).devices
    assert math.isnan(device.temp) and set(points([device], ["vs", "vb"])) == {(0, 0)}
