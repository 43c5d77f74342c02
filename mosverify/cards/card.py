"""A model with parameter values, and its file `NAME.json`."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pydantic

from mosverify.errors import InputError
from mosverify.files import Strict, read_json, validate
from mosverify.models.base import Model, Values
from mosverify.transistor import Array, Points, Polarity, size_label

FORMAT = 1


class FittedRange(Strict):
    """Where the data was: the least and the greatest size and temperature, and the supply."""

    w: tuple[pydantic.PositiveFloat, pydantic.PositiveFloat]
    l: tuple[pydantic.PositiveFloat, pydantic.PositiveFloat]
    temp: tuple[float, float]
    vdd: pydantic.PositiveFloat


class Provenance(Strict):
    model_config = pydantic.ConfigDict(extra="allow")  # users keep their own notes here

    fitted_range: FittedRange | None = None
    inputs: dict[str, str] = {}
    """SHA-256 of each data file, by name."""
    recipe: str | None = None
    versions: dict[str, str] = {}


class _File(Strict):
    format: Literal[1]
    name: str
    model: str
    polarity: Polarity
    parameters: dict[str, pydantic.StrictFloat]
    provenance: Provenance = Provenance()


@dataclass(frozen=True, eq=False)
class Card:
    """It is a `Transistor`: it answers through its model, without a simulator."""

    name: str
    model: Model
    polarity: Polarity
    values: Values
    provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        check_name(self.name)

    def currents(self, points: Points) -> Array:
        return self.model.currents(self.values, self.polarity, points)

    def capacitances(self, points: Points) -> Array:
        return self.model.capacitances(self.values, self.polarity, points)

    def table(self, points: Points) -> dict[str, Array]:
        return self.model.table(self.values, self.polarity, points)

    def check_sizes(self, points: Points) -> None:
        for word, sizes in zip(("width", "length"), self.model.effective_size(self.values, points), strict=True):
            for i in np.flatnonzero(~(sizes > 0))[:1]:
                raise InputError(
                    f"The effective {word} of {self.name} at {size_label(points.w[i], points.l[i])} is "
                    f"{sizes[i] * 1e6:.3g} µm, and must be above 0. Use a larger device or smaller offsets."
                )

    def to_json(self) -> str:
        content: dict[str, Any] = {"format": FORMAT, "name": self.name, "model": self.model.name}
        content |= {"polarity": self.polarity, "parameters": dict(self.values)}
        if provenance := self.provenance.model_dump(exclude_defaults=True):
            content["provenance"] = provenance
        return json.dumps(content, indent=1) + "\n"


def check_name(name: str) -> None:
    """A name goes into file names, cards and decks, so it may hold nothing that they would act on."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name) or name.lower() == "result":
        raise InputError(
            f"{name!r} cannot name a card. Use a letter, then up to 63 letters, digits or underscores; "
            '"result" is taken by result.json.'
        )


def checked_values(model: Model, given: Values, source: Path | str) -> dict[str, float]:
    """Values under the model's own spellings, each once and within the model's limits."""
    values: dict[str, float] = {}
    for written, value in given.items():
        try:
            name = model.spelling(written)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        limits = model.parameters[name]
        if name in values:
            raise InputError(f"{source} gives {name} twice, once as {written}. Keep one.")
        if not (math.isfinite(value) and limits.low <= value <= limits.high) or (limits.integer and value % 1):
            kind = "a whole number" if limits.integer else "a number"
            raise InputError(f"{source}: {name} is {value:g}; make it {kind} from {limits.low:g} to {limits.high:g}.")
        values[name] = float(value)
    return values


def read_card(path: Path, find_model: Callable[[str, Path], Model]) -> Card:
    stored = validate(_File, read_json(path), path, FORMAT)
    model = find_model(stored.model, path.parent)
    values = model.defaults(stored.polarity) | checked_values(model, stored.parameters, path)
    return Card(stored.name, model, stored.polarity, values, stored.provenance)
