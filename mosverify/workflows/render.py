"""`render`."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path

from mosverify.cards import dialects
from mosverify.cards import render as cards
from mosverify.cards.instance_line import check_scale
from mosverify.catalog import load_card
from mosverify.report.document import Report, Table
from mosverify.verdict import Check
from mosverify.verify.coverage import sweep
from mosverify.verify.crosscheck import SIMULATORS
from mosverify.workflows.result import PathLike, Result, conclude


@dataclass(frozen=True)
class Rendering:
    name: str
    model: str
    dialect: str
    files: tuple[str, ...]
    scale: float = 1.0


def render(params: PathLike, out: PathLike, *, dialect: str = "ngspice", scale: float = 1.0) -> Result[Rendering]:
    """Write the cards of a parameter file into a folder.

    Parameters
    ----------
    params : path
        A parameter file, `NAME.json`.
    out : path
        The folder. It is made if need be.
    dialect : str, default "ngspice"
        Or `vacask`, `gnucap`, `hspice`, `spectre` or `xyce`.
    scale : float, default 1
        Metres in the deck's unit of length: 1e-6 for decks with `.option scale=1u`, such as SKY130's. ngspice only.

    Returns
    -------
    Result[Rendering]
        `data.files` names the files that were written.

    Raises
    ------
    InputError
        If the file cannot be read, or the dialect has no way to run the model.

    Examples
    --------
    >>> workflows.render("out/nch.json", "cards", dialect="spectre").data.dialect
    'spectre'
    """
    card, dialect = load_card(Path(params)), dialect.lower()
    check_scale(scale, dialect)
    card.check_sizes(sweep(card, fine=False))
    files = cards.files(card, unit=scale) if dialect == "ngspice" else dialects.files(card, dialect)
    advice = "`verify` checks it in the simulator." if dialect in SIMULATORS else "mosverify cannot run it: test it."
    if dialects.needs_source(card, dialect):
        advice += f" Put the model's Verilog-A beside it, as {card.name}.va."
    if scale != 1:
        advice += f" It sets .option scale={scale:g}, which holds for the whole deck."
    listing = Table("Files", ("File",), [(name,) for name in files])
    notes = left_over(out, [card.name], files) if dialect == "ngspice" else []
    check = Check.not_run("SPICE check", f"{card.name} was rendered for {dialect}. {advice}", 1, "cards")
    outcome = Rendering(card.name, card.model.name, dialect, tuple(files), scale)
    return conclude("render", outcome, [check], Report(f"Cards of {card.name}", [listing, *notes]), out, files)


def left_over(out: PathLike | None, names: Sequence[str], files: Container[str]) -> list[str]:
    """A note on an earlier card's files that the new ones will not replace. They may be the user's, so they stay."""
    usual = [name + ending for name in names for ending in ("_portable.lib", "_model.lib", ".osdi")]
    if stale := [file for file in usual if out is not None and file not in files and Path(out, file).exists()]:
        return [f"Left in the folder by an earlier card, and not part of this one: {', '.join(stale)}."]
    return []
