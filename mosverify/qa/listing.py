"""One job on each device of a list, where one that cannot be run does not stop the others; and what such jobs miss."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from mosverify.errors import InputError, MosverifyError, SimulatorError, listed
from mosverify.progress import Progress
from mosverify.simulators.library import load_corners
from mosverify.simulators.ngspice import ignored_text
from mosverify.spice.compiled import MissingModules
from mosverify.spice.library import Library, sibling_corners
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.loading import Loader
from mosverify.verdict import Check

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


def missing_corners(libraries: Iterable[Library], simulated: Iterable[tuple[str, str]]) -> list[Check]:
    """`simulated` holds each device's label with each of its corners.

    A section that does not define the device is read along with the corners. If it is named like one of them, it was
    meant as a corner, and the device has gone from it.
    """
    corners = defaultdict(set)
    for label, section in simulated:
        corners[label.lower()].add(section)
    missing = [
        f"{library.label} ({section})"
        for library in libraries
        for section in map(str.lower, library.sections)
        if section not in (run := corners[library.label.lower()]) and any(sibling_corners(section, c) for c in run)
    ]
    why = f"These corners do not define their device, and were not simulated: {listed(missing)}."
    return [Check.not_run("Corners", why, len(missing), "corners")] if missing else []


def ignored_check(ignored: Collection[str], required: bool = True) -> list[Check]:
    """A failed check if ngspice went on without some of the library's parameters."""
    count = len(ignored)
    return [Check("Parameters", False, ignored_text(ignored), count, count, "parameters", required)] if count else []
