"""How far a device is from keeping a rule, in the rule's unit. `check` and the fit both measure with these."""

import numpy as np

from mosverify.constants import SPICE_K_OVER_Q, ZERO_CELSIUS
from mosverify.qa.rules.table import RULES
from mosverify.transistor import Array

RISES, FALLS = 1, -1
TRENDS = {
    "width-trend": RISES, "length-trend": FALLS, "gm-sign": RISES, "gds-sign": RISES,
    "temperature-vth": FALLS, "temperature-on": FALLS, "temperature-off": RISES,
    "body-vth": RISES, "body-current": FALLS,
}  # fmt: skip
"""What each rule expects of its current or Vth, as the size, the temperature or the bias grows."""


def wrong_way(rule: str, before: Array, after: Array, logarithmic: bool = False) -> Array:
    """How far a current or a Vth moves against the rule's trend. It is negative where it follows the trend.

    A fit takes per cent on a `logarithmic` scale. Small changes are the same there, and large ones keep a slope.
    """
    unit = RULES[rule].unit
    if unit == "mV":
        change = 1e3 * (after - before)
    elif unit == "decades":
        change = _log_growth(before, after) / 100 / np.log(10)
    elif logarithmic:
        change = _log_growth(before, after)
    else:
        change = 100 * (after / before - 1)
    return -TRENDS[rule] * change


def over_thermal_limit(before: Array, after: Array, gate_step: Array | float, temp: Array) -> Array:
    """By how many % gm/Id is above q/kT, between two currents that are `gate_step` volts apart. `temp` is in °C."""
    return _log_growth(before, after) / gate_step * SPICE_K_OVER_Q * (temp + ZERO_CELSIUS) - 100


def _log_growth(before: Array, after: Array) -> Array:
    """Per cent, on a logarithmic scale."""
    return 100 * (np.log(after) - np.log(before))
