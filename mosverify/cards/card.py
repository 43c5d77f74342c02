"""A model with parameter values, and its file `NAME.json`."""

import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pydantic

from mosverify.cards.bins import Edges
from mosverify.errors import InputError
from mosverify.files import Strict, read_json, validate
from mosverify.instance import INSTANCE_PARAMETERS
from mosverify.models import diodes
from mosverify.models.base import Model, Values
from mosverify.models.junction_sizes import JUNCTION_SIZES, filled, with_junction_sizes
from mosverify.models.left_out import instance_defaults
from mosverify.models.traced import TracedModel
from mosverify.spice.card_header import FittedRange
from mosverify.transistor import TERMINALS, Array, Indices, Points, Polarity, sign, size_label, without_bulk

FORMAT = 3
"""2 adds junctions and instance parameters, and 3 a card of three terminals. A file gets the lowest that holds it."""

_SPICE_WORDS = ("min", "max", "abs", "int", "pi", "temp", "temper", "time", "hertz")  # no subcircuit can take these
_DRAIN, _SOURCE, _BULK = map(TERMINALS.index, "dsb")
_MAX_OPTIONAL = 6  # each parameter that must stay off the instance line doubles the lines of a card


class Provenance(Strict):
    model_config = pydantic.ConfigDict(extra="allow")  # users keep their own notes here

    fitted_range: FittedRange | None = None
    inputs: dict[str, str] = {}
    """SHA-256 of each data file, by name."""
    recipe: str | None = None
    versions: dict[str, str] = {}
    fitted: list[str] = []
    """What the data determined, in a few words each, for the card's header."""
    defaults: list[str] = []
    """Likewise, what is still the model's default."""
    unproven: list[str] = []
    """Those of `sizes`, `temperature` and `body bias` whose effect the data did not establish."""


class _Bins(Edges):
    parameters: list[dict[str, pydantic.StrictFloat]]
    """For each range, the values that differ from the file's own."""


