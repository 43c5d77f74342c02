"""How well a card matches the measurements."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from mosverify.data.screening.screen import Screening
from mosverify.quantities.table import QUANTITIES
from mosverify.report.curves import Playback, capacitor_figure, device_figure, representatives
from mosverify.report.document import Block, Gallery, Plot, PlotLink, Rows, Table
from mosverify.report.panels import Dots, Panel
from mosverify.report.size_map import by_temperature, size_map
from mosverify.verify.score import METRICS, CapacitorScore, DeviceScore, Summary

HEADINGS = {name: QUANTITIES[name].heading for name in METRICS}


def error_table(title: str, summaries: Mapping[str, Summary]) -> Table:
    rows: Rows = [
        (f"{name}, {average}", summary.devices, *getattr(summary, average).values())
        for name, summary in summaries.items()
        for average in ("mean", "median")
    ]
    note = " ".join(f"{text}." for text in METRICS.values())
    return Table(title, ("", "Devices", *HEADINGS.values()), rows, note)


def curves(scores: Sequence[DeviceScore], screening: Screening, prefix: str = "") -> list[Block]:
    """A map of the errors that leads to the curves of every device. The extreme sizes and the worst come first."""
    usable = {s.sweeps: s.usable for s in screening.specimens}
    worst = int(np.argmax(np.nan_to_num([s.errors["id"] for s in scores])))
    order = dict.fromkeys([*representatives([s.sweeps for s in scores]), worst, *range(len(scores))])
    plots = {}
    for number, i in enumerate(order, 1):
        s = scores[i]
        caption = _described(s) + ", the worst of all" * (i == worst and len(scores) > 1)
        playback = Playback(s.sweeps, s.simulated, usable.get(s.sweeps))
        plots[s] = Plot(f"{prefix}curves-{number}", caption, partial(device_figure, playback))
    links = [plots[s].name for s in scores]
    rows: Rows = [
        (PlotLink(s.label, link), s.w * 1e6, s.l * 1e6, f"{s.m:g}", *s.errors.values())
        for s, link in zip(scores, links, strict=True)
    ]
    scored = {s.sweeps for s in scores}
    rest = [s for s in screening.specimens if s.sweeps not in scored]
    others = [
        Plot(
            f"{prefix}curves-{number}", f"{s.label}, {s.device.size}: left out, {s.reason or 'not simulated'}",
            partial(device_figure, Playback(s.sweeps)),
        )
        for number, s in enumerate(rest, len(scores) + 1)
    ]  # fmt: skip
    devices = [s.sweeps.device for s in scores] + [s.device for s in rest]
    errors = [s.errors["id"] for s in scores] + [math.nan] * len(rest)
    return [
        size_map(f"{prefix}map", devices, errors, "Id error (%)", links + [plot.name for plot in others]),
        "Circles are measured, lines are the card, and the strips show its error. "
        "Grey dots were left out by the screening.",
        Gallery([*plots.values(), *others]),
        Plot(f"{prefix}errors", "Each device's error against its size.", partial(_against_size, scores, links), 4),
        Table("Errors of each device", ("Device", "W (µm)", "L (µm)", "m", *HEADINGS.values()), rows, folded=True),
    ]


def _described(score: DeviceScore) -> str:
    return f"{score.label}, {score.sweeps.device.size}: Id error {score.errors['id']:.1f} %"


def _against_size(scores: Sequence[DeviceScore], links: Sequence[str]) -> list[Panel]:
    groups = by_temperature([s.temp for s in scores])
    panels: list[Panel] = []
    for size, metric in (("l", "id"), ("w", "id"), ("l", "sub"), ("l", "gds")):
        marks = [
            Dots(
                [getattr(scores[i], size) * 1e6 for i in at], [scores[i].errors[metric] for i in at], colour, label,
                shape="dot", size=1.3, names=[scores[i].label for i in at], links=[links[i] for i in at],
            )
            for colour, (label, at) in enumerate(groups.items())
        ]  # fmt: skip
        x = f"{size.upper()} (µm)"
        panels.append(Panel(x, HEADINGS[metric], marks, log="x", y_range=(0, None), legend=not panels))
    return panels


def capacitances(scores: Sequence[CapacitorScore], prefix: str = "") -> list[Block]:
    if not scores:
        return []
    draw = partial(capacitor_figure, [s.capacitor for s in scores], [s.simulated for s in scores])
    rows: Rows = [(s.label, s.quantity.capitalize(), s.w * 1e6, s.l * 1e6, s.error) for s in scores]
    columns = ("Structure", "Quantity", "W (µm)", "L (µm)", "RMS error (%)")
    return [
        Plot(f"{prefix}c-v", "Gate capacitances of one finger.", draw, 4),
        Table("Errors of the C-V curves", columns, rows, folded=len(rows) > 8),
    ]
