"""What measured devices cannot establish about a card, however well it fits them."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from mosverify.data.screening.screen import Screening
from mosverify.errors import listed
from mosverify.sizes import Size, middle, rounded, size_grid

LEAST_SIZES = 7  # the four extremes, two lengths between them, and one width
_LEAST_RATIO = 2.0  # of two sizes, for a trend between them to show
_WIDEST_GAP = 0.6  # of the logarithmic range of W or L
_NEAR_A_CORNER = 1 / 3  # likewise
_LEAST_TEMPERATURE_SPAN = 20.0  # K
_LEAST_BODY_SPAN = 0.2  # V


def unproven(screening: Screening) -> dict[str, str]:
    """Of `sizes`, `temperature` and `body bias`, those whose effect the usable devices do not show, with the remedy."""
    kept, reasons = screening.kept, {}
    sizes = measured_sizes(screening)
    if wanted := next_sizes(sizes):
        measured = "One size does" if len(sizes) == 1 else f"These {len(sizes)} sizes do"
        names = listed(f"{w * 1e6:g}/{l * 1e6:g}" for w, l in wanted)
        reasons["sizes"] = (
            f"{measured} not establish the scaling with W and L, so the card may be far off at any other size. "
            f"Measure W/L = {names} µm next, or sizes near those."
        )
    coldest, hottest = min(s.temp for s in kept), max(s.temp for s in kept)
    if hottest - coldest < _LEAST_TEMPERATURE_SPAN:
        at = f"{coldest:g}" if coldest == hottest else f"{coldest:g} to {hottest:g}"
        reasons["temperature"] = f"All the data is at {at} °C. Measure some devices at a second temperature."
    body_biases = [s.sweeps.vsb[s.usable] for s in kept if s.device.has_bulk]
    if body_biases and np.ptp(np.concatenate(body_biases)) < _LEAST_BODY_SPAN:
        reasons["body bias"] = (
            "The data has one body bias. Sweep the gate at a second or, if there is no bulk, pass --terminals 3."
        )
    return reasons


def measured_sizes(screening: Screening) -> list[Size]:
    """W of one finger, and L."""
    return sorted({(rounded(s.w / s.device.instance.nf, 3), rounded(s.l, 3)) for s in screening.kept})


def next_sizes(measured: Sequence[Size]) -> list[Size]:
    """Those that it would take to establish the scaling: the corners of the range, then the middles of its gaps."""
    widths, lengths = (_range(values) for values in zip(*measured, strict=True))
    wanted = [
        corner
        for corner in size_grid(widths, lengths)
        if not any(_is_near(size, corner, (widths, lengths)) for size in measured)
    ]
    while True:
        sizes = [*measured, *wanted]
        w_gap, w = _widest_gap(size[0] for size in sizes)
        l_gap, l = _widest_gap(size[1] for size in sizes)
        if max(w_gap, l_gap) <= _WIDEST_GAP and len(sizes) >= LEAST_SIZES:
            return wanted
        # Effects of length show best on a wide device, and those of width on a long one.
        wanted.append((widths[1], l) if l_gap >= w_gap or w_gap <= _WIDEST_GAP else (w, lengths[1]))


def _range(values: Sequence[float]) -> Size:
    """One that is too narrow to show a trend is widened upwards, as every process can make a larger device."""
    low, high = min(values), max(values)
    return low, high if high >= _LEAST_RATIO * low else rounded(_LEAST_RATIO**2 * low, 2)


def _is_near(size: Size, corner: Size, ranges: Sequence[Size]) -> bool:
    return all(
        abs(math.log(x / end)) <= _NEAR_A_CORNER * math.log(high / low)
        for x, end, (low, high) in zip(size, corner, ranges, strict=True)
    )


def _widest_gap(values: Iterable[float]) -> tuple[float, float]:
    """Its fraction of the logarithmic range, and its middle."""
    steps = sorted(set(values))
    low, high = max(itertools.pairwise(steps), key=lambda pair: pair[1] / pair[0])
    return math.log(high / low) / math.log(steps[-1] / steps[0]), middle((low, high), 2)
