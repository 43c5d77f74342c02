"""Whether a library's corners are in order, reach their limits and hold the measured devices."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from mosverify.cards.card import Card
from mosverify.data.monitors import FASTER, MONITORS, in_units, monitors
from mosverify.data.screening.screen import Screening
from mosverify.extract.corners.library import WORDS
from mosverify.extract.corners.moving import swept, wide_and_short
from mosverify.extract.corners.variation import CardVariation
from mosverify.qa.acceptance.envelope import Envelope
from mosverify.sizes import log_spaced, size_grid
from mosverify.statistics.variance import Interval
from mosverify.transistor import Array, Points, Transistor, size_label
from mosverify.verdict import Check
from mosverify.verify.spread import SpreadCheck

ENOUGH = 0.95
_TITLES = {"ss": "slow", "ff": "fast"}


@dataclass(frozen=True)
class CardCorners:
    name: str
    polarity: str
    moved: dict[str, dict[str, float]]
    """By parameter: its slow, typical and fast value."""
    shifts: dict[str, list[float]]
    """Of the wide, short device in the corners `slow`, `fast`, `sf` and `fs`: Vth (V), Idlin (%) and Idsat (%)."""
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
        shifts = [[self.shifts[corner][i] for i in (0, 2)] for corner in ("slow", "fast")]
        return np.allclose(shifts, [[vth, -idsat], [-vth, idsat]], rtol=0.1, atol=0)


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


def corner_shifts(card: Card, sections: Mapping[str, Transistor]) -> dict[str, list[float]]:
    """`sections` hold the card in `tt` and in each corner."""
    figures = {name: monitors(wide_and_short(card), card.valid_range().vdd, each) for name, each in sections.items()}
    typical = figures.pop("tt")
    return {_TITLES.get(name, name): in_units(each - typical)[0].tolist() for name, each in figures.items()}


def skew_faults(card: Card, shifts: Mapping[str, list[float]]) -> list[str]:
    """In `sf` the n-channel card must be its slow one and the p-channel card its fast one; in `fs` the reverse."""
    expected = {"sf": "slow", "fs": "fast"} if card.polarity == "n" else {"sf": "fast", "fs": "slow"}
    return [
        f"In {section}, {card.name} is not its {speed} card."
        for section, speed in expected.items()
        if section in shifts and not np.allclose(shifts[section], shifts[speed], rtol=1e-4, atol=0)
    ]


def order_faults(card: Card, sections: Mapping[str, Transistor]) -> list[str]:
    """Over a grid of the fitted sizes and temperatures."""
    span = card.valid_range()
    sizes = size_grid(log_spaced(span.w, 4, digits=4), log_spaced(span.l, 4, digits=4))
    w, l, temp = np.array(sorted({(*size, temp) for size in sizes for temp in span.temp})).T
    devices = swept(card, Points.of(w=w, l=l, temp=temp))
    slow, typical, fast = (FASTER * monitors(devices, span.vdd, sections[name]) for name in ("ss", "tt", "ff"))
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


def judged(outcome: Corners) -> list[Check]:
    checks = [check for card in outcome.cards if card.shifts for check in _of_card(card, outcome)]
    if trials := outcome.monte_carlo:
        passes, count = sum(trial.passed for trial in trials), len(trials)
        text = f"In ngspice's Monte Carlo, {passes} of {count} checks are within their sampling error."
        checks.append(Check("Monte Carlo", passes == count, text, count, count, "statistics"))
    return checks


def _of_card(card: CardCorners, outcome: Corners) -> Iterator[Check]:
    faults = []
    if outcome.limits and not card.meets(*outcome.limits):
        faults.append(f"{card.name} cannot reach both limits at once. Widen --idsat, or narrow --vth.")
    if card.physical_faults:
        faults.append(f"A corner of {card.name} breaks a physical rule that the typical card keeps.")
    order = f"The corners of {card.name} are {'not in order' if card.order_faults else 'in order'}."
    holds, count = not (faults or card.order_faults), len(card.shifts)
    yield Check(f"Corners of {card.name}", holds, " ".join([*faults, order]), count, count, "corners")
    if card.screening:
        yield _holds_the_data(card, len(card.screening.specimens), outcome.least_share or 0)


def _holds_the_data(card: CardCorners, measured: int, least: float) -> Check:
    name, envelope = f"Measured {card.name}", card.envelope
    if not envelope:
        return Check.not_run(name, "Screening left no device to hold against the corners.", measured, "devices")
    they = "With mismatch they" if card.variation and card.variation.used else "They"
    text = f"{they} hold {100 * envelope.share_inside:.3g} % of {envelope.devices} devices"
    short = [figure for figure, band in envelope.bands.items() if not band.share_inside >= least]
    text += f": under {100 * least:.3g} % on {' and '.join(short)}." if short else "."
    unproven = {
        f"the spread of {figure} in {card.name}": "No device's curves give it."
        for figure in MONITORS
        if figure not in envelope.bands
    }
    covered = envelope.devices if envelope.bands else 0
    return Check(name, not short, text, covered, measured, "devices", unproven=unproven)
