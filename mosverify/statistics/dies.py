"""One figure of many devices, split into what each size has, what each die adds, and what is left."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mosverify.statistics.variance import Interval, f_test_p_value, group_means, numbered, within_groups
from mosverify.transistor import Array, Indices

TERMS = 3
"""A die's shift is a constant, plus a term in 1/L and one in 1/W, as from an error in the length or the width."""
_P_VALUE = 1e-3  # how often a term is taken that is not there
_MAX_ROUNDS = 200


def size_terms(w: ArrayLike, l: ArrayLike) -> Array:
    """Shape (devices, `TERMS`), in µm⁻¹ from sizes in metres."""
    return np.column_stack([np.ones(np.size(w)), 1e-6 / np.ravel(l), 1e-6 / np.ravel(w)])


@dataclass(frozen=True)
class DieShifts:
    used: tuple[int, ...]
    """The places of the size terms that were fitted."""
    centre: Array
    """They are measured from these means, so that the first coefficient is the shift of the average device."""
    coefficients: Array
    """Shape (dies, used)."""
    errors: Array
    """The covariance that mismatch and noise give them, shape (dies, used, used)."""
    scatter: float
    """The weighted sum of squares of what is left."""
    degrees_of_freedom: int

    def spread(self) -> Interval:
        """The standard deviation from die to die of the average device, without its mismatch."""
        count = len(self.coefficients)
        return within_groups(self.coefficients[:, 0], np.zeros(count, int), np.ones(count), self.errors[:, 0, 0])

    def to_size_terms(self) -> Array:
        """The matrix that turns the coefficients into those of `size_terms`."""
        matrix = np.eye(TERMS)[:, self.used]
        matrix[0] -= self.centre
        return matrix


@dataclass(frozen=True)
class Sites:
    """Each device's die, its kind (like devices share one), and its `size_terms`."""

    die: Indices
    kind: Indices
    terms: Array

    def fit(self, values: Array, variances: Array, used: tuple[int, ...] = (0,)) -> DieShifts | None:
        """None if some die has too few sizes for these terms."""
        die, kind, weights = numbered(self.die), numbered(self.kind), 1 / variances
        centre = np.average(self.terms[:, used], axis=0, weights=weights) * (np.array(used) > 0)
        terms = self.terms[:, used] - centre

        def by_die(columns: Array) -> Array:
            sums = np.zeros((die.max() + 1, *columns.shape[1:]))
            np.add.at(sums, die, columns)
            return sums

        products = terms[:, :, None] * terms[:, None, :]
        if (np.linalg.matrix_rank(by_die(products)) < len(used)).any():
            return None
        errors: Array = np.linalg.inv(by_die(products * weights[:, None, None])).astype(float)
        shifts = np.zeros(len(values))
        for _ in range(_MAX_ROUNDS):  # sizes and dies in turn; one round does it where no device is missing
            rest = values - group_means(values - shifts, variances, kind)[kind]
            coefficients = np.einsum("dij,dj->di", errors, by_die(terms * (weights * rest)[:, None]))
            before, shifts = shifts, (terms * coefficients[die]).sum(axis=1)
            if abs(shifts - before).max() <= 1e-7 * abs(rest).max():
                break
        degrees_of_freedom = int(len(values) - (kind.max() + 1) - die.max() * len(used))
        scatter = float(weights @ (rest - shifts) ** 2)
        return DieShifts(used, centre, coefficients, errors, scatter, degrees_of_freedom)

    def best_fit(self, values: Array, variances: Array) -> DieShifts:
        """The fit with those size terms that the data shows to be there."""
        best = self.fit(values, variances)
        assert best
        while True:
            fits = (self.fit(values, variances, (*best.used, term)) for term in range(TERMS) if term not in best.used)
            wider = min(filter(None, fits), key=lambda fit: fit.scatter, default=best)
            gained, spent = best.scatter - wider.scatter, best.degrees_of_freedom - wider.degrees_of_freedom
            if f_test_p_value(gained, spent, wider.scatter, wider.degrees_of_freedom) > _P_VALUE:
                return best
            best = wider
