"""The tests of a qaSpec. Every word that goes into a deck is checked to be a name or a number."""

import copy
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mosverify.errors import InputError, unknown
from mosverify.verify.cmc import lines
from mosverify.verify.cmc.lines import Line

MAX_POINTS = 100_000
_NAME = r"[A-Za-z_][\w.]*"
_BIAS = re.compile(r"(?i)V ?\( ?(\w+) ?(?:, ?(\w+) ?)?\)=([^\sV]+(?: [-+.\d][^\sV]*)*)")
_KINDS = {"i": "dc", "v": "dc", "g": "ac", "c": "ac", "q": "ac", "n": "noise"}


@dataclass
class QaTest:
    """One test. The lines before the first set what every test starts from."""

    start: Line
    name: str = ""
    letter: str = "m"
    pins: list[str] = field(default_factory=list)
    selection: dict[str, str] = field(default_factory=dict)
    """The type on the `.model` line, for n and for p."""
    verilog_a: Path | None = None
    temperatures: list[float] = field(default_factory=lambda: [27.0])
    symmetric: list[str] = field(default_factory=list)
    check_polarity: bool = False
    scalings: list[str] = field(default_factory=list)
    powers: dict[str, int] = field(default_factory=dict)
    """Of length, in each instance parameter that scales."""
    floating: list[str] = field(default_factory=list)
    fixed: dict[str, float] = field(default_factory=dict)
    relative_to: dict[str, str] = field(default_factory=dict)
    stepped: dict[str, list[float]] = field(default_factory=dict)
    swept: dict[str, list[float]] = field(default_factory=dict)
    frequencies: tuple[str, int, float, float] | None = None
    outputs: list[tuple[str, ...]] = field(default_factory=list)
    """A letter and its pins, such as ("c", "g", "d")."""
    instance: dict[str, float] = field(default_factory=dict)
    model: dict[str, float] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return _KINDS[self.outputs[0][0]]

    @property
    def variants(self) -> list[str]:
        flips = (["Flip_N"] if self.symmetric else []) + (["noFlip_P"] if self.check_polarity else [])
        return ["standard", *flips, *(["Flip_P"] if len(flips) == 2 else []), *self.scalings]

    def biases(self) -> list[dict[str, float]]:
        """The voltage of each pin that is not floating. The sweep changes fastest."""
        combinations = [self.fixed]
        for pin, values in (*self.stepped.items(), *self.swept.items()):
            combinations = [bias | {pin: value} for bias in combinations for value in values]
        return [
            {pin: v + bias.get(self.relative_to.get(pin, ""), 0) for pin, v in bias.items()} for bias in combinations
        ]


def read_spec(path: Path) -> list[QaTest]:
    cases = [QaTest(Line("", path, 1))]
    own_temperatures = False
    for line in lines.read(path):
        if line.keyword in ("test", "testname"):
            if not re.fullmatch(r"\w[\w.+-]*", line.rest) or any(case.name == line.rest for case in cases):
                raise line.error(f'"{line.rest}" cannot name a test. Use one word, once.')
            cases.append(copy.deepcopy(cases[0]))
            cases[-1].start, cases[-1].name, own_temperatures = line, line.rest, False
        elif line.keyword not in _DIRECTIVES:
            raise line.error(unknown("directive", line.text.split()[0], _DIRECTIVES))
        elif not line.words and not line.keyword.startswith("symmetric"):
            raise line.error(f"{line.keyword} has no value. Is the file whole?")
        else:
            if line.keyword == "temperature" and not own_temperatures:
                cases[-1].temperatures, own_temperatures = [], True
            _DIRECTIVES[line.keyword](cases[-1], line)
    if len(cases) == 1:
        raise InputError(f"{path} holds no test. Is it a qaSpec?")
    for case in cases[1:]:
        if problem := _problem(case):
            raise case.start.error(f"test {case.name} {problem}")
    return cases[1:]


def _problem(case: QaTest) -> str | None:
    driven = {*case.fixed, *case.stepped, *case.swept}
    used = {*driven, *case.floating, *case.symmetric, *(pin for _, *pins in case.outputs for pin in pins)}
    if strange := sorted({*used, *case.relative_to.values()} - {*case.pins}):
        return f"names the pin {strange[0]}, which is not in `pins`."
    if idle := [pin for pin in case.pins if (pin in driven) == (pin in case.floating)]:
        return f"must either bias the pin {idle[0]} or let it float."
    if {*case.relative_to.values()} & {*case.floating, *case.relative_to}:
        return "gives a bias against a pin that has none against ground."
    if len({_KINDS[letter] for letter, *_ in case.outputs}) != 1:
        return "needs outputs of one kind: DC (I, V), AC (G, C, Q) or noise (N)."
    if case.kind == "ac" and any(pin in case.floating for _, *pins in case.outputs for pin in pins):
        return "has an AC output on a floating pin."
    if missing := [p for p in "np"[: 1 + case.check_polarity] if p not in case.selection and not case.verilog_a]:
        return f"has no {missing[0]}TypeSelectionArguments for ngspice. Add them, under `ifdef ngspice."
    count = math.prod(map(len, (case.temperatures, *case.stepped.values(), *case.swept.values())))
    if case.frequencies:
        spacing, steps, low, high = case.frequencies
        count *= math.ceil(steps * (1 if spacing == "lin" else math.log(high / low, 10 if spacing == "dec" else 2)))
    return f"has over {MAX_POINTS:,} points, which is the limit." if count > MAX_POINTS else None


