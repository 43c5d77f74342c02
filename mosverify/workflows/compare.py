"""`compare`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.data.device import ReadOptions
from mosverify.data.screening.screen import Screen, Screening
from mosverify.errors import InputError
from mosverify.progress import Progress, quiet
from mosverify.qa.acceptance.envelope import Envelope, envelope
from mosverify.report import envelope as bands
from mosverify.report import parasitics as leaks
from mosverify.report import scores as pages
from mosverify.report.document import Block, Report, Section, Table
from mosverify.report.screening import left_out
from mosverify.simulators.deck import DeckRefused
from mosverify.simulators.library import LibraryDevice, load_corners
from mosverify.simulators.ngspice import Ngspice, ignored_text
from mosverify.spice import loading
from mosverify.spice.library import Library
from mosverify.transistor import Array, Points
from mosverify.verify.parasitics import Parasitics, score_parasitics
from mosverify.verify.score import CapacitorScore, DeviceScore, Summary, score, score_capacitors, screened, summarise
from mosverify.workflows.result import PathLike, Result, check_folder, conclude
from mosverify.workflows.sources import Data, read_data, screen_for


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

    It fails if a device cannot be simulated or scored, if ngspice ignores a parameter, or if the mean error of the
    usable devices' drain current is above `max_error` (%). With several corners, the typical one (or else the first)
    is scored, and the devices between them are counted. Gate capacitances, junctions and leakage are scored too, where
    the data shows them; they do not decide the verdict.

    Parameters
    ----------
    data : path, or several
        Files and folders of measurements.
    out : path, optional
        The folder for the report and result.json. By default nothing is written.
    library : Library
        The file, the device and its sections.
    max_error : float, optional
        The greatest mean error of the drain current that passes, in %. By default there is no limit.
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
    corners = load_corners(library)
    typical = loading.typical(corners)
    dataset, user = read_data(data, reading, die), screening or Screen()
    user.check(dataset.devices)

    progress(f"Simulating {typical.label}", 0, 1)
    spice = {c.section: _WithinBins(c, Ngspice(c.spice)) for c in corners}
    scored = spice[typical.section]
    group = screen_for(scored, typical.polarity, dataset.devices, replace(user, vdd=user.vdd or library.vdd))
    devices = score(scored, [s.sweeps for s in group.specimens], user.floor)
    if not any(device.ran for device in devices):
        raise InputError(f"ngspice simulated no device of the data with {typical.label}. Are their sizes in range?")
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
        ignored=sorted({name for each in spice.values() for name in each.spice.ignored}),
        parasitics=score_parasitics(scored, group, devices),
    )
    stated = [d.instance for d in dataset.devices if d.polarity in (typical.polarity, None)]
    lacking = typical.lacks(sorted({name for instance in stated for name in instance.layout} - {"m"}))
    report = _report(
        outcome, everything, group, typical, max_error, [*dataset.notes, *group.notes, *filter(None, [lacking])]
    )
    return conclude("compare", outcome, report, out)


@dataclass(frozen=True)
class _WithinBins:
    """ngspice refuses a whole deck for one size that it has no model for. Such a size gets no answer here."""

    device: LibraryDevice
    spice: Ngspice

    def currents(self, points: Points) -> Array:
        return self._ask("currents", points, np.full((len(points), 4), np.nan))

    def capacitances(self, points: Points) -> Array:
        return self._ask("capacitances", points, np.full((len(points), 4, 4), np.nan))

    def _ask(self, question: str, points: Points, answers: Array) -> Array:
        sizes = [at for (w, l), at in points.groups("w", "l") if self.device.covers(w, l)]
        pending = [sizes] if sizes else []
        while pending:
            at = np.concatenate(batch := pending.pop())
            try:
                answers[at] = getattr(self.spice, question)(points[at])
            except DeckRefused:
                pending += [batch[::2], batch[1::2]] if len(batch) > 1 else []
        return answers


def _report(
    outcome: Comparison,
    everything: Summary,
    group: Screening,
    device: LibraryDevice,
    limit: float | None,
    notes: Sequence[str],
) -> Report:
    summaries = {"All devices": everything}
    if outcome.usable.differs(everything):
        summaries["Usable devices"] = outcome.usable
    summary: list[Block] = [pages.error_table(f"{device.label} against the data", summaries)]
    summary += leaks.summary(device.label, outcome.parasitics)
    verdict = f"{pages.headline(everything)} {ignored_text(outcome.ignored)}".strip()
    passed = everything.devices > 0 and not outcome.not_simulated and not outcome.ignored
    if missing := [(s.label, s.sweeps.device.size) for s in outcome.devices if not s.ran]:
        verdict += f" {len(missing)} devices could not be simulated."
        summary.append(
            Table("Not simulated: outside the library's sizes, or not converging", ("Device", "Size"), missing)
        )
    if limit is not None and not outcome.usable.mean["id"] <= limit:
        mean = outcome.usable.mean["id"]
        if mean > limit:
            verdict += f" The mean of the usable ones, {mean:.1f} %, is over the limit of {limit:g} %."
        passed = False
    ran = [(s, score) for s, score in zip(group.specimens, outcome.devices, strict=True) if score.ran]
    shown = [screened(score, group.user) for s, score in ran if s.kept] or [score for _, score in ran]
    sections = [
        Section("Measured against the card", [*pages.curves(shown, group), *pages.capacitances(outcome.capacitors)])
    ]
    more = {"Junctions": leaks.junctions(outcome.parasitics), "Leakage": leaks.leakage(outcome.parasitics)}
    sections += [Section(title, blocks) for title, blocks in more.items() if blocks]
    if outcome.envelope:
        verdict += f" The corners hold {100 * outcome.envelope.share_inside:.3g} % of the usable devices."
        summary += bands.summary(outcome.envelope, device.name)
        sections.insert(0, Section("Corners", [bands.plot(outcome.envelope, device.name)]))
    sections += [Section("Screening", blocks)] if (blocks := left_out(group, "Devices that are not usable")) else []
    return Report(f"{device.label} against measurements", passed, verdict, [*summary, *notes], sections)
