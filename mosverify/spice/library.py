"""Where a device is to be found: the LIBRARY of the command line."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mosverify.errors import InputError, unknown

MAX_SUPPLY = 1000.0
_SPEEDS = {
    "slow": r"ss+|slow|wc|worst|ws", "typical": r"tt+|typ(ical)?|nom(inal)?|tm", "fast": r"ff+|fast|bc|best|wp",
    "skewed": r"sf|fs|snfp|fnsp|wo|wz",
}  # fmt: skip
_Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Library:
    """A device in a SPICE library. Nothing is read until it is loaded."""

    file: _Path
    device: str
    """A subcircuit with the pins d g s b and the parameters w and l, or a bare model."""
    sections: Sequence[str] = ()
    """`.lib` sections. Those that each define the device are corners; the others are read with every corner."""
    includes: Sequence[_Path] = ()
    """Files to read first."""
    osdi: Sequence[_Path] = ()
    """Compiled models, or their Verilog-A. Without any, they are looked for beside `file`."""
    compat: Literal["hspice"] | None = None
    vdd: float | None = None
    """The size of the supply, also for a p-channel device. Without it, one is inferred and reported."""
    least_size: tuple[float, float] | None = None
    """The least W and L in metres, for a device without bins. Without it, they too are inferred and reported."""

    def __post_init__(self) -> None:
        for name in ("sections", "includes", "osdi"):
            given = getattr(self, name)
            items = [given] if isinstance(given, str | Path) else given
            object.__setattr__(self, name, tuple(dict.fromkeys(items)))
        if self.compat not in (None, "hspice"):
            raise InputError(unknown("compatibility mode", str(self.compat), ["hspice"]))
        if self.least_size and not all(5e-9 <= size <= 1e-4 for size in self.least_size):
            raise InputError("The least width and length must be from 5 nm to 100 µm, and in metres.")
        if self.vdd is not None and not 0.1 <= self.vdd <= MAX_SUPPLY:
            raise InputError(
                f"A supply of {self.vdd:g} V cannot be used. Give its size, from 0.1 to {MAX_SUPPLY:g} V, "
                "without a sign."
            )


def speed(section: str) -> str | None:
    """What a section's name says: `ss`, `mos_tt`, `typical` or `ffg_3v3`, for instance."""
    words = re.findall(r"[a-z]+", section.lower())
    found = {name for name, form in _SPEEDS.items() for word in words if re.fullmatch(rf"({form})g?", word)}
    return found.pop() if len(found) == 1 else None
