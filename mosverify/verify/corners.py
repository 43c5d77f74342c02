"""Whether a library's corners are in order, reach their limits and hold the measured devices."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mosverify.cards.card import Card
from mosverify.data.monitors import FASTER, MONITORS, in_units, monitors
from mosverify.data.screening.screen import Screening
from mosverify.extract.corners.library import WORDS
from mosverify.extract.corners.moving import swept, wide_and_short
from mosverify.extract.corners.variation import CardVariation
from mosverify.qa.acceptance.envelope import Envelope
from mosverify.statistics.variance import Interval
from mosverify.transistor import Array, Points, Transistor, size_label
from mosverify.verify.spread import SpreadCheck

ENOUGH = 0.95


@dataclass(frozen=True)
class CardCorners:
    name: str
    polarity: str
    moved: dict[str, dict[str, float]]
    """By parameter: its slow, typical and fast value."""
    shifts: dict[str, list[float]]
    """Of the wide, short device in the slow and the fast corner: Vth (V), Idlin (%) and Idsat (%)."""
    order_faults: list[str]
    envelope: Envelope | None
    screening: Screening | None = field(repr=False)
    variation: CardVariation | None = None
    physical_faults: list[str] = field(default_factory=list)
    """The errors under `check` that a corner has and the typical card has not."""
    cloud: Array | None = field(default=None, repr=False)
    """Monte Carlo at the measured sizes: shifts of Vth (V) and of ln Idsat."""

    def meets(self, vth: float, idsat: float) -> bool:
        """To a tenth of each limit."""
        found = [[self.shifts[corner][i] for i in (0, 2)] for corner in ("slow", "fast")]
        return np.allclose(found, [[vth, -idsat], [-vth, idsat]], rtol=0.1, atol=0)


@dataclass(frozen=True)
class Corners:
    sections: list[str]
    basis: str
    limits: tuple[float, float] | None
    """Stated ones, on Vth (V) and Idsat (%)."""
    least_share: float | None
    """The fraction of the devices that each figure must hold."""
    cards: list[CardCorners]
    process: str = ""
    """Where the process spread of `mc` comes from."""
    correlation: dict[str, Interval] = field(default_factory=dict)
    """Of the n- and p-channel `vth` and `gain`, from die to die."""
    monte_carlo: list[SpreadCheck] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def moved_parameters(three: Mapping[str, Card]) -> dict[str, dict[str, float]]:
    parameters = three["t"].model.parameters
    return {
        name: {word: three[x].values.get(name, parameters[name].default) for x, word in WORDS.items()}
        for name in {**three["s"].values, **three["f"].values}
        if len({each.values.get(name) for each in three.values()}) > 1
    }


def corner_shifts(card: Card, corners: Mapping[str, Transistor]) -> dict[str, list[float]]:
    figures = {x: monitors(wide_and_short(card), card.valid_range().vdd, own) for x, own in corners.items()}
    return {WORDS[x]: in_units(figures[x] - figures["t"])[0].tolist() for x in "sf"}


def order_faults(card: Card, corners: Mapping[str, Transistor]) -> list[str]:
    """Over a grid of the fitted sizes and temperatures."""
    span = card.valid_range()
    grid = itertools.product(*(sorted({*np.geomspace(*ends, 4).round(11)}) for ends in (span.w, span.l)), {*span.temp})
    w, l, temp = np.array(sorted(grid)).T
    devices = swept(card, Points.of(w=w, l=l, temp=temp))
    slow, typical, fast = (FASTER * monitors(devices, span.vdd, corners[x]) for x in WORDS)
    wrong = ~((slow < typical) & (typical < fast))
    return [
        f"{name} of {card.name} is out of order at {column.sum()} of {len(column)} places, such as "
        f"{size_label(w[column][0], l[column][0])}, {temp[column][0]:g} °C."
        for name, column in zip(MONITORS, wrong.T, strict=True)
        if column.any()
    ]


def least_fraction(sigma: float, devices: int) -> float:
    """What a normal spread holds, less three standard errors of that fraction; never above 95 %."""
    held = math.erf(sigma / math.sqrt(2))
    return min(held - 3 * math.sqrt(held * (1 - held) / devices), ENOUGH)
