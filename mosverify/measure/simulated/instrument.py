"""What the simulated instruments share, and the pyvisa back end that reaches them."""

import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.highlevel import VisaLibraryBase


class Refused(Exception):
    """A command that the real instrument would reject, with its error code or status bit."""

    def __init__(self, code: int) -> None:
        self.code = code


def require(condition: object, code: int) -> None:
    if not condition:
        raise Refused(code)


def engineering_digits(value: float, digits: int) -> str:
    """With a sign and an exponent that is a multiple of 3, so that the point moves: +70.348E-06."""
    mantissa, exponent = f"{value:+.{digits - 1}E}".split("E")
    figures, shift = mantissa.replace(".", ""), int(exponent) % 3
    return f"{figures[: 2 + shift]}.{figures[2 + shift :]}E{int(exponent) - shift:+03d}"


class Instrument(ABC):
    end = "\r\n"

    def __init__(self) -> None:
        self.replies: deque[str] = deque()

    @abstractmethod
    def receive(self, message: str) -> None:
        """One message, without its terminator."""

    def reply(self) -> str | None:
        """None where a real read would time out."""
        return self.replies.popleft() if self.replies else None

    def serial_poll(self) -> int:
        return 0

    def clear(self) -> None:
        self.replies.clear()


class _Backend(VisaLibraryBase):
    """In this process: it opens no port and no bus, whatever the address."""

    instruments: Mapping[str, Instrument]

    def _init(self) -> None:
        self._open: list[Instrument] = []
        self._attributes: dict[tuple[int, int], Any] = {}

    def _done(self, session: Any, status: StatusCode = StatusCode.success) -> StatusCode:
        return self.handle_return_value(session, status)

    def open_default_resource_manager(self) -> tuple[Any, StatusCode]:
        return -1, StatusCode.success

    def open(self, session: Any, resource_name: str, *_: Any, **__: Any) -> tuple[Any, StatusCode]:
        self._open.append(self.instruments[resource_name])
        return len(self._open) - 1, StatusCode.success

    def write(self, session: Any, data: bytes) -> tuple[int, StatusCode]:
        instrument = self._open[session]
        for message in data.decode("latin-1").split(instrument.end)[:-1]:  # without its terminator, none arrives
            instrument.receive(message)
        return len(data), self._done(session)

    def read(self, session: Any, count: int) -> tuple[bytes, StatusCode]:
        reply = self._open[session].reply()
        status = self._done(session, StatusCode.error_timeout if reply is None else StatusCode.success)
        return f"{reply}{self._open[session].end}".encode("latin-1"), status

    def read_stb(self, session: Any) -> tuple[int, StatusCode]:
        return self._open[session].serial_poll(), self._done(session)

    def clear(self, session: Any) -> StatusCode:
        self._open[session].clear()
        return self._done(session)

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        return self._attributes.get((session, attribute), 0), StatusCode.success

    def set_attribute(self, session: Any, attribute: Any, attribute_state: Any) -> StatusCode:
        self._attributes[session, attribute] = attribute_state
        return StatusCode.success

    def close(self, *_: Any, **__: Any) -> StatusCode:
        return StatusCode.success

    disable_event = discard_events = close


_NUMBERS = itertools.count()


def resource_manager(instruments: Mapping[str, Instrument]) -> pyvisa.ResourceManager:
    """`instruments` are by VISA address."""
    backend = _Backend(f"simulated {next(_NUMBERS)}")  # pyvisa shares back ends of one name
    assert isinstance(backend, _Backend)
    backend.instruments = instruments
    return pyvisa.ResourceManager(backend)
