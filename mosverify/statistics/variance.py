"""A standard deviation and its confidence interval, from values that also carry noise of a known size.

The method is that of Paule and Mandel (1982), with Viechtbauer's Q-profile interval (2007): at the true variance, the
weighted sum of squared residuals follows chi-squared. Without noise it is the textbook interval.
`dof` stands for degrees of freedom.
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


def deviation(scatter: Callable[[float], float], dof: int) -> Interval:
    """The standard deviation. `scatter` gives the weighted sum of squares for a trial variance."""

    def where_scatter_is(wanted: float) -> float:
        if scatter(math.exp(_LOG_RANGE[0])) <= wanted:
            return 0.0
        return math.exp(brentq(lambda x: math.log(scatter(math.exp(x)) / wanted), *_LOG_RANGE, xtol=1e-9) / 2)

    tail = (1 - CONFIDENCE) / 2
    return Interval(*map(where_scatter_is, (dof, chdtri(dof, tail), chdtri(dof, 1 - tail))))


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


def degrees_of_freedom_within(groups: Indices) -> int:
    return len(groups) - len(np.unique(groups))


def within_groups(values: Array, groups: Indices, factor: Array, noise: Array) -> Interval:
    """The s for which each value lies about its group's mean with a variance of `factor` s² + `noise`."""
    numbers, dof = numbered(groups), degrees_of_freedom_within(groups)
    return deviation(lambda trial: float(squares(values, factor * trial + noise, numbers).sum()), dof)


def f_test_p_value(part: float, part_dof: float, rest: float, rest_dof: float) -> float:
    """Fisher's F test: how often chance makes one sum of squares this large beside another."""
    if part <= 0 or min(part_dof, rest_dof) < 1:
        return 1.0
    return float(fdtrc(part_dof, rest_dof, part / part_dof * rest_dof / rest)) if rest > 0 else 0.0


def bartlett_p_value(sums: Array, dofs: Array) -> float:
    """Bartlett's test: how often chance makes sums of squares of one variance differ this much."""
    count, total = len(sums), dofs.sum()
    if count < 2 or not sums.all():
        return 1.0
    statistic = total * math.log(sums.sum() / total) - dofs @ np.log(sums / dofs)
    correction = 1 + ((1 / dofs).sum() - 1 / total) / (3 * (count - 1))
    return float(chdtrc(count - 1, max(statistic, 0) / correction))


def outlier_groups(sums: Array, dofs: Array, p_value: float) -> list[int]:
    """The groups, at most a tenth, whose sums of squares are too large beside those of all the smaller ones.

    `p_value` is how often a sound set loses a group. Outliers cannot hide each other, as the larger never count.
    """
    order = np.argsort(-sums / dofs)
    for count in range(math.ceil(len(order) / 10), 0, -1):
        smallest_outlier, rest = order[count - 1], order[count:]
        probability = f_test_p_value(sums[smallest_outlier], dofs[smallest_outlier], sums[rest].sum(), dofs[rest].sum())
        if probability < p_value / len(order):
            return order[:count].tolist()
    return []
