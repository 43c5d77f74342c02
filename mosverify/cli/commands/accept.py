from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import library_options as lib
from mosverify.cli.options import Out


def accept(
    *,
    spec: Annotated[Path, typer.Argument(metavar="SPEC.toml", help="Targets and limits, or a bundled example's name.")],
    out: Out,
    file: Annotated[Path | None, typer.Option("--lib", metavar="FILE", help="In place of the file's library.")] = None,
    n: Annotated[str | None, typer.Option("--n", metavar="NAME", help="The n-channel device.")] = None,
    p: Annotated[str | None, typer.Option("--p", metavar="NAME", help="The p-channel device.")] = None,
    loading: lib.Loading,
    samples: Annotated[int | None, typer.Option(metavar="N", help="Monte Carlo runs, for sigma and yield.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same samples.")] = 1,
    min_yield: Annotated[float | None, typer.Option(metavar="PERCENT", help="Fail under this yield.")] = None,
    scheduler: lib.Scheduler = None,
) -> None:
    """Simulate a library's wafer-acceptance figures, and hold them against targets.

    Example:
      mosverify accept process.toml -o accepted
      mosverify accept mosis_c5 --lib corners.lib --section tt --n nch --p pch -o accepted
      mosverify accept process.toml --section mc --samples 1000 -o accepted
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    with progress_bar() as progress:
        result = workflows.accept(
            spec, out, file=file, n=n, p=p, **loading,
            progress=progress, samples=samples, seed=seed, min_yield=min_yield, scheduler=scheduler,
        )  # fmt: skip
    show(result)
