"""The options that name a device in a library, and those that say where its jobs run."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mosverify.cli.options import width_and_length
from mosverify.spice.library import Library

File = Annotated[Path, typer.Argument(metavar="FILE", help="A SPICE library.")]
Device = Annotated[str, typer.Option("--device", metavar="NAME", help="A subcircuit (d g s b) or a model.")]
FileOrList = Annotated[Path, typer.Argument(metavar="FILE", help="A SPICE library, or a TOML list of devices.")]
OptionalDevice = Annotated[
    str | None,
    typer.Option("--device", metavar="NAME", help="A subcircuit, a model or a pattern like '*'; not with a list."),
]
Sections = Annotated[list[str] | None, typer.Option("--section", metavar="S", help="A .lib section. Repeatable.")]
Includes = Annotated[list[Path] | None, typer.Option("--include", metavar="FILE", help="Read this first. Repeatable.")]
Osdi = Annotated[
    list[Path] | None,
    typer.Option("--osdi", metavar="FILE", help="A compiled model, or Verilog-A (default: beside the library)."),
]
Compat = Annotated[str | None, typer.Option("--compat", metavar="hspice", help="Read the library as HSPICE does.")]
LeastSize = Annotated[
    str | None, typer.Option("--least-size", metavar="W/L", help="Of a device without bins, like 0.2u/45n (inferred).")
]

Baseline = Annotated[Path, typer.Option("--baseline", metavar="FILE", help="The snapshot file.")]
OptionalOut = Annotated[Path | None, typer.Option("--out", "-o", metavar="DIR", help="Also write a report here.")]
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
    least_size: str | None = None,
) -> Library:
    least = width_and_length(least_size) if least_size else None
    return Library(file, device, sections or (), includes or (), osdi or (), compat, vdd, least)


def library_or_list(file: Path, device: str | None, *options: Any) -> Library | Path:
    """`options` are those of `library`."""
    if file.suffix.lower() != ".toml":
        if not device:
            raise typer.BadParameter("name the device in the library, or give '*' for all.", param_hint="--device")
        return library(file, device, *options)
    if device or any(options):
        raise typer.BadParameter("a TOML list gives its own devices, sections and supplies. Put them there.")
    return file
