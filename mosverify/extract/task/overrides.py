"""What the user fixes, frees or bounds in a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from mosverify.cards.card import checked_values
from mosverify.errors import InputError
from mosverify.models.base import Model

if TYPE_CHECKING:  # it imports lmfit, which takes a second, and commands that fit nothing import this file
    from mosverify.extract.task.recipe import Recipe


@dataclass(frozen=True)
class Overrides:
    """Your own choices for the parameters of a fit. They overrule the recipe.

    Parameters
    ----------
    start
        Start values by name, in the model's own units. By default the recipe finds them from the curves.
    fixed
        Names of parameters that stay at their start values.
    bounds
        The least and the greatest value, by name. Either may be infinite.
    free
        Names of parameters to add to the last fit of the drain current.
    facts
        Values for the recipe's facts, such as `vdd`, in SI units.

    Examples
    --------
    >>> own = workflows.Overrides(start={"LD": 0}, fixed=["LD"], bounds={"VTO": (0.3, 0.9)})
    >>> result = workflows.extract("out/data", model="level1", name="nch", tox=7.5e-9, overrides=own)
    >>> [p.status for p in result.data.cards[0].parameters if p.name == "LD"]
    ['fixed']
    """

    start: Mapping[str, float] = field(default_factory=dict)
    fixed: Sequence[str] = ()
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    free: Sequence[str] = ()
    facts: Mapping[str, float] = field(default_factory=dict)

    def spelt(self, model: Model, recipe: "Recipe") -> "Overrides":
        """Checked, and under the model's own spellings."""
        spell = partial(recipe.spelling, model)
        start = {spell(name): value for name, value in self.start.items()}
        checked_values(model, {name: x for name, x in start.items() if name in model.parameters}, "--set or --fix")
        bounds = {spell(name): pair for name, pair in self.bounds.items()}
        for name, (low, high) in bounds.items():
            if not (low < high and low <= start.get(name, low) <= high):
                raise InputError(f"The bounds of {name}, {low:g} and {high:g}, must rise and hold its given value.")
        return Overrides(start, [*map(spell, self.fixed)], bounds, [*map(spell, self.free)], self.facts)
