"""`demo`."""

from pathlib import Path

from mosverify.files import bundled, publish, read_bytes
from mosverify.progress import Progress, quiet
from mosverify.workflows.extract import Extraction, extract
from mosverify.workflows.result import PathLike, Result, check_folder


def demo(out: PathLike | None = None, *, progress: Progress = quiet) -> Result[Extraction]:
    """The main job on the bundled, simulated wafer. It writes the card `nch`, and the wafer's files under `data`."""
    check_folder(out)
    wafer = bundled("reference_data") / "demo_wafer"
    if out is not None:
        publish(Path(out) / "data", {file.name: read_bytes(file) for file in sorted(wafer.glob("*.mdm"))})
    return extract(wafer, out, model="mm9", name="nch", tox=7.5e-9, progress=progress)
