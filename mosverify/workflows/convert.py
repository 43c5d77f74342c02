"""`convert`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mosverify.data.device import Device, ReadOptions
from mosverify.data.readers import load, tidy
from mosverify.data.tally import Tally
from mosverify.workflows.result import PathLike


@dataclass(frozen=True)
class Conversion:
    """What `convert` read."""

    devices: tuple[Device, ...]
    """A size or temperature that nothing gives is NaN."""
    notes: tuple[str, ...]
    """What was assumed or passed over."""
    readings: Tally = field(default_factory=Tally)
    """How many were `used` of the `total` in the files, and why the others were `left_out`."""

    def __repr__(self) -> str:
        points = sum(len(curve) for device in self.devices for curve in device.curves)
        return "\n".join([f"{len(self.devices)} devices with {points} points.", self.readings.text, *self.notes])

    def to_csv(self) -> str:
        """Tidy CSV: one row a point, with `vd,vg,vs,vb,id` and whatever else is known, in SI units and °C."""
        return tidy.to_csv(self.devices)


def convert(data: PathLike | Sequence[PathLike], *, reading: ReadOptions | None = None) -> Conversion:
    """Read measurement files of any known format into SI units and true signs.

    Parameters
    ----------
    data : path, or a list of paths
        Files, or folders that are searched at all depths.
    reading : ReadOptions, optional
        What the files do not say: sizes, temperature, names of columns, a manifest.

    Returns
    -------
    Conversion
        The `devices` with their curves, the `notes` on what was assumed, the count of `readings`, and `to_csv()`.

    Raises
    ------
    InputError
        If any file is damaged or ambiguous. The message names each such file, with its line and a remedy.

    Examples
    --------
    >>> workflows.convert("out/data").to_csv()[:14]
    'vd,vg,vs,vb,id'
    """
    paths = [data] if isinstance(data, str | os.PathLike) else data
    dataset = load.read([Path(path) for path in paths], reading)
    return Conversion(dataset.devices, dataset.notes, dataset.readings)
