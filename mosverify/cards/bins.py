"""Ranges of size, each with a parameter set of its own."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pydantic

from mosverify.files import Strict
from mosverify.transistor import Indices, Points

MAX_EDGES = 9
_SLACK = 1e-6  # so that a size on an edge falls the same way, however a simulator rounds it


@dataclass(frozen=True)
class SizeRange:
    """From the first size of each pair up to the second, which belongs to the next range. W is one finger's."""

    w: tuple[float, float]
    l: tuple[float, float]

    def touches(self, w: float, l: float) -> bool:
        return all(low * (1 - _SLACK) <= x <= high * (1 + _SLACK) for x, (low, high) in ((w, self.w), (l, self.l)))

    def _limits(self) -> list[tuple[str, str, float]]:
        sides = [(n, op, x) for n in "lw" for op, x in zip((">=", "<"), getattr(self, n), strict=True)]
        return [side for side in sides if 0 < side[2] < math.inf]

    def condition(self, unit: float = 1.0) -> str:
        """As SPICE reads it, where one unit of length is `unit` metres."""
        sides = ((name, op, size * (1 - _SLACK) / unit) for name, op, size in self._limits())
        return " && ".join(f"{name} {op} {size:.9g}{' * nf' * (name == 'w')}" for name, op, size in sides)

    def __str__(self) -> str:
        return ", ".join(f"{name.upper()} {op} {size * 1e6:g} µm" for name, op, size in self._limits())


class Edges(Strict):
    """Where one bin ends and the next begins. The outer bins are open, so every size has exactly one."""

    l: tuple[pydantic.PositiveFloat, ...] = ()
    w: tuple[pydantic.PositiveFloat, ...] = ()

    @pydantic.field_validator("l", "w")
    @classmethod
    def _rising(cls, edges: tuple[float, ...]) -> tuple[float, ...]:
        if len(edges) > MAX_EDGES or list(edges) != sorted(set(edges)):
            raise ValueError(f"give at most {MAX_EDGES} edges, each above the one before")
        return edges

    def ranges(self) -> list[SizeRange]:
        """Lengths change fastest."""
        widths, lengths = (list(itertools.pairwise([0.0, *edges, math.inf])) for edges in (self.w, self.l))
        return [SizeRange(w, l) for w in widths for l in lengths]

    def index(self, points: Points) -> Indices:
        """Each point's place in `ranges`."""
        axes = (self.w, points.w / points.column("nf")), (self.l, points.l)
        w, l = (np.searchsorted(np.array(edges) * (1 - _SLACK), sizes, "right") for edges, sizes in axes)
        return w * (len(self.l) + 1) + l
