"""The page of one browser tab. All tabs show the same tuning."""

import html
from collections.abc import Sequence
from functools import partial
from typing import Any

from bokeh import models
from bokeh.core.templates import FILE
from bokeh.document import Document
from bokeh.models import widgets

from mosverify.errors import InputError
from mosverify.files import bundled
from mosverify.models.base import Values
from mosverify.report.curves import KINDS, Playback
from mosverify.report.document import Table
from mosverify.report.html import template
from mosverify.tuner import tables
from mosverify.tuner.charts import Charts
from mosverify.tuner.region import EVERYWHERE, Region, region_of
from mosverify.tuner.sliders import Sliders
from mosverify.tuner.tuning import MAX_SHOWN, Tuning

_POLL_MS = 150
_SCOPES: list[Any] = ["that device", "the shown devices", "all devices"]


class Page:
    def __init__(self, tuning: Tuning, shown: Sequence[int], document: Document) -> None:
        self._tuning, self._document = tuning, document
        self._tables: Any = template("report_table.html.j2").module
        self._region: Region | None = None
        self._region_device: Any = None
        self._waiting: Values | None = None
        self._seen: tuple[Any, ...] = ()
        self._sliders = Sliders(tuning, self._preview, self._refresh)
        # This widget takes its labels as HTML.
        names: list[Any] = [
            (str(i), html.escape(f"{s.label}, {s.device.size}")) for i, s in enumerate(tuning.specimens)
        ]
        self._devices = widgets.MultiChoice(
            options=names, value=[*map(str, shown)], max_items=MAX_SHOWN, sizing_mode="stretch_width"
        )
        self._kinds = widgets.CheckboxButtonGroup(labels=list(KINDS), active=[1])
        self._compare = widgets.Checkbox(label="Compare with the start (dashed)", active=True, align="center")
        self._scope = widgets.Select(options=_SCOPES, value=_SCOPES[1], css_classes=["scope"])
        self._devices.on_change("value", lambda attr, old, new: self._draw())
        self._kinds.on_change("active", lambda attr, old, new: self._draw())
        self._compare.on_change("active", lambda attr, old, new: self._show_start())
        self._buttons = {
            label: self._button(label, action)
            for label, action in {
                "Fit": self._fit,
                "Clear the region": partial(self._choose, None),
                "Undo": partial(tuning.do, tuning.undo),
                "Redo": partial(tuning.do, tuning.redo),
                "Save": partial(tuning.do, tuning.save, "Writing the card, and verifying it in ngspice …"),
            }.items()
        }
        style = (bundled("templates") / "report.css").read_text(encoding="utf-8") + "h3 { margin-top: .3rem; }"
        self._texts = {
            name: widgets.Div(name=name, css_classes=[name], disable_math=True, stylesheets=[style])
            for name in ("status", "plan", "errors", "effects", "changes")
        }
        self._plots = models.Column(name="plots", sizing_mode="stretch_width")
        fit, clear, *others = self._buttons.values()
        on = widgets.Div(text="on", align="center")
        # Each part is a root of its own, so that new text does not lay the plots out again.
        for root in (
            self._sliders.layout,
            models.Column(
                children=[self._devices, models.Row(children=[self._kinds, self._compare])],
                name="choice",
                sizing_mode="stretch_width",
            ),
            models.Row(children=[fit, on, self._scope, clear, models.Spacer(width=40), *others], name="buttons"),
            self._plots,
            *self._texts.values(),
        ):
            document.add_root(root)
        card = tuning.history.start
        document.title = f"Tuning {card.name}: {card.model.title}"
        document.template = FILE.environment.from_string((bundled("templates") / "tuner.html.j2").read_text("utf-8"))
        self._draw()
        document.add_periodic_callback(self._poll, _POLL_MS)

    def _button(self, label: str, action: Any) -> Any:
        button = widgets.Button(label=label, button_type="primary" if label in ("Fit", "Save") else "default")
        button.on_click(lambda: action())
        button.on_click(lambda: self._refresh())
        return button

    @property
    def _shown(self) -> list[int]:
        return [int(place) for place in self._devices.value[:MAX_SHOWN]] or [0]

    def _draw(self) -> None:
        kinds = [kind for i, kind in enumerate(KINDS) if i in self._kinds.active]
        self._charts = Charts(self._tuning, self._shown, kinds, self._boxed)
        self._charts.mark(self._region)
        self._show_start()
        self._refresh()
        self._plots.children = [self._charts.layout]

    def _show_start(self) -> None:
        for lines in self._charts.start_lines:
            lines.visible = self._compare.active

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
        if any(now is not seen for now, seen in zip(self._facts(), self._seen, strict=True)):
            self._refresh(only_news=True)

    def _facts(self) -> tuple[Any, ...]:
        return self._tuning.history.steps, self._tuning.now, self._tuning.status, self._tuning.busy

    def _refresh(self, only_news: bool = False) -> None:
        tuning, history, seen = self._tuning, self._tuning.history, self._seen
        self._seen = self._facts()
        if not (only_news and seen[0] is self._seen[0]):  # a slider may be in the hand
            self._waiting = None
            self._sliders.show(history.card.values)
            self._move(history.card.values)
            self._write("changes", tables.changes(tuning))
        self._write("effects", tables.effects(tuning, self._shown))
        self._texts["status"].text = self._tables.status(tuning.status, tuning.failed)
        where = (
            f"where {self._region.points}"
            if self._region
            else "on whole curves. Drag a box over a plot to choose a region"
        )
        ticked = ", ".join(self._sliders.ticked) or "the parameters that you tick"
        self._texts["plan"].text = self._tables.status(f"To fit: {ticked}, {where}.", False)
        possible = {"Undo": history.steps, "Redo": history.undone, "Clear the region": self._region}
        for label, button in self._buttons.items():
            button.disabled = tuning.busy or not possible.get(label, True)
        self._sliders.layout.disabled = tuning.busy

    def _write(self, name: str, own: Sequence[Table]) -> None:
        self._texts[name].text = self._tables.titled(own)

    def _boxed(self, playback: Playback, kind: str, x: Sequence[float], y: Sequence[float]) -> None:
        def choose() -> str:
            self._choose(region_of(playback, kind, x, y))
            self._region_device = next(s for s in self._charts.specimens if s.sweeps is playback.sweeps)
            return "The points of the region are filled in red."

        self._tuning.do(choose)
        self._refresh()

    def _choose(self, region: Region | None) -> None:
        self._region, self._region_device = region, None
        self._charts.mark(region)

    def _fit(self) -> None:
        names, region, device = list(self._sliders.ticked), self._region or EVERYWHERE, self._region_device
        chosen = dict(zip(_SCOPES, ([device], self._charts.specimens, None), strict=True))[self._scope.value]

        def fit() -> str:
            if chosen == [None]:
                raise InputError("Drag a box over the plot of the device to fit first.")
            return self._tuning.fit(names, region, chosen)

        self._tuning.do(fit, "Fitting …")
