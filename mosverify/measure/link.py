"""One instrument's connection through pyvisa."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa

from mosverify.errors import InstrumentError, SetupError
from mosverify.measure.plan import Connection


def resource_manager() -> pyvisa.ResourceManager:
    """The vendor's VISA if one is installed, else pyvisa-py. PYVISA_LIBRARY chooses another."""
    try:
        return pyvisa.ResourceManager()
    except (OSError, ValueError) as error:
        raise SetupError(f"No VISA library can be loaded ({error}). Install one, or unset PYVISA_LIBRARY.") from None


class Link:
    """Every failure becomes an `InstrumentError` that names the instrument and the command."""

    def __init__(self, manager: pyvisa.ResourceManager, role: str, connection: Connection, end: str = "\r\n") -> None:
        self.name, self.timeout, self.command = f"The {role} at {connection.address}", connection.timeout, ""
        self.is_socket = connection.on_socket
        try:
            settings: dict[str, Any] = {"write_termination": end, "read_termination": end[-1], "encoding": "latin-1"}
            self._resource: Any = manager.open_resource(connection.address, timeout=1000 * self.timeout, **settings)
        except Exception as error:  # the back ends raise anything, down to a bare Exception
            raise SetupError(
                f"{self.name} cannot be opened: {' '.join(str(error).split())} "
                "Check its address and the VISA driver, or try the plan with --simulate."
            ) from None

    def error(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self.name} {problem}" + (f' after "{self.command[:60]}".' if self.command else "."))

    def garbled(self, reply: str) -> InstrumentError:
        return self.error(f"gave a garbled reply ({reply[:40]!a})")

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (pyvisa.Error, OSError, NotImplementedError) as error:
            timed_out = getattr(error, "error_code", None) == pyvisa.constants.StatusCode.error_timeout
            raise self.error(f"timed out ({self.timeout:g} s)" if timed_out else f"is out of reach ({error})") from None

    def write(self, command: str) -> None:
        self.command = command
        with self._reporting():
            self._resource.write(command)

    def read(self) -> str:
        with self._reporting():
            return self._resource.read().strip()

    def query(self, command: str) -> str:
        self.write(command)
        return self.read()

    def serial_poll(self) -> int:
        with self._reporting():
            return self._resource.read_stb()

    def clear(self) -> None:
        """Stop what it is doing, and drop any reply that would be taken for the next answer."""
        if not self.is_socket:
            with self._reporting():
                self._resource.clear()
            return
        # A socket has no device clear, and pyvisa-py's stand-in never returns once the peer has closed.
        self._resource.timeout = 50
        with suppress(pyvisa.Error, OSError):
            for _ in range(100):
                self._resource.read_raw()
        self._resource.timeout = 1000 * self.timeout

    def patiently(self) -> Iterator[None]:
        """Turns of a polling loop, ever less often, until the time-out."""
        deadline, pause = time.monotonic() + self.timeout, 0.0005
        while time.monotonic() < deadline:
            yield
            time.sleep(pause := min(2 * pause, 0.1))
        raise self.error(f"timed out ({self.timeout:g} s)")

    def close(self) -> None:
        with suppress(pyvisa.Error, OSError):
            self._resource.close()
