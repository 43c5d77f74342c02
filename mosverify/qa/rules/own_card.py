"""The physical rules on one of our own cards, through its model and without a simulator."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mosverify.cards.card import Card
from mosverify.cards.render import model_line
from mosverify.qa.grid import temperatures_of
from mosverify.qa.rules.checking import PHYSICAL, judge
from mosverify.qa.rules.findings import Finding, grouped
from mosverify.qa.rules.survey import Survey, physical_plan
from mosverify.qa.rules.table import RULES
from mosverify.qa.running import ask
from mosverify.spice.channel import InnerTransistor
from mosverify.spice.device import SpiceDevice
from mosverify.spice.devices import FITTED_RANGE, Bin, Span
from mosverify.spice.expressions import Values
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.text import Statement


def check_card(card: Card, temperatures: Sequence[float] | None = None) -> list[Finding]:
    """What `check` finds in the card's `.lib` over the sizes, supply and temperatures of its header, errors first.

    The rules on how a simulator reads the file (unknown parameters, multipliers, layout) are left to `verify`.
    Noise and fT are not judged, and the instances have no junctions.
    """
    limits = card.valid_range().rounded()
    bins = tuple(
        Bin(f"{piece.name}_model".lower(), widths, lengths)
        for piece, sizes in zip(card.pieces(), card.edges.ranges(), strict=True)
        if card.bins and (widths := _within(sizes.w, limits.w)) and (lengths := _within(sizes.l, limits.l))
    )
    model = Statement(f".model card {model_line(card)[0]}".lower(), Path(card.name), 1)
    device = LibraryDevice(
        name=card.name,
        section="",
        polarity=card.polarity,
        vdd=limits.vdd,
        vdd_source=FITTED_RANGE,
        w=limits.w,
        l=limits.l,
        bins=bins,
        spice=SpiceDevice("", card.name, pins=card.pins),
        family=InnerTransistor(None, [model], Values({})).family(),
        temperatures=limits.physical_temps,
    )
    temperatures = temperatures or temperatures_of(device)
    with np.errstate(all="ignore"):
        readings = {name: ask(card, device, grid) for name, grid in physical_plan(device, sorted(temperatures)).items()}
    return grouped(judge(Survey(device, readings, RULES), PHYSICAL), RULES)


def _within(span: Span, whole: Span) -> Span | None:
    low, high = max(span[0], whole[0]), min(span[1], whole[1])
    return (low, high) if low < high or (low == high and whole[0] == whole[1] < span[1]) else None
