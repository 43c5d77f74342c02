"""The 1/f noise fit, in the report of `extract`."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mosverify.cards.card import Card
from mosverify.extract.noise.flicker import FlickerFit, flicker_at_1_hz, with_values
from mosverify.extract.noise.spectra import SpectrumFit
from mosverify.report.document import Block, Plot, Rows, Table
from mosverify.report.panels import BLACK, COLOURS, Dots, Drawn, Guide, Panel, Polyline
from mosverify.transistor import Points, sign, size_label


def summary(card: Card, fit: FlickerFit) -> list[Block]:
    title = f"1/f noise of {card.name}"
    verdict = f"Over {len(fit.spectra)} spectra, the RMS error of the noise at the gate is "
    if "NFMOD" not in fit.parameters:
        verdict += f"{fit.error:.2f} decades. The white noise is the model's own."
        return [Table(title, ("Parameter", "Value"), list(fit.parameters.items())), verdict, *fit.notes]
    rows: Rows = [("NFR", fit.parameters["NFR"], None, None)]
    rows += [(f"NF{name[-1]}R", fit.parameters[f"NF{name[-1]}R"], name, value) for name, value in fit.bsim3.items()]
    verdict += (
        f"{fit.errors['0']:.2f} decades with NFMOD = 0, and {fit.errors['1']:.2f} with NFMOD = 1. "
        f"The card has NFMOD = {fit.parameters['NFMOD']:g}."
    )
    return [Table(title, ("Parameter", "Value", "In BSIM3", "Value"), rows), verdict, *fit.notes]


def details(card: Card, fit: FlickerFit) -> list[Block]:
    lines = "with NFMOD = 1 (lines) and with NFMOD = 0 (dashed)" if "NFMOD" in fit.parameters else "the card (lines)"
    caption = (
        "Left: some spectra, each with its 1/f part A and its white part B. Right: noise at the gate times the "
        f"effective area, measured (points), and {lines}."
    )
    columns = ("Spectrum", "A (A²/Hz at 1 Hz)", "B (A²/Hz)", "gm (A/V)", "At the gate (V²/Hz at 1 Hz)")
    rows = [(line.label, line.a, line.b, line.gm, line.input_referred) for line in fit.spectra]
    return [
        Plot(f"{card.name}-noise", caption, partial(_panels, card, fit), 2),
        Table("Each spectrum", columns, rows, folded=len(rows) > 12),
    ]


def _spectra(lines: Sequence[SpectrumFit]) -> Panel:
    marks: list[Drawn] = []
    for colour, line in enumerate(lines[:: -(-len(lines) // len(COLOURS))]):
        f, p = np.sort(line.spectrum.f), line.spectrum.point
        label = f"{size_label(p.w[0], p.l[0])}, Vg = {p.vg[0]:g} V"
        marks.append(Dots(line.spectrum.f, line.spectrum.sid, colour, shape="dot", size=0.7))
        marks.append(Polyline(f, line.a / f**line.exponent + line.b, colour, label))
    return Panel("Frequency (Hz)", "Sid (A²/Hz)", marks, log="xy")


def _panels(card: Card, fit: FlickerFit) -> list[Panel]:
    points = Points.join([line.spectrum.point for line in fit.spectra])
    area, vgs = card.effective_size(points).prod(axis=0) * 1e12, sign(card.polarity) * (points.vg - points.vs)
    measured = area * [line.input_referred for line in fit.spectra]
    to_gate = area / card.table(points)["gm"] ** 2
    marks: list[Drawn] = []
    if "NFMOD" in fit.parameters:
        simple = to_gate * flicker_at_1_hz(with_values(card, {"NFMOD": 0}), points)
        marks.append(Guide(y=float(np.median(simple)), colour=BLACK, dash="dashed"))
        card = with_values(card, {"NFMOD": 1})
    modelled = to_gate * flicker_at_1_hz(card, points)
    for i, ((w, l, _, vd, *_), at) in enumerate(points.groups("w", "l", "temp", "vd", "vs", "vb")):
        at, label = at[np.argsort(vgs[at])], f"{size_label(w, l)}, Vd = {vd:g} V" if i < len(COLOURS) else ""
        marks += [Dots(vgs[at], measured[at], i, label), Polyline(vgs[at], modelled[at], i, dots=len(at) == 1)]
    span = measured.min() / 3, measured.max() * 3
    return [_spectra(fit.spectra), Panel("|Vgs| (V)", "Svg × area at 1 Hz (V² µm²/Hz)", marks, log="y", y_range=span)]
