from typing import Annotated

import typer

from mosverify.cli import library_options as lib
from mosverify.cli.options import Out


def regress(
    library: lib.Listed,
    baseline: lib.Baseline,
    out: Out,
    tolerance: Annotated[float, typer.Option(metavar="X", help="The relative change that still passes.")] = 1e-3,
    scheduler: lib.Scheduler = None,
    cache: lib.Cache = True,
) -> None:
    """Say what moved in a library since its snapshot.

    Example:
      mosverify regress models.lib --device nch --section tt --baseline nch.snapshot.json -o drift
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    with progress_bar() as progress:
        result = workflows.regress(
            library, baseline, out, tolerance=tolerance, scheduler=scheduler, cache=cache, progress=progress
        )
    show(result)
