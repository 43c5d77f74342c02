"""The common look of every plot."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullLocator

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c564b")
GOOD, BAD, MUTED = "#1a7f37", "#c62828", "#999999"
PAGE_WIDTH = 12.0  # inches


def panels(count: int, columns: int = 3, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    """A page-wide grid. Its margins are fixed, as automatic layout doubles the time to draw."""
    rows = -(-count // columns)
    columns_used = min(columns, count)
    width, total = PAGE_WIDTH * columns_used / columns, height * rows
    figure = Figure(figsize=(width, total))
    panel_width, panel_height = PAGE_WIDTH / columns - 0.9, height - 0.85
    grid = figure.add_gridspec(
        rows, columns_used, left=0.75 / width, right=1 - 0.15 / width, bottom=0.52 / total,
        top=1 - 0.33 / total, wspace=0.9 / panel_width, hspace=0.85 / panel_height,
    )  # fmt: skip
    return figure, [figure.add_subplot(grid[i]) for i in range(count)]


def plain(text: str) -> str:
    """Users' text, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def finish(axes: Axes, x: str, y: str, title: str = "", log: str = "", legend: bool = False) -> None:
    """Label a panel after its data is drawn. `log` names the logarithmic axes: "x", "y" or "xy"."""
    for name, axis, label in (("x", axes.xaxis, x), ("y", axes.yaxis, y)):
        axis.set_label_text(plain(label), fontsize=9)
        if name in log and not (axis.get_data_interval()[1] > 0):
            log = log.replace(name, "")  # there is nothing to take the logarithm of
        if name in log:
            axes.set(**{f"{name}scale": "log"})
            low, high = sorted(axis.get_view_interval())
            decades = LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=7)
            axis.set_major_locator(decades if high > 5 * low else MaxNLocator(4, steps=[1, 2, 5, 10]))
            axis.set_minor_locator(NullLocator())
        elif axis.get_major_locator().__class__.__name__ == "AutoLocator":
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        else:
            continue  # the caller placed its own ticks
        largest = max(map(abs, axis.get_view_interval()))
        least = min(map(abs, axis.get_view_interval())) if name in log else largest
        ordinary = (least >= 5e-2 and largest < 1e4) or least < 1e-18  # no one knows the prefixes below atto
        axis.set_major_formatter(FuncFormatter(lambda v, _: f"{v + 0.0:.6g}") if ordinary else EngFormatter(sep=""))
    axes.set_title(plain(title), fontsize=9.5, loc="left", y=1.0)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=7, framealpha=0.8, edgecolor="none", handlelength=1.2, labelspacing=0.25)


def image(figure: Figure, kind: str = "png", dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    options: dict[str, Any] = {"metadata": {"Date": None}} if kind == "svg" else {}
    figure.savefig(buffer, format=kind, dpi=dpi, **options)
    return buffer.getvalue()
