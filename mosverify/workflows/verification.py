"""`verify`."""

import re
from pathlib import Path

from mosverify.catalog import load_card
from mosverify.errors import InputError
from mosverify.files import read_text
from mosverify.report import verification as pages
from mosverify.report.document import Report, Section
from mosverify.verify.crosscheck import Verification, crosscheck
from mosverify.workflows.result import PathLike, Result, conclude


def verify(params: PathLike, out: PathLike | None = None, *, card: PathLike | None = None) -> Result[Verification]:
    """Check that ngspice computes what the parameter file `params` describes.

    With `card`, that SPICE file is simulated in place of a freshly rendered one.
    """
    fitted = load_card(Path(params))
    text = None if card is None else read_text(Path(card))
    if text and re.search(r"(?im)^\s*(\.control|\.inc|\.lib|\*#)", text):
        raise InputError(f"{card} includes files or holds commands. Give a card that stands alone.")
    outcome = crosscheck(fitted, text)
    verdict = f"{outcome.simulator} {'agrees' if outcome.passed else 'does not agree'} with {fitted.name}."
    sections = [Section("Program against SPICE", pages.details(outcome))]
    report = Report(f"Verification of {fitted.name}", outcome.passed, verdict, pages.summary(outcome), sections)
    return conclude("verify", outcome, report, out)
