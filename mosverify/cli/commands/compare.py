from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import library_options as lib
from mosverify.cli import options as o


def compare(
    *,
    data: o.Data,
    file: Annotated[Path, typer.Option("--lib", metavar="FILE", help="A SPICE library, or a card.")],
    device: lib.Device,
    out: o.Out,
    loading: lib.Loading,
    max_error: Annotated[float | None, typer.Option(metavar="PERCENT", help="Fail above this mean Id error.")] = None,
    die: o.Die = None,
    screening: o.Screening,
    reading: o.Reading,
) -> None:
    """Score any card against measurements; with several corners, count the devices between them.

    Example:
      mosverify compare wafer7 --lib out/nch.lib --device nch -o scored
      mosverify compare wafer7 --lib pdk.lib --device nfet --section tt --section ss --section ff -o scored
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    library = workflows.Library(file, device, **loading, vdd=screening.vdd)
    with progress_bar() as progress:
        result = workflows.compare(
            data, out, library=library, max_error=max_error,
            die=die, reading=reading,
            screening=screening, progress=progress,
        )  # fmt: skip
    show(result)
