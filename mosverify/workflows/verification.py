"""`verify`."""

from pathlib import Path

from mosverify.cards import render
from mosverify.cards.library import Library
from mosverify.catalog import load_card
from mosverify.report import verification as pages
from mosverify.report.document import Report, Section
from mosverify.simulators.library import load_device
from mosverify.verify.crosscheck import Verification, crosscheck
from mosverify.workflows.result import PathLike, Result, conclude


def verify(params: PathLike, out: PathLike | None = None, *, card: PathLike | None = None) -> Result[Verification]:
    """Check that ngspice computes what the parameter file `params` describes.

    With `card`, that SPICE file is simulated in place of a freshly rendered one.
    """
    fitted = load_card(Path(params))
    text = None
    if card is not None:
        osdi = render.osdi_file(fitted)
        text = load_device(Library(card, fitted.name, osdi=[osdi] if osdi else [])).spice.definitions
    outcome = crosscheck(fitted, text)
    verdict = f"{outcome.simulator} {'agrees' if outcome.passed else 'does not agree'} with {fitted.name}."
    sections = [Section("Program against SPICE", pages.details(outcome))]
    report = Report(f"Verification of {fitted.name}", outcome.passed, verdict, pages.summary(outcome), sections)
    return conclude("verify", outcome, report, out)
