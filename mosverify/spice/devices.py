"""What a library says about one device: its bins, sizes, supply and temperatures."""

import itertools
import math
import re
from dataclasses import dataclass
from functools import cached_property

from mosverify.errors import InputError
from mosverify.sizes import Size, rounded
from mosverify.spice.card_header import CardHeader
from mosverify.spice.channel import Contents, InnerTransistor, compiled_module
from mosverify.spice.expressions import COMPARISONS, Unknown, branches, parse
from mosverify.spice.library import Library
from mosverify.spice.netlist import Subcircuit, condition
from mosverify.spice.supply import BLIND_GUESS, Origin, infer_supply
from mosverify.spice.text import Statement

Span = tuple[float, float]

MAX_CELLS = 10_000
FITTED_RANGE = Origin("the card's fitted range")
INSET = 2e-9
"""How far a size keeps from a bin's edge: ngspice matches bins with a tolerance of 1 nm."""
_BINS, _LIMITS = Origin("the bins"), Origin("the model's limits")
_SMALLEST, _LARGEST = 5e-9, 100e-6  # the second is where an open-ended bin is taken to end
_UNSTATED = (2e-6, 20e-6)
_STATED_RANGE = r"(?i)\b{axis} *[=:] *\(? *(\d*\.?\d+) *(?:[uµ]m?)? *(?:-|to|\.\.+) *(\d*\.?\d+) *\)? *[uµ]m"
_TYPE_WORD = re.compile(r"(?<![a-z])([np])[-_ ]?(?:mos|fet|ch|type)")
_ONE_SIZE = 12e-9  # metres: a bin for one size reaches about 5 nm to either side of it
_COLDEST_USUAL = -60.0  # °C: a card with a lower TNOM was fitted for that temperature


def is_one_size(span: Span) -> bool:
    """Under 3 % of the size always is, and over 15 % never."""
    low, high = span
    return high - low < min(max(_ONE_SIZE, 0.03 * high), 0.15 * high)


@dataclass(frozen=True)
class Bin:
    """The drawn sizes, in metres, that one model serves."""

    name: str
    w: Span
    l: Span

    def holds(self, w: float, l: float) -> bool:
        return self.w[0] <= w <= self.w[1] and self.l[0] <= l <= self.l[1]

    @property
    def is_narrow(self) -> bool:
        return is_one_size(self.w) and is_one_size(self.l)

    def touches(self, other: "Bin") -> bool:
        return all(a[0] <= b[1] and b[0] <= a[1] for a, b in ((self.w, other.w), (self.l, other.l)))


