"""The one way to ask a transistor a question. Units are SI and °C."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Polarity = Literal["n", "p"]

TERMINALS = "dgsb"
"""The order of the terminal axes of every array of currents and capacitances."""

ZERO_CELSIUS = 273.15
ROOM_TEMPERATURE = 27.0
OXIDE_PERMITTIVITY = 3.4531438e-11


def sign(polarity: Polarity) -> float:
    """The factor that turns voltages and currents into those of the equivalent n-channel device."""
    return 1.0 if polarity == "n" else -1.0


@dataclass(frozen=True)
class Points:
    """Operating points, as flat arrays of one length: drawn size, temperature, terminal voltages."""

    w: Array
    l: Array
    temp: Array
    vd: Array
    vg: Array
    vs: Array
    vb: Array

    @classmethod
    def of(
        cls,
        *,
        w: ArrayLike,
        l: ArrayLike,
        temp: ArrayLike = ROOM_TEMPERATURE,
        vd: ArrayLike = 0.0,
        vg: ArrayLike = 0.0,
        vs: ArrayLike = 0.0,
        vb: ArrayLike = 0.0,
    ) -> "Points":
        """Broadcast numbers and arrays against each other, and flatten them."""
        columns = np.broadcast_arrays(w, l, temp, vd, vg, vs, vb)
        return cls(*(np.array(column, float).ravel() for column in columns))

    @classmethod
    def join(cls, parts: Sequence["Points"]) -> "Points":
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.w)

    def __getitem__(self, which: Any) -> "Points":
        return Points(*(np.atleast_1d(column[which]) for column in self.columns().values()))

    def columns(self) -> dict[str, Array]:
        return {f.name: getattr(self, f.name) for f in fields(self)}

    def voltages(self) -> Array:
        """Shape (points, 4), in the order of `TERMINALS`."""
        return np.column_stack([self.vd, self.vg, self.vs, self.vb])

    def groups(self, *names: str) -> Iterator[tuple[tuple[float, ...], Indices]]:
        """Each distinct combination of the named columns, with the indices of its points."""
        keys = np.array([getattr(self, name) for name in names])
        order = np.lexsort(keys[::-1])
        starts = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
        for indices in np.split(order, starts) if len(order) else []:
            yield tuple(keys[:, indices[0]].tolist()), indices

    def describe(self, index: int) -> str:
        bias = ", ".join(f"V{t} = {v + 0.0:.4g} V" for t, v in zip(TERMINALS, self[index].voltages()[0], strict=True))
        return f"{size_label(self.w[index], self.l[index])}, {self.temp[index]:g} °C, {bias}"


def size_label(w: float, l: float) -> str:
    return f"W/L = {w * 1e6:.4g}/{l * 1e6:.4g} µm"


class Transistor(Protocol):
    """A Python model, a compiled model, or a device inside a simulator.

    Voltages and currents have their true signs. A point without an answer is NaN, never a number.
    """

    def currents(self, points: Points) -> Array:
        """DC currents into the terminals, shape (points, 4)."""

    def capacitances(self, points: Points) -> Array:
        """dQi/dVj, shape (points, 4, 4): positive on the diagonal, mostly negative off it."""
