"""Slow and fast cards: a few physical parameters are moved until Vth, Idlin and Idsat shift as far as wanted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from mosverify.cards.card import Card
from mosverify.data.device import Device
from mosverify.data.monitors import FASTER, monitors
from mosverify.data.simulated import bias_plan, blank_devices
from mosverify.errors import InputError
from mosverify.files import read_toml
from mosverify.models.base import Values
from mosverify.qa.rules.findings import Finding
from mosverify.qa.rules.own_card import check_card
from mosverify.transistor import Array, Points

_GATE_STEPS = 360
_TOO_NARROW = 3.0  # a shift that falls short counts this much more than one that goes too far
_ROUNDS = 4


@dataclass(frozen=True)
class Adjustment:
    """Parameters that are shifted, or multiplied by exp(amount)."""

    names: tuple[str, ...]
    multiplies: bool = False

    def apply(self, card: Card, amount: float) -> Card:
        def adjusted(values: Values) -> Values:
            now = {name: values.get(name, card.model.parameters[name].default) for name in self.names}
            if self.multiplies:
                return {**values, **{name: x * math.exp(min(max(amount, -3), 3)) for name, x in now.items() if x}}
            return {**values, **{name: x + float(amount) for name, x in now.items()}}

        return replace(card, values=adjusted(card.values), bins=tuple(map(adjusted, card.bins))) if amount else card


def adjustment_sets(card: Card, devices: Sequence[Device], move: Sequence[str] = ()) -> list[list[Adjustment]]:
    """The sets to try, each with fewer size terms than the last. `move` names parameters to shift instead."""
    if move:
        return [[Adjustment((card.model.spelling(name),)) for name in move]]
    if not (table := _usual_parameters(card)):
        raise InputError(f"Name the parameters of {card.model.title} that set threshold and gain, each with --move.")
    size_terms = []
    if len({d.l for d in devices}) > 1:
        size_terms.append(table.get("length", []))
    if len({d.w for d in devices}) > 1:
        size_terms.append(table.get("width", []))
    choices = dict.fromkeys(tuple(name for names in size_terms for name in names[:count]) for count in (2, 1, 0))
    gain = Adjustment(tuple(map(card.model.spelling, table["gain"])), multiplies=True)
    return [
        [*(Adjustment((card.model.spelling(n),)) for n in (*table["threshold"], *names)), gain] for names in choices
    ]


def _usual_parameters(card: Card) -> dict[str, list[str]]:
    return read_toml(Path(__file__).with_name("parameters.toml")).get(card.model.name, {})


def gain_powers(card: Card, move: Sequence[str] = ()) -> dict[str, float]:
    """The parameters that scale the current, each with the power of the gain that multiplies it.

    For a user's model it is the one of `move` that moves the current most and the threshold least. Empty if none does.
    """
    if table := _usual_parameters(card):
        powers = dict.fromkeys([*table["gain"], *table.get("with_gain", ())], 1.0)
        return {
            card.model.spelling(n): x for n, x in (powers | dict.fromkeys(table.get("resistance", ()), -1.0)).items()
        }
    devices, vdd, step = wide_and_short(card), card.valid_range().vdd, 0.01
    slopes = {}
    for name in map(card.model.spelling, move):
        adjusted = Adjustment((name,), multiplies=True).apply(card, step)
        vth, idlin, _ = (monitors(devices, vdd, adjusted) - monitors(devices, vdd, card))[0] / step
        if abs(idlin) > max(0.3, 20 * abs(vth)):
            slopes[name] = float(idlin)
    return {name: 1 / slopes[name] for name in sorted(slopes, key=lambda name: abs(slopes[name]))[-1:]}


def swept(card: Card, sizes: Points) -> list[Device]:
    """Finely, as the Vth of a model with a kink in gm wavers by millivolts when the kink passes coarse points."""
    plan = bias_plan(card.polarity, card.valid_range().vdd, _GATE_STEPS)
    return blank_devices(sizes, card.polarity, [c for c in plan if c.swept == "vg" and not c["vb"].any()])


def wide_and_short(card: Card) -> list[Device]:
    span = card.valid_range()
    return swept(card, Points.of(w=span.w[1], l=span.l[0], temp=span.usual_temp))


def physical_corner(
    card: Card, choices: Sequence[Sequence[Adjustment]], devices: Sequence[Device], vdd: float, wanted: Array
) -> tuple[Card, list[Finding]]:
    """The corner from the first set of adjustments that breaks no rule which the typical card keeps.

    If each set breaks one, it is the corner from the last, with its errors.
    """

    def errors(of: Card) -> list[Finding]:
        return [finding for finding in check_card(of) if finding.severity == "error"]

    one_of_each = list({(d.instance, d.temp): i for i, d in enumerate(devices)}.values())
    for adjustments in choices:
        moved = corner(card, adjustments, [devices[i] for i in one_of_each], vdd, wanted[one_of_each])
        broken = errors(moved)
        old = {finding.rule for finding in errors(card)} if broken else set()
        if not (new := [finding for finding in broken if finding.rule not in old]):
            break
    return moved, new


def corner(card: Card, adjustments: Sequence[Adjustment], devices: Sequence[Device], vdd: float, wanted: Array) -> Card:
    """The card whose monitors differ from `card`'s by `wanted`, as nearly as the adjustments allow. NaN is no wish.

    Each adjustment goes only the way that makes the card as a whole slower, or faster: that keeps the corners in order.
    """
    typical = monitors(devices, vdd, card)
    known = np.isfinite(wanted + typical)

    def share(moved: Card) -> Array:
        """The fraction of each wanted shift that this card has."""
        return np.nan_to_num((monitors(devices, vdd, moved) - typical)[known] / wanted[known])

    steps = [_trial_step(card, adjustment, devices, vdd) for adjustment in adjustments]
    trials = [adjustment.apply(card, step) for adjustment, step in zip(adjustments, steps, strict=True)]
    slopes = np.column_stack([share(trial) for trial in trials])
    lengths = np.copysign(np.maximum(np.linalg.norm(slopes, axis=0), 1e-300), slopes.sum(axis=0))
    slopes /= lengths
    amounts, moved = np.zeros(len(adjustments)), card
    for _ in range(_ROUNDS):
        missing = 1 - (share(moved) - slopes @ amounts)
        for _ in range(10):
            weight = np.where(slopes @ amounts < missing, _TOO_NARROW, 1)
            amounts = nnls(slopes * weight[:, None], missing * weight)[0]
        moved = card
        for adjustment, amount in zip(adjustments, amounts / lengths * steps, strict=True):
            moved = adjustment.apply(moved, amount)
    return moved


def _trial_step(card: Card, adjustment: Adjustment, devices: Sequence[Device], vdd: float) -> float:
    """One that moves the monitors by about 20 mV or 2 %, whatever the parameter's unit: more than a Vth wavers."""
    smallest = [min(devices, key=lambda d: (d.l, d.w)), min(devices, key=lambda d: (d.w, d.l))]
    typical = monitors(smallest, vdd, card)
    for step in np.logspace(-16, 16, 17).tolist():
        change = np.nanmax(abs(monitors(smallest, vdd, adjustment.apply(card, step)) - typical), initial=0)
        if change > 1e-6:
            return float(step * 0.02 / change)
    return 0.0


def stated_shifts(vth: float, idsat: float, fast: bool) -> Array:
    """For one device: Vth by `vth` volts and Idsat by `idsat` %, with no wish for Idlin."""
    way = 1 if fast else -1
    return np.array([[way * FASTER[0] * vth, np.nan, np.log1p(way * idsat / 100)]])
