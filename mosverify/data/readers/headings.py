"""What a column heading or a title says."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from mosverify.data.curves import terminal_name
from mosverify.data.device import READINGS
from mosverify.data.numbers import DIGITS, PREFIXES, file_number
from mosverify.errors import InputError, listed
from mosverify.instance import INSTANCE_PARAMETERS
from mosverify.transistor import TERMINALS

TEXTS = ("device", "wafer", "pair", "polarity", "status", "file", "terminals")
TERMINAL_COUNTS = {"3": 3, "dgs": 3, "4": 4, "dgsb": 4}
PARAMETER = "param."
"""Before the name of an instance parameter that is not in `INSTANCE_PARAMETERS`."""
WELL_KNOWN = ("nfin", "rfmode", "ngcon", "nrd", "nrs", "sca", "scb", "scc")
"""Such names that mean nothing else in a data file, and so need no `PARAMETER` before them."""

_WORDS = {"d": "d drain", "g": "g gate", "s": "s source", "b": "b bb bulk body sub subs substrate well"}
_TERMINAL = {word: terminal for terminal, words in _WORDS.items() for word in words.split()}
_PAIRS = {
    f"{first}{to}{second}": _TERMINAL[first] + _TERMINAL[second]
    for first in _TERMINAL
    for second in _TERMINAL
    for to in ("", "to")
    if (_TERMINAL[first] == "s") != (_TERMINAL[second] == "s") and (len(first) == 1) == (len(second) == 1)
}
_OTHERS = {
    "w": "w width wg wdrawn gatewidth channelwidth chwidth wch",
    "l": "l length lg ldrawn gatelength channellength chlength lch",
    "temp": "temp temperature",
    "m": "m mult multiplier",
    "nf": "nf fingers nfingers",
    "cjd": "cjd cbd cdb cj",
    "cjs": "cjs cbs csb",
    "ijd": "ijd ij",
    "device": "device devicename deviceid dut structure",
    "file": "file filename path",
    "polarity": "polarity type",
    "die_x": "diex",
    "die_y": "diey",
}
_OTHER = (
    {name: name for name in (*TEXTS, *INSTANCE_PARAMETERS, *READINGS)}
    | {name: PARAMETER + name for name in WELL_KNOWN}
    | {word: name for name, words in _OTHERS.items() for word in words.split()}
)
_UNIT_WORDS = {
    "volt": "v", "volts": "v", "amp": "a", "amps": "a", "ampere": "a", "micron": "um", "microns": "um", "kelvin": "k",
}  # fmt: skip
_UNIT = rf"[nuμm]?m\^?2|[fpnuμmk]?[avfm]|(?:°|deg ?)?[ck]|mk|{'|'.join(_UNIT_WORDS)}"
_BIAS = re.compile(
    rf"(?<![a-z])(?!(?<=\d)u)(?P<name>[vu]_?[a-z]{{1,9}}|v(?:smu|ch)?\d(?= ?[=:]))\s*"
    r"(?:\((?P<first>m?v)\))?\s*"
    rf"(?:[=:]\s*|[_ ]?(?=-?[\dp.]+m?v(?![a-z])|-?\d+p\d))"
    rf"(?P<value>(?>-?\d+p\d+|{DIGITS}))\s*+(?P<unit>m?v(?![a-z]))?+"
    r"(?![a-z]|\s*(?:to\b|\.\.|[:~–-]\s*-?\d|[,;/]\s*[-+]?\d))"  # a range or a list is no fixed bias
)
_LONGEST_TITLE = 2000
_BIAS_NAME = r"(?<![a-z])(v(?:[dgb]s?|sub|sb)[_=]?"
_BIAS_SPELLINGS = (
    (re.compile(rf"{_BIAS_NAME})[mn](?=\d)"), r"\1-"),  # Vbm1V, for names that may hold no sign
    (re.compile(rf"{_BIAS_NAME}-?\d+)v(\d+)(?![\w.]*=)"), r"\1.\2v"),  # Vd1V5
    (re.compile(r"(?<=\d)m(?= +\((?:run|step):)"), "mv"),  # LTspice's "Vg=900m (Run: 1/3)"
)
_OF_ANY_COLUMN = r"meas(?:ured)?|smu ?\d*|read|raw|avg|mean"
_OF_A_VOLTAGE = r"set|forced?|applied|sweep|swept|src|prog"
"""Words that a program adds to a column's name without changing what it means."""


class Unwanted(str):
    """The heading of a column that is passed over on purpose."""


