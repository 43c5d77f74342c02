import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import options as o


def plot(
    *,
    params: o.Params,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="A .png or .svg file.")],
    data: Annotated[list[Path] | None, typer.Argument(metavar="[DATA]...", help="Measurements to show.")] = None,
    kind: Annotated[str, typer.Option(help="id-vg, log-id, id-vd, gm, gm-id, gds, or a miniset parameter.")] = "id-vd",
    device: Annotated[str | None, typer.Option(metavar="NAME", help="Which measured device (* works).")] = None,
    show: Annotated[str, typer.Option(help="measured, simulated or both.")] = "both",
    against: Annotated[str, typer.Option(metavar="l|w", help="For a parameter: 1/Leff or 1/Weff.")] = "l",
    reading: o.Reading,
) -> None:
    """Save one plot: a device's curves, or a parameter against size.

    --w, --l and --temp also choose the device to draw.

    Example:
      mosverify plot out/nch.json --kind id-vd --w 5u --l 0.5u -o output.svg
      mosverify plot out/nch.json --kind VTO --against l -o vto.png
    """
    from mosverify import workflows

    picture = workflows.plot(
        params, out, kind=kind, data=data or (), device=device, w=reading.w, l=reading.l, temp=reading.temp,
        show=show, against=against, reading=reading,
    )  # fmt: skip
    for warning in picture.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if not math.isnan(error := picture.errors.get("id", math.nan)):
        print(f"RMS error of the drain current: {error:.2f} %")
    print(f"Plot: {out}")
