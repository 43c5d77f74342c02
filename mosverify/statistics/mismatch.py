"""One of Pelgrom's coefficients, from the offsets of measured devices."""

from dataclasses import dataclass

import numpy as np

from mosverify.statistics.dies import Sites
from mosverify.statistics.offsets import RESOLUTION
from mosverify.statistics.pelgrom import variance_factor
from mosverify.statistics.variance import (
    Interval,
    chance_of_unlike,
    deviation,
    freedom_within,
    numbered,
    squares,
    sums_by,
    wild_groups,
    within_groups,
)
from mosverify.transistor import Array, Indices, Mask

LEAST_FREEDOM = 8
"""As from that many pairs. The interval then reaches from 0.68 to 1.9 times the value."""
_WILD_BY_CHANCE = 1e-4
_UNLIKE_BY_CHANCE = 1e-3
_LEAST_VARIANCE = 1e-24


@dataclass(frozen=True)
class DeviceOffsets:
    """One figure of each device."""

    values: Array
    noise: Array
    """The variance that the instrument adds."""
    areas: Array
    """µm²."""

    def __getitem__(self, which: Mask) -> "DeviceOffsets":
        return DeviceOffsets(self.values[which], self.noise[which], self.areas[which])

    def variances(self, coefficient: float) -> Array:
        return variance_factor(self.areas) * coefficient**2 + self.noise + _LEAST_VARIANCE


def from_groups(offsets: DeviceOffsets, groups: Indices) -> Interval:
    """From the differences within pairs, or within larger groups of like neighbours."""
    return within_groups(offsets.values, groups, variance_factor(offsets.areas), offsets.noise)


def across_dies(offsets: DeviceOffsets, sites: Sites) -> Interval | None:
    """From what is left of each device when its size's mean and its die's shift are taken off."""
    first = sites.best_fit(offsets.values, variance_factor(offsets.areas))

    def scatter(variance: float) -> float:
        return (sites.fit(offsets.values, offsets.variances(variance**0.5), first.used) or first).scatter

    return deviation(scatter, first.freedom) if first.freedom >= LEAST_FREEDOM else None


def wild(offsets: DeviceOffsets, groups: Indices) -> Mask:
    """The devices of groups that differ far more than mismatch can explain, as when one of them is damaged."""
    own = numbered(groups)
    sums, counts = sums_by(own, _squares(offsets, own)), sums_by(own, np.ones(len(own)))
    return np.isin(own, wild_groups(sums, counts - 1, _WILD_BY_CHANCE))


def follows_law(offsets: DeviceOffsets, groups: Indices, sizes: Indices) -> bool:
    """Whether one coefficient suits every size."""
    own = numbered(sizes)
    freedoms = np.array([freedom_within(groups[own == size]) for size in range(own.max() + 1)], float)
    return chance_of_unlike(sums_by(own, _squares(offsets, groups)), freedoms) > _UNLIKE_BY_CHANCE


def _squares(offsets: DeviceOffsets, groups: Indices) -> Array:
    """Differences under the resolution all count alike, so that rounding is not taken for a finding."""
    variances = offsets.variances(from_groups(offsets, groups).value)
    return squares(offsets.values, variances, numbered(groups)) + RESOLUTION**2 / variances
