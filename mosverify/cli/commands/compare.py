from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import library_options as lib
from mosverify.cli import options as o


def compare(
    data: o.Data,
    file: Annotated[Path, typer.Option("--lib", metavar="FILE", help="A SPICE library, or a card.")],
    device: lib.Device,
    out: o.Out,
    sections: lib.Sections = None,
    includes: lib.Includes = None,
    osdi: lib.Osdi = None,
    compat: lib.Compat = None,
    vdd: o.Vdd = None,
    max_error: Annotated[float | None, typer.Option(metavar="PERCENT", help="Fail above this mean Id error.")] = None,
    die: o.Die = None,
    keep: o.Keep = None,
    drop: o.Drop = None,
    floor: o.Floor = None,
    all_points: o.AllPoints = False,
    w: o.Width = None,
    l: o.Length = None,
    temp: o.Temperature = None,
    polarity: o.Polarity = None,
    terminals: o.Terminals = None,
    manifest: o.Manifest = None,
    columns: o.Columns = None,
) -> None:
    """Score any card against measurements; with several corners, count the devices between them.

    Example:
      mosverify compare wafer7 --lib out/nch.lib --device nch -o scored
      mosverify compare wafer7 --lib pdk.lib --device nfet --section tt --section ss --section ff -o scored
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show
    from mosverify.data.screening.screen import Screen

    with progress_bar() as progress:
        result = workflows.compare(
            data, out, library=lib.library(file, device, sections, includes, osdi, compat, vdd), max_error=max_error,
            die=die, reading=o.reading(w, l, temp, polarity, terminals, manifest, columns),
            screening=Screen(keep or (), drop or (), floor, all_points=all_points), progress=progress,
        )  # fmt: skip
    show(result)
