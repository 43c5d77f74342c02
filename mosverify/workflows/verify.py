"""`verify`."""

from collections.abc import Sequence
from pathlib import Path

from mosverify.cards.card import Card
from mosverify.catalog import load_card
from mosverify.errors import SimulatorError
from mosverify.report import verification as pages
from mosverify.report.document import Report, Section
from mosverify.simulators.library import load_device
from mosverify.spice.device import SpiceDevice
from mosverify.spice.library import Library
from mosverify.verify import written
from mosverify.verify.crosscheck import Verification, crosscheck, spice_device
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


def verify(
    params: PathLike,
    out: PathLike | None = None,
    *,
    card: PathLike | None = None,
    simulators: Sequence[str] = ("ngspice",),
) -> Result[Verification]:
    """Check that simulators compute what a parameter file describes.

    Parameters
    ----------
    params : path
        A parameter file, `NAME.json`.
    out : path, optional
        A folder for `result.json` and `report.html`. By default nothing is written.
    card : path, optional
        A SPICE file to simulate in place of a freshly rendered card.
    simulators : sequence of str, default ("ngspice",)
        Any of `ngspice`, `vacask` and `gnucap`. One that lacks the model is listed and passed over.

    Returns
    -------
    Result[Verification]
        `passed`, and in `data.checks` each comparison with its worst point.

    Raises
    ------
    InputError
        If a file cannot be read, or no simulator has the model.
    SimulatorError
        If a simulator is absent, crashes or hangs. The results of the others are written first.

    Examples
    --------
    >>> workflows.verify("out/nch.json").passed
    True
    """
    check_folder(out)
    fitted = load_card(Path(params))
    copy = None if card is None else _read_copy(fitted, Path(card))
    if copy and copy.letter != "x":
        fitted = fitted.bare()
    outcome = crosscheck(fitted, copy, simulators=[simulators] if isinstance(simulators, str) else simulators)
    sections = [Section("Program against SPICE", pages.details(outcome))]
    report = Report(f"Verification of {fitted.name}", pages.summary(outcome), sections)
    result = conclude("verify", outcome, outcome.judged(fitted.name), report, out)
    if broken := [each.reason for each in outcome.not_run if each.broken]:
        raise SimulatorError("\n".join(broken) + (f"\nThe other simulators' results are in {out}." if out else ""))
    return result


def _read_copy(card: Card, file: Path) -> SpiceDevice:
    """With the compiled model that lies beside it, if there is one: that is what its users will load."""
    fresh, beside = spice_device(card), file.with_name(f"{card.name}.osdi")
    loaded = load_device(Library(file, card.name, osdi=fresh.osdi)).spice
    text = loaded.definitions
    osdi = (beside,) if fresh.osdi and beside.is_file() else fresh.osdi
    return SpiceDevice(text, card.name, loaded.letter, osdi, written.scale(text), pins=loaded.pins)
