"""Whether two transistors give the same answers, and where they differ most."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mosverify.constants import CHARGE
from mosverify.transistor import TERMINALS, Array, Points

RELATIVE = 1e-6
CURRENT_FLOOR = 1e-12
SHARE_OF_COX = 1e-4
JUNCTION_RELATIVE = 1e-5
NOISE_FLOOR = 1e-40
_SHOT_NOISE = 2 * CHARGE * CURRENT_FLOOR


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


def currents(
    points: Points,
    expected: Array,
    simulated: Array,
    subject: str,
    reference: str = "Python",
    floor: float = CURRENT_FLOOR,
) -> Agreement:
    limit, text = RELATIVE * abs(expected) + floor, f"1e-6 + {floor * 1e12:g} pA"
    names = [f"I{terminal}" for terminal in TERMINALS]
    return _compare("current", "A", names, points, expected, simulated, limit, text, subject, reference)


def capacitances(
    points: Points, expected: Array, simulated: Array, cox: Array, subject: str, reference: str = "Python"
) -> Agreement:
    names = [f"C{i}{j}" for i in TERMINALS for j in TERMINALS]
    limit = SHARE_OF_COX * cox[:, None]
    return _compare("capacitance", "F", names, points, expected, simulated, limit, "1e-4 Cox", subject, reference)


def junctions(points: Points, expected: Array, simulated: Array, cgg: Array, subject: str) -> Agreement:
    """They are differences, so the rounding of the gate capacitance stays in them."""
    names = [f"junction part of C{i}{j}" for i in TERMINALS for j in TERMINALS]
    limit = (JUNCTION_RELATIVE * abs(expected).max(axis=(1, 2)) + RELATIVE * abs(cgg) + 1e-24)[:, None]
    return _compare("junction capacitance", "F", names, points, expected, simulated, limit, "1e-5", subject, "Python")


def noise(points: Points, expected: Array, simulated: Array, subject: str, leaky: bool) -> Agreement:
    """A `leaky` model has junctions or inner nodes, and takes the limit of the CMC's suites.

    Currents below the DC floor add shot noise to it, and 1e-6 has been seen behind a series resistor.
    """
    relative, floor, text = (1e-5, _SHOT_NOISE, "1e-5 + that of 1 pA") if leaky else (RELATIVE, NOISE_FLOOR, "1e-6")
    limit = (relative * abs(expected) + floor)[:, None]
    return _compare("noise", "A²/Hz", ["Sid"], points, expected, simulated, limit, text, subject, "Python")


def _compare(
    quantity: str,
    unit: str,
    names: Sequence[str],
    points: Points,
    expected: Array,
    simulated: Array,
    limit: Array,
    limit_text: str,
    subject: str,
    reference: str,
) -> Agreement:
    expected, simulated = expected.reshape(len(points), -1), simulated.reshape(len(points), -1)
    with np.errstate(all="ignore"):
        ratios = np.where(simulated == expected, 0, abs(simulated - expected) / limit)
    missing = np.isnan(ratios).any(axis=1)
    ratios[missing] = np.inf
    point, column = divmod(int(np.argmax(ratios)), ratios.shape[1])
    where = (
        f"{names[column]} at {points.describe(point)}: {subject} {simulated[point, column]:.9g} {unit}, "
        f"{reference} {expected[point, column]:.9g} {unit}"
    ).replace(f" nan {unit}", " has no answer")
    worst = float(ratios.max())
    count = len(points), int(missing.sum())
    sizes = abs(expected).max(axis=1)
    return Agreement(
        quantity, subject, reference, limit_text, worst <= 1, *count, worst, where, sizes, ratios.max(axis=1)
    )
