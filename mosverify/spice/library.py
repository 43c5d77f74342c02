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
    """A device in a SPICE library. Nothing is read until a command loads it.

    Parameters
    ----------
    file : path
        The library.
    device : str
        A subcircuit or a bare model. For `check`, `snapshot` and `regress` it may be a pattern, such as `"*"`.
    sections : sequence of str, default ()
        `.lib` sections. Those that each define the device are corners; the others are read with every corner.
    includes : sequence of paths, default ()
        Files to read first.
    osdi : sequence of paths, default ()
        Compiled models, or their Verilog-A. Without any, they are looked for beside `file`.
    compat : "hspice", optional
        Run ngspice in its HSPICE mode.
    vdd : float, optional
        The supply in volts, without a sign. Without it, one is inferred and reported.
    least_size, greatest_size : (float, float), optional
        W and L in metres, for a device without bins. Without them, they too are inferred and reported.
    tag : str, default ""
        Shown after the device's name, to tell it from one of the same name in another library.

    Raises
    ------
    InputError
        For a supply or a size that no transistor has.

    Examples
    --------
    >>> workflows.Library("models.lib", "nch", ["tt", "ss"], vdd=1.8).sections
    ('tt', 'ss')
    """

    file: _Path
    device: str
    sections: Sequence[str] = ()
    includes: Sequence[_Path] = ()
    osdi: Sequence[_Path] = ()
    compat: Literal["hspice"] | None = None
    vdd: float | None = None
    least_size: tuple[float, float] | None = None
    greatest_size: tuple[float, float] | None = None
    tag: str = ""

    @property
    def label(self) -> str:
        return f"{self.device} [{self.tag}]" if self.tag else self.device

    def __post_init__(self) -> None:
        for name in ("sections", "includes", "osdi"):
            given = getattr(self, name)
            items = [given] if isinstance(given, str | Path) else given
            object.__setattr__(self, name, tuple(dict.fromkeys(items)))
        if self.compat not in (None, "hspice"):
            raise InputError(unknown("compatibility mode", str(self.compat), ["hspice"]))
        if self.least_size and not all(5e-9 <= size <= 1e-4 for size in self.least_size):
            raise InputError("The least width and length must be from 5 nm to 100 µm, and in metres.")
        if self.greatest_size and not all(5e-9 <= size <= 1e-2 for size in self.greatest_size):
            raise InputError("The greatest width and length must be from 5 nm to 10 mm, and in metres.")
        for name in ("least_size", "greatest_size"):
            object.__setattr__(self, name, getattr(self, name) and tuple(getattr(self, name)))
        if self.vdd is not None and not 0.1 <= self.vdd <= MAX_SUPPLY:
            raise InputError(
                f"A supply of {self.vdd:g} V cannot be used. Give its size, from 0.1 to {MAX_SUPPLY:g} V, "
                "without a sign."
            )


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def is_mismatch(section: str) -> bool:
    return bool(re.search(r"(?<![a-z])(mm|mis|local)(?![a-z])|mismatch|prmm", section.lower()))


def is_statistical(section: str) -> bool:
    """By its name: `mc`, `tt_mm`, `mos_tt_stat` or `statistical`, for instance."""
    return is_mismatch(section) or bool(re.search(r"(?<![a-z])(mc|stats?)(?![a-z])|statistic|monte", section.lower()))


def speed(section: str) -> str | None:
    """What a section's name says: `ss`, `mos_tt`, `typical` or `ffg_3v3`, for instance."""
    words = re.findall(r"[a-z]+", section.lower())
    speeds = {name for name, form in _SPEEDS.items() for word in words if re.fullmatch(rf"({form})g?", word)}
    return speeds.pop() if len(speeds) == 1 else None


def sibling_corners(section: str, other: str) -> bool:
    """Whether two names differ only in their corner, as `mos_ss` and `mos_tt` do."""
    first, second = ([w for w in re.findall("[a-z0-9]+", name) if not speed(w)] for name in (section, other))
    return first == second and bool(speed(section) and speed(other))
