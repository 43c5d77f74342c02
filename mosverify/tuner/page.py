"""The page of one browser tab. All tabs show the same tuning."""

import html
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from bokeh import models
from bokeh.core.templates import FILE
from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.models import widgets

from mosverify.data.screening.screen import Specimen
from mosverify.errors import InputError
from mosverify.files import bundled
from mosverify.models.base import Values
from mosverify.report.curves import KINDS
from mosverify.report.document import Table
from mosverify.report.html import template
from mosverify.report.interactive import STYLE
from mosverify.tuner import tables
from mosverify.tuner.charts import Chart, Charts
from mosverify.tuner.region import EVERYWHERE, Region, region_of
from mosverify.tuner.sliders import Sliders
from mosverify.tuner.tuning import MAX_SHOWN, Tuning

_POLL_MS = 150
_THAT_DEVICE, _SHOWN_DEVICES, _ALL_DEVICES = "that", "shown", "all"
_SCOPES: list[Any] = [
    (_THAT_DEVICE, "that device"),
    (_SHOWN_DEVICES, "the shown devices"),
    (_ALL_DEVICES, "all devices"),
]


class Page:
    def __init__(self, tuning: Tuning, shown: Sequence[int], document: Document) -> None:
        self._tuning, self._document = tuning, document
        self._macros: Any = template("report_table.html.j2").module
        self._region: Region | None = None
        self._region_device: Specimen | None = None
        self._waiting: Values | None = None
        self._seen: tuple[Any, ...] = ()
        self._sliders = Sliders(tuning, self._preview, self._refresh)
        self._charts = Charts(tuning, self._boxed)
        style = _bundled_text("report.css") + "h3 { margin-top: .3rem; }"
        self._texts = {
            name: widgets.Div(name=name, css_classes=[name], disable_math=True, stylesheets=[style])
            for name in ("status", "plan", "errors", "effects", "changes")
        }
        # Each part is a root of its own, so that new text does not lay the others out again.
        parts = [self._sliders.layout, self._choice_of_plots(shown), self._row_of_buttons(), *self._texts.values()]
        for root in (*parts, self._charts.source, self._charts.box):
            document.add_root(root)
        followed = {"charts": self._charts.source, "box": self._charts.box, "compare": self._compare}
        document.js_on_event(DocumentReady, models.CustomJS(args=followed, code="followCharts(charts, box, compare)"))
        card = tuning.history.start
        document.title = f"Tuning {card.name}: {card.model.title}"
        document.template = FILE.environment.from_string(_bundled_text("tuner.html.j2"))
        document.template_variables.update(style=STYLE, scripts=[_bundled_text("report.js"), _bundled_text("tuner.js")])
        self._draw()
        document.add_periodic_callback(self._poll, _POLL_MS)

    def _choice_of_plots(self, shown: Sequence[int]) -> models.Column:
        # This widget takes its labels as HTML.
        names: list[Any] = [
            (str(i), html.escape(f"{s.label}, {s.device.size}")) for i, s in enumerate(self._tuning.specimens)
        ]
        self._devices = widgets.MultiChoice(
            options=names, value=[*map(str, shown)], max_items=MAX_SHOWN, sizing_mode="stretch_width"
        )
        self._kinds = widgets.CheckboxButtonGroup(labels=list(KINDS), active=[1])
        self._compare = widgets.Checkbox(
            label="Compare with the start (dashed)", active=True, align="center", css_classes=["compare"]
        )
        self._devices.on_change("value", lambda attr, old, new: self._draw())
        self._kinds.on_change("active", lambda attr, old, new: self._draw())
        below = models.Row(children=[self._kinds, self._compare])
        return models.Column(children=[self._devices, below], name="choice", sizing_mode="stretch_width")

    def _row_of_buttons(self) -> models.Row:
        tuning, saving = self._tuning, "Writing the card, and verifying it in ngspice …"
        self._scope = widgets.Select(options=_SCOPES, value=_SHOWN_DEVICES, css_classes=["scope"])
        self._fit_button = self._button("Fit", self._fit, "primary")
        self._clear_button = self._button("Clear the region", partial(self._choose, None))
        self._undo_button = self._button("Undo", partial(tuning.do, tuning.undo))
        self._redo_button = self._button("Redo", partial(tuning.do, tuning.redo))
        self._save_button = self._button("Save", partial(tuning.do, tuning.save, saving), "primary")
        fitting = [self._fit_button, widgets.Div(text="on", align="center"), self._scope, self._clear_button]
        steps = [self._undo_button, self._redo_button, self._save_button]
        return models.Row(children=[*fitting, models.Spacer(width=40), *steps], name="buttons")

    def _button(self, label: str, action: Callable[[], None], look: Any = "default") -> Any:
        button = widgets.Button(label=label, button_type=look)
        button.on_click(lambda: action())
        button.on_click(lambda: self._refresh())
        return button

    @property
    def _shown(self) -> list[int]:
        return [int(index) for index in self._devices.value[:MAX_SHOWN]] or [0]

    def _draw(self) -> None:
        kinds = [kind for i, kind in enumerate(KINDS) if i in self._kinds.active]
        self._charts.draw(self._shown, kinds, self._region)
        self._refresh()

    def _preview(self, changes: Values) -> None:
        """Of the values that arrive while one is drawn, only the last is."""
        if self._waiting is None:
            self._document.add_next_tick_callback(self._draw_waiting)
        self._waiting = changes

    def _draw_waiting(self) -> None:
        if changes := self._waiting:
            self._waiting = None
            self._move({**self._tuning.history.card.values, **changes})
            self._sliders.show_numbers(changes)

    def _move(self, values: Values) -> None:
        self._write("errors", [tables.errors_of_shown(self._tuning, self._shown, self._charts.show(values))])

    def _poll(self) -> None:
        """For what ends in the background, or happens in another tab."""
        if any(now is not seen for now, seen in zip(self._watched(), self._seen, strict=True)):
            self._refresh(only_news=True)

    def _watched(self) -> tuple[Any, ...]:
        return self._tuning.history.steps, self._tuning.now, self._tuning.status, self._tuning.busy

    def _refresh(self, only_news: bool = False) -> None:
        tuning, history = self._tuning, self._tuning.history
        before, self._seen = self._seen, self._watched()
        # Without a new step the sliders stay as they are, since the user may be dragging one.
        if not only_news or before[0] is not self._seen[0]:
            self._waiting = None
            self._sliders.show(history.card.values)
            self._move(history.card.values)
            self._write("changes", tables.changes(tuning))
        self._write("effects", tables.effects(tuning, self._shown))
        self._texts["status"].text = self._macros.status(tuning.status, tuning.failed)
        where = (
            f"where {self._region.points}"
            if self._region
            else "on whole curves. Drag a box over a plot to choose a region"
        )
        ticked = ", ".join(self._sliders.ticked) or "the parameters that you tick"
        self._texts["plan"].text = self._macros.status(f"To fit: {ticked}, {where}.", False)
        self._fit_button.disabled = self._save_button.disabled = self._sliders.layout.disabled = tuning.busy
        self._clear_button.disabled = tuning.busy or not self._region
        self._undo_button.disabled = tuning.busy or not history.steps
        self._redo_button.disabled = tuning.busy or not history.undone

    def _write(self, name: str, content: Sequence[Table]) -> None:
        self._texts[name].text = self._macros.titled(content)

    def _boxed(self, chart: Chart, x: Sequence[float], y: Sequence[float]) -> None:
        def choose() -> str:
            self._choose(region_of(chart.playback, chart.kind, x, y), chart.specimen)
            return "The points of the region are filled in red."

        self._tuning.do(choose)
        self._refresh()

    def _choose(self, region: Region | None, device: Specimen | None = None) -> None:
        self._region, self._region_device = region, device
        self._charts.mark(region)

    def _fit(self) -> None:
        # The fit runs in the background, so it takes the page's choices as they are now.
        names, region = list(self._sliders.ticked), self._region or EVERYWHERE
        scope, device, shown = self._scope.value, self._region_device, self._charts.specimens

        def fit() -> str:
            if scope != _THAT_DEVICE:
                return self._tuning.fit(names, region, shown if scope == _SHOWN_DEVICES else None)
            if device is None:
                raise InputError("Drag a box over the plot of the device to fit first.")
            return self._tuning.fit(names, region, [device])

        self._tuning.do(fit, "Fitting …")


def _bundled_text(name: str) -> str:
    return (bundled("templates") / name).read_text(encoding="utf-8")
