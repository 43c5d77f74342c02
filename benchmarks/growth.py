"""CPU time and memory at ten times the data: one file ten times as long, and one wafer copied as ten dies.

`python benchmarks/growth.py convert` leaves out the extraction.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import MEASURED, Cost, require_data, timed

from mosverify.data.readers import mdm_writer
from mosverify.data.readers.load import load
from mosverify.files import publish

FOLDER, COPIES = "ihp_pmos_hv", 10


def write_dies(folder: Path, count: int) -> None:
    """Each copy has its own gain, so that no two devices are the same."""
    devices = [d for d in load([MEASURED / FOLDER]).devices if d.of_kind("iv")]
    for die, gain in enumerate(np.random.default_rng(0).normal(1, 0.01, count)):
        for d in devices:
            curves = [
                replace(c, columns={name: x * gain if name[0] == "i" else x for name, x in c.columns.items()})
                for c in d.of_kind("iv")
            ]
            publish(folder, mdm_writer.files(replace(d, curves=tuple(curves), die=(die, 0)), "copy"))


def write_export(file: Path, count: int, names: str = "Vg, Vd, Id") -> Path:
    """One EasyEXPERT file of 200 gate sweeps for each `count`. With unknown `names` it must be refused."""
    settings = "".join(f"TestParameter, Context.Note{i}, 0\n" for i in range(100))
    rows = (f"DataValue, {i / 100}, {j / 1000}, {1e-9 * i * j:.6e}\n" for j in range(200 * count) for i in range(101))
    file.write_text(f"SetupTitle, IdVg\n{settings}DataName, {names}\n{''.join(rows)}")
    return file


def write_simulated(file: Path, count: int) -> Path:
    """The same points as a simulator writes them, by the ending of the file's name."""
    points = [(i / 100, j / 1000, 1e-9 * i * j) for j in range(200 * count) for i in range(101)]
    records = [" ".join(f"{x:.8E}" for x in point) for point in points]
    if file.suffix == ".plt":
        names = '"gate OuterVoltage" "drain OuterVoltage" "drain TotalCurrent"'
        file.write_text(
            "\n".join([f"DF-ISE text\nInfo {{ type = xyplot datasets = [{names}] }}\nData {{", *records, "}"])
        )
    elif file.suffix == ".log":
        file.write_text('f 2 "gate" "drain"\np 3 2 3 21\n' + "".join(f"d {record}\n" for record in records))
    else:
        header = f"Title: t\nPlotname: DC sweep\nFlags: real\nNo. Variables: 3\nNo. Points: {len(points)}\nVariables:\n"
        header += "\t0\tv(g)\tvoltage\n\t1\tv(d)\tvoltage\n\t2\ti(vid)\tcurrent\nBinary:\n"
        file.write_bytes(header.encode() + np.array(points).tobytes())
    return file


def row(title: str, one: Cost, ten: Cost) -> None:
    cells = " | ".join(f"{cost.cpu_seconds:.1f} s, {cost.megabytes:.0f} MB" for cost in (one, ten))
    print(
        f"| {title} | {cells} | {ten.cpu_seconds / one.cpu_seconds:.1f} | {ten.megabytes / one.megabytes:.1f} |",
        flush=True,
    )


def main() -> None:
    require_data()
    print(f"| Command | 1x | {COPIES}x | Time ratio | Memory ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for title, names, status in (("one file", "Vg, Vd, Id", 0), ("one file that is refused", "X, Y, Z", 2)):
            one, ten = (timed("convert", write_export(Path(scratch, "t.csv"), count, names)) for count in (1, COPIES))
            assert one.status == ten.status == status
            row(f"`convert`, {title}", one, ten)
        for name in ("t.plt", "t.log", "t.raw"):
            one, ten = (timed("convert", write_simulated(Path(scratch, name), count)) for count in (1, COPIES))
            assert one.status == ten.status == 0
            row(f"`convert`, one `{name[1:]}` file", one, ten)
        folders = [Path(scratch, str(count)) for count in (1, COPIES)]
        for folder in folders:
            write_dies(folder, int(folder.name))
        extract = ["--model", "mm9", "--name", "x", "-o", Path(scratch, "out")]
        for command, options in (("convert", []), ("extract", extract)):
            if command in (sys.argv[1:] or [command]):
                one, ten = (timed(command, folder, *options) for folder in folders)
                assert one.status == ten.status == 0
                row(f"`{command}`, a folder", one, ten)


if __name__ == "__main__":
    main()
