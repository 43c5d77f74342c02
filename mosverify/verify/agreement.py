"""Whether two transistors give the same answers, and where they differ most."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mosverify.transistor import TERMINALS, Array, Points

RELATIVE = 1e-6
CURRENT_FLOOR = 1e-12
SHARE_OF_COX = 1e-4
NOISE_FLOOR = 1e-40


@dataclass(frozen=True)
class Agreement:
    """`worst` is the largest difference over its limit: above 1 fails, and so does a missing point."""

    quantity: str
    subject: str
    reference: str
    limit: str
    passed: bool
    points: int
    missing: int
    worst: float
    worst_point: str
    expected: Array = field(repr=False)
    ratios: Array = field(repr=False)


def currents(points: Points, expected: Array, found: Array, subject: str, reference: str = "Python") -> Agreement:
    limit = RELATIVE * abs(expected) + CURRENT_FLOOR
    names = [f"I{terminal}" for terminal in TERMINALS]
    return _compare("current", "A", names, points, expected, found, limit, "1e-6 + 1 pA", subject, reference)


def capacitances(
    points: Points, expected: Array, found: Array, cox: Array, subject: str, reference: str = "Python"
) -> Agreement:
    names = [f"C{i}{j}" for i in TERMINALS for j in TERMINALS]
    limit = SHARE_OF_COX * cox[:, None]
    return _compare("capacitance", "F", names, points, expected, found, limit, "1e-4 Cox", subject, reference)


def noise(points: Points, expected: Array, found: Array, subject: str) -> Agreement:
    limit = (RELATIVE * abs(expected) + NOISE_FLOOR)[:, None]
    return _compare("noise", "A²/Hz", ["Sid"], points, expected, found, limit, "1e-6", subject, "Python")


def _compare(
    quantity: str,
    unit: str,
    names: Sequence[str],
    points: Points,
    expected: Array,
    found: Array,
    limit: Array,
    limit_text: str,
    subject: str,
    reference: str,
) -> Agreement:
    expected, found = expected.reshape(len(points), -1), found.reshape(len(points), -1)
    with np.errstate(all="ignore"):
        ratios = np.where(found == expected, 0, abs(found - expected) / limit)
    missing = np.isnan(ratios).any(axis=1)
    ratios[missing] = np.inf
    point, column = divmod(int(np.argmax(ratios)), ratios.shape[1])
    where = (
        f"{names[column]} at {points.describe(point)}: {subject} {found[point, column]:.9g} {unit}, "
        f"{reference} {expected[point, column]:.9g} {unit}"
    ).replace(f" nan {unit}", " has no answer")
    worst = float(ratios.max())
    count = len(points), int(missing.sum())
    sizes = abs(expected).max(axis=1)
    return Agreement(
        quantity, subject, reference, limit_text, worst <= 1, *count, worst, where, sizes, ratios.max(axis=1)
    )
