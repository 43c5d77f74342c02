import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import options as o


def plot(
    params: o.Params,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="A .png or .svg file.")],
    data: Annotated[list[Path] | None, typer.Argument(metavar="[DATA]...", help="Measurements to show.")] = None,
    kind: Annotated[str, typer.Option(help="id-vg, log-id, id-vd, gm, gm-id, gds, or a miniset parameter.")] = "id-vd",
    device: Annotated[str | None, typer.Option(metavar="NAME", help="Which measured device (* works).")] = None,
    w: Annotated[float | None, typer.Option("--w", parser=o.size, metavar="M", help="Drawn width.")] = None,
    l: Annotated[float | None, typer.Option("--l", parser=o.size, metavar="M", help="Drawn length.")] = None,
    temp: Annotated[float | None, typer.Option(parser=o.temperature, metavar="C", help="Temperature.")] = None,
    show: Annotated[str, typer.Option(help="measured, simulated or both.")] = "both",
    against: Annotated[str, typer.Option(metavar="l|w", help="For a parameter: 1/Leff or 1/Weff.")] = "l",
    polarity: o.Polarity = None,
    terminals: o.Terminals = None,
    manifest: o.Manifest = None,
    columns: o.Columns = None,
) -> None:
    """Save one plot: a device's curves, or a parameter against size.

    Example:
      mosverify plot out/nch.json --kind id-vd --w 5u --l 0.5u -o output.svg
      mosverify plot out/nch.json --kind VTO --against l -o vto.png
    """
    from mosverify import workflows

    picture = workflows.plot(
        params, out, kind=kind, data=data or (), device=device, w=w, l=l, temp=temp, show=show, against=against,
        reading=o.reading(w, l, temp, polarity, terminals, manifest, columns),
    )  # fmt: skip
    for warning in picture.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if not math.isnan(error := picture.errors.get("id", math.nan)):
        print(f"RMS error of the drain current: {error:.2f} %")
    print(f"Plot: {out}")
