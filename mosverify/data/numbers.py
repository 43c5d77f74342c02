"""Numbers with engineering suffixes, as IC-CAP headers and the command line have them."""

import math
import re

_EXPONENTS = {
    "a": -18,
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "m": -3,
    "": 0,
    "k": 3,
    "K": 3,
}
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d{1,3}))?\s*([afpnuµμmkK]?)(m?)\s*")


def engineering(text: str) -> float:
    """`350.0n`, `7nm` or `1e-6`, rounded once so that every spelling gives the same float."""
    match = _NUMBER.fullmatch(text)
    value = float(f"{match[1]}e{int(match[2] or 0) + _EXPONENTS[match[3]]}") if match else math.nan
    if not math.isfinite(value):
        raise ValueError(f'"{text.strip()}" is not a number')
    return value
