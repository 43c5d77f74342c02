import sys
from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli import options as o


def convert(
    *,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Measurement files, or folders of them.")],
    reading: o.Reading,
) -> None:
    """Print any data file as tidy CSV, in SI units. Notes go to standard error.

    Example:
      mosverify convert idvd.xls > idvd.csv
      mosverify convert run3.csv --terminals d=3,g=2,s=4,b=1
      mosverify convert t8_Vd4V.dat --columns vg,id
    """
    from mosverify import workflows
    from mosverify.cli.printing import printable
    from mosverify.data.readers.refusal import Refusal

    try:
        result = workflows.convert(files, reading=reading)
    except Refusal as refusal:
        raise refusal.with_draft_in(Path()) from None
    for note in result.notes:
        print(printable(f"Note: {note}"), file=sys.stderr)
    print(result.readings.text, file=sys.stderr)
    sys.stdout.buffer.write(result.to_csv().encode(errors="backslashreplace"))