class _ParameterFile(Strict):
    format: Literal[1, 2, 3]
    name: str
    model: str
    polarity: Polarity
    parameters: dict[str, pydantic.StrictFloat]
    bins: _Bins | None = None
    diffusion_length: Annotated[pydantic.StrictFloat, pydantic.Field(gt=0, lt=1e-3)] | None = None
    extra_parameters: tuple[str, ...] = ()
    terminals: Literal[3, 4] = 4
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
    diffusion_length: float | None = None
    """Metres. With it, junction sizes that an instance leaves out follow from `w` and `nf`."""
    extra_parameters: tuple[str, ...] = ()
    """Instance parameters of PSP or BSIM4 that the subcircuit takes beside the usual ones, such as `nrd`."""
    terminals: int = 4
    """With 3, the model's bulk follows whichever of drain and source acts as source, and its current joins pin s."""

    def __post_init__(self) -> None:
        check_name(self.name)

    @property
    def pins(self) -> str:
        return TERMINALS[: self.terminals]

    def bare(self) -> "Card":
        """As its `.model` line alone behaves, without what the subcircuit adds."""
        return replace(self, diffusion_length=None, terminals=4)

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

    def valid_range(self) -> FittedRange:
        """The fitted range or, for a card without one, sizes that its offsets leave room for."""
        if self.provenance.fitted_range:
            return self.provenance.fitted_range
        large = 20e-6
        effective = self.effective_size(Points.of(w=large, l=large))
        w, l = (float(f"{min(1e-6 + 1.5 * max(large - size[0], 0), large):.2g}") for size in effective)
        return FittedRange(w=(w, large), l=(l, large), temp=(-40, 125), vdd=5.0)

    def diodes(self) -> dict[str, dict[str, float]]:
        """Those that stand beside the channel of a classic model, with their parameters."""
        return diodes.models(self.values) if isinstance(self.model, TracedModel) else {}

    def has_own_module(self) -> bool:
        """Whether the model is a user's Verilog-A, which travels with the card."""
        return self.model.reference(self.name) != self.model.name

    def passed(self) -> dict[str, float]:
        """What the subcircuit hands to its transistor beside w, l and m, as `instance_defaults` gives it."""
        defaults = instance_defaults(self.model, self.values, self.polarity)
        names = [*INSTANCE_PARAMETERS, *(defaults if self.has_own_module() else self.extra_parameters)]
        passed_on = {name: defaults[name] for name in names if name in defaults and name not in _SPICE_WORDS}
        computed = JUNCTION_SIZES if self.diffusion_length else ()
        too_many = [name for name, x in passed_on.items() if math.isnan(x) and name not in computed][_MAX_OPTIONAL:]
        return {name: x for name, x in passed_on.items() if name not in too_many}

    def uses(self) -> set[str]:
        """The instance parameters that reach the model."""
        names = {"w", "l", "m", *(["nf"] if isinstance(self.model, TracedModel) else [])}
        for piece in self.pieces():
            names |= {*piece.passed(), *(diodes.size_name(diode, end) for diode in piece.diodes() for end in "ds")}
        switched_off = self.model.name == "psp" and all(piece.values.get("SWJUNCAP", 0) < 2 for piece in self.pieces())
        return names - {*JUNCTION_SIZES} if switched_off else names

    def reference_layout(self) -> dict[str, float]:
        """The `sa` and `sb` of an instance that leaves them out: those at which the model has no stress."""
        passed, known = self.passed(), self.model.parameters
        names = {name: f"{name.upper()}REF" for name in ("sa", "sb") if passed.get(name) == 0}
        return {
            name: self.values.get(parameter, known[parameter].default)
            for name, parameter in names.items()
            if parameter in known
        }

    def placed(self, points: Points) -> Points:
        """With what the subcircuit of a plain card fills in."""
        points = points if self.terminals == 4 else without_bulk(points, self.polarity)
        stressed = not points.layout.keys().isdisjoint(("sa", "sb", "sd"))
        return filled(with_junction_sizes(points, self.diffusion_length), self.reference_layout() if stressed else {})

    def ask(self, question: Callable[[Values, Polarity, Points], Array], points: Points) -> Array:
        """Put a question to the model, with each point's own parameter values."""
        parts = list(self.split(points))
        answers = [question(piece.values, self.polarity, piece.placed(points[at])) for piece, at in parts]
        indices = [at for _, at in parts]
        return np.concatenate(answers)[np.argsort(np.concatenate(indices))]

    def currents(self, points: Points) -> Array:
        return self._at_pins(self.ask(self.model.currents, points))

    def capacitances(self, points: Points) -> Array:
        matrices = self._at_pins(self.ask(self.model.capacitances, points))
        if self.terminals == 3:
            followed = np.where(sign(self.polarity) * (points.vd - points.vs) < 0, _DRAIN, _SOURCE)
            matrices[np.arange(len(points)), :, followed] += matrices[:, :, _BULK]
            matrices[:, :, _BULK] = 0
        return matrices

    def _at_pins(self, by_terminal: Array) -> Array:
        if self.terminals == 3:
            by_terminal[:, _SOURCE] += by_terminal[:, _BULK]
            by_terminal[:, _BULK] = 0
        return by_terminal

    def drain_noise(self, points: Points, frequency: float) -> Array:
        """A²/Hz, with every terminal at AC ground. NaN if the model has no noise."""

        def question(values: Values, polarity: Polarity, part: Points) -> Array:
            density = self.model.drain_noise(values, polarity, part, frequency)
            return np.full(len(part), np.nan) if density is None else density

        return self.ask(question, points)

    def table(self, points: Points) -> dict[str, Array]:
        columns: dict[str, Array] = {}
        for piece, at in self.split(points):
            for name, column in self.model.table(piece.values, self.polarity, piece.placed(points[at])).items():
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
        content: dict[str, Any] = {"format": 1, "name": self.name, "model": self.model.reference(self.name)}
        content |= {"polarity": self.polarity, "parameters": dict(self.values)}
        if self.bins:
            departures = [{name: x for name, x in values.items() if x != self.values.get(name)} for values in self.bins]
            content["bins"] = {**self.edges.model_dump(), "parameters": departures}
        added = {"diffusion_length": self.diffusion_length, "extra_parameters": self.extra_parameters}
        content |= {key: value for key, value in added.items() if value}
        names = {name for piece in self.pieces() for name in piece.values}
        if any(added.values()) or (isinstance(self.model, TracedModel) and names & diodes.PARAMETERS.keys()):
            content["format"] = 2
        if self.terminals == 3:
            content |= {"format": 3, "terminals": 3}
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
    extras = tuple(dict.fromkeys(name.lower() for name in stored.extra_parameters))
    card = replace(card, diffusion_length=stored.diffusion_length, extra_parameters=extras, terminals=stored.terminals)
    if stored.bins is None:
        return card
    edges, sets = Edges(l=stored.bins.l, w=stored.bins.w), stored.bins.parameters
    if len(sets) != len(edges.ranges()):
        raise InputError(f"{path}: the edges make {len(edges.ranges())} bins, but {len(sets)} have parameters.")
    return replace(card, edges=edges, bins=tuple(values | checked_values(model, of_bin, path) for of_bin in sets))
