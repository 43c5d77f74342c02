"""`inspect`."""

from dataclasses import dataclass
from functools import partial

from mosverify.data.device import ReadOptions
from mosverify.data.screening import Screen, Screening
from mosverify.report import scaling
from mosverify.report import screening as pages
from mosverify.report.curves import Playback, capacitor_figure, device_figure, representatives
from mosverify.report.document import Block, Plot, Report, Section
from mosverify.workflows.result import PathLike, Result, check_folder, conclude
from mosverify.workflows.sources import Data, read_data, screen_each

_MAX_CAPACITORS = 12


@dataclass(frozen=True)
class Inspection:
    groups: list[Screening]
    """One for each polarity and device type."""
    notes: tuple[str, ...]


def inspect(
    data: Data,
    out: PathLike | None = None,
    *,
    die: str | None = None,
    reading: ReadOptions | None = None,
    screening: Screen | None = None,
) -> Result[Inspection]:
    """Preview data without a fit: curves, verdicts and figures. It passes if some device is usable."""
    check_folder(out)
    dataset = read_data(data, reading, die)
    named = screen_each(dataset, reading, screening)
    groups = list(named.values())
    summary: list[Block] = []
    sections = []
    for ending, group in named.items():
        prefix = f"{ending[1:]}-" * bool(ending)
        kind = f"{group.polarity}-channel{ending.removeprefix('_' + group.polarity).replace('_', ' ')}"
        summary += [*pages.left_out(group, f"{kind} devices left out"), pages.figures_table(group, f"{kind} devices")]
        summary += group.notes
        sections.append(Section(f"Curves of {kind} devices", _plots(group, prefix)))
        sections.append(Section(f"Screening of {kind} devices", pages.details(group, prefix)))
    verdict = " ".join(
        f"{len(g.kept)} of {len(g.specimens)} {g.polarity}-channel devices are usable; their supply is {g.vdd:g} V."
        for g in groups
    )
    title = "Preview of simulated data" if groups[0].simulated else "Data preview"
    report = Report(title, any(g.kept for g in groups), verdict, [*summary, *dataset.notes], sections)
    return conclude("inspect", Inspection(groups, dataset.notes), report, out)


def _plots(group: Screening, prefix: str) -> list[Block]:
    shown = group.kept or list(group.specimens)
    blocks: list[Block] = []
    for number, i in enumerate(representatives([s.sweeps for s in shown]), 1):
        draw = partial(device_figure, Playback(shown[i].sweeps, usable=shown[i].usable))
        blocks.append(Plot(f"{prefix}curves-{number}", shown[i].label, draw))
    for axis in "lw":
        if scaling.series(scaling.sizes_of(shown), axis):
            draw = partial(scaling.trend_figure, shown, group.vdd, axis)
            blocks.append(Plot(f"{prefix}figures-{axis}", f"Figures against 1/{axis.upper()}.", draw))
    if group.capacitors:
        draw = partial(capacitor_figure, group.capacitors[:_MAX_CAPACITORS], None)
        blocks.append(Plot(f"{prefix}c-v", "Gate capacitances of one finger.", draw))
    return blocks
