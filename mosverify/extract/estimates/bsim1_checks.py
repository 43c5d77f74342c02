"""The limits of chapter 5 of UCB/ERL M84/99."""

from collections.abc import Mapping

from mosverify.cards.process_file import ROWS, other_convention
from mosverify.models.base import Values

LEAST_POINTS = 5
LEAST_DEVICES = 3

LINEAR_RANGES = {"VFB": (-5, 1), "PHI": (0.2, 1.5), "K1": (0, 5), "K2": (-1, 1), "U0": (-1, 1), "X2U0": (-1, 1)}
"""Table 5.1."""

RANGES = {
    **LINEAR_RANGES,
    **dict.fromkeys(["ETA", "U0", "U1"], (-0.1, 1)),
    **dict.fromkeys(["BETA0", "BETA0SAT"], (0, 1)),
    **dict.fromkeys(["X2BETA0", "X2E", "X3E", "X2U1", "X2BETA0SAT", "X3BETA0SAT", "X3U1"], (-1, 1)),
}
"""Table 5.2."""


class Rejected(Exception):
    """Why one device gives no parameters."""


def check_ranges(values: Values, ranges: Mapping[str, tuple[float, float]]) -> None:
    as_printed, names = other_convention(values, values["PHI"]), {spice: row for row, spice in ROWS.items()}
    for name, (low, high) in ranges.items():
        if not low <= as_printed[name] <= high:
            table = "5.1" if ranges is LINEAR_RANGES else "5.2"
            raise Rejected(
                f"{names.get(name, name)} is {as_printed[name]:.3g}, outside {low:g} to {high:g} (table {table})"
            )
