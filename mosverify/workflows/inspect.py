"""`inspect`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from mosverify.data.capacitors import oxide_thickness
from mosverify.data.device import ReadOptions
from mosverify.data.monitors import ACCEPTANCE_UNITS, acceptance, monitor_devices
from mosverify.data.screening.screen import Screen, Screening
from mosverify.data.tally import Tally
from mosverify.errors import counted
from mosverify.report import scaling
from mosverify.report import screening as pages
from mosverify.report.curves import capacitor_figure, measured_curves
from mosverify.report.document import Block, Plot, Report, Section, Table
from mosverify.verdict import Check
from mosverify.workflows.result import PathLike, Result, check_folder, conclude
from mosverify.workflows.sources import Data, check_oxide, data_checks, read_data, screen_each


@dataclass(frozen=True)
class Inspection:
    """What `inspect` found."""

    groups: list[Screening]
    """One for each polarity and device type."""
    acceptance: dict[str, dict[str, float]]
    """For each group, the transistor figures of `accept`."""
    notes: tuple[str, ...]
    readings: Tally = field(default_factory=Tally)
    """How many were `used` of the `total` in the files."""


def inspect(
    data: Data,
    out: PathLike | None = None,
    *,
    tox: float | None = None,
    die: str | None = None,
    reading: ReadOptions | None = None,
    screening: Screen | None = None,
) -> Result[Inspection]:
    """Preview measurements without a fit: their curves, the screening's verdicts, and figures such as Vth.

    Parameters
    ----------
    data : path, a list of paths, or Simulated
        Files, or folders of them.
    out : path, optional
        A folder for `result.json` and `report.html`. Without it nothing is written.
    tox : float, optional
        The oxide thickness in metres. Without it, it comes from gate C-V, if there is any.
    die : str, optional
        Take only this die, written "X,Y".
    reading : ReadOptions, optional
        What the files do not say: sizes, temperature, names of columns, a manifest.
    screening : Screen, optional
        Devices to keep or drop, and the noise floor.

    Returns
    -------
    Result[Inspection]
        It passes if some device is usable. `data.groups` has each polarity and device type, with its verdicts.

    Raises
    ------
    InputError
        If a file cannot be read. For a folder, `out` then gets a draft manifest.

    Examples
    --------
    >>> workflows.inspect("out/data").passed
    True
    """
    check_folder(out)
    check_oxide(tox)
    dataset = read_data(data, reading, die, out, needs_sizes=False)
    named = screen_each(dataset, reading, screening, tox)
    groups = list(named.values())
    summary: list[Block] = []
    sections, figures = [], {}
    for ending, group in named.items():
        prefix = f"{ending[1:]}-" if ending else ""
        kind = f"{group.polarity}-channel{ending.removeprefix('_' + group.polarity).replace('_', ' ')}"
        figures[kind] = acceptance = _acceptance(group, tox)
        rows = [(name, value, ACCEPTANCE_UNITS[name]) for name, value in acceptance.items()]
        if rows:
            summary.append(Table(f"Acceptance figures of {kind} devices", ("Figure", "Value", "Unit"), rows))
        summary += [*pages.left_out(group, f"{kind} devices left out"), pages.figures_table(group, f"{kind} devices")]
        summary += group.notes
        sections.append(Section(f"Curves of {kind} devices", _plots(group, prefix)))
        sections.append(Section(f"Screening of {kind} devices", pages.details(group, prefix)))
    title = "Preview of simulated data" if groups[0].simulated else "Data preview"
    report = Report(title, [*summary, *dataset.remarks], sections)
    checks = [_judged(groups), *data_checks(dataset, groups)]
    return conclude("inspect", Inspection(groups, figures, dataset.notes, dataset.readings), checks, report, out)


def _judged(groups: Sequence[Screening]) -> Check:
    """A group without a usable device fails it, but the run fails only if no group has one."""
    text = " ".join(
        f"{len(g.kept)} of {len(g.specimens)} {g.polarity}-channel devices are usable; their supply is {g.vdd:g} V."
        for g in groups
    )
    usable, measured = sum(len(g.kept) for g in groups), sum(len(g.specimens) for g in groups)
    left_out = [f"Left out as not usable: {counted(measured - usable, 'device')}."] if usable < measured else []
    return Check("Screening", all(g.kept for g in groups), text, usable, measured, "devices", not usable, left_out)


def _acceptance(group: Screening, tox: float | None) -> dict[str, float]:
    sized = [s.sweeps for s in group.kept if s.device.is_sized]
    if not sized:
        return {}
    chosen = monitor_devices(sized)
    return acceptance(*chosen, group.vdd, tox or oxide_thickness(group.capacitors))


def _plots(group: Screening, prefix: str) -> list[Block]:
    shown = [s for s in group.kept or group.specimens if s.device.is_sized]
    blocks = measured_curves(group, prefix)
    for axis in "lw":
        if shown and scaling.series(scaling.sizes_of(shown), axis):
            draw = partial(scaling.trend_figure, shown, group.vdd, axis)
            blocks.append(Plot(f"{prefix}figures-{axis}", f"Figures against 1/{axis.upper()}.", draw, 4))
    if group.capacitors:
        draw = partial(capacitor_figure, group.capacitors)
        blocks.append(Plot(f"{prefix}c-v", "Gate capacitances of one of the devices in parallel.", draw, 4))
    if group.junctions:
        caption = "Diodes, with one line for each temperature. Grey dots are not used."
        blocks.append(Plot(f"{prefix}diodes", caption, partial(pages.diode_figure, group.junctions)))
    return blocks
