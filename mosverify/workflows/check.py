"""`check`."""

from dataclasses import replace
from pathlib import Path

from mosverify.errors import InputError, counted
from mosverify.files import publish
from mosverify.progress import Progress, quiet
from mosverify.qa.listing import devices_not_chosen, missing_corners
from mosverify.qa.rules.checking import LibraryCheck, check_devices
from mosverify.qa.rules.settings import Settings, Waiver
from mosverify.qa.rules.verdict import judged
from mosverify.qa.rules.waiving import limits_file
from mosverify.qa.running import Runner
from mosverify.report import checking as pages
from mosverify.spice.device_list import Libraries, libraries
from mosverify.spice.loading import Loader
from mosverify.verdict import Verdict
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


def check(
    library: Libraries,
    out: PathLike | None = None,
    *,
    limits: PathLike | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress = quiet,
    write_waivers: PathLike | None = None,
) -> Result[LibraryCheck]:
    """Look for unphysical behaviour in a library's devices, over their sizes, layouts, corners and temperatures.

    Parameters
    ----------
    library : Library, list of Library, or path
        Each names a device or a pattern of them. A path is that of a TOML list, such as `discover` writes.
    out : path, optional
        A folder for `report.html`, `result.json`, `junit.xml` and `summary.md`.
    limits : path, optional
        A TOML file of temperatures, limits and waivers.
    scheduler : str, optional
        The address of a Dask cluster, to use in place of this machine's cores.
    cache : bool, default True
        Reuse the results of unchanged simulations.
    progress : callable, optional
        Called with a task's name, the steps done and their number.
    write_waivers : path, optional
        Write `limits` here, with a waiver added for each error. With that file as `limits`, only new errors fail. It
        may be `limits` itself; no other file is overwritten.

    Returns
    -------
    Result
        It has passed if no finding is an error. `data.findings` are ranked, and each has a `rule`, a `severity`
        ("error", "warning" or "note") and a `message`. A listed device that cannot be run is an error.

    Raises
    ------
    InputError, SetupError, SimulatorError
        If no device can be read or simulated.

    Examples
    --------
    >>> result = workflows.check(workflows.Library("out/nch.lib", "nch"))
    >>> [finding.rule for finding in result.data.findings if finding.severity == "error"]
    []
    """
    check_folder(out)
    earlier, waivers = (None if path is None else Path(path) for path in (limits, write_waivers))
    settings, loader = Settings.read(earlier), Loader()
    if waivers:
        _check_place(waivers, earlier)
    progress("Reading the library", 0, 1)
    listed = libraries(library, loader)
    outcome = check_devices(listed, loader, settings, Runner(scheduler, cache, progress))
    checks = [judged(outcome), *missing_corners(listed, [(each.device, each.section) for each in outcome.coverage])]
    checks += devices_not_chosen(library, loader)
    progress("Writing the report", 0, 1)
    page = pages.report(outcome)
    written = publish(waivers.parent, {waivers.name: limits_file(outcome.new_waivers, earlier)}) if waivers else ()
    page = replace(page, summary=[*page.summary, *_advice(outcome, waivers)])
    files = {"summary.md": pages.summary(outcome, page.title, Verdict(checks))}
    result = conclude("check", outcome, checks, page, out, files)
    return replace(result, files=(*result.files, *written))


def _check_place(waivers: Path, limits: Path | None) -> None:
    check_folder(waivers.parent)
    if waivers.exists() and not (limits and waivers.samefile(limits)):
        raise InputError(f"{waivers} exists, and is not overwritten. To add to it, give it as --limits too.")
    limits_file([Waiver(rule="not-run", reason="A trial.")], limits)


def _advice(outcome: LibraryCheck, waivers: Path | None) -> list[str]:
    if waivers:
        count = counted(len(outcome.new_waivers), "new waiver")
        return [f"Wrote {waivers}, with {count}. With --limits {waivers}, only new errors fail."]
    offer = "To accept today's errors, so that only new ones fail, add --write-waivers limits.toml."
    return [offer] if outcome.new_waivers else []
