"""The plots of the devices on the page. They are built once, and a change of the card only moves their lines."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh import events, models, plotting
from bokeh.core.property.vectorization import field
from bokeh.models.annotations.legends import Legend, LegendItem

from mosverify.data.screening.bad_points import limited
from mosverify.data.screening.screen import Screen, Specimen
from mosverify.models.base import Values
from mosverify.quantities.rows import Rows, transistor_rows
from mosverify.report.curves import Playback
from mosverify.report.interactive import STYLE, Arguments, arguments
from mosverify.report.panels import BAD
from mosverify.transistor import Indices, Points
from mosverify.tuner.region import Region
from mosverify.tuner.tuning import Tuning
from mosverify.verify.score import METRICS

_HEIGHT = 260

OnBox = Callable[[Playback, str, Sequence[float], Sequence[float]], None]


class Charts:
    """`shown` are places among the tuning's specimens. `on_box` hears of each box that is dragged over a plot."""

    def __init__(self, tuning: Tuning, shown: Sequence[int], kinds: Sequence[str], on_box: OnBox) -> None:
        self._tuning, self.specimens = tuning, [tuning.specimens[i] for i in shown]
        self._playbacks = [
            Playback(s.sweeps, tuning.at_start[i].simulated, s.usable)
            for i, s in zip(shown, self.specimens, strict=True)
        ]
        self._plots = [(i, kind) for i, p in enumerate(self._playbacks) for kind in kinds if p.curves(kind)]
        self._rows = [_scored(s, tuning.task.screening.user) for s in self.specimens]
        card, points = tuning.history.start, [s.sweeps.points for s in self.specimens]
        self._evaluator = card.model.evaluator("id", card.polarity, Points.join(points))
        self._splits = np.cumsum([len(each) for each in points])[:-1]
        # One source for all lines, so that a change of the card is one message to the browser.
        self._live = models.ColumnDataSource(name="lines")
        self._chosen = [models.ColumnDataSource({"x": [], "y": []}) for _ in self._plots]
        self._depth = max((len(self._playbacks[i].curves(kind)) for i, kind in self._plots), default=0)
        self.start_lines: list[Any] = []
        columns = 4 if len(kinds) in (2, 4) and len(self._plots) > 4 else min(3, max(2, len(self._plots)))
        plots = [self._plot(number, on_box) for number in range(len(self._plots))]
        cells: list[Any] = [(plot, i // columns, i % columns) for i, plot in enumerate(plots)]
        widths: Any = ["minmax(0, 1fr)"] * columns
        self.layout = models.GridBox(children=cells, cols=widths, sizing_mode="stretch_width")

    def show(self, values: Values) -> list[dict[str, float]]:
        """Move the lines to a card with these values, and give each device's errors."""
        currents = np.split(self._evaluator(values), self._splits)
        forward = [p.sweeps.direction * current for p, current in zip(self._playbacks, currents, strict=True)]
        lines = [self._playbacks[i].lines(kind, forward[i]) for i, kind in self._plots]
        self._live.data.update({f"ys{number}": self._padded(own) for number, own in enumerate(lines)})
        return [
            {name: each.rms(current[at]) for name, each in rows.items()}
            for (at, rows), current in zip(self._rows, currents, strict=True)
        ]

    def mark(self, region: Region | None) -> None:
        """Fill the circles that lie in the region."""
        for (i, kind), source in zip(self._plots, self._chosen, strict=True):
            playback = self._playbacks[i]
            at, y = playback.measured_points(kind)
            inside = self._tuning.window(region, self.specimens[i])[at] if region else np.zeros(len(at), bool)
            source.data = {"x": playback.swept(kind)[at][inside], "y": y[inside]}

    def _plot(self, number: int, on_box: OnBox) -> Any:
        i, kind = self._plots[number]
        playback, device = self._playbacks[i], self.specimens[i].device
        described = arguments(playback.panel(kind, f"{device.size}, {device.temp:g} °C"))
        plot, drawn = figure(described, sizing_mode="stretch_width", height=_HEIGHT)
        lines = {name: f"{name}{number}" for name in ("xs", "ys", "line_color")}
        for name, column in lines.items():
            blank = "white" if name == "line_color" else None
            self._live.data[column] = self._padded(described["glyphs"]["multi_line"][name], blank)
        # Bokeh repaints the overlay by itself, but would rebuild a legend of these lines at each move.
        plot.multi_line(**lines, source=self._live, line_width=1.5, level="overlay")
        hints, dots = described["glyphs"]["scatter"]["hint"], [drawn["scatter"]]
        labels = [text for text, _, _ in described["legend"] if text in hints]
        items = [LegendItem(label=text, renderers=dots, index=hints.index(text)) for text in labels]
        plot.add_layout(Legend(**STYLE["legend"], items=items, location=described["corner"]))
        plot.scatter("x", "y", source=self._chosen[number], size=7, color=BAD, alpha=0.45, line_color=None)
        drawn["multi_line"].glyph.update(line_dash="dashed", line_width=1)
        self.start_lines.append(drawn["multi_line"])
        box = models.BoxSelectTool(renderers=[], description="Choose a region to fit")
        plot.add_tools(box)
        plot.toolbar.active_drag = box

        def chosen(event: events.SelectionGeometry) -> None:
            corners: Any = event.geometry
            if event.final and corners["type"] == "rect":
                on_box(playback, kind, (corners["x0"], corners["x1"]), (corners["y0"], corners["y1"]))

        plot.on_event(events.SelectionGeometry, chosen)
        return plot

    def _padded(self, rows: list[Any], blank: Any = None) -> list[Any]:
        """The columns of a source are all of one length."""
        return rows + [blank or []] * (self._depth - len(rows))


def _scored(specimen: Specimen, user: Screen) -> tuple[Indices, dict[str, Rows]]:
    """The points and rows that `verify.score` takes, found once."""
    s = specimen.sweeps
    at = np.flatnonzero(user.all_points | ~limited(s))
    return at, {
        name: transistor_rows(name, s, at, s.scored(user.floor), s.scoring_floor(user.floor)) for name in METRICS
    }


def figure(panel: Arguments, **properties: Any) -> tuple[Any, dict[str, Any]]:
    """A Bokeh plot with its renderers, as `report.js` builds it in a report."""
    for name in "xy":
        axis = panel[name]
        properties |= {f"{name}_axis_label": axis["label"], f"{name}_axis_type": axis["scale"]}
        properties[f"{name}_range"] = axis["ranges"][axis["scale"]]
    plot: Any = plotting.figure(**STYLE["figure"], title=panel["title"], **properties)
    plot.toolbar.update(**STYLE["toolbar"])
    plot.title.update(**STYLE["title"])
    for axis in plot.axis:
        axis.update(**STYLE["axis"], formatter=models.CustomJSTickFormatter(code=STYLE["formatter"]["code"]))
    drawn = {}
    for method, data in panel["glyphs"].items():
        fields = {name: field(name) for name in data if name not in STYLE["data_only"]}
        drawn[method] = getattr(plot, method)(source=models.ColumnDataSource(data), **fields, **STYLE["glyphs"][method])
    plot.add_tools(
        models.HoverTool(
            **STYLE["hover"], tooltips=[*map(tuple, STYLE["tooltips"]["scatter"])], renderers=[drawn["scatter"]]
        )
    )
    return plot, drawn
