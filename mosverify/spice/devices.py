"""What a library says about one device: its bins, polarity, sizes and supply."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from mosverify.errors import InputError
from mosverify.spice.expressions import COMPARISONS, Unknown, Values, branches, parse
from mosverify.spice.netlist import Subcircuit, condition, is_element
from mosverify.spice.text import Statement
from mosverify.transistor import Polarity

Span = tuple[float, float]

MAX_CELLS = 10_000
_LARGEST = 100e-6  # where an open-ended bin is taken to end
_UNSTATED = (2e-6, 20e-6)
_OXIDES = {"l": 50, "w": 200}  # thicknesses in the shortest channel, and in a narrow one
_OFFSETS = {"l": ("lint", "dlc", "ld", "lap"), "w": ("wint", "dwc", "wd", "wot")}
_DIGITS = r"([-+.\de]+)"
_FITTED = re.compile(rf"Fitted for w = {_DIGITS} to {_DIGITS}, l = {_DIGITS} to {_DIGITS},.* up to {_DIGITS} V")
_SUPPLY_BY_OXIDE = ((1.9e-9, 1.0), (3.2e-9, 1.2), (4.8e-9, 1.8), (6.4e-9, 2.5), (9.5e-9, 3.3), (math.inf, 5.0))
_PINS = {word: word[0] for word in ("d", "g", "s", "b", "drain", "gate", "source", "bulk", "body")}
_SPICE_TYPES = {"nmos", "pmos", "vdmos", "nsoi", "psoi"}


@dataclass(frozen=True)
class Bin:
    """The drawn sizes, in metres, that one model serves."""

    name: str
    w: Span
    l: Span

    def holds(self, w: float, l: float) -> bool:
        return self.w[0] <= w <= self.w[1] and self.l[0] <= l <= self.l[1]


@dataclass(frozen=True)
class _Channel:
    """The transistor at the heart of a device, with the parameters that it sees."""

    element: Statement | None
    models: list[Statement]
    values: Values

    def number(self, *names: str) -> float | None:
        given = self.models[0].parameters
        return next((self.values.get(given[name]) for name in names if name in given), None)

    def oxide(self) -> float | None:
        thickness = self.number("toxe", "toxo", "tox")
        return thickness and (thickness * 1e-6 if thickness > 1e-4 else thickness)  # BSIM1 gives microns

    def likely_least(self, axis: str) -> float:
        """By the oxide, as processes scale; and well clear of the model's own offsets."""
        offset = max(self.number(name) or 0 for name in _OFFSETS[axis])
        lost = 2 * offset - (self.number(f"x{axis}") or 0) + 1e-6 * (self.number(f"d{axis}") or 0)
        oxide = self.oxide()
        return max(_OXIDES[axis] * oxide, 1.8 * lost) if oxide else math.inf


def model_name(model: Statement) -> str:
    return model.words[0]


def compiled_module(model: Statement) -> str | None:
    """The Verilog-A module that a `.model` line needs; None for the types that SPICE has built in."""
    built_in = _SPICE_TYPES | {"d", "r", "res", "c", "l", "npn", "pnp", "njf", "pjf", "nmf", "pmf", "sw", "csw"}
    return None if model.words[1] in built_in | {"urc", "ltra", "txl", "cpl", "nhfet", "phfet"} else model.words[1]


def device_names(top: Subcircuit) -> list[str]:
    """Subcircuits of four pins with a w and an l, and bare models that may be MOSFETs."""
    names = [name for name, (scope, *_) in top.subcircuits.items() if not _objection(scope)]
    for name, (model, *_) in top.models.items():
        if not re.search(r"\.\d+$", name) and (model.words[1] in _SPICE_TYPES or compiled_module(model)):
            names.append(name)
    return list(dict.fromkeys(names))


def _objection(scope: Subcircuit) -> str | None:
    assert scope.header
    name, *pins = scope.header.words
    if len(pins) != 4:
        return f"{name} has {len(pins)} pins. Wrap it in a subcircuit with the pins d g s b."
    roles = [_PINS.get(pin) for pin in pins]
    if set(roles) == set("dgsb") and roles[1::2] != ["g", "b"]:
        return f"{name} has its pins in the order {' '.join(pins)}. Wrap it in a subcircuit with the pins d g s b."
    if not {"w", "l"} <= scope.values().texts.keys():
        return f"{name} has no parameters w and l, so its size cannot be set. Wrap it in a subcircuit that has."
    return None


