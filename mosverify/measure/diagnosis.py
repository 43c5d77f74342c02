"""The tests that each device must pass before it is swept (UCB/ERL M84/99, A.2.8)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mosverify.data.device import Curve
from mosverify.measure.biases import Bias, millivolts
from mosverify.measure.plan import Defect, Plan, PlannedDevice
from mosverify.transistor import Array, Polarity, sign

_TEST_VOLTS = 1.0
_TEST_VDS = 0.1
_LEAST_ON_CURRENT = 1e-8
"""For each square of the channel."""
_LEAST_RATIO = 10
"""Of a junction's forward to its reverse current, and of a channel's on- to its off-current."""


class Diagnosis(NamedTuple):
    polarity: Polarity | None
    defect: Defect | None = None
    evidence: str = ""


def diagnose(measure: Callable[[Bias], Curve], plan: Plan, device: PlannedDevice) -> Diagnosis:
    """The gate, then the junctions, then the channel. The first fault ends the tests."""
    volts, leakage = min(_TEST_VOLTS, plan.limits.volts), plan.limits.leakage

    gate_volts = min(volts, plan.vdd)
    gate = abs(measure(Bias("g", _both_ways(gate_volts), {"d": 0, "b": 0}))["ig"]).max()
    if gate > leakage:
        return Diagnosis(None, "gate short", f"the gate draws {gate:.2g} A at ±{gate_volts:g} V")

    below, _, above = abs(measure(Bias("b", _both_ways(volts), {"d": 0, "g": 0}))["ib"])
    seen = f"the bulk draws {above:.2g} A at +{volts:g} V and {below:.2g} A at -{volts:g} V"
    if max(below, above) < leakage:
        return Diagnosis(None, "no junction", seen)
    if _LEAST_RATIO * min(below, above) > max(below, above) or min(below, above) > _LEAST_RATIO * leakage:
        return Diagnosis(None, "shorted junction", seen)
    polarity: Polarity = "n" if above > below else "p"
    if device.type not in (None, polarity):
        return Diagnosis(polarity, "wrong type", f"planned as {device.type}, but {seen}")

    bias = Bias("g", sign(polarity) * _both_ways(plan.vdd), {"d": sign(polarity) * _TEST_VDS, "b": 0})
    drain = abs(measure(bias)["id"])
    off, on = drain[:2].min(), drain[2]
    seen = f"the drain draws {on:.2g} A with the gate on and {off:.2g} A with it off"
    if on < _LEAST_ON_CURRENT * device.m * device.w / device.l:
        return Diagnosis(polarity, "open channel", seen)
    if _LEAST_RATIO * off > on:
        return Diagnosis(polarity, "shorted channel", seen)
    return Diagnosis(polarity)


def _both_ways(volts: float) -> Array:
    return np.array([-1, 0, 1]) * millivolts(volts) / 1000
