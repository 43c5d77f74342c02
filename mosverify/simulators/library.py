"""A library's devices in ngspice: loaded with their polarity, which may take a simulation, and as transistors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mosverify.errors import InputError, SimulatorError
from mosverify.simulators.deck import last_words
from mosverify.simulators.jobs import Job
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.library import Library
from mosverify.spice.loaded import LibraryDevice as LibraryDevice
from mosverify.spice.loading import Loader
from mosverify.transistor import TERMINALS, Array, Points


def load_device(library: Library) -> LibraryDevice:
    """The device in the one corner that `library` names."""
    return load_devices(library, [library.device])[0]


def load_devices(library: Library, names: Sequence[str]) -> list[LibraryDevice]:
    """Several devices of one corner. They share `spice.definitions` and `spice.osdi`, so one deck can hold them."""
    return list(map(with_polarity, Loader().devices(library, names)))


def load_corners(library: Library, loader: Loader | None = None) -> list[LibraryDevice]:
    """The device in each of its corners. A `loader` keeps the files that it has read for the next device."""
    return list(map(with_polarity, (loader or Loader()).corners(library)))


def with_polarity(device: LibraryDevice) -> LibraryDevice:
    """For a device that does not say, the sign of gate voltage that turns it on."""
    if device.polarity_source:
        return device
    points = Points.of(w=device.w[1], l=device.l[1], vg=[device.vdd, -device.vdd], vd=[0.05, -0.05])
    spice = Ngspice(device.spice)
    try:
        up, down = abs(spice.currents(points)[:, 0])
    except SimulatorError as error:
        raise SimulatorError(device.explain(str(error)) or str(error)) from None
    if np.isnan(up + down):
        said = device.explain(last_words(spice.log)) or "nothing"
        raise SimulatorError(cannot_simulate(device, said)).caused_by(said)
    if not (up > 2 * down or down > 2 * up):
        raise InputError(f"{device.name} does not switch with its gate. Is it a MOSFET with the pins d g s b?")
    return replace(device, polarity="n" if up > down else "p", polarity_source="a simulation")


def cannot_simulate(device: LibraryDevice, said: str) -> str:
    return f"ngspice cannot simulate {device.label} at any size. It says: {said}"


class LibraryTransistor:
    """A library's device as a `Transistor`. A size that it lacks or ngspice refuses is NaN, and spoils no other."""

    def __init__(self, device: LibraryDevice) -> None:
        self.device = device
        self.ignored: set[str] = set()
        """Parameters that ngspice did not know."""
        self.complaint = ""
        """What ngspice first said of a point that it did not solve, at the library's file and line."""

    def currents(self, points: Points) -> Array:
        return self._ask(points, "", (4,))

    def capacitances(self, points: Points) -> Array:
        return self._ask(points, TERMINALS, (4, 4))

    def _ask(self, points: Points, driven: str, shape: tuple[int, ...]) -> Array:
        values = np.full((len(points), *shape), np.nan)
        if covered := [at for (w, l), at in points.groups("w", "l") if self.device.covers(w, l)]:
            at = np.concatenate(covered)
            answer = Job(self.device.spice, points[at], driven).run()
            values[at] = answer.values
            self.ignored.update(answer.ignored)
            self.complaint = self.complaint or self.device.explain(answer.complaint)
        return values
