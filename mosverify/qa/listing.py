"""One job on each device of a list, where a device that cannot be run does not stop the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from mosverify.errors import InputError, MosverifyError, SimulatorError
from mosverify.progress import Progress
from mosverify.simulators.library import load_corners
from mosverify.spice.compiled import MissingModules
from mosverify.spice.library import Library
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.loading import Loader

Outcome = TypeVar("Outcome")
DEVICE_FAULTS = (InputError, SimulatorError, MissingModules)
"""Any other error is not about one device, and ends the run."""


@dataclass(frozen=True)
class UncheckedDevice:
    device: str
    reason: str


def on_each(
    libraries: Sequence[Library], loader: Loader, job: Callable[[list[LibraryDevice]], Outcome], progress: Progress
) -> tuple[list[Outcome], list[UncheckedDevice]]:
    """`job` gets one device in its corners. Raises if no device at all can be run."""
    outcomes: list[Outcome] = []
    faults: list[tuple[Library, MosverifyError]] = []
    for i, library in enumerate(libraries):
        progress(f"Reading {library.label}", i, len(libraries))
        try:
            outcomes.append(job(load_corners(library, loader)))
        except DEVICE_FAULTS as error:
            if len(libraries) == 1:
                raise
            faults.append((library, error.with_traceback(None)))
    if not outcomes:
        reasons = "".join(f"\n{library.label}: {error}" for library, error in faults)
        raise InputError(f"No device of the list can be run.{reasons}" if faults else "The list leaves no device.")
    return outcomes, [UncheckedDevice(library.label, str(error)) for library, error in faults]
