"""One of Pelgrom's coefficients, from the offsets of measured devices."""

from dataclasses import dataclass

import numpy as np

from mosverify.statistics.dies import Sites
from mosverify.statistics.offsets import RESOLUTION
from mosverify.statistics.pelgrom import variance_factor
from mosverify.statistics.variance import (
    Interval,
    bartlett_p_value,
    degrees_of_freedom_within,
    deviation,
    numbered,
    outlier_groups,
    squares,
    sums_by,
    within_groups,
)
from mosverify.transistor import Array, Indices, Mask

LEAST_DEGREES_OF_FREEDOM = 8
"""As from that many pairs. The interval then reaches from 0.68 to 1.9 times the value."""
_OUTLIER_P_VALUE = 1e-4
_UNLIKE_P_VALUE = 1e-3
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

    if first.degrees_of_freedom < LEAST_DEGREES_OF_FREEDOM:
        return None
    return deviation(scatter, first.degrees_of_freedom)


def outliers(offsets: DeviceOffsets, groups: Indices) -> Mask:
    """The devices of groups that differ far more than mismatch can explain, as when one of them is damaged."""
    numbers = numbered(groups)
    sums, counts = sums_by(numbers, _squares(offsets, numbers)), sums_by(numbers, np.ones(len(numbers)))
    return np.isin(numbers, outlier_groups(sums, counts - 1, _OUTLIER_P_VALUE))


def follows_law(offsets: DeviceOffsets, groups: Indices, sizes: Indices) -> bool:
    """Whether one coefficient suits every size."""
    numbers = numbered(sizes)
    dofs = np.array([degrees_of_freedom_within(groups[numbers == size]) for size in range(numbers.max() + 1)], float)
    return bartlett_p_value(sums_by(numbers, _squares(offsets, groups)), dofs) > _UNLIKE_P_VALUE


def _squares(offsets: DeviceOffsets, groups: Indices) -> Array:
    """Differences under the resolution all count alike, so that rounding is not taken for a finding."""
    variances = offsets.variances(from_groups(offsets, groups).value)
    return squares(offsets.values, variances, numbered(groups)) + RESOLUTION**2 / variances
