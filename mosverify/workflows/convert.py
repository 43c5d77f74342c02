"""`convert`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mosverify.data.device import Device, ReadOptions
from mosverify.data.readers import load, tidy
from mosverify.workflows.result import PathLike


@dataclass(frozen=True)
class Conversion:
    devices: tuple[Device, ...]
    """A size or temperature that nothing gives is NaN."""
    notes: tuple[str, ...]
    """What was assumed or passed over."""

    def to_csv(self) -> str:
        return tidy.to_csv(self.devices)


def convert(data: PathLike | Sequence[PathLike], *, reading: ReadOptions | None = None) -> Conversion:
    """Read measurement files, or folders of them, of any known format into SI units and true signs."""
    paths = [data] if isinstance(data, str | os.PathLike) else data
    dataset = load.read([Path(path) for path in paths], reading)
    return Conversion(dataset.devices, dataset.notes)
