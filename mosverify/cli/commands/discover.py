from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli.options import Out


def discover(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A PDK, as it ships.")],
    out: Out,
    devices: Annotated[
        list[str] | None, typer.Option("--device", metavar="PATTERN", help="Only these MOSFETs. Repeatable.")
    ] = None,
    osdi: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Verilog-A, or a compiled model, that the PDK lacks.")
    ] = None,
) -> None:
    """Find a PDK's MOSFETs, and list them for `check`, `snapshot` and `regress`.

    Example:
      mosverify discover IHP-Open-PDK -o found
    """
    from mosverify.cli.printing import progress_bar, show
    from mosverify.workflows.discover import discover

    with progress_bar() as progress:
        result = discover(folder, out, devices=devices or (), osdi=osdi or (), progress=progress)
    show(result)
