"""`check`."""

from pathlib import Path

from mosverify.progress import Progress, quiet
from mosverify.qa.listing import missing_corners
from mosverify.qa.rules.checking import LibraryCheck, check_devices
from mosverify.qa.rules.settings import Settings
from mosverify.qa.rules.verdict import judged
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
    settings, loader = Settings.read(None if limits is None else Path(limits)), Loader()
    progress("Reading the library", 0, 1)
    listed = libraries(library, loader)
    outcome = check_devices(listed, loader, settings, Runner(scheduler, cache, progress))
    checks = [judged(outcome), *missing_corners(listed, [(each.device, each.section) for each in outcome.coverage])]
    progress("Writing the report", 0, 1)
    page = pages.report(outcome)
    files = {"summary.md": pages.summary(outcome, page.title, Verdict(checks))}
    return conclude("check", outcome, checks, page, out, files)
