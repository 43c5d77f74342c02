"""`snapshot` and `regress`."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from mosverify.errors import InputError
from mosverify.files import publish, read_text
from mosverify.progress import Progress, quiet
from mosverify.qa import drift
from mosverify.qa import snapshot as snapshots
from mosverify.qa.grid import unsolved
from mosverify.report import drift as pages
from mosverify.report import junit
from mosverify.report.document import Report, Table
from mosverify.simulators.library import LibraryDevice, load_corners
from mosverify.simulators.ngspice import ignored_text
from mosverify.simulators.workers import Work
from mosverify.spice.device_list import libraries
from mosverify.spice.library import Library
from mosverify.transistor import size_label
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


@dataclass(frozen=True)
class Recorded:
    device: str
    section: str
    vdd: float
    sizes: int
    points: int
    missing: int


@dataclass(frozen=True)
class Snapshot:
    baseline: Path
    devices: tuple[Recorded, ...]
    work: Work


@dataclass(frozen=True)
class Regression:
    devices: tuple[drift.Drift, ...]
    tolerance: float
    baseline_simulator: str
    notes: tuple[str, ...]
    work: Work


def snapshot(
    library: Library | PathLike,
    baseline: PathLike,
    out: PathLike | None = None,
    *,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress = quiet,
) -> Result[Snapshot]:
    """Record a device's DC and C-V behaviour, and its parameters, in the file `baseline`.

    `library` may also be a TOML file that lists many devices. It fails if a point cannot be simulated.
    """
    path = Path(baseline)
    check_folder(out)
    check_folder(path.parent)
    if path.exists() and (text := read_text(path)).strip() and not re.search(r'"kind": *"snapshot"', text):
        raise InputError(f"{path} exists and is not a snapshot, so it is not overwritten. Choose another --baseline.")
    plans = [(device, snapshots.plan(device)) for device in _devices(library, progress)]
    records, work = snapshots.record(plans, scheduler, cache, progress)
    written = publish(path.parent, {path.name: snapshots.to_json(records, work.simulator)})
    recorded = tuple(map(_recorded, records))
    missing = sum(each.missing for each in recorded)
    rows = [
        (
            each.device,
            each.section,
            each.vdd,
            size_label(device.w[0], device.l[0]),
            each.sizes,
            each.points,
            each.missing,
        )
        for each, (device, _) in zip(recorded, plans, strict=True)
    ]
    columns = ("Device", "Section", "Supply (V)", "From", "Sizes", "Points", "Missing")
    table = Table(f"Recorded in {work.simulator}", columns, rows)
    verdict = f"Wrote {path}."
    if missing:
        verdict += f" {missing} points have no solution: `check` says where."
    if ignored := ignored_text(name for record in records for name in record.ignored):
        verdict += f" {ignored}"
    result = conclude(
        "snapshot", Snapshot(path, recorded, work), Report("Snapshot", not missing, verdict, [table]), out
    )
    return replace(result, files=(*written, *result.files))


def regress(
    library: Library | PathLike,
    baseline: PathLike,
    out: PathLike | None = None,
    *,
    tolerance: float = drift.TOLERANCE,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress = quiet,
) -> Result[Regression]:
    """Simulate the points of `baseline` again. It passes if none moved by more than the relative `tolerance`."""
    check_folder(out)
    if not drift.LEAST_TOLERANCE <= tolerance < 1:
        raise InputError(
            f"A tolerance of {tolerance:g} cannot be used. Give a fraction from 1e-5 up to 1, such as 0.001."
        )
    records, simulator = snapshots.read(Path(baseline))
    devices = _devices(library, progress)
    olds = [drift.counterpart(d, records, sum(other.name == d.name for other in devices) == 1) for d in devices]
    pairs = [(device, old) for device, old in zip(devices, olds, strict=True) if old]
    if not pairs:
        held = ", ".join(record.label for record in records[:12])
        raise InputError(f"{baseline} does not hold {devices[0].label}. It holds {held}.")
    news, work = snapshots.record([(device, old.grids) for device, old in pairs], scheduler, cache, progress)
    drifts = [drift.compare(device, old, new, tolerance) for (device, old), new in zip(pairs, news, strict=True)]
    drifts += [
        drift.Drift(device.name, device.section, False, 0, (), (), ("It is not in the baseline. Take that again.",))
        for device, old in zip(devices, olds, strict=True)
        if not old
    ]
    notes = [f"{d.label} was compared with {old.label}." for d, old in pairs if d.section != old.section]
    for device, old in pairs:
        if (least := min(l for _, l in old.grids["dc"].sizes)) > 2 * device.l[0]:
            notes.append(f"The baseline of {device.label} has no length below {least * 1e6:.3g} µm.")
    if unused := [record.label for record in records if not any(record is old for old in olds)]:
        notes.append(f"In the baseline, but not asked for: {', '.join(unused)}.")
    if simulator != work.simulator:
        notes.append(f"The baseline was taken in {simulator}, and this is {work.simulator}.")
    outcome = Regression(tuple(drifts), tolerance, simulator, tuple(notes), work)
    files = {"junit.xml": junit.xml("regress", pages.cases(drifts))}
    return conclude("regress", outcome, pages.report(drifts, notes), out, files)


def _devices(library: Library | PathLike, progress: Progress) -> list[LibraryDevice]:
    progress("Reading the library", 0, 1)
    return [corner for each in libraries(library) for corner in load_corners(each)]


def _recorded(record: snapshots.Record) -> Recorded:
    missing = list(map(unsolved, record.values.values()))
    counts = sum(x.size for x in missing), sum(int(x.sum()) for x in missing)
    return Recorded(record.device, record.section, record.vdd, len(record.grids["dc"].sizes), *counts)
