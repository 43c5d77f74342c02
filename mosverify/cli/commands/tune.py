from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import options as o


def tune(
    *,
    params: o.Params,
    data: o.Data,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for the steps and the tuned card.")],
    device: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Show this device first (* works).")] = None,
    recipe: Annotated[Path | None, typer.Option(metavar="FILE", help="Take groups and ranges from it.")] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1 (0: a free one).")] = 0,
    screening: o.Screening,
    reading: o.Reading,
) -> None:
    """Adjust a card in the browser, with sliders and small fits.

    It prints the address of a page on this machine, and runs until Ctrl-C.

    Example:
      mosverify tune out/nch.json out/data -o tuned
    """
    from mosverify.cli.printing import show
    from mosverify.workflows.tune import tune

    result = tune(
        params, data, out, devices=device or (), recipe=recipe, port=port,
        reading=reading,
        screening=screening,
    )  # fmt: skip
    if result:
        show(result)
