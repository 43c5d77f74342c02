"""How far the measured devices lie from the typical card in Vth, Idlin and Idsat, which the corners must reach."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from mosverify.cards.card import Card
from mosverify.data.device import Device
from mosverify.data.monitors import monitors
from mosverify.errors import InputError
from mosverify.statistics.pelgrom import Pelgrom, area
from mosverify.statistics.size_law import simplest_law, variance_law
from mosverify.transistor import Array, Points, sign

LEAST_DEVICES = 8
_STEP = 0.005  # V


@dataclass(frozen=True)
class _Shifted:
    """A card with a higher threshold."""

    card: Card
    volts: float

    def currents(self, points: Points) -> Array:
        return self.card.currents(points.having(vg=points.vg - sign(self.card.polarity) * self.volts))

    def capacitances(self, points: Points) -> Array:
        raise NotImplementedError


def threshold_slopes(card: Card, devices: Sequence[Device], vdd: float) -> Array:
    """The derivatives of each device's monitors by its threshold."""
    alike = {(d.instance, d.temp): d for d in devices}
    up, down = (monitors(list(alike.values()), vdd, _Shifted(card, way * _STEP)) for way in (1, -1))
    slopes = dict(zip(alike, np.nan_to_num(up - down) / (2 * _STEP), strict=True))
    return np.array([(1, *slopes[d.instance, d.temp][1:]) for d in devices])


def mismatch_variance(card: Card, devices: Sequence[Device], vdd: float, local: Pelgrom) -> Array:
    """What mismatch adds to each device's monitors."""
    vth, gain = local.sigmas([area(d.instance) for d in devices]).T
    return (threshold_slopes(card, devices, vdd) * vth[:, None]) ** 2 + np.outer(gain**2, (0, 1, 1))


def reach(card: Card, devices: Sequence[Device], vdd: float, sigma: float, mismatch: Array | None = None) -> Array:
    """How far each monitor may lie from the card at each device's size, at `sigma` standard deviations.

    The variance is a constant plus terms in 1/L², 1/W² and 1/(W L). A known variance from `mismatch` takes the place of
    the last, and is left out of the answer. The variance is only an estimate, so Student's t gives the multiple that
    holds the same fraction as `sigma` does of a known spread.
    """
    distance = monitors(devices, vdd) - monitors(devices, vdd, card)
    usable = [d for d, row in zip(devices, distance, strict=True) if np.isfinite(row[0])]
    structures, dies = len({(d.name, d.die, d.wafer) for d in usable}), len({(d.die, d.wafer) for d in usable})
    if structures < LEAST_DEVICES:
        raise InputError(
            f"{structures} usable {card.polarity}-channel devices are too few for a spread: it takes {LEAST_DEVICES}. "
            "Measure more, or state the limits with --vth and --idsat."
        )
    w, l = (np.array([getattr(d, name) for d in devices]) for name in "wl")
    terms = np.column_stack([np.ones(len(w)), 1 / l**2, 1 / w**2, 1 / (w * l)])
    terms /= terms.max(axis=0)
    limits = np.full(distance.shape, np.nan)
    for i, squares in enumerate(distance.T**2):
        if np.isfinite(squares).sum() < LEAST_DEVICES:
            continue
        if mismatch is None:
            variance, count = variance_law(squares, terms, np.zeros(len(w)))
        else:
            variance, count = simplest_law(squares, terms[:, :3], mismatch[:, i])
        between_dies = mismatch is not None and dies >= LEAST_DEVICES
        degrees_of_freedom = dies - 1 if between_dies else structures - count
        limits[:, i] = -stdtrit(degrees_of_freedom, ndtr(-sigma)) * np.sqrt(variance)
    return limits
