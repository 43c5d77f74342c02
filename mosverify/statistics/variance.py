"""A standard deviation and its confidence interval, from values that also carry noise of a known size.

The method is that of Paule and Mandel (1982), with Viechtbauer's Q-profile interval (2007): at the true variance, the
weighted sum of squared residuals follows chi-squared. Without noise it is the textbook interval.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri, fdtrc

from mosverify.transistor import Array, Indices

CONFIDENCE = 0.95
_LOG_RANGE = (-60.0, 20.0)  # of any variance in SI units


@dataclass(frozen=True)
class Interval:
    """A value with its confidence interval."""

    value: float
    low: float
    high: float

    def times(self, factor: float) -> "Interval":
        return Interval(factor * self.value, factor * self.low, factor * self.high)


def deviation(scatter: Callable[[float], float], freedom: int) -> Interval:
    """`scatter` is the weighted sum of squares for a trial variance, and has `freedom` degrees of freedom."""

    def where_scatter_is(wanted: float) -> float:
        if scatter(math.exp(_LOG_RANGE[0])) <= wanted:
            return 0.0
        return math.exp(brentq(lambda x: math.log(scatter(math.exp(x)) / wanted), *_LOG_RANGE, xtol=1e-9) / 2)

    tail = (1 - CONFIDENCE) / 2
    return Interval(*map(where_scatter_is, (freedom, chdtri(freedom, tail), chdtri(freedom, 1 - tail))))


def sums_by(groups: Indices, values: Array) -> Array:
    return np.bincount(groups, values).astype(float)


def group_means(values: Array, variances: Array, groups: Indices) -> Array:
    """The weighted mean of each group. Groups are numbered from 0, and none is empty."""
    return sums_by(groups, values / variances) / sums_by(groups, 1 / variances)


def squares(values: Array, variances: Array, groups: Indices) -> Array:
    """Each value's squared distance from its group's mean, over its variance."""
    return (values - group_means(values, variances, groups)[groups]) ** 2 / variances


def numbered(labels: Indices) -> Indices:
    return np.unique(labels, return_inverse=True)[1]


def freedom_within(groups: Indices) -> int:
    return len(groups) - len(np.unique(groups))


def within_groups(values: Array, groups: Indices, factor: Array, noise: Array) -> Interval:
    """The s for which each value lies about its group's mean with a variance of `factor` s² + `noise`."""
    own = numbered(groups)
    return deviation(lambda trial: float(squares(values, factor * trial + noise, own).sum()), freedom_within(own))


def chance_of_ratio(part: float, part_freedom: float, rest: float, rest_freedom: float) -> float:
    """Fisher's F test: how often chance makes one sum of squares this large beside another."""
    if part <= 0 or min(part_freedom, rest_freedom) < 1:
        return 1.0
    return float(fdtrc(part_freedom, rest_freedom, part / part_freedom * rest_freedom / rest)) if rest > 0 else 0.0


def chance_of_unlike(sums: Array, freedoms: Array) -> float:
    """Bartlett's test: how often chance makes sums of squares of one variance differ this much."""
    count, total = len(sums), freedoms.sum()
    if count < 2 or not sums.all():
        return 1.0
    statistic = total * math.log(sums.sum() / total) - freedoms @ np.log(sums / freedoms)
    correction = 1 + ((1 / freedoms).sum() - 1 / total) / (3 * (count - 1))
    return float(chdtrc(count - 1, max(statistic, 0) / correction))


def wild_groups(sums: Array, freedoms: Array, chance: float) -> list[int]:
    """The groups, at most a tenth, whose sums of squares are too large beside those of all the smaller ones.

    `chance` is how often a sound set loses a group. Wild groups cannot hide each other, as the larger never count.
    """
    order = np.argsort(-sums / freedoms)
    for count in range(math.ceil(len(order) / 10), 0, -1):
        least_wild, rest = order[count - 1], order[count:]
        found = chance_of_ratio(sums[least_wild], freedoms[least_wild], sums[rest].sum(), freedoms[rest].sum())
        if found < chance / len(order):
            return order[:count].tolist()
    return []
