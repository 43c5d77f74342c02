"""The page of `regress`."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mosverify.errors import listed
from mosverify.instance import Instance
from mosverify.qa.regression.drift import Drift, Move, compared, gate_sweeps
from mosverify.qa.regression.verdict import amount, place, story
from mosverify.report import markdown
from mosverify.report.document import Block, Gallery, Plot, PlotLink, Report, Rows, Section, Table, pass_or_fail
from mosverify.report.panels import BAD, MUTED, Dots, Drawn, Panel, Polyline
from mosverify.verdict import Verdict

_LISTED, _MAX_ROWS, _MAX_PLOTS = 4, 500, 150


def report(drifts: Sequence[Drift], notes: Sequence[str]) -> Report:
    rows = [(d.device, d.section, d.sizes, len(d.moved), len(d.parameters), pass_or_fail(d.passed)) for d in drifts]
    columns = ("Device", "Section", "Sizes", "Instances moved", "Parameters changed", "")
    summary: list[Block] = [Table("Against the baseline", columns, rows)]
    changed = [drift for drift in drifts if not drift.passed or drift.parameters]
    summary += [" ".join(story(drift, _LISTED)) for drift in changed[:20]] + [*notes]
    plots = max(1, _MAX_PLOTS // max(len(changed), 1))
    sections = [
        Section(d.label, _details(d, i, plots)) for i, d in enumerate(changed) if d.moved or d.parameters or d.sigmas
    ]
    title = f"Regression of {drifts[0].device if len({d.device for d in drifts}) == 1 else 'a library'}"
    return Report(title, summary, sections)


def summary(drifts: Sequence[Drift], notes: Sequence[str], title: str, verdict: Verdict) -> bytes:
    def what(d: Drift) -> str:
        moved = [f"{amount(m)} at {place(m)} ({len(d.moved)} moved)" for m in d.moved[:1]]
        return "; ".join([*moved, *map(str, d.sigmas[:1]), *d.problems]) or "nothing"

    rows = [
        (d.device, d.section, what(d), listed([str(change)[:100] for change in d.parameters], 3, "; "))
        for d in sorted(drifts, key=lambda d: d.passed)
        if not d.passed or d.parameters
    ]
    columns = ("Device", "Section", "What moved most", "Parameters changed")
    return markdown.summary(title, verdict, columns, rows, notes)


def _details(drift: Drift, number: int, plots: int) -> list[Block]:
    names = [f"drift_{number + 1}" + (f"_{i + 1}" if i else "") for i in range(min(plots, len(drift.moved)))]
    changes: Rows = [(c.owner, c.parameter, c.before, c.after, c.place) for c in drift.parameters]
    moves: Rows = [
        (
            PlotLink(place(m), names[i]) if i < len(names) else place(m), m.bin, 1e3 * m.vth_shift,
            100 * m.idsat_change, amount(m), f"{m.temp:g} °C, {m.bias}", m.points,
        )
        for i, m in enumerate(drift.moved)
    ]  # fmt: skip
    columns = ("Instance", "Bin", "ΔVth (mV)", "ΔIdsat (%)", "Worst change", "At", "Points")
    blocks: list[Block] = [
        Table(title, heads, rows[:_MAX_ROWS], "result.json has the rest." if rows[_MAX_ROWS:] else "", len(rows) > 20)
        for title, heads, rows in (
            ("Parameters that changed", ("In", "Parameter", "Before", "After", "Statement"), changes),
            ("Monte Carlo runs", ("Sigma that moved",), [(str(each),) for each in drift.sigmas]),
            ("Instances that moved", columns, moves),
        )
        if rows
    ]
    gallery = [
        Plot(name, f"{place(move)}: {amount(move)}", partial(_panels, drift, move, names))
        for name, move in zip(names, drift.moved, strict=False)
    ]
    return blocks + ([Gallery(gallery)] if gallery else [])


def _panels(drift: Drift, move: Move, names: list[str]) -> list[Panel]:
    """Where the device moved, the quantity that moved most on this instance, and the change of its gate sweeps."""
    assert drift.before and drift.after
    instance, grid = Instance(move.layout, w=move.w, l=move.l), drift.before.grids[move.grid]
    plain, title = drift.before.grids["dc"].instances, place(move)
    w, l = 1e6 * np.array(drift.before.grids["dc"].sizes).T
    moved = 1e6 * np.array([(m.l, m.w) for m in drift.moved]).T
    where: list[Drawn] = [
        Dots(l, w, MUTED, "unchanged", shape="dot"),
        Dots(moved[0], moved[1], BAD, "moved", shape="dot", links=names + [""] * (len(drift.moved) - len(names))),
        Dots([move.l * 1e6], [move.w * 1e6], BAD, size=2.5),
    ]
    i, at = grid.instances.index(instance), (slice(None), *move.index[2:])
    order = np.lexsort(grid.volts[:, 1::-1].T)
    line = order[(grid.volts[order][:, [0, 2, 3]] == grid.volts[move.index[1], [0, 2, 3]]).all(axis=1)]
    curves: list[Drawn] = []
    for colour, (label, record) in enumerate((("baseline", drift.before), ("now", drift.after))):
        values = compared(record, move.grid)[0][i, move.index[0]][at]
        curves.append(
            Polyline(grid.volts[line, 1], values[line], colour, label, dots=True, dash="dashed" if colour else "solid")
        )
    unit = "fraction" if move.grid == "one-sigma" else "A²/Hz" if grid.frequencies else "F" if grid.driven else "A"
    panels = [
        Panel("L (µm)", "W (µm)", where, "Sizes", log="xy"),
        Panel("Vgs (V)", f"{move.quantity} ({unit})", curves, f"{title}, {move.temp:g} °C"),
    ]
    if instance in plain and move.grid in ("dc", "ac"):
        (vgs, old), (_, new) = (gate_sweeps(each, plain.index(instance)) for each in (drift.before, drift.after))
        change = 100 * (new - old) / np.maximum(abs(old), 1e-12)
        lines = [Polyline(vgs, change[k], k, label, dots=True) for k, label in enumerate(("linear", "saturated"))]
        panels.append(Panel("Vgs (V)", "change of Id (%)", lines, "At room temperature"))
    return panels
