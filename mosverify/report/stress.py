"""Isolation stress: threshold and current against the distance from the gate to the isolation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mosverify.cards.card import Card
from mosverify.data.figures import Figures, figures
from mosverify.data.screening.screen import Screening, Specimen
from mosverify.data.simulated import replay
from mosverify.data.sweeps import Sweeps
from mosverify.report.document import Block, Plot
from mosverify.report.panels import Dots, Drawn, Panel, Polyline
from mosverify.sizes import log_spaced

_MOST_SIZES = 6
_DISTANCE = "2 / (1/SA + 1/SB) (µm)"


def details(card: Card, screening: Screening, prefix: str) -> list[Block]:
    by_size: dict[tuple[float, ...], list[Specimen]] = {}
    for s in screening.kept:
        if _distance(s) > 0:
            by_size.setdefault((s.w, s.l, s.device.instance.nf, s.temp), []).append(s)
    rows = sorted((row for row in by_size.values() if len(set(map(_distance, row))) > 1), key=len, reverse=True)
    caption = "Measured (circles) and the card (lines). Currents are relative to the card's at the widest distance."
    return (
        [Plot(f"{prefix}stress", caption, partial(_panels, card, rows[:_MOST_SIZES], screening.vdd), 3)] if rows else []
    )


def _distance(specimen: Specimen) -> float:
    sa, sb = (specimen.device.instance.get(name, 0.0) for name in ("sa", "sb"))
    return 2 * sa * sb / (sa + sb) if sa * sb else 0.0


def _panels(card: Card, rows: Sequence[Sequence[Specimen]], vdd: float) -> list[Panel]:
    marks: dict[str, list[Drawn]] = {"Vth (V)": [], "Idlin (%)": [], "Idsat (%)": []}
    for colour, row in enumerate(rows):
        device, measured = row[0].device, np.array([_distance(s) for s in row])
        line = np.array(log_spaced((measured.min(), measured.max()), 9))
        blanks = [replace(device, instance=device.instance | {"sa": x, "sb": x}) for x in line.tolist()]
        simulated = [figures(Sweeps.of(each), vdd) for each in replay(card, blanks)]
        dots, curve = _shown([s.figures for s in row], simulated[-1]), _shown(simulated, simulated[-1])
        for drawn, y, trend in zip(marks.values(), dots, curve, strict=True):
            drawn += [
                Dots(1e6 * measured, y, colour),
                Polyline(1e6 * line, trend, colour, f"{device.size}, {device.temp:g} °C"),
            ]
    return [Panel(_DISTANCE, label, drawn, log="x", legend=label[0] == "V") for label, drawn in marks.items()]


def _shown(row: Sequence[Figures], widest: Figures) -> np.ndarray:
    return np.array([(f.vth, 100 * f.idlin / widest.idlin, 100 * f.idsat / widest.idsat) for f in row]).T
