"""One job on each device of a list, where one that cannot be run does not stop the others; and what such jobs miss."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from mosverify.errors import InputError, MosverifyError, SimulatorError, listed, own_fault
from mosverify.qa.running import Runner
from mosverify.simulators.library import load_corners
from mosverify.simulators.ngspice import ignored_text
from mosverify.spice.compiled import MissingModules
from mosverify.spice.device_list import Libraries, without_a_chosen_corner
from mosverify.spice.library import Library, sibling_corners
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.loading import Loader
from mosverify.verdict import Check

Outcome = TypeVar("Outcome")
DEVICE_FAULTS = (InputError, SimulatorError, MissingModules)
"""Any other error that mosverify raises on purpose is not about one device, and ends the run."""


@dataclass(frozen=True)
class UncheckedDevice:
    device: str
    reason: str
    cause: str = field(default="", repr=False)
    """The part of the reason that other devices may share, such as ngspice's own words."""

    @classmethod
    def of(cls, device: str, error: Exception) -> "UncheckedDevice":
        """Raises the error again if it would stop every device."""
        if isinstance(error, DEVICE_FAULTS):
            return cls(device, str(error), error.cause)
        if isinstance(error, MosverifyError):
            raise error
        return cls(device, own_fault(error))


def by_cause(unchecked: Iterable[UncheckedDevice], verb: str = "could not be run") -> list[str]:
    """A sentence for each cause, with all the devices that share it."""
    groups = defaultdict(list)
    for each in unchecked:
        groups[each.cause or each.reason].append(each)
    return [
        f"{listed(each.device for each in group)} {verb}: {group[0].reason.removesuffix('.')}."
        for group in groups.values()
    ]


def on_each(
    libraries: Sequence[Library], loader: Loader, job: Callable[[list[LibraryDevice], Runner], Outcome], runner: Runner
) -> tuple[list[Outcome], list[UncheckedDevice]]:
    """`job` gets one device in its corners, as a task of `Runner.for_each`. Raises if no device at all can be run."""

    def attempt(library: Library, runner: Runner) -> Outcome | UncheckedDevice:
        runner.progress(f"Reading {library.label}", 0, 1)
        try:
            return job(load_corners(library, loader), runner)
        except Exception as error:
            if len(libraries) == 1:
                raise
            return UncheckedDevice.of(library.label, error)

    results = runner.for_each(attempt, libraries, "Devices")
    unchecked = [each for each in results if isinstance(each, UncheckedDevice)]
    if len(unchecked) == len(results):
        reasons = "".join(f"\n{sentence}" for sentence in by_cause(unchecked))
        raise InputError(f"No device of the list can be run.{reasons}" if unchecked else "The list leaves no device.")
    return [each for each in results if not isinstance(each, UncheckedDevice)], unchecked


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


def devices_not_chosen(source: Libraries, loader: Loader) -> list[Check]:
    names = without_a_chosen_corner(source, loader)
    why = f"These devices have none of the chosen corners, and were not simulated: {listed(names)}."
    return [Check.not_run("The rest of the list", why, len(names), "devices")] if names else []


def ignored_check(ignored: Collection[str], required: bool = True) -> list[Check]:
    """A failed check if ngspice went on without some of the library's parameters."""
    count = len(ignored)
    return [Check("Parameters", False, ignored_text(ignored), count, count, "parameters", required)] if count else []
