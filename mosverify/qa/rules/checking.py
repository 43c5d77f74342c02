"""All rules on all corners of some devices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from mosverify.qa.grid import Grid, temperatures_of
from mosverify.qa.listing import UncheckedDevice, on_each
from mosverify.qa.rules import bins, charges, currents, layout, simulation, trends
from mosverify.qa.rules import statistical as statistics
from mosverify.qa.rules.findings import Finding, grouped
from mosverify.qa.rules.first_pass import after_first_pass
from mosverify.qa.rules.settings import Settings
from mosverify.qa.rules.survey import Survey, figures_grid, physical_plan
from mosverify.qa.rules.table import Rule
from mosverify.qa.rules.unjudged import not_judged
from mosverify.qa.running import Runner, require_an_answer
from mosverify.qa.statistics.spreads import instances, sample_devices
from mosverify.simulators.workers import Work
from mosverify.spice.devices import Span
from mosverify.spice.library import Library
from mosverify.spice.loaded import FIXED_SIZE, LibraryDevice
from mosverify.spice.loading import Loader
from mosverify.spice.supply import BLIND_GUESS, Origin
from mosverify.transistor import Polarity

Judge = Callable[[Survey], Iterator[Finding]]

PHYSICAL: tuple[Judge, ...] = (
    simulation.convergence, bins.coverage, bins.jumps, trends.switching, trends.normally_on, trends.gm_peak,
    trends.on_current_with_size, trends.zigzags, trends.at_large_width, trends.with_temperature, trends.with_body_bias,
    currents.slopes, currents.efficiency, currents.at_origin, currents.symmetry,
    charges.signs_and_kinks, charges.conservation, charges.cycle,
)  # fmt: skip
OF_THE_FILE: tuple[Judge, ...] = (
    simulation.ignored_parameters, simulation.repeats, simulation.unreadable_lines, simulation.circuit_settings,
    layout.instance_parameters,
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
    size_source: str = ""
    temperatures: tuple[float, ...] = ()
    size_range: str = field(default="", repr=False)
    vdd_origin: Origin = field(default=BLIND_GUESS, repr=False)
    size_origin: Origin = field(default=FIXED_SIZE, repr=False)
    """`vdd_source` and `size_source` say these in words."""


@dataclass(frozen=True)
class LibraryCheck:
    findings: tuple[Finding, ...]
    """Ranked: errors, warnings and then notes, each by how far they are over their limits."""
    waived: tuple[Finding, ...]
    coverage: tuple[Coverage, ...]
    temperatures: tuple[float, ...]
    rules: dict[str, Rule]
    not_run: dict[str, str]
    """Rules that had nothing to judge on any device, with the reason."""
    work: Work
    unchecked: tuple[UncheckedDevice, ...] = ()
    """Devices that could not be run. Each is also an error of the rule `not-run`."""
    not_judged: dict[str, dict[str, str]] = field(default_factory=dict)
    """As `not_run`, for each device."""


@dataclass(frozen=True)
class _OfOneDevice:
    findings: list[Finding]
    coverage: list[Coverage]
    not_run: dict[str, str]


def check_devices(libraries: Sequence[Library], loader: Loader, settings: Settings, runner: Runner) -> LibraryCheck:
    """One device's curves are in memory at a time."""
    rules = settings.rules()
    done, unchecked = on_each(libraries, loader, lambda corners: _check(corners, settings, runner), runner.progress)
    findings = [finding for each in done for finding in each.findings]
    findings += [Finding("not-run", "error", each.reason, 1, "devices", each.device) for each in unchecked]
    coverage = [row for each in done for row in each.coverage]
    ranked = grouped(settings.waive(findings, [(each.device, each.section) for each in coverage]), rules)
    return LibraryCheck(
        findings=tuple(finding for finding in ranked if finding.waiver is None),
        waived=tuple(finding for finding in ranked if finding.waiver is not None),
        coverage=tuple(coverage),
        temperatures=tuple(sorted({temp for each in coverage for temp in each.temperatures})),
        rules=rules,
        not_run={rule: why for rule, why in done[0].not_run.items() if all(rule in each.not_run for each in done)},
        work=runner.work,
        unchecked=tuple(unchecked),
        not_judged={each.coverage[0].device: each.not_run for each in done},
    )


def _check(corners: list[LibraryDevice], settings: Settings, runner: Runner) -> _OfOneDevice:
    """A statistical section is compared with its corner, which stands for it under the physical rules."""
    rules, centres = settings.rules(), [statistics.corner_of(device, corners) for device in corners]
    temps = settings.temperatures if "temperatures" in settings.model_fields_set else temperatures_of(corners[0])

    def plan(device: LibraryDevice, centre: LibraryDevice | None) -> dict[str, Grid]:
        physical = {"figures": figures_grid(device, temps)} if centre else physical_plan(device, temps)
        return physical | layout.plan(device, temps)

    runner.trial(corners[0])
    whole_plans = [(device, plan(device, centre)) for device, centre in zip(corners, centres, strict=True)]
    plans, first_looks = after_first_pass(whole_plans, rules, runner)
    readings = runner.run(plans)
    for device, by_grid in zip(corners, readings, strict=True):
        require_an_answer(device, by_grid)
    samples = sample_devices(corners, [instances(device) if device.is_random else () for device in corners], runner)
    surveys = {d.section: Survey(d, r, rules) for d, r in zip(corners, readings, strict=True)}
    findings: list[Finding] = []
    for i, (survey, centre, sampled) in enumerate(zip(surveys.values(), centres, samples, strict=True)):
        runner.progress(f"Judging {survey.device.label}", i, len(surveys))
        findings += judge(survey, (*((simulation.convergence,) if centre else PHYSICAL), *OF_THE_FILE))
        with np.errstate(all="ignore"):
            findings += statistics.unsolved_runs(survey, sampled)
            findings += statistics.mismatch(survey, sampled)
            findings += statistics.centre(survey, surveys[centre.section]) if centre else ()
    with np.errstate(all="ignore"):
        findings += trends.with_corner(list(surveys.values()))
    not_run = not_judged(list(surveys.values()), samples, has_waivers=bool(settings.waivers))
    other_points = [look + sampled.points for look, sampled in zip(first_looks, samples, strict=True)]
    return _OfOneDevice(findings, list(map(_coverage, surveys.values(), other_points)), not_run)


def judge(survey: Survey, judges: Sequence[Judge]) -> list[Finding]:
    with np.errstate(all="ignore"):  # a point without an answer is NaN, which `convergence` counts
        return [finding for each in judges for finding in each(survey)]


def _coverage(s: Survey, other_points: int) -> Coverage:
    """`other_points` are those of a first pass and of the Monte Carlo runs."""
    device, figures = s.device, s.readings["figures"].grid
    return Coverage(
        device=device.name,
        section=device.section,
        polarity=device.polarity,
        vdd=device.vdd,
        vdd_source=str(device.vdd_source),
        w=device.w,
        l=device.l,
        bins=len(device.bins),
        sizes=len(figures.sizes),
        points=other_points + sum(readings.grid.count for readings in s.readings.values()),
        size_source=str(device.size_source),
        temperatures=tuple(figures.temps),
        size_range=device.size_range,
        vdd_origin=device.vdd_source,
        size_origin=device.size_source,
    )
