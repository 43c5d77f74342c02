"""The square law near an operating point, in the report of `extract`."""

from functools import partial

import numpy as np

from mosverify.extract.estimates.square_law_study import Study, compared, output_curve, output_curves
from mosverify.report.document import Block, Plot, Rows, Table
from mosverify.report.panels import BLACK, Dots, Drawn, Guide, Panel, Polyline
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


def _error_figure(study: Study) -> list[Panel]:
    s, good = study.specimen.sweeps, compared(study.specimen)
    family: list[Drawn] = []
    for at in sorted(output_curves(s), key=lambda at: abs(s.vgs[at[-1]] - study.vgs))[:_MAX_CURVES]:
        family.append(Dots(s.vds[at], s.current[at], BLACK, size=0.8))
        family += [Polyline(s.vds[at], y[at], i, method) for i, (method, y) in enumerate(study.currents.items())]
    nearest = min(s.transfers, key=lambda bias: (abs(bias[0]), abs(bias[1] - study.vds)), default=None)
    transfer, output = s.transfers[nearest] if nearest else np.zeros(0, int), output_curve(s, study.vgs)
    by_gate, by_drain = (
        _errors(study, transfer[good[transfer]], s.vgs, study.vgs),
        _errors(study, output[good[output]], s.vds, study.vds),
    )
    return [
        Panel("|Vds| (V)", "|Id| (A)", family, "Output curves"),
        Panel("|Vgs| (V)", "Error of Id (%)", by_gate, f"At |Vds| = {nearest[1]:g} V" if nearest else "", legend=False),
        Panel(
            "|Vds| (V)",
            "Error of Id (%)",
            by_drain,
            f"At |Vgs| = {s.vgs[output[-1]]:g} V" if len(output) else "",
            legend=False,
        ),
    ]


def _errors(study: Study, at: Indices, voltage: Array, point: float) -> list[Drawn]:
    measured = study.specimen.sweeps.current[at]
    lines = [
        Polyline(voltage[at], 100 * (y[at] / measured - 1), i, method)
        for i, (method, y) in enumerate(study.currents.items())
    ]
    return [*lines, Guide(x=point, dash="dotted")]


def _modulation_figure(study: Study) -> list[Panel]:
    lengths, table = [m.l * 1e6 for m in study.modulation], np.array([m.lambdas for m in study.modulation])
    table[~(table > 0)] = np.nan
    line = partial(Polyline, dots=True)
    by_length = [line(lengths, table[:, i], i, f"|Vds| = {vds:g} V") for i, vds in enumerate(study.modulation[0].vds)]
    by_drain = [line(m.vds, table[i], i, f"L = {m.l * 1e6:g} µm") for i, m in enumerate(study.modulation)]
    early = line(*np.reshape(study.early_voltages, (-1, 2)).T)
    return [
        Panel("L (µm)", "λ (1/V)", by_length, log="xy"),
        Panel("|Vds| (V)", "λ (1/V)", by_drain, log="y"),
        Panel("|Vgs| (V)", "Early voltage (V)", [early], y_range=(0, None)),
    ]
