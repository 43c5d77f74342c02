"""Rules on bins: gaps, overlaps, and jumps across edges."""

import itertools
from collections.abc import Iterator

import numpy as np

from mosverify.qa.rules.findings import Curves, Finding
from mosverify.qa.rules.survey import Survey, shown, unit_of
from mosverify.spice.devices import INSET, is_one_size
from mosverify.transistor import Array, Indices, Mask


def coverage(s: Survey) -> Iterator[Finding]:
    """A gap is a cell that no bin holds, with ranges on both sides. So an L-shaped range has none."""
    bins = s.device.bins
    if not bins:
        return
    spans = {axis: np.array([getattr(each, axis) for each in bins]) for axis in "wl"}
    cells = {a: np.array(list(itertools.pairwise(np.unique(spans[a]))) or spans[a][:1]) for a in "wl"}
    middles = {axis: cells[axis].mean(axis=1) for axis in "wl"}
    holds = {a: (spans[a][:, :1] <= middles[a]) & (middles[a] <= spans[a][:, 1:]) for a in "wl"}
    count = holds["w"].T.astype(int) @ holds["l"].astype(int)
    enclosed = np.zeros(count.shape, bool)
    for along, axis in enumerate("wl"):
        ranges = ~_single_sizes(spans[axis])
        held = holds["w"][ranges].T.astype(int) @ holds["l"][ranges].astype(int)
        before = np.cumsum(held, axis=along)
        enclosed |= (before > 0) & (before < held.sum(axis=along, keepdims=True))
    if all(each.is_narrow for each in bins):
        enclosed[:] = False  # the device comes in a few fixed sizes
    else:
        s.judged.add("bin-gap")
    s.judged.add("bin-overlap")
    for i, j in np.argwhere((count > 1) | (enclosed & (count == 0))):
        (w0, w1), (l0, l1) = cells["w"][i], cells["l"][j]
        cell = f"W = {w0 * 1e6:.5g} to {w1 * 1e6:.5g} µm, L = {l0 * 1e6:.5g} to {l1 * 1e6:.5g} µm"
        names = " and ".join(bins[k].name for k in np.flatnonzero(holds["w"][:, i] & holds["l"][:, j]))
        rule, text = ("bin-overlap", f"{names} each hold {cell}.") if names else ("bin-gap", f"No bin holds {cell}.")
        if s.breaks(rule, nanometres := min(w1 - w0, l1 - l0) * 1e9):
            size = float(middles["w"][i]), float(middles["l"][j])
            yield s.finding(rule, nanometres, names or cell, text, size, evidence=bins)


def _single_sizes(spans: Array) -> Mask:
    """Which of the bins' spans of W, or of L, are narrow and border on no other: a size that the device comes in."""
    low, high = spans.T
    borders = np.isin(low, high) | np.isin(high, low)
    return np.array([is_one_size(span) for span in spans.tolist()]) & ~borders


def jumps(s: Survey) -> Iterator[Finding]:
    if s.device.bins:
        cgg = s.readings["cgg"].values[:, :, 0, :, 0]
        yield from _jumps(s, "figures", {name: s.figures[name] for name in ("Vth", "Idlin", "Idsat", "Idback")})
        yield from _jumps(s, "cgg", {"Cgg": cgg[..., 1], "Cdg": -cgg[..., 0]})


def _jumps(s: Survey, source: str, quantities: dict[str, Array]) -> Iterator[Finding]:
    grid = s.readings[source].grid
    names = np.array([s.device.bin_at(*size) for size in grid.sizes])
    for axis in "wl":
        for row, x in s.lines(axis, source):
            edges = np.flatnonzero((names[row][1:] != names[row][:-1]) & (np.diff(x) < 3.01 * INSET))
            for quantity, values in quantities.items() if len(edges) else ():
                y = values[row]
                if quantity == "Vth":
                    rule, sizes = "bin-jump-vth", 1e3 * _unexplained(np.log(x), y, edges)
                else:
                    rule, sizes = "bin-jump", 100 * np.expm1(_unexplained(np.log(x), np.log(y), edges))
                for edge, t in s.over(rule, sizes):
                    i, letter = edges[edge], axis.upper()
                    text = (
                        f"{s.named(quantity)} jumps from {shown(y[i, t], quantity)} to {shown(y[i + 1, t], quantity)} "
                        f"at the edge {letter} = {(x[i] + x[i + 1]) / 2e-6:.4g} µm, "
                        f"between {names[row[i]]} and {names[row[i + 1]]}."
                    )
                    where = grid.sizes[row[i + 1]], grid.temps[t], against_size(axis, x, quantity, y[:, t], i + 1)
                    yield s.finding(rule, sizes[edge, t], quantity, text, *where)


def _unexplained(x: Array, y: Array, edges: Indices) -> Array:
    """The part of the step across each edge that the slopes on either side do not account for."""
    slopes = np.zeros((len(x) + 1, y.shape[1]))
    slopes[1:-1] = np.diff(y, axis=0) / np.diff(x)[:, None]
    before, across, after = slopes[edges], slopes[edges + 1], slopes[edges + 2]
    beyond = np.maximum(across - np.maximum(before, after), np.minimum(before, after) - across)
    return np.maximum(beyond, 0) * np.diff(x)[edges, None]


def against_size(axis: str, x: Array, quantity: str, y: Array, at: int) -> Curves:
    """The stretch of a row of the lattice around one size."""
    near = slice(max(at - 9, 0), at + 9)
    label = f"{quantity} ({unit_of(quantity)})"
    log = "xy" if quantity == "Ioff" else "x"
    return Curves(f"{axis.upper()} (µm)", x[near] * 1e6, label, {quantity: y[near]}, x[at] * 1e6, log)
