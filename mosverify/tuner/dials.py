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
class Dial:
    parameter: Parameter
    setting: Setting
    """How it is fitted, in plain numbers."""
    low: float
    high: float
    """The ends of its slider."""

    def value(self, position: float) -> float:
        """Rounded to the digits that a slider can mean."""
        fraction, low, high = position / POSITIONS, self.low, self.high
        exact = low * (high / low) ** fraction if self._log else low + (high - low) * fraction
        step = exact * math.log(high / low) if self._log else high - low
        return min(max(round(exact, -math.floor(math.log10(step / POSITIONS))) + 0.0, low), high)

    def position(self, value: float) -> float:
        ends = [self.low, self.high, min(max(value, self.low), self.high)]
        low, high, at = map(math.log, ends) if self._log else ends
        return POSITIONS * (at - low) / (high - low)

    def reaching(self, value: float) -> "Dial":
        """For a value that was typed or fitted beyond the slider's ends."""
        return replace(self, low=min(self.low, value), high=max(self.high, value))

    @property
    def _log(self) -> bool:
        return self.setting.log and self.low > 0


class Dials:
    """The model's shipped recipe, in `task`, knows which parameters belong together and how far each may go."""

    def __init__(self, start: Card, task: FitTask) -> None:
        self._start, self._task, self._known = start, task, dict[str, Dial]()
        self.parameters = {name: p for name, p in start.model.parameters.items() if not p.integer and p.low < p.high}
        self._variables = {tied: name for name in task.recipe.parameters for tied in task.tied([name])}

    def groups(self) -> dict[str, list[str]]:
        """A parameter goes with the first step of the recipe that fits it. Steps on the drain current come first."""
        left, found = dict.fromkeys(self.parameters), dict[str, list[str]]()
        steps = [(stage, step) for stage in self._task.recipe.stage if not stage.each_device for step in stage.step]
        steps.sort(key=lambda pair: any(QUANTITIES[target].group != "channel" for target in pair[1].targets))
        listed = [(f"{stage.title}: {step.title}", self._task.tied(step.parameters)) for stage, step in steps]
        for title, names in [*listed, ("Other parameters", list(left))]:
            found.setdefault(title, []).extend(n for n in names if left.pop(n, 0) is None)
        return {
            title + (f" ({names[i]} …)" if len(names) > PER_GROUP else ""): names[i : i + PER_GROUP]
            for title, names in found.items()
            for i in range(0, len(names), PER_GROUP)
        }

    def search(self, text: str) -> list[str]:
        """Those whose name or description holds every word, or else those that the words name. Best first."""
        words = text.lower().replace(",", " ").split()
        described = {name: f"{name} {p.description}".lower() for name, p in self.parameters.items()}
        found = [name for name in described if name.lower() in words or all(w in described[name] for w in words)]
        return sorted(found, key=lambda name: (name.lower() not in words, not name.lower().startswith(tuple(words))))

    def settings(self, names: Sequence[str]) -> dict[str, Setting]:
        return {name: self[name].setting for name in names}

    def __getitem__(self, name: str) -> Dial:
        if name not in self._known:
            self._known[name] = self._dial(self.parameters[name])
        return self._known[name]

    def _dial(self, parameter: Parameter) -> Dial:
        start = self._start.values.get(parameter.name, parameter.default)
        v = self._task.variable(self._variables.get(parameter.name, parameter.name), self._task.initial_state())
        low, high = max(min(v.low, start), parameter.low), min(max(v.high, start), parameter.high)
        log, scale = v.log and start > 0, v.scale if v.scale_is_known else self._clear_change(parameter.name, start)
        ends = (start / math.exp(scale), start * math.exp(scale)) if log else (start - scale, start + scale)
        bounds = [bound if math.isfinite(bound) else None for bound in (low, high)]
        setting = Setting(scale=scale, min=bounds[0], max=bounds[1], log=log)
        return Dial(parameter, setting, max(float(f"{ends[0]:.3g}"), low), min(float(f"{ends[1]:.3g}"), high))

    def _clear_change(self, name: str, start: float) -> float:
        """The least power of ten by which the parameter moves some current clearly, or 1 if none does."""
        points = Points.join([s.sweeps.points[s.usable] for s in self._task.screening.kept])
        points = points[:: -(-len(points) // _PROBE_POINTS)]
        evaluator = self._start.model.evaluator("id", self._start.polarity, points)
        before, least, most = evaluator(self._start.values), -30, 30
        while most - least > 1:
            middle = (least + most) // 2
            with np.errstate(all="ignore"):
                change = abs(np.log(evaluator({**self._start.values, name: start + 10.0**middle}) / before))
            least, most = (middle, most) if change.max() < _CLEAR_EFFECT else (least, middle)
        return 10.0**most if -29 < most < 30 else 1.0
