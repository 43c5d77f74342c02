"""The page's parameters: a group or a search chooses them, and each has a tick, a slider and a number."""

from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh import models
from bokeh.models import widgets

from mosverify.data.numbers import engineering
from mosverify.errors import InputError
from mosverify.models.base import Values
from mosverify.report.interactive import plain
from mosverify.tuner.knobs import PER_GROUP, POSITIONS, Knob
from mosverify.tuner.tuning import Tuning

WIDTH = 350
_SMALL = [
    ":host { font-size: 11.5px; } .bk-slider-title { overflow: hidden; text-overflow: ellipsis; margin-top: 5px; }"
]


class Sliders:
    """`preview` hears of each value while a slider is dragged. Letting go, or typing a value, makes it a step."""

    def __init__(self, tuning: Tuning, preview: Callable[[Values], None], refresh: Callable[[], None]) -> None:
        self._tuning, self._preview, self._refresh = tuning, preview, refresh
        self._rows: dict[str, tuple[Knob, Any, Any]] = {}
        self._quiet = False
        self.ticked: list[str] = []
        self._groups = tuning.knobs.groups()
        titles = [*self._groups]
        self._group = widgets.Select(options=titles, value=titles[0], width=WIDTH - 10, css_classes=["group"])
        self._search = widgets.TextInput(placeholder="Search names and descriptions", width=WIDTH - 10)
        self._group.on_change("value", lambda attr, old, new: self._list(self._groups[new]))
        self._search.on_change("value_input", lambda attr, old, new: self._find(new))
        self._column = models.Column(width=WIDTH)
        self.layout = models.Column(children=[self._group, self._search, self._column], width=WIDTH)
        self._list(self._groups[titles[0]])

    def _find(self, text: str) -> None:
        self._list(self._tuning.knobs.search(text) if text.strip() else self._groups[self._group.value])

    def _list(self, names: list[str]) -> None:
        self._rows.clear()
        more = f"{len(names) - PER_GROUP} more match." if len(names) > PER_GROUP else "" if names else "None matches."
        self._column.children = [*map(self._row, names[:PER_GROUP]), widgets.Div(text=more)]
        self.show(self._tuning.history.card.values)

    def _row(self, name: str) -> Any:
        knob = self._tuning.knobs[name]
        tick = widgets.Checkbox(label=name, active=name in self.ticked, width=135, align="center", css_classes=["tick"])
        number = widgets.TextInput(width=105, height=26, margin=(0, 5), css_classes=["number"])
        unit = widgets.Div(text=knob.parameter.unit, render_as_text=True, disable_math=True, width=80, align="center")
        slider = widgets.Slider(start=0, end=POSITIONS, value=0, show_value=False, tooltips=False, width=WIDTH - 20)
        slider.update(margin=(0, 5), stylesheets=_SMALL, name=name)
        tick.on_change("active", partial(self._ticked, name))
        number.on_change("value", partial(self._typed, name))
        slider.on_change("value", partial(self._dragged, name))
        slider.on_change("value_throttled", partial(self._let_go, name))
        self._rows[name] = knob, slider, number
        children = [models.Row(children=[tick, number, unit]), slider]
        return models.Column(children=children, css_classes=[f"parameter-{name}"], margin=(0, 0, 8, 0))

    def show(self, values: Values) -> None:
        self._quiet = True
        try:
            for name, (knob, slider, number) in self._rows.items():
                value = values.get(name, knob.parameter.default)
                knob = knob.reaching(value)
                self._rows[name] = knob, slider, number
                title = plain(f"{knob.low:.3g} to {knob.high:.3g}. {knob.parameter.description}")
                slider.update(value=round(knob.position(value)), title=title)
                number.value = f"{value:.6g}"
        finally:
            self._quiet = False

    def _ticked(self, name: str, attr: str, old: bool, new: bool) -> None:
        self.ticked[:] = [each for each in self.ticked if each != name] + [name] * new
        self._refresh()

    def _dragged(self, name: str, attr: str, old: float, new: float) -> None:
        if not self._quiet and name in self._rows:
            self._preview({name: self._rows[name][0].value(new)})

    def _let_go(self, name: str, attr: str, old: float, new: float) -> None:
        if name in self._rows:
            self._tuning.do(partial(self._tuning.set, name, self._rows[name][0].value(new)))
            self._refresh()

    def _typed(self, name: str, attr: str, old: str, new: str) -> None:
        if not self._quiet:
            self._tuning.do(lambda: self._tuning.set(name, _number(new)))
            self._refresh()


def _number(text: str) -> float:
    try:
        return engineering(text)
    except ValueError as error:
        raise InputError(f"Not set: {error}. Write it like 1.2, 7n or 1e-6.") from None
