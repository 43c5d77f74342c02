from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import library_options as lib
from mosverify.cli.options import Out


def check(
    library: lib.Listed,
    out: Out,
    limits: Annotated[Path | None, typer.Option(metavar="TOML", help="Limits, temperatures and waivers.")] = None,
    scheduler: lib.Scheduler = None,
    cache: lib.Cache = True,
) -> None:
    """Look for unphysical behaviour in a library's device.

    Example:
      mosverify check models.lib --device nch --section tt --section ss --section ff -o qa
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    with progress_bar() as progress:
        result = workflows.check(library, out, limits=limits, scheduler=scheduler, cache=cache, progress=progress)
    show(result)
