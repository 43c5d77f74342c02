import math
from pathlib import Path
from typing import Annotated, Any

import typer

from mosverify.cli import library_options as lib
from mosverify.cli import options as o
from mosverify.constants import ROOM_TEMPERATURE


def _many(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} Repeatable.", **more)


def extract(
    *,
    model: Annotated[str, typer.Option(metavar="M", help="psp, bsim4, mm9, mm7, bsim1, level1, or a .va or .osdi.")],
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The card's name.")],
    out: o.Out,
    data: Annotated[list[Path] | None, typer.Argument(metavar="DATA...", help="Files, or folders of them.")] = None,
    recipe: Annotated[Path | None, typer.Option(metavar="FILE", help="A recipe file, or a shipped one's name.")] = None,
    tox: o.Tox = None,
    start: Annotated[Path | None, typer.Option(metavar="CARD", help="Refit this NAME.json or SPICE card.")] = None,
    repeat: Annotated[int | None, typer.Option(metavar="N", min=1, max=100, help="Rounds of the recipe.")] = None,
    fix: Annotated[list[str] | None, _many("P[=VALUE]", "Do not fit this parameter.")] = None,
    values: Annotated[list[str] | None, typer.Option("--set", metavar="P=VALUE", help="Start it here.")] = None,
    bound: Annotated[list[str] | None, _many("P=LOW:HIGH", "Keep it within these; one may be empty.")] = None,
    free: Annotated[list[str] | None, _many("P", "Add it to the last fit.")] = None,
    fact: Annotated[list[str] | None, _many("NAME=VALUE", "Set a fact that the recipe uses.")] = None,
    bin_l: Annotated[list[float] | None, _many("M", "Split the card at this length.", parser=o.size)] = None,
    bin_w: Annotated[list[float] | None, _many("M", "Split the card at this width.", parser=o.size)] = None,
    noise: Annotated[list[Path] | None, _many("CSV", "Fit 1/f noise to these spectra.")] = None,
    by_die: Annotated[bool, typer.Option("--by-die", help="Also write a card for each die.")] = False,
    cross_validate: Annotated[
        bool, typer.Option("--cross-validate", help="Also score sizes held out of the fit.")
    ] = False,
    max_error: Annotated[float | None, typer.Option(metavar="PERCENT", help="Fail above this mean Id error.")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Fail if the card breaks a physical rule.")] = False,
    die: o.Die = None,
    screening: o.Screening,
    reading: o.Reading,
    library: Annotated[Path | None, typer.Option("--lib", metavar="FILE", help="Take data from a library.")] = None,
    device: Annotated[str | None, typer.Option(metavar="NAME", help="The library's device.")] = None,
    size: Annotated[list[str] | None, _many("W/L", "A size of it, like 12u/3u (default: a grid).")] = None,
    loading: lib.Loading,
) -> None:
    """Fit a model to measurements, write its card, and verify it in ngspice.

    Example:
      mosverify extract wafer7 --model mm9 --name pch -o out
      mosverify extract wafer7 --model bsim4 --name nch --tox 4.1n --fix RDSW=120 -o out
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    source: Any = data or []
    if library or device or size or loading["sections"] or loading["includes"] or loading["params"]:
        if data or not (library and device):
            raise typer.BadParameter("Give either DATA, or both --lib and --device.")
        sizes = list(map(o.width_and_length, size or ()))
        if reading.w or reading.l:
            sizes.append(o.width_and_length(f"{reading.w or ''}/{reading.l or ''}"))
        swept = workflows.Library(library, device, **loading, vdd=screening.vdd)
        source = workflows.Simulated(swept, sizes, [ROOM_TEMPERATURE if reading.temp is None else reading.temp])
    overrides = workflows.Overrides(
        start=o.numbers(values, "--set") | o.numbers([text for text in fix or () if "=" in text], "--fix"),
        fixed=[text.partition("=")[0].strip() for text in fix or ()],
        bounds=dict(map(_bounds, bound or ())),
        free=free or (),
        facts=o.numbers(fact, "--fact"),
    )
    with progress_bar() as progress:
        result = workflows.extract(
            source, out, model=model, name=name, recipe=recipe, tox=tox, start=start, repeat=repeat,
            overrides=overrides, bin_l=bin_l or (), bin_w=bin_w or (), die=die, each_die=by_die, noise=noise or (),
            cross_validate=cross_validate, max_error=max_error, strict=strict,
            reading=reading,
            screening=screening, progress=progress,
        )  # fmt: skip
    show(result)


def _bounds(text: str) -> tuple[str, tuple[float, float]]:
    name, both = o.assignment(text, "--bound")
    low, colon, high = both.partition(":")
    if not colon:
        raise typer.BadParameter(f'"{text}" is not of the form NAME=LOW:HIGH.', param_hint="--bound")
    return name, (o.number(low) if low else -math.inf, o.number(high) if high else math.inf)
