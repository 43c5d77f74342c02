"""All rules on all corners of some devices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from mosverify.qa.grid import Grid, temperatures_of
from mosverify.qa.listing import UncheckedDevice, on_each
from mosverify.qa.rules import bins, charges, currents, layout, simulation, trends
from mosverify.qa.rules import statistical as statistics
from mosverify.qa.rules.findings import Finding, grouped
from mosverify.qa.rules.first_pass import sifted
from mosverify.qa.rules.settings import Settings
from mosverify.qa.rules.survey import Survey, figures_grid, physical_plan
from mosverify.qa.rules.table import Rule
from mosverify.qa.running import Runner, require_an_answer
from mosverify.simulators.workers import Work
from mosverify.spice.devices import Span
from mosverify.spice.library import Library, is_statistical
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.loading import Loader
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
    plans, first_looks = sifted([(d, plan(d, c)) for d, c in zip(corners, centres, strict=True)], rules, runner)
    readings = runner.run(plans)
    for device, found in zip(corners, readings, strict=True):
        require_an_answer(device, found)
    samples = statistics.sample(corners, runner)
    surveys = {
        d.section: Survey(d, r | runs, rules) for d, r, (_, runs) in zip(corners, readings, samples, strict=True)
    }
    findings: list[Finding] = []
    for i, (survey, centre, (spreads, _)) in enumerate(zip(surveys.values(), centres, samples, strict=True)):
        runner.progress(f"Judging {survey.device.label}", i, len(surveys))
        findings += judge(survey, (*((simulation.convergence,) if centre else PHYSICAL), *OF_THE_FILE))
        with np.errstate(all="ignore"):
            findings += statistics.mismatch(survey, spreads)
            findings += statistics.centre(survey, surveys[centre.section]) if centre else ()
    with np.errstate(all="ignore"):
        findings += trends.with_corner(list(surveys.values()))
    idle = _not_run(list(surveys.values()), len(temps), any(centres), any(spreads for spreads, _ in samples))
    idle |= {"stale-": "no waivers"} if not settings.waivers else {}
    not_run = {rule: why for rule in rules for start, why in idle.items() if rule.startswith(start)}
    return _OfOneDevice(findings, list(map(_coverage, surveys.values(), first_looks)), not_run)


def judge(survey: Survey, judges: Sequence[Judge]) -> list[Finding]:
    with np.errstate(all="ignore"):  # a point without an answer is NaN, which only `convergence` counts
        return [finding for each in judges for finding in each(survey)]


def _coverage(s: Survey, first_look: int) -> Coverage:
    d, grids = s.device, [readings.grid for readings in s.readings.values()]
    sizes = len(s.readings["figures"].grid.sizes)
    points = first_look + sum(grid.count for grid in grids)
    return Coverage(
        d.name, d.section, d.polarity, d.vdd, str(d.vdd_source), d.w, d.l, len(d.bins), sizes, points,
        str(d.size_source),
        tuple(s.readings["figures"].grid.temps), d.size_range,
    )  # fmt: skip


def _not_run(surveys: list[Survey], temperatures: int, has_centres: bool, varies: bool) -> dict[str, str]:
    """Why the rules whose names start so had nothing to judge."""
    devices, compared = [s.device for s in surveys], {rule for rule, _, _ in trends.corner_pairs(surveys)}
    changed = {pair.name for device in devices for pair in layout.pairs(device)}
    no_charges = not any("matrix" in s.readings and charges.has_capacitance(s) for s in surveys)
    idle = {
        ("bin-",): not any(device.bins for device in devices) and "no bins",
        ("width-", "vth-wide"): devices[0].w[0] == devices[0].w[1] and "one width",
        ("length-",): devices[0].l[0] == devices[0].l[1] and "one length",
        ("temperature-",): temperatures < 2 and "one temperature",
        ("body-", "gummel-"): not devices[0].has_bulk and "no bulk pin",
        ("corner-order", "corner-same"): "corner-order" not in compared
        and "needs two sections named like ss, tt and ff",
        ("corner-skew",): "corner-skew" not in compared and "needs sections named like sf or fs, and ss or ff",
        ("capacitance-", "charge-"): no_charges and "no capacitances",
        ("mult-",): "mult" not in changed and "no such parameter",
        ("finger",): "nf" not in changed and "no fingers",
        ("junction-",): "ad" not in changed and "no subcircuit with junction sizes",
        ("unused-",): not devices[0].parameters and "no subcircuit",
        ("statistical-",): not has_centres and "needs a section named like tt_mm or mc, and its corner",
        ("sigma-area", "sigma-multiplier", "sigma-shared"): not varies and "nothing is drawn at random",
        ("sigma-none",): not any(is_statistical(d.section) for d in devices) and "no statistical section",
    }
    return {start: why for starts, why in idle.items() if why for start in starts}
