"""`render`."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path

from mosverify.cards import dialects
from mosverify.cards import render as cards
from mosverify.catalog import load_card
from mosverify.report.document import Report, Table
from mosverify.verify.crosscheck import SIMULATORS, sweep
from mosverify.workflows.result import PathLike, Result, conclude


@dataclass(frozen=True)
class Rendering:
    name: str
    model: str
    dialect: str
    files: tuple[str, ...]


def render(params: PathLike, out: PathLike, *, dialect: str = "ngspice") -> Result[Rendering]:
    """Write the cards of the parameter file `params` into the folder `out`.

    `dialect` is `ngspice`, `vacask`, `gnucap`, `hspice`, `spectre` or `xyce`.
    """
    card, dialect = load_card(Path(params)), dialect.lower()
    card.check_sizes(sweep(card, fine=False))
    files = cards.files(card) if dialect == "ngspice" else dialects.files(card, dialect)
    advice = "`verify` checks it in the simulator." if dialect in SIMULATORS else "mosverify cannot run it: test it."
    if dialects.needs_source(card, dialect):
        advice += f" Put the model's Verilog-A beside it, as {card.name}.va."
    listing = Table("Files", ("File",), [(name,) for name in files])
    notes = left_over(out, [card.name], files) if dialect == "ngspice" else []
    report = Report(
        f"Cards of {card.name}", True, f"{card.name} was rendered for {dialect}. {advice}", [listing, *notes]
    )
    return conclude("render", Rendering(card.name, card.model.name, dialect, tuple(files)), report, out, files)


def left_over(out: PathLike | None, names: Sequence[str], files: Container[str]) -> list[str]:
    """A note on an earlier card's files that the new ones will not replace. They may be the user's, so they stay."""
    usual = [name + ending for name in names for ending in ("_portable.lib", ".osdi")]
    if stale := [file for file in usual if out is not None and file not in files and Path(out, file).exists()]:
        return [f"Left in the folder by an earlier card, and not part of this one: {', '.join(stale)}."]
    return []
