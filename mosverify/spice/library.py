"""Where a device is to be found: the LIBRARY of the command line."""

import math
import operator
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal

from mosverify.errors import InputError, unknown

MAX_SUPPLY = 1000.0
MAX_DRAIN_RATING = 10_000.0
Compat = Literal["hspice", "pspice", "ltspice"]
MODES: dict[Compat, str] = {"hspice": "hs", "pspice": "ps", "ltspice": "lt"}
"""The dialects that ngspice can read, each with its letters in `ngbehavior`."""
_SPEEDS = {
    "slow": r"ss+|slow|wcs?|worst|ws|snsp",
    "typical": r"tt+|typ(ical)?|nom(inal)?|tm|nn|tntp",
    "fast": r"ff+|fast|bcs?|best|wp|fnfp",
    "skewed": r"sf|fs|snfp|fnsp|wo|wz",
}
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
    compat : "hspice", "pspice" or "ltspice", optional
        Run ngspice in that mode.
    vdd : float, optional
        The gate's supply in volts, without a sign. Without it, one is inferred and reported.
    least_size, greatest_size : (float, float), optional
        W and L in metres, for a device without bins. Without them, they too are inferred and reported.
    tag : str, default ""
        Shown after the device's name, to tell it from one of the same name in another library.
    params : mapping of str to float, default {}
        Values for the library's own parameters, such as a switch for statistics.
    vds_max : float, optional
        The drain's rating in volts, where that is above `vdd`. Without it, one is taken from the device's name.
    temperatures : sequence of float, default ()
        Those at which to simulate it, in °C. Without any, they are inferred and reported.
    sizes : sequence of (float, float), optional
        The only W and L that the device comes in, in metres. If it is empty, the part has a size of its own, and an
        instance gets no `w` or `l`.
    corners : mapping of str to path, default {}
        Corners that are files, by name. Each is read in the place of `file`.

    Raises
    ------
    InputError
        For a supply, a size or a temperature that no transistor has.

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
    compat: Compat | None = None
    vdd: float | None = None
    least_size: tuple[float, float] | None = None
    greatest_size: tuple[float, float] | None = None
    tag: str = ""
    params: Mapping[str, float] = field(default_factory=dict, hash=False)
    vds_max: float | None = None
    temperatures: Sequence[float] = ()
    sizes: Sequence[tuple[float, float]] | None = None
    corners: Mapping[str, _Path] = field(default_factory=dict, hash=False)

    @property
    def label(self) -> str:
        return f"{self.device} [{self.tag}]" if self.tag else self.device

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        for name in ("sections", "includes", "osdi", "temperatures"):
            given = getattr(self, name)
            keep(name, tuple(dict.fromkeys([given] if isinstance(given, str | Path) else given)))
        for name in ("least_size", "greatest_size"):
            keep(name, getattr(self, name) and tuple(getattr(self, name)))
        for name in ("params", "corners"):
            keep(name, {key.lower(): value for key, value in getattr(self, name).items()})
        if self.sizes is not None:
            keep("sizes", tuple(sorted({(w, l) for w, l in self.sizes})))
        if self.compat not in (None, *MODES):
            raise InputError(unknown("compatibility mode", str(self.compat), MODES))
        for name, value in self.params.items():
            if not (re.fullmatch(r"[a-z_][a-z0-9_]*", name) and math.isfinite(value)):
                raise InputError(f"{name!r} = {value:g} is no parameter. Give a plain name and a number.")
        self._check_sizes()
        self._check_ratings()

    def _check_sizes(self) -> None:
        if self.least_size and not all(5e-9 <= size <= 1e-4 for size in self.least_size):
            raise InputError("The least width and length must be from 5 nm to 100 µm, and in metres.")
        if self.greatest_size and not all(5e-9 <= size <= 1e-2 for size in self.greatest_size):
            raise InputError("The greatest width and length must be from 5 nm to 10 mm, and in metres.")
        if not all(5e-9 <= w <= 100 and 5e-9 <= l <= 1e-2 for w, l in self.sizes or ()):
            raise InputError("Fixed sizes must be in metres, with a length from 5 nm to 10 mm.")
        if self.least_size and self.greatest_size and any(map(operator.gt, self.least_size, self.greatest_size)):
            raise InputError("The least width and length must not be above the greatest.")
        if self.sizes is not None and (self.least_size or self.greatest_size):
            raise InputError(f"{self.device} has fixed sizes. Leave out its least and its greatest size.")

    def _check_ratings(self) -> None:
        limits = (("supply", self.vdd, MAX_SUPPLY), ("drain rating", self.vds_max, MAX_DRAIN_RATING))
        for name, volts, most in limits:
            if volts is not None and not 0.1 <= volts <= most:
                raise InputError(
                    f"A {name} of {volts:g} V cannot be used. Give its size, from 0.1 to {most:g} V, without a sign."
                )
        if self.vdd and self.vds_max and self.vds_max < self.vdd:
            raise InputError(f"The drain's rating of {self.vds_max:g} V is below the supply. Lower the supply instead.")
        if len(self.temperatures) > 20 or not all(-273 < temp <= 1000 for temp in self.temperatures):
            raise InputError("Give at most 20 temperatures, in °C, above -273 and up to 1000.")


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def matches(name: str, patterns: Iterable[str]) -> bool:
    """A name also matches itself, although the brackets of a tag mean something else in a pattern."""
    return any(name.lower() == each.lower() or fnmatchcase(name.lower(), each.lower()) for each in patterns)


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
