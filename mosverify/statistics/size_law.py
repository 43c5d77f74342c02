"""How a variance depends on a device's size."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtri

from mosverify.transistor import Array

_LEAST_FRACTION = 0.25  # of the pooled variance, so that a few quiet devices cannot pinch the law at their size
_LEAST_VARIANCE = 1e-8
_P_VALUE = 0.01
_ROUNDS = 12


def variance_law(squares: Array, terms: Array, known: Array) -> tuple[Array, int]:
    """Each device's variance beyond the `known` one, as the most likely sum of `terms`; and how many it took.

    `squares` are the devices' squared distances from the typical one. NaN is none. The first term is the constant.
    """
    used = np.isfinite(squares)

    def fitted(columns: Array, least: float) -> tuple[Array, int]:
        variance = np.full(len(squares), max(squares[used].mean(), least))
        for _ in range(_ROUNDS):
            total = variance + known
            weights = nnls((columns / total[:, None])[used], ((squares - known) / total)[used])[0]
            variance = np.maximum(columns @ weights, least)
        return variance, int(np.count_nonzero(weights))

    pooled = fitted(terms[:, :1], _LEAST_VARIANCE)[0][0]
    return fitted(terms, max(_LEAST_FRACTION * pooled, _LEAST_VARIANCE))


def simplest_law(squares: Array, terms: Array, known: Array) -> tuple[Array, int]:
    """As `variance_law`, but a constant unless the other terms fit better than chance would make them."""
    laws = [variance_law(squares, terms[:, :count], known) for count in (1, terms.shape[1])]
    plain, full = (np.nansum(squares / (law + known) + np.log(law + known)) for law, _ in laws)
    return laws[1] if plain - full > chdtri(terms.shape[1] - 1, _P_VALUE) else laws[0]
