"""A report as plain objects. The terminal and the HTML page are both drawn from these."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Mark:
    """A cell that is shown as good or bad."""

    text: str
    good: bool


Cell = str | float | Mark | None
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
    draw: Callable[[], Figure]


Block = str | Table | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Report:
    title: str
    passed: bool
    verdict: str
    summary: Sequence[Block]
    """What comes first on the page. The terminal prints its text and tables."""
    sections: Sequence[Section] = ()

    def plots(self) -> dict[str, Plot]:
        blocks = [*self.summary, *(block for section in self.sections for block in section.blocks)]
        return {block.name: block for block in blocks if isinstance(block, Plot)}


def pass_or_fail(passed: bool) -> Mark:
    return Mark("pass" if passed else "FAIL", passed)


def cell_text(cell: Cell) -> str:
    if isinstance(cell, Mark):
        return cell.text
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 100 <= abs(cell) < 1e5 else f"{cell:#.3g}".rstrip(".") if cell else "0"
    return str(cell)
