"""The sweeps that each model's recipe needs."""

from dataclasses import dataclass

import numpy as np

from mosverify.measure.plan import Plan, PlannedDevice
from mosverify.transistor import Array, Polarity, sign

_BODY_FRACTION = 0.6
_GATE_STEPS, _DRAIN_STEPS = 50, 25
# Where a gate sweep starts, as a fraction of the supply.
_GATE_START = {"enhancement": -0.2, "zero": -0.4, "depletion": -1.0}


@dataclass(frozen=True)
class Bias:
    """One sweep, with the source at 0 V."""

    swept: str
    volts: Array
    held: dict[str, float]


@dataclass(frozen=True)
class _Needs:
    """`linear` is in volts, the bulk's are fractions of the largest body bias, and the others of the supply."""

    linear: tuple[float, ...] = (0.05,)
    saturated: tuple[float, ...] = (0.5, 1)
    transfer_bulk: tuple[float, ...] = (0, 0.4, 1)
    output_gate: tuple[float, ...] = (0.3, 0.4, 0.6, 0.8, 1)
    output_bulk: tuple[float, ...] = (0, 1)


_NEEDS = {
    "level1": _Needs(saturated=(1,), output_bulk=(0,)),
    # The report's two linear and two saturated families, each at six body biases.
    "bsim1": _Needs((0.05, 0.1), (0.9, 1), (0, 0.2, 0.4, 0.6, 0.8, 1), output_bulk=(0,)),
}


def sweeps(plan: Plan, device: PlannedDevice, polarity: Polarity) -> list[Bias]:
    """Those of all the plan's models together: Id-Vg, then Id-Vd."""
    needs = [_NEEDS.get(model, _Needs()) for model in plan.model]
    body = plan.body_bias or _BODY_FRACTION * plan.vdd

    def levels(name: str, scale: float) -> list[float]:
        fractions = sorted({fraction for need in needs for fraction in getattr(need, name)})
        return [sign(polarity) * millivolts(fraction * scale) / 1000 + 0.0 for fraction in fractions]

    gate = sign(polarity) * _ramp(_GATE_START[device.threshold], plan.vdd, _GATE_STEPS) + 0.0
    drain = sign(polarity) * _ramp(0, plan.vdd, _DRAIN_STEPS) + 0.0
    drains = levels("linear", 1) + levels("saturated", plan.vdd)
    gates = levels("output_gate", plan.vdd)
    if device.threshold == "depletion":
        gates = [-gates[0], 0.0, *gates[1::2]]
    transfer = [Bias("g", gate, {"d": vd, "b": vb}) for vd in drains for vb in levels("transfer_bulk", -body)]
    output = [Bias("d", drain, {"g": vg, "b": vb}) for vb in levels("output_bulk", -body) for vg in gates]
    return transfer + output


def millivolts(volts: float) -> int:
    """Toward zero, so that rounding never passes a limit."""
    return int(round(volts * 1000, 6))


def _ramp(start_fraction: float, vdd: float, steps: int) -> Array:
    """About `steps` steps from 0 V to the supply, all of the same whole number of millivolts."""
    top = millivolts(vdd)
    even = [count for count in range(steps, 2 * steps) if top % count == 0]
    step = top // (even[0] if even else steps)
    return np.arange(top, start_fraction * top - 1e-6, -step)[::-1] / 1000
