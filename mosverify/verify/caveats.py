"""Where a simulator's own version of a model is known to depart from ngspice's, and what is compared instead."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mosverify.cards.card import Card
from mosverify.models import bsim1
from mosverify.transistor import ROOM_TEMPERATURE, Mask, Points, sign

_GNUCAP_THERMAL_VOLTAGE = 1.3806226e-23 / 1.6021918e-19 * 300.15


def _everywhere(points: Points) -> Mask:
    return np.ones(len(points), bool)


@dataclass(frozen=True)
class Caveat:
    reference: Card
    reference_name: str = "Python"
    reach: Callable[[Points], Mask] = _everywhere
    notes: tuple[str, ...] = ()
    reach_in_ac: Callable[[Points], Mask] = _everywhere

    def layouts(self, points: Points) -> Points:
        """Those within reach, at room temperature if no other is."""
        points = points if self.reach(points).any() else points.having(temp=ROOM_TEMPERATURE)
        return points[self.reach(points)]


def of(simulator: str, card: Card) -> Caveat:
    if simulator == "gnucap":
        notes = ("gnucap has temperature laws of its own, so its DC currents were compared at 27 °C only.",)
        caveat = Caveat(card, reach=lambda points: points.temp == ROOM_TEMPERATURE, notes=notes)
        if card.model is not bsim1.MODEL:
            return caveat
        model = replace(bsim1.MODEL, channel=partial(bsim1.channel, vt=_GNUCAP_THERMAL_VOLTAGE), _functions={})
        note = "gnucap's k/q is 2.8e-5 below ngspice's, which shows in weak inversion. Python was given gnucap's value."
        return Caveat(replace(card, model=model), "Python with gnucap's k/q", caveat.reach, (*notes, note))
    if (simulator, card.model.name) == ("vacask", "level1"):
        note = "VACASK's level 1 does not converge with the drain and source reversed, so that half was left out."
        return Caveat(card, reach=lambda points: sign(card.polarity) * (points.vd - points.vs) >= 0, notes=(note,))
    if (simulator, card.model.name) == ("vacask", "bsim4"):
        note = "VACASK's BSIM4 gives a junction at exactly 0 V no capacitance, so C was compared under body bias only."
        return Caveat(card, notes=(note,), reach_in_ac=lambda points: points.vb != 0)
    return Caveat(card)
