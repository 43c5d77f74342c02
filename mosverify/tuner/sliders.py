"""The page's parameters: a group or a search chooses them, and each has a tick, a slider and a number."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import zip_longest
from typing import Any

from bokeh import models
from bokeh.models import widgets

from mosverify.data.numbers import engineering
from mosverify.errors import InputError
from mosverify.models.base import Values
from mosverify.report.interactive import plain
from mosverify.tuner.parameters import PER_GROUP, POSITIONS, SliderRange
from mosverify.tuner.tuning import Tuning

WIDTH = 350
_SMALL = [
    ":host { font-size: 11.5px; } .bk-slider-title { overflow: hidden; text-overflow: ellipsis; margin-top: 5px; }"
]


class _Row:
    """The widgets of one parameter. They are used again for the next, since a browser is slow to build them."""

    def __init__(self) -> None:
        self.range: SliderRange | None = None
        self.tick = widgets.Checkbox(width=135, align="center", css_classes=["tick"])
        self.number = widgets.TextInput(width=115, height=26, margin=(0, 5), css_classes=["number"])
        self.unit = widgets.Div(render_as_text=True, disable_math=True, width=75, align="center")
        self.slider = widgets.Slider(start=0, end=POSITIONS, value=0, show_value=False, tooltips=False)
        self.slider.update(width=WIDTH - 20, margin=(0, 5), stylesheets=_SMALL)
        children: list[Any] = [models.Row(children=[self.tick, self.number, self.unit]), self.slider]
        self.layout = models.Column(children=children, css_classes=["parameter"], margin=(0, 0, 8, 0))

    def show(self, values: Values, ticked: Sequence[str]) -> None:
        self.layout.visible = self.range is not None
        if self.range:
            parameter = self.range.parameter
            value = values.get(parameter.name, parameter.default)
            self.range = self.range.reaching(value)
            self.tick.update(label=parameter.name, active=parameter.name in ticked)
            self.number.value, self.unit.text = f"{value:.6g}", parameter.unit
            title = plain(f"{self.range.low:.3g} to {self.range.high:.3g} · {parameter.description}")
            self.slider.update(value=round(self.range.position(value)), title=title)
            # Or else letting go where it was last let go would not be reported.
            self.slider.set_from_json("value_throttled", -1)


class Sliders:
    """`preview` hears of each value while a slider is dragged. Letting go, or typing a value, makes it a step."""

    def __init__(self, tuning: Tuning, preview: Callable[[Values], None], refresh: Callable[[], None]) -> None:
        self._tuning, self._preview, self._refresh = tuning, preview, refresh
        self._rows, self._quiet = [_Row() for _ in range(PER_GROUP)], False
        self.ticked: list[str] = []
        for row in self._rows:
            row.tick.on_change("active", partial(self._changed, row, self._tick))
            row.number.on_change("value", partial(self._changed, row, self._typed))
            row.slider.on_change("value", partial(self._changed, row, self._dragged))
            row.slider.on_change("value_throttled", partial(self._changed, row, self._let_go))
        self._groups = tuning.parameters.groups()
        titles: list[Any] = [*self._groups]
        self._group = widgets.Select(options=titles, value=titles[0], width=WIDTH - 10, css_classes=["group"])
        search = widgets.TextInput(placeholder="Search names and descriptions", width=WIDTH - 10)
        self._group.on_change("value", lambda attr, old, new: self._find(""))
        search.on_change("value_input", lambda attr, old, new: self._find(new))
        self._more = widgets.Div()
        children: list[Any] = [self._group, search, *(row.layout for row in self._rows), self._more]
        self.layout = models.Column(children=children, width=WIDTH, name="sliders")
        self._find("")

    def _find(self, text: str) -> None:
        names = self._tuning.parameters.search(text) if text.strip() else self._groups[self._group.value]
        for row, name in zip_longest(self._rows, names[:PER_GROUP]):
            row.range = self._tuning.parameters.slider_range(name) if name else None
        hidden = len(names) - PER_GROUP
        self._more.text = f"{hidden} more match." if hidden > 0 else "" if names else "None matches."
        self.show(self._tuning.history.card.values)

    def show(self, values: Values) -> None:
        with self._quietly():
            for row in self._rows:
                row.show(values, self.ticked)

    def show_numbers(self, values: Values) -> None:
        """Show the values as numbers only, so as not to move the slider that is being dragged."""
        with self._quietly():
            for row in self._rows:
                if row.range and (name := row.range.parameter.name) in values:
                    row.number.value = f"{values[name]:.6g}"

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """The page's own changes to the widgets are no steps."""
        self._quiet = True
        try:
            yield
        finally:
            self._quiet = False

    def _changed(self, row: _Row, react: Callable[[SliderRange, Any], None], attr: str, old: Any, new: Any) -> None:
        if row.range and not self._quiet:
            react(row.range, new)

    def _tick(self, slider: SliderRange, active: bool) -> None:
        self.ticked = [name for name in self.ticked if name != slider.parameter.name]
        if active:
            self.ticked.append(slider.parameter.name)
        self._refresh()

    def _dragged(self, slider: SliderRange, position: float) -> None:
        self._preview({slider.parameter.name: slider.value(position)})

    def _let_go(self, slider: SliderRange, position: float) -> None:
        name = slider.parameter.name
        if position != round(slider.position(self._tuning.value(name))):  # a mere click must not round the value
            self._tuning.do(partial(self._tuning.set, name, slider.value(position)))
        self._refresh()

    def _typed(self, slider: SliderRange, text: str) -> None:
        def set_value() -> str:
            try:
                value = engineering(text)
            except ValueError as error:
                raise InputError(f"Not set: {error}. Write it like 1.2, 7n or 1e-6.") from None
            return self._tuning.set(slider.parameter.name, value)

        self._tuning.do(set_value)
        self._refresh()
