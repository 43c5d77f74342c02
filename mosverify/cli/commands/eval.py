import sys
from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli.options import Params


def eval(
    params: Params,
    points: Annotated[
        Path,
        typer.Argument(
            metavar="POINTS.csv", help="Columns w, l, vd, vg; perhaps temp, vs, vb, m, nf, ad, as, pd, ps, sa, sb."
        ),
    ],
) -> None:
    """Print currents, charges or capacitances, noise and operating points as CSV.

    Example:
      mosverify eval out/pch.json points.csv > answers.csv
    """
    from mosverify import workflows
    from mosverify.cli.printing import printable

    answers = workflows.evaluate(params, points)
    print(answers.to_csv(), end="")
    for warning in answers.warnings:
        print(printable(f"Warning: {warning}"), file=sys.stderr)
