"""The mismatch and the process spread that a library gets, from what was stated and what was measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mosverify.cards.card import Card
from mosverify.data.screening.screen import Screening
from mosverify.errors import InputError
from mosverify.extract.corners import mismatch
from mosverify.extract.corners.mismatch import NAMES, WHAT_TO_MEASURE, Matching
from mosverify.extract.corners.moving import gain_powers, wide_and_short
from mosverify.extract.corners.reach import threshold_slopes
from mosverify.statistics.dies import DieShifts
from mosverify.statistics.pelgrom import Pelgrom
from mosverify.statistics.process import Process, correlation, from_dies, from_limits
from mosverify.statistics.variance import Interval
from mosverify.transistor import Indices

Stated = tuple[float | None, float | None]
"""A_VT in mV·µm and A_β in %·µm."""


@dataclass(frozen=True)
class CardVariation:
    used: Pelgrom | None
    """The coefficients in the library. None where neither was stated or found."""
    measured: Matching
    dies: int = 0
    die_vth: Interval | None = None
    """The standard deviation from die to die, in volts, without mismatch."""
    die_gain: Interval | None = None
    """The same in %."""
    notes: list[str] = field(default_factory=list)
    shifts: Sequence[tuple[Indices, DieShifts]] = field(default=(), repr=False)

    @property
    def in_data(self) -> Pelgrom | None:
        """The mismatch to take out of the data: the measured one if there is one, whatever the library is to have."""
        avt, abeta = self.measured.avt, self.measured.abeta
        return Pelgrom(avt.value, abeta.value) if avt and abeta else self.used


def find_variation(groups: Sequence[Screening | None], stated: Sequence[Stated]) -> list[CardVariation]:
    """The variation of each card. A stated coefficient overrules a measured one."""
    dies = mismatch.die_numbers(s.device for group in groups if group for s in group.kept)
    variations = []
    for group, given in zip(groups, stated, strict=True):
        measured, population = Matching(), None
        if group:
            devices = [s.device for s in group.specimens]
            mismatch.check_pairs(devices)
            named = any(device.pair for device in devices)
            measured, population = mismatch.matching(mismatch.population(group.kept, dies), named)
            if named and not measured.avt and given == (None, None):
                raise InputError(f"In the {group.polarity}-channel data, {measured.notes[0]} {WHAT_TO_MEASURE}")
        variations.append(_of_card(measured, given, population))
    return variations


def _of_card(measured: Matching, given: Stated, population: mismatch.Population | None) -> CardVariation:
    values = [estimate.value if estimate else None for estimate in (measured.avt, measured.abeta)]
    avt, abeta = chosen = [value if stated is None else stated for stated, value in zip(given, values, strict=True)]
    if avt is None and abeta is None:
        return CardVariation(None, measured, notes=measured.notes)
    notes = [*measured.notes] if None in given or measured.avt else []
    notes += [f"{n} is not known, so it is off." for n, x in zip(NAMES, chosen, strict=True) if x is None]
    variation = CardVariation(Pelgrom(avt or 0.0, abeta or 0.0), measured, notes=notes)
    if not (population and variation.in_data and (shifts := mismatch.die_shifts(population, variation.in_data))):
        return variation
    vth, gain = (fit.spread() for _, fit in shifts)
    return replace(variation, dies=len(shifts[0][0]), die_vth=vth, die_gain=gain.times(100), shifts=shifts)


def if_it_can_vary(card: Card, variation: CardVariation, move: Sequence[str]) -> CardVariation:
    """Mismatch that nobody asked for must not stop the corners of a user's model."""
    if not variation.used or gain_powers(card, move):
        return variation
    note = f"For mismatch, also name the parameter of {card.model.title} that scales its current, with --move."
    return replace(variation, used=None, notes=[*variation.notes, note])


def correlations(variations: Sequence[CardVariation]) -> dict[str, Interval]:
    """The correlation of the n- and the p-channel card's `vth` and `gain` from die to die, if the data shows it."""
    if len(variations) < 2:
        return {}
    pairs = zip(("vth", "gain"), variations[0].shifts, variations[1].shifts, strict=False)
    return {name: estimate for name, n, p in pairs if (estimate := correlation(n, p))}


def measured_process(variations: Sequence[CardVariation]) -> Process | None:
    if not all(variation.shifts for variation in variations):
        return None
    return from_dies([fit for variation in variations for fit in variation.shifts])


def process_within(
    cards: Sequence[Card], sigmas: Sequence[tuple[float, float]], variations: Sequence[CardVariation]
) -> Process:
    """The process that gives each card's wide, short device these sigmas of Vth (V) and ln Idsat."""
    slopes = [threshold_slopes(card, wide_and_short(card), card.valid_range().vdd)[0, 2] for card in cards]
    known = correlations(variations)
    tied = [known[name].value if name in known else 0.0 for name in ("vth", "gain")]
    return from_limits([(*sigma, slope) for sigma, slope in zip(sigmas, slopes, strict=True)], tied)


def stated_coefficients(
    avt: float | Sequence[float] | None, abeta: float | Sequence[float] | None, cards: int
) -> list[Stated]:
    """Each is one number for all cards, or one for each."""
    columns = []
    for flag, unit, most, given in (("--avt", "mV·µm", 1000, avt), ("--abeta", "%·µm", 100, abeta)):
        values = [*given] if isinstance(given, Sequence) else [] if given is None else [given]
        if len(values) not in (0, 1, cards):
            raise InputError(f"{flag} is given {len(values)} times. Give it once, or once for each --params.")
        for x in values:
            if not (math.isfinite(x) and 0 <= x <= most):
                raise InputError(f"{flag} is {x:g}. Give it in {unit}, from 0 (off) to {most}.")
        columns.append([float(values[i % len(values)]) if values else None for i in range(cards)])
    return list(zip(*columns, strict=True))
