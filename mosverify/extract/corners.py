"""Slow and fast cards: a few physical parameters are moved until Vth, Idlin and Idsat shift as far as wanted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr, stdtrit

from mosverify.cards.card import Card
from mosverify.data.device import Device
from mosverify.data.monitors import FASTER, monitors
from mosverify.errors import InputError
from mosverify.files import read_toml
from mosverify.models.base import Values
from mosverify.transistor import Array

LEAST_DEVICES = 8
_LEAST_VARIANCE = 0.25  # of the pooled one, so that a few quiet devices cannot pinch the corners at their size
_LEAST_SIGMA = 1e-4
_TOO_NARROW = 3.0  # a shift that falls short counts this much more than one that goes too far
_ROUNDS = 4


@dataclass(frozen=True)
class Knob:
    """Parameters that are shifted, or multiplied by exp(amount)."""

    names: tuple[str, ...]
    multiplies: bool = False

    def turn(self, card: Card, amount: float) -> Card:
        def turned(values: Values) -> Values:
            now = {name: values.get(name, card.model.parameters[name].default) for name in self.names}
            if self.multiplies:
                return {**values, **{name: x * math.exp(min(max(amount, -3), 3)) for name, x in now.items() if x}}
            return {**values, **{name: x + float(amount) for name, x in now.items()}}

        return replace(card, values=turned(card.values), bins=tuple(map(turned, card.bins))) if amount else card


def knobs(card: Card, devices: Sequence[Device], own: Sequence[str] = ()) -> list[Knob]:
    """`own` names parameters to shift, in place of the model's usual ones."""
    if own:
        return [Knob((card.model.spelling(name),)) for name in own]
    table = read_toml(Path(__file__).with_suffix(".toml")).get(card.model.name)
    if table is None:
        raise InputError(f"Name the parameters of {card.model.title} that set threshold and gain, each with --move.")
    kinds = [
        "threshold",
        *(k for k, x in (("length", "l"), ("width", "w")) if len({getattr(d, x) for d in devices}) > 1),
    ]
    shifted = [Knob((card.model.spelling(name),)) for kind in kinds for name in table.get(kind, ())]
    return [*shifted, Knob(tuple(map(card.model.spelling, table["gain"])), multiplies=True)]


def reach(card: Card, devices: Sequence[Device], vdd: float, sigma: float) -> Array:
    """How far each monitor may lie from the card at each device's size, at `sigma` standard deviations.

    The variance is a constant plus terms in 1/L², 1/W² and 1/(W L), fitted by maximum likelihood. It is only an
    estimate, so Student's t gives the multiple that holds the same share as `sigma` does of a known spread.
    """
    distance = monitors(devices, vdd) - monitors(devices, vdd, card)
    structures = len(
        {(d.name, d.die, d.wafer) for d, row in zip(devices, distance, strict=True) if np.isfinite(row[0])}
    )
    if structures < LEAST_DEVICES:
        raise InputError(
            f"{structures} usable {card.polarity}-channel devices are too few for a spread: it takes {LEAST_DEVICES}. "
            "Measure more, or state the limits with --vth and --idsat."
        )
    w, l = (np.array([getattr(d, name) for d in devices]) for name in "wl")
    terms = np.column_stack([np.ones(len(w)), 1 / l**2, 1 / w**2, 1 / (w * l)])
    terms /= terms.max(axis=0)
    found = np.full(distance.shape, np.nan)
    for i, squares in enumerate(distance.T**2):
        if (known := np.isfinite(squares)).sum() >= LEAST_DEVICES:
            least = max(_LEAST_VARIANCE * squares[known].mean(), _LEAST_SIGMA**2)
            variance = np.full(len(w), least)
            for _ in range(8):
                weights = nnls((terms / variance[:, None])[known], (squares / variance)[known])[0]
                variance = np.maximum(terms @ weights, least)
            freedom = structures - np.count_nonzero(weights)
            found[:, i] = -stdtrit(freedom, ndtr(-sigma)) * np.sqrt(variance)
    return found


def corner(card: Card, turnable: Sequence[Knob], devices: Sequence[Device], vdd: float, wanted: Array) -> Card:
    """The card whose monitors differ from `card`'s by `wanted`, as nearly as the knobs allow. NaN is no wish.

    Each knob turns only the way that makes the card as a whole slower, or faster: that keeps the corners in order.
    """
    typical = monitors(devices, vdd, card)
    known = np.isfinite(wanted + typical)

    def share(moved: Card) -> Array:
        """Of each wanted shift."""
        return np.nan_to_num((monitors(devices, vdd, moved) - typical)[known] / wanted[known])

    steps = [_small_step(card, knob, devices, vdd) for knob in turnable]
    slopes = np.column_stack([share(knob.turn(card, step)) for knob, step in zip(turnable, steps, strict=True)])
    lengths = np.copysign(np.maximum(np.linalg.norm(slopes, axis=0), 1e-300), slopes.sum(axis=0))
    slopes /= lengths
    amounts, moved = np.zeros(len(turnable)), card
    for _ in range(_ROUNDS):
        missing = 1 - (share(moved) - slopes @ amounts)
        for _ in range(10):
            weight = np.where(slopes @ amounts < missing, _TOO_NARROW, 1)
            amounts = nnls(slopes * weight[:, None], missing * weight)[0]
        moved = card
        for knob, amount in zip(turnable, amounts / lengths * steps, strict=True):
            moved = knob.turn(moved, amount)
    return moved


def _small_step(card: Card, knob: Knob, devices: Sequence[Device], vdd: float) -> float:
    """One that moves the monitors by about 0.1 %, whatever the parameter's unit."""
    smallest = [min(devices, key=lambda d: d.w * d.l)]
    typical = monitors(smallest, vdd, card)
    for step in np.logspace(-16, 16, 17).tolist():
        change = np.nanmax(abs(monitors(smallest, vdd, knob.turn(card, step)) - typical), initial=0)
        if change > 1e-6:
            return float(step * 1e-3 / change)
    return 0.0


def stated_shifts(vth: float, idsat: float, fast: bool) -> Array:
    """For one device: Vth by `vth` volts and Idsat by `idsat` %, with no wish for Idlin."""
    way = 1 if fast else -1
    return np.array([[way * FASTER[0] * vth, np.nan, np.log1p(way * idsat / 100)]])
