"""What a Monte Carlo sample of a given size can show."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, chdtri, ndtri

from mosverify.statistics.variance import CONFIDENCE, Interval
from mosverify.transistor import Array


@dataclass(frozen=True)
class Trial:
    """A figure of a sample, and the range in which it should lie."""

    asked: float
    found: float
    low: float
    high: float

    @property
    def passed(self) -> bool:
        return self.low <= self.found <= self.high


def sigma_trial(simulated: float, dof: int, asked: float, p_value: float, slack: float = 0.0) -> Trial:
    """A standard deviation with `dof` degrees of freedom.

    A sound sample leaves the range with a probability of `p_value`. `slack` widens it, for the simulator's error.
    """
    low, high = (asked * math.sqrt(chdtri(dof, tail) / dof) for tail in (1 - p_value / 2, p_value / 2))
    return Trial(asked, simulated, max(low - slack, 0), high + slack)


def centre_trial(sample: Array, sigma: float, p_value: float, slack: float = 0.0) -> Trial:
    """The mean should be 0."""
    reach = float(-ndtri(p_value / 2)) * sigma / math.sqrt(len(sample)) + slack
    return Trial(0.0, float(sample.mean()), -reach, reach)


def correlation_trial(first: Array, second: Array, asked: float, p_value: float, slack: float = 0.0) -> Trial:
    """The correlation of two samples, with its range by Fisher's transformation."""
    reach = -ndtri(p_value / 2) / math.sqrt(len(first) - 3)
    centre = math.atanh(min(max(asked, -1 + 1e-12), 1 - 1e-12))
    simulated = float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else math.nan
    return Trial(asked, simulated, math.tanh(centre - reach) - slack, math.tanh(centre + reach) + slack)


def fraction(count: int, total: int) -> Interval:
    """A fraction such as a yield, with the exact interval of Clopper and Pearson."""
    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(count, total - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, total - count, 1 - tail) if count < total else 1.0
    return Interval(count / total, float(low), float(high))
