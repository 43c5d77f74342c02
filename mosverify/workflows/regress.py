"""`regress`."""

from dataclasses import dataclass
from pathlib import Path

from mosverify.errors import InputError
from mosverify.progress import Progress, quiet
from mosverify.qa.listing import on_each
from mosverify.qa.regression import baseline as baselines
from mosverify.qa.regression import drift
from mosverify.qa.regression.snapshot import record
from mosverify.qa.running import Runner
from mosverify.report import drift as pages
from mosverify.report import junit
from mosverify.simulators.workers import Work
from mosverify.spice.device_list import is_listed, libraries
from mosverify.spice.library import Library
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.loading import Loader
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


@dataclass(frozen=True)
class Regression:
    devices: tuple[drift.Drift, ...]
    tolerance: float
    baseline_simulator: str
    notes: tuple[str, ...]
    work: Work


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
    """Simulate the points of a snapshot again, and say what moved.

    Parameters
    ----------
    library : Library or path
        One device or a pattern of them, or a TOML list such as `discover` writes.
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
        It has passed if nothing moved. `data.devices` has an entry for each device and corner, with the instances
        that `moved`, the `sigmas` that did, and the `parameters` that changed.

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
    loader, runner, notes = Loader(), Runner(scheduler, cache, progress), []
    listed = libraries(library, loader)

    def compare(corners: list[LibraryDevice]) -> list[drift.Drift]:
        alone = len(corners) == 1 and sum(each.label == corners[0].name for each in listed) == 1
        olds = [drift.counterpart(device, records, alone) for device in corners]
        pairs = [(device, old) for device, old in zip(corners, olds, strict=True) if old]
        news = record([(device, old.grids, old.spreads) for device, old in pairs], runner)
        for device, old in pairs:
            if device.section != old.section:
                notes.append(f"{device.label} was compared with {old.label}.")
            if (least := min(l for _, l in old.grids["dc"].sizes)) > 2 * device.l[0]:
                notes.append(f"The baseline of {device.label} has no length below {least * 1e6:.3g} µm.")
        drifts = [drift.compare(device, old, new, tolerance) for (device, old), new in zip(pairs, news, strict=True)]
        absent = "It is not in the baseline. Take that again."
        return drifts + [_failed(d.name, d.section, absent) for d, old in zip(corners, olds, strict=True) if not old]

    compared, unchecked = on_each(listed, loader, compare, progress)
    drifts = [each for part in compared for each in part]
    if not any(each.before for each in drifts):
        held = ", ".join(each.label for each in records[:12])
        raise InputError(f"{baseline} does not hold {drifts[0].label}. It holds {held}.")
    drifts += [_failed(each.device, "", f"It cannot be run: {each.reason}") for each in unchecked]
    present = {each.device.lower() for each in drifts}
    gone = [name for name in dict.fromkeys(r.device for r in records) if name.lower() not in present]
    drifts += [_failed(name, "", "It is no longer in the library.") for name in gone if is_listed(library, name)]
    asked = {(each.device.lower(), each.before.section if each.before else each.section) for each in drifts}
    if unused := [r.label for r in records if not {(r.device.lower(), r.section), (r.device.lower(), "")} & asked]:
        notes.append(f"In the baseline, but not asked for: {', '.join(unused)}.")
    if not all(each.is_complete for each in records):
        notes.append(
            "The baseline is from an earlier release. It lacks sigmas, noise, fingers, multipliers and switches, "
            "so those were not compared. Take it again."
        )
    if simulator != runner.work.simulator:
        notes.append(f"The baseline was taken in {simulator}, and this is {runner.work.simulator}.")
    outcome, page = (
        Regression(tuple(drifts), tolerance, simulator, tuple(notes), runner.work),
        pages.report(drifts, notes),
    )
    files = {"junit.xml": junit.xml("regress", pages.cases(drifts))}
    files["summary.md"] = pages.summary(drifts, notes, page).encode()
    return conclude("regress", outcome, page, out, files)


def _failed(device: str, section: str, problem: str) -> drift.Drift:
    return drift.Drift(device, section, False, 0, (), (), (problem,))
