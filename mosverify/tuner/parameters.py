"""The parameters as the tuner offers them: in groups, each with the range of its slider."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.cards.card import Card
from mosverify.extract.task.recipe import Setting
from mosverify.extract.task.state import FitTask
from mosverify.models.base import Parameter
from mosverify.quantities.table import QUANTITIES
from mosverify.transistor import Points

POSITIONS = 400
"""The steps of a slider."""
PER_GROUP = 12
_CLEAR_EFFECT = 0.3  # on the natural logarithm of a current
_PROBE_POINTS = 300


@dataclass(frozen=True)
class SliderRange:
    """The values that the positions of a parameter's slider stand for."""

    parameter: Parameter
    setting: Setting
    """The scale and the bounds with which the parameter is fitted."""
    low: float
    high: float
    """The values at the slider's ends."""

    def value(self, position: float) -> float:
        """The value at a position, without digits finer than one step of the slider."""
        fraction, low, high = position / POSITIONS, self.low, self.high
        exact = low * (high / low) ** fraction if self._log else low + (high - low) * fraction
        step = (exact * math.log(high / low) if self._log else high - low) / POSITIONS
        rounded = round(exact, -math.floor(math.log10(step))) + 0.0
        return min(max(rounded, low), high)

    def position(self, value: float) -> float:
        ends = [self.low, self.high, min(max(value, self.low), self.high)]
        low, high, at = map(math.log, ends) if self._log else ends
        return POSITIONS * (at - low) / (high - low)

    def reaching(self, value: float) -> "SliderRange":
        """The range, widened for a value that was typed or fitted beyond its ends."""
        return replace(self, low=min(self.low, value), high=max(self.high, value))

    @property
    def _log(self) -> bool:
        return self.setting.log and self.low > 0


class TunableParameters:
    """The model's shipped recipe, in `task`, knows which parameters belong together and how far each may go."""

    def __init__(self, start: Card, task: FitTask) -> None:
        self._start, self._task = start, task
        self.by_name = {name: p for name, p in start.model.parameters.items() if not p.integer and p.low < p.high}
        self._variables = {tied: name for name in task.recipe.parameters for tied in task.tied([name])}
        self._ranges: dict[str, SliderRange] = {}

    def groups(self) -> dict[str, list[str]]:
        """A parameter goes with the first step of the recipe that fits it. Steps on the drain current come first."""
        steps = [(stage, step) for stage in self._task.recipe.stage if not stage.each_device for step in stage.step]
        steps.sort(key=lambda pair: any(QUANTITIES[target].group != "channel" for target in pair[1].targets))
        fitted = [(f"{stage.title}: {step.title}", self._task.tied(step.parameters)) for stage, step in steps]
        unplaced = set(self.by_name)
        by_title: dict[str, list[str]] = {}
        for title, names in [*fitted, ("Other parameters", list(self.by_name))]:
            by_title.setdefault(title, []).extend(name for name in dict.fromkeys(names) if name in unplaced)
            unplaced -= set(names)
        groups = {}
        for title, names in by_title.items():
            for i in range(0, len(names), PER_GROUP):
                groups[f"{title} ({names[i]} …)" if len(names) > PER_GROUP else title] = names[i : i + PER_GROUP]
        return groups

    def search(self, text: str) -> list[str]:
        """Those whose name or description holds every word, or else those that the words name. Best first."""
        words = text.lower().replace(",", " ").split()
        described = {name: f"{name} {p.description}".lower() for name, p in self.by_name.items()}
        hits = [name for name in described if name.lower() in words or all(w in described[name] for w in words)]
        return sorted(hits, key=lambda name: (name.lower() not in words, not name.lower().startswith(tuple(words))))

    def settings(self, names: Sequence[str]) -> dict[str, Setting]:
        return {name: self.slider_range(name).setting for name in names}

    def slider_range(self, name: str) -> SliderRange:
        """One `scale` of the recipe to each side of the start, within the bounds of the recipe and the model."""
        if name not in self._ranges:
            self._ranges[name] = self._range(self.by_name[name])
        return self._ranges[name]

    def _range(self, parameter: Parameter) -> SliderRange:
        start = self._start.values.get(parameter.name, parameter.default)
        variable = self._task.variable(self._variables.get(parameter.name, parameter.name), self._task.initial_state())
        # The start may lie outside the recipe's bounds.
        low = max(min(variable.low, start), parameter.low)
        high = min(max(variable.high, start), parameter.high)
        log = variable.log and start > 0
        scale = variable.scale if variable.scale_is_known else self._clear_change(parameter.name, start)
        ends = (start / math.exp(scale), start * math.exp(scale)) if log else (start - scale, start + scale)
        left, right = (float(f"{end:.3g}") for end in ends)
        bounds = [bound if math.isfinite(bound) else None for bound in (low, high)]
        setting = Setting(scale=scale, min=bounds[0], max=bounds[1], log=log)
        return SliderRange(parameter, setting, low=max(left, low), high=min(right, high))

    def _clear_change(self, name: str, start: float) -> float:
        """The least power of ten by which the parameter moves some current clearly, or 1 if none does."""
        points = Points.join([s.sweeps.points[s.usable] for s in self._task.screening.kept])
        points = points[:: math.ceil(len(points) / _PROBE_POINTS)]
        evaluator = self._start.model.evaluator("id", self._start.polarity, points)
        before, least, most = evaluator(self._start.values), -30, 30
        while most - least > 1:
            middle = (least + most) // 2
            with np.errstate(all="ignore"):
                change = abs(np.log(evaluator({**self._start.values, name: start + 10.0**middle}) / before))
            least, most = (middle, most) if change.max() < _CLEAR_EFFECT else (least, middle)
        return 10.0**most if -29 < most < 30 else 1.0
