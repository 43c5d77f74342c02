"""The rules that had nothing to judge on a device, and why. None of them counts as passed."""

from collections.abc import Iterator, Sequence

import numpy as np

from mosverify.qa.rules import charges
from mosverify.qa.rules.survey import Survey
from mosverify.qa.rules.table import RULES
from mosverify.qa.statistics.spreads import DeviceSamples

_ALWAYS_JUDGED = {"not-run", "ignored-parameter", "defined-twice", "unreadable-line", "circuit-setting"}
_ALWAYS_JUDGED |= {"dropped-parameter"}
"""These read the library's text, or what ngspice says of it."""
_NO_CURRENT = "no current that is large enough to judge"
_USUAL_REASONS = {
    "gm-peak": "no Vth at any size",
    "bin-gap": "a few fixed sizes",
    "bin-jump": "no edge between two bins",
    "bin-jump-vth": "no edge between two bins with a Vth",
    "vth-zigzag": "needs a Vth at four sizes in a row",
    "ioff-zigzag": "needs an Ioff large enough to judge, at four sizes in a row",
    "vth-wide": "needs a Vth at three large widths",
    "temperature-on": "the supply is less than 1 V above Vth",
    "corner-order": "needs two sections named like ss, tt and ff",
    "corner-same": "needs two sections named like ss, tt and ff",
    "corner-skew": "needs sections named like sf or fs, and ss or ff",
    "gm-id-limit": "no subthreshold current",
    "gm-id-hump": "no subthreshold current",
    "breakdown": "no drain rating above the supply",
    "noise-gm": "1/f noise hides the thermal noise, or gm is too small",
    "flicker-area": "needs 1/f noise, and sizes whose areas differ four times",
    "ft-trend": "needs a gate capacitance at two lengths",
    "random-corner": "needs a section named like tt, with the statistics as the library ships them",
    "mult-parameter": "no such parameter",
    "fingers": "no fingers",
    "finger-vth": "no fingers",
    "junction-side": "no subcircuit whose junction sizes add capacitance",
    "unused-parameter": "no subcircuit",
    "switch": "no switch that could be flipped",
    "statistical-centre": "needs a section named like tt_mm or mc, and its corner",
    "sigma-area": "needs mismatch, and sizes whose areas differ four times",
    "sigma-multiplier": "no mismatch among instances",
    "sigma-none": "no statistical section",
    "stale-waiver": "no waivers",
}


def not_judged(surveys: Sequence[Survey], samples: Sequence[DeviceSamples], has_waivers: bool) -> dict[str, str]:
    """By rule, the reason. The `surveys` are those of one device's corners, after the rules have been over them."""
    judged = _ALWAYS_JUDGED.union(*(survey.judged for survey in surveys))
    if has_waivers:
        judged.add("stale-waiver")
    reasons: dict[str, str] = {}
    for reason, rules in _lacks(surveys, samples):
        for rule in rules:
            reasons.setdefault(rule, reason)
    reasons = _USUAL_REASONS | reasons
    return {rule: reasons.get(rule, _NO_CURRENT) for rule in RULES if rule not in judged}


def _lacks(surveys: Sequence[Survey], samples: Sequence[DeviceSamples]) -> Iterator[tuple[str, list[str]]]:
    """Each thing that the device lacks, with the rules that need it. The plainest reasons come first."""
    device = surveys[0].device
    if not device.bins:
        yield "no bins", ["bin-gap", "bin-overlap", "bin-jump", "bin-jump-vth"]
    if device.w[0] == device.w[1]:
        yield "one width", ["width-trend", "vth-wide"]
    if device.l[0] == device.l[1]:
        yield "one length", ["length-trend", "ft-trend"]
    if len(surveys[0].readings["figures"].grid.temps) < 2:
        yield "one temperature", ["temperature-vth", "temperature-on", "temperature-off"]
    if not device.has_bulk:
        yield "no bulk pin", ["body-vth", "body-current", "gummel-symmetry", "gummel-smoothness"]
    if all(np.isnan(survey.figures["Vth"]).all() for survey in surveys):
        of_size = ["bin-jump-vth", "vth-zigzag", "vth-wide", "finger-vth"]
        yield "no Vth at any size", [*of_size, "temperature-vth", "temperature-on", "body-vth"]
    if not any("matrix" in survey.readings and charges.has_capacitance(survey) for survey in surveys):
        yield "no capacitances", ["capacitance-sign", "capacitance-kink", "charge-sum", "charge-cycle"]
    if any(each.unsolved for each in samples):
        yield "Monte Carlo runs have no solution", ["sigma-area", "sigma-multiplier", "sigma-shared", "sigma-none"]
    if not any(each.spreads for each in samples):
        yield "nothing is drawn at random", ["sigma-area", "sigma-multiplier", "sigma-shared", "unused-draw"]
