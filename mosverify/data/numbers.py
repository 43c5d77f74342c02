"""Numbers with engineering suffixes and units, as files and the command line have them."""

import math
import re
from functools import lru_cache

from mosverify.constants import ZERO_CELSIUS

PREFIXES = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "meg": 6}
DIGITS = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
"""A number with a decimal point or a decimal comma."""

_NUMBER = re.compile(r"\s*+([-+]?(?:\d++\.?+\d*+|\.\d++))(?:[eE]([-+]?\d{1,3}))?\s*+([^\W\d]*)\s*")


@lru_cache(4096)
def engineering(text: str, unit: str = "m", exponent: int = 0) -> float:
    """`350.0n`, `7nm` or `1e-6`, rounded once so that every spelling gives the same float.

    `exponent` scales a number that has no unit of its own, as under the heading "Id (mA)".
    """
    match = _NUMBER.fullmatch(text.replace("−", "-"))
    shift = _shift(match[3], unit, exponent) if match else None
    value = float(f"{match[1]}e{int(match[2] or 0) + shift}") if match and shift is not None else math.nan
    if not math.isfinite(value):
        raise ValueError(f'"{text.strip()[:40]}" is not a number')
    return value


def area(text: str, exponent: int = 0) -> float:
    """In m², from `0.5um2`, `0.5 µm^2` or, as SPICE has it, `0.5p`."""
    match = re.fullmatch(r"(.*?) ?([nuµμmc]?)m\^?[2²]", text.strip())
    return engineering(match[1], "", 2 * PREFIXES.get(match[2], -2)) if match else engineering(text, "", exponent)


def celsius(text: str) -> float:
    """`85`, `-40 °C`, `4.2K` or `20mK`. Whole kelvins give whole degrees, as labs mean 27 °C by 300K."""
    match = re.fullmatch(r"(.*?) ?(?:°|deg)? ?(c|k|mk)?", text.strip(), re.I | re.S)
    assert match
    number, unit = engineering(match[1].replace(",", "."), "", 0), (match[2] or "c").lower()
    if unit == "c":
        return number
    kelvin = number / 1000 if unit == "mk" else number
    return kelvin - 273 if kelvin >= 1 and kelvin.is_integer() else round(kelvin - ZERO_CELSIUS, 9)


def _shift(suffix: str, unit: str, exponent: int) -> int | None:
    if not suffix:
        return exponent
    # A bare "m" is milli, never metres; a bare "f" is femto, and "F" is farads.
    if unit and suffix.lower().endswith(unit.lower()) and suffix not in ("m", "M", "f"):
        return PREFIXES.get(suffix[: -len(unit)].lower())
    return None if exponent or suffix in ("M", "A") else PREFIXES.get(suffix.lower())