@dataclass(frozen=True)
class Heading:
    name: str
    """`vd`, `vgs`, `id`, `w` and so on."""
    unit: str = ""
    step: int | None = None
    """As in "DrainI(3)"."""
    bias: dict[str, float] = field(default_factory=dict)
    """As in "Id (Vg = 1 V)"."""

    @property
    def base_unit(self) -> str:
        if known := INSTANCE_PARAMETERS.get(self.name):
            return ("", "m", "m2")[known.metres]
        return {"v": "v", "i": "a", "c": "f"}.get(self.name[0], "")

    @property
    def prefix(self) -> str:
        return self.unit.removesuffix(self.base_unit)

    @property
    def exponent(self) -> int:
        return PREFIXES[self.prefix] * (2 if self.base_unit == "m2" else 1) if self.base_unit else 0

    @property
    def is_reading(self) -> bool:
        return self.name in ("isd", *READINGS)


def plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().replace("−", "-").replace(r"\g(m)", "μ").strip()  # Origin's µ


@lru_cache(4096)
def key(text: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", plain(text))


def is_unit(text: str) -> bool:
    return re.fullmatch(_UNIT, plain(text).strip("()[] ")) is not None


def parse_terminals(text: str | None) -> tuple[dict[str, str], int | None]:
    """ "d=3,g=2" as the terminal of each channel; and the number of terminals, if a bare 3 or 4 gives it."""
    parts = text.split(",") if text else []
    counts = [TERMINAL_COUNTS[key(part)] for part in parts if "=" not in part and key(part) in TERMINAL_COUNTS]
    pairs = [[key(word) for word in part.split("=")] for part in parts]
    channels = {channel(pair[1]): _TERMINAL.get(pair[0], "") for pair in pairs if len(pair) == 2 and pair[1]}
    if len(set(channels.values()) & set(TERMINALS)) + len(counts[:1]) != len(pairs):
        raise InputError(
            f'--terminals "{text}" cannot be read. Name each channel once, as in d=3,g=2,s=4,b=1, '
            "or give 3 for devices without a bulk."
        )
    return channels, next(iter(counts), None)


def channel(word: str) -> str:
    """ "SMU3" and "3" are one channel."""
    return re.sub(r"^(smu|channel|ch)(?=\d+$)", "", key(word))


def terminal(word: str, channels: Mapping[str, str]) -> str | None:
    """Of "Drain", or of "SMU3" where the user has named that channel."""
    return channels.get(channel(word)) or _TERMINAL.get(key(word))


def quantity(text: str, channels: Mapping[str, str]) -> str | None:
    """Our name for "V_GS", "GateV", "Drain current" or "I3"."""
    return _quantity(key(text), tuple(channels.items()))


@lru_cache(4096)
def _quantity(word: str, named: tuple[tuple[str, str], ...]) -> str | None:
    channels = dict(named)
    for kind, spellings in (("v", "voltage|volts|volt|bias|v|u"), ("i", "current|i")):
        for pattern in (f"(?:{spellings})(.+)", f"(.+?)(?:{spellings})"):
            if match := re.fullmatch(pattern, word):
                place = channels.get(word) or terminal(match[1], channels) or _PAIRS.get(match[1], "")
                if place and (kind == "v" or len(place) == 1 or place == "sd"):
                    return kind + place
                if place.endswith("s"):
                    return kind + place[0]
    return _OTHER.get(word)


def biases(text: str, channels: Mapping[str, str]) -> dict[str, float]:
    """The fixed voltages that a text states: "Vg = 1 V, Vbs=-0,5", "Vd50mV"."""
    return _without_biases(plain(text[:_LONGEST_TITLE]), channels)[1]


def _without_biases(text: str, channels: Mapping[str, str]) -> tuple[str, dict[str, float]]:
    voltages = {}
    for pattern, replacement in _BIAS_SPELLINGS:
        text = pattern.sub(replacement, text)
    for match in _BIAS.finditer(text):
        name = quantity(match["name"], channels) or "?"
        unmarked = not (match["unit"] or re.search("[=:]", match[0]))  # "vb0p5" shows neither its unit nor its sign
        if name[0] == "v" and len(match["value"]) < 30 and not (unmarked and terminal_name(name) in ("vb", "vs")):
            number = match["value"].replace("p", ".")
            voltages[name] = file_number(number + (match["unit"] or match["first"] or ""), "v")
            text = text.replace(match[0], " ", 1)
    return text, voltages


def parse(text: str, channels: Mapping[str, str]) -> Heading | None:
    """None for a column that we do not know, or whose unit we do not."""
    return _parse(text, tuple(channels.items())) if len(text) <= 200 and not isinstance(text, Unwanted) else None


@lru_cache(4096)
def _parse(text: str, named: tuple[tuple[str, str], ...]) -> Heading | None:
    channels = dict(named)
    if prefixed := re.fullmatch(r"(?:param|main)\.([a-z]\w*)", plain(text), re.A):
        return Heading(parameter(prefixed[1]))
    text, bias = _without_biases(plain(text), channels)
    text = re.sub(r"[(\[][\s,;@]*[)\]]|@|\b(at|for)\b", " ", text).strip("#%!_,;: ")
    step = None
    if match := re.search(r"[(\[](\d{1,6})[)\]]|(?<=[a-z][a-z])[._](\d{1,3})$", text):
        step, text = int(match[1] or match[2]), text.replace(match[0], "").strip()
    readings = [(text, "")]
    if match := re.fullmatch(rf"(.*?)(?:^|[\s_,/(\[]+(?:in )?)({_UNIT})[\s,;)\]]*", text):
        readings.insert(0, (match[1], _UNIT_WORDS.get(match[2], re.sub(r"\^|°|deg ?", "", match[2]))))
    for rest, unit in readings:
        name = quantity(rest, channels) if key(rest) else "id" if bias else None
        name = "temp" if key(rest) == "t" and unit else name
        if name and not re.search(r"[|/*^]|^-", rest) and _fits(heading := Heading(name, unit, step, bias)):
            return heading
    return None


def parse_row(texts: Sequence[str], channels: Mapping[str, str]) -> dict[int, Heading]:
    """The known columns by their place. "|Id|", "-Vgs" or "Id_meas" serves where no plain one does."""
    known = {i: heading for i, text in enumerate(texts) if text and (heading := parse(text, channels))}
    taken = {terminal_name(heading.name) for heading in known.values()}
    others = {i: plain(text) for i, text in enumerate(texts) if i not in known and not isinstance(text, Unwanted)}
    numbered = _numbered(others, channels, alone="id" not in taken)
    known |= numbered
    taken |= {terminal_name(heading.name) for heading in numbered.values()}
    for i, text in others.items():
        heading = None if i in known or not text else _roundabout(text, channels)
        if heading and heading.name[0] in "vi" and terminal_name(heading.name) not in taken:
            known[i] = heading
            if heading.step is None and not heading.bias:
                taken.add(terminal_name(heading.name))
    return dict(sorted(known.items()))


def _numbered(texts: Mapping[int, str], channels: Mapping[str, str], alone: bool) -> dict[int, Heading]:
    """ "ID2" and "VG2" as the columns of a second sweep. By itself, either may mean something else.

    Currents that are `alone`, with no plain drain current beside them, need no such voltage.
    """
    found = {}
    for i, text in texts.items():
        match = re.fullmatch(r"([^\d]{2,20}?) ?(\d{1,3})([^\d]*)", text)
        if match and (heading := parse(match[1] + match[3], channels)) and heading.name[0] in "vi":
            found[i] = replace(heading, step=int(match[2]))
    steps = {h.step for h in found.values() if h.is_reading}
    if not alone:
        steps &= {h.step for h in found.values() if h.name[0] == "v"}
    return {i: heading for i, heading in found.items() if heading.step in steps}


def _roundabout(text: str, channels: Mapping[str, str]) -> Heading | None:
    if text.startswith("-"):
        heading = parse(text[1:], channels)
        opposite = heading and {"vgs": "vsg", "vds": "vsd", "vbs": "vsb", "id": "isd"}.get(heading.name)
        return replace(heading, name=opposite) if heading and opposite else None
    words = _OF_ANY_COLUMN if text.startswith("i") else f"{_OF_ANY_COLUMN}|{_OF_A_VOLTAGE}"
    added = rf"^(?:{_OF_ANY_COLUMN})[ _.:]+|[ _.]?(?:{words})(?![a-z])"
    bare = re.sub(rf"abs\((\w+)\)|\|(\w+)\||\(m\d+\)|{added}", r"\1\2", text)
    return parse(bare, channels) if bare != text else None


def _fits(heading: Heading) -> bool:
    if heading.name == "temp":
        return heading.unit in ("", "c", "k", "mk")
    fits = heading.base_unit and heading.unit.endswith(heading.base_unit) and heading.prefix in PREFIXES
    return bool(fits or not heading.unit)


def parameter(name: str) -> str:
    """Our name for an instance parameter."""
    return name if name in INSTANCE_PARAMETERS else PARAMETER + name


def quoted(names: Sequence[str]) -> str:
    """For a message."""
    return listed(name[:30] for name in names)
