"""Measured devices between the corners."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from mosverify.data.monitors import MONITORS
from mosverify.qa.envelope import Envelope
from mosverify.report.document import Block, Plot, Rows, Table
from mosverify.report.figures import BAD, COLOURS, finish, panels

UNITS = {"Vth": (1e3, "mV"), "Idlin": (1.0, "%"), "Idsat": (1.0, "%")}


def summary(found: Envelope, name: str) -> list[Block]:
    rows: Rows = []
    for figure, band in found.bands.items():
        factor, unit = UNITS[figure]
        rows.append(
            (
                figure,
                band.devices,
                100 * band.share_inside,
                factor * band.median_width,
                factor * band.measured_spread,
                unit,
            )
        )
    rows.append(("All at once", found.devices, 100 * found.share_inside, None, None, ""))
    columns = ("Figure", "Devices", "Inside (%)", "Width", "Measured RMS", "Unit")
    note = "Width: from the lowest corner to the highest, median over the devices. RMS: about the typical card."
    blocks: list[Block] = [Table(f"Devices between the corners of {name}", columns, rows, note)]
    if outside := [(label, ", ".join(figures)) for label, figures in found.outside.items()]:
        blocks.append(
            Table(f"Devices outside the corners of {name}", ("Device", "On"), outside, folded=len(outside) > 10)
        )
    return blocks


def plot(found: Envelope, name: str) -> Plot:
    caption = f"{name}: distance from the typical card. Bars reach from corner to corner; red devices are outside."
    return Plot(f"{name}-envelope", caption, partial(_figure, found))


def _figure(found: Envelope) -> Figure:
    figure, axes = panels(6, height=3.0)
    factors, units = zip(*UNITS.values(), strict=True)
    measured, low, high = (values * factors for values in (found.measured, found.low, found.high))
    out, labels = (
        ~((low <= measured) & (measured <= high)),
        [f"Δ{n} ({u})" for n, u in zip(MONITORS, units, strict=True)],
    )
    areas = np.array([s.w * s.l * 1e12 for s in found.specimens])
    for i, panel in enumerate(axes[:3]):
        panel.vlines(areas, low[:, i], high[:, i], color="#d0d7de", linewidth=3)
        panel.scatter(areas, measured[:, i], s=12, c=np.where(out[:, i], BAD, COLOURS[0]), zorder=3)
        finish(panel, "W L (µm²)", labels[i], log="x")
    for panel, (x, y) in zip(axes[3:], ((0, 2), (0, 1), (1, 2)), strict=True):
        # A faster device has the lower threshold.
        slow, fast = (np.column_stack([a[:, 0], b[:, 1:]]) for a, b in ((high, low), (low, high)))
        for corner, marker, colour, label in ((slow, "v", COLOURS[4], "slow"), (fast, "^", COLOURS[2], "fast")):
            panel.plot(corner[:, x], corner[:, y], marker, ms=3.5, alpha=0.6, color=colour, label=label)
        panel.scatter(
            measured[:, x], measured[:, y], s=12, c=np.where(out[:, x] | out[:, y], BAD, COLOURS[0]), zorder=3
        )
        finish(panel, labels[x], labels[y], legend=panel is axes[3])
    return figure
