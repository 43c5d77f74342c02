"""Measured curves, and the devices that they belong to."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from mosverify.instance import Instance
from mosverify.transistor import Array, Mask, Points, Polarity, size_label

VOLTAGES = ("vd", "vg", "vs", "vb")
CURRENTS = ("id", "ig", "is", "ib")
STATUS_LETTERS = "LVXFCTN"
"""An analyzer's verdicts on a reading, the gravest first. N is normal; C and T are compliance, here and elsewhere."""

Kind = Literal["iv", "cv", "junction"]


@dataclass(frozen=True, eq=False)
class Curve:
    """One sweep, with true signs, for the whole structure (all parallel devices together)."""

    kind: Kind
    swept: str
    columns: dict[str, Array]
    """All of `VOLTAGES`; `id` and perhaps `ig`, `is`, `ib` on an I-V curve; `cgg`, `cgc` or `cgd` on a C-V one."""
    source: Path
    compliance: dict[str, float] = field(default_factory=dict)
    """The instrument's limit on each current, where the file states it."""
    flagged: Mask | None = None
    """Points that the instrument itself marked as bad."""
    status: dict[str, str] = field(default_factory=dict)
    """The instrument's letter for each point of a current, where it was kept. N is normal."""

    def __len__(self) -> int:
        return len(self.columns["vd"])

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]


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
    def label(self) -> str:
        die = f" die {self.die[0]},{self.die[1]}" if self.die else ""
        return f"{self.name}{f' wafer {self.wafer}' if self.wafer else ''}{die} at {self.temp:g} °C"

    @property
    def size(self) -> str:
        return size_label(self.w, self.l)

    def of_kind(self, kind: Kind) -> list[Curve]:
        return [curve for curve in self.curves if curve.kind == kind]

    def points(self, curves: list[Curve]) -> Points:
        """Of one of the `m` devices in parallel."""
        bias = {name: np.concatenate([curve[name] for curve in curves]) for name in VOLTAGES}
        return Points.of(**{"w": self.w, "l": self.l, **(self.instance | {"m": 1})}, temp=self.temp, **bias)


@dataclass(frozen=True)
class ReadOptions:
    """What the files may not say. Sizes (m) and temperature (°C) fill gaps and never override a file."""

    w: float | None = None
    l: float | None = None
    temp: float | None = None
    polarity: Polarity | None = None
    terminals: str | None = None
    """Names for numbered channels, such as "d=3,g=2,s=4,b=1"."""
    manifest: Path | None = None


@dataclass(frozen=True)
class Dataset:
    devices: tuple[Device, ...]
    files: tuple[Path, ...]
    notes: tuple[str, ...] = ()
    """What was assumed or passed over while reading."""
