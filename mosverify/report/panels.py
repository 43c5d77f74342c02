"""A plot as plain data. `figures` draws it with matplotlib, and `interactive` with Bokeh.

    Panel("Vgs (V)", "Id (A)", [Dots(vgs, measured), Polyline(vgs, model, label="card")], title="W = 10 µm", log="y")

A colour is a place in `COLOURS`, which repeat, or "#rrggbb". Marks with the same label share a line of the legend.
NaN is no point, and breaks a line. On a logarithmic axis so does a value that is not positive.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mosverify.transistor import Array

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c564b")
BAD, MUTED, PALE, BLACK = "#c62828", "#999999", "#d0d7de", "#000000"
SHADES = ("#fff3b0", "#fed976", "#feb24c", "#fd8d3c", "#fc4e2a", "#e31a1c", "#b10026", "#800026")
"""From the least of `values` to the greatest."""

Colour = int | str
Dash = Literal["solid", "dashed", "dotted"]
Span = tuple[float | None, float | None]


@dataclass(frozen=True)
class Polyline:
    """A line through points."""

    x: ArrayLike
    y: ArrayLike
    colour: Colour = 0
    label: str = ""
    _: KW_ONLY
    dash: Dash = "solid"
    width: float = 1.0
    dots: bool = False


@dataclass(frozen=True)
class Dots:
    x: ArrayLike
    y: ArrayLike
    colour: Colour = 0
    label: str = ""
    _: KW_ONLY
    shape: Literal["ring", "dot", "cross", "up", "down"] = "ring"
    """Rings are for measurements."""
    size: float = 1.0
    values: ArrayLike | None = None
    """They colour the dots instead, on the panel's `scale`."""
    names: Sequence[str] = ()
    """Shown under the pointer."""
    links: Sequence[str] = ()
    """The name of the plot that a click on each opens."""


@dataclass(frozen=True)
class Boxes:
    """Rectangles: bins, dies, or the bars of a histogram."""

    left: ArrayLike
    right: ArrayLike
    bottom: ArrayLike
    top: ArrayLike
    colour: Colour = 0
    label: str = ""
    _: KW_ONLY
    values: ArrayLike | None = None
    """They fill the boxes, on the panel's `scale`; `colour` is then that of the edges."""
    names: Sequence[str] = ()
    texts: Sequence[str] = ()
    """Written in the boxes."""


@dataclass(frozen=True)
class Guide:
    """A line across the panel, at `x` or at `y`."""

    _: KW_ONLY
    x: float | None = None
    y: float | None = None
    colour: Colour = MUTED
    dash: Dash = "solid"


Drawn = Polyline | Dots | Boxes | Guide


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `x` and `y` are their labels, with units."""

    x: str
    y: str
    marks: Sequence[Drawn]
    title: str = ""
    _: KW_ONLY
    log: str = ""
    """The logarithmic axes: "x", "y" or "xy"."""
    x_range: Span = (None, None)
    y_range: Span = (None, None)
    """An end that is None follows the data."""
    x_ticks: Mapping[float, str] | None = None
    y_ticks: Mapping[float, str] | None = None
    legend: bool = True
    scale: str = ""
    """The label of the colour bar, if the marks' `values` are to have one."""
    scale_range: Span = (None, None)
    residual: "Panel | None" = None
    """A strip that the page shows underneath, along the same x."""

    def coordinates(self, axis: str) -> Array:
        """The finite x or y of all marks."""
        edges = ("left", "right") if axis == "x" else ("bottom", "top")
        parts = [getattr(m, name) for m in self.marks for name in (edges if isinstance(m, Boxes) else (axis,))]
        return _finite(parts)

    def is_log(self, axis: str) -> bool:
        return axis in self.log and bool((self.coordinates(axis) > 0).any())

    def emptiest_corner(self) -> str:
        """Where a legend hides the fewest points, such as "top_left"."""
        placed = [m for m in self.marks if isinstance(m, Polyline | Dots) and np.size(m.x) == np.size(m.y)]
        points = np.hstack([np.zeros((2, 0)), *(np.reshape([m.x, m.y], (2, -1)) for m in placed)]).astype(float)
        with np.errstate(all="ignore"):
            points = np.array([np.log(v) if axis in self.log else v for axis, v in zip("xy", points, strict=True)])
            points = points[:, np.isfinite(points).all(axis=0)]
            low, high = points.min(axis=1, initial=np.inf), points.max(axis=1, initial=-np.inf)
            x, y = ((points.T - low) / (high - low)).T
        rows, sides = {"top": y > 0.6, "bottom": y < 0.4}, {"left": x < 0.3, "right": x > 0.7}
        hidden = {f"{row}_{side}": (rows[row] & sides[side]).sum() for row in rows for side in sides}
        return min(hidden, key=hidden.__getitem__)

    def shade_range(self) -> tuple[float, float]:
        values = _finite([getattr(mark, "values", None) for mark in self.marks])
        ends = zip((values.min(), values.max()) if len(values) else (0, 1), self.scale_range, strict=True)
        low, high = (float(extreme if asked is None else asked) for extreme, asked in ends)
        return (low, high) if high > low else (low, low + (abs(low) or 1))


def _finite(parts: Sequence[ArrayLike | None]) -> Array:
    values = np.concatenate([np.zeros(0), *(np.ravel(part) for part in parts if part is not None)])
    return values[np.isfinite(values)]


def colour_of(mark: Drawn) -> str:
    return mark.colour if isinstance(mark.colour, str) else COLOURS[mark.colour % len(COLOURS)]


def shades(values: ArrayLike, low: float, high: float) -> list[str]:
    """The fill of each value. NaN is grey."""
    places = np.clip((np.ravel(values) - low) / (high - low) * len(SHADES), 0, len(SHADES) - 1)
    return ["#dddddd" if np.isnan(place) else SHADES[int(place)] for place in places]


def ink(fill: str) -> str:
    """The colour of text on a fill."""
    return "#ffffff" if fill in SHADES[-3:] else BLACK


def bars(x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: Colour = PALE, label: str = "") -> Polyline:
    """An upright bar from `low` to `high` at each x."""
    x, low, high = np.broadcast_arrays(x, low, high)
    gap = np.full(x.shape, np.nan)
    return Polyline(
        np.column_stack([x, x, gap]).ravel(), np.column_stack([low, high, gap]).ravel(), colour, label, width=3
    )
