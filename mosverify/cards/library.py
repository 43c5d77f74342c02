"""Where a device is to be found: the LIBRARY of the command line."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mosverify.errors import InputError, unknown

MAX_SUPPLY = 1000.0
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

    def __post_init__(self) -> None:
        for name in ("sections", "includes", "osdi"):
            given = getattr(self, name)
            items = [given] if isinstance(given, str | Path) else given
            object.__setattr__(self, name, tuple(dict.fromkeys(items)))
        if self.compat not in (None, "hspice"):
            raise InputError(unknown("compatibility mode", str(self.compat), ["hspice"]))
        if self.vdd is not None and not 0.1 <= self.vdd <= MAX_SUPPLY:
            raise InputError(
                f"A supply of {self.vdd:g} V cannot be used. Give its size, from 0.1 to {MAX_SUPPLY:g} V, "
                "without a sign."
            )
