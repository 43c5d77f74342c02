"""How a quantity of the table is formed from readings, and how its error is taken."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.quantities.table import QUANTITIES, BiasTable
from mosverify.transistor import Array, Indices, Mask

_DEPTH = 0.01  # a model counts as at least this fraction of the floor, or of a measured gds
_LEAST_SLOPE = 1e-3  # of Id per volt; a smaller measured gds is instrument noise
_FEWEST_FOR_SLOPES = 5
_TINY = 1e-30


@dataclass(frozen=True)
class Rows:
    """Measured values of one quantity. The model's are sums of its readings: `sum(weights * readings[at])`."""

    target: str
    at: Indices
    """Shape (terms, rows), as is `weights`."""
    weights: Array
    measured: Array
    size: Array
    """What a relative error is a fraction of. For a log error, the least value that the model counts as."""
    scored: Mask
    """A fit may use more rows than the score does."""

    @classmethod
    def of(cls, target: str, at: Indices, weights: Array, measured: Array, floor: float | Array = 0.0) -> "Rows":
        """For one curve or device. A log quantity is turned positive."""
        quantity = QUANTITIES[target]
        if quantity.error == "log":
            weights, measured = weights * np.where(measured < 0, -1, 1), abs(measured)
            size = np.broadcast_to(_DEPTH * floor, measured.shape)
        else:
            size = np.maximum(abs(measured), quantity.least * abs(measured).max(initial=0))
        return cls(target, at, weights, measured, size, np.ones(len(measured), bool))

    @classmethod
    def join(cls, parts: Sequence[tuple["Rows", int]]) -> "Rows":
        """Each part comes with the place at which its readings start."""
        terms = max(len(rows.at) for rows, _ in parts)
        padding = [np.minimum(np.arange(terms), len(rows.at) - 1) for rows, _ in parts]
        return cls(
            parts[0][0].target,
            np.hstack([rows.at[pad] + start for (rows, start), pad in zip(parts, padding, strict=True)]),
            np.hstack([np.vstack([r.weights, np.zeros((terms - len(r.at), len(r)))]) for r, _ in parts]),
            *(np.concatenate([getattr(rows, name) for rows, _ in parts]) for name in ("measured", "size", "scored")),
        )

    def __len__(self) -> int:
        return len(self.measured)

    def __getitem__(self, which: Mask | Indices) -> "Rows":
        parts = (self.measured[which], self.size[which], self.scored[which])
        return Rows(self.target, self.at[:, which], self.weights[:, which], *parts)

    def above(self, floor: float) -> "Rows":
        """With only the rows from `floor` up scored."""
        return replace(self, scored=self.scored & (self.measured >= floor))

    def modelled(self, readings: Array) -> Array:
        picked = readings[self.at]
        if QUANTITIES[self.target].of_logarithm:
            picked = np.log(abs(picked) + _TINY)
        return (self.weights * picked).sum(axis=0)

    def errors(self, readings: Array) -> Array:
        """Of each row, in the quantity's unit."""
        quantity, model = QUANTITIES[self.target], self.modelled(readings)
        if quantity.error == "relative":
            return 100 * (model - self.measured) / self.size
        with np.errstate(divide="ignore", over="ignore"):
            return np.log10(np.maximum(model if quantity.slope else abs(model), self.size) / self.measured)

    def rms(self, readings: Array) -> float:
        """The score of one device. NaN without scored rows."""
        errors = self.errors(readings)[self.scored]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else math.nan

    def residuals(self, readings: Array) -> tuple[Array, Array]:
        """The errors for a solver, as fractions or decades, and their derivatives by each term's reading.

        asinh is the plain error near 0 and the logarithm far from it. So one outlier cannot steer a fit,
        and a model of the wrong sign still has a slope.
        """
        quantity, model = QUANTITIES[self.target], self.modelled(readings)
        with np.errstate(all="ignore"):
            if quantity.error == "relative":
                x = (model - self.measured) / self.size
                residuals, slopes = np.arcsinh(x), 1 / (self.size * np.hypot(1, x))
            else:
                x = model / (2 * self.size)
                residuals = (np.arcsinh(x) - np.arcsinh(self.measured / (2 * self.size))) / math.log(10)
                slopes = 1 / (2 * math.log(10) * self.size * np.hypot(1, x))
            if quantity.of_logarithm:
                return residuals, slopes * self.weights * np.sign(readings[self.at]) / (abs(readings[self.at]) + _TINY)
        return residuals, slopes * self.weights


