"""Mismatch, the spread between dies, and Monte Carlo runs."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mosverify.extract.corners.mismatch import NAMES, Matching
from mosverify.report.document import Block, Cell, Plot, Rows, Table, pass_or_fail
from mosverify.report.panels import PALE, Boxes, Dots, Drawn, Panel, Polyline, bars
from mosverify.statistics.variance import CONFIDENCE, Interval
from mosverify.transistor import Array
from mosverify.verify.corners import CardCorners, Corners
from mosverify.verify.spread import SpreadCheck

_UNITS = {"Vth": (1e3, "mV"), "gain": (1e2, "%")}
_INTERVAL = f"{100 * CONFIDENCE:g} % interval"


def _cells(estimate: Interval | None) -> tuple[Cell, Cell]:
    return (estimate.value, f"{estimate.low:.3g} to {estimate.high:.3g}") if estimate else (None, None)


def summary(card: CardCorners) -> list[Block]:
    variation = card.variation
    if not (variation and variation.used):
        return [f"{card.name}: {note}" for note in (variation.notes if variation else ())]
    measured = variation.measured
    rows: Rows = [
        (NAMES[0], variation.used.avt, *_cells(measured.avt), "mV·µm"),
        (NAMES[1], variation.used.abeta, *_cells(measured.abeta), "%·µm"),
    ]
    note = "For the difference of a pair."
    if measured.source:
        note += f" Measured on {measured.source}."
    columns = ("Coefficient", "In the library", "Measured", _INTERVAL, "Unit")
    blocks: list[Block] = [Table(f"Mismatch of {card.name}", columns, rows, note)]
    if variation.die_vth and variation.die_gain:
        rows = [("Vth", *_cells(variation.die_vth.times(1e3)), "mV"), ("Gain", *_cells(variation.die_gain), "%")]
        note = f"Over {variation.dies} dies, with mismatch taken out. Large devices count most."
        blocks.append(
            Table(f"Spread of {card.name} from die to die", ("Figure", "Sigma", _INTERVAL, "Unit"), rows, note)
        )
    return [*blocks, *(f"{card.name}: {note}" for note in variation.notes)]


def correlations(outcome: Corners) -> list[Block]:
    rows: Rows = [(name.capitalize(), *_cells(estimate)) for name, estimate in outcome.correlation.items()]
    return [Table("Correlation of n and p from die to die", ("Figure", "Correlation", _INTERVAL), rows)] if rows else []


def trials(title: str, checks: Sequence[SpreadCheck]) -> Table:
    rows: Rows = []
    for c in checks:
        factor, unit = (1, "") if c.is_correlation else _UNITS[c.figure]
        numbers = (factor * x for x in (c.asked, c.found, c.low, c.high))
        rows.append((c.section, c.card, c.size, f"{c.figure}: {c.statistic}", *numbers, unit, pass_or_fail(c.passed)))
    return Table(title, ("Section", "Card", "Size", "Figure", "Asked", "Found", "From", "To", "Unit", ""), rows)


def plots(card: CardCorners) -> Iterator[Plot]:
    if card.variation and card.variation.measured.sizes:
        caption = f"{card.name}: the Pelgrom plot. Bars and dashed lines are the {_INTERVAL}s."
        yield Plot(f"{card.name}-pelgrom", caption, partial(_pelgrom, card.variation.measured), columns=2)
    if card.cloud is not None and card.envelope:
        caption = f"{card.name}: the measured devices over a Monte Carlo run of their sizes, from the typical card."
        yield Plot(f"{card.name}-cloud", caption, partial(_cloud, card.cloud, card), columns=2)


def histograms(checks: Sequence[SpreadCheck]) -> Iterator[Plot]:
    for section, name in dict.fromkeys((check.section, check.card) for check in checks):
        sampled = [c for c in checks if (c.section, c.card) == (section, name) and c.values is not None and c.asked]
        sampled.sort(key=lambda check: check.figure)
        if sampled:
            caption = f"{name} in {section}: shifts from tt in ngspice, and the normal curve that was asked for."
            columns = len({check.size for check in sampled})
            yield Plot(f"{name}-{section}", caption, partial(_histograms, sampled), columns=max(columns, 2))


def histogram(values: Array) -> tuple[Boxes, float]:
    """The bars, and their area."""
    counts, edges = np.histogram(values[np.isfinite(values)], bins=min(max(round(len(values) ** 0.5), 6), 40))
    return Boxes(edges[:-1], edges[1:], 0 * counts, counts, PALE), float(counts.sum() * (edges[1] - edges[0]))


def _histograms(checks: Sequence[SpreadCheck]) -> list[Panel]:
    panels = []
    for check in checks:
        factor, unit = _UNITS[check.figure]
        boxes, total = histogram(factor * np.asarray(check.values))
        sigma, z = factor * check.asked, np.linspace(-4, 4, 81)
        curve = Polyline(sigma * z, total * np.exp(-(z**2) / 2) / (sigma * np.sqrt(2 * np.pi)), 0)
        panels.append(Panel(f"Δ{check.figure} ({unit})", "Samples", [boxes, curve], check.size))
    return panels


def _pelgrom(matching: Matching) -> list[Panel]:
    x, names, panels = np.array([size.area**-0.5 for size in matching.sizes]), [s.size for s in matching.sizes], []
    ends = np.array([0, 1.05 * x.max()])
    for key, label in (("avt", "σ(ΔVth) (mV)"), ("abeta", "σ(Δβ/β) (%)")):
        whole: Interval = getattr(matching, key)
        value, low, high = x * np.array([[(e := getattr(s, key)).value, e.low, e.high] for s in matching.sizes]).T
        marks: list[Drawn] = [Polyline(ends, slope * ends, 0, dash="dashed") for slope in (whole.low, whole.high)]
        marks += [bars(x, low, high), Polyline(ends, whole.value * ends, 0), Dots(x, value, 1, names=names)]
        panels.append(Panel("1/√(W L) (1/µm)", label, marks, x_range=(0, None), y_range=(0, None)))
    return panels


def _cloud(cloud: Array, card: CardCorners) -> list[Panel]:
    assert card.envelope
    measured, names = card.envelope.measured, [s.label for s in card.envelope.specimens]
    marks = [
        Dots(1e3 * cloud[:, 0], 100 * np.expm1(cloud[:, 1]), "#aab4be", "Monte Carlo", shape="dot", size=0.7),
        Dots(1e3 * measured[:, 0], measured[:, 2], 1, "measured", names=names),
    ]
    return [Panel("ΔVth (mV)", "ΔIdsat (%)", marks)]
