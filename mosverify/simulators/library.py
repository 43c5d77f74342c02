"""A library's devices, with the one fact that may take a simulation: their polarity."""

from collections.abc import Sequence
from dataclasses import replace

from mosverify.errors import InputError, SimulatorError
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.library import Library
from mosverify.spice.loaded import LibraryDevice as LibraryDevice
from mosverify.spice.loading import Loader
from mosverify.transistor import Points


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
    try:
        up, down = abs(Ngspice(device.spice).currents(points)[:, 0])
    except SimulatorError as error:
        raise SimulatorError(device.explain(str(error)) or str(error)) from None
    if not (up > 2 * down or down > 2 * up):
        raise InputError(f"{device.name} does not switch with its gate. Is it a MOSFET with the pins d g s b?")
    return replace(device, polarity="n" if up > down else "p", polarity_source="a simulation")
