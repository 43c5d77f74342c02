"""Whether measured devices lie between a library's corners, and whether the corners are in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mosverify.data.monitors import MONITORS, in_units, monitors
from mosverify.data.screening.screen import Specimen
from mosverify.transistor import Array, Transistor


@dataclass(frozen=True)
class Band:
    """One figure. Widths are in volts for Vth, and in % of the typical value for the currents."""

    devices: int
    share_inside: float
    median_width: float
    """From the lowest corner to the highest."""
    measured_spread: float
    """The RMS distance of the devices from the typical card."""


@dataclass(frozen=True)
class Envelope:
    devices: int
    share_inside: float
    """Of the devices that are inside on every figure. It is 0 if none has any figure."""
    bands: dict[str, Band]
    outside: dict[str, list[str]]
    """By device, the figures on which it is outside."""
    specimens: Sequence[Specimen] = field(repr=False)
    measured: Array = field(repr=False)
    """Less the typical card's figures; shape (devices, `MONITORS`), like `low` and `high`."""
    low: Array = field(repr=False)
    high: Array = field(repr=False)
    with_mismatch: bool = False
    """Whether `low` and `high` allow for it. The widths of the bands never do."""


def envelope(
    specimens: Sequence[Specimen],
    vdd: float,
    corners: Mapping[str, Transistor],
    typical: str,
    mismatch: Array | None = None,
) -> Envelope:
    """Each corner is swept as each device was measured. A device that no corner can simulate is outside.

    `mismatch` is how much further each device's own mismatch may take its monitors. It adds to a corner in squares.
    """
    devices = [s.device for s in specimens]
    simulated = {name: monitors(devices, vdd, transistor) for name, transistor in corners.items()}
    absolute = monitors(devices, vdd)
    measured, shifts = absolute - simulated[typical], [values - simulated[typical] for values in simulated.values()]
    low, high = np.min(shifts, axis=0), np.max(shifts, axis=0)
    width = in_units(high) - in_units(low)
    if mismatch is not None:
        low, high = -np.hypot(low, mismatch), np.hypot(high, mismatch)
    measured, low, high = map(in_units, (measured, low, high))
    known = np.isfinite(absolute)
    out = known & ~((low <= measured) & (measured <= high))
    bands = {
        name: Band(
            devices=int(known[:, i].sum()),
            share_inside=float(1 - out[:, i].sum() / known[:, i].sum()),
            median_width=float(np.median(width[both, i])),
            measured_spread=float(np.sqrt(np.mean(measured[both, i] ** 2))),
        )
        for i, name in enumerate(MONITORS)
        if (both := np.isfinite(measured[:, i] + high[:, i])).any()
    }
    outside = {
        s.label: [name for name, bad in zip(MONITORS, row, strict=True) if bad]
        for s, row in zip(specimens, out, strict=True)
        if row.any()
    }
    count = int(known.any(axis=1).sum())
    return Envelope(
        devices=count,
        share_inside=1 - int(out.any(axis=1).sum()) / count if count else 0.0,
        bands=bands,
        outside=outside,
        specimens=specimens,
        measured=measured,
        low=low,
        high=high,
        with_mismatch=mismatch is not None,
    )
