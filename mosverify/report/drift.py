"""The page of `regress`."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from mosverify.qa.drift import Drift, Move, gate_sweeps
from mosverify.report.document import Block, Plot, Report, Section, Table, pass_or_fail
from mosverify.report.figures import BAD, COLOURS, MUTED, finish, panels
from mosverify.report.junit import JunitCase
from mosverify.transistor import size_label

_LISTED, _MAX_ROWS, _MAX_PLOTS = 4, 500, 12


def report(drifts: Sequence[Drift], notes: Sequence[str]) -> Report:
    failed = [drift for drift in drifts if not drift.passed]
    rows = [(d.device, d.section, d.sizes, len(d.moved), len(d.parameters), pass_or_fail(d.passed)) for d in drifts]
    columns = ("Device", "Section", "Sizes", "Sizes moved", "Parameters changed", "")
    summary: list[Block] = [Table("Against the baseline", columns, rows)]
    changed = [drift for drift in drifts if not drift.passed or drift.parameters]
    summary += [" ".join(_story(drift, _LISTED)) for drift in changed[:20]] + [*notes]
    verdict = f"{len(failed)} of {len(drifts)} differ from the baseline: " + ", ".join(
        d.label for d in failed[:_LISTED]
    )
    verdict += "." if len(failed) <= _LISTED else " and others."
    sections = [Section(d.label, _details(d, i)) for i, d in enumerate(changed) if d.moved or d.parameters]
    title = f"Regression of {drifts[0].device if len({d.device for d in drifts}) == 1 else 'a library'}"
    return Report(title, not failed, verdict if failed else "Nothing moved.", summary, sections)


def cases(drifts: Sequence[Drift]) -> list[JunitCase]:
    return [JunitCase(d.device, d.section or "default", "" if d.passed else "\n".join(_story(d, 50))) for d in drifts]


def _story(drift: Drift, count: int) -> list[str]:
    def listed(items: list[str]) -> str:
        return "; ".join(items[:count]) + (f"; and {len(items) - count} more." if len(items) > count else ".")

    sizes = [f"{size_label(move.w, move.l)} ({_amount(move)})" for move in drift.moved]
    story = [f"{drift.label} moved at {listed(sizes)}" if sizes else f"{drift.label}: no simulated point moved."]
    if drift.parameters:
        story.append(f"Changed: {listed(list(map(str, drift.parameters)))}")
    return [*story, *drift.problems]


def _amount(move: Move) -> str:
    if np.isnan(move.change):
        return "no solution " + ("now" if np.isnan(move.after) else "in the baseline")
    return f"{move.quantity} {100 * move.change:+.3g} %"


def _details(drift: Drift, number: int) -> list[Block]:
    changes = [(c.owner, c.parameter, c.before, c.after, c.place) for c in drift.parameters]
    moves = [
        (
            m.w * 1e6,
            m.l * 1e6,
            m.bin,
            1e3 * m.vth_shift,
            100 * m.idsat_change,
            _amount(m),
            f"{m.temp:g} °C, {m.bias}",
            m.points,
        )
        for m in drift.moved
    ]
    columns = ("W (µm)", "L (µm)", "Bin", "ΔVth (mV)", "ΔIdsat (%)", "Worst change", "At", "Points")
    blocks: list[Block] = [
        Table(
            title, names, rows[:_MAX_ROWS], "result.json has the rest." if len(rows) > _MAX_ROWS else "", len(rows) > 20
        )
        for title, names, rows in (
            ("Parameters that changed", ("In", "Parameter", "Before", "After", "Statement"), changes),
            ("Sizes that moved", columns, moves),
        )
        if rows
    ]
    if moves and number < _MAX_PLOTS:
        caption = "Where the device moved, and its worst size at room temperature."
        blocks.append(Plot(f"drift_{number + 1}", caption, partial(_plot, drift)))
    return blocks


def _plot(drift: Drift) -> Figure:
    assert drift.before and drift.after
    figure, (where, transfer, cv) = panels(3)
    sizes, worst = drift.before.grids["dc"].sizes, drift.moved[0]
    where.plot(*(1e6 * np.array(sizes).T[::-1]), ".", color=MUTED, label="unchanged")
    where.plot(*(1e6 * np.array([(m.l, m.w) for m in drift.moved]).T), "o", color=BAD, markersize=5, label="moved")
    finish(where, "L (µm)", "W (µm)", "Sizes", "xy", legend=True)
    i, title = sizes.index((worst.w, worst.l)), size_label(worst.w, worst.l)
    (vgs, old), (_, new) = (gate_sweeps(each, i) for each in (drift.before, drift.after))
    for colour, name, a, b in zip(COLOURS, ("linear", "saturated"), old, new, strict=False):
        transfer.plot(vgs, 100 * (b - a) / np.maximum(abs(a), 1e-12), ".-", color=colour, label=name)
    finish(transfer, "Vgs (V)", "change of Id (%)", title, legend=True)
    volts = drift.before.grids["ac"].volts
    line = volts[:, 0] == volts[0, 0]
    for record, style, name in ((drift.before, "o-", "baseline"), (drift.after, ".--", "now")):
        cv.plot(volts[line, 1], record.values["ac"][i, 0, line, 1, 1], style, color=COLOURS[name == "now"], label=name)
    finish(cv, "Vgs (V)", "Cgg (F)", title, legend=True)
    return figure
