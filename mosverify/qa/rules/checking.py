"""All rules on all corners of some devices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mosverify.errors import MosverifyError, own_fault
from mosverify.qa.grid import Grid, temperatures_of
from mosverify.qa.listing import UncheckedDevice, on_each
from mosverify.qa.rules import bins, charges, currents, layout, simulation, small_signal, trends
from mosverify.qa.rules import statistical as statistics
from mosverify.qa.rules.findings import Finding, grouped
from mosverify.qa.rules.first_pass import after_first_pass
from mosverify.qa.rules.settings import Settings, Waiver
from mosverify.qa.rules.survey import Survey, figures_grid, physical_plan
from mosverify.qa.rules.table import Rule
from mosverify.qa.rules.unjudged import not_judged
from mosverify.qa.rules.waiving import waivers_for
from mosverify.qa.running import Runner, require_an_answer
from mosverify.qa.statistics.spreads import instances, sample_devices
from mosverify.simulators.dropped import MOBILITY_SCALES, dropped_parameters
from mosverify.simulators.workers import Work
from mosverify.spice.devices import Span
from mosverify.spice.library import Library, is_statistical
from mosverify.spice.loaded import FIXED_SIZE, LibraryDevice
from mosverify.spice.loading import Loader, typical
from mosverify.spice.supply import BLIND_GUESS, Origin
from mosverify.transistor import Polarity

Judge = Callable[[Survey], Iterator[Finding]]

PHYSICAL: tuple[Judge, ...] = (
    simulation.convergence, bins.coverage, bins.jumps, trends.switching, trends.normally_on, trends.gm_peak,
    trends.on_current_with_size, trends.zigzags, trends.at_large_width, trends.with_temperature, trends.with_body_bias,
    currents.slopes, currents.up_to_the_rating, currents.efficiency, currents.at_origin, currents.symmetry,
    charges.signs_and_kinks, charges.conservation, charges.cycle,
)  # fmt: skip
OF_THE_FILE: tuple[Judge, ...] = (
    simulation.ignored_parameters, simulation.repeats, simulation.unreadable_lines, simulation.circuit_settings,
    layout.instance_parameters, statistics.unused_draws,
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
    vds_max: float | None = None
    """The drain's rating, where it is above `vdd`."""
    temperature_guessed: bool = False
    """Whether the model's TNOM has taken the place of the usual temperatures."""
    switched_on: tuple[str, ...] = ()
    """The library's parameters that were set to 1 for the Monte Carlo runs."""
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
    new_waivers: tuple[Waiver, ...] = field(default=(), repr=False)
    """They would cover the errors, and little else."""


@dataclass(frozen=True)
class _CheckedDevice:
    findings: list[Finding]
    coverage: list[Coverage]
    not_run: dict[str, str]


def check_devices(libraries: Sequence[Library], loader: Loader, settings: Settings, runner: Runner) -> LibraryCheck:
    """One device's curves are in memory at a time."""
    rules = settings.rules()
    done, unchecked = on_each(libraries, loader, partial(_check, settings), runner)
    findings = [finding for each in done for finding in each.findings]
    findings += [Finding("not-run", "error", each.reason, 1, "devices", each.device) for each in unchecked]
    coverage = [row for each in done for row in each.coverage]
    findings = list(settings.waive(findings, [(each.device, each.section) for each in coverage]))
    ranked = grouped(findings, rules)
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
        new_waivers=waivers_for(findings),
    )


def _check(settings: Settings, corners: list[LibraryDevice], runner: Runner) -> _CheckedDevice:
    """A statistical section is compared with its corner, which stands for it under the physical rules."""
    corners = [device.without_inductance() for device in corners]
    if "temperatures" in settings.model_fields_set:
        by_limits = {"temperatures": settings.temperatures, "temperature_source": Origin("", given=True)}
        corners = [replace(device, **by_limits) for device in corners]  # type: ignore[arg-type]
    centres = [statistics.corner_of(device, corners) for device in corners]
    surveys, first_looks = _surveys(corners, centres, settings.rules(), runner)
    samples = sample_devices(corners, [instances(d) if _is_to_be_sampled(d, corners) else () for d in corners], runner)
    dropped = dropped_parameters(corners[0].family, runner.scheduler, runner.cache) & MOBILITY_SCALES
    findings: list[Finding] = []
    for i, (survey, centre, sampled) in enumerate(zip(surveys, centres, samples, strict=True)):
        runner.progress(f"Judging {survey.device.label}", i, len(surveys))
        judges: list[Judge] = [*OF_THE_FILE, partial(simulation.dropped_parameters, dropped=dropped)]
        judges += [partial(each, samples=sampled) for each in statistics.OF_SAMPLES]
        if centre:
            its_corner = next(each for each in surveys if each.device is centre)
            judges += [simulation.convergence, partial(statistics.centre, corner=its_corner)]
        else:
            judges += [*PHYSICAL, *small_signal.JUDGES]
        findings += _guarded(survey, judges)
    findings += _guarded(surveys[0], [lambda _: trends.with_corner(surveys)])
    not_run = not_judged(surveys, samples, has_waivers=bool(settings.waivers))
    other_points = [look + sampled.points for look, sampled in zip(first_looks, samples, strict=True)]
    return _CheckedDevice(findings, list(map(_coverage, surveys, other_points)), not_run)


def _surveys(
    corners: list[LibraryDevice], centres: list[LibraryDevice | None], rules: dict[str, Rule], runner: Runner
) -> tuple[list[Survey], list[int]]:
    """One for each corner, and the points that its first pass took."""
    temps = temperatures_of(corners[0])

    def plan(device: LibraryDevice, centre: LibraryDevice | None) -> dict[str, Grid]:
        if centre:
            return {"figures": figures_grid(device, temps)} | layout.plan(device, temps)
        return physical_plan(device, temps) | layout.plan(device, temps) | small_signal.plan(device, temps)

    runner.trial(corners[0])
    whole_plans = [(device, plan(device, centre)) for device, centre in zip(corners, centres, strict=True)]
    plans, first_looks = after_first_pass(whole_plans, rules, runner)
    readings = runner.run(plans)
    for device, by_grid in zip(corners, readings, strict=True):
        require_an_answer(device, by_grid)
    return [Survey(device, by_grid, rules) for device, by_grid in zip(corners, readings, strict=True)], first_looks


def _is_to_be_sampled(device: LibraryDevice, corners: list[LibraryDevice]) -> bool:
    """The typical corner's runs stand for those of the other corners, which have the same draws."""
    main = typical(corners)
    return device.is_random and (device is main or is_statistical(device.section) or not main.is_random)


def _guarded(survey: Survey, judges: Sequence[Judge]) -> list[Finding]:
    """A rule that fails costs only its own findings, and is an error."""
    findings = []
    for i, each in enumerate(judges):
        try:
            findings += judge(survey, [each])
        except MosverifyError:
            raise
        except Exception as error:
            findings.append(survey.finding("not-run", 1, f"rule {i}", f"a rule was not judged. {own_fault(error)}"))
    return findings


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
        vds_max=device.drain_rating or None,
        temperature_guessed=bool(device.temperatures) and device.temperature_source.guessed,
        switched_on=device.statistics_switches,
        size_range=device.size_range,
        vdd_origin=device.vdd_source,
        size_origin=device.size_source,
    )