class Description:
    """Subcircuit parameters other than w and l keep their defaults."""

    def __init__(self, top: Subcircuit, name: str, scale: float, least_size: Span | None = None) -> None:
        self.top, self.name, self.scale = top, name, scale
        self.least = dict(zip("wl", least_size or (), strict=False))
        self.scope = top.subcircuits[name][0] if name in top.subcircuits else None
        if self.scope and self.scope.header and (objection := _objection(self.scope)):
            raise self.scope.header.error(objection)
        self.globals = top.values()
        self.live_models: set[Statement] = set()
        """The models that some size uses."""
        self.channel = self._channel({})
        self.unit = scale * (1e-6 if 0.5e-6 < self._inner_size("l")[0] < 2e-6 else 1)
        fitted = _FITTED.search(self.scope.header.comment) if self.scope and self.scope.header else None
        self.fitted = [self.globals.get(text) or 0.0 for text in fitted.groups()] if fitted else []
        self.fitted = self.fitted if all(value > 0 for value in self.fitted) else []
        numbered = self._numbered_bins()
        self.bins, self.open_ended = numbered or self._conditional_bins(), not numbered
        if numbered and least_size:
            raise InputError(f"The bins of {name} give its sizes. Leave out --least-size.")

    @property
    def letter(self) -> str:
        if self.scope:
            return "x"
        return "n" if compiled_module(self.top.models[self.name][0]) else "m"

    def polarity(self) -> Polarity | None:
        if not self.channel:
            return None
        kind = self.channel.models[0].words[1]
        if kind in ("nmos", "pmos"):
            return "n" if kind == "nmos" else "p"
        return {1.0: "n", -1.0: "p"}.get(self.channel.number("type") or 0)  # type: ignore[return-value]

    def span(self, axis: str) -> Span:
        """The least and the greatest `w` or `l`."""
        if self.bins:
            spans = [getattr(each, axis) for each in self.bins]
            return min(low for low, _ in spans), max(high for _, high in spans)
        return self._stated_span(axis)

    def supply(self) -> tuple[float, str]:
        """A supply, and where it comes from."""
        if self.fitted:
            return self.fitted[4], "the card's fitted range"
        for whole, tenths in re.findall(r"(?<!\d)(\d\d?)[vp](\d\d?)(?![\du])", self.name)[:1]:
            if (volts := float(f"{whole}.{tenths}")) >= 0.5:
                return volts, "the device's name"
        if self.channel and (stated := abs(self.channel.number("vdd") or 0)):
            return stated, "the model's VDD"
        if self.channel and (oxide := self.channel.oxide()):
            return next(volts for limit, volts in _SUPPLY_BY_OXIDE if oxide < limit), "the oxide thickness"
        return 3.3, "a guess"

    def _channel(self, sizes: dict[str, float]) -> _Channel | None:
        if self.scope:
            found = list(self._channels(self.scope, self.scope.values(self.globals, sizes)))
        else:
            active = set(self.top.active(self.globals))
            models = [model for model in self.top.models[self.name] if model in active]
            self.live_models.update(models)
            found = [_Channel(None, models, self.globals)] if models else []
        return found[0] if found else None

    def _channels(self, scope: Subcircuit, values: Values) -> Iterator[_Channel]:
        """Those whose gate is on the second pin come first."""
        active = scope.active(values)
        readable = {*active, *(s for outer in list(scope.outwards())[1:] for s in outer.active(values))}
        gate = scope.header.words[2:3] if scope.header else []
        for element in sorted(filter(is_element, active), key=lambda e: e.words[1:2] != gate):
            if element.keyword[0] == "x":
                given = {name: v for name, text in element.assignments if (v := values.get(text)) is not None}
                inner = scope.subcircuit_of(element)
                yield from self._channels(inner, inner.values(values, given))
            elif models := [model for model in scope.models_of(element) if model in readable]:
                self.live_models.update(models)
                if element.keyword[0] in "mn" and len(element.words) >= 5:
                    yield _Channel(element, models, values)

    def _inner_size(self, axis: str) -> tuple[float, float]:
        """Slope and offset of the transistor's size against the subcircuit's, which differ under a shrink."""
        default = self.scope and self.scope.values(self.globals).get(axis)
        if not default:
            return 1, 0
        channels = [self._channel({axis: size}) for size in (default, 2 * default)]
        first, second = (c and c.element and c.values.get(c.element.parameters.get(axis)) for c in channels)
        if not (first and second and second > first):
            return 1, 0
        return (second - first) / default, 2 * first - second

    def _stated_span(self, axis: str) -> Span:
        low, high = (self.channel and self.channel.number(axis + end) for end in ("min", "max"))
        if self.fitted:
            low, high = self.fitted[0:2] if axis == "w" else self.fitted[2:4]
            return self.least.get(axis, low), max(high, self.least.get(axis, low))
        if not (low := self.least.get(axis, low)) or low < 5e-9:
            default = self.unit * ((self.scope and self.scope.values(self.globals).get(axis)) or 0)
            slope, offset = self._inner_size(axis)
            inner = self.channel.likely_least(axis) / self.scale if self.channel else math.inf
            likely = float(f"{(inner - offset) / slope * self.unit:.2g}")
            low = min(size for size in (default, likely, _UNSTATED[0]) if size > 5e-9)
        return low, high if high and low <= high <= 1.01 * _LARGEST else max(_UNSTATED[1], 2 * low)

    def _numbered_bins(self) -> tuple[Bin, ...]:
        """`.model nch.1 ... lmin= lmax= wmin= wmax=`."""
        if not self.channel:
            return ()
        models = [model for model in self.channel.models if re.search(r"\.\d+$", model_name(model))]
        called = self.channel.element.words[-1] if self.channel.element else self.name
        if not models or any(model_name(model) == called for model in self.channel.models):
            return ()
        values, mappings = self.channel.values, {axis: self._inner_size(axis) for axis in "wl"}

        def span(model: Statement, axis: str) -> Span:
            low, high = (values.get(model.parameters.get(axis + end)) for end in ("min", "max"))
            if low is None or high is None or not 0 <= low < high:
                raise model.error(f"the bin {model_name(model)} needs numbers for {axis}min and, above it, {axis}max.")
            slope, offset = mappings[axis]
            low, high = (_tidy((edge / self.scale - offset) / slope * self.unit) for edge in (low, high))
            high = high if high < 10 * _LARGEST else max(_LARGEST, 2 * low)
            return low if low > 0 else min(_UNSTATED[0], high / 2), high

        return tuple(Bin(model_name(model), span(model, "w"), span(model, "l")) for model in models)

    def _conditional_bins(self) -> tuple[Bin, ...]:
        """`.if (l < 1u)`: one bin for each cell between the sizes that the conditions name."""
        if not (self.scope and self.scope.header):
            return ()
        cuts = self._cuts(self.scope)
        if not cuts["w"] and not cuts["l"]:
            return ()
        spans = {}
        for axis, found in cuts.items():
            low, high = self._stated_span(axis)
            if found and not self.fitted:
                low, high = min(low, *found), max(high, *found)
            edges = sorted({low, high, *(cut for cut in found if low < cut < high)})
            spans[axis] = list(itertools.pairwise(edges)) or [(low, high)]
        if len(spans["w"]) * len(spans["l"]) > MAX_CELLS:
            raise self.scope.header.error(f"its conditions make over {MAX_CELLS:,} bins, which is the limit.")
        bins = []
        for w, l in itertools.product(spans["w"], spans["l"]):
            if channel := self._channel({"w": sum(w) / 2 / self.unit, "l": sum(l) / 2 / self.unit}):
                self.channel = self.channel or channel
                bins.append(Bin(model_name(channel.models[0]), w, l))
        return tuple(bins)

    def _cuts(self, scope: Subcircuit) -> dict[str, set[float]]:
        cuts: dict[str, set[float]] = {"w": set(), "l": set()}
        values = scope.values(self.globals)
        for statement in scope.statements:
            try:
                tree = parse(condition(statement)) if statement.keyword in (".if", ".elseif") else 0.0
            except Unknown:
                continue
            for _, *sides in (node for node in branches(tree) if node[0] in COMPARISONS):
                for size, other in (sides, sides[::-1]):
                    if size in cuts and other not in cuts and 0 < (edge := (values.get(other) or 0) * self.unit) < 1e-2:
                        cuts[size].add(_tidy(edge))
        return cuts


def _tidy(metres: float) -> float:
    return float(f"{metres:.10g}")
