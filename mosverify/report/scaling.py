"""Parameters and figures against 1/L and 1/W: points for single devices, lines for the card."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.cards.card import Card
from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data.figures import Figures, figures
from mosverify.data.screening.screen import Specimen
from mosverify.data.simulated import replay
from mosverify.data.sweeps import Sweeps
from mosverify.instance import Instance
from mosverify.models.traced import TracedModel
from mosverify.report.panels import Dots, Drawn, Panel, Polyline
from mosverify.sizes import log_spaced
from mosverify.transistor import Array, Points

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
    chosen = []
    for distinct, size, at in ranked[:_MAX_SERIES]:
        if distinct > 1:
            along = getattr(sizes, axis)[at]
            line = _row(axis, (along.min(), along.max()), size, temp, count)
            chosen.append(Series(f"{other.upper()} = {size * 1e6:.4g} µm", at.tolist(), line))
    return chosen


def _row(axis: str, span: tuple[float, float], other: float, temp: float, count: int) -> Points:
    along = log_spaced(span, count)
    return Points.of(w=along, l=other, temp=temp) if axis == "w" else Points.of(w=other, l=along, temp=temp)


def card_minisets(card: Card, sizes: Points) -> dict[str, Array]:
    model = card.model
    assert isinstance(model, TracedModel)
    table = card.ask(lambda v, polarity, at: np.array([*model.minisets(v, at, polarity=polarity).values()]).T, sizes)
    return dict(zip(model.miniset_names, table.T, strict=True))


def parameter_figure(card: Card, axis: str, sizes: Points, minisets: Mapping[str, Array]) -> list[Panel]:
    limits, other = card.valid_range(), _OTHER[axis]
    alone = _row(axis, getattr(limits, axis), getattr(limits, other)[1], ROOM_TEMPERATURE, 25)
    rows = (len(sizes) and series(sizes, axis)) or [Series(f"largest {other.upper()}", [], alone)]
    ends = card_minisets(card, Points.of(w=[1e-3, 1e-2], l=limits.l[1]))
    # A gain grows with W, so its inverse is what lies on a line against 1/W.
    inverted = {name for name, (one, ten) in ends.items() if axis == "w" and 5 * abs(one) < abs(ten) < 20 * abs(one)}

    marks: dict[str, list[Drawn]] = {name: [] for name in minisets}
    for colour, row in enumerate(rows):
        drawn: list[tuple[Callable[..., Drawn], Points, Mapping[str, Array]]] = [
            (Polyline, row.line, card_minisets(card, row.line))
        ]
        if row.members:
            drawn.append((Dots, sizes[row.members], {name: column[row.members] for name, column in minisets.items()}))
        for mark, at, table in drawn:
            x = 1e-6 / card.effective_size(at)["wl".index(axis)]
            for name, panel_marks in marks.items():
                with np.errstate(divide="ignore"):
                    panel_marks.append(mark(x, 1 / table[name] if name in inverted else table[name], colour, row.label))
    label = f"1 / {axis.upper()}eff (1/µm)"
    return [
        Panel(label, f"1 / {name}" if name in inverted else name, marks[name], legend=i == 0)
        for i, name in enumerate(marks)
    ]


def trend_figure(specimens: Sequence[Specimen], vdd: float, axis: str, card: Card | None = None) -> list[Panel]:
    """The card's figures come from the same sweeps and definitions as the measured ones."""
    marks: dict[str, list[Drawn]] = {label: [] for label in _FIGURES}
    for colour, row in enumerate(series(sizes_of(specimens), axis, count=16)):
        measured = [(specimens[i].device, specimens[i].figures) for i in row.members]
        blanks = [
            replace(measured[0][0], instance=Instance(w=w, l=l)) for w, l in zip(row.line.w, row.line.l, strict=True)
        ]
        simulated = [(d, figures(Sweeps.of(d), vdd)) for d in (replay(card, blanks) if card else [])]
        for label, value in _FIGURES.items():
            for pairs, mark in ((measured, Dots), (simulated, Polyline)):
                x, y = [1e-6 / getattr(d, axis) for d, _ in pairs], [value(f, d.w / d.l) for d, f in pairs]
                marks[label] += [mark(x, y, colour, row.label)] if pairs else []
    along = f"1 / {axis.upper()} (1/µm)"
    return [Panel(along, label, marks[label], log="x", legend=i == 0) for i, label in enumerate(marks)]


def sizes_of(specimens: Sequence[Specimen]) -> Points:
    return Points.of(w=[s.w for s in specimens], l=[s.l for s in specimens], temp=[s.temp for s in specimens])
