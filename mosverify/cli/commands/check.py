from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import library_options as lib
from mosverify.cli.options import Out


def check(
    library: lib.Listed,
    out: Out,
    limits: Annotated[Path | None, typer.Option(metavar="TOML", help="Limits, temperatures and waivers.")] = None,
    write_waivers: Annotated[
        Path | None, typer.Option(metavar="TOML", help="Write today's errors as waivers, for --limits.")
    ] = None,
    scheduler: lib.Scheduler = None,
    cache: lib.Cache = True,
) -> None:
    """Look for unphysical behaviour in a library's device.

    Example:
      mosverify check models.lib --device nch --section tt --section ss --section ff -o qa
      mosverify check found/devices.toml --write-waivers limits.toml -o qa
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    with progress_bar() as progress:
        result = workflows.check(
            library,
            out,
            limits=limits,
            scheduler=scheduler,
            cache=cache,
            progress=progress,
            write_waivers=write_waivers,
        )
    show(result)
