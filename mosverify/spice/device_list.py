"""Many devices and corners in one TOML file."""

import os
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal

import pydantic

from mosverify.errors import InputError
from mosverify.files import Strict, read_toml, validate
from mosverify.spice.expressions import number
from mosverify.spice.library import Library
from mosverify.spice.loading import Loader

Libraries = Library | Sequence[Library] | str | os.PathLike[str]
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
    file: str
    devices: _Names = pydantic.Field(min_length=1)
    exclude: _Names = []
    sections: _Names = []
    includes: _Names = []
    osdi: _Names = []
    compat: Literal["hspice"] | None = None
    vdd: float | None = None
    least_size: _Size | None = None
    greatest_size: _Size | None = None
    tag: str = ""


class _DeviceList(Strict):
    format: Literal[1]
    libraries: list[_ListedLibrary] = pydantic.Field(min_length=1)


def libraries(source: Libraries, loader: Loader | None = None) -> list[Library]:
    """One for each device that a `Library` or a TOML list names, or matches. A list's paths are relative to it."""
    entries, expand, chosen = _listed(source), (loader or Loader()).expand, []
    for listed, exclude in entries:
        try:
            chosen += [each for each in expand(listed) if not _matches(each.device, exclude)]
        except InputError:
            if len(entries) == 1:
                raise
            chosen.append(listed)  # it fails again when it is loaded, without stopping the others
    return list(dict.fromkeys(chosen))


def is_listed(source: Libraries, label: str, section: str = "") -> bool:
    """Whether a device of this name, in this section if one is given, would be run if its library had it."""
    name, _, tag = label.removesuffix("]").partition(" [")
    return any(
        _matches(name, [listed.device])
        and tag == listed.tag
        and not _matches(name, exclude)
        and (not section or _matches(section, listed.sections))
        for listed, exclude in _listed(source)
    )


def _beside(path: Path, name: str) -> Path:
    return (path.parent / name).resolve() if ".." in name and "\0" not in name else path.parent / name


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name.lower(), pattern.lower()) for pattern in patterns)


def _listed(source: Libraries) -> list[tuple[Library, list[str]]]:
    if isinstance(source, Library):
        return [(source, [])]
    if not isinstance(source, str | os.PathLike):
        return [(library, []) for library in source]
    path, listings = Path(source), []
    for entry in validate(_DeviceList, read_toml(path), path).libraries:
        includes, osdi = ([_beside(path, name) for name in names] for names in (entry.includes, entry.osdi))
        for device in entry.devices:
            listed = Library(
                _beside(path, entry.file), device, entry.sections, includes, osdi, entry.compat, entry.vdd,
                entry.least_size, entry.greatest_size, entry.tag,
            )  # fmt: skip
            listings.append((listed, entry.exclude))
    return listings
