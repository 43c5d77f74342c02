"""Pelgrom's law: Pelgrom, Duinmaijer and Welbers, "Matching properties of MOS transistors", IEEE JSSC 24 (1989)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mosverify.instance import Instance
from mosverify.transistor import Array

UNITS = np.array([1e-3, 1e-2])
"""Of a threshold and a gain offset as engineers state them: a millivolt and a per cent."""


def area(instance: Instance) -> float:
    """The drawn gate area of all fingers and parallel devices, in µm²."""
    return instance.w * instance.l * instance.m * 1e12


def variance_factor(areas: ArrayLike) -> Array:
    """One device's variance for a coefficient of 1. A pair's difference has twice that."""
    return 1 / (2 * np.asarray(areas, float))


@dataclass(frozen=True)
class Pelgrom:
    """The difference of a pair has a standard deviation of the coefficient over √(W L)."""

    avt: float
    """mV·µm."""
    abeta: float
    """%·µm."""

    def sigmas(self, areas: ArrayLike) -> Array:
        """Of one device's threshold (V) and the logarithm of its gain, along a last axis. Areas are in µm²."""
        return np.multiply.outer(np.sqrt(variance_factor(areas)), UNITS * (self.avt, self.abeta))
