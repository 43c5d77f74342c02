"""Parameters and figures against 1/L and 1/W: points for single devices, lines for the card."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mosverify.cards.card import Card
from mosverify.cards.render import valid_range
from mosverify.data.screening.screen import Specimen
from mosverify.data.simulated import replay
from mosverify.data.sweeps import Figures, Sweeps, figures
from mosverify.instance import Instance
from mosverify.models.traced import TracedModel
from mosverify.report.figures import COLOURS, finish, panels
from mosverify.transistor import ROOM_TEMPERATURE, Array, Points

_MAX_SERIES = 3
_OTHER = {"l": "w", "w": "l"}
_FIGURES: dict[str, Callable[[Figures, float], float]] = {
    "Vth (V)": lambda f, squares: f.vth,
    "Gain per square (A/V²)": lambda f, squares: f.gain / squares,
    "Idsat per square (A)": lambda f, squares: f.idsat / squares,
    "Body factor (√V)": lambda f, squares: f.gamma,
}


@dataclass(frozen=True)
class Series:
    """Devices that differ only in one size, and a finer row of such sizes for the card's line."""

    label: str
    members: list[int]
    line: Points


def series(sizes: Points, axis: str, count: int = 25) -> list[Series]:
    """The rows with the most sizes along `axis`, at the temperature nearest to room."""
    other, temp = _OTHER[axis], sizes.temp[np.argmin(abs(sizes.temp - ROOM_TEMPERATURE))]
    rows = [(key[0], at[abs(sizes.temp[at] - temp) < 5]) for key, at in sizes.groups(other)]
    ranked = sorted(((len({*getattr(sizes, axis)[at]}), size, at) for size, at in rows), key=lambda r: r[:2])[::-1]
    found = []
    for distinct, size, at in ranked[:_MAX_SERIES]:
        if distinct > 1:
            along = getattr(sizes, axis)[at]
            line = _row(axis, (along.min(), along.max()), size, temp, count)
            found.append(Series(f"{other.upper()} = {size * 1e6:.4g} µm", at.tolist(), line))
    return found


def _row(axis: str, span: tuple[float, float], other: float, temp: float, count: int) -> Points:
    along = np.geomspace(*span, count)
    return Points.of(w=along, l=other, temp=temp) if axis == "w" else Points.of(w=other, l=along, temp=temp)


def card_minisets(card: Card, sizes: Points) -> dict[str, Array]:
    model = card.model
    assert isinstance(model, TracedModel)
    table = card.ask(lambda v, polarity, at: np.array([*model.minisets(v, at, polarity=polarity).values()]).T, sizes)
    return dict(zip(model.miniset_names, table.T, strict=True))


def parameter_figure(card: Card, axis: str, sizes: Points, minisets: Mapping[str, Array]) -> Figure:
    figure, axes = panels(len(minisets), columns=4, height=2.4)
    limits, other = valid_range(card), _OTHER[axis]
    alone = _row(axis, getattr(limits, axis), getattr(limits, other)[1], ROOM_TEMPERATURE, 25)
    rows = (len(sizes) and series(sizes, axis)) or [Series(f"largest {other.upper()}", [], alone)]
    ends = card_minisets(card, Points.of(w=[1e-3, 1e-2], l=limits.l[1]))
    # A gain grows with W, so its inverse is what lies on a line against 1/W.
    inverted = {name for name, (one, ten) in ends.items() if axis == "w" and 5 * abs(one) < abs(ten) < 20 * abs(one)}

    def draw(at: Points, table: Mapping[str, Array], **style: Any) -> None:
        x = 1e-6 / card.effective_size(at)["wl".index(axis)]
        for panel, name in zip(axes, minisets, strict=True):
            with np.errstate(divide="ignore"):
                panel.plot(x, 1 / table[name] if name in inverted else table[name], **style)

    for colour, row in zip(COLOURS, rows, strict=False):
        draw(row.line, card_minisets(card, row.line), color=colour, lw=1.1, label=row.label)
        if row.members:
            own = {name: column[row.members] for name, column in minisets.items()}
            draw(sizes[row.members], own, color=colour, ls="", marker="o", ms=3.5)
    for panel, name in zip(axes, minisets, strict=True):
        finish(
            panel, f"1 / {axis.upper()}eff (1/µm)", ("1 / " if name in inverted else "") + name, legend=panel is axes[0]
        )
    return figure


def trend_figure(specimens: Sequence[Specimen], vdd: float, axis: str, card: Card | None = None) -> Figure:
    """The card's figures come from the same sweeps and definitions as the measured ones."""
    figure, axes = panels(len(_FIGURES), columns=4, height=2.7)
    for colour, row in zip(COLOURS, series(sizes_of(specimens), axis, count=16), strict=False):
        measured = [(specimens[i].device, specimens[i].figures) for i in row.members]
        blanks = [
            replace(measured[0][0], instance=Instance(w=w, l=l)) for w, l in zip(row.line.w, row.line.l, strict=True)
        ]
        simulated = [(d, figures(Sweeps.of(d), vdd)) for d in (replay(card, blanks) if card else [])]
        for panel, value in zip(axes, _FIGURES.values(), strict=True):
            for pairs, style in ((measured, "o"), (simulated, "-")):
                x, y = [1e-6 / getattr(d, axis) for d, _ in pairs], [value(f, d.w / d.l) for d, f in pairs]
                panel.plot(x, y, style, ms=3.5, lw=1.1, color=colour, label=row.label if style == "o" else None)
    for panel, label in zip(axes, _FIGURES, strict=True):
        finish(panel, f"1 / {axis.upper()} (1/µm)", label, log="x", legend=panel is axes[0])
    return figure


def sizes_of(specimens: Sequence[Specimen]) -> Points:
    return Points.of(w=[s.w for s in specimens], l=[s.l for s in specimens], temp=[s.temp for s in specimens])