def _names(line: Line, pattern: str = r"[A-Za-z][A-Za-z0-9]*") -> list[str]:
    for word in line.words:
        if not re.fullmatch(pattern, word):
            raise line.error(f'"{word}" cannot be used in {line.keyword}. Check its spelling.')
    return line.rest.lower().replace(",", " ").split()


def _biases(case: QaTest, line: Line) -> None:
    if rest := _BIAS.sub("", line.rest).strip(", "):
        raise line.error(f'"{rest}" is not a bias. Write it like V(d)=1.2.')
    for pin, reference, text in _BIAS.findall(line.rest):
        pin, values = pin.lower(), [line.value(word) for word in text.replace(",", " ").split()]
        case.relative_to |= {pin: reference.lower()} if reference else {}
        if line.keyword == "biases" and len(values) == 1:
            case.fixed[pin] = values[0]
        elif "list" in line.keyword and values and not case.stepped:
            case.stepped[pin] = values
        elif "sweep" in line.keyword and len(values) == 3 and values[2] and not case.swept:
            start, stop, step = values
            steps = np.arange(int(min(abs((stop - start) / step) + 0.1, MAX_POINTS)) + 1)
            case.swept[pin] = np.round(start + steps * math.copysign(step, stop - start), 12).tolist()
        else:
            raise line.error(
                "a test takes biases V(p)=X, one biasList V(p)=X,Y,... and one biasSweep V(p)=FROM,TO,STEP."
            )


def _outputs(case: QaTest, line: Line) -> None:
    form = r"([iv]) ?\( ?(\w+) ?\)|([gcq]) ?\( ?(\w+) ?, ?(\w+) ?\)|(n) ?\( ?(\w+) ?(?:, ?(\w+) ?)?\)"
    if rest := re.sub(form, "", line.rest.lower()).strip(", "):
        raise line.error(f'"{rest}" is not an output. Write it like I(d), G(d,g), C(g,s) or N(d).')
    case.outputs += [tuple(filter(None, groups)) for groups in re.findall(form, line.rest.lower())]


def _assignments(line: Line, words: list[str]) -> dict[str, float]:
    pairs = [word.partition("=") for word in words]
    for name, _, value in pairs:
        if not (re.fullmatch(_NAME, name, re.ASCII) and value):
            raise line.error(f'"{name}" is not of the form NAME=VALUE. Correct it.')
    return {name.lower(): line.value(value) for name, _, value in pairs}


def _model_parameters(case: QaTest, line: Line) -> None:
    for word in line.words:
        if "=" in word:
            case.model |= _assignments(line, [word])
            continue
        for inner in lines.each(line.path.parent / word):
            text = re.sub(r"\( *(\S+?) *\)", r"\1", inner.text.lstrip("+"))
            case.model |= {} if text.startswith("*") else _assignments(inner, text.split())


def _frequencies(case: QaTest, line: Line) -> None:
    spacing, *numbers = line.rest.lower().split()
    steps, low, high = map(line.value, numbers) if len(numbers) == 3 else (0, 0, 0)
    if spacing not in ("lin", "dec", "oct") or steps < 1 or not 0 < low <= high:
        raise line.error("this is not a frequency sweep. Write it like: freq dec 10 1e3 1e8")
    case.frequencies = spacing, int(steps), low, high


def _symmetric(case: QaTest, line: Line) -> None:
    """In a test, the directive turns the flip off."""
    if not case.name and len(line.words) != 2:
        raise line.error("symmetricPins takes two pins.")
    case.symmetric = _names(line) if len(line.words) == 2 else []


def _selection(polarity: str) -> Callable[[QaTest, Line], None]:
    return lambda case, line: case.selection.update({polarity: " ".join(_names(line, rf"{_NAME}(=[-+\w.]+)?"))})


_DIRECTIVES: dict[str, Callable[[QaTest, Line], None]] = {
    "keyletter": lambda case, line: setattr(case, "letter", _names(line, "[b-zB-Z]")[0]),
    "verilogafile": lambda case, line: setattr(case, "verilog_a", line.path.parent / line.rest.strip('"')),
    "checkpolarity": lambda case, line: setattr(case, "check_polarity", _names(line, r"(?i)[yn01]\w*")[0][0] in "y1"),
    "scaleparameters": lambda case, line: case.scalings.extend(_names(line, "(?i)m|scale|shrink")),
    "linearscale": lambda case, line: case.powers.update(dict.fromkeys(_names(line, _NAME), 1)),
    "areascale": lambda case, line: case.powers.update(dict.fromkeys(_names(line, _NAME), 2)),
    "temperature": lambda case, line: case.temperatures.extend(map(line.value, line.words)),
    "instanceparameters": lambda case, line: case.instance.update(_assignments(line, line.words)),
    "modelparameters": _model_parameters,
    "ptypeselectionarguments": _selection("p"),
    **dict.fromkeys((f"{start}selectionarguments" for start in ("ntype", "type", "model")), _selection("n")),
    **dict.fromkeys(("pins", "terminals"), lambda case, line: setattr(case, "pins", _names(line))),
    **dict.fromkeys(("symmetricpins", "symmetricterminals"), _symmetric),
    **dict.fromkeys(
        ("float", "floating", "floatingpin", "floatingpins", "floatingnode"),
        lambda case, line: case.floating.extend(_names(line)),
    ),
    **dict.fromkeys(("biases", "biaslist", "listbias", "biassweep", "sweepbias"), _biases),
    **dict.fromkeys(("output", "outputs"), _outputs),
    **dict.fromkeys(("freq", "frequency"), _frequencies),
}
