"""The supply and the drain's rating of a library's device, each from the first source that gives a credible one."""

import math
import re
from dataclasses import dataclass

from mosverify.spice.channel import InnerTransistor

_USUAL_SUPPLY = ((1.9e-9, 1.0), (3.2e-9, 1.2), (4.8e-9, 1.8), (6.4e-9, 2.5), (9.5e-9, 3.3), (math.inf, 5.0))
"""For an oxide thinner than the first number."""
_THICK_OXIDE_FIELD = 5.5e8  # V/m: a name that implies more states the drain's rating, not the gate's
_BREAKDOWN_FIELD = 1.2e9
_LEAST_OF_USUAL = 0.45
_POWER_OXIDE = 30e-9  # from here a high threshold means a part for 10 V
_SUPPLY = re.compile(r"(?:(?<!\d)(?:\d\d?v\d\d?|\dp\d)|(?<![^_])\d\d?p\d\d?)(?![\du])")
"""A longer form with `p` has to start a word, since `27p06` within one is a part's current and drain rating."""
_RATINGS = re.compile(r"(?:(?<![a-z0-9])|(?<=\dd))(\d{1,3})[vp](\d\d?)(?![a-z0-9])|(?<![\d.])(\d{2,3})v(?![a-z0-9])")
"""As in `g5v0d16v0`, `20v0`, `10p0` and `nld40v`."""


@dataclass(frozen=True)
class Origin:
    """Where a fact about a device comes from."""

    source: str
    """In words: "the bins", or for a guess what it goes by."""
    given: bool = False
    """The user stated it."""
    guessed: bool = False

    def __str__(self) -> str:
        if not self.guessed:
            return self.source
        return f"a guess by {self.source}" if self.source else "a guess"


BLIND_GUESS = Origin("", guessed=True)


def infer_supply(name: str, channel: InnerTransistor | None) -> tuple[float, Origin]:
    oxide = channel.oxide() if channel else None
    threshold = abs(channel.number("vto", "vth0") or 0) if channel else 0.0
    is_part_number = channel and channel.models[0].words[1].startswith("vdmos")
    if not is_part_number and (volts := _in_name(name, oxide, threshold)):
        return volts, Origin("the device's name")
    if channel and (stated := abs(channel.number("vdd") or 0)):
        return stated, Origin("the model's VDD")
    if oxide and (oxide < _POWER_OXIDE or threshold <= 2):
        return _usual_supply(oxide), Origin("the oxide thickness", guessed=True)
    if threshold > 1.2:
        return 10.0 if threshold > 2 else 5.0, Origin("the threshold", guessed=True)
    return 3.3, BLIND_GUESS


def infer_drain_rating(name: str, channel: InnerTransistor | None, vdd: float) -> tuple[float, Origin] | None:
    """None unless it is well above the gate's supply."""
    named = [float(f"{volts}.{tenths}" if volts else whole) for volts, tenths, whole in _RATINGS.findall(name)]
    stated = abs(channel.number("vds") or 0) if channel else 0.0  # a VDMOS card has it
    for volts, source in ((stated, "the model's VDS"), (max(named, default=0.0), "the device's name")):
        if volts > 1.5 * vdd:
            return volts, Origin(source)
    return None


def _usual_supply(oxide: float) -> float:
    return next(volts for limit, volts in _USUAL_SUPPLY if oxide < limit)


def _in_name(name: str, oxide: float | None, threshold: float) -> float | None:
    """Such as `01v8` or `3p3`. The second form may as well be the process's least length, in µm."""
    match = _SUPPLY.search(name)
    if not match:
        return None
    volts, says_volts = float(re.sub("[vp]", ".", match[0])), "v" in match[0]
    least, most = max(0.5, 1.2 * threshold), math.inf
    if oxide:
        most = min(max(6.5, _THICK_OXIDE_FIELD * oxide), _BREAKDOWN_FIELD * oxide)
        least = least if says_volts else max(least, _LEAST_OF_USUAL * _usual_supply(oxide))
    return volts if least <= volts <= most else None
