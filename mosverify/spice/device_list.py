"""Many devices and corners in one TOML file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, Self

import pydantic

from mosverify.errors import InputError, unknown
from mosverify.files import Strict, read_toml, validate
from mosverify.spice.expressions import number
from mosverify.spice.library import Compat, Library, is_statistical, matches, speed
from mosverify.spice.loading import Loader


@dataclass(frozen=True)
class PartOfList:
    """Only these devices and corners of a TOML list. Each is a name or a pattern, and none means all."""

    path: Path
    devices: Sequence[str] = ()
    corners: Sequence[str] = ()

    def has_device(self, name: str) -> bool:
        return not self.devices or matches(name, self.devices)

    def has_corner(self, name: str) -> bool:
        """`tt` also chooses `typical` and `mos_tt`, since the libraries of one list may name it differently."""
        kinds = {speed(each) for each in self.corners if not is_statistical(each)} & {"slow", "typical", "fast"}
        return not self.corners or matches(name, self.corners) or (not is_statistical(name) and speed(name) in kinds)

    def narrowed(self, library: Library) -> Library | None:
        """None if the device is not chosen, or has corners and none of them is."""
        corners = [name for name in (*library.sections, *library.corners) if speed(name) or is_statistical(name)]
        dropped = [name for name in corners if not self.has_corner(name)]
        if not self.has_device(library.device) or (corners and dropped == corners):
            return None
        sections = [name for name in library.sections if name not in dropped]
        return replace(
            library, sections=sections, corners={k: x for k, x in library.corners.items() if k not in dropped}
        )


Libraries = Library | Sequence[Library] | str | os.PathLike[str] | PartOfList
"""One library, several, or the path of a TOML list."""


def _size(given: object) -> object:
    parts = given.split("/") if isinstance(given, str) else given
    if isinstance(parts, list | tuple) and len(parts) == 2:
        sizes = [number(part.strip().lower().replace("µ", "u")) if isinstance(part, str) else part for part in parts]
        if None not in sizes:
            return tuple(sizes)
    raise ValueError('give W and L as "0.3u/0.18u", or in metres as [0.3e-6, 0.18e-6]')


_Size = Annotated[tuple[float, float], pydantic.BeforeValidator(_size)]
_Names = Annotated[list[str], pydantic.BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class _ListedLibrary(Strict):
    file: str = ""
    corners: dict[str, str] = {}
    devices: _Names = pydantic.Field(min_length=1)
    exclude: _Names = []
    sections: _Names = []
    includes: _Names = []
    osdi: _Names = []
    compat: Compat | None = None
    params: dict[str, float] = {}
    vdd: float | None = None
    vds_max: float | None = None
    temperatures: list[float] = []
    sizes: list[_Size] | None = None
    least_size: _Size | None = None
    greatest_size: _Size | None = None
    tag: str = ""

    @pydantic.model_validator(mode="after")
    def _names_a_file(self) -> Self:
        if bool(self.file) == bool(self.corners):
            raise ValueError('give either file, or the files of the corners as corners = { tt = "tt.lib", ... }')
        return self

    def library(self, device: str, path: Path) -> Library:
        """`path` is that of the list."""
        corners = {name: _beside(path, file) for name, file in self.corners.items()}
        typical = min(corners, key=lambda name: speed(name) != "typical", default="")
        return Library(
            corners[typical] if corners else _beside(path, self.file),
            device,
            includes=[_beside(path, name) for name in self.includes],
            osdi=[_beside(path, name) for name in self.osdi],
            corners=corners,
            **self.model_dump(exclude={"file", "corners", "devices", "exclude", "includes", "osdi"}),
        )


class _DeviceList(Strict):
    format: Literal[1]
    libraries: list[_ListedLibrary] = pydantic.Field(min_length=1)


def libraries(source: Libraries, loader: Loader | None = None) -> list[Library]:
    """One for each device that a `Library` or a TOML list names, or matches. A list's paths are relative to it."""
    entries, expand, chosen = _listed(source), (loader or Loader()).expand, []
    for listed, exclude in entries:
        try:
            chosen += [each for each in expand(listed) if not matches(each.device, exclude)]
        except InputError:
            if len(entries) == 1:
                raise
            chosen.append(listed)  # it fails again when it is loaded, without stopping the others
    if isinstance(source, PartOfList):
        chosen = _part_of(chosen, source)
    return list(dict.fromkeys(chosen))


def _part_of(listed: list[Library], part: PartOfList) -> list[Library]:
    names = {each.device for each in listed}
    corners = {name for each in listed for name in (*each.sections, *each.corners)}
    for pattern in (each for each in part.devices if not any(matches(name, [each]) for name in names)):
        raise InputError(unknown(f"device of {part.path}", pattern, names))
    for pattern in (each for each in part.corners if not any(map(replace(part, corners=[each]).has_corner, corners))):
        raise InputError(unknown(f"corner of {part.path}", pattern, corners))
    return [narrowed for each in listed if (narrowed := part.narrowed(each))]


def without_a_chosen_corner(source: Libraries, loader: Loader) -> list[str]:
    """The chosen devices of a list that have none of its chosen corners, and so are not run."""
    if not (isinstance(source, PartOfList) and source.corners):
        return []
    return [each.label for each in libraries(replace(source, corners=()), loader) if not source.narrowed(each)]


def is_listed(source: Libraries, label: str, section: str = "") -> bool:
    """Whether a device of this name, in this section if one is given, would be run if its library had it."""
    name, _, tag = label.removesuffix("]").partition(" [")
    if isinstance(source, PartOfList) and not (source.has_device(name) and (not section or source.has_corner(section))):
        return False
    return any(
        matches(name, [listed.device])
        and tag == listed.tag
        and not matches(name, exclude)
        and (not section or matches(section, [*listed.sections, *listed.corners]))
        for listed, exclude in _listed(source)
    )


def _beside(path: Path, name: str) -> Path:
    return (path.parent / name).resolve() if ".." in name and "\0" not in name else path.parent / name


def _listed(source: Libraries) -> list[tuple[Library, list[str]]]:
    if isinstance(source, Library):
        return [(source, [])]
    if not isinstance(source, str | os.PathLike | PartOfList):
        return [(library, []) for library in source]
    path = source.path if isinstance(source, PartOfList) else Path(source)
    entries = validate(_DeviceList, read_toml(path), path).libraries
    try:
        return [(entry.library(device, path), entry.exclude) for entry in entries for device in entry.devices]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
