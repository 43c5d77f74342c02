"""Every rule, with the limits that hold unless a file sets others."""

import math
from dataclasses import dataclass

NEVER = math.inf


@dataclass(frozen=True)
class Rule:
    """A finding is a warning when its magnitude is over `warning`, and an error when over `error`."""

    expects: str
    unit: str
    warning: float
    error: float


OF_THE_WHOLE_DEVICE = {
    "weak-inversion", "gummel-symmetry", "gummel-smoothness", "charge-cycle", "multiplier", "mult-parameter",
}  # fmt: skip
"""These break through a model's equations or its subcircuit, so one finding stands for all bins."""

RULES = {
    "convergence": Rule("Every point has a solution.", "points", 0, 0),
    "ignored-parameter": Rule("The simulator knows every parameter.", "lines", 0, 0),
    "defined-twice": Rule("No model, and no parameter of one, has two definitions.", "definitions", 1, NEVER),
    "switching": Rule("The device turns on: Ioff is a small share of Idsat.", "%", 30, 90),
    "normally-on": Rule("A long device is off at Vgs = 0.", "%", 0.1, NEVER),
    "bin-gap": Rule("Every size between two bins has a bin.", "nm", 1.01, 1.01),
    "bin-overlap": Rule("No size has two bins.", "nm", 1.01, 1.01),
    "bin-jump": Rule("Currents, Cgg and Cdg are continuous across a bin's edges.", "%", 2, 5),
    "bin-jump-vth": Rule("Vth is continuous across a bin's edges.", "mV", 8, 20),
    "width-trend": Rule("The on-current rises with W.", "%", 0.5, 2),
    "length-trend": Rule("The on-current falls with L.", "%", 0.5, 2),
    "vth-zigzag": Rule("Vth turns at most once along W or L.", "mV", 20, NEVER),
    "ioff-zigzag": Rule("Ioff per width turns at most once along W or L.", "decades", 0.5, NEVER),
    "temperature-vth": Rule("Vth falls as the temperature rises.", "mV", 5, 25),
    "temperature-on": Rule("Far above threshold, the current falls as the temperature rises.", "%", 5, NEVER),
    "temperature-off": Rule("Ioff rises with temperature.", "decades", 0.1, 1),
    "body-vth": Rule("Vth rises with reverse body bias.", "mV", 5, 25),
    "body-current": Rule("Idlin, Idsat and the channel's Ioff fall with reverse body bias.", "%", 2, NEVER),
    "corner-order": Rule("Slow is below typical, and typical below fast.", "%", 0, 1),
    "corner-same": Rule("Slow, typical and fast are not one and the same.", "sizes", 0, 0),
    "corner-skew": Rule("Skewed corners lie between slow and fast.", "%", 2, NEVER),
    "gm-sign": Rule("The current rises with Vgs.", "%", 1, 10),
    "gds-sign": Rule("The current rises with Vds.", "%", 0.05, 1),
    "gm-kink": Rule("gm is smooth.", "%", 5, 100),
    "gds-kink": Rule("gds is smooth.", "%", 5, 100),
    "gm-id-limit": Rule("gm/Id stays below the thermal limit q/kT.", "%", 0.5, 5),
    "gm-id-hump": Rule("gm/Id does not rise again as Vgs rises.", "%", 10, NEVER),
    "weak-inversion": Rule("The model has a subthreshold current.", "curves", 0, NEVER),
    "zero-bias-current": Rule("No current flows through the channel at Vds = 0.", "pA", 10, 100),
    "gummel-symmetry": Rule("Exchanging drain and source reverses the current.", "%", 0.1, 5),
    "gummel-smoothness": Rule("The second derivative of the current is continuous at Vds = 0.", "%", 0.5, NEVER),
    "capacitance-sign": Rule("Cgg, Cdd and Css are positive, and so are -dQg/dVd and -dQg/dVs.", "%", 2, 25),
    "capacitance-kink": Rule("The gate's capacitances are smooth.", "%", 10, NEVER),
    "charge-sum": Rule("The charges of the four terminals add up to zero.", "%", 0.1, 5),
    "charge-cycle": Rule("Charges return to their values after a cycle of bias.", "%", 1, NEVER),
    "multiplier": Rule("m = 3 gives three times the current and capacitance.", "%", 0.1, 1),
    "mult-parameter": Rule("A subcircuit's own parameter mult multiplies too.", "%", 0.1, NEVER),
    "stale-waiver": Rule("Every waiver matches a finding.", "waivers", 0, NEVER),
}
