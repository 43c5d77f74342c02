"""What the text above a table says about it."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace

from mosverify.data.numbers import DIGITS
from mosverify.data.readers import facts, filenames, headings
from mosverify.data.readers.setups import setting, sweep

_CLAUSE = r"(?:^|[,;])\W{0,4}"
_VOLTS = rf"((?>{DIGITS}) ?(?:m?v)?)"
_RANGE = re.compile(
    rf"(?<![a-z])([vu]_?[a-z]{{1,9}})\s*[=:]\s*{_VOLTS}\s*to\s*{_VOLTS}(?:,? ?(?:in|steps?|by) *{_VOLTS})?"
)
_LABEL = re.compile(r"^\W*(?:device(?: ?(?:id|name))?|dut|structure)\s*[=:,]\s*([^,;]+)", re.I)
_CURRENT_UNIT = re.compile(rf"{_CLAUSE}(?:all |drain )?currents?(?: are| is)? in ([fpnuμm]a)\.?(?:$|[,;])")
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

    def after(self, text: str, channels: Mapping[str, str]) -> "Titles":
        label, unit = _LABEL.search(text), _CURRENT_UNIT.search(headings.plain(text))
        text = _IN_WORDS.sub(lambda words: f";{headings.quantity(words[1], channels) or '?'}", headings.plain(text))
        sizes = {name: x for name, x in filenames.facts(label[1] if label else "").items() if name in facts.LARGEST}
        stated, ranges = sizes | facts.stated(text), _ranges(text, channels)
        bias = headings.biases(text, channels) | {name: volts[0] for name, volts in ranges.items() if len(volts) == 1}
        ranges = {name: volts for name, volts in ranges.items() if name not in bias}
        return Titles(
            about=self.without({"m"} if stated.keys() & facts.LARGEST else set()).about | stated,
            bias={name: volts for name, volts in self.bias.items() if name not in ranges} | bias,
            ranges={name: volts for name, volts in self.ranges.items() if name not in bias} | ranges,
            label=label[1].strip() if label else self.label,
            current_unit=unit[1] if unit else self.current_unit,
        )

    def without(self, names: Container[str]) -> "Titles":
        return replace(self, about={name: fact for name, fact in self.about.items() if name not in names})


def unclear(text: str) -> dict[str, str]:
    """What looks like a fact and is not taken as one, such as "W = 10" or "T = 85": the words, by their name."""
    stated = facts.stated(text)
    return {claim[1]: claim[0] for claim in _CLAIM.finditer(headings.plain(text)) if claim[1] not in stated}


def _ranges(text: str, channels: Mapping[str, str]) -> dict[str, tuple[float, ...]]:
    found = {}
    for word, *numbers in _RANGE.findall(headings.plain(text)):
        if (name := headings.quantity(word, channels)) and name[0] == "v":
            start, stop, step = map(setting, numbers)
            volts = sweep(start, stop, 1 if start == stop else step, None, back=False)
            found[name] = () if volts is None else tuple(volts.tolist())
    return found
