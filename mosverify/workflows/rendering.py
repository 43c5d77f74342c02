"""`render`."""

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
    report = Report(f"Cards of {card.name}", True, f"{card.name} was rendered for {dialect}. {advice}", [listing])
    return conclude("render", Rendering(card.name, card.model.name, dialect, tuple(files)), report, out, files)
