"""A model with parameter values, and its file `NAME.json`."""

import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pydantic

from mosverify.cards.bins import Edges
from mosverify.errors import InputError
from mosverify.files import Strict, read_json, validate
from mosverify.models.base import Model, Values
from mosverify.transistor import ROOM_TEMPERATURE, Array, Indices, Points, Polarity, size_label

FORMAT = 1


class FittedRange(Strict):
    """Where the data was: the least and the greatest size and temperature, and the supply."""

    w: tuple[pydantic.PositiveFloat, pydantic.PositiveFloat]
    l: tuple[pydantic.PositiveFloat, pydantic.PositiveFloat]
    temp: tuple[float, float]
    vdd: pydantic.PositiveFloat

    @property
    def usual_temp(self) -> float:
        """Room temperature, or the nearest to it that was fitted."""
        return min(max(ROOM_TEMPERATURE, self.temp[0]), self.temp[1])


class Provenance(Strict):
    model_config = pydantic.ConfigDict(extra="allow")  # users keep their own notes here

    fitted_range: FittedRange | None = None
    inputs: dict[str, str] = {}
    """SHA-256 of each data file, by name."""
    recipe: str | None = None
    versions: dict[str, str] = {}


class _Bins(Edges):
    parameters: list[dict[str, pydantic.StrictFloat]]
    """For each range, the values that differ from the file's own."""


class _ParameterFile(Strict):
    format: Literal[1]
    name: str
    model: str
    polarity: Polarity
    parameters: dict[str, pydantic.StrictFloat]
    bins: _Bins | None = None
    provenance: Provenance = Provenance()


@dataclass(frozen=True, eq=False)
class Card:
    """It is a `Transistor`: it answers through its model, without a simulator."""

    name: str
    model: Model
    polarity: Polarity
    values: Values
    provenance: Provenance = field(default_factory=Provenance)
    edges: Edges = field(default_factory=Edges)
    bins: tuple[Values, ...] = ()
    """All values for each range of `edges`. With bins, `values` is the fit over all sizes, and is not simulated."""

    def __post_init__(self) -> None:
        check_name(self.name)

    def pieces(self) -> list["Card"]:
        """A plain card for each bin, or this card if it has none."""
        plain = replace(self, edges=Edges(), bins=())
        return [replace(plain, name=f"{self.name[:56]}_bin{i}", values=v) for i, v in enumerate(self.bins, 1)] or [self]

    def split(self, points: Points) -> Iterator[tuple["Card", Indices]]:
        """Each plain card that some of the points belong to, with their indices."""
        place = self.edges.index(points)
        for i, piece in enumerate(self.pieces()):
            if (place == i).any() or i == len(points) == 0:
                yield piece, np.flatnonzero(place == i)

    def ask(self, question: Callable[[Values, Polarity, Points], Array], points: Points) -> Array:
        """Put a question to the model, with each point's own parameter values."""
        answers, indices = zip(
            *((question(piece.values, self.polarity, points[at]), at) for piece, at in self.split(points)), strict=True
        )
        return np.concatenate(answers)[np.argsort(np.concatenate(indices))]

    def currents(self, points: Points) -> Array:
        return self.ask(self.model.currents, points)

    def capacitances(self, points: Points) -> Array:
        return self.ask(self.model.capacitances, points)

    def table(self, points: Points) -> dict[str, Array]:
        columns: dict[str, Array] = {}
        for piece, at in self.split(points):
            for name, column in self.model.table(piece.values, self.polarity, points[at]).items():
                columns.setdefault(name, np.empty(len(points)))[at] = column
        return columns

    def effective_size(self, points: Points) -> Array:
        """Electrical width and length, shape (2, points)."""
        return self.ask(lambda values, _, part: np.column_stack(self.model.effective_size(values, part)), points).T

    def check_sizes(self, points: Points) -> None:
        for word, sizes in zip(("width", "length"), self.effective_size(points), strict=True):
            for i in np.flatnonzero(~(sizes > 0))[:1]:
                raise InputError(
                    f"The effective {word} of {self.name} at {size_label(points.w[i], points.l[i])} is "
                    f"{sizes[i] * 1e6:.3g} µm, and must be above 0. Use a larger device or smaller offsets."
                )

    def outside_fit(self, points: Points) -> list[str]:
        """A warning for each of width, length and temperature that leaves the fitted range."""
        limits, warnings = self.provenance.fitted_range, []
        for name, word, factor, unit in (("w", "W", 1e6, "µm"), ("l", "L", 1e6, "µm"), ("temp", "T", 1, "°C")):
            low, high = np.multiply(getattr(limits, name, (-np.inf, np.inf)), factor)
            values = getattr(points, name) * factor
            for value in values[(values < low - 1e-6) | (values > high + 1e-6)][:1]:
                warnings.append(f"{word} = {value:g} {unit} is outside the fitted {low:g} to {high:g} {unit}.")
        return warnings

    def to_json(self) -> str:
        content: dict[str, Any] = {"format": FORMAT, "name": self.name, "model": self.model.reference(self.name)}
        content |= {"polarity": self.polarity, "parameters": dict(self.values)}
        if self.bins:
            own = [{name: x for name, x in values.items() if x != self.values.get(name)} for values in self.bins]
            content["bins"] = {**self.edges.model_dump(), "parameters": own}
        if provenance := self.provenance.model_dump(exclude_defaults=True):
            content["provenance"] = provenance
        return json.dumps(content, indent=1) + "\n"


def check_name(name: str, source: Path | None = None) -> None:
    """A name goes into file names, cards and decks, so it may hold nothing that they would act on."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name) or name.lower() in ("result", "temper"):
        raise InputError(
            f"{f'{source}: ' if source else ''}{name!r} cannot name a card. "
            'Use a letter, then up to 63 letters, digits or underscores. "result" and "temper" are reserved.'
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
    stored = validate(_ParameterFile, read_json(path), path, FORMAT)
    check_name(stored.name, path)
    model = find_model(stored.model, path.parent)
    values = model.defaults(stored.polarity) | checked_values(model, stored.parameters, path)
    card = Card(stored.name, model, stored.polarity, values, stored.provenance)
    if stored.bins is None:
        return card
    edges, sets = Edges(l=stored.bins.l, w=stored.bins.w), stored.bins.parameters
    if len(sets) != len(edges.ranges()):
        raise InputError(f"{path}: the edges make {len(edges.ranges())} bins, but {len(sets)} have parameters.")
    return replace(card, edges=edges, bins=tuple(values | checked_values(model, own, path) for own in sets))
