"""A simulated Keysight B1500A with an SMU in every slot. It makes linear voltage sweeps, in format 1."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from mosverify.measure.analyzer import rated_current
from mosverify.measure.simulated.instrument import Instrument, Refused, engineering_digits, require
from mosverify.measure.simulated.wafer import Wafer
from mosverify.transistor import Array

_MESSAGES = {
    0: "No Error.",
    100: "Undefined GPIB command.",
    102: "Incorrect numeric data syntax.",
    103: "Incorrect terminator position.",
    120: "Incorrect parameter value.",
    121: "Channel number must be 1 to 10.",
    122: "Number of channels must be corrected.",
    123: "Compliance must be set correctly.",
    124: "Incorrect range value for this channel.",
    150: "Command input buffer is full.",
    200: "Channel output switch must be ON.",
    202: "Interlock circuit must be closed.",
    214: "Send MM before measurement trigger.",
    220: "Send WV or WI to set primary sweep source.",
}
_RANGES = (0, 5, 20, 50, 200, 400, 1000)
_ALONE_ON_A_LINE = ("*RST", "AB", "FMT", "BC")


class SimulatedB1500(Instrument):
    def __init__(self, wafer: Wafer) -> None:
        super().__init__()
        self.wafer, self.interlock_closed = wafer, True
        self.errors: deque[int] = deque(maxlen=30)
        self._reset()

    def _reset(self) -> None:
        self.outputs: dict[int, tuple[float, float]] = {}
        """The volts and the compliance of each closed switch."""
        self.primary: tuple[int, Array, float] | None = None
        self.measured: list[int] = []
        self.data: list[str] = []
        self._reset_settings()

    def _reset_settings(self) -> None:
        self.with_source, self.averaging = False, 1.0

    @property
    def live(self) -> bool:
        return bool(self.outputs)

    def receive(self, message: str) -> None:
        commands = [command.strip().partition(" ") for command in message.split(";")]
        try:
            require(len(message) + len(self.end) <= 256, 150)
            require(len(commands) == 1 or not any(name in _ALONE_ON_A_LINE for name, _, _ in commands), 103)
            for name, _, arguments in commands:
                self._obey(name.upper(), arguments)
        except Refused as refusal:
            self.errors.append(refusal.code)

    def reply(self) -> str | None:
        """Answers to queries have a buffer of their own."""
        if self.replies or not self.data:
            return super().reply()
        data, self.data = self.data, []
        return ",".join(data)

    def clear(self) -> None:
        """It leaves the outputs on, which is the worse case for a driver."""
        super().clear()
        self.data = []
        self._reset_settings()

    def _answer(self, text: object) -> None:
        self.replies = deque([str(text)])

    def _obey(self, name: str, arguments: str) -> None:
        actions: dict[str, Callable[..., object]] = {
            "*RST": self._reset, "AB": lambda: None, "BC": self.data.clear, "FMT": self._format,
            "*IDN?": lambda: self._answer("Agilent Technologies,B1500A,0,A.06.03"), "*OPC?": lambda: self._answer(1),
            "NUB?": lambda: self._answer(len(self.data)), "ERRX?": self._error,
            "CN": self._connect, "CL": self._disconnect, "DZ": self._zero, "DV": self._force, "WV": self._sweep,
            "MM": self._mode, "XE": self._execute, "AV": self._average,
            "WT": lambda hold, delay, *_: require(0 <= hold <= 655.35 and 0 <= delay <= 65.535, 120),
            "WM": lambda abort, post=1: require({abort, post} <= {1, 2}, 120),
            "CMM": lambda channel, mode: require(_channel(channel) and mode in range(5), 120),
            "RI": lambda channel, code: require(_channel(channel) and abs(code) in (0, *range(9, 20)), 124),
        }  # fmt: skip
        require(name in actions, 100)
        try:
            numbers = [float(word) for word in arguments.split(",")] if arguments else []
        except ValueError:
            raise Refused(102) from None
        try:
            actions[name](*numbers)
        except TypeError:
            raise Refused(103) from None

    def _format(self, kind: float, mode: float = 0) -> None:
        require(kind == 1 and mode in (0, 1), 120)
        self.with_source, self.data = bool(mode), []

    def _average(self, count: float, mode: float = 0) -> None:
        require(-100 <= count <= 1023 and count, 120)
        self.averaging = count

    def _error(self, mode: float = 0) -> None:
        code = self.errors.popleft() if self.errors else 0
        self._answer(f"{code:+d}" if mode else f'{code:+d},"{_MESSAGES[code]}"')

    def _connect(self, *channels: float) -> None:
        self.outputs = dict.fromkeys(map(_channel, channels or range(1, 11)), (0.0, 1e-4)) | self.outputs

    def _disconnect(self, *channels: float) -> None:
        for channel in list(map(_channel, channels or self.outputs)):
            self.outputs.pop(channel, None)

    def _zero(self, *channels: float) -> None:
        self.outputs |= dict.fromkeys(map(self._connected, channels or self.outputs), (0.0, 1e-4))

    def _connected(self, channel: float) -> int:
        require(_channel(channel) in self.outputs, 200)
        return int(channel)

    def _compliance(self, channel: float, code: float, top: float, compliance: float) -> float:
        """After checking the source. Without a new one, the last stays."""
        last = self.outputs[self._connected(channel)][1]
        require(code in _RANGES, 124)
        require(top <= 100, 120)
        require(top <= 42 or self.interlock_closed, 202)
        compliance = last if math.isnan(compliance) else abs(compliance)
        require(0 < compliance <= rated_current(top), 123)
        return compliance

    def _force(self, channel: float, code: float, volts: float, compliance: float = math.nan, *_: float) -> None:
        self.outputs[int(channel)] = volts, self._compliance(channel, code, abs(volts), compliance)

    def _sweep(
        self, channel: float, mode: float, code: float, start: float, stop: float, count: float, limit: float = math.nan
    ) -> None:
        require(mode == 1 and count in range(1, 10002), 120)
        compliance = self._compliance(channel, code, max(abs(start), abs(stop)), limit)
        self.primary = int(channel), np.linspace(start, stop, int(count)), compliance

    def _mode(self, mode: float, *channels: float) -> None:
        require(mode == 2, 120)
        require(1 <= len(channels) <= 10, 122)
        self.measured = list(map(_channel, channels))

    def _execute(self) -> None:
        require(self.measured, 214)
        if self.primary is None:
            raise Refused(220)
        swept, steps, limit = self.primary
        require({swept, *self.measured} <= set(self.outputs), 200)
        volts = {n: np.full(len(steps), level) for n, (level, _) in self.outputs.items()} | {swept: steps}
        limits = {n: compliance for n, (_, compliance) in self.outputs.items()} | {swept: limit}
        answers = self.wafer.answer(volts, limits)
        for i, level in enumerate(steps):
            self.data += [_item(answers[n][1][i], n, "I", answers[n][0][i]) for n in self.measured]
            if self.with_source:
                self.data.append(_item("E" if i == len(steps) - 1 else "W", swept, "V", level))
        self.outputs[swept] = steps[0], limit


def _item(status: str, channel: int, kind: str, value: float) -> str:
    return f"{status}{chr(ord('A') + channel - 1)}{kind}{engineering_digits(value, 6)}"


def _channel(number: float) -> int:
    require(number in range(1, 11), 121)
    return int(number)
