"""Sizes chosen from a range of W and L. They are in metres, and evenly spread on a logarithmic scale."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

Size = tuple[float, float]
"""W and L."""


def rounded(length: float, digits: int) -> float:
    """To so many significant digits, so that it reads well in a netlist or a message."""
    return float(f"{length:.{digits}g}")


def middle(span: tuple[float, float], digits: int) -> float:
    """The geometric mean of the ends of a span."""
    return rounded(math.sqrt(span[0] * span[1]), digits)


def log_spaced(span: tuple[float, float], count: int, digits: int = 17) -> list[float]:
    """`count` values from one end of a span to the other, rounded to `digits`. The default rounds nothing."""
    return [rounded(length, digits) for length in np.geomspace(*span, count)]


def size_grid(widths: Sequence[float], lengths: Sequence[float]) -> list[Size]:
    """Each width with each length. Of two spans, those are the four corners of their range."""
    return list(itertools.product(widths, lengths))


def nearest_size(sizes: Sequence[Size], wanted: Size) -> Size:
    """The one whose W and L are off by the least factors."""
    return sizes[int(abs(np.log(np.divide(sizes, wanted))).sum(axis=1).argmin())]


def outermost(sizes: Sequence[Size]) -> set[Size]:
    """The smallest, the largest, the widest for its length and the longest for its width. Of equals, the first."""
    return {sizes[int((np.log(sizes) @ direction).argmax())] for direction in itertools.product((-1, 1), repeat=2)}
