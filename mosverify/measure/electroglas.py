"""The Electroglas 2001X prober. It moves only by the relative commands that have been tried on a real one."""

import re

from mosverify.errors import InstrumentError
from mosverify.measure.link import Link
from mosverify.measure.plan import Die, ProberSettings

_OFF_THE_PLATEN = 38


class DieNotReached(InstrumentError):
    """The prober will not go there, but still knows where it is."""


class Electroglas:
    def __init__(self, link: Link, settings: ProberSettings) -> None:
        self.link, self.settings = link, settings
        self._die: Die | None = None
        self._datum = self._offset = (0, 0)

    def start(self, die: Die) -> None:
        """The probes stand at the origin of `die`."""
        self.link.clear()
        pitch = [round(size * 1e6) for size in self.settings.pitch]
        for command in ("SM15M111100000", "SM1U1", f"SP1X{pitch[0]}Y{pitch[1]}"):
            self._do(command)
        self._ask("?E", r"E\d+")  # reading clears an old error
        here, wanted = self._position(), self._turned(die)
        self._die, self._datum, self._offset = die, (here[0] - wanted[0], here[1] - wanted[1]), (0, 0)

    def touch(self, die: Die, position: tuple[float, float]) -> None:
        self.separate()
        if die != self._die:
            self._shift((0, 0))  # ?P is only trusted at a die's origin
            self._step(die)
        x, y = (round(distance / self.settings.fine_step) for distance in position)
        self._shift(self._turned((x, y)))
        self._chuck("U")

    def separate(self) -> None:
        self._chuck("D")

    def _chuck(self, way: str) -> None:
        """In auto-profile mode the prober says "done" without moving, so its state is read back."""
        self._try(f"Z{way}")
        if self._ask("?S", r"SZ([UD]).*")[1] != way:
            self.link.command = f"Z{way}"
            raise self.link.error(f"did not move the chuck {'up' if way == 'U' else 'down'}. Check its Z mode")

    def _step(self, die: Die) -> None:
        """A time-out does not show that a move failed, nor "done" that it worked: only the position does."""
        self._die = None
        target = tuple(start + step for start, step in zip(self._datum, self._turned(die), strict=True))
        for attempt in range(3):
            x, y = self._position()
            if (x, y) == target:
                self._die = die
                return
            if attempt < 2:
                self._try(f"MDX{target[0] - x}Y{target[1] - y}")
                if int(self._ask("?E", r"E(\d+)")[1]) == _OFF_THE_PLATEN:
                    raise self.link.error("ran off its platen and has lost its position. Check the die map")
        raise DieNotReached(f"{self.link.name} failed twice to move to die {die[0]},{die[1]}.")

    def _shift(self, offset: tuple[int, int]) -> None:
        """A fine move cannot be read back, so any doubt about it ends the run."""
        if offset != self._offset:
            self._do(f"MMX{offset[0] - self._offset[0]}Y{offset[1] - self._offset[1]}")
            self._offset = offset

    def _turned(self, pair: tuple[int, int]) -> tuple[int, int]:
        return pair[0] * self.settings.directions[0], pair[1] * self.settings.directions[1]

    def _position(self) -> tuple[int, int]:
        reply = self._ask("?P", r"X([-+]?\d+)Y([-+]?\d+)")
        return int(reply[1]), int(reply[2])

    def _do(self, command: str) -> None:
        if self._ask(command, "M([CF])")[1] == "F":
            raise self.link.error("reports a failure (MF)")

    def _try(self, command: str) -> None:
        """For an action whose outcome is read back."""
        try:
            self._do(command)
        except InstrumentError:
            self.link.clear()

    def _ask(self, command: str, pattern: str) -> re.Match[str]:
        reply = self.link.query(command).upper()
        if command[0] == "?" and reply in ("MC", "MF"):  # the late answer to an action that timed out
            reply = self.link.read().upper()
        if not (match := re.fullmatch(pattern, reply)):
            raise self.link.garbled(reply)
        return match
