"""Time and memory at ten times the data: one measured wafer, and ten copies of it as ten dies."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import MEASURED, require_data, timed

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


def main() -> None:
    require_data()
    print(f"| Command | 1x | {COPIES}x | Time ratio | Memory ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(count)) for count in (1, COPIES)]
        for folder in folders:
            write_dies(folder, int(folder.name))
        extract = ["--model", "mm9", "--name", "x", "-o", Path(scratch, "out")]
        for command, options in (("convert", []), ("extract", extract)):
            one, ten = costs = [timed(command, folder, *options) for folder in folders]
            assert one.status == ten.status == 0
            cells = " | ".join(f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB" for cost in costs)
            print(f"| `{command}` | {cells} | {ten.seconds / one.seconds:.1f} | {ten.megabytes / one.megabytes:.1f} |")


if __name__ == "__main__":
    main()
