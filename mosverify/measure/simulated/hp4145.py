"""A simulated HP 4145B, 4155 in 4145 syntax, or Keithley 4200 under KXCI. It sweeps one linear voltage."""

import re
from collections.abc import Callable

import numpy as np

from mosverify.measure.analyzer import rated_current
from mosverify.measure.plan import AnalyzerKind
from mosverify.measure.simulated.instrument import Instrument, Refused, engineering_digits, require
from mosverify.measure.simulated.wafer import Wafer

_DATA_READY, _SYNTAX, _ILLEGAL, _BUSY = 1, 2, 8, 16
_VOLTAGE, _COMMON = 1, 3
_VAR1, _VAR2, _CONSTANT = 1, 2, 3
_COMMON_LIMIT = 0.105
_PAGES = {"CH": "DE", "VS": "DE", "VM": "DE", "DM": "SM", "LI": "SM", "ME": "MD"}
_PAGES |= dict.fromkeys(("VR", "VP", "VC", "HT", "DT"), "SS")
# The range of each plain setting.
_SETTINGS = {"IT": (1, 3), "CA": (0, 1), "DR": (0, 1), "DM": (1, 4), "HT": (0, 650), "DT": (0, 6.5), "VS": (1, 2)}
_SETTINGS["VM"] = _SETTINGS["VS"]
_MOST_POINTS = {"hp4145": 512, "hp4155": 1001, "keithley4200": 1024}


