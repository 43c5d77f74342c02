"""Measured devices between the corners."""

from functools import partial

import numpy as np

from mosverify.data.monitors import MONITORS
from mosverify.qa.acceptance.envelope import Envelope
from mosverify.report.document import Block, Plot, Rows, Table
from mosverify.report.panels import BAD, Dots, Drawn, Panel, bars
from mosverify.transistor import Array, Mask

UNITS = {"Vth": (1e3, "mV"), "Idlin": (1.0, "%"), "Idsat": (1.0, "%")}


def summary(envelope: Envelope, name: str) -> list[Block]:
    rows: Rows = []
    for figure, band in envelope.bands.items():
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
    rows.append(("All at once", envelope.devices, 100 * envelope.share_inside, None, None, ""))
    columns = ("Figure", "Devices", "Inside (%)", "Width", "Measured RMS", "Unit")
    note = "Width: from the lowest corner to the highest, median over the devices. RMS: about the typical card."
    blocks: list[Block] = [Table(f"Devices between the corners of {name}", columns, rows, note)]
    if outside := [(label, ", ".join(figures)) for label, figures in envelope.outside.items()]:
        blocks.append(
            Table(f"Devices outside the corners of {name}", ("Device", "On"), outside, folded=len(outside) > 10)
        )
    return blocks


def plot(envelope: Envelope, name: str) -> Plot:
    ends = "from corner to corner" + ", with each size's mismatch added" * envelope.with_mismatch
    caption = f"{name}: distance from the typical card. Bars reach {ends}; red devices are outside."
    return Plot(f"{name}-envelope", caption, partial(_figure, envelope))


def _figure(envelope: Envelope) -> list[Panel]:
    factors, units = zip(*UNITS.values(), strict=True)
    measured, low, high = (values * factors for values in (envelope.measured, envelope.low, envelope.high))
    out = ~((low <= measured) & (measured <= high))
    labels = [f"Δ{name} ({unit})" for name, unit in zip(MONITORS, units, strict=True)]
    areas = np.array([s.w * s.l * 1e12 for s in envelope.specimens])
    names = np.array([s.label for s in envelope.specimens])

    def devices(x: Array, y: Array, outside: Mask) -> list[Drawn]:
        return [
            Dots(x[at], y[at], c, shape="dot", names=names[at].tolist()) for at, c in ((~outside, 0), (outside, BAD))
        ]

    panels = [
        Panel(
            "W L (µm²)",
            label,
            [bars(areas, low[:, i], high[:, i]), *devices(areas, measured[:, i], out[:, i])],
            log="x",
        )
        for i, label in enumerate(labels)
    ]
    # A faster device has the lower threshold.
    slow, fast = (np.column_stack([a[:, 0], b[:, 1:]]) for a, b in ((high, low), (low, high)))
    for x, y in ((0, 2), (0, 1), (1, 2)):
        corners = [
            Dots(slow[:, x], slow[:, y], 4, "slow", shape="down"),
            Dots(fast[:, x], fast[:, y], 2, "fast", shape="up"),
        ]
        marks = [*corners, *devices(measured[:, x], measured[:, y], out[:, x] | out[:, y])]
        panels.append(Panel(labels[x], labels[y], marks, legend=len(panels) == 3))
    return panels
