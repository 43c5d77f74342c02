"""`verify`."""

from collections.abc import Sequence
from pathlib import Path

from mosverify.cards.library import Library
from mosverify.catalog import load_card
from mosverify.errors import SimulatorError
from mosverify.report import verification as pages
from mosverify.report.document import Report, Section
from mosverify.simulators.library import load_device
from mosverify.verify.crosscheck import Verification, crosscheck, spice_device
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


def verify(
    params: PathLike,
    out: PathLike | None = None,
    *,
    card: PathLike | None = None,
    simulators: Sequence[str] = ("ngspice",),
) -> Result[Verification]:
    """Check that simulators (`ngspice`, `vacask`, `gnucap`) compute what the parameter file `params` describes.

    With `card`, that SPICE file is simulated in place of a freshly rendered one. A simulator that lacks the
    model is listed and passed over. If one is absent, crashes or hangs, the results of the others are
    written, and then `SimulatorError` is raised.
    """
    check_folder(out)
    fitted, text = load_card(Path(params)), None
    if card is not None:
        text = load_device(Library(card, fitted.name, osdi=spice_device(fitted).osdi)).spice.definitions
    outcome = crosscheck(fitted, text, simulators=[simulators] if isinstance(simulators, str) else simulators)
    sections = [Section("Program against SPICE", pages.details(outcome))]
    verdict = pages.verdict(outcome, fitted.name)
    report = Report(f"Verification of {fitted.name}", outcome.passed, verdict, pages.summary(outcome), sections)
    result = conclude("verify", outcome, report, out)
    if broken := [each.reason for each in outcome.not_run if each.broken]:
        raise SimulatorError("\n".join(broken) + (f"\nThe other simulators' results are in {out}." if out else ""))
    return result
