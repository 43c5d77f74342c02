"""`render`."""

from dataclasses import dataclass
from pathlib import Path

from mosverify.cards import render as cards
from mosverify.catalog import load_card
from mosverify.report.document import Report, Table
from mosverify.verify.crosscheck import sweep
from mosverify.workflows.result import PathLike, Result, conclude


@dataclass(frozen=True)
class Rendering:
    name: str
    model: str
    dialect: str
    files: tuple[str, ...]


def render(params: PathLike, out: PathLike) -> Result[Rendering]:
    """Write the cards of the parameter file `params` into the folder `out`."""
    card = load_card(Path(params))
    card.check_sizes(sweep(card, fine=False))
    files = cards.files(card)
    listing = Table("Files", ("File",), [(name,) for name in files])
    report = Report(f"Cards of {card.name}", True, f"{card.name} was rendered. `verify` checks it in SPICE.", [listing])
    return conclude("render", Rendering(card.name, card.model.name, "ngspice", tuple(files)), report, out, files)
