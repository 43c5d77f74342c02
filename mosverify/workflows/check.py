"""`check`."""

from pathlib import Path

from mosverify.progress import Progress, quiet
from mosverify.qa.checking import Check, check_devices
from mosverify.qa.settings import Settings
from mosverify.report import checking as pages
from mosverify.report import junit
from mosverify.simulators.library import load_corners
from mosverify.spice.device_list import libraries
from mosverify.spice.library import Library
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


def check(
    library: Library | PathLike,
    out: PathLike | None = None,
    *,
    limits: PathLike | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    progress: Progress = quiet,
) -> Result[Check]:
    """Physical QA of a device over its sizes, corners and temperatures. It passes if no finding is an error.

    `library` may also be a TOML file that lists many devices. `limits` is a TOML file of limits and waivers.
    `scheduler` is the address of a Dask cluster to use in place of local processes.
    """
    check_folder(out)
    settings = Settings.read(None if limits is None else Path(limits))
    progress("Reading the library", 0, 1)
    outcome = check_devices([load_corners(each) for each in libraries(library)], settings, scheduler, cache, progress)
    progress("Writing the report", 0, 1)
    return conclude(
        "check", outcome, pages.report(outcome), out, {"junit.xml": junit.xml("check", pages.cases(outcome))}
    )
