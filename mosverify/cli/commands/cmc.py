from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli.options import Out


def cmc(
    qaspec: Annotated[Path, typer.Argument(metavar="QASPEC", help="A qaSpec, with its reference folder beside it.")],
    out: Out,
    osdi: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="A compiled model, or Verilog-A.")] = None,
) -> None:
    """Run a Compact Model Coalition QA suite in ngspice.

    Example:
      mosverify cmc bsim3/nmos/qaSpec -o cmc
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    with progress_bar() as progress:
        result = workflows.cmc(qaspec, out, osdi=osdi or (), progress=progress)
    show(result)
