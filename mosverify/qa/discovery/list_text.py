"""The list that `discover` writes: each fact as a key that can be edited, with where it comes from."""

import json
import os
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from mosverify.cards.templating import fill
from mosverify.qa.discovery.inventory import Candidate
from mosverify.spice.loaded import FIXED_SIZE, LibraryDevice
from mosverify.spice.supply import Origin


def list_text(candidates: Sequence[Candidate], root: Path, out: Path) -> str:
    """`root` is the PDK's folder, and `out` that of the list."""

    def shortened(text: str) -> str:
        return _one_line(text.replace(f"{root}{os.sep}", ""))

    entries = []
    for each in candidates:
        comments = [
            part for text in _comments(each) for part in textwrap.wrap(shortened(text), 116, break_long_words=False)
        ]
        keys = [*_files(each, out), *(_facts(each.device) if each.device else ())]
        lines = [f"{key} = {_toml(value)}" + (why and f"  # {shortened(why)}") for key, value, why in keys]
        entries.append({"comments": comments, "lines": lines})
    return fill("devices.toml.j2", folder=_one_line(root.resolve().name), entries=entries)


def _comments(candidate: Candidate) -> list[str]:
    label, device = candidate.library.label, candidate.device
    comments = [label]
    if device:
        model = "".join(f", {part}" for part in (device.family, device.bins and f"{len(device.bins)} bins") if part)
        source = "" if device.size_source == FIXED_SIZE else f", {_origin(device.size_source)}"
        comments = [f"{label}: {device.polarity}-channel (from {device.polarity_source}){model}."]
        comments.append(f"Sizes: {device.size_range}{source}.")
        comments.append(f"Instance parameters: {' '.join(device.spice.takes or ())}.")
        comments += [f"Switches: {' '.join(device.switches)}."] if device.switches else []
    comments += [
        f"The section {name} is left out, because it cannot be run: {why}" for name, why in candidate.left_out.items()
    ]
    return comments + candidate.remarks + ([f"CANNOT BE RUN. {candidate.problem}"] if candidate.problem else [])


def _files(candidate: Candidate, out: Path) -> Iterator[tuple[str, object, str]]:
    """The keys that say how the device is read, each with its value and its source."""
    library = candidate.library
    values = {
        "file": "" if library.corners else _relative(library.file, out),
        "corners": {name: _relative(file, out) for name, file in library.corners.items()},
        "devices": [library.device],
        "tag": library.tag,
        "sections": list(library.sections),
        "includes": [_relative(file, out) for file in library.includes],
        "osdi": [_relative(file, out) for file in library.osdi],
        "compat": library.compat,
    }
    why = candidate.why | {"tag": "another library has a device of this name"}
    return ((key, value, why.get(key, "")) for key, value in values.items() if value)


def _facts(device: LibraryDevice) -> Iterator[tuple[str, object, str]]:
    """A key behind a `#` is worked out again at each run, until the user sets it."""
    if device.statistics_switches:
        why = "A GUESS by the name: it turns the library's statistics on"
        yield "params", dict.fromkeys(device.statistics_switches, 1), why
    yield "vdd", device.vdd, _origin(device.vdd_source)
    if device.drain_rating:
        yield "vds_max", device.drain_rating, _origin(device.drain_source)
    if device.temperatures and device.temperature_source.guessed:
        yield "temperatures", list(device.temperatures), _origin(device.temperature_source)
    if device.size_source.guessed:
        yield "# least_size", _microns(device.w[0], device.l[0]), "A GUESS: put the design rules' W/L here"
    if device.fixed_sizes:
        yield "# sizes", [_microns(*size) for size in device.fixed_sizes], "one for each bin"


def _microns(w: float, l: float) -> str:
    return f"{w * 1e6:g}u/{l * 1e6:g}u"


def _origin(origin: Origin) -> str:
    if not origin.guessed:
        return f"from {origin.source}"
    return f"A GUESS by {origin.source}" if origin.source else "A GUESS"


def _relative(path: str | os.PathLike[str], out: Path) -> str:
    try:
        return Path(os.path.relpath(Path(path).resolve(), out.resolve())).as_posix()
    except ValueError:  # another drive
        return Path(path).resolve().as_posix()


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _one_line(text: str) -> str:
    """A name from a file must not end a comment."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
