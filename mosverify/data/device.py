"""Measured curves, and the devices that they belong to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Literal

import numpy as np

from mosverify.data.tally import Tally
from mosverify.instance import Instance
from mosverify.transistor import Array, Mask, Points, Polarity, sign, size_label, without_bulk

VOLTAGES = ("vd", "vg", "vs", "vb")
CURRENTS = ("id", "ig", "is", "ib")
GATE_READINGS = ("cgg", "cgc", "cgd")
JUNCTION_READINGS = ("cjd", "cjs", "ijd", "ijs")
"""The capacitance of the drain's or the source's diode, and its current, which flows into the bulk."""
READINGS = ("id", *GATE_READINGS, *JUNCTION_READINGS)
STATUS_LETTERS = "LVXFCTN"
"""An analyzer's verdicts on a reading, the gravest first. N is normal; C and T are compliance, here and elsewhere."""

MOST_FORWARD_BIAS = 0.65
"""Volts on the bulk. Beyond it the junctions carry the current."""

Kind = Literal["iv", "cv", "junction"]


@dataclass(frozen=True, eq=False)
class Curve:
    """One sweep, with true signs, for the whole structure (all parallel devices together)."""

    kind: Kind
    swept: str
    columns: dict[str, Array]
    """All of `VOLTAGES` and one of `READINGS`. Beside `id` there may be `ig`, `is` and `ib`."""
    source: Path
    compliance: dict[str, float] = field(default_factory=dict)
    """The instrument's limit on each current, where the file states it."""
    flagged: Mask | None = None
    """Points that the instrument itself marked as bad."""
    status: dict[str, str] = field(default_factory=dict)
    """The instrument's letter for each point of a current, where it was kept. N is normal."""
    bulk_given: bool = True
    """False where the file says nothing of a bulk, and `vb` only repeats `vs`."""

    def __len__(self) -> int:
        return len(self.columns["vd"])

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def part(self, wanted: Mask) -> "Curve":
        columns = {name: column[wanted] for name, column in self.columns.items()}
        status = {name: "".join(compress(letters, wanted)) for name, letters in self.status.items()}
        flagged = None if self.flagged is None else self.flagged[wanted]
        return replace(self, columns=columns, status=status, flagged=flagged)

    @property
    def swept_volts(self) -> Array:
        return self[self.swept if self.swept in self.columns else "vg"]

    @property
    def label(self) -> str:
        """Such as "the Vd sweep at Vg = 2 V in t4.csv"."""
        held = [name for name in ("vd", "vg", "vb") if name != self.swept and (name != "vb" or self[name].any())]
        biases = ", ".join(f"{name.capitalize()} = {self[name][0] + 0.0:g} V" for name in held)
        return f"the {self.swept.capitalize()} sweep at {biases} in {self.source.name}"

    @cached_property
    def way_back(self) -> Mask:
        """The points of a double sweep that are reached against its direction, which is that of its first long run."""
        volts = self.swept_volts
        steps = np.sign(volts[1:] - volts[:-1])
        if abs(steps.sum()) == len(steps):
            return np.zeros(len(volts), bool)
        # A point that repeats the one before it belongs with those after it.
        steps = np.where(steps == 0, np.append(steps[1:], 0), steps)
        runs = np.diff(volts[[0, *(np.flatnonzero(np.diff(steps)) + 1), -1]])
        direction = next(iter(runs[abs(runs) >= 0.4 * np.ptp(volts)]), 0)
        return np.append(False, steps * direction < 0)

    @property
    def reading(self) -> str:
        """The name of what was measured."""
        return next(name for name in READINGS if name in self.columns)

    @property
    def junction_voltage(self) -> Array:
        """Of a junction curve: the bulk above the diode's other side. Forward is positive in an nMOS."""
        return self["vb"] - self[f"v{self.reading[-1]}"]


def kind_of(reading: str) -> Kind:
    return "junction" if reading in JUNCTION_READINGS else "cv" if reading in GATE_READINGS else "iv"


def is_named(pattern: str, *names: str) -> bool:
    """`*` and `?` are wildcards."""
    return any(name == pattern or fnmatchcase(name, pattern) for name in names)


def flagged_by(status: dict[str, str]) -> Mask | None:
    """The points at which some channel's status letter is not N."""
    return np.any([np.array(list(letters)) != "N" for letters in status.values()], axis=0) if status else None


