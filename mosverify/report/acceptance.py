"""The report of `accept`."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from mosverify.qa.acceptance.circuits import Waves
from mosverify.qa.acceptance.figures import Acceptance, Judged
from mosverify.report.document import Block, Cell, Plot, Report, Section, Table, pass_or_fail
from mosverify.report.mismatch import histogram
from mosverify.report.panels import BAD, Drawn, Guide, Panel, Polyline

_TITLES = {"n": "n-channel", "p": "p-channel", "circuit": "Circuits"}


def report(title: str, labels: Mapping[str, str], outcome: Acceptance, waves: Sequence[Waves]) -> Report:
    """`labels` name the n and p device, and `waves` are the inverters' and the ring's, if any."""
    summary: list[Block] = []
    plots = []
    for group, name in _TITLES.items():
        if of_group := [figure for figure in outcome.figures if figure.group == group]:
            summary.append(
                _table(f"{name}: {labels[group]}" if group in labels else name, of_group, bool(outcome.samples))
            )
        if varying := [figure for figure in of_group if figure.sigma]:
            caption = f"{name}: {outcome.samples} samples. Red lines are limits."
            plots.append(Plot(f"{group}-samples", caption, partial(_histograms, varying), columns=4))
    sections = [Section("Monte Carlo", plots)] if plots else []
    if waves:
        plot = Plot("circuits", "The inverters, and one node of the ring.", partial(_circuits, *waves), columns=2)
        sections.append(Section("Circuits", [plot]))
    return Report(title, [*summary, *outcome.notes], sections)


def _table(heading: str, figures: Sequence[Judged], sampled: bool) -> Table:
    def row(f: Judged) -> tuple[Cell, ...]:
        spread = (f.mean, f.sigma, f.yield_percent.value if f.yield_percent else None) * sampled
        mark = "" if f.passed is None else pass_or_fail(f.passed)
        return f.name, f.value, f.target, f.min, f.max, *spread, f.unit, mark

    columns = ("Figure", "Simulated", "Target", "Min", "Max", *("Mean", "Sigma", "Yield (%)") * sampled, "Unit", "")
    return Table(heading, columns, [row(figure) for figure in figures])


def _histograms(figures: Sequence[Judged]) -> list[Panel]:
    panels = []
    for f in figures:
        near = [x for x in (f.min, f.max) if x is not None and abs(x - (f.mean or 0)) < 8 * (f.sigma or 0)]
        marks: list[Drawn] = [histogram(np.asarray(f.samples))[0], *(Guide(x=x, colour=BAD) for x in near)]
        panels.append(Panel(f"{f.name} ({f.unit})" if f.unit else f.name, "Samples", marks))
    return panels


def _circuits(inverters: Waves, ring: Waves) -> list[Panel]:
    def lines(waves: Waves) -> list[Polyline]:
        return [Polyline(waves.x, volts, i, label) for i, (label, volts) in enumerate(waves.volts.items())]

    return [
        Panel("Input (V)", "Output (V)", lines(inverters), "Inverters"),
        Panel("Time (s)", "Voltage (V)", lines(ring), "Ring oscillator"),
    ]