class SimulatedHP4145(Instrument):
    def __init__(self, wafer: Wafer, kind: AnalyzerKind, ethernet: bool = False) -> None:
        super().__init__()
        self.wafer, self.kind, self.end = wafer, kind, "\0" if ethernet else "\r\n"
        self.in_4145_syntax = kind != "hp4155"
        self.page, self.status = "", 0
        self.channels: dict[int, tuple[str, int, int]] = {}
        """The current's name, the mode and the function."""
        self.sources: dict[object, tuple[np.ndarray, float]] = {}
        self.listed: list[str] = []
        self.data: dict[str, str] = {}
        self.sweeping = False

    @property
    def live(self) -> bool:
        """Whether an output may be on."""
        return self.sweeping or bool(self.channels)

    def receive(self, message: str) -> None:
        waiting = len(self.replies)
        try:
            if self.kind == "hp4155" and message in ("CMD?", ":SYST:LANG COMP"):
                self.in_4145_syntax |= message != "CMD?"
                self.replies.extend([str(2 * self.in_4145_syntax)] if message == "CMD?" else [])
            elif not self.in_4145_syntax:
                raise Refused(_SYNTAX)
            else:
                for command in message.split(";"):
                    self._obey(command.strip())
        except Refused as refusal:
            self.status |= _SYNTAX if self.kind == "keithley4200" else refusal.code
        if self.end == "\0" and len(self.replies) == waiting:
            self.replies.append("ACK")

    def serial_poll(self) -> int:
        """A sweep lasts for one poll."""
        status, self.status = self.status, 0 if self.kind == "keithley4200" else self.status & _DATA_READY
        if self.sweeping:
            self.sweeping, self.status = False, _DATA_READY
            return status | _BUSY
        return status

    def clear(self) -> None:
        super().clear()
        self.page = ""

    def _obey(self, command: str) -> None:
        if command[:2] in ("DE", "SS", "SM", "MD"):
            self.page, command = command[:2], command[2:].lstrip(" ,")
        if not command:
            return
        code, words = command[:2], [word.strip() for word in command[2:].split(",") if word.strip()]
        if _PAGES.get(code, self.page) != self.page:
            raise Refused(_SYNTAX)
        actions: dict[str, Callable[..., None]] = {
            "CH": self._channel, "VR": self._primary, "VP": self._secondary, "VC": self._constant, "LI": self._list,
            "ME": self._measure, "DO": self._output, "BC": self._empty,
            "ID": lambda: self.replies.append("HP4145B 1.0,1.0"),
        }  # fmt: skip
        if self.kind == "keithley4200":
            actions |= {"EM": lambda mode, keep: None, "SP": lambda: self.replies.append(str(self.serial_poll()))}
        try:
            if code in _SETTINGS:
                (word,) = words
                _require(_SETTINGS[code][0] <= float(word) <= _SETTINGS[code][1])
            else:
                actions[code](*words)
        except (KeyError, TypeError, ValueError):
            raise Refused(_SYNTAX) from None

    def _channel(self, number: str, *definition: str) -> None:
        _require(1 <= int(number) <= 4)
        self.channels.pop(int(number), None)
        if definition:
            voltage, current, mode, function = definition
            _name(voltage)
            _require(int(mode) in (_VOLTAGE, _COMMON) and int(function) in (_VAR1, _VAR2, _CONSTANT))
            _require(int(mode) != _COMMON or int(function) == _CONSTANT)
            self.channels[int(number)] = _name(current), int(mode), int(function)

    def _source(self, which: object, volts: np.ndarray, compliance: str) -> None:
        top = abs(volts).max()
        _require(top <= 100 and 0 < float(compliance) <= rated_current(top))
        self.sources[which] = volts, float(compliance)

    def _primary(self, kind: str, start: str, stop: str, step: str, compliance: str) -> None:
        span = float(stop) - float(start)
        _require(kind == "1" and abs(float(step)) >= 1e-3 and span * float(step) > 0)
        count = int(span / float(step) + 1.5)
        _require(count <= _MOST_POINTS[self.kind])
        self._source("VAR1", float(start) + float(step) * np.arange(count), compliance)

    def _secondary(self, start: str, step: str, count: str, compliance: str) -> None:
        _require(1 <= int(count) <= 32)
        self._source("VAR2", float(start) + float(step) * np.arange(int(count)), compliance)

    def _constant(self, number: str, volts: str, compliance: str) -> None:
        _require(self.channels.get(int(number), ("", 0, 0))[1:] == (_VOLTAGE, _CONSTANT))
        self._source(int(number), np.array([float(volts)]), compliance)

    def _list(self, *names: str) -> None:
        self.listed = [_name(name) for name in names]
        _require(set(self.listed) <= {current for current, _, _ in self.channels.values()})

    def _measure(self, kind: str) -> None:
        _require(kind in ("1", "4"))
        self.sweeping, self.status = False, self.status & ~_DATA_READY
        if kind == "4":
            return
        functions = [function for _, _, function in self.channels.values()]
        _require(functions.count(_VAR1) == 1 and functions.count(_VAR2) <= 1)
        sources = {n: self._forced(n) for n in self.channels}
        points, steps = len(self.sources["VAR1"][0]), len(self.sources["VAR2"][0]) if _VAR2 in functions else 1
        _require(self.kind != "hp4145" or points * steps <= 575)
        volts = {
            n: np.tile(sweep, steps) if self.channels[n][2] == _VAR1 else np.repeat(sweep, points * steps // len(sweep))
            for n, (sweep, _) in sources.items()
        }
        answers = self.wafer.answer(volts, {n: compliance for n, (_, compliance) in sources.items()})
        self.data = {self.channels[n][0]: ",".join(map(self._item, *answer)) for n, answer in answers.items()}
        self.sweeping = True

    def _forced(self, number: int) -> tuple[np.ndarray, float]:
        _, mode, function = self.channels[number]
        which = {_VAR1: "VAR1", _VAR2: "VAR2"}.get(function, number)
        _require(mode == _COMMON or which in self.sources)
        return (np.zeros(1), _COMMON_LIMIT) if mode == _COMMON else self.sources[which]

    def _item(self, amperes: float, letter: str) -> str:
        if self.kind == "keithley4200":
            return f"{letter}{amperes:+.4E}"
        if self.kind == "hp4155":
            digits, exponent = f"{amperes:+.6E}".split("E")
            return f"{letter}{digits}E{int(exponent):+04d}"
        return letter + engineering_digits(amperes, 5).replace("+", " ", int(amperes >= 0))

    def _output(self, name: str) -> None:
        _require(not self.sweeping and _name(name) in self.data and _name(name) in self.listed)
        self.replies.append(self.data[_name(name)])

    def _empty(self) -> None:
        self.replies.clear()
        self.status &= ~_DATA_READY


def _require(condition: object) -> None:
    require(condition, _ILLEGAL)


def _name(word: str) -> str:
    if not re.fullmatch(r"'[A-Za-z]\w{0,5}'", word):
        raise Refused(_SYNTAX)
    return word.strip("'")