@dataclass(frozen=True, eq=False)
class Device:
    """One structure at one temperature. A size that its files do not give is NaN."""

    name: str
    instance: Instance
    temp: float
    curves: tuple[Curve, ...]
    polarity: Polarity | None = None
    die: tuple[int, int] | None = None
    wafer: str = ""
    tox: float | None = None
    """The oxide thickness, where a file states it."""
    pair: str = ""
    """The name of the matched pair that it belongs to."""
    terminals: int = 4
    """3 where its owner says that it has no bulk."""

    @property
    def w(self) -> float:
        return self.instance.w

    @property
    def l(self) -> float:  # noqa: E743
        return self.instance.l

    @property
    def m(self) -> float:
        return self.instance.m

    @property
    def is_sized(self) -> bool:
        return self.w > 0 and self.l > 0

    @property
    def squares(self) -> float:
        """W/L, or 1 without a size."""
        return self.w / self.l if self.is_sized else 1.0

    @cached_property
    def has_bulk(self) -> bool:
        """False if its owner says so; or if no file names a bulk, and no diode shows where the drain is reversed."""
        curves = self.of_kind("iv")
        if self.terminals == 3 or not curves or any(curve.bulk_given for curve in curves):
            return self.terminals != 3
        vd, vg, vs, current = (np.concatenate([c[name] for c in curves]) for name in ("vd", "vg", "vs", "id"))
        reverse = sign(self.polarity or "n") * (vs - vd)
        if reverse.max() <= MOST_FORWARD_BIAS:
            return True
        furthest = reverse > 0.99 * reverse.max()
        sizes = abs(current[furthest])
        return bool(np.ptp(vg[furthest]) > 0 and sizes.min() > 0.5 * sizes.max())  # a diode ignores the gate

    @property
    def structure_label(self) -> str:
        """The same at every temperature."""
        wafer = f" wafer {self.wafer}" if self.wafer else ""
        die = f" die {self.die[0]},{self.die[1]}" if self.die else ""
        return self.name + wafer + die

    @property
    def label(self) -> str:
        return f"{self.structure_label} at {self.temp:g} °C"

    @property
    def size(self) -> str:
        return size_label(self.w, self.l) if self.is_sized else "no size given"

    def of_kind(self, kind: Kind) -> list[Curve]:
        return [curve for curve in self.curves if curve.kind == kind]

    def junction_size(self, curve: Curve) -> tuple[float, float]:
        """The area (m²) and perimeter (m) of a junction curve's diode, in one of the `m` devices; NaN if not given.

        A file that gives one size only may list it under either side.
        """
        for side in (curve.reading[-1], "d", "s"):
            area, perimeter = self.instance.value(f"a{side}"), self.instance.value(f"p{side}")
            if area > 0 or perimeter > 0:
                return area, perimeter
        return math.nan, math.nan

    def points(self, curves: list[Curve]) -> Points:
        """Of one of the `m` devices in parallel."""
        bias = {name: np.concatenate([curve[name] for curve in curves]) for name in VOLTAGES}
        points = Points.of(**{"w": self.w, "l": self.l, **(self.instance | {"m": 1})}, temp=self.temp, **bias)
        return points if self.has_bulk else without_bulk(points, self.polarity or "n")


@dataclass(frozen=True)
class ReadOptions:
    """What measurement files may not say. Sizes and temperature fill gaps; only a manifest overrules a file.

    Parameters
    ----------
    w, l : float, optional
        Drawn width of all fingers together, and drawn length, in metres.
    temp : float, optional
        °C. Where nothing gives a temperature, 27 °C is taken.
    polarity : "n" or "p", optional
        Which devices to take. It also says that data with positive signs is of a pMOS.
    terminals : str, optional
        Names for numbered channels, such as "d=3,g=2,s=4,b=1". "3", alone or among them, says that the devices have
        no bulk, so that their card has the pins d, g and s.
    manifest : Path, optional
        A table of sizes, layout, temperatures and fixed voltages, by file.
    columns : str, optional
        The columns of files without usable headings, in order, such as "vg,id".
    names : str, optional
        A pattern that takes facts from the names of files, such as "W{w:um}_L{l:um}".
    leave_out : list of str
        Points not to use. Each text has conditions that all must hold, such as "t4*,idvd,vg=3", "vd>40" or "reverse".

    Examples
    --------
    >>> ReadOptions(w=20e-6, l=2e-6, columns="vg,id").temp is None
    True
    """

    w: float | None = None
    l: float | None = None
    temp: float | None = None
    polarity: Polarity | None = None
    terminals: str | None = None
    manifest: Path | None = None
    columns: str | None = None
    names: str | None = None
    leave_out: Sequence[str] = ()


@dataclass(frozen=True)
class Dataset:
    devices: tuple[Device, ...]
    files: tuple[Path, ...]
    notes: tuple[str, ...] = ()
    """What was assumed or passed over while reading."""
    readings: Tally = field(default_factory=Tally)

    @property
    def remarks(self) -> list[str]:
        """The notes and, where files were read, the count of their readings."""
        return [*self.notes, self.readings.text] if self.files else list(self.notes)
