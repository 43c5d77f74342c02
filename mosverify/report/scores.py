"""How well a card matches the measurements."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from mosverify.data.screening.screen import Screening
from mosverify.report.curves import Playback, capacitor_figure, device_figure, representatives
from mosverify.report.document import Block, Plot, Rows, Table
from mosverify.report.figures import COLOURS, finish, panels
from mosverify.verify.score import METRICS, CapacitorScore, DeviceScore, Summary

HEADINGS = {"id": "Id (%)", "sub": "Subthreshold (dec)", "gm": "gm (%)", "gds": "gds (dec)"}
_POOR_FIT = 25.0  # % of the drain current


def error_table(title: str, summaries: Mapping[str, Summary]) -> Table:
    rows: Rows = [
        (f"{name}, {average}", summary.devices, *getattr(summary, average).values())
        for name, summary in summaries.items()
        for average in ("mean", "median")
    ]
    note = " ".join(f"{text}." for text in METRICS.values())
    return Table(title, ("", "Devices", *HEADINGS.values()), rows, note)


def headline(summary: Summary) -> str:
    mean, median = summary.mean["id"], summary.median["id"]
    if math.isnan(mean):
        return "No point could be scored: that takes a Vds of 40 mV, and a current of 1 µA W/L."
    devices = f"{summary.devices} device{'s' * (summary.devices != 1)}"
    text = f"The RMS error of the drain current over {devices} is {mean:.1f} % (mean), {median:.1f} % (median)."
    return f"{text} That is a poor fit: look at the curves." if median > _POOR_FIT else text


def curves(scores: Sequence[DeviceScore], screening: Screening, prefix: str = "") -> list[Block]:
    """The corners of the data and the worst device, then the errors of all."""
    usable = {s.sweeps: s.usable for s in screening.specimens}
    worst = int(np.argmax(np.nan_to_num([s.errors["id"] for s in scores])))
    blocks: list[Block] = ["Circles are measured, lines are the card. Grey dots were left out by the screening."]
    for number, i in enumerate(dict.fromkeys([*representatives([s.sweeps for s in scores]), worst]), 1):
        s = scores[i]
        caption = f"{s.label}: Id error {s.errors['id']:.1f} %"
        if i == worst and len(scores) > 1:
            caption += ", the worst of all"
        playback = Playback(s.sweeps, s.simulated, usable.get(s.sweeps))
        blocks.append(Plot(f"{prefix}curves-{number}", caption, partial(device_figure, playback)))
    rows: Rows = [(s.label, s.w * 1e6, s.l * 1e6, f"{s.m:g}", *s.errors.values()) for s in scores]
    return [
        *blocks,
        Plot(f"{prefix}errors", "Each device's error against its size.", partial(_against_size, scores)),
        Table("Errors of each device", ("Device", "W (µm)", "L (µm)", "m", *HEADINGS.values()), rows, folded=True),
    ]


def _against_size(scores: Sequence[DeviceScore]) -> Figure:
    figure, axes = panels(4, columns=4, height=2.7)
    temperatures = sorted({round(s.temp) for s in scores})
    for panel, (size, metric) in zip(axes, (("l", "id"), ("w", "id"), ("l", "sub"), ("l", "gds")), strict=True):
        for i, temp in enumerate(temperatures):
            x, y = zip(
                *((getattr(s, size) * 1e6, s.errors[metric]) for s in scores if round(s.temp) == temp), strict=True
            )
            panel.plot(x, y, "o", ms=3.5, alpha=0.8, color=COLOURS[i % len(COLOURS)], label=f"{temp} °C")
        panel.set_ylim(bottom=0)
        finish(panel, f"{size.upper()} (µm)", HEADINGS[metric], log="x", legend=panel is axes[0])
    return figure


def capacitances(scores: Sequence[CapacitorScore], prefix: str = "") -> list[Block]:
    if not scores:
        return []
    draw = partial(capacitor_figure, [s.capacitor for s in scores], [s.simulated for s in scores])
    rows: Rows = [(s.label, s.quantity.capitalize(), s.w * 1e6, s.l * 1e6, s.error) for s in scores]
    columns = ("Structure", "Quantity", "W (µm)", "L (µm)", "RMS error (%)")
    return [
        Plot(f"{prefix}c-v", "Gate capacitances of one finger.", draw),
        Table("Errors of the C-V curves", columns, rows, folded=len(rows) > 8),
    ]
