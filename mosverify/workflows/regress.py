"""`regress`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from mosverify.errors import InputError
from mosverify.progress import Progress, quiet
from mosverify.qa.listing import on_each
from mosverify.qa.regression import baseline as baselines
from mosverify.qa.regression import drift
from mosverify.qa.regression.drift import Drift
from mosverify.qa.regression.snapshot import Record, record
from mosverify.qa.regression.verdict import judged
from mosverify.qa.running import Runner
from mosverify.report import drift as pages
from mosverify.simulators.dropped import dropped_parameters
from mosverify.simulators.workers import Work
from mosverify.spice.device_list import Libraries, is_listed, libraries
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.loading import Loader
from mosverify.verdict import Verdict
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


@dataclass(frozen=True)
class Regression:
    devices: tuple[Drift, ...]
    tolerance: float
    baseline_simulator: str
    notes: tuple[str, ...]
    work: Work


@dataclass
class _OfOneDevice:
    drifts: list[Drift] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unproven: dict[str, str] = field(default_factory=dict)


def regress(
    library: Libraries,
    baseline: PathLike,
    out: PathLike | None = None,
    *,
    tolerance: float = drift.TOLERANCE,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress = quiet,
) -> Result[Regression]:
    """Simulate the points of a snapshot again, and say what moved.

    Parameters
    ----------
    library : Library, list of Library, or path
        Each names a device or a pattern of them. A path is that of a TOML list, such as `discover` writes.
    baseline : path
        The file that `snapshot` wrote.
    out : path, optional
        A folder for `report.html`, `result.json`, `junit.xml` and `summary.md`, which suits a pull request.
    tolerance : float, default 0.001
        The relative change that still passes.
    scheduler, cache, progress
        As for `check`.

    Returns
    -------
    Result
        It has passed if nothing moved or has gone. `data.devices` has an entry for each device and corner, with the
        instances that `moved`, the `sigmas` that did, and the `parameters` that changed.

    Raises
    ------
    InputError, SetupError, SimulatorError
        If the baseline holds none of the devices, or none can be read or simulated.

    Examples
    --------
    >>> card = workflows.Library("out/nch.lib", "nch")
    >>> _ = workflows.snapshot(card, "nch.snapshot.json")
    >>> workflows.regress(card, "nch.snapshot.json").report.verdict
    'Nothing moved.'
    """
    check_folder(out)
    if not drift.LEAST_TOLERANCE <= tolerance < 1:
        raise InputError(
            f"A tolerance of {tolerance:g} cannot be used. Give a fraction from 1e-5 up to 1, such as 0.001."
        )
    records, simulator = baselines.read(Path(baseline))
    loader, runner = Loader(), Runner(scheduler, cache, progress)
    listed = libraries(library, loader)
    labels = Counter(each.label for each in listed)
    compared, unchecked = on_each(listed, loader, partial(_compare, records, labels, tolerance), runner)
    drifts = [each for part in compared for each in part.drifts]
    notes = [note for part in compared for note in part.notes]
    unproven = {what: why for part in compared for what, why in part.unproven.items()}
    if not any(each.before for each in drifts):
        held = ", ".join(each.label for each in records[:12])
        raise InputError(f"{baseline} does not hold {drifts[0].label}. It holds {held}.")
    drifts += [Drift.not_compared(each.device, "", f"It cannot be run: {each.reason}") for each in unchecked]
    drifts += _gone(records, drifts, library)
    if not all(each.is_complete for each in records):
        why = "The baseline is from an earlier release, which did not record them. Take it again."
        unproven["sigmas, noise, fingers, multipliers and switches"] = why
    left_out = _not_asked_for(records, drifts)
    if simulator != runner.work.simulator:
        notes.append(f"The baseline was taken in {simulator}, and this is {runner.work.simulator}.")

    check, page = judged(drifts, left_out, unproven), pages.report(drifts, notes)
    outcome = Regression(tuple(drifts), tolerance, simulator, (*notes, *check.remarks), runner.work)
    files = {"summary.md": pages.summary(drifts, notes, page.title, Verdict([check]))}
    return conclude("regress", outcome, [check], page, out, files)


def _compare(
    records: Sequence[Record], labels: Counter[str], tolerance: float, corners: list[LibraryDevice], runner: Runner
) -> _OfOneDevice:
    """`labels` counts the listed devices of each name. The draws are switched on as they were for the baseline."""
    alone = len(corners) == 1 and labels[corners[0].name] == 1
    olds = [drift.counterpart(device, records, alone) for device in corners]
    pairs = [(device, old) for device, old in zip(corners, olds, strict=True) if old]
    plans = [(replace(device, statistics_switches=old.switched_on), old.grids, old.spreads) for device, old in pairs]
    outcome = _OfOneDevice()
    for (device, old), new in zip(pairs, record(plans, runner), strict=True):
        if device.section != old.section:
            outcome.notes.append(f"{device.label} was compared with {old.label}.")
        outcome.unproven |= _not_in_baseline(device, old)
        changed = old.parameters != new.parameters
        dropped = dropped_parameters(device.family, runner.scheduler, runner.cache) if changed else ()
        outcome.drifts.append(drift.compare(device, old, new, tolerance, dropped))
    for device in (device for device, old in zip(corners, olds, strict=True) if not old):
        why = "It is not in the baseline. Take that again."
        outcome.drifts.append(Drift.not_compared(device.name, device.section, why))
    return outcome


def _not_in_baseline(device: LibraryDevice, old: Record) -> dict[str, str]:
    """What a baseline that was taken today would hold, and this one does not."""
    gaps, dc = {}, old.grids["dc"]
    if (least := min(l for _, l in dc.sizes)) > 2 * device.l[0]:
        gaps[f"the shortest {device.name}"] = (
            f"The baseline of {device.label} has no length below {least * 1e6:.3g} µm."
        )
    if (most := dc.volts[:, 0].max()) < 0.99 * device.drain_rating:
        gaps[f"{device.name} above {most:g} V"] = "The baseline does not reach the drain's rating. Take it again."
    for name in (name for name in device.statistics_switches if name not in old.switched_on):
        gaps[f"the statistics behind {name}"] = "The baseline was taken with that switch off. Take it again."
    return gaps


def _gone(records: Sequence[Record], drifts: Sequence[Drift], library: Libraries) -> list[Drift]:
    """The devices and the corners of the baseline that were asked for, and that the library no longer has."""
    sections: dict[str, set[str]] = defaultdict(set)
    for each in drifts:
        sections[each.device.lower()].add(each.section)
    gone = {}
    for old in records:
        present = sections.get(old.device.lower())
        if present is None and is_listed(library, old.device):
            gone[old.device] = Drift.not_compared(old.device, "", "It is no longer in the library.")
        elif (
            present and old.section and not present & {old.section, ""} and is_listed(library, old.device, old.section)
        ):
            gone[old.label] = Drift.not_compared(old.device, old.section, "That corner is no longer in the library.")
    return list(gone.values())


def _not_asked_for(records: Sequence[Record], drifts: Sequence[Drift]) -> list[str]:
    asked = {(each.device.lower(), each.before.section if each.before else each.section) for each in drifts}
    unused = [r.label for r in records if not {(r.device.lower(), r.section), (r.device.lower(), "")} & asked]
    return [f"In the baseline, but not asked for: {', '.join(unused)}."] if unused else []
