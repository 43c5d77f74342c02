"""Spectra of drain current noise, from tidy CSV: one row a frequency."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mosverify.constants import ROOM_TEMPERATURE, ZERO_CELSIUS
from mosverify.data.readers.tidy import read_columns
from mosverify.errors import InputError
from mosverify.transistor import Array, Points, Polarity

_BIAS = ("w", "l", "temp", "vd", "vg", "vs", "vb")
_DEFAULTS = {"temp": ROOM_TEMPERATURE, "vs": 0.0, "vb": 0.0, "m": 1.0, "gm": math.nan}
_ABOVE = {"w": 0, "l": 0, "m": 0, "f": 0, "sid": 0, "gm": 0, "temp": -ZERO_CELSIUS}
_MAX_SIZE = 0.1  # m; a larger number was meant in microns
_MAX_DENSITY = 1e-6  # A²/Hz


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Of one of the devices in parallel, at one bias."""

    point: Points
    f: Array
    sid: Array
    """A²/Hz."""
    gm: float
    """NaN where it was not measured."""

    @property
    def label(self) -> str:
        return self.point.describe(0)

    @property
    def polarity(self) -> Polarity:
        """The source is the end of the channel nearer to the bulk's voltage."""
        p = self.point
        return "n" if p.vd[0] + p.vs[0] >= 2 * p.vb[0] else "p"


def read_spectra(path: Path) -> list[Spectrum]:
    """Rows of one size, temperature and bias make one spectrum, in any order."""
    given = read_columns(path, ["w", "l", "vd", "vg", "f", "sid"], list(_DEFAULTS))
    for name, column in given.items():
        low = _ABOVE.get(name, -math.inf)
        high = {"w": _MAX_SIZE, "l": _MAX_SIZE, "sid": _MAX_DENSITY}.get(name, math.inf)
        inside = (column > low) & (column < high)
        if not inside.all():
            i = np.argmin(inside)
            raise InputError(
                f"{path}, data row {i + 1}: {name} is {column[i]:g}, and must be above {low:g} and below {high:g}. "
                "The units are m, °C, V, Hz, A²/Hz and A/V."
            )
    table = {name: np.full(len(given["f"]), value) for name, value in _DEFAULTS.items()} | given
    points = Points.of(**{name: table[name] for name in _BIAS})
    sid, gm = table["sid"] / table["m"], table["gm"] / table["m"]
    return [Spectrum(points[at[0]], table["f"][at], sid[at], float(gm[at].mean())) for _, at in points.groups(*_BIAS)]
