"""The physical rules of `check` as smooth limits, which a fit can keep where the data says nothing.

The sizes, temperatures, biases and measures are those of the rules. A fit takes coarser steps along a sweep.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mosverify.cards.card import FittedRange
from mosverify.qa.figures_of_merit import on_drains
from mosverify.qa.grid import LATTICE_STEPS, with_room
from mosverify.qa.rules import survey
from mosverify.qa.rules.measures import over_thermal_limit, wrong_way
from mosverify.quantities.merit import LINEAR_VDS, LOWEST_GATE
from mosverify.sizes import log_spaced
from mosverify.transistor import Array, Points, Polarity, sign

LIMITED_RULES = (
    "width-trend", "length-trend", "gm-id-limit", "gm-sign", "gds-sign", "body-vth", "temperature-vth",
    "temperature-off",
)  # fmt: skip
"""The rules that a fit can be held to. That its card keeps them is then no independent evidence."""

_COARSER = 2  # of the rules' steps in one of the fit's
_MOST_GATE_STEPS = 150  # from 0 to the supply
_DRAIN_POINTS = 21
_THRESHOLD_POINTS = 25
_GATES_APART, _DRAINS_APART = 8, 4  # steps; the rules on signs add up a fall over many
_WIDEST_GATE_PAIR = 0.3  # V; a dip at threshold is about as narrow at any supply


@dataclass(frozen=True)
class Limit:
    """One rule at many places. Each place compares two drain currents, or the Vth of two gate sweeps."""

    rule: str
    polarity: Polarity
    points: Points
    """Place by place, with their true signs."""
    points_a_place: int
    gate_step: float
    """Volts between neighbours in a transfer curve."""

    @property
    def places(self) -> int:
        return len(self.points) // self.points_a_place

    def at(self, places: Sequence[int]) -> "Limit":
        """With only these of its places."""
        by_place = np.arange(len(self.points)).reshape(-1, self.points_a_place)
        return replace(self, points=self.points[by_place[list(places)].ravel()])

    def magnitudes(self, currents: Array) -> Array:
        """From the drain currents at `points`: how far each place is off, in the rule's unit."""
        way, sweep_points = sign(self.polarity), self.points_a_place // 2
        currents = way * currents.reshape(-1, 2, sweep_points)
        with np.errstate(all="ignore"):
            if sweep_points > 1:
                before, after = _smooth_threshold(way * self.points.vg[:sweep_points], currents).T
                return wrong_way(self.rule, before, after)
            if self.rule == "gm-id-limit":  # it is highest at the floor, so it must not be flattened there
                before, after = np.hypot(currents[..., 0], survey.FLOOR / 30).T
                return over_thermal_limit(before, after, self.gate_step, self.points.temp[::2])
            before, after = np.hypot(currents[..., 0], survey.FLOOR / 3).T  # flat where the rules stop judging
            return wrong_way(self.rule, before, after, logarithmic=True)


def limits(fitted: FittedRange, polarity: Polarity) -> list[Limit]:
    """One for each of the `LIMITED_RULES` that has any place in the range."""
    vdd, temps = fitted.vdd, with_room(fitted.physical_temps)
    widths, lengths = log_spaced(fitted.w, LATTICE_STEPS), log_spaced(fitted.l, LATTICE_STEPS)
    # As in `check`, whole curves are taken only at the ends and the middle of the range.
    few_widths, few_lengths = widths[:: LATTICE_STEPS // 2], lengths[:: LATTICE_STEPS // 2]
    gate_step = max(_COARSER * survey.GATE_STEP, vdd / _MOST_GATE_STEPS)
    gates = np.arange(survey.TRANSFER_START * vdd, vdd, gate_step)
    drains = np.linspace(_COARSER * survey.DRAIN_STEP, vdd, _DRAIN_POINTS)
    threshold_gates = vdd * np.linspace(LOWEST_GATE, 1, _THRESHOLD_POINTS)

    on = _Places(w=widths, l=lengths, temp=temps, vd=on_drains(vdd), vg=vdd)
    off = _Places(w=widths, l=lengths, temp=temps, vd=vdd)
    linear = _Places(w=widths, l=lengths, temp=temps, vd=LINEAR_VDS)
    transfer = _Places(w=few_widths, l=few_lengths, temp=temps, vd=survey.transfer_drains(vdd), vg=gates)
    output = _Places(w=few_widths, l=few_lengths, temp=temps, vg=vdd * survey.OUTPUT_GATES, vd=drains)
    body = _Places(w=few_widths, l=few_lengths, temp=temps, vd=LINEAR_VDS, vb=-vdd * survey.BODY_SHARES)
    pairs = {
        "width-trend": on.pairs("w"),
        "length-trend": on.pairs("l"),
        "gm-id-limit": transfer.pairs("vg"),
        "gm-sign": transfer.pairs("vg", apart=min(_GATES_APART, math.ceil(_WIDEST_GATE_PAIR / gate_step))),
        "gds-sign": output.pairs("vd", apart=_DRAINS_APART),
        "body-vth": body.pairs("vb") | {"vg": threshold_gates},
        "temperature-vth": linear.pairs("temp") | {"vg": threshold_gates},
        "temperature-off": off.pairs("temp"),
    }
    every = [_limit(rule, polarity, pairs[rule], gate_step) for rule in LIMITED_RULES]
    return [limit for limit in every if limit.places]


class _Places:
    """Every combination of some sizes, temperatures and biases of the equivalent n-channel device."""

    def __init__(self, **values: ArrayLike) -> None:
        self.values = {name: np.atleast_1d(column) for name, column in values.items()}

    def pairs(self, along: str, apart: int = 1) -> dict[str, Array]:
        """Each with the one that is so many steps further along one column. Columns of shape (pairs, 2, 1)."""
        earlier, later = dict(self.values), dict(self.values)
        earlier[along], later[along] = self.values[along][:-apart], self.values[along][apart:]
        combinations = [np.meshgrid(*side.values(), indexing="ij") for side in (earlier, later)]
        return {
            name: np.stack([first, second], axis=-1).reshape(-1, 2, 1)
            for name, first, second in zip(self.values, *combinations, strict=True)
        }


def _limit(rule: str, polarity: Polarity, columns: dict[str, Array], gate_step: float) -> Limit:
    """The columns broadcast to the shape (places, 2, points of a sweep)."""
    signed = {name: sign(polarity) * x if name in ("vd", "vg", "vb") else x for name, x in columns.items()}
    sweep_points = np.broadcast(*signed.values()).shape[-1]
    return Limit(rule, polarity, Points.of(**signed), points_a_place=2 * sweep_points, gate_step=gate_step)


def _smooth_threshold(vgs: Array, current: Array) -> Array:
    """Where the steepest tangent meets zero current. Close rivals are blended, so that it moves smoothly."""
    gm = np.gradient(current, vgs, axis=-1)
    weight = np.maximum(gm / gm.max(axis=-1, keepdims=True), 0) ** 100
    return np.sum(weight * (vgs * gm - current), axis=-1) / np.sum(weight * gm, axis=-1)