class Description:
    """Subcircuit parameters other than w and l keep their defaults."""

    def __init__(self, top: Subcircuit, name: str, scale: float, library: Library) -> None:
        self.top, self.name, self.scale, self.library = top, name, scale, library
        self.scope = top.subcircuits[name][0] if name in top.subcircuits else None
        self.globals = top.globals
        self.live_models: set[Statement] = set()
        """The models that some size uses."""
        self.channel = self.channel_with({})
        if self.channel and compiled_module(self.channel.models[0]):
            self.scale = 1.0  # ngspice scales the sizes of its built-in devices only
        self.unit = self.scale * (1e-6 if 0.5e-6 < self._inner_size("l")[0] < 2e-6 else 1)
        self.header = CardHeader.read(self.scope.header.comment if self.scope and self.scope.header else "")
        self.fitted = self.header.fitted
        numbered = self._numbered_bins()
        self.bins, self.open_ended = numbered or self._conditional_bins(), not numbered
        if numbered and (library.least_size or library.greatest_size):
            raise InputError(f"The bins of {name} give its sizes. Leave out the least and the greatest size.")

    @property
    def family(self) -> str:
        return self.channel.family(self.library.compat) if self.channel else ""

    @cached_property
    def wiring(self) -> str:
        """The terminal of each pin of a subcircuit. A bare model has none."""
        return Contents(self.scope, self.scope.values(self.globals)).wiring if self.scope else ""

    def span(self, axis: str) -> tuple[Span, Origin]:
        """The least and the greatest `w` or `l`, and where the least comes from."""
        if self.bins:
            spans = [getattr(each, axis) for each in self.bins]
            low, high = min(low for low, _ in spans), max(high for _, high in spans)
            source = self._stated_span(axis)[1] if self.open_ended else _BINS
        else:
            (low, high), source = self._stated_span(axis)
        if self.scope and self.library.compat == "hspice" and source in (_BINS, _LIMITS):
            # In this mode ngspice refuses a size on a model's upper limit, and through rounding some on its lower.
            inset = min(INSET, (high - low) / 4)
            is_drawn = low == rounded(low, 2)  # and not a margin beside a drawn size, as 0.895 µm is
            low, high = low if is_drawn else _tidy(low + inset), high if self.bins else _tidy(high - inset)
        return (low, high), source

    def supply(self) -> tuple[float, Origin]:
        if self.library.vdd:
            return self.library.vdd, Origin("--vdd", given=True)
        if self.fitted:
            return self.fitted.vdd, FITTED_RANGE
        return infer_supply(self.name, self.channel)

    def temperatures(self, default_nominal: float | None) -> tuple[tuple[float, ...], Origin]:
        """None for a device that is to be checked at the usual ones. `default_nominal` is the library's TNOM."""
        if self.library.temperatures:
            return tuple(sorted(self.library.temperatures)), Origin("the list", given=True)
        if self.fitted:
            return self.fitted.physical_temps, FITTED_RANGE
        stated = self.channel.number("tnom", "tr", "tref") if self.channel else None
        nominal = default_nominal if stated is None else stated
        # Some cards give it in kelvin, so only a cold one is believed.
        if nominal is not None and -273 < nominal < _COLDEST_USUAL:
            return (nominal,), Origin("the model's TNOM", guessed=True)
        return (), BLIND_GUESS

    def fixed_sizes(self) -> tuple[Size, ...]:
        """The only sizes that it comes in: as given, or one for each bin if all are narrow and stand apart."""
        if self.library.sizes is not None:
            return tuple(self.library.sizes)
        if not all(each.is_narrow for each in self.bins):
            return ()
        if any(a.touches(b) for a, b in itertools.combinations(self.bins, 2)):
            return ()
        return tuple(sorted((_roundest(each.w), _roundest(each.l)) for each in self.bins))

    def channel_with(self, given: dict[str, float]) -> InnerTransistor | None:
        """The main transistor of an instance with these parameters."""
        if self.scope:
            contents = Contents(self.scope, self.scope.values(self.globals, given))
            self.live_models.update(contents.models)
            return next(iter(contents.channels), None)
        active = set(self.top.active(self.globals))
        models = [model for model in self.top.models[self.name] if model in active]
        self.live_models.update(models)
        return InnerTransistor(None, models, self.globals) if models else None

    def default(self, name: str) -> float | None:
        """Of one of the subcircuit's own parameters."""
        values = self.scope and self.scope.values(self.globals)
        return values.get(name) if values and name in values.texts else None

    def _inner_size(self, axis: str) -> tuple[float, float]:
        """Slope and offset of the transistor's size against the subcircuit's, which differ under a shrink."""
        if not (default := self.default(axis)):
            return 1, 0
        channels = [self.channel_with({axis: size}) for size in (default, 2 * default)]
        first, second = (c and c.element and c.values.get(c.element.parameters.get(axis)) for c in channels)
        if not (first and second and second > first):
            return 1, 0
        return (second - first) / default, 2 * first - second

    def _stated_span(self, axis: str) -> tuple[Span, Origin]:
        low, high, source = self._own_limits(axis)
        if least := self.library.least_size:
            low, source = least["wl".index(axis)], Origin("--least-size", given=True)
        if greatest := self.library.greatest_size:
            high = greatest["wl".index(axis)]
        if low < _SMALLEST:
            slope, offset = self._inner_size(axis)
            inner = self.channel.likely_least(axis) / self.scale if self.channel else math.inf
            by_oxide = float(f"{(inner - offset) / slope * self.unit:.2g}")
            guesses = {
                BLIND_GUESS: _UNSTATED[0],
                Origin("the oxide thickness", guessed=True): by_oxide,
                Origin("the subcircuit's default size", guessed=True): self.unit * (self.default(axis) or 0),
            }
            source = min((origin for origin, size in guesses.items() if size > _SMALLEST), key=guesses.__getitem__)
            low = guesses[source]
        if self.fitted or greatest:
            return (low, max(low, high)), source
        return (low, high if low <= high <= 1.01 * _LARGEST else max(_UNSTATED[1], 2 * low)), source

    def _own_limits(self, axis: str) -> tuple[float, float, Origin]:
        """What the library states of a size, with 0 for an end that it does not."""
        if self.fitted:
            low, high = getattr(self.fitted, axis)
            return low, high, FITTED_RANGE
        low, high = ((self.channel and self.channel.number(axis + end)) or 0.0 for end in ("min", "max"))
        if low >= _SMALLEST:
            return low, high, _LIMITS
        for line in [*(self.channel.models[:1] if self.channel else ()), self.scope and self.scope.header]:
            if line and (stated := self._range_in(line.comment, axis)):
                low, high = (_tidy(float(microns) * 1e-6) for microns in stated.groups())
                return low, high, Origin(f"the comment above {line.place}")
        return self.unit * (self.default(f"{axis}min") or 0), high, Origin(f"the subcircuit's {axis}min")

    def _range_in(self, comment: str, axis: str) -> re.Match[str] | None:
        """Where a comment gives one range for each type of device, that of this type."""
        polarity = self.channel and self.channel.polarity()
        for line in comment.split("\n"):
            types = _TYPE_WORD.findall(line.lower())
            is_for_this_one = not (types and polarity) or polarity in types
            if is_for_this_one and (stated := re.search(_STATED_RANGE.format(axis=axis), line)):
                return stated
        return None

    def _numbered_bins(self) -> tuple[Bin, ...]:
        """`.model nch.1 ... lmin= lmax= wmin= wmax=`."""
        if not self.channel:
            return ()
        models = [model for model in self.channel.models if re.search(r"\.\d+$", model.words[0])]
        called = self.channel.element.words[-1] if self.channel.element else self.name
        if not models or any(model.words[0] == called for model in self.channel.models):
            return ()
        values, mappings = self.channel.values, {axis: self._inner_size(axis) for axis in "wl"}
        if self.library.compat == "hspice" and self.channel.element:  # bins then go by the width of one finger
            fingers = values.get(self.channel.element.parameters.get("nf")) or 1
            mappings["w"] = mappings["w"][0] / fingers, mappings["w"][1] / fingers

        def span(model: Statement, axis: str) -> Span:
            low, high = (values.get(model.parameters.get(axis + end)) for end in ("min", "max"))
            if low is None or high is None or not 0 <= low < high:
                raise model.error(f"the bin {model.words[0]} needs numbers for {axis}min and, above it, {axis}max.")
            slope, offset = mappings[axis]
            low, high = (_tidy((edge / self.scale - offset) / slope * self.unit) for edge in (low, high))
            high = high if high < 10 * _LARGEST else max(_LARGEST, 2 * low)
            return low if low > 0 else min(_UNSTATED[0], high / 2), high

        return tuple(Bin(model.words[0], span(model, "w"), span(model, "l")) for model in models)

    def _conditional_bins(self) -> tuple[Bin, ...]:
        """`.if (l < 1u)`: a bin for each cell between the sizes that the conditions name, if they choose anything."""
        if not (self.scope and self.scope.header):
            return ()
        cuts = self._cuts(self.scope)
        if not cuts["w"] and not cuts["l"]:
            return ()
        spans = {}
        for axis, boundaries in cuts.items():
            (low, high), source = self._stated_span(axis)
            if boundaries and source.guessed:
                low, high = min(low, *boundaries), max(high, *boundaries)
            edges = sorted({low, high, *(cut for cut in boundaries if low < cut < high)})
            spans[axis] = list(itertools.pairwise(edges)) or [(low, high)]
        if len(spans["w"]) * len(spans["l"]) > MAX_CELLS:
            raise self.scope.header.error(f"its conditions make over {MAX_CELLS:,} bins, which is the limit.")
        bins, elements = [], set()
        for w, l in itertools.product(spans["w"], spans["l"]):
            channel = self.channel_with({"w": sum(w) / 2 / self.unit, "l": sum(l) / 2 / self.unit})
            elements.add(channel and (channel.element, channel.models[0]))
            if channel:
                self.channel = self.channel or channel
                bins.append(Bin(channel.models[0].words[0], w, l))
        return tuple(bins) if len(elements) > 1 else ()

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
                    edge = (values.get(other) or 0) * self.unit if size in cuts and other not in cuts else 0
                    if _SMALLEST < edge < 10 * _LARGEST:
                        cuts[size].add(_tidy(edge))
        return cuts


def _roundest(span: Span) -> float:
    """The size near its middle that has the fewest digits."""
    sizes = (rounded(sum(span) / 2, digits) for digits in range(1, 18))
    return next((size for size in sizes if span[0] < size < span[1]), span[0])


def _tidy(metres: float) -> float:
    return float(f"{metres:.10g}")
