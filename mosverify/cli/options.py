"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from mosverify.data.numbers import engineering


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


Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Folder for result.json and report.html.")]
Params = Annotated[Path, typer.Argument(metavar="PARAMS", help="A parameter file, NAME.json.")]
Data = Annotated[list[Path], typer.Argument(metavar="DATA...", help="Measurement files, or folders of them.")]

Width = Annotated[float | None, typer.Option("--w", parser=size, metavar="M", help="Width, where a file gives none.")]
Length = Annotated[float | None, typer.Option("--l", parser=size, metavar="M", help="Length, where a file gives none.")]
Temperature = Annotated[float | None, typer.Option("--temp", metavar="C", help="°C, where a file gives none (27).")]
Polarity = Annotated[
    str | None,
    typer.Option("--polarity", metavar="n|p", help="Which devices the files hold, or which to take."),
]
Terminals = Annotated[
    str | None, typer.Option("--terminals", metavar="d=3,g=2,s=4,b=1", help="Names for numbered channels.")
]
Manifest = Annotated[Path | None, typer.Option("--manifest", metavar="CSV", help="Sizes and temperatures by file.")]
