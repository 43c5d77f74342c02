"""`snapshot`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mosverify.errors import InputError, listed
from mosverify.files import publish, read_text
from mosverify.progress import Progress, quiet
from mosverify.qa.grid import layout_text, unsolved
from mosverify.qa.listing import UncheckedDevice, by_cause, devices_not_chosen, ignored_check, missing_corners, on_each
from mosverify.qa.regression import baseline as baselines
from mosverify.qa.regression.snapshot import MUST_SOLVE, Record, plan, record
from mosverify.qa.rules.statistical import sigma_text
from mosverify.qa.running import Runner
from mosverify.report.document import Block, Report, Rows, Table
from mosverify.simulators.workers import Work
from mosverify.spice.device_list import Libraries, libraries
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.loading import Loader
from mosverify.verdict import Check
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
    unchecked: tuple[UncheckedDevice, ...] = ()


def snapshot(
    library: Libraries,
    baseline: PathLike,
    out: PathLike | None = None,
    *,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress = quiet,
) -> Result[Snapshot]:
    """Record the currents, capacitances, noise, sigmas and parameters of a library's devices, for `regress`.

    Parameters
    ----------
    library : Library, list of Library, or path
        Each names a device or a pattern of them. A path is that of a TOML list, such as `discover` writes.
    baseline : path
        The file to write. Only a snapshot is overwritten.
    out : path, optional
        A folder for `report.html` and `result.json`.
    scheduler, cache, progress
        As for `check`.

    Returns
    -------
    Result
        It has failed if a point or a listed device could not be simulated. The rest is recorded all the same.

    Raises
    ------
    InputError, SetupError, SimulatorError
        If no device can be read or simulated, or `baseline` is another kind of file.

    Examples
    --------
    >>> workflows.snapshot(workflows.Library("out/nch.lib", "nch"), "nch.snapshot.json").passed
    True
    """
    path = Path(baseline)
    check_folder(out)
    check_folder(path.parent)
    if path.exists() and (text := read_text(path)).strip() and not re.search(r'"kind": *"snapshot"', text):
        raise InputError(f"{path} exists and is not a snapshot, so it is not overwritten. Choose another --baseline.")
    loader, runner = Loader(), Runner(scheduler, cache, progress)

    chosen = libraries(library, loader)
    taken, unchecked = on_each(chosen, loader, _take, runner)
    pairs = [pair for each in taken for pair in each]
    records = [each for _, each in pairs]
    for label in (label for label, count in Counter(each.label.lower() for each in records).items() if count > 1):
        raise InputError(f"{label} is listed twice. A baseline holds each device and section once: give one a tag.")
    written = publish(path.parent, {path.name: baselines.to_json(records, runner.work.simulator)})
    outcome = Snapshot(path, tuple(map(_recorded, records)), runner.work, tuple(unchecked))
    checks = [_judged(outcome, records), *missing_corners(chosen, [(each.device, each.section) for each in records])]
    checks += devices_not_chosen(library, loader)
    checks += ignored_check({name for each in records for name in each.ignored}, required=False)
    result = conclude("snapshot", outcome, checks, _report(outcome, pairs), out)
    return replace(result, files=(*written, *result.files))


def _take(corners: list[LibraryDevice], runner: Runner) -> list[tuple[LibraryDevice, Record]]:
    records = record([(device, plan(device), ()) for device in corners], runner)
    return [(device.in_brief(), each) for device, each in zip(corners, records, strict=True)]


def _recorded(taken: Record) -> Recorded:
    missing = {kind: unsolved(values) for kind, values in taken.values.items()}
    counts = sum(x.size for x in missing.values()), sum(int(missing[kind].sum()) for kind in MUST_SOLVE)
    return Recorded(taken.device, taken.section, taken.vdd, len(taken.grids["dc"].sizes), *counts)


def _judged(outcome: Snapshot, records: Sequence[Record]) -> Check:
    text = f"Wrote {outcome.baseline}."
    if missing := sum(each.missing for each in outcome.devices):
        text += f" {missing} points have no solution: `check` says where."
    if outcome.unchecked:
        text += f" It lacks {listed(each.device for each in outcome.unchecked)}."
    left_out = by_cause(outcome.unchecked, "could not be run, and is not recorded")
    unproven = {}
    if others := sum(int(unsolved(x).sum()) for each in records for x in each.values.values()) - missing:
        unproven[f"{others} points of layout, noise or sigma"] = "They have no solution, and are recorded so."
    devices = len({each.device for each in records})
    holds, total = not (missing or outcome.unchecked), devices + len(outcome.unchecked)
    return Check("Recording", holds, text, devices, total, "devices", left_out=left_out, unproven=unproven)


def _report(outcome: Snapshot, pairs: Sequence[tuple[LibraryDevice, Record]]) -> Report:
    rows: Rows = [
        (each.device, each.section, each.vdd, device.size_range, each.sizes, each.points, each.missing)
        for each, (device, _) in zip(outcome.devices, pairs, strict=True)
    ]
    columns = ("Device", "Section", "Supply (V)", "Size range", "Sizes", "Points", "Missing")
    blocks: list[Block] = [Table(f"Recorded in {outcome.work.simulator}", columns, rows)]
    if rows := [
        (
            d.name, d.section, f"{d.size_label(s.instance.w, s.instance.l)} {layout_text(s.instance)}",
            s.quantity, sigma_text(s.mismatch, s.quantity), sigma_text(s.total, s.quantity),
        )
        for d, taken in pairs
        for s in taken.spreads
    ]:  # fmt: skip
        columns_of_sigmas = ("Device", "Section", "Instance", "Of", "Mismatch", "Total")
        blocks.append(Table("Sigmas from Monte Carlo runs", columns_of_sigmas, rows))
    return Report("Snapshot", blocks)
