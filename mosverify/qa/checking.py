"""All rules on all corners of some devices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mosverify.progress import Progress
from mosverify.qa import bins, charges, currents, simulation, trends
from mosverify.qa.findings import Finding, grouped
from mosverify.qa.grid import simulate
from mosverify.qa.rules import Rule
from mosverify.qa.settings import Settings
from mosverify.qa.survey import Survey, plan
from mosverify.simulators.library import LibraryDevice
from mosverify.simulators.workers import Work
from mosverify.spice.devices import Span
from mosverify.transistor import Polarity

Judge = Callable[[Survey], Iterator[Finding]]

OF_THE_FILE: tuple[Judge, ...] = (simulation.ignored_parameters, simulation.repeats, simulation.multipliers)
PHYSICAL: tuple[Judge, ...] = (
    simulation.convergence, bins.coverage, bins.jumps, trends.switching, trends.normally_on,
    trends.on_current_with_size, trends.zigzags,
    trends.with_temperature, trends.with_body_bias, currents.slopes, currents.efficiency, currents.at_origin,
    charges.signs_and_kinks, charges.conservation, charges.cycle, currents.symmetry,
)  # fmt: skip


@dataclass(frozen=True)
class Coverage:
    """What was simulated of one device in one corner."""

    device: str
    section: str
    polarity: Polarity
    vdd: float
    vdd_source: str
    w: Span
    l: Span
    bins: int
    sizes: int
    points: int


@dataclass(frozen=True)
class Check:
    findings: tuple[Finding, ...]
    """Ranked: errors first, and by how far they are over their limits."""
    waived: tuple[Finding, ...]
    coverage: tuple[Coverage, ...]
    temperatures: tuple[float, ...]
    rules: dict[str, Rule]
    not_run: dict[str, str]
    """Rules that had nothing to judge, with the reason."""
    work: Work


def check_devices(
    devices: Sequence[Sequence[LibraryDevice]],
    settings: Settings,
    scheduler: str | None,
    cache: bool,
    progress: Progress,
) -> Check:
    """Each entry of `devices` is one device in its corners. One device's curves are in memory at a time."""
    findings: list[Finding] = []
    coverage: list[Coverage] = []
    rules, works, reasons = settings.rules(), [], []
    for corners in devices:
        plans = [(corner, plan(corner, settings.temperatures)) for corner in corners]
        readings, work = simulate(plans, scheduler, cache, progress)
        surveys = [Survey(corner, each, rules) for corner, each in zip(corners, readings, strict=True)]
        for i, survey in enumerate(surveys):
            progress(f"Judging {survey.device.label}", i, len(surveys))
            findings += judge(survey, PHYSICAL + OF_THE_FILE)
        with np.errstate(all="ignore"):
            findings += trends.with_corner(surveys)
        coverage += map(_coverage, surveys)
        works.append(work)
        reasons.append(dict(_not_run(surveys, settings)))
    ranked = grouped(settings.waive(findings, [(each.device, each.section) for each in coverage]), rules)
    return Check(
        findings=tuple(finding for finding in ranked if finding.waiver is None),
        waived=tuple(finding for finding in ranked if finding.waiver is not None),
        coverage=tuple(coverage),
        temperatures=settings.temperatures,
        rules=rules,
        not_run={rule: reason for rule, reason in reasons[0].items() if all(rule in each for each in reasons)},
        work=Work(works[0].simulator, sum(work.jobs for work in works), sum(work.cached for work in works)),
    )


def judge(survey: Survey, judges: Sequence[Judge]) -> list[Finding]:
    with np.errstate(all="ignore"):  # a point without an answer is NaN, which only `convergence` counts
        return [finding for each in judges for finding in each(survey)]


def _coverage(s: Survey) -> Coverage:
    d, grids = s.device, [readings.grid for readings in s.readings.values()]
    sizes = len({size for grid in grids for size in grid.sizes})
    points = sum(len(grid.sizes) * len(grid.temps) * len(grid.volts) for grid in grids)
    return Coverage(d.name, d.section, d.polarity, d.vdd, d.vdd_source, d.w, d.l, len(d.bins), sizes, points)


def _not_run(surveys: list[Survey], settings: Settings) -> Iterator[tuple[str, str]]:
    compared = {rule for rule, _, _ in trends.corner_pairs(surveys)}
    idle = {
        "bin-": not any(s.device.bins for s in surveys) and "no bins",
        "temperature-": len(settings.temperatures) < 2 and "one temperature",
        "corner-order": "corner-order" not in compared and "needs two sections named like ss, tt and ff",
        "corner-same": "corner-order" not in compared and "needs two sections named like ss, tt and ff",
        "corner-skew": "corner-skew" not in compared and "needs sections named like sf or fs, and ss or ff",
        "mult-": "current*mult" not in surveys[0].readings and "no such parameter",
        "stale-": not settings.waivers and "no waivers",
    }
    if not any(charges.has_capacitance(s) for s in surveys):
        idle |= dict.fromkeys(("capacitance-", "charge-"), "no capacitances")
    return ((rule, why) for rule in settings.rules() for start, why in idle.items() if why and rule.startswith(start))
