"""The options that name a device in a library, and those that say where its jobs run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mosverify.cli.option_groups import OptionGroup
from mosverify.cli.options import Vdd, number, numbers, width_and_length
from mosverify.spice.library import Library

if TYPE_CHECKING:
    from mosverify.spice.device_list import Libraries

Device = Annotated[str, typer.Option("--device", metavar="NAME", help="A subcircuit (d g s b) or a model.")]
Baseline = Annotated[Path, typer.Option("--baseline", metavar="FILE", help="The snapshot file.")]
OptionalOut = Annotated[Path | None, typer.Option("--out", "-o", metavar="DIR", help="Also write a report here.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]
Cache = Annotated[bool, typer.Option("--cache/--no-cache", help="Reuse the results of unchanged jobs.")]


def loading_options(
    sections: Annotated[
        list[str] | None, typer.Option("--section", metavar="S", help="A .lib section. Repeatable.")
    ] = None,
    includes: Annotated[
        list[Path] | None, typer.Option("--include", metavar="FILE", help="Read this first. Repeatable.")
    ] = None,
    osdi: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A compiled model, or Verilog-A (default: beside the library)."),
    ] = None,
    compat: Annotated[
        str | None, typer.Option(metavar="MODE", help="Read the library as hspice, pspice or ltspice does.")
    ] = None,
    params: Annotated[
        list[str] | None,
        typer.Option("--param", metavar="NAME=VALUE", help="Set a parameter of the library. Repeatable."),
    ] = None,
) -> dict[str, Any]:
    """As keywords of `Library`."""
    files = {"sections": sections or (), "includes": includes or (), "osdi": osdi or ()}
    return files | {"compat": compat, "params": numbers(params, "--param")}


Loading = Annotated[Any, OptionGroup(loading_options)]


def listed_libraries(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A SPICE library, or a TOML list of devices.")],
    *,
    devices: Annotated[
        list[str] | None,
        typer.Option("--device", metavar="NAME", help="A subcircuit, a model or a pattern like '*'. Repeatable."),
    ] = None,
    loading: Loading,
    vdd: Vdd = None,
    vds_max: Annotated[
        float | None, typer.Option(parser=number, metavar="V", help="The drain's rating, if above the supply.")
    ] = None,
    least_size: Annotated[
        str | None, typer.Option(metavar="W/L", help="Of a device without bins, like 0.2u/45n (inferred).")
    ] = None,
) -> "Libraries":
    """With a list, `--device` and `--section` choose among its devices and corners."""
    if file.suffix.lower() == ".toml":
        from mosverify.spice.device_list import PartOfList

        corners = loading.pop("sections")
        if any(loading.values()) or vdd or vds_max or least_size:
            raise typer.BadParameter("a TOML list gives its own files, parameters, supplies and sizes. Put them there.")
        return PartOfList(file, devices or (), corners)
    if not devices:
        raise typer.BadParameter("name the device in the library, or give '*' for all.", param_hint="--device")
    least = width_and_length(least_size) if least_size else None
    return [Library(file, device, **loading, vdd=vdd, vds_max=vds_max, least_size=least) for device in devices]


Listed = Annotated[Any, OptionGroup(listed_libraries)]
