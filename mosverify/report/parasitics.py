"""Junctions and leakage against the measurements."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mosverify.cards.card import Card
from mosverify.data.junctions import Junction
from mosverify.data.screening.screen import Specimen
from mosverify.quantities.table import QUANTITIES
from mosverify.report.document import Block, Gallery, Plot, Rows, Table
from mosverify.report.panels import BLACK, MUTED, Dots, Drawn, Guide, Panel, Polyline
from mosverify.report.size_map import by_temperature
from mosverify.verify.parasitics import Parasitics, ParasiticScore

_MOST_DOTS = 600
_MOST_DIODE_PANELS = 24
_AXES = {"cj": "Cj (F)", "jfwd": "Forward current (A)", "jrev": "Reverse current (A)"}


def coverage(card: Card) -> list[Block]:
    """What was fitted and what was not."""
    fitted, defaults = (", ".join(phrases) for phrases in (card.provenance.fitted, card.provenance.defaults))
    lines: list[Block] = [f"Fitted in {card.name}: {fitted}."] if fitted else []
    lines += [f"Not fitted, so at the model's default or absent: {defaults}."] if defaults else []
    if card.diffusion_length:
        lines.append(f"Without ad, as, pd and ps, a junction is {card.diffusion_length * 1e6:.3g} µm long.")
    return lines


def summary(name: str, parasitics: Parasitics) -> list[Block]:
    rows: Rows = [
        (QUANTITIES[q].heading, s.structures, s.mean, s.median, None if q == "cj" else s.false)
        for q, s in parasitics.summary.items()
    ]
    note = (
        "RMS error of each diode curve or transistor, above the noise floor. False: the points under the floor at "
        "which the card gives over ten times the floor."
    )
    columns = ("", "Structures", "Mean", "Median", "False (%)")
    return [Table(f"Junctions and leakage of {name}", columns, rows, note)] if rows else []


def junctions(parasitics: Parasitics, prefix: str = "") -> list[Block]:
    scores = [s for s in parasitics.scores if isinstance(s.structure, Junction)]
    if not scores:
        return []
    caption = (
        "Each diode against its forward voltage. Circles are measured, and lines are the card. Grey dots are under "
        "the noise floor, in compliance or held back by series resistance."
    )
    rows: Rows = [
        (s.label, QUANTITIES[s.quantity].heading, j.area * 1e12, j.perimeter * 1e6, int(j.usable.sum()), s.error)
        for s in scores
        if isinstance(j := s.structure, Junction)
    ]
    columns = ("Structure", "Quantity", "Area (µm²)", "Perimeter (µm)", "Points", "RMS error")
    return [
        Plot(f"{prefix}junctions", caption, partial(_diode_panels, scores), 4),
        Table("Errors of each diode curve", columns, rows, folded=True),
    ]


def _diode_panels(scores: Sequence[ParasiticScore]) -> list[Panel]:
    groups: dict[tuple[str, str], list[tuple[Junction, ParasiticScore]]] = {}
    for score in scores:
        assert isinstance(score.structure, Junction)
        groups.setdefault((score.quantity, score.structure.device.name), []).append((score.structure, score))
    panels = []
    for (quantity, name), curves in list(groups.items())[:_MOST_DIODE_PANELS]:
        marks: list[Drawn] = []
        for colour, (label, at) in enumerate(by_temperature([_temperature(s) for _, s in curves]).items()):
            for j, score in (curves[i] for i in at):
                marks.append(Dots(j.volts[~j.usable], abs(j.measured[~j.usable]), MUTED, shape="dot", size=0.6))
                marks.append(Dots(j.volts[j.usable], abs(j.measured[j.usable]), colour))
                marks.append(Polyline(j.volts, abs(score.simulated), colour, label))
        top = 3 * max(abs(j.measured).max() for j, _ in curves)
        log, span = ("", (None, None)) if quantity == "cj" else ("y", (curves[0][0].floor / 100, top))
        panels.append(Panel("V (V)", _AXES[quantity], marks, name, log=log, y_range=span))
    return panels


def leakage(parasitics: Parasitics, prefix: str = "") -> list[Block]:
    scores = [s for s in parasitics.scores if isinstance(s.structure, Specimen)]
    if not scores:
        return []
    devices: dict[str, list[ParasiticScore]] = {}
    for score in scores:
        devices.setdefault(score.label, []).append(score)
    names = list(dict.fromkeys(s.quantity for s in scores))
    counted = [[s for s in scores if s.quantity == name and not math.isnan(s.error)] for name in names]
    shown = {max(group, key=lambda s: s.rows.scored.sum()).label: "" for group in counted}
    for name, group in zip(names, counted, strict=True):
        shown[max(group, key=lambda s: s.error).label] = f": the worst {QUANTITIES[name].symbol}"
    curves = [
        Plot(f"{prefix}leakage-{i}", label + why, partial(_device_panels, devices[label]), 4)
        for i, (label, why) in enumerate(shown.items(), 1)
    ]
    rows: Rows = [(label, *(s.error for s in group)) for label, group in devices.items()]
    return [
        Plot(f"{prefix}leakage", "The card against the measurement, all devices.", partial(_parity, counted), 4),
        "Gate sweeps at the least and the greatest body bias. Circles are measured, and the dashed line is the floor.",
        Gallery(curves),
        Table("Leakage errors of each device", ("Device", *(QUANTITIES[n].heading for n in names)), rows, folded=True),
    ]


def _temperature(score: ParasiticScore) -> float:
    return score.structure.device.temp


def _parity(counted: Sequence[Sequence[ParasiticScore]]) -> list[Panel]:
    panels: list[Panel] = []
    everywhere = list(by_temperature([_temperature(s) for scores in counted for s in scores]))
    for scores in counted:
        marks: list[Drawn] = []
        stride = math.ceil(sum(s.rows.scored.sum() for s in scores) / _MOST_DOTS)
        for label, at in by_temperature([_temperature(s) for s in scores]).items():
            pairs = np.hstack(
                [np.array([scores[i].rows.measured, scores[i].simulated])[:, scores[i].rows.scored] for i in at]
            )
            x, y = abs(pairs[:, ::stride])
            marks.append(Dots(x, np.maximum(y, x * 1e-4), everywhere.index(label), label, shape="dot", size=0.7))
        ends = [f(f(s.rows.measured[s.rows.scored]) for s in scores) for f in (min, max)]
        marks.append(Polyline(ends, ends, BLACK))
        symbol = QUANTITIES[scores[0].quantity].symbol
        panels.append(Panel("Measured (A)", "Card (A)", marks, symbol, log="xy"))
    return panels


def _device_panels(scores: Sequence[ParasiticScore]) -> list[Panel]:
    panels = []
    for score in scores:
        assert isinstance(score.structure, Specimen)
        s, floor = score.structure.sweeps, score.structure.leakage_floors[score.quantity] / score.structure.m
        at, marks = score.rows.at[0], list[Drawn]([Guide(y=floor, dash="dashed")])
        drains = sorted({vds for _, vds in s.transfers})
        bodies = [vsb for vsb, _ in s.transfers]
        for (vsb, vds), curve in s.transfers.items():
            if vsb in (bodies[0], bodies[-1]) and (on_curve := np.isin(at, curve)).any():
                colour, x = drains.index(vds), s.vgs[at[on_curve]]
                marks.append(Dots(x, score.rows.measured[on_curve], colour))
                marks.append(Polyline(x, abs(score.simulated[on_curve]), colour, f"Vds = {vds:g} V"))
        if len(marks) > 1 and not math.isnan(score.error):
            label = f"|{QUANTITIES[score.quantity].reading.capitalize()}| (A)"
            title = f"{QUANTITIES[score.quantity].symbol}: {score.error:.2f} dec"
            panels.append(Panel("Vgs (V)", label, marks, title, log="y", y_range=(floor / 100, None)))
    return panels
