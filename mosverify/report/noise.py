"""The 1/f noise fit, in the report of `extract`."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from mosverify.cards.card import Card
from mosverify.extract.methods.flicker import FlickerFit, input_referred, with_values
from mosverify.report.document import Block, Plot, Rows, Table
from mosverify.report.figures import COLOURS, finish, panels
from mosverify.transistor import Points, sign, size_label

_MAX_SPECTRA = 8


def summary(card: Card, fit: FlickerFit) -> list[Block]:
    rows: Rows = [("NFR", fit.parameters["NFR"], None, None)]
    rows += [(f"NF{name[-1]}R", fit.parameters[f"NF{name[-1]}R"], name, value) for name, value in fit.bsim3.items()]
    verdict = (
        f"Over {len(fit.spectra)} spectra, the RMS error of the noise at the gate is {fit.errors['0']:.2f} decades "
        f"with NFMOD = 0, and {fit.errors['1']:.2f} with NFMOD = 1. The card has NFMOD = {fit.parameters['NFMOD']:g}."
    )
    return [Table(f"1/f noise of {card.name}", ("Parameter", "Value", "In BSIM3", "Value"), rows), verdict, *fit.notes]


def details(card: Card, fit: FlickerFit) -> list[Block]:
    caption = (
        "Left: some spectra, with A/f + B. Right: noise at the gate times the effective area, measured (points), "
        "with NFMOD = 1 (lines) and with NFMOD = 0 (dashed)."
    )
    columns = ("Spectrum", "A (A²/Hz at 1 Hz)", "B (A²/Hz)", "gm (A/V)", "At the gate (V²/Hz at 1 Hz)")
    rows = [(line.label, line.a, line.b, line.gm, line.input_referred) for line in fit.spectra]
    return [
        Plot(f"{card.name}-noise", caption, partial(_figure, card, fit)),
        Table("Each spectrum", columns, rows, folded=len(rows) > 12),
    ]


def _figure(card: Card, fit: FlickerFit) -> Figure:
    figure, (spectra, at_gate) = panels(2, columns=2, height=3.8)
    for colour, line in zip(COLOURS, fit.spectra[:: -(-len(fit.spectra) // _MAX_SPECTRA)], strict=False):
        f, p = np.sort(line.spectrum.f), line.spectrum.point
        label = f"{size_label(p.w[0], p.l[0])}, Vg = {p.vg[0]:g} V"
        spectra.plot(line.spectrum.f, line.spectrum.sid, ".", ms=2.5, color=colour)
        spectra.plot(f, line.a / f + line.b, lw=1, color=colour, label=label)
    finish(spectra, "Frequency (Hz)", "Sid (A²/Hz)", log="xy", legend=True)

    points = Points.join([line.spectrum.point for line in fit.spectra])
    area, vgs = card.effective_size(points).prod(axis=0) * 1e12, sign(card.polarity) * (points.vg - points.vs)
    measured = area * [line.input_referred for line in fit.spectra]
    simple, full = (area * input_referred(with_values(card, {"NFMOD": mode}), points) for mode in (0, 1))
    for i, ((w, l, _, vd, *_), at) in enumerate(points.groups("w", "l", "temp", "vd", "vs", "vb")):
        at, colour = at[np.argsort(vgs[at])], COLOURS[i % len(COLOURS)]
        label = f"{size_label(w, l)}, Vd = {vd:g} V" if i < len(COLOURS) else ""
        at_gate.plot(vgs[at], measured[at], "o", ms=4, mfc="none", color=colour, label=label)
        at_gate.plot(vgs[at], full[at], "-" if len(at) > 1 else "_", lw=1, color=colour)
    at_gate.axhline(float(np.median(simple)), ls="--", lw=1, color="black")
    at_gate.set_ylim(min(measured.min(), simple.min()) / 3, max(measured.max(), simple.max()) * 3)
    finish(at_gate, "|Vgs| (V)", "Svg × area at 1 Hz (V² µm²/Hz)", log="y", legend=True)
    return figure
