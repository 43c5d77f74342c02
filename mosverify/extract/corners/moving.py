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
from mosverify.data.simulated import bias_plan, blank_devices
from mosverify.errors import InputError
from mosverify.files import read_toml
from mosverify.models.base import Values
from mosverify.qa.rules.findings import Finding
from mosverify.qa.rules.own_card import check_card
from mosverify.statistics.pelgrom import Pelgrom, area
from mosverify.statistics.size_law import simplest_law, variance_law
from mosverify.transistor import Array, Points, sign

LEAST_DEVICES = 8
_STEP = 0.005  # V
_GATE_STEPS = 360
_TOO_NARROW = 3.0  # a shift that falls short counts this much more than one that goes too far
_ROUNDS = 4


@dataclass(frozen=True)
class Adjustment:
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


def knobs(card: Card, devices: Sequence[Device], own: Sequence[str] = ()) -> list[list[Adjustment]]:
    """The sets to try, each with fewer size terms than the last. `own` names parameters to shift instead."""
    if own:
        return [[Adjustment((card.model.spelling(name),)) for name in own]]
    if not (table := _usual(card)):
        raise InputError(f"Name the parameters of {card.model.title} that set threshold and gain, each with --move.")
    sized = [
        table.get(k, []) for k, x in (("length", "l"), ("width", "w")) if len({getattr(d, x) for d in devices}) > 1
    ]
    choices = dict.fromkeys(tuple(name for names in sized for name in names[:count]) for count in (2, 1, 0))
    gain = Adjustment(tuple(map(card.model.spelling, table["gain"])), multiplies=True)
    return [
        [*(Adjustment((card.model.spelling(n),)) for n in (*table["threshold"], *names)), gain] for names in choices
    ]


def _usual(card: Card) -> dict[str, list[str]]:
    return read_toml(Path(__file__).with_name("parameters.toml")).get(card.model.name, {})


def gain_powers(card: Card, own: Sequence[str] = ()) -> dict[str, float]:
    """The parameters that scale the current, each with the power of the gain that multiplies it.

    For a user's model it is the one of `own` that moves the current most and the threshold least. Empty if none does.
    """
    if table := _usual(card):
        powers = dict.fromkeys([*table["gain"], *table.get("with_gain", ())], 1.0)
        return {
            card.model.spelling(n): x for n, x in (powers | dict.fromkeys(table.get("resistance", ()), -1.0)).items()
        }
    devices, vdd, step = wide_and_short(card), card.valid_range().vdd, 0.01
    slopes = {}
    for name in map(card.model.spelling, own):
        turned = Adjustment((name,), multiplies=True).turn(card, step)
        vth, idlin, _ = (monitors(devices, vdd, turned) - monitors(devices, vdd, card))[0] / step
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
    """Of each device's monitors, by its threshold."""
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
    found = np.full(distance.shape, np.nan)
    for i, squares in enumerate(distance.T**2):
        if np.isfinite(squares).sum() < LEAST_DEVICES:
            continue
        if mismatch is None:
            variance, count = variance_law(squares, terms, np.zeros(len(w)))
        else:
            variance, count = simplest_law(squares, terms[:, :3], mismatch[:, i])
        freedom = dies - 1 if mismatch is not None and dies >= LEAST_DEVICES else structures - count
        found[:, i] = -stdtrit(freedom, ndtr(-sigma)) * np.sqrt(variance)
    return found


def physical_corner(
    card: Card, choices: Sequence[Sequence[Adjustment]], devices: Sequence[Device], vdd: float, wanted: Array
) -> tuple[Card, list[Finding]]:
    """The corner from the first set of knobs that breaks no rule which the typical card keeps.

    If each set breaks one, it is the corner from the last, with its errors.
    """

    def errors(of: Card) -> list[Finding]:
        return [finding for finding in check_card(of) if finding.severity == "error"]

    one_of_each = list({(d.instance, d.temp): i for i, d in enumerate(devices)}.values())
    for turnable in choices:
        moved = corner(card, turnable, [devices[i] for i in one_of_each], vdd, wanted[one_of_each])
        found = errors(moved)
        old = {finding.rule for finding in errors(card)} if found else set()
        if not (new := [finding for finding in found if finding.rule not in old]):
            break
    return moved, new


def corner(card: Card, turnable: Sequence[Adjustment], devices: Sequence[Device], vdd: float, wanted: Array) -> Card:
    """The card whose monitors differ from `card`'s by `wanted`, as nearly as the knobs allow. NaN is no wish.

    Each knob turns only the way that makes the card as a whole slower, or faster: that keeps the corners in order.
    """
    typical = monitors(devices, vdd, card)
    known = np.isfinite(wanted + typical)

    def share(moved: Card) -> Array:
        """Of each wanted shift."""
        return np.nan_to_num((monitors(devices, vdd, moved) - typical)[known] / wanted[known])

    steps = [_trial_step(card, knob, devices, vdd) for knob in turnable]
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


def _trial_step(card: Card, knob: Adjustment, devices: Sequence[Device], vdd: float) -> float:
    """One that moves the monitors by about 20 mV or 2 %, whatever the parameter's unit: more than a Vth wavers."""
    smallest = [min(devices, key=lambda d: (d.l, d.w)), min(devices, key=lambda d: (d.w, d.l))]
    typical = monitors(smallest, vdd, card)
    for step in np.logspace(-16, 16, 17).tolist():
        change = np.nanmax(abs(monitors(smallest, vdd, knob.turn(card, step)) - typical), initial=0)
        if change > 1e-6:
            return float(step * 0.02 / change)
    return 0.0


def stated_shifts(vth: float, idsat: float, fast: bool) -> Array:
    """For one device: Vth by `vth` volts and Idsat by `idsat` %, with no wish for Idlin."""
    way = 1 if fast else -1
    return np.array([[way * FASTER[0] * vth, np.nan, np.log1p(way * idsat / 100)]])
