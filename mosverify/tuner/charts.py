"""The plots of the devices on the page. The browser builds them as in a report, and `tuner.js` moves their lines."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource

from mosverify.data.screening.bad_points import limited
from mosverify.data.screening.screen import Screen, Specimen
from mosverify.models.base import Values
from mosverify.quantities.rows import Rows, transistor_rows
from mosverify.report.curves import Playback
from mosverify.report.interactive import Arguments, arguments
from mosverify.report.panels import Polyline
from mosverify.transistor import Array, Indices, Points
from mosverify.tuner.region import Region
from mosverify.tuner.tuning import Tuning
from mosverify.verify.score import METRICS


@dataclass(frozen=True)
class Chart:
    """One kind of plot of one device."""

    specimen: Specimen
    playback: Playback
    kind: str

    def described(self) -> Arguments:
        """The measurements, with the card at the start as dashed lines that stay out of the legend."""
        device = self.specimen.device
        panel = self.playback.panel(self.kind, f"{device.size}, {device.temp:g} °C")
        marks = [replace(m, dash="dashed", width=0.7, label="") if isinstance(m, Polyline) else m for m in panel.marks]
        return arguments(replace(panel, marks=marks, residual=None))


class Charts:
    """What the server and the browser tell each other of the plots. `on_box` hears of each box that is dragged."""

    def __init__(self, tuning: Tuning, on_box: Callable[[Chart, Sequence[float], Sequence[float]], None]) -> None:
        self._tuning, self._on_box = tuning, on_box
        # One source with a row for each plot, so that a change of the card is one message to the browser.
        self.source = ColumnDataSource(name="charts")
        self.box = ColumnDataSource(name="box")
        self.box.on_change("data", self._boxed)

    def draw(self, shown: Sequence[int], kinds: Sequence[str], region: Region | None) -> None:
        """Replace all plots. `shown` are indices into the tuning's specimens."""
        tuning, card = self._tuning, self._tuning.history.card
        self.specimens = [tuning.specimens[i] for i in shown]
        self._charts: list[Chart] = []
        for i, specimen in zip(shown, self.specimens, strict=True):
            playback = Playback(specimen.sweeps, tuning.at_start[i].simulated, specimen.usable)
            self._charts += [Chart(specimen, playback, kind) for kind in kinds if playback.curves(kind)]
        self._scored = [_scored(specimen, tuning.task.screening.user) for specimen in self.specimens]
        points = Points.join([specimen.sweeps.points for specimen in self.specimens])
        self._evaluator = card.model.evaluator("id", card.polarity, points)
        count = len(self._charts)
        columns = 4 if len(kinds) in (2, 4) and count > 4 else min(3, max(2, count))
        self.source.data = {
            "panel": [chart.described() for chart in self._charts],
            "columns": [columns] * count,
            "ys": self._lines(self._currents(card.values)),
            "region": [self._points_in(region, chart) for chart in self._charts],
        }

    def show(self, values: Values) -> list[dict[str, float]]:
        """Move the lines to a card with these values, and give each device's errors."""
        currents = self._currents(values)
        self.source.data["ys"] = self._lines(currents)
        return [
            {metric: rows.rms(current[at]) for metric, rows in rows_by_metric.items()}
            for (at, rows_by_metric), current in zip(self._scored, currents.values(), strict=True)
        ]

    def mark(self, region: Region | None) -> None:
        """Fill the circles that lie in the region."""
        self.source.data["region"] = [self._points_in(region, chart) for chart in self._charts]

    def _currents(self, values: Values) -> dict[Specimen, Array]:
        ends = np.cumsum([len(specimen.sweeps.points) for specimen in self.specimens])
        return dict(zip(self.specimens, np.split(self._evaluator(values), ends[:-1]), strict=True))

    def _lines(self, currents: Mapping[Specimen, Array]) -> list[list[Array]]:
        return [c.playback.lines(c.kind, c.specimen.sweeps.direction * currents[c.specimen]) for c in self._charts]

    def _points_in(self, region: Region | None, chart: Chart) -> dict[str, Any]:
        if region is None:
            return {"x": [], "y": []}
        at, y = chart.playback.measured_points(chart.kind)
        inside = self._tuning.window(region, chart.specimen)[at]
        return {"x": chart.playback.swept(chart.kind)[at][inside], "y": y[inside]}

    def _boxed(self, attr: str, old: Any, box: Any) -> None:
        (plot,), (x,), (y,) = box["plot"], box["x"], box["y"]
        if plot < len(self._charts):  # or else the plots have been replaced meanwhile
            self._on_box(self._charts[plot], x, y)


def _scored(specimen: Specimen, user: Screen) -> tuple[Indices, dict[str, Rows]]:
    """The points and rows that `verify.score` takes, found once."""
    s = specimen.sweeps
    at = np.flatnonzero(user.all_points | ~limited(s))
    return at, {
        name: transistor_rows(name, s, at, s.scored(user.floor), s.scoring_floor(user.floor)) for name in METRICS
    }
