"""Curves that simulators wrote. ngspice writes its own; the other files are made up, in those programs' layouts."""

import shutil
import struct
import subprocess

import numpy as np
import pytest
from support import needs

from mosverify import workflows
from mosverify.data.device import ReadOptions
from mosverify.errors import InputError

needs_program = needs(shutil.which("ngspice"), "the ngspice program")

POINTS = [(0.1, 0.0, 1e-12), (0.1, 0.7, 2e-6), (0.1, 1.4, 5e-6)]
QUANTITIES = ["OuterVoltage", "InnerVoltage", "eCurrent", "hCurrent", "TotalCurrent"]
DECK = """square law
vd d 0 1
vg g 0 1
m1 d g 0 0 x w=10u l=2u
.model x {kind} level=1 vto={way}0.5 kp=1e-4
.control
set filetype={filetype}
set appendwrite
{save}
dc vd 0 {way}3 {way}0.5 vg {way}1 {way}3 {way}1
write t.raw
tran 1n 5n
write t.raw
dc vg 0 {way}3 {way}0.5
write t.raw
.endc
.end
""".replace("vd d 0 1", "vd d 0 {way}1")


def read(path, **options):
    found = workflows.convert(path, reading=ReadOptions(**options))
    assert not found.readings.doubt
    return [row for d in found.devices for c in d.curves for row in zip(c["vd"], c["vg"], c["id"], strict=True)]


def plt(gate="gate", drain="drain"):
    names = ['"time"', *(f'"{contact} {quantity}"' for contact in (gate, drain) for quantity in QUANTITIES)]
    records = [[t, vg, vg, 0, 0, 0, vd, 0.99 * vd, 0.7 * i, i**1.1, i] for t, (vd, vg, i) in enumerate(POINTS)]
    data = "".join(f"{x:.8E}" + " \n"[i % 5 == 0] for i, x in enumerate(np.ravel(records)))
    info = f"version = 1.0\n type = xyplot\n datasets = [\n{' '.join(names)} ]\n functions = [ Time ]"
    return f"DF-ISE text\n\nInfo {{\n {info}\n}}\n\nData {{\n{data}\n}}\n"


def atlas():
    records = "".join(f"d {vg} {vg} 0 0 0 {-i} {vd} {0.99 * vd} {i} \n" for vd, vg, i in POINTS)
    return 'v ATLAS\nf 3 "gate" "source" "drain"\np 9 2 601 20 3 602 21 4 603 22\n' + records


def victory():
    names = {901: "drain voltage", 902: "gate voltage", 903: "drain current"}
    lines = "".join(f'Q {number} 0 "{name}"\n' for number, name in names.items())
    return lines + "p 3 901 902 903\n" + "".join(f"d {vd} {vg} {i}\n" for vd, vg, i in POINTS)


def ltspice(form):
    traces = ["v2\tvoltage", "V(d)\tvoltage", "V(g)\tvoltage", "Id(M1)\tdevice_current", "I(Vd)\tdevice_current"]
    header = "Title: * t.asc\nDate: Mon\nPlotname: DC transfer characteristic\nFlags: real forward stepped\n"
    header += "No. Variables: 5\nNo. Points:            3\nOffset:   0.0\nCommand: Linear Technology LTspice XVII\n"
    header += "Variables:\n" + "".join(f"\t{i}\t{trace}\n" for i, trace in enumerate(traces))
    rows = [(vg, vd, vg, i, -i) for vd, vg, i in POINTS]
    if form == "binary":
        return f"{header}Binary:\n".encode("utf-16-le") + b"".join(struct.pack("<d4f", *row) for row in rows)
    values = "".join(f"{n}\t" + "".join(f"\t{x:e}\n" for x in row) for n, row in enumerate(rows))
    return f"{header}Values:\n{values}".replace("\n", "\r\n").encode(form)


FILES = {
    "a.plt": plt().encode(),
    "b.plt": plt("Gate_contact", "Drain_contact").replace("\n", "\r\n").encode(),
    "atlas.log": atlas().encode(),
    "victory.log": victory().encode(),
    **{f"{form}.raw": ltspice(form) for form in ("binary", "ascii", "utf-16-le")},
}


@pytest.mark.parametrize("name", FILES)
def test_the_points_of_each_format_are_found_in_a_folder(tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    (tmp_path / "run.log").write_text("Newton step 1 0.5\nNewton step 2 0.1\n")
    assert read(tmp_path) == POINTS


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name][: -12 if name.endswith(".log") else -40])
    with pytest.raises(InputError, match=r"truncated|stops within"):
        read(tmp_path)


def test_contacts_with_other_names_can_be_named(tmp_path):
    (tmp_path / "a.plt").write_text(plt("top", "right"))
    assert read(tmp_path, terminals="g=top,d=right") == POINTS


def test_a_text_plot_with_more_values_than_it_promises_does_not_hang(tmp_path):
    (tmp_path / "t.raw").write_bytes(ltspice("ascii") + b"3\t\t1.0\r\n")
    with pytest.raises(InputError, match="16 values for 3 points"):
        read(tmp_path)


@needs_program
@pytest.mark.parametrize(
    ("kind", "filetype", "save"), [("nmos", "binary", ""), ("pmos", "ascii", ""), ("nmos", "ascii", "save all @m1[id]")]
)
def test_what_ngspice_writes_is_the_square_law(tmp_path, kind, filetype, save):
    way = "-" if kind == "pmos" else ""
    (tmp_path / "t.cir").write_text(DECK.format(kind=kind, way=way, filetype=filetype, save=save))
    subprocess.run(["ngspice", "-b", "t.cir"], cwd=tmp_path, capture_output=True, timeout=30, check=False)
    vds, vgs, current = np.array(read(tmp_path)).T * (-1 if way else 1)
    drive = np.maximum(vgs - 0.5, 0)
    along = np.minimum(vds, drive)
    assert len(current) == 21 + 7  # and nothing of the transient between them
    assert current == pytest.approx(5e-4 * (drive - along / 2) * along, rel=1e-3, abs=1e-11)
    assert "sign was turned" not in str(workflows.convert(tmp_path).notes)
