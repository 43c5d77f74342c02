"""The square law near an operating point, in the report of `extract`."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mosverify.extract.methods.square_law_study import Study, compared, output_curve, output_curves
from mosverify.report.document import Block, Plot, Rows, Table
from mosverify.report.figures import COLOURS, MUTED, finish, panels
from mosverify.transistor import Array, Indices

_MAX_CURVES = 6


def summary(name: str, study: Study) -> list[Block]:
    title = f"Square law of {name} near |Vgs| = {study.vgs:.3g} V, |Vds| = {study.vds:.3g} V"
    rows = [(method, *(x and f"{x:.4g}" for x in values.values())) for method, values in study.methods.items()]
    columns = ("Method", "VTH0 (V)", "µCox (A/V²)", "γ (√V)", "λ (1/V)")
    return [Table(title, columns, rows, f"From {study.device}. The card holds the last row.")]


def details(name: str, study: Study) -> list[Block]:
    rings: Rows = [(f"{r.distance[0]:.2f} to {r.distance[1]:.2f}", r.points, *r.errors.values()) for r in study.away]
    caption = "The data (circles) and each method's card, then their errors along Vgs and Vds. Dotted: the point."
    blocks: list[Block] = [
        Plot(f"{name}-square-law", caption, partial(_error_figure, study)),
        Table(
            "RMS error of Id (%) as the bias moves away",
            ("Distance from the point (V)", "Points", *study.methods),
            rings,
            "In strong inversion, without body bias. The distance is √(ΔVgs² + ΔVds²).",
        ),
    ]
    if study.modulation:
        rows = [(m.l * 1e6, m.vgs, *m.lambdas) for m in study.modulation]
        columns = ("L (µm)", "|Vgs| (V)", *(f"|Vds| = {vds:g} V" for vds in study.modulation[0].vds))
        note = "Of the devices with this width, in saturation. Avalanche current raises it at high Vds."
        caption = "λ = gds / Id against L and Vds, and the Early voltage of each output curve."
        blocks.append(Plot(f"{name}-lambda", caption, partial(_modulation_figure, study)))
        blocks.append(Table("λ = gds / Id (1/V)", columns, rows, note))
    if early := [(vgs, va, 1 / va) for vgs, va in study.early_voltages]:
        note = "The line through a curve's saturated points above half its Vds meets zero current at Vds = -VA."
        blocks.append(Table("Early voltages", ("|Vgs| (V)", "VA (V)", "1 / VA (1/V)"), early, note))
    return blocks


def _error_figure(study: Study) -> Figure:
    figure, (family, by_gate, by_drain) = panels(3, height=3.4)
    s, good = study.specimen.sweeps, compared(study.specimen)
    curves = sorted(output_curves(s), key=lambda at: abs(s.vgs[at[-1]] - study.vgs))[:_MAX_CURVES]
    for i, at in enumerate(curves):
        family.plot(s.vds[at], s.current[at], "o", ms=2.5, mfc="none", mew=0.6, color="black")
        for colour, (method, current) in zip(COLOURS, study.currents.items(), strict=False):
            family.plot(s.vds[at], current[at], lw=1, color=colour, label=None if i else method)
    finish(family, "|Vds| (V)", "|Id| (A)", "Output curves", legend=True)

    if (
        nearest := min(s.transfers, key=lambda bias: (abs(bias[0]), abs(bias[1] - study.vds)), default=None)
    ) is not None:
        at = s.transfers[nearest]
        _errors(by_gate, study, at[good[at]], s.vgs, study.vgs)
    finish(by_gate, "|Vgs| (V)", "Error of Id (%)", f"At |Vds| = {nearest[1]:g} V" if nearest else "")
    at = output_curve(s, study.vgs)
    _errors(by_drain, study, at[good[at]], s.vds, study.vds)
    finish(by_drain, "|Vds| (V)", "Error of Id (%)", f"At |Vgs| = {s.vgs[at[-1]]:g} V" if len(at) else "")
    return figure


def _errors(axes: Axes, study: Study, at: Indices, voltage: Array, point: float) -> None:
    for colour, current in zip(COLOURS, study.currents.values(), strict=False):
        axes.plot(voltage[at], 100 * (current[at] / study.specimen.sweeps.current[at] - 1), lw=1.2, color=colour)
    axes.axvline(point, ls=":", color=MUTED)


def _modulation_figure(study: Study) -> Figure:
    figure, (by_length, by_drain, early) = panels(3)
    lengths, table = [m.l * 1e6 for m in study.modulation], np.array([m.lambdas for m in study.modulation])
    table[~(table > 0)] = np.nan
    log = "y" if np.isfinite(table).any() else ""
    for colour, vds, column in zip(COLOURS, study.modulation[0].vds, table.T, strict=False):
        by_length.plot(lengths, column, "o-", ms=3.5, lw=1, color=colour, label=f"|Vds| = {vds:g} V")
    finish(by_length, "L (µm)", "λ (1/V)", log="xy" if log else "", legend=True)
    for i, (m, row) in enumerate(zip(study.modulation, table, strict=True)):
        by_drain.plot(m.vds, row, "o-", ms=3.5, lw=1, color=COLOURS[i % len(COLOURS)], label=f"L = {m.l * 1e6:g} µm")
    finish(by_drain, "|Vds| (V)", "λ (1/V)", log=log, legend=True)
    early.plot(*np.reshape(study.early_voltages, (-1, 2)).T, "o-", ms=3.5, lw=1, color=COLOURS[0])
    early.set_ylim(bottom=0)
    finish(early, "|Vgs| (V)", "Early voltage (V)")
    return figure
