"""`compare`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mosverify.data.device import ReadOptions
from mosverify.data.screening.screen import Screen, Screening
from mosverify.errors import InputError, counted
from mosverify.progress import Progress, quiet
from mosverify.qa.acceptance.envelope import Envelope, envelope
from mosverify.qa.listing import ignored_check, missing_corners
from mosverify.report import envelope as bands
from mosverify.report import parasitics as leaks
from mosverify.report import scores as pages
from mosverify.report.document import Block, Report, Section, Table
from mosverify.report.screening import left_out
from mosverify.simulators.library import LibraryDevice, LibraryTransistor, load_corners
from mosverify.spice import loading
from mosverify.spice.library import Library
from mosverify.verdict import Check
from mosverify.verify.accuracy import accuracy, check_limit
from mosverify.verify.parasitics import Parasitics, score_parasitics
from mosverify.verify.score import CapacitorScore, DeviceScore, Summary, score, score_capacitors, screened, summarise
from mosverify.workflows.result import PathLike, Result, check_folder, conclude
from mosverify.workflows.sources import Data, data_checks, read_data, screen_for


@dataclass(frozen=True)
class Comparison:
    device: str
    section: str
    """The corner that was scored."""
    mean: dict[str, float]
    """Over all devices that ngspice simulated, screened out or not; likewise `median`."""
    median: dict[str, float]
    usable: Summary
    """Over those that pass the screening, without their points in compliance."""
    devices: list[DeviceScore]
    not_simulated: list[str]
    capacitors: list[CapacitorScore]
    envelope: Envelope | None
    ignored: list[str]
    """Parameters that ngspice does not know."""
    parasitics: Parasitics = field(default_factory=Parasitics)
    """The errors of junctions and leakage, where the data shows them."""


def compare(
    data: Data,
    out: PathLike | None = None,
    *,
    library: Library,
    max_error: float | None = None,
    die: str | None = None,
    reading: ReadOptions | None = None,
    screening: Screen | None = None,
    progress: Progress = quiet,
) -> Result[Comparison]:
    """Score a library's device against measurements, in ngspice.

    It fails if a device cannot be simulated, if none can be scored, if ngspice ignores a parameter, or if the mean
    error of the usable devices' drain current is above `max_error` (%). With several corners, the typical one (or else
    the first) is scored, and the devices between them are counted. Gate capacitances, junctions and leakage are scored
    too, where the data shows them; they do not decide the verdict.

    Parameters
    ----------
    data : path, or several
        Files and folders of measurements.
    out : path, optional
        The folder for the report and result.json. By default nothing is written.
    library : Library
        The file, the device and its sections.
    max_error : float, optional
        The greatest mean error of the drain current that passes, in %. By default none fails, and over 20 % is
        a warning.
    die : str, optional
        Use only this die, as "x,y".
    reading : ReadOptions, optional
        What the files do not say.
    screening : Screen, optional
        Overrules the screening.
    progress : callable, optional
        Called with a title, the count done and the total.

    Returns
    -------
    Result
        Its `data` is a `Comparison`.

    Raises
    ------
    InputError
        If the data or the library cannot be read, or no size of the data can be simulated.
    SimulatorError
        If ngspice crashes or hangs.

    Examples
    --------
    >>> from pathlib import Path
    >>> library = workflows.Library(Path("out/nch.lib"), "nch")
    >>> result = workflows.compare("out/data", library=library, die="0,0")
    >>> result.data.usable.mean["id"] < 5
    True
    """
    check_folder(out)
    check_limit(max_error)
    corners = load_corners(library)
    typical = loading.typical(corners)
    dataset, user = read_data(data, reading, die, out), screening or Screen()
    user.check(dataset.devices)

    progress(f"Simulating {typical.label}", 0, 1)
    spice = {c.section: LibraryTransistor(c) for c in corners}
    scored = spice[typical.section]
    group = screen_for(scored, typical.polarity, dataset.devices, replace(user, vdd=user.vdd or library.vdd))
    devices = score(scored, [s.sweeps for s in group.specimens], user.floor)
    if not any(device.ran for device in devices):
        cause = f"It says: {scored.complaint}" if scored.complaint else f"Its bins hold {typical.size_range}."
        raise InputError(f"ngspice simulated no device of the data with {typical.label}. {cause}")
    usable = {s: screened(d, user) for s, d in zip(group.specimens, devices, strict=True) if s.kept and d.ran}
    everything = summarise(devices)
    outcome = Comparison(
        device=typical.name,
        section=typical.section,
        mean=everything.mean,
        median=everything.median,
        usable=summarise(list(usable.values())),
        devices=devices,
        not_simulated=[device.label for device in devices if not device.ran],
        capacitors=score_capacitors(scored, group.capacitors),
        envelope=envelope(list(usable), group.vdd, spice, typical.section) if len(corners) > 1 and usable else None,
        ignored=sorted({name for each in spice.values() for name in each.ignored}),
        parasitics=score_parasitics(scored, group, devices),
    )
    stated = [d.instance for d in dataset.devices if d.polarity in (typical.polarity, None)]
    lacking = typical.lacks(sorted({name for instance in stated for name in instance.layout} - {"m"}))
    report = _report(outcome, everything, group, typical, [*dataset.remarks, *group.notes, *filter(None, [lacking])])
    checks = [
        _simulation(outcome, scored.complaint),
        accuracy("Fit", list(usable.values()), len(devices), max_error),
        *data_checks(dataset, [group]),
        *ignored_check(outcome.ignored),
        *missing_corners([library], [(corner.name, corner.section) for corner in corners]),
    ]
    return conclude("compare", outcome, checks, report, out)


def _simulation(outcome: Comparison, complaint: str) -> Check:
    total, failed = len(outcome.devices), len(outcome.not_simulated)
    text = f"{counted(failed, 'device')} could not be simulated." if failed else "ngspice simulated every device."
    if failed and complaint:
        text += f" ngspice says: {complaint}"
    if outcome.envelope:
        text += f" The corners hold {100 * outcome.envelope.share_inside:.3g} % of the usable devices."
    return Check("Simulation", not failed, text, total - failed, total, "devices")


def _report(
    outcome: Comparison, everything: Summary, group: Screening, device: LibraryDevice, notes: Sequence[str]
) -> Report:
    summaries = {"All devices": everything}
    if outcome.usable.differs(everything):
        summaries["Usable devices"] = outcome.usable
    summary: list[Block] = [pages.error_table(f"{device.label} against the data", summaries)]
    summary += leaks.summary(device.label, outcome.parasitics)
    if missing := [(s.label, s.sweeps.device.size) for s in outcome.devices if not s.ran]:
        summary.append(
            Table("Not simulated: outside the library's sizes, or not converging", ("Device", "Size"), missing)
        )
    ran = [(s, score) for s, score in zip(group.specimens, outcome.devices, strict=True) if score.ran]
    shown = [screened(score, group.user) for s, score in ran if s.kept] or [score for _, score in ran]
    sections = [
        Section("Measured against the card", [*pages.curves(shown, group), *pages.capacitances(outcome.capacitors)])
    ]
    more = {"Junctions": leaks.junctions(outcome.parasitics), "Leakage": leaks.leakage(outcome.parasitics)}
    sections += [Section(title, blocks) for title, blocks in more.items() if blocks]
    if outcome.envelope:
        summary += bands.summary(outcome.envelope, device.name)
        sections.insert(0, Section("Corners", [bands.plot(outcome.envelope, device.name)]))
    sections += [Section("Screening", blocks)] if (blocks := left_out(group, "Devices that are not usable")) else []
    return Report(f"{device.label} against measurements", [*summary, *notes], sections)
