"""Many devices and corners in one TOML file."""

import os
from pathlib import Path
from typing import Literal

import pydantic

from mosverify.files import Strict, read_toml, validate
from mosverify.spice.library import Library


class _ListedLibrary(Strict):
    file: str
    devices: list[str] = pydantic.Field(min_length=1)
    sections: list[str] = []
    includes: list[str] = []
    osdi: list[str] = []
    compat: Literal["hspice"] | None = None
    vdd: float | None = None
    least_size: tuple[float, float] | None = None


class _DeviceList(Strict):
    format: Literal[1]
    libraries: list[_ListedLibrary] = pydantic.Field(min_length=1)


def libraries(source: Library | str | os.PathLike[str]) -> list[Library]:
    """The one library, or those that a TOML file lists. Its paths are relative to it."""
    if isinstance(source, Library):
        return [source]
    path = Path(source)
    return [
        Library(
            path.parent / entry.file,
            device,
            entry.sections,
            [path.parent / name for name in entry.includes],
            [path.parent / name for name in entry.osdi],
            entry.compat,
            entry.vdd,
            entry.least_size,
        )
        for entry in validate(_DeviceList, read_toml(path), path).libraries
        for device in entry.devices
    ]
