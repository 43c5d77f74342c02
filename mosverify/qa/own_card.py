"""The physical rules on one of our own cards, through its model and without a simulator."""

from collections.abc import Sequence

import numpy as np

from mosverify.cards.card import Card
from mosverify.cards.render import valid_range
from mosverify.qa.checking import PHYSICAL, judge
from mosverify.qa.findings import Finding, grouped
from mosverify.qa.grid import TEMPERATURES, ask
from mosverify.qa.rules import RULES
from mosverify.qa.survey import Survey, physical_plan
from mosverify.simulators.device import SpiceDevice
from mosverify.simulators.library import LibraryDevice
from mosverify.spice.devices import Bin, Span


def check_card(card: Card, temperatures: Sequence[float] = TEMPERATURES) -> list[Finding]:
    """What `check` finds in the card's `.lib` over its fitted sizes and supply, errors first.

    The rules on how a simulator reads the file (unknown parameters, multipliers, layout) are left to `verify`.
    """
    limits = valid_range(card)
    w, l = (_as_in_header(span) for span in (limits.w, limits.l))
    bins = tuple(
        Bin(f"{piece.name}_model".lower(), *spans)
        for piece, sizes in zip(card.pieces(), card.edges.ranges(), strict=True)
        if card.bins and None not in (spans := (_within(sizes.w, w), _within(sizes.l, l)))
    )
    vdd, spice = float(f"{limits.vdd:g}"), SpiceDevice("", card.name)
    device = LibraryDevice(card.name, "", card.polarity, vdd, "the card's fitted range", w, l, bins, spice, ())
    with np.errstate(all="ignore"):
        readings = {name: ask(card, device, grid) for name, grid in physical_plan(device, sorted(temperatures)).items()}
    return grouped(judge(Survey(device, readings, RULES), PHYSICAL), RULES)


def _as_in_header(span: Span) -> Span:
    return float(f"{span[0]:g}"), float(f"{span[1]:g}")


def _within(span: Span, whole: Span) -> Span | None:
    low, high = max(span[0], whole[0]), min(span[1], whole[1])
    return (low, high) if low < high or (low == high and whole[0] == whole[1] < span[1]) else None
