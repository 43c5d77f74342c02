"""Wafer maps: one square a die, coloured by a figure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mosverify.report.document import cell_text
from mosverify.report.figures import BAD, panels, plain

Die = tuple[int, int]

_MOST_COLUMNS_WITH_TEXT = 9


@dataclass(frozen=True)
class WaferMap:
    title: str
    """With the unit, such as "Vth (V)"."""
    values: Mapping[Die, float]
    """NaN for a die without a figure, which is drawn grey."""
    faults: Mapping[Die, str] = field(default_factory=dict)
    """A die named here gets a red frame, and its word below its figure."""


def wafer_maps(maps: Sequence[WaferMap]) -> Figure:
    """One panel a map, three to a row."""
    figure, all_axes = panels(len(maps), height=3.7)
    for axes, wafer_map in zip(all_axes, maps, strict=True):
        _draw(axes, wafer_map)
    return figure


def _draw(axes: Axes, wafer: WaferMap) -> None:
    values = dict.fromkeys(wafer.faults, math.nan) | dict(wafer.values)
    known = [value for value in values.values() if math.isfinite(value)]
    scale, colours = Normalize(min(known, default=0), max(known, default=1)), matplotlib.colormaps["GnBu"]
    corners = np.array(list(values) or [(0, 0)])
    span = int(np.ptp(corners, axis=0).max()) + 1
    labelled = span <= _MOST_COLUMNS_WITH_TEXT
    for (x, y), value in values.items():
        fault, shade = wafer.faults.get((x, y)), float(scale(value))
        axes.fill(
            x + 0.46 * np.array([-1, 1, 1, -1]), y + 0.46 * np.array([-1, -1, 1, 1]),
            facecolor=colours(shade) if math.isfinite(value) else "#dddddd",
            edgecolor="#999999" if fault is None else BAD, linewidth=0.4 if fault is None else min(2, 20 / span),
        )  # fmt: skip
        if labelled:
            text = plain(cell_text(float(value)) + (f"\n{fault}" if fault and span <= 5 else ""))
            colour = "white" if shade > 0.7 else "black"
            axes.text(x, y, text, ha="center", va="center", fontsize=min(9, 12 - 0.75 * span), color=colour)
    if known and not labelled:
        bar = axes.figure.colorbar(matplotlib.cm.ScalarMappable(scale, colours), ax=axes, pad=0.02, shrink=0.8)
        bar.ax.tick_params(labelsize=7)
    centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
    axes.set(xlim=centre[0] + np.array([-0.5, 0.5]) * span, ylim=centre[1] + np.array([-0.5, 0.5]) * span, aspect=1)
    for axis, label in ((axes.xaxis, "Die X"), (axes.yaxis, "Die Y")):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axis.set_label_text(label, fontsize=9)
    axes.set_title(plain(wafer.title), fontsize=9.5, loc="left", y=1.0)
    axes.tick_params(labelsize=8, length=0)
    axes.spines[:].set_visible(False)
