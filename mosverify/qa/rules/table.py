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
    "gm-peak", "gate-leakage", "fingers", "finger-vth", "junction-side", "switch", "statistical-centre", "sigma-area",
    "sigma-multiplier", "sigma-shared", "random-corner", "noise-gm", "flicker-area",
}  # fmt: skip
"""These break through a model's equations or its subcircuit, so one finding stands for all bins."""

_MEYER = ("level 1", "level 2", "level 3", "level 6", "level 9", "VDMOS")
OF_A_FAMILY = {
    "gummel-smoothness": (*_MEYER, "BSIM1", "BSIM2", "BSIM3", "BSIM4", "BSIM-SOI", "mm7", "mm9", "bsim1"),
    "weak-inversion": ("level 1", "level 6"),
    "charge-cycle": _MEYER,
    "capacitance-kink": _MEYER,
    "gm-kink": ("level 1",),
    "gds-kink": ("level 1",),
}
"""Every card of these models breaks the rule, whatever its parameters. So a warning is only a note there."""

NOISE_BY_GM = (*_MEYER, "BSIM1", "BSIM2", "bsim1")
"""Their thermal noise is 8/3 kT·gm, which is nothing at Vds = 0."""

RULES = {
    "not-run": Rule("The device can be read, simulated and judged.", "devices", 0, 0),
    "convergence": Rule("Every point has a solution.", "points", 0, 0),
    "ignored-parameter": Rule("The simulator knows every parameter.", "lines", 0, 0),
    "dropped-parameter": Rule("The simulator uses every parameter that it accepts.", "parameters", 0, NEVER),
    "defined-twice": Rule("No model, and no parameter of one, has two definitions.", "definitions", 1, NEVER),
    "unreadable-line": Rule("Every line of the library is SPICE that ngspice reads to its end.", "lines", 0, NEVER),
    "circuit-setting": Rule("No .temp or .option of the library changes the user's circuit.", "settings", 0, NEVER),
    "switching": Rule("The device turns on: the channel's off-current is a small fraction of Idsat.", "%", 30, 90),
    "gate-leakage": Rule("The gate's current is a small fraction of Idsat.", "%", 10, NEVER),
    "breakdown": Rule("When off, the device holds its drain's rating.", "%", 1, 10),
    "gm-peak": Rule("gm peaks below the supply, so that there is a Vth to judge.", "curves", 0, NEVER),
    "normally-on": Rule("A long device is off at Vgs = 0.", "%", 0.1, NEVER),
    "bin-gap": Rule("Every size between two bins has a bin.", "nm", 1.01, 1.01),
    "bin-overlap": Rule("No size has two bins.", "nm", 1.01, 1.01),
    "bin-jump": Rule("Currents, Cgg and Cdg are continuous across a bin's edges.", "%", 2, 5),
    "bin-jump-vth": Rule("Vth is continuous across a bin's edges.", "mV", 8, 20),
    "width-trend": Rule("The on-current rises with W.", "%", 0.5, 2),
    "length-trend": Rule("The on-current falls with L.", "%", 0.5, 2),
    "vth-zigzag": Rule("Vth turns at most once along W or L.", "mV", 20, NEVER),
    "vth-wide": Rule("Vth settles at large W: it does not keep moving with each doubling.", "mV", 10, NEVER),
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
    "thermal-noise": Rule("At Vds = 0, the noise is 4kT·gds.", "times", 2, 10),
    "noise-gm": Rule("In saturation, the noise is from 0.5 × 4kT·gm to 3 × 4kT·gds at Vds = 0.", "times", 2, 10),
    "flicker-area": Rule("The 1/f noise at the gate falls as 1/area.", "times", 3, 10),
    "ft-trend": Rule("fT rises as L falls.", "%", 2, 20),
    "multiplier": Rule("m = 3 gives three times the current and capacitance.", "%", 0.1, 1),
    "mult-parameter": Rule("A subcircuit's own parameter mult multiplies too.", "%", 0.1, NEVER),
    "fingers": Rule("Four fingers give the current and capacitance of four devices.", "%", 15, 40),
    "finger-vth": Rule("Four fingers have the Vth of one.", "mV", 15, 40),
    "junction-side": Rule("ad and pd add capacitance to the drain, and as and ps to the source.", "%", 10, 50),
    "unused-parameter": Rule("Every parameter that a subcircuit accepts has an effect.", "parameters", 0, NEVER),
    "switch": Rule("A switch such as rfmode leaves the on-current nearly as it is.", "%", 10, 50),
    "statistical-centre": Rule("With its draws at their centres, a statistical section is its corner.", "%", 1, 5),
    "sigma-area": Rule("Mismatch falls as 1/√area.", "%", 60, 180),
    "sigma-multiplier": Rule("Mismatch falls as 1/√m.", "%", 60, 180),
    "sigma-shared": Rule("Each instance draws its own mismatch.", "sections", 0, 0),
    "sigma-none": Rule("A statistical section varies the device.", "sections", 0, NEVER),
    "random-corner": Rule("A corner draws nothing at random.", "sections", 0, NEVER),
    "unused-draw": Rule("Every random draw of a subcircuit has an effect.", "draws", 0, NEVER),
    "stale-waiver": Rule("Every waiver matches a finding.", "waivers", 0, NEVER),
}
