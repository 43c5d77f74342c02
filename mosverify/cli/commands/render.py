from typing import Annotated

import typer

from mosverify.cli.options import Out, Params, number


def render(
    params: Params,
    out: Out,
    dialect: Annotated[
        str, typer.Option(metavar="D", help="ngspice, vacask, gnucap, hspice, spectre or xyce.")
    ] = "ngspice",
    scale: Annotated[
        float | None,
        typer.Option(parser=number, metavar="M", help="1u, for decks with .option scale=1u and sizes in microns."),
    ] = None,
) -> None:
    """Write the cards of a parameter file.

    Example:
      mosverify render out/pch.json --dialect spectre -o cards
      mosverify render out/pch.json --scale 1u -o beside_sky130
    """
    from mosverify import workflows
    from mosverify.cli.printing import show

    show(workflows.render(params, out, dialect=dialect, scale=1.0 if scale is None else scale))
