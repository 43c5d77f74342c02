from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli.options import Out


def discover(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A PDK, as it ships.")], out: Out) -> None:
    """Find a PDK's MOSFETs, and list them for `check`, `snapshot` and `regress`.

    Example:
      mosverify discover IHP-Open-PDK -o found
    """
    from mosverify.cli.printing import progress_bar, show
    from mosverify.workflows.discover import discover

    with progress_bar() as progress:
        result = discover(folder, out, progress=progress)
    show(result)
