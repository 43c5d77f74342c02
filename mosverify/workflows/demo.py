"""`demo`."""

from pathlib import Path

from mosverify.files import bundled, publish, read_bytes
from mosverify.progress import Progress, quiet
from mosverify.workflows.extract import Extraction, extract
from mosverify.workflows.result import PathLike, Result, check_folder


def demo(out: PathLike | None = None, *, progress: Progress = quiet) -> Result[Extraction]:
    """Run `extract` with MOS Model 9 on the bundled wafer, whose transistors, diodes and capacitors are simulated.

    Parameters
    ----------
    out : path, optional
        The folder for the card `nch`, the report, and the wafer's files under `data`. By default nothing is written.
    progress : callable, optional
        Called with a title, the count done and the total.

    Returns
    -------
    Result
        As from `extract`.

    Raises
    ------
    InputError
        If `out` cannot be written.
    SetupError
        If ngspice is missing.

    Examples
    --------
    >>> workflows.demo().passed
    True
    """
    check_folder(out)
    wafer = bundled("reference_data") / "demo_wafer"
    if out is not None:
        publish(Path(out) / "data", {file.name: read_bytes(file) for file in sorted(wafer.glob("*.mdm"))})
    return extract(wafer, out, model="mm9", name="nch", tox=7.5e-9, progress=progress)
