"""The words by which a name declares what a rule would otherwise hold against it. The manual lists them."""

import re

_RATING = r"(?<![^_])(g\d+v\d+d(1[2-9]|[2-9]\d)|[2-9]\d)v\d+"  # of a drain extension, as in g5v0d16v0 and 20v0
_WORDS = {
    "gummel-symmetry": (
        "asym", "asymmetric", "ldmos", "ldnmos", "ldpmos", "nldmos", "pldmos", "nld", "pld",
        "demos", "denmos", "depmos", "sab", "dss", _RATING,
    ),
    "normally-on": ("nat", "native", "nvt", "zvt", "dep", "depl", "depletion"),
    # A section without mismatch keeps these parameters, so that one netlist runs with every section.
    "unused-parameter": ("mm", "mis", "mismatch", "mc", "stat", "sigma", "^par$"),
}  # fmt: skip


def excusing_word(rule: str, name: str) -> str:
    """The word in a device's or a parameter's name that lowers a finding of this rule, or nothing.

    Only a whole word counts: no letter stands before it or after it.
    """
    for word in _WORDS.get(rule, ()):
        if match := re.search(f"(?<![a-z]){word}(?![a-z])", name.lower()):
            return match[0]
    return ""
