"""A report as plain objects. The terminal and the HTML page are both drawn from these."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mosverify.verdict import Verdict

if TYPE_CHECKING:
    from mosverify.report.panels import Panel


@dataclass(frozen=True)
class Mark:
    """A cell that is shown as good or bad."""

    text: str
    good: bool


@dataclass(frozen=True)
class PlotLink:
    """A cell that opens the plot of this name. It is plain text on a terminal, or if there is no such plot."""

    text: str
    plot: str


Cell = str | float | Mark | PlotLink | None
Rows = list[Sequence[Cell]]


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    folded: bool = False
    """Long tables start closed."""


@dataclass(frozen=True)
class Plot:
    """It is drawn only when asked for. `name` is unique within its report."""

    name: str
    caption: str
    draw: Callable[[], Sequence[Panel]]
    columns: int = 3
    """Panels to a row of the page."""


@dataclass(frozen=True)
class Gallery:
    """Many plots in the place of one. The page shows the one that is chosen from their captions, or linked to."""

    plots: Sequence[Plot]


Block = str | Table | Plot | Gallery


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Report:
    title: str
    summary: Sequence[Block]
    """What comes first on the page. The terminal prints its text and tables."""
    sections: Sequence[Section] = ()
    head: Verdict = field(default_factory=Verdict)
    """`workflows.result.conclude` puts it there. No page decides anything."""

    @property
    def passed(self) -> bool:
        return self.head.passed

    @property
    def verdict(self) -> str:
        return self.head.text

    def plots(self) -> dict[str, Plot]:
        blocks = [*self.summary, *(block for section in self.sections for block in section.blocks)]
        blocks = [each for block in blocks for each in (block.plots if isinstance(block, Gallery) else [block])]
        return {block.name: block for block in blocks if isinstance(block, Plot)}


def pass_or_fail(passed: bool) -> Mark:
    return Mark("pass" if passed else "FAIL", passed)


def cell_text(cell: Cell) -> str:
    if isinstance(cell, Mark | PlotLink):
        return cell.text
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 100 <= abs(cell) < 1e5 else f"{cell:#.3g}".rstrip(".") if cell else "0"
    return str(cell)
