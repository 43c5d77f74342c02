"""`compare`."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from mosverify.data.device import ReadOptions
from mosverify.data.screening.screen import Screen, Screening
from mosverify.errors import InputError, SimulatorError
from mosverify.progress import Progress, quiet
from mosverify.qa.envelope import Envelope, envelope
from mosverify.report import envelope as bands
from mosverify.report import scores as pages
from mosverify.report.document import Block, Report, Section, Table
from mosverify.report.screening import left_out
from mosverify.simulators.library import LibraryDevice, load_corners
from mosverify.simulators.ngspice import Ngspice, ignored_text
from mosverify.spice.library import Library, speed
from mosverify.transistor import Array, Points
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
    is scored, and the devices between them are counted.
    """
    check_folder(out)
    corners = load_corners(library)
    typical = next((c for c in corners if speed(c.section) == "typical"), corners[0])
    dataset, user = read_data(data, reading, die), screening or Screen()
    user.check(dataset.devices)

    progress(f"Simulating {typical.label}", 0, 1)
    with ExitStack() as stack:
        spice = {c.section: _WithinBins(c, stack.enter_context(Ngspice(c.spice))) for c in corners}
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
        )
    report = _report(outcome, everything, group, typical, max_error, [*dataset.notes, *group.notes])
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
            except SimulatorError:
                if self.spice.session.process.poll() is not None:  # it crashed or hung
                    raise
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
    if outcome.envelope:
        verdict += f" The corners hold {100 * outcome.envelope.share_inside:.3g} % of the usable devices."
        summary += bands.summary(outcome.envelope, device.name)
        sections.insert(0, Section("Corners", [bands.plot(outcome.envelope, device.name)]))
    sections += [Section("Screening", blocks)] if (blocks := left_out(group, "Devices that are not usable")) else []
    return Report(f"{device.label} against measurements", passed, verdict, [*summary, *notes], sections)
