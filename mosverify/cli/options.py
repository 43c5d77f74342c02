"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from mosverify.cli.option_groups import OptionGroup
from mosverify.constants import ZERO_CELSIUS
from mosverify.data.numbers import celsius, engineering

if TYPE_CHECKING:
    from mosverify.data.device import ReadOptions
    from mosverify.data.screening.screen import Screen


def number(text: str | float) -> float:
    try:
        return engineering(str(text))
    except ValueError as error:
        raise typer.BadParameter(f"{error}. Write it like 1.2, 7n or 1e-6.") from None


def size(text: str | float) -> float:
    metres = number(text)
    if not 0 < metres < 0.1:
        raise typer.BadParameter(f"{text} is not a size in metres. Write it like 0.35u or 7n.")
    return metres


def temperature(text: str | float) -> float:
    """°C, or kelvin with a K."""
    try:
        degrees = celsius(str(text))
    except ValueError:
        raise typer.BadParameter(f'"{text}" is not a temperature. Write it like 85, -40C or 4K.') from None
    if not -ZERO_CELSIUS < degrees < 1000:
        raise typer.BadParameter(f"{text} is not between 0 K and 1000 °C.")
    return degrees


def width_and_length(text: str) -> tuple[float, float]:
    w, _, l = text.partition("/")
    if not (w and l):
        raise typer.BadParameter("A size needs both a width and a length, like 12u/3u.")
    return size(w), size(l)


Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for result.json and report.html.")]
Params = Annotated[Path, typer.Argument(metavar="PARAMS", help="A parameter file, NAME.json.")]
Data = Annotated[list[Path], typer.Argument(metavar="DATA...", help="Measurement files, or folders of them.")]

Vdd = Annotated[float | None, typer.Option("--vdd", parser=number, metavar="V", help="Supply (default: inferred).")]
Tox = Annotated[float | None, typer.Option(parser=size, metavar="T", help="Oxide thickness, like 7n.")]
Die = Annotated[str | None, typer.Option(metavar="X,Y", help="Take only this die.")]


def assignment(text: str, option: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise typer.BadParameter(f'"{text}" is not of the form NAME=VALUE.', param_hint=option)
    return name.strip(), value.strip()


def numbers(texts: list[str] | None, option: str) -> dict[str, float]:
    """From arguments like NAME=VALUE."""
    return {name: number(value) for name, value in (assignment(text, option) for text in texts or ())}


def reading_options(
    w: Annotated[
        float | None, typer.Option("--w", parser=size, metavar="M", help="Width, where a file gives none.")
    ] = None,
    l: Annotated[
        float | None, typer.Option("--l", parser=size, metavar="M", help="Length, where a file gives none.")
    ] = None,
    temp: Annotated[
        float | None,
        typer.Option(parser=temperature, metavar="C", help="°C, or like 4K, where a file gives none (27)."),
    ] = None,
    polarity: Annotated[
        str | None, typer.Option(metavar="n|p", help="Which devices the files hold, or which to take.")
    ] = None,
    terminals: Annotated[
        str | None, typer.Option(metavar="d=3,g=2,s=4,b=1", help="Names for numbered channels; or 3 for no bulk.")
    ] = None,
    manifest: Annotated[Path | None, typer.Option(metavar="CSV", help="Sizes and temperatures by file.")] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="vg,id", help="The columns of files without usable headings.")
    ] = None,
    names: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="Facts in file names, like W{w:um}_L{l:um}.")
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        typer.Option(metavar="POINTS", help='Points not to use, like "t4*,idvd,vg=3", "vd>40" or "reverse".'),
    ] = None,
) -> "ReadOptions":
    from mosverify.data.device import ReadOptions

    kind = cast(Any, polarity and polarity.lower())
    return ReadOptions(w, l, temp, kind, terminals, manifest, columns, names, tuple(leave_out or ()))


def screening_options(
    keep: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Use this device despite the screening (* works).")
    ] = None,
    drop: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Leave this device out (* works).")] = None,
    floor: Annotated[
        float | None, typer.Option(parser=number, metavar="A", help="Least current to use (from the noise).")
    ] = None,
    all_points: Annotated[bool, typer.Option("--all-points", help="Also use points in compliance or leakage.")] = False,
    vdd: Vdd = None,
) -> "Screen":
    from mosverify.data.screening.screen import Screen

    return Screen(keep or (), drop or (), floor, vdd, all_points)


Reading = Annotated[Any, OptionGroup(reading_options)]
Screening = Annotated[Any, OptionGroup(screening_options)]
