"""The options that name a device in a library, and those that say where its jobs run."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mosverify.cards.library import Library

File = Annotated[Path, typer.Argument(metavar="FILE", help="A SPICE library.")]
Device = Annotated[str, typer.Option("--device", metavar="NAME", help="A subcircuit (d g s b) or a model.")]
Sections = Annotated[list[str] | None, typer.Option("--section", metavar="S", help="A .lib section. Repeatable.")]
Includes = Annotated[list[Path] | None, typer.Option("--include", metavar="FILE", help="Read this first. Repeatable.")]
Osdi = Annotated[
    list[Path] | None,
    typer.Option("--osdi", metavar="FILE", help="A compiled model, or Verilog-A (default: beside the library)."),
]
Compat = Annotated[str | None, typer.Option("--compat", metavar="hspice", help="Read the library as HSPICE does.")]

Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]
Cache = Annotated[bool, typer.Option("--cache/--no-cache", help="Reuse the results of unchanged jobs.")]


def library(
    file: Path,
    device: str,
    sections: list[str] | None,
    includes: list[Path] | None,
    osdi: list[Path] | None,
    compat: Any,
    vdd: float | None,
) -> Library:
    return Library(file, device, sections or (), includes or (), osdi or (), compat, vdd)
