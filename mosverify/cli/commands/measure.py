import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from mosverify.cli.options import Out


def measure(
    out: Out,
    plan: Annotated[Path | None, typer.Argument(metavar="PLAN.toml", help="The wafer, devices and limits.")] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Simulated instruments; the plan is optional.")] = False,
    analyzer: Annotated[
        str | None, typer.Option(metavar="KIND", help="hp4145, hp4155, keithley4200 or b1500, for the plan's.")
    ] = None,
    retry_bad: Annotated[bool, typer.Option("--retry-bad", help="Test the defective devices again.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="The probes are in place: start a new run at once.")] = False,
) -> None:
    """Drive the analyzer and the prober over a wafer. Run it again to resume.

    Example:
      mosverify measure --simulate -o wafer
      mosverify measure plan.toml -o wafer7
    """
    from mosverify import workflows
    from mosverify.cli.printing import printable, show
    from mosverify.errors import InputError

    def confirm(instruction: str) -> None:
        print(printable(f"{instruction} Then press Enter."), file=sys.stderr)
        if not sys.stdin.readline():
            raise InputError("Nobody is there to press Enter. Only a new automatic run can do without, with --yes.")

    def progress(task: str, done: int, total: int) -> None:
        print(printable(f"[{done}/{total}] {task}"), file=sys.stderr)

    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)  # a closed terminal must switch the outputs off too
    result = workflows.measure(
        plan, out, simulate=simulate, analyzer=analyzer, retry_bad=retry_bad, in_place=yes, confirm=confirm,
        progress=progress,
    )  # fmt: skip
    show(result)
