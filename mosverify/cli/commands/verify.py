from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli.options import Out, Params


def verify(
    params: Params,
    out: Out,
    card: Annotated[Path | None, typer.Option(metavar="FILE", help="Simulate this card, not a fresh one.")] = None,
    simulators: Annotated[
        list[str] | None,
        typer.Option("--simulator", metavar="S", help="ngspice (the default), vacask or gnucap. Repeatable."),
    ] = None,
) -> None:
    """Check that SPICE computes what was fitted.

    Example:
      mosverify verify out/pch.json --card out/pch.lib -o checked
      mosverify verify out/pch.json --simulator ngspice --simulator vacask -o checked
    """
    from mosverify import workflows
    from mosverify.cli.printing import show

    show(workflows.verify(params, out, card=card, simulators=simulators or ["ngspice"]))