def transistor_rows(
    target: str, s: BiasTable, at: Indices, trusted: Mask, floor: float, *, thinned: bool = False
) -> Rows:
    """The rows among the points `at`, whose readings they index.

    `trusted` says which of all the device's points may be compared; the others serve only as a slope's neighbours.
    """
    quantity = QUANTITIES[target]
    wanted, measured = (trusted & quantity.where(s))[at], s.column(quantity.reading)[at]
    if not quantity.slope:
        chosen = np.flatnonzero(wanted)
        return Rows.of(target, chosen[None], np.ones((1, len(chosen))), measured[chosen], floor)

    wanted &= s.sweeping(quantity.slope)[at]
    volts, curve = getattr(s.points, quantity.slope)[at], s.curve[at]
    stencil, weights = _secants(volts, curve, wanted) if thinned else _tangents(volts, curve, at, wanted)
    if quantity.of_logarithm:  # noise and leakage make no slope
        clean = trusted[at][stencil].all(axis=0)
        stencil, weights = stencil[:, clean], weights[:, clean]
    rows = Rows.of(target, stencil, weights, np.ones(stencil.shape[1]))
    slopes, centre = rows.modelled(measured), stencil[0]
    if quantity.error == "log":
        rows = replace(rows, measured=slopes, size=_DEPTH * slopes)[slopes > _LEAST_SLOPE * abs(measured[centre])]
    else:
        peaks = np.zeros(s.curve[-1] + 1)
        np.maximum.at(peaks, curve[centre], abs(slopes))
        size = np.maximum(abs(slopes), quantity.least * peaks[curve[centre]])
        rows = replace(rows, measured=slopes, size=size)[size > 0]
    counts = np.bincount(s.curve, trusted & quantity.where(s))
    return replace(rows, scored=counts[curve[rows.at[0]]] >= _FEWEST_FOR_SLOPES)


def _secants(volts: Array, curve: Indices, wanted: Mask) -> tuple[Indices, Array]:
    """Between neighbours, for a thinned curve. Model and data get the same ones, so a coarse step is no error."""
    chosen = np.flatnonzero(wanted)
    pairs = np.array([chosen[1:], chosen[:-1]])
    pairs = pairs[:, curve[pairs[0]] == curve[pairs[1]]]
    return pairs, np.array([[1], [-1]]) / (volts[pairs[0]] - volts[pairs[1]])


def _tangents(volts: Array, curve: Indices, at: Indices, wanted: Mask) -> tuple[Indices, Array]:
    """As `numpy.gradient` takes them along each unbroken run: the parabola through a point and its neighbours."""
    joined = (np.diff(curve) == 0) & (np.diff(at) == 1)
    has_before, has_after = np.r_[False, joined][: len(at)], np.r_[joined, False][: len(at)]
    chosen = np.flatnonzero(wanted & (has_before | has_after))
    before, after = chosen - has_before[chosen], chosen + has_after[chosen]
    back, ahead = volts[chosen] - volts[before], volts[after] - volts[chosen]
    with np.errstate(all="ignore"):
        forward = np.where(ahead == 0, 0, np.where(back == 0, 1, back / (back + ahead)) / ahead)
        backward = np.where(back == 0, 0, np.where(ahead == 0, 1, ahead / (back + ahead)) / back)
    return np.array([chosen, before, after]), np.array([backward - forward, -backward, forward])
