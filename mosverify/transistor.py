"""The one way to ask a transistor a question. Units are SI and °C."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.instance import Instance, default, plain_name

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Polarity = Literal["n", "p"]

TERMINALS = "dgsb"
"""The order of the terminal axes of every array of currents and capacitances."""

_COLUMNS = ("w", "l", "temp", "vd", "vg", "vs", "vb")


def sign(polarity: Polarity) -> float:
    """The factor that turns voltages and currents into those of the equivalent n-channel device."""
    return 1.0 if polarity == "n" else -1.0


@dataclass(frozen=True)
class Points:
    """Operating points, as flat arrays of one length. `Points.of` makes them from numbers and arrays.

    Parameters
    ----------
    w, l
        The drawn width of all fingers together, and the drawn length, in m.
    temp
        The temperature in °C. `Points.of` takes 27 by default.
    vd, vg, vs, vb
        The terminal voltages in V, with their true signs. `Points.of` takes 0 by default.
    layout
        The other instance parameters by name, such as `m`, `nf`, `ad` (m²) or `sa` (m). NaN where a point leaves one
        out. `Points.of` takes them as keywords.

    Examples
    --------
    >>> points = workflows.Points.of(w=8e-6, l=1e-6, nf=4, vd=[[0.1], [1.5]], vg=[1, 2, 3])
    >>> len(points), points.vg.tolist()
    (6, [1.0, 2.0, 3.0, 1.0, 2.0, 3.0])
    """

    w: Array
    l: Array
    temp: Array
    vd: Array
    vg: Array
    vs: Array
    vb: Array
    layout: Mapping[str, Array] = field(default_factory=dict)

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
        **layout: ArrayLike,
    ) -> "Points":
        """Broadcast numbers and arrays against each other, and flatten them. Write `as_` for the source area."""
        columns = np.broadcast_arrays(w, l, temp, vd, vg, vs, vb, *layout.values())
        names = [*_COLUMNS, *map(plain_name, layout)]
        return cls._of_columns({name: np.array(c, float).ravel() for name, c in zip(names, columns, strict=True)})

    @classmethod
    def join(cls, parts: Sequence["Points"]) -> "Points":
        names = dict.fromkeys(name for part in parts for name in part.columns())
        return cls._of_columns({name: np.concatenate([part.column(name) for part in parts]) for name in names})

    @classmethod
    def _of_columns(cls, columns: dict[str, Array]) -> "Points":
        return cls(**{name: columns.pop(name) for name in _COLUMNS}, layout=columns)

    def __len__(self) -> int:
        return len(self.w)

    def __getitem__(self, which: Any) -> "Points":
        return self._of_columns({name: np.atleast_1d(column[which]) for name, column in self.columns().items()})

    def columns(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in _COLUMNS} | dict(self.layout)

    def column(self, name: str) -> Array:
        """Of any name. An instance parameter that is left out has its default, or is NaN."""
        if name in _COLUMNS:
            return getattr(self, name)
        given = self.layout.get(name, np.full(len(self), np.nan))
        return np.where(np.isnan(given), default(name), given)

    def having(self, **columns: ArrayLike) -> "Points":
        """With these columns added or replaced."""
        return Points.of(**self.columns() | {plain_name(name): column for name, column in columns.items()})

    def instance(self, index: int) -> Instance:
        return Instance({name: column[index] for name, column in self.layout.items()}, w=self.w[index], l=self.l[index])

    def instances(self, *also: str) -> Iterator[tuple[Instance, Indices]]:
        """Each distinct instance with the indices of its points, split further by the columns in `also`."""
        for _, indices in self.groups("w", "l", *self.layout, *also):
            yield self.instance(indices[0]), indices

    def voltages(self) -> Array:
        """Shape (points, 4), in the order of `TERMINALS`."""
        return np.column_stack([self.vd, self.vg, self.vs, self.vb])

    def groups(self, *names: str) -> Iterator[tuple[tuple[float, ...], Indices]]:
        """Each distinct combination of the named columns, with the indices of its points."""
        keys = np.array([self.column(name) for name in names])
        sortable = np.where(np.isnan(keys), -1e300, keys)
        order = np.lexsort(sortable[::-1])
        starts = np.flatnonzero(np.diff(sortable[:, order]).any(axis=0)) + 1
        for indices in np.split(order, starts) if len(order) else []:
            yield tuple(keys[:, indices[0]].tolist()), indices

    def describe(self, index: int) -> str:
        bias = ", ".join(f"V{t} = {v + 0.0:.4g} V" for t, v in zip(TERMINALS, self[index].voltages()[0], strict=True))
        layout = "".join(f", {name} = {x:.4g}" for name, x in self.instance(index).layout.items())
        return f"{size_label(self.w[index], self.l[index])}{layout}, {self.temp[index]:g} °C, {bias}"


def without_bulk(points: Points, polarity: Polarity) -> Points:
    """A model stands for a three-terminal device if its bulk follows whichever of drain and source acts as source."""
    follow = np.minimum if polarity == "n" else np.maximum
    return points.having(vb=follow(points.vd, points.vs))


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
