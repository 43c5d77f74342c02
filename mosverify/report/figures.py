"""Panels drawn with matplotlib, for `plot` and `Result.figure`."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mosverify.report.panels import MUTED, SHADES, Boxes, Dots, Drawn, Guide, Panel, Polyline, colour_of, ink, shades

_PAGE_WIDTH = 12.0  # inches
_MARKERS = {"ring": "o", "dot": "o", "cross": "+", "up": "^", "down": "v"}


def draw(described: Sequence[Panel], columns: int = 3) -> Figure:
    figure, all_axes = _grid(max(len(described), 1), columns, 3.3 if columns < 4 else 2.6)
    for axes, panel in zip(all_axes, described, strict=False):
        named: set[str] = set()
        for mark in panel.marks:
            label = getattr(mark, "label", "")
            _mark(axes, mark, panel, _legend_text(label) if label and label not in named else None)
            named.add(label)
        log = "".join(axis for axis in "xy" if panel.is_log(axis))
        for axis, span, ticks in (("x", panel.x_range, panel.x_ticks), ("y", panel.y_range, panel.y_ticks)):
            if axis in log:
                getattr(axes, f"set_{axis}scale")("log", nonpositive="mask")
            if span != (None, None):
                getattr(axes, f"set_{axis}lim")(*span)
            if ticks:
                getattr(axes, f"set_{axis}ticks")(list(ticks), list(map(_plain, ticks.values())))
        if panel.scale:
            scale = ScalarMappable(Normalize(*panel.shade_range()), ListedColormap(SHADES))
            bar = figure.colorbar(scale, ax=axes, pad=0.02)
            bar.ax.tick_params(labelsize=7)
            bar.set_label(_plain(panel.scale), fontsize=8)
        _finish(axes, panel, log)
    return figure


def _mark(axes: Axes, mark: Drawn, panel: Panel, label: str | None) -> None:
    colour = colour_of(mark)
    values = getattr(mark, "values", None)
    fills = [] if values is None else shades(values, *panel.shade_range())
    match mark:
        case Polyline():
            marker = "o" if mark.dots else "None"
            axes.plot(mark.x, mark.y, color=colour, ls=mark.dash, lw=1.1 * mark.width, marker=marker, ms=3, label=label)
        case Dots() if fills:
            axes.scatter(mark.x, mark.y, (3.2 * mark.size) ** 2, fills, edgecolors=MUTED, lw=0.6, label=label)
        case Dots():
            fill = "none" if mark.shape == "ring" else colour
            marker = _MARKERS[mark.shape]
            axes.plot(mark.x, mark.y, marker, color=colour, ms=3.2 * mark.size, mfc=fill, mew=0.7, label=label)
        case Boxes():
            edges = np.broadcast_arrays(*map(np.atleast_1d, (mark.left, mark.right, mark.bottom, mark.top)))
            for i, (x0, x1, y0, y1) in enumerate(zip(*edges, strict=True)):
                fill = fills[i] if fills else colour + "40"
                axes.fill([x0, x1, x1, x0], [y0, y0, y1, y1], fc=fill, ec=colour, lw=1, label=None if i else label)
                if mark.texts:
                    x, y = (x0 + x1) / 2, (y0 + y1) / 2
                    axes.text(x, y, _plain(mark.texts[i]), ha="center", va="center", fontsize=7, color=ink(fill))
        case Guide():
            for across, at in ((axes.axvline, mark.x), (axes.axhline, mark.y)):
                if at is not None:
                    across(at, color=colour, ls=mark.dash, lw=0.9, zorder=1)


def _grid(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """A page-wide grid. Its margins are fixed, as automatic layout doubles the time to draw."""
    rows = math.ceil(count / columns)
    columns_used = min(columns, count)
    width, total = _PAGE_WIDTH * columns_used / columns, height * rows
    figure = Figure(figsize=(width, total))
    panel_width, panel_height = _PAGE_WIDTH / columns - 0.9, height - 0.85
    grid = figure.add_gridspec(
        rows, columns_used, left=0.75 / width, right=1 - 0.15 / width, bottom=0.52 / total,
        top=1 - 0.33 / total, wspace=0.9 / panel_width, hspace=0.85 / panel_height,
    )  # fmt: skip
    return figure, [figure.add_subplot(grid[i]) for i in range(count)]


def _legend_text(label: str) -> str:
    """matplotlib leaves a label that starts with an underscore out of the legend."""
    return _plain(f" {label}" if label.startswith("_") else label)


def _plain(text: str) -> str:
    """Users' text, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def _finish(axes: Axes, panel: Panel, log: str) -> None:
    """Label a panel after its data is drawn. `log` names the logarithmic axes: "x", "y" or "xy"."""
    for name, axis, label in (("x", axes.xaxis, panel.x), ("y", axes.yaxis, panel.y)):
        axis.set_label_text(_plain(label), fontsize=9)
        if getattr(panel, f"{name}_ticks"):
            continue
        if name in log:
            low, high = sorted(axis.get_view_interval())
            decades = LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=7)
            axis.set_major_locator(decades if high > 5 * low else MaxNLocator(4, steps=[1, 2, 5, 10]))
            axis.set_minor_locator(NullLocator())
        else:
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        largest = max(map(abs, axis.get_view_interval()))
        least = min(map(abs, axis.get_view_interval())) if name in log else largest
        ordinary = (least >= 5e-2 and largest < 1e4) or least < 1e-18  # no one knows the prefixes below atto
        axis.set_major_formatter(FuncFormatter(lambda v, _: f"{v + 0.0:.6g}") if ordinary else EngFormatter(sep=""))
    axes.set_title(_plain(panel.title), fontsize=9.5, loc="left", y=1.0)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if panel.legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=7, framealpha=0.8, edgecolor="none", handlelength=1.2, labelspacing=0.25)


def image(figure: Figure, kind: str = "png", dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    options: dict[str, Any] = {"metadata": {"Date": None}} if kind == "svg" else {}
    figure.savefig(buffer, format=kind, dpi=dpi, **options)
    return buffer.getvalue()
