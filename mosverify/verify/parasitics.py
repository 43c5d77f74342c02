"""How well any transistor matches measured junctions and leakage."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from mosverify.data.junctions import Junction
from mosverify.data.screening.screen import Screening, Specimen
from mosverify.quantities.readings import read
from mosverify.quantities.rows import Rows, transistor_rows
from mosverify.quantities.table import QUANTITIES, scored
from mosverify.transistor import TERMINALS, Array, Points, Transistor
from mosverify.verify.score import DeviceScore

_FEWEST = 3
_FALSE = 10.0  # floors


@dataclass(frozen=True, eq=False)
class ParasiticScore:
    """One quantity of one diode curve, or of one transistor at one temperature."""

    label: str
    quantity: str
    error: float
    """RMS, in the quantity's unit. NaN with under three points above the floor."""
    quiet: int
    """Points measured under the floor."""
    false: int
    """Those of them at which the card gives over ten times the floor."""
    structure: Junction | Specimen = field(repr=False)
    rows: Rows = field(repr=False)
    simulated: Array = field(repr=False)
    """At each of the rows."""


@dataclass(frozen=True)
class ParasiticSummary:
    structures: int
    mean: float
    median: float
    false: float
    """The percentage of points under the floor at which the card gives over ten times the floor."""


@dataclass(frozen=True)
class Parasitics:
    summary: dict[str, ParasiticSummary] = field(default_factory=dict)
    """For each quantity of `quantities.table` that the data shows."""
    scores: list[ParasiticScore] = field(default_factory=list, repr=False)


def score_parasitics(transistor: Transistor, screening: Screening, devices: Sequence[DeviceScore]) -> Parasitics:
    """`devices` are the scores of the screening's specimens, whose currents are used again."""
    scores = list(_junctions(transistor, screening.junctions))
    for specimen, device in zip(screening.specimens, devices, strict=True):
        if specimen.kept and device.ran:
            scores += [_leakage(name, specimen, device.currents) for name in scored("leakage")]
    summary = {}
    for name in scored("junction") + scored("leakage"):
        of_quantity = [s for s in scores if s.quantity == name]
        if errors := [s.error for s in of_quantity if not math.isnan(s.error)]:
            false = 100 * sum(s.false for s in of_quantity) / max(sum(s.quiet for s in of_quantity), 1)
            summary[name] = ParasiticSummary(len(errors), float(np.mean(errors)), float(np.median(errors)), false)
    return Parasitics(summary, [s for s in scores if s.quantity in summary])


def _junctions(transistor: Transistor, junctions: Sequence[Junction]) -> Iterator[ParasiticScore]:
    for name in scored("junction"):
        if of_quantity := [j for j in junctions if j.quantity == name]:
            answers = read(transistor, QUANTITIES[name].reading, Points.join([j.points for j in of_quantity]))
            ends = np.cumsum([2 * len(j.volts) for j in of_quantity])
            for j, readings in zip(of_quantity, np.split(answers, ends[:-1]), strict=True):
                yield _score(j, j.device.label, j.rows, readings, j.floor)


def _leakage(name: str, specimen: Specimen, currents: Array) -> ParasiticScore:
    s, reading, floor = specimen.sweeps, QUANTITIES[name].reading, specimen.leakage_floors[name] / specimen.m
    rows = transistor_rows(name, s, np.arange(len(currents)), specimen.steady & np.isfinite(s.column(reading)), floor)
    return _score(specimen, specimen.label, rows.above(floor), currents[:, TERMINALS.index(reading[1])], floor)


def _score(structure: Junction | Specimen, label: str, rows: Rows, readings: Array, floor: float) -> ParasiticScore:
    simulated, quiet = rows.modelled(readings), abs(rows.measured) < floor
    error = rows.rms(readings) if rows.scored.sum() >= _FEWEST else math.nan
    false = int((abs(simulated[quiet]) > _FALSE * floor).sum())
    return ParasiticScore(label, rows.target, error, int(quiet.sum()), false, structure, rows, simulated)
