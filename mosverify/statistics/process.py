"""The spread of a process: how the threshold and gain of a whole die move together, for n and p."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.special import ndtri

from mosverify.statistics.dies import TERMS, DieShifts, size_terms
from mosverify.statistics.variance import CONFIDENCE, Interval
from mosverify.transistor import Array, Indices

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Process:
    """A run makes independent normal draws, and each shift is a weighted sum of them."""

    weights: Array
    """Shape (cards, 2, `TERMS`, draws), for the threshold (V) and the logarithm of the gain."""

    def at(self, card: int, w: ArrayLike, l: ArrayLike) -> Array:
        """The weights for some sizes, shape (sizes, 2, draws)."""
        return np.einsum("st,ftd->sfd", size_terms(w, l), self.weights[card])

    def sigmas(self, card: int, w: ArrayLike, l: ArrayLike) -> Array:
        return np.linalg.norm(self.at(card, w, l), axis=-1)


def from_limits(limits: Sequence[tuple[float, float, float]], correlations: Sequence[float] = (0, 0)) -> Process:
    """For each card: the sigma of Vth, the sigma of ln Idsat, and the slope of ln Idsat by Vth.

    The gain supplies what the threshold leaves of Idsat's spread. If the threshold alone moves Idsat too far, the
    gain moves against it. `correlations` tie the second card's threshold and gain draws to the first's.
    """
    tied = np.array(correlations, float)
    draws = [np.eye(2, 2 * len(limits)), np.hstack([np.diag(tied), np.diag(np.sqrt(1 - tied**2))])]
    weights = np.zeros((len(limits), 2, TERMS, 2 * len(limits)))
    for card, (vth, idsat, slope) in enumerate(limits):
        through_vth = abs(slope) * vth
        against, free = max(through_vth - idsat, 0), math.sqrt(max(idsat**2 - through_vth**2, 0))
        weights[card, :, 0] = np.array([[vth, 0], [-math.copysign(against, slope), free]]) @ draws[card]
    return Process(weights)


def from_dies(fits: Sequence[tuple[Indices, DieShifts]]) -> Process:
    """From the threshold and then the gain of each card, each with the numbers of its dies."""
    table = _by_die(fits)
    covariance = _covariance(table) - block_diag(*(fit.errors.mean(axis=0) for _, fit in fits))
    firsts = np.cumsum([0, *(len(fit.used) for _, fit in fits)])[:-1]
    covariance[firsts, firsts] = [fit.spread().value ** 2 for _, fit in fits]
    weights = block_diag(*(fit.to_size_terms() for _, fit in fits)) @ root(covariance)
    return Process(weights.reshape(len(fits) // 2, 2, TERMS, weights.shape[1]))


def correlation(first: tuple[Indices, DieShifts], second: tuple[Indices, DieShifts]) -> Interval | None:
    """The correlation of two figures from die to die, with Fisher's interval. None if the dies cannot show one."""
    both, *places = np.intersect1d(first[0], second[0], return_indices=True)
    fits = first[1], second[1]
    if len(both) < 4 or not all(fit.spread().low for fit in fits):
        return None
    shifts = [fit.coefficients[at, 0] for fit, at in zip(fits, places, strict=True)]
    # Mismatch in each die's mean makes the two seem less alike than they are.
    true_parts = [1 - fit.errors[:, 0, 0].mean() / fit.coefficients[:, 0].var(ddof=1) for fit in fits]
    if min(true_parts) <= 0:
        return None
    seen = math.atanh(np.clip(np.corrcoef(shifts)[0, 1], _NEGLIGIBLE - 1, 1 - _NEGLIGIBLE))
    reach = ndtri((1 + CONFIDENCE) / 2) / math.sqrt(len(both) - 3)
    corrected = np.tanh([seen, seen - reach, seen + reach]) / math.sqrt(math.prod(true_parts))
    return Interval(*np.clip(corrected, -1, 1).tolist())


def root(covariance: Array) -> Array:
    """Columns R for which R Rᵀ is the covariance. If no spread can have it, the variances are kept."""
    sigmas = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.divide(1, sigmas, out=np.zeros_like(sigmas), where=sigmas > 0)
    sizes, directions = np.linalg.eigh(np.clip(covariance * np.outer(scale, scale), -1, 1))
    columns = (directions * np.sqrt(np.maximum(sizes, 0)))[:, sizes > _NEGLIGIBLE][:, ::-1]
    return columns * (sigmas / np.maximum(np.linalg.norm(columns, axis=1), _NEGLIGIBLE))[:, None]


def _by_die(fits: Sequence[tuple[Indices, DieShifts]]) -> Array:
    """All coefficients side by side, a row for each die. NaN where a die lacks them."""
    count = 1 + max(dies.max() for dies, _ in fits)
    blocks = [np.full((count, len(fit.used)), np.nan) for _, fit in fits]
    for block, (dies, fit) in zip(blocks, fits, strict=True):
        block[dies] = fit.coefficients
    return np.hstack(blocks)


def _covariance(table: Array) -> Array:
    """The covariance of each two columns, over the rows that have both."""
    known = np.isfinite(table).astype(float)
    centred = np.nan_to_num(table - np.nanmean(table, axis=0))
    return centred.T @ centred / np.maximum(known.T @ known - 1, 1)
