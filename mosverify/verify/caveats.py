"""Where a simulator's own version of a model is known to depart from ngspice's, and what is compared instead."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mosverify.cards.card import Card
from mosverify.constants import PHILIPS_BOLTZMANN, PHILIPS_CHARGE, ROOM_KELVIN, ROOM_TEMPERATURE
from mosverify.models import bsim1, diodes
from mosverify.models.base import Values
from mosverify.transistor import Mask, Points, sign
from mosverify.verify.agreement import CURRENT_FLOOR

_GNUCAP_THERMAL_VOLTAGE = PHILIPS_BOLTZMANN / PHILIPS_CHARGE * ROOM_KELVIN


def _everywhere(points: Points) -> Mask:
    return np.ones(len(points), bool)


@dataclass(frozen=True)
class Caveat:
    reference: Card
    reference_name: str = "Python"
    reach: Callable[[Points], Mask] = _everywhere
    unproven: Mapping[str, str] = field(default_factory=dict)
    """What is not compared, and why."""
    reach_in_ac: Callable[[Points], Mask] = _everywhere
    floor_with_layout: float = CURRENT_FLOOR
    notes: tuple[str, ...] = ()

    def layouts(self, points: Points) -> Points:
        """Those within reach, at room temperature if no other is."""
        points = points if self.reach(points).any() else points.having(temp=ROOM_TEMPERATURE)
        return points[self.reach(points)]


def of(simulator: str, card: Card) -> Caveat:
    if simulator == "gnucap":
        return _gnucap(card)
    if (simulator, card.model.name) == ("vacask", "level1"):
        way = sign(card.polarity)
        note = "VACASK's level 1 does not converge with the drain and source reversed, so that half was left out."
        caveat = Caveat(
            card, reach=lambda points: way * (points.vd - points.vs) >= 0, unproven={"reversed Vds in VACASK": note}
        )
        if not card.diodes():
            return caveat
        stale = "Beside diodes it can keep the last point's Cgb while it is off, so C was compared with the gate on."
        unproven = {**caveat.unproven, "off-state capacitances in VACASK": stale}
        return replace(caveat, unproven=unproven, reach_in_ac=lambda p: way * p.vg > 0.6 * card.valid_range().vdd)
    if (simulator, card.model.name) == ("vacask", "bsim4"):
        note = "VACASK's BSIM4 gives a junction at exactly 0 V no capacitance, so C was compared under body bias only."
        unproven = {"capacitances without body bias in VACASK": note}
        return Caveat(card, unproven=unproven, reach_in_ac=lambda points: points.vb != 0)
    return Caveat(card)


def of_noise(card: Card) -> str:
    """Why the card's noise cannot be compared with ngspice's, or nothing."""
    if card.model.name == "bsim4" and any(piece.values.get("TNOIMOD") for piece in card.pieces()):
        return "Noise was not verified: with TNOIMOD above 0, that of `eval` differs from ngspice's. Trust ngspice's."
    return ""


def _gnucap(card: Card) -> Caveat:
    def channel_only(values: Values) -> Values:
        return {name: value for name, value in values.items() if name not in diodes.PARAMETERS}

    def reach(points: Points) -> Mask:
        return (points.temp == ROOM_TEMPERATURE) & (sign(card.polarity) * points.vb <= 0)

    why = "gnucap has its own temperature and diode laws, so only the channel's DC at 27 °C was compared."
    unproven, notes = {"temperature, junctions and capacitances in gnucap": why}, []
    reference, name = (
        replace(card, values=channel_only(card.values), bins=tuple(map(channel_only, card.bins))),
        "Python",
    )
    if card.model is bsim1.MODEL:
        model = replace(bsim1.MODEL, channel=partial(bsim1.channel, vt=_GNUCAP_THERMAL_VOLTAGE), _functions={})
        reference, name = replace(reference, model=model), "Python with gnucap's k/q"
        notes.append(
            "gnucap's k/q is 2.8e-5 below ngspice's, which shows in weak inversion. Python was given gnucap's value."
        )
    # Its ammeters round to about 1e-10 A.
    return Caveat(reference, name, reach, unproven, floor_with_layout=1e-9, notes=tuple(notes))
