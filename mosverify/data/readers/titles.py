"""What the text above a table says about it."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mosverify.data.numbers import DIGITS
from mosverify.data.readers import facts, filenames, headings
from mosverify.data.readers.setups import setting, sweep

BARE_SIZES = "sizes without a unit"
"""Among the facts of a title: a W and an L that serve only where nothing else gives any."""

_CLAUSE = r"(?:^|[,;])\W{0,4}"
_VOLTS = rf"((?>{DIGITS}) ?(?:m?v)?)"
_NAME = r"(?<![a-z])([vu]_?[a-z\d]{1,9})\s*(?:\(v\))?\s*"
_STEP = rf"(?:[,;]? ?\(?(?:(?:in |with )?(?:steps? of|steps?|by|in)) ?[=:]? ?{_VOLTS}|[,;]? ?\(?{_VOLTS} steps?)?"
_RANGE = re.compile(
    rf"{_NAME}(?:[=:] ?(?:from |start ?[=:]? ?)?|from |start ?[=:]? ?){_VOLTS}"
    rf" ?(?:to|~|–|→|->|[,;]? ?stop ?[=:]?) ?{_VOLTS}{_STEP}"
)
_LISTED = r"[-+]?\d+(?:\.\d+)?(?: ?m?v\b)?"
_LIST = re.compile(rf"{_NAME}[=:] ?[(\[{{]?({_LISTED}(?:(?:, |; ?| ?/ ?|,(?=[-+]|\d+[,.]))(?:{_LISTED}))+)(?![\w.])")
_VOLTAGE = re.compile(rf"{_NAME}[=:] ?{_VOLTS}")
_NO_BIAS = re.compile(r"v_?(th?\w?|dd|cc|fb|max|min|a|early|er\w*|alue|\w*(?:start|stop|step|comp|lim)\w*)")
_TERMINAL = "body|bulk|substrate|source|drain|gate"
_REWRITES = (
    (r"(?<=[\dv]) ?\.{2,3} ?(?=[-+]?\d)", " to "),  # 0..-2
    (r"[,;] (?=[-+]?\d{1,4}(?:\.\d+)? ?(?:°|deg|[ck]\b|[nuμ]m))", " | "),  # "Vd = 1 V, 25 °C" is no list
    (r"\[(m?v)\]", r"(\1)"),
    (rf"(?<![\w/-])(v_?(?:[dgb]s?|s[dgb]?|bb|subs?|{_TERMINAL})(?: ?\(m?v\))?) (?=[-+]?\.?\d)", r"\1="),  # Vb -1
    (
        rf"(?<![\w-])(?<!to )({_TERMINAL})(?: (?:bias|voltage) |(?:[=: ]+| at )(?=(?>{DIGITS}) ?m?v\b))(?=[-+]?\.?\d)",
        r"v\1=",
    ),
    (rf"^(\W*(?:variable|var|param|parameter)\W+)t(?= ?= ?(?>{DIGITS})$)", r"\1temp"),  # a simulator's declaration
)
_LABEL = re.compile(r"^\W*(?:device(?: ?(?:id|name))?|dut|structure)\s*[=:,]\s*([^,;]+)", re.I)
_CURRENT_UNIT = re.compile(
    rf"{_CLAUSE}(?:all |drain )?currents?(?:(?: are| is)? in| units? ?[=:,]) ?([fpnuμm]a)\.?(?:$|[,;])"
)
_IN_WORDS = re.compile(rf"{_CLAUSE}([a-z][a-z -]{{2,24}}(?:voltage|bias))(?= ?[=:])")
_CLAIM = re.compile(rf"(?<![\w/])(w|l|t|m|nf) ?[=:] ?(?>{DIGITS})(?! ?[^\W\d]+\b(?! ?[=:]))")


@dataclass(frozen=True)
class Titles:
    """What the text has said so far."""

    about: facts.Facts = field(default_factory=dict)
    bias: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """Voltages that move, as in "Vb = 0 to -2 in -1 V steps". Without a step there are no values."""
    label: str = ""
    """Of the device."""
    current_unit: str = ""
    unplaced: dict[str, str] = field(default_factory=dict)
    """Voltages whose terminal is not known, such as "V4 = -1": the words, by their name."""

    def after(self, text: str, channels: Mapping[str, str]) -> "Titles":
        label, unit = _LABEL.search(text), _CURRENT_UNIT.search(headings.plain(text))
        text = _IN_WORDS.sub(lambda words: f";{headings.quantity(words[1], channels) or '?'}", _plain(text))
        sizes = {name: x for name, x in filenames.facts(label[1] if label else "").items() if name in facts.LARGEST}
        stated, ranges = sizes | facts.stated(text), _ranges(text, channels)
        if bare := bare_sizes(text):
            stated[BARE_SIZES] = bare
        bias = {name: volts for name, volts in headings.biases(text, channels).items() if name not in ranges}
        bias |= {name: volts[0] for name, volts in ranges.items() if len(volts) == 1}
        # A voltage that is stated in a form that we cannot read must not be taken as 0.
        mentioned = (headings.quantity(word, channels) or "?" for word, _ in _VOLTAGE.findall(text))
        ranges = {name: () for name in mentioned if name[0] == "v"} | ranges
        ranges = {name: volts for name, volts in ranges.items() if name not in bias}
        return Titles(
            about=self.without({"m"} if stated.keys() & facts.LARGEST else set()).about | stated,
            bias={name: volts for name, volts in self.bias.items() if name not in ranges} | bias,
            ranges={name: volts for name, volts in self.ranges.items() if name not in bias} | ranges,
            label=label[1].strip() if label else self.label,
            current_unit=unit[1] if unit else self.current_unit,
            unplaced=self.unplaced | _unplaced(text, channels),
        )

    @property
    def names(self) -> set[str]:
        return {*self.about, *self.bias, *self.ranges}

    def only(self, names: Container[str]) -> "Titles":
        parts: list[dict[str, Any]] = [self.about, self.bias, self.ranges]
        about, bias, ranges = ({name: x for name, x in part.items() if name in names} for part in parts)
        return Titles(about, bias, ranges)

    def over(self, other: "Titles") -> "Titles":
        """What either says; where both speak, these."""
        rest = other.only(other.names - self.names)
        return Titles(
            rest.about | self.about,
            rest.bias | self.bias,
            rest.ranges | self.ranges,
            self.label or other.label,
            self.current_unit or other.current_unit,
            other.unplaced | self.unplaced,
        )

    def without(self, names: Container[str]) -> "Titles":
        return replace(self, about={name: fact for name, fact in self.about.items() if name not in names})


def unclear(text: str) -> dict[str, str]:
    """What looks like a fact and is not taken as one, such as "W = 10" or "T = 85": the words, by their name."""
    stated = facts.stated(text := _plain(text))
    return {claim[1]: claim[0] for claim in _CLAIM.finditer(text) if claim[1] not in stated}


def bare_sizes(text: str) -> facts.Facts:
    """A W and an L that are both stated without a unit, as microns."""
    return filenames.bare_sizes(_plain(text)) if {"w", "l"} <= unclear(text).keys() else {}


def _plain(text: str) -> str:
    """With each statement in the form "name = value"."""
    text = headings.plain(text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return text


def _unplaced(text: str, channels: Mapping[str, str]) -> dict[str, str]:
    statements = {match[1]: match[0].strip() for match in _VOLTAGE.finditer(text) if setting(match[2])}
    statements |= {match[1]: match[0].strip() for pattern in (_LIST, _RANGE) for match in pattern.finditer(text)}
    return {
        name: words
        for name, words in statements.items()
        if name[0] == "v" and len(name) < 7 and not (headings.quantity(name, channels) or _NO_BIAS.fullmatch(name))
    }


def _ranges(text: str, channels: Mapping[str, str]) -> dict[str, tuple[float, ...]]:
    by_word: dict[str, tuple[float, ...]] = {}
    for word, listed in _LIST.findall(text):
        values = re.findall(_LISTED, listed)
        unit = "mv" if listed.endswith("mv") else ""
        by_word[word] = tuple(setting(value if value[-1] == "v" else value + unit) or 0.0 for value in values)
    for word, first, last, *steps in _RANGE.findall(text):
        milli = "mv" if last.endswith("mv") and not first.endswith("v") else ""
        start, stop, step = map(setting, (first.strip() + milli, last, "".join(steps)))
        volts = sweep(start, stop, 1 if start == stop else step, None, back=False)
        by_word[word] = () if volts is None else tuple(volts.tolist())
    names = {word: headings.quantity(word, channels) or "?" for word in by_word}
    return {names[word]: volts for word, volts in by_word.items() if names[word][0] == "v"}
