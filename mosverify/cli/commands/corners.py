from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import library_options as lib
from mosverify.cli import options as o


def corners(
    *,
    params: Annotated[list[Path], typer.Option(metavar="FILE", help="A typical NAME.json. Give one, or an n and a p.")],
    out: o.Out,
    data: Annotated[list[Path] | None, typer.Argument(metavar="DATA...", help="Files, or folders of them.")] = None,
    sigma: Annotated[float, typer.Option(metavar="N", help="Standard deviations from typical to a corner.")] = 3.0,
    vth: Annotated[float | None, typer.Option(parser=o.number, metavar="V", help="A stated ± limit on Vth.")] = None,
    idsat: Annotated[float | None, typer.Option(metavar="PERCENT", help="A stated ± limit on Idsat.")] = None,
    move: Annotated[list[str] | None, typer.Option(metavar="P", help="Move these, not the usual parameters.")] = None,
    avt: Annotated[
        list[float] | None, typer.Option(metavar="MV_UM", help="Pelgrom's A_VT of a pair. Once, or for each card.")
    ] = None,
    abeta: Annotated[list[float] | None, typer.Option(metavar="PERCENT_UM", help="Likewise for the gain.")] = None,
    samples: Annotated[int, typer.Option(metavar="N", help="Monte Carlo samples for the check.")] = 300,
    seed: Annotated[int, typer.Option(metavar="N", help="Of that Monte Carlo.")] = 1,
    scheduler: lib.Scheduler = None,
    scale: Annotated[
        float | None, typer.Option(parser=o.number, metavar="M", help="For decks with .option scale, such as 1u.")
    ] = None,
    dialect: Annotated[
        list[str] | None, typer.Option(metavar="D", help="Also for vacask, gnucap, hspice, spectre or xyce.")
    ] = None,
    die: o.Die = None,
    screening: o.Screening,
    reading: o.Reading,
) -> None:
    """Make corners, mismatch and Monte Carlo sections, and check them in ngspice.

    Example:
      mosverify corners nmos pmos --params n/nch.json --params p/pch.json -o corners
      mosverify corners --params n/nch.json --vth 0.1 --idsat 15 --avt 5 --abeta 1 -o corners
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    with progress_bar() as progress:
        result = workflows.corners(
            data or (), out, params=params, sigma=sigma, vth=vth, idsat=idsat, move=move or (), die=die,
            reading=reading,
            screening=screening, progress=progress,
            avt=avt, abeta=abeta, samples=samples, seed=seed, scheduler=scheduler,
            scale=1.0 if scale is None else scale, dialect=dialect or (),
        )  # fmt: skip
    show(result)
