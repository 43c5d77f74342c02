"""Columns of points as sweeps with terminal voltages."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mosverify.data.device import VOLTAGES
from mosverify.transistor import Array, Indices

_JITTER = 0.1
"""A held voltage that was measured wanders by less than this fraction of the sweep's step."""
MOST_JITTER = 0.005


def readback_error(volts: Any) -> Any:
    """How far apart a meter's readings of one setting may lie, with its noise and the drop along the cables."""
    return 0.01 + 0.005 * abs(volts)


def terminal_name(name: str) -> str:
    """One name for Vg, Vgs and Vsg, and for Id and Isd."""
    return name[0] + (name[1:].replace("s", "") or "s") if name[0] in "vi" else name


def at_terminals(columns: Mapping[str, Array]) -> dict[str, Array]:
    """With Vgs, Vsb, Isd and their like as vg, vb and id. The source is grounded unless given."""
    converted = dict(columns)
    source = converted.setdefault("vs", np.zeros(len(next(iter(columns.values())))))
    for terminal in "dgb":
        for name, direction in ((f"v{terminal}s", 1), (f"vs{terminal}", -1)):
            if name in converted:
                relative = direction * converted.pop(name)
                converted.setdefault(f"v{terminal}", np.round(source + relative, 12) if source.any() else relative)
    if "isd" in converted:
        converted.setdefault("id", -converted.pop("isd"))
    return converted


def sweeps(columns: Mapping[str, Array]) -> list[tuple[str, Indices]]:
    """Each sweep's voltage and rows. Rows in no useful order are sorted first."""
    volts = np.column_stack([columns[name] for name in VOLTAGES])
    as_written = _sweeps(volts)
    steady = np.column_stack([_without_jitter(column) for column in volts.T])
    if len(as_written) > 1 and not np.array_equal(steady, volts):
        without_jitter = _sweeps(steady)
        return without_jitter if 1.5 * len(without_jitter) < len(as_written) else as_written
    return as_written


def _without_jitter(volts: Array) -> Array:
    """One value for each cluster of readings, if they all fall into clusters."""
    values, places = np.unique(volts, return_inverse=True)
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > readback_error(values) / 2)
    counts = np.diff(starts, append=len(values))
    clustered = np.all(values[starts + counts - 1] - values[starts] <= readback_error(values[starts]))
    return np.repeat(values[starts], counts)[places] if clustered else volts


def _sweeps(volts: Array) -> list[tuple[str, Indices]]:
    """The runs in the order of the rows or, if those are tiny and sorting gives far fewer, in sorted order."""
    in_order = list(_runs(volts, np.arange(len(volts))))
    if 3 * len(in_order) > len(volts):
        by_variety = sorted(volts.T, key=lambda column: -len(np.unique(column)))
        resorted = list(_runs(volts, np.lexsort(by_variety)))
        return resorted if 2 * len(resorted) < len(in_order) else in_order
    return in_order


def _runs(volts: Array, order: Indices) -> Iterator[tuple[str, Indices]]:
    """Cut the rows, taken in `order`, wherever the swept voltage starts again or another voltage changes its pace."""
    steps = np.diff(volts[order], axis=0).tolist()
    start = 0
    while start < len(order):
        first = steps[start] if start < len(steps) else [0, 1, 0, 0]
        swept = max((1, 0, 2, 3), key=lambda i: round(abs(first[i]), 9))  # of equal steps, the gate's wins
        still = min(_JITTER * abs(first[swept]), MOST_JITTER)
        # The other voltages are held, or keep pace with the swept one.
        paces = [step / first[swept] if abs(step) > still else 0 for step in first]
        end, longest = start, abs(first[swept])
        while end < len(steps):
            step = steps[end]
            starts_again = step[swept] * first[swept] < 0 and abs(step[swept]) > 1.5 * longest
            if starts_again or any(
                abs(change - pace * step[swept]) > still for change, pace in zip(step, paces, strict=True)
            ):
                break
            end, longest = end + 1, max(longest, abs(step[swept]))
        yield VOLTAGES[swept], order[start : end + 1]
        start = end + 1
