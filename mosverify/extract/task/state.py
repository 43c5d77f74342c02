"""What an extraction works on, and what it has found so far."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
from lmfit.minimizer import MinimizerResult

from mosverify.cards.card import FittedRange
from mosverify.data.screening.screen import Screening, Specimen
from mosverify.errors import InputError, unknown
from mosverify.extract.solver.solution import Solution, Variable
from mosverify.extract.task.expressions import evaluate, names
from mosverify.extract.task.facts import Facts
from mosverify.extract.task.overrides import Overrides
from mosverify.extract.task.recipe import Formula, Recipe, Setting, Step
from mosverify.models.base import Evaluator, Model, Values
from mosverify.models.traced import TracedModel
from mosverify.quantities.table import QUANTITIES
from mosverify.transistor import Points


@dataclass
class Miniset:
    """The electrical parameters of one device on its own."""

    values: dict[str, float]
    fitted: list[str] = field(default_factory=list)
    rejected: str | None = None
    error: float | None = None
    """RMS error of the drain current (%), if a step measured it."""


@dataclass(frozen=True)
class Ruin:
    """What a step did to one error of the drain current, in that error's unit."""

    target: str
    before: float
    after: float

    def __str__(self) -> str:
        quantity = QUANTITIES[self.target]
        outcome = f"{self.after:.3g} {quantity.unit}" if math.isfinite(self.after) else "no answer"
        return f"it took the {quantity.symbol} error from {self.before:.3g} {quantity.unit} to {outcome}"


@dataclass
class StepRecord:
    stage: str
    title: str
    each_device: bool = False
    skipped: str | None = None
    structures: int = 0
    before: dict[str, float] = field(default_factory=dict)
    after: dict[str, float] = field(default_factory=dict)
    parameters: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    solution: Solution | None = None
    converged: bool | None = None
    """False if a fit of the step ran out of iterations or stalled; None if it fitted nothing."""
    device_solutions: dict[str, Solution] = field(default_factory=dict, repr=False)
    card_before: dict[str, float] = field(default_factory=dict, repr=False)
    card_after: dict[str, float] = field(default_factory=dict, repr=False)
    step: Step | None = field(default=None, repr=False)
    undone: Ruin | None = None
    """Set if the step ruined what earlier ones had fitted, so that the card does not have its values."""

    @property
    def stalled(self) -> bool:
        """Whether the step's fit of the card could not move, although its start is no minimum."""
        return self.solution is not None and self.solution.stalled

    @property
    def result(self) -> MinimizerResult | None:
        """lmfit's result of a step that fitted the card, in the parameters' own names and units."""
        return self.solution.result() if self.solution and self.solution.variables else None

    @property
    def device_results(self) -> dict[str, MinimizerResult]:
        """Likewise of a step that fitted each device alone, by the device's label."""
        return {label: solution.result() for label, solution in self.device_solutions.items() if solution.variables}


@dataclass(frozen=True)
class Scatter:
    """How one structure differs from the card: by name, the offsets that the fit gave it."""

    structure: str
    w: float
    l: float
    m: float
    offsets: dict[str, float]


