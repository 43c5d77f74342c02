"""Which pin of a subcircuit is which terminal."""

import re
from collections.abc import Sequence

OPEN, CASE = "o", "c"
"""Beside d, g, s and b: a pin that is left open, and one that is held at the temperature, in volts for °C."""
CASE_NODE = "mosverify_case"
CASE_SOURCE = f"b{CASE_NODE} {CASE_NODE} 0 v=temper"

_HEAT = "t"
_NAMES = {
    "d": "d|drain(in)?",
    "g": "g|gate(in)?",
    "s": "s|source(in)?",
    "b": "b|bulk|body",
    _HEAT: "t|dt|tj|th|temp|tnode",
    CASE: "tc|tcase|ta|tamb|ttop|tbottom",
    OPEN: "ks|sk|kelvin|sourcesense",
}


def _roles(pins: Sequence[str]) -> list[str]:
    return [next((role for role, names in _NAMES.items() if re.fullmatch(names, pin)), "") for pin in pins]


def are_named(pins: Sequence[str]) -> bool:
    """Whether their names tell drain, gate and source."""
    return all(_roles(pins).count(role) == 1 for role in "dgs")


def wiring(pins: Sequence[str], order: str = "dgs") -> str:
    """The terminal of each pin: by their names where those tell. Otherwise the first three are in this `order`.

    A further pin, such as a substrate, is tied to the bulk, and a Kelvin source is left open. So is the pin of
    self-heating, unless the part has a case: then both are held, as in a data sheet's pulsed curves.
    """
    roles = _roles(pins)
    if not are_named(pins):
        roles = [*order[: len(pins)], *(role if role in (_HEAT, CASE, OPEN) else "" for role in roles[3:])]
    return "".join(role or "b" for role in roles).replace(_HEAT, CASE if CASE in roles else OPEN)
