"""One device of a library in one corner, ready for a simulator."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mosverify.errors import listed
from mosverify.instance import Instance
from mosverify.sizes import Size
from mosverify.spice.device import SpiceDevice
from mosverify.spice.devices import Bin, Span
from mosverify.spice.draws import has_draws, without_draws
from mosverify.spice.netlist import Subcircuit
from mosverify.spice.parameters import with_values
from mosverify.spice.supply import BLIND_GUESS, Origin
from mosverify.spice.text import Statement, for_simulator
from mosverify.transistor import Array, Polarity

FIXED_SIZE = Origin("fixed")
"""Of a device that takes neither W nor L."""
_NO_INDUCTANCE = 1e-30  # henries; a coupling cannot take 0
_BIN_TOLERANCE = 1e-9  # ngspice's own
# Of the two numbers that ngspice gives for a parameter, the "internal" one counts the lines of the deck.
_DECK_LINE = re.compile(
    r"(?i)\b(?:in netlist line no\. \d+, new internal|on|in) line (?:no\. )?(\d+)(?: from \S+ \S+)?"
)


@dataclass(frozen=True)
class LibraryDevice:
    """`Ngspice(device.spice)` is its `Transistor`, with every random draw at its centre."""

    name: str
    section: str
    """The corner; empty for a library without sections."""
    polarity: Polarity
    vdd: float
    vdd_source: Origin
    w: Span
    """The least and the greatest drawn width, in metres."""
    l: Span
    bins: tuple[Bin, ...] = field(repr=False)
    spice: SpiceDevice = field(repr=False)
    statements: tuple[Statement, ...] = field(default=(), repr=False)
    """What `spice` is made of, with files and lines."""
    open_ended: bool = False
    """Its outer bins go on past `w` and `l`, as those that `.if` chooses do."""
    size_source: Origin = FIXED_SIZE
    """Where the least size comes from."""
    family: str = ""
    """The model's equations, such as `BSIM4`."""
    polarity_source: str = "the model"
    """Empty while only a simulation can tell."""
    fixed_sizes: tuple[Size, ...] = ()
    """The only ones that it comes in, if it has no range."""
    drain_rating: float = 0.0
    """In volts, where it is above the supply."""
    drain_source: Origin = BLIND_GUESS
    temperatures: tuple[float, ...] = ()
    """Those at which it is to be checked, or the ends of their range. Without any, the usual ones."""
    temperature_source: Origin = BLIND_GUESS
    given: Mapping[str, float] = field(default_factory=dict, repr=False)
    """The library's parameters that the user set."""
    statistics_switches: tuple[str, ...] = ()
    """The library's parameters that have to be 1 for its random draws to act, and are 0."""
    unused: tuple[str, ...] = ()
    """The instance parameters that one of our cards says it passes over."""
    parameters: Mapping[str, float | None] = field(default_factory=dict, repr=False)
    """What an instance of a subcircuit can set, with the defaults. A bare model has none."""
    switches: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Its parameters of 0 or 1 that choose something, each with the missing Verilog-A that the other value needs."""
    settings: tuple[Statement, ...] = field(default=(), repr=False)
    """The library's `.temp` and `.option` lines."""
    subcircuit: Subcircuit | None = field(default=None, repr=False)
    unreadable: tuple[str, ...] = ()
    """What is wrong with lines in files of the library that the device does not use."""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.section})" if self.section else self.name

    @property
    def has_bulk(self) -> bool:
        return "b" in self.spice.pins

    @cached_property
    def is_random(self) -> bool:
        return any(has_draws(statement.text) for statement in self.statements)

    def takes(self, name: str) -> bool:
        """Whether an instance parameter reaches the device."""
        return bool(self.spice.written(Instance({name: 2.0})))

    def lacks(self, names: Iterable[str]) -> str:
        """A sentence on those of these instance parameters that the device has no place for, or nothing."""
        missing = [name for name in dict.fromkeys(names) if not self.takes(name)]
        return f"{self.name} does not take {', '.join(missing)}, and was simulated without." if missing else ""

    def size_label(self, w: float, l: float) -> str:
        """With the digits that tell on which side of a bin's edge it is."""
        width, length = f"{w * 1e6:.6g}", f"{l * 1e6:.6g} µm"
        if self.spice.fin:
            return f"nfin = {round(w / self.spice.fin)}, L = {length}"
        return f"W/L = {width}/{length}" if self.takes("w") else f"L = {length}" if self.takes("l") else ""

    @property
    def size_range(self) -> str:
        if self.fixed_sizes:
            return f"W/L = {listed((f'{w * 1e6:.4g}/{l * 1e6:.4g}' for w, l in self.fixed_sizes), 4)} µm"
        spans = [
            f"{a.upper()} = {span[0] * 1e6:.4g} to {span[1] * 1e6:.4g} µm" for a, span in (("w", self.w), ("l", self.l))
        ]
        spans = [f"1 to {round(self.w[1] / self.spice.fin)} fins", spans[1]] if self.spice.fin else spans
        return ", ".join(text for axis, text in zip("wl", spans, strict=True) if self.takes(axis)) or "one size"

    def bin_at(self, w: float, l: float) -> str:
        w_low, w_high, l_low, l_high = self._edges
        holds = (w_low <= w) & (w <= w_high) & (l_low <= l) & (l <= l_high)
        return self.bins[holds.argmax()].name if holds.any() else ""

    @cached_property
    def _edges(self) -> Array:
        return np.array([(*each.w, *each.l) for each in self.bins]).reshape(-1, 4).T.copy()

    def covers(self, w: float, l: float) -> bool:
        """Whether ngspice has a model for this size."""
        if self.open_ended:
            w, l = (min(max(size, low), high) for size, (low, high) in ((w, self.w), (l, self.l)))
        near = (-_BIN_TOLERANCE, 0, _BIN_TOLERANCE)
        return not self.bins or any(self.bin_at(w + dw, l + dl) for dw in near for dl in near)

    def in_brief(self) -> "LibraryDevice":
        """Without the library's text, which is too much to send from one process to another."""
        return replace(self, spice=replace(self.spice, definitions=""), statements=(), settings=(), subcircuit=None)

    def with_statistics_on(self) -> "LibraryDevice":
        """For `at_random` and `at_one_sigma`."""
        switched = with_values(self.statements, dict.fromkeys(self.statistics_switches, 1))
        return replace(self, statements=tuple(switched))

    def without_inductance(self) -> "LibraryDevice":
        """With each inductor shorted. A bond wire adds -L·g² to a capacitance that is read from an admittance."""
        if not any(s.keyword[0] == "l" for s in self.statements):
            return self
        shorted = tuple(
            replace(s, text=f"{s.keyword} {' '.join(s.words[:2])} {_NO_INDUCTANCE}") if s.keyword[0] == "l" else s
            for s in self.statements
        )
        return replace(self, statements=shorted, spice=self._with(without_draws(shorted)))

    def at_random(self) -> SpiceDevice:
        """With the library's random draws left to the simulator."""
        return self._with([s.text for s in self.statements])

    def at_one_sigma(self) -> SpiceDevice:
        """With every random draw one standard deviation above its centre."""
        return self._with(without_draws(self.statements, sigmas=1))

    def with_bins(self, names: set[str]) -> "LibraryDevice":
        """Without the models of its other bins."""
        others, lines = {each.name for each in self.bins} - names, self.spice.definitions.split("\n")
        options = len(lines) - len(self.statements)
        kept = [i for i, s in enumerate(self.statements) if s.keyword != ".model" or s.words[0] not in others]
        spice = replace(self.spice, definitions="\n".join(lines[:options] + [lines[options + i] for i in kept]))
        return replace(self, statements=tuple(self.statements[i] for i in kept), spice=spice)

    def _with(self, lines: list[str]) -> SpiceDevice:
        options = self.spice.definitions.split("\n")[: -len(self.statements)]
        return replace(self.spice, definitions=for_simulator("\n".join(options + lines)))

    def explain(self, said: str) -> str:
        """What ngspice said of a deck, with the library's files and lines in the place of the deck's."""
        if not re.search(r"(?i)error|fatal|could not|fail|singular|timestep too small|abort", said):
            return ""  # only its usual lines and warnings
        first = 3 + self.spice.definitions.count("\n") - len(self.statements)  # a deck starts with its title
        named = re.findall(r"(?i)parameter [(\[](\w+)[)\]]|Fatal: (\w+) =", said)
        word = "".join(named[0]).lower() if named else ""

        def place(match: re.Match[str]) -> str:
            index = int(match[1]) - first
            if 0 <= index < len(self.statements):
                return f"at {self.statements[index].place_of(word)}"
            return "at the instance"

        text = _DECK_LINE.sub(place, said).replace(" or its substitute", "")
        if not _DECK_LINE.search(said):
            models = [s for s in self.statements if s.keyword == ".model"]
            mentioned = [s for s in models if re.search(rf"[ :.]{re.escape(s.words[0])}(?![\w.])", said)]
            for model in (mentioned or [s for s in models if word in s.parameters])[:1]:
                text += f" (see {model.place_of(word)})"
        return re.sub(r" (Please check your input|Simulation interrupted).*?(?= \(see |$)", "", text)