@dataclass
class State:
    """What the steps have found so far. It is saved after each one."""

    values: dict[str, float]
    anchors: dict[str, float]
    minisets: dict[int, Miniset] = field(default_factory=dict)
    """By the device's place among the kept ones."""
    records: list[StepRecord] = field(default_factory=list)
    cards: dict[str, dict[str, float]] = field(default_factory=dict)
    """Cards that steps kept along the way, by the name of their method."""
    scatter: list[Scatter] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class FitTask:
    model: Model
    recipe: Recipe
    screening: Screening
    facts: Facts
    overrides: Overrides = field(default_factory=Overrides)
    start: Values | None = None
    """An existing card to refit."""
    bin_range: FittedRange | None = None
    """For a bin: its part of the card's range, which may reach beyond its own devices."""

    @property
    def traced(self) -> TracedModel:
        if not isinstance(self.model, TracedModel):
            raise InputError(f"{self.model.title} has no minisets, so it cannot be fitted device by device")
        return self.model

    @property
    def fitted_range(self) -> FittedRange:
        table = np.array([(s.w, s.l, s.temp) for s in self.screening.kept])
        w, l, temp = ((float(f"{column.min():.12g}"), float(f"{column.max():.12g}")) for column in table.T)
        return FittedRange(w=w, l=l, temp=temp, vdd=self.screening.vdd)

    @property
    def stated_range(self) -> FittedRange:
        """Where the values that this task fits will be used."""
        return self.bin_range or self.fitted_range

    def evaluator(self, quantity: str, points: Points) -> Evaluator:
        return self.model.evaluator(quantity, self.screening.polarity, points)

    def number(self, formula: Formula, variables: Mapping[str, Any] | None = None) -> float:
        return float(evaluate(formula, variables or self.facts.process))

    def with_parameters(self, values: Values) -> dict[str, float]:
        """The process facts, and the card's parameters by name."""
        return {name: p.default for name, p in self.model.parameters.items()} | dict(values) | self.facts.process

    def regularization(self, step: Step, errors: Mapping[str, float]) -> float:
        """The step's, or else the recipe's. One in proportion to `errors` fades on clean data."""
        if step.regularization is None:
            return self.recipe.regularization
        strength = self.number(step.regularization, self.facts.process | {"error": step.weighted(errors)})
        return strength if strength > 0 else 0.0

    def tied(self, variables: Iterable[str]) -> list[str]:
        """The model's parameters that these names stand for."""
        return [p for name in variables for p in self.recipe.parameters.get(name, Setting()).sets or [name]]

    def held(self, name: str) -> bool:
        return not {*self.tied([name])}.isdisjoint(self.tied(self.overrides.fixed))

    @cached_property
    def _unmet(self) -> list[str]:
        conditions = self.recipe.needs.items()
        return [p for need, names in conditions for p in self.recipe.expand(names) if not self.number(need)]

    def lacks_data(self, name: str) -> bool:
        """Whether `needs` finds no data for a parameter of the card or of a miniset. A user's --free overrules it."""
        return name not in self.overrides.free and any(fnmatchcase(name, pattern) for pattern in self._unmet)

    def assign(self, values: dict[str, float], name: str, value: float) -> None:
        values.update(dict.fromkeys(self.tied([name]), float(value)))

    def initial_state(self) -> State:
        values = self.model.defaults(self.screening.polarity) | dict(self.start or {})
        if self.start is None:
            for name, setting in self.recipe.parameters.items():
                formula = math.nan if setting.start is None else setting.start
                if math.isfinite(value := self.number(formula, self.with_parameters(values))):
                    self.assign(values, name, value)
        for name, value in self.overrides.start.items():
            self.assign(values, name, value)
        for name, (low, high) in self.overrides.bounds.items():
            first = self.tied([name])[0]
            self.assign(values, name, min(max(values.get(first, self.model.parameters[first].default), low), high))
        return State(values, dict(values))

    def variable(self, name: str, state: State) -> Variable:
        """A card parameter as the solver moves it. The model's own limits hold above all others."""
        setting = self.recipe.parameters.get(name, Setting())
        limits = self.model.parameters[(setting.sets or [name])[0]]
        if limits.integer:
            raise InputError(f"{name} is a switch, so it cannot be fitted")
        value = state.values.setdefault(limits.name, limits.default)
        for tied in setting.sets:
            state.values[tied] = value
        anchor = state.anchors.setdefault(limits.name, value)
        facts = self.with_parameters(state.anchors)
        low, high = self._bounds(setting, facts)
        if self.start is not None or name in self.overrides.start:
            low, high = min(low, anchor), max(high, anchor)
        low, high = self.overrides.bounds.get(name, (low, high))
        return self._variable(name, setting, anchor, max(low, limits.low), min(high, limits.high), facts)

    def miniset_variable(self, name: str, anchor: float, specimen: Specimen) -> Variable:
        setting, facts = self.recipe.miniset.get(name, Setting()), self.facts.of_device(specimen)
        return self._variable(name, setting, anchor, *self._bounds(setting, facts), facts)

    def _bounds(self, setting: Setting, facts: Mapping[str, Any]) -> tuple[float, float]:
        low = -math.inf if setting.min is None else self.number(setting.min, facts)
        return low, math.inf if setting.max is None else self.number(setting.max, facts)

    def _variable(
        self, name: str, setting: Setting, anchor: float, low: float, high: float, facts: Mapping[str, Any]
    ) -> Variable:
        if not low < high:
            raise InputError(f"{name} has no room between its bounds, {low:g} and {high:g}")
        anchor = min(max(anchor, low), high)
        log = setting.log and anchor > 0
        usual = 1.0 if log else abs(anchor) or (high - low if math.isfinite(high - low) else 1.0)
        scale = usual if setting.scale is None or log != setting.log else abs(self.number(setting.scale, facts))
        known = setting.scale is not None or anchor != 0 or math.isfinite(high - low)
        return Variable(name, scale or usual, anchor, low, high, log, tuple(setting.sets), known)

    def miniset_of(self, values: Values, specimen: Specimen) -> dict[str, float]:
        """The miniset that the card gives this device."""
        size = Points.of(w=specimen.w, l=specimen.l, temp=specimen.temp)
        return {
            name: float(row[0])
            for name, row in self.traced.minisets(values, size, polarity=self.screening.polarity).items()
        }

    def check(self, card_actions: Sequence[str], device_actions: Sequence[str]) -> None:
        """Refuse a faulty recipe now, not at its last step."""
        specimen = self.screening.kept[0]
        device, points = self.facts.of_device(specimen), self.facts.of_points(specimen)
        for settings, facts in ((self.recipe.parameters, self.with_parameters({})), (self.recipe.miniset, device)):
            for setting in settings.values():
                for formula in (setting.start, setting.scale, setting.min, setting.max):
                    evaluate(formula or 0, facts)
        for need, listed in self.recipe.needs.items():
            self.number(need)
            self.recipe.expand(listed)
        for stage, step, title in self.recipe.sequence(from_scratch=True):
            try:
                if step.action not in (actions := device_actions if stage.each_device else card_actions):
                    raise InputError(unknown("action", step.action, actions))
                for formula, facts in ((step.needs, self.facts.process), (step.devices, device), (step.points, points)):
                    evaluate(formula, facts)
                self.regularization(step, {})
                local = [*step.parameters, *step.values] if stage.each_device else step.match
                for name in local:
                    if name not in self.traced.miniset_names:
                        raise InputError(unknown("miniset parameter", name, self.traced.miniset_names))
                in_scope = self.traced.miniset_names if stage.each_device else self.model.parameters
                for formula in step.values.values():
                    evaluate(
                        formula, dict.fromkeys(in_scope, np.nan) | (device if stage.each_device else self.facts.process)
                    )
            except InputError as error:
                raise InputError(f'Recipe step "{title}": {error}') from None

    def selects(self, formula: Formula, facts: Mapping[str, Any]) -> bool:
        """A capacitor lacks some facts of a transistor; a choice by those leaves it out."""
        return names(formula) <= set(facts) and bool(evaluate(formula, facts))


Action = Callable[[FitTask, State, Step, StepRecord], None]
"""It changes the state, and fills in the step's record."""
