"""Numbers with prefixes and units, as options, data files and SPICE libraries write them.

The three notations share their digits and their table of prefixes, and differ only in these ways:

    engineering    `7n`, `7 nm`, `2meg`   Other letters are an error. So is a bare `M`, which may be mega or milli.
    file_number    `0,5 mA`               The same, with a decimal point or a decimal comma.
    spice_number   `10pf`, `1g`, `2mil`   In lower case and without spaces. Letters after the prefix are ignored.
"""

import math
import re
from functools import lru_cache

from mosverify.constants import ZERO_CELSIUS

PREFIXES = {
    "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3,
    "": 0, "k": 3, "meg": 6, "g": 9, "t": 12,
}  # fmt: skip
"""The power of ten of each."""
_ONLY_IN_SPICE = ("g", "t")  # beside a reading, such a letter is more likely an analyzer's status
_INCH = 0.0254  # m

_UNSIGNED = r"(\d++\.?+\d*+|\.\d++)(?:[eE]([-+]?\d{1,4}))?"
SPICE_LITERAL = rf"{_UNSIGNED}([a-z]*)"
"""A pattern that finds a number in a SPICE expression."""
DIGITS = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
"""A pattern that finds a number, with a decimal point or a decimal comma, in the text of a data file."""

_ENGINEERING = re.compile(rf"\s*+([-+]?){_UNSIGNED}\s*+([^\W\d]*)\s*")
_SPICE = re.compile(rf"([-+]?){SPICE_LITERAL}")


@lru_cache(4096)
def engineering(text: str, unit: str = "m", exponent: int = 0) -> float:
    """The value of `350.0n`, `7nm` or `1e-6`, which may end in `unit`. Raises ValueError.

    `exponent` scales a number that has no unit of its own, as under the heading "Id (mA)".
    """
    match = _ENGINEERING.fullmatch(text.replace("−", "-"))
    power = _power(match[4], unit, exponent) if match else None
    value = _scaled(match, power) if match and power is not None else math.nan
    if not math.isfinite(value):
        raise ValueError(f'"{text.strip()[:40]}" is not a number')
    return value


def file_number(text: str, unit: str = "m", exponent: int = 0) -> float:
    """As `engineering`, for a spreadsheet or an IC-CAP file, which may have decimal commas."""
    return engineering(text.replace(",", "."), unit, exponent)


def spice_number(text: str) -> float | None:
    """The value of a literal such as `-1.5u`, `2meg` or `10pf`. None for anything else."""
    match = _SPICE.fullmatch(text)
    if not match:
        return None
    letters = match[4]
    if letters.startswith("mil"):
        return _scaled(match, PREFIXES["m"]) * _INCH
    return _scaled(match, PREFIXES.get("meg" if letters.startswith("meg") else letters[:1], 0))


def _scaled(match: re.Match[str], power: int) -> float:
    """The matched number times 10**power. It is rounded once, so that every spelling gives the same float."""
    sign, digits, exponent, _ = match.groups()
    return float(f"{sign}{digits}e{int(exponent or 0) + power}")


def _power(letters: str, unit: str, exponent: int) -> int | None:
    """The power of ten that the letters after a number stand for. None if they are unknown or ambiguous."""
    if not letters:
        return exponent
    prefix = letters.lower()
    # A bare "m" is milli, never metres; a bare "f" is femto, and "F" is farads.
    if unit and prefix.endswith(unit.lower()) and letters not in ("m", "M", "f"):
        prefix = prefix.removesuffix(unit.lower())
    elif exponent or letters in ("M", "A"):
        return None
    return None if prefix in _ONLY_IN_SPICE else PREFIXES.get(prefix)


def area(text: str, exponent: int = 0) -> float:
    """In m², from `0.5um2`, `0.5 µm^2` or, as SPICE has it, `0.5p`."""
    match = re.fullmatch(r"(.*?) ?([nuµμmc]?)m\^?[2²]", text.strip())
    if not match:
        return engineering(text, "", exponent)
    return engineering(match[1], "", 2 * (-2 if match[2] == "c" else PREFIXES[match[2]]))


def celsius(text: str, unit: str = "c") -> float:
    """In °C, from `85`, `-40 °C`, `4.2K` or `20mK`. `unit` is that of a bare number, as under the heading "T (K)"."""
    match = re.fullmatch(r"(.*?) ?(?:°|deg)? ?(c|k|mk|kelvin)?", text.strip(), re.I | re.S)
    assert match
    return to_celsius(file_number(match[1], ""), (match[2] or unit).lower())


def to_celsius(temperature: float, unit: str) -> float:
    """From "k", "kelvin" or "mk"; any other unit is °C already.

    Whole kelvins give whole degrees, as labs mean 27 °C by 300 K. Files that say either are then of one device.
    """
    if unit not in ("k", "kelvin", "mk"):
        return temperature
    kelvin = temperature / 1000 if unit == "mk" else temperature
    return kelvin - 273 if kelvin >= 1 and kelvin.is_integer() else round(kelvin - ZERO_CELSIUS, 9)
