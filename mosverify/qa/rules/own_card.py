"""The physical rules on one of our own cards, through its model and without a simulator."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mosverify.cards.card import Card
from mosverify.cards.heading import heading
from mosverify.cards.render import model_line
from mosverify.qa.grid import temperatures_of
from mosverify.qa.rules.checking import PHYSICAL, judge
from mosverify.qa.rules.findings import Finding, grouped
from mosverify.qa.rules.survey import Survey, physical_plan
from mosverify.qa.rules.table import RULES
from mosverify.qa.running import ask
from mosverify.spice.channel import InnerTransistor
from mosverify.spice.device import SpiceDevice
from mosverify.spice.devices import Bin, Span, stated_temperatures
from mosverify.spice.expressions import Values
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.text import Statement


def check_card(card: Card, temperatures: Sequence[float] | None = None) -> list[Finding]:
    """What `check` finds in the card's `.lib` over the sizes, supply and temperatures of its header, errors first.

    The rules on how a simulator reads the file (unknown parameters, multipliers, layout) are left to `verify`.
    """
    limits = card.valid_range()
    w, l = (_as_in_header(span) for span in (limits.w, limits.l))
    bins = tuple(
        Bin(f"{piece.name}_model".lower(), widths, lengths)
        for piece, sizes in zip(card.pieces(), card.edges.ranges(), strict=True)
        if card.bins and (widths := _within(sizes.w, w)) and (lengths := _within(sizes.l, l))
    )
    vdd, spice = float(f"{limits.vdd:g}"), SpiceDevice("", card.name)
    model = Statement(f".model card {model_line(card)[0]}".lower(), Path(card.name), 1)
    family = InnerTransistor(None, [model], Values({})).family()
    device = LibraryDevice(card.name, "", card.polarity, vdd, "its fitted range", w, l, bins, spice, family=family)
    stated = stated_temperatures("\n".join(heading(card)))
    temperatures = temperatures or temperatures_of(replace(device, temperatures=stated))
    with np.errstate(all="ignore"):
        readings = {name: ask(card, device, grid) for name, grid in physical_plan(device, sorted(temperatures)).items()}
    return grouped(judge(Survey(device, readings, RULES), PHYSICAL), RULES)


def _as_in_header(span: Span) -> Span:
    return float(f"{span[0]:g}"), float(f"{span[1]:g}")


def _within(span: Span, whole: Span) -> Span | None:
    low, high = max(span[0], whole[0]), min(span[1], whole[1])
    return (low, high) if low < high or (low == high and whole[0] == whole[1] < span[1]) else None
