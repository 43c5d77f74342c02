from typing import Annotated

import typer

from mosverify.cli.options import Out, Params


def render(
    params: Params,
    out: Out,
    dialect: Annotated[
        str, typer.Option(metavar="D", help="ngspice, vacask, gnucap, hspice, spectre or xyce.")
    ] = "ngspice",
) -> None:
    """Write the cards of a parameter file.

    Example:
      mosverify render out/pch.json --dialect spectre -o cards
    """
    from mosverify import workflows
    from mosverify.cli.printing import show

    show(workflows.render(params, out, dialect=dialect))
