"""Files and folders in, merged devices out."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data import leave_out
from mosverify.data.device import Dataset, Device, ReadOptions
from mosverify.data.readers import exports, facts, formats, manifest, merging, one_file, readback, signs
from mosverify.data.readers.notes import Note, NoteKind, as_text, tally
from mosverify.data.readers.refusal import Refusal
from mosverify.errors import FileError, InputError, unknown

MAX_POINTS = 20_000_000
_DIMENSIONS = {"w": "width", "l": "length"}


@dataclass
class _Findings:
    """What the files have given so far."""

    devices: list[Device] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    used: list[Path] = field(default_factory=list)
    refused: dict[Path, InputError] = field(default_factory=dict)
    passed_over: dict[Path, InputError] = field(default_factory=dict)
    understood: dict[Path, facts.Facts] = field(default_factory=dict)
    """For each file, what a draft manifest can state."""


def load(paths: Sequence[Path], options: ReadOptions | None = None, needs_sizes: bool = True) -> Dataset:
    """Read every data file under `paths`, and merge the files of each device."""
    options = options or ReadOptions()
    found = _read_files(paths, options, needs_sizes)
    if not found.devices:
        raise InputError(" ".join([*as_text(found.notes), "No curves are left. Name other files."]))
    found.notes += [Note(NoteKind.NO_TEMPERATURE, d.curves[0].source) for d in found.devices if math.isnan(d.temp)]
    devices = merging.merged([replace(d, temp=ROOM_TEMPERATURE) if math.isnan(d.temp) else d for d in found.devices])
    found.devices = [
        d if formats.holds_settings(d.curves[0].source) else readback.settled(d, found.notes) for d in devices
    ]
    return _dataset(found, options)


def read(paths: Sequence[Path], options: ReadOptions | None = None) -> Dataset:
    """As `load`, but a size or temperature that nothing gives stays NaN, and meter readings stay as they are."""
    options = options or ReadOptions()
    return _dataset(_read_files(paths, options, needs_sizes=False), options)


def _dataset(found: _Findings, options: ReadOptions) -> Dataset:
    devices = tuple(found.devices)
    for text in options.leave_out:
        devices, count = leave_out.without(devices, text)
        found.notes.append(Note(NoteKind.LEFT_OUT_ON_REQUEST, f'--leave-out "{text}"', str(count), count))
        if not devices:
            raise InputError(f'After --leave-out "{text}" no point is left. Add a condition to it.')
    readings = sum(len(curve) for device in devices for curve in device.curves)
    return Dataset(devices, tuple(found.used), as_text(found.notes), tally(readings, found.notes))


def _read_files(paths: Sequence[Path], given: ReadOptions, needs_sizes: bool) -> _Findings:
    if given.polarity not in (None, "n", "p"):
        raise InputError(unknown("polarity", str(given.polarity), "np"))
    leave_out.check(given.leave_out)
    options, found, named, points = one_file.Options.of(given), _Findings(), set(paths), 0
    files, manifest_files = formats.find(paths, given.manifest)
    entries = [manifest.from_option(given.names)] if given.names else []
    for path in manifest_files:
        entries += manifest.read(path, None if path == given.manifest else path.parent, found.notes)
    manifests = manifest.Manifests(entries)
    for file in files:
        points += _read_file(file, manifests, options, needs_sizes, file in named, found)
        if points > MAX_POINTS:
            raise InputError(f"With {file} the data is over the limit of {MAX_POINTS:,} points. Take fewer files.")
    devices = _with_true_signs(merging.told_apart(found.devices), given, found)
    if found.refused or not found.used:
        raise Refusal(found.refused | found.passed_over, found.understood, len(paths) > 1 or files != list(paths))
    found.devices = list(merging.merged(devices))
    found.notes += [*manifests.unmatched(), *filter(None, map(merging.contradiction, found.devices))]
    return found


def _read_file(
    file: Path,
    manifests: manifest.Manifests,
    options: one_file.Options,
    needs_sizes: bool,
    is_named: bool,
    found: _Findings,
) -> int:
    """Adds to `found`, and returns the number of points. In a folder, a file without a table is passed over."""
    found.understood[file] = outside = one_file.outside_facts(file, options)
    notes: list[Note] = []
    try:
        by_manifest = manifests.facts_of(file)
        found.understood[file] = outside | by_manifest
        devices = one_file.read(file, by_manifest, outside, options, notes)
    except InputError as error:
        if isinstance(error, exports.NoTable) and not is_named:
            found.passed_over[file] = error
            found.notes += error.notes
        else:
            found.refused[file] = error
        return 0
    if devices and all(device.terminals == 3 for device in devices):  # no advice about a bulk that is not there
        notes = [note for note in notes if note.kind is not NoteKind.NO_VOLTAGE]
    found.understood[file] = _shared_facts(devices) | by_manifest
    found.notes += notes
    found.devices += devices
    found.used.append(file)
    lacking = [name for name in _DIMENSIONS if any(d.of_kind("iv") and not getattr(d, name) > 0 for d in devices)]
    if needs_sizes and lacking:
        name = lacking[0]
        found.refused[file] = FileError(
            file,
            f"it gives no channel {_DIMENSIONS[name]}. Pass --{name}, or add a `{name}` column to the manifest. "
            'If the names hold the sizes, pass a pattern like --names "W{w:um}_L{l:um}".',
            lacking,
        )
    return sum(len(curve) for device in devices for curve in device.curves)


def _shared_facts(devices: Sequence[Device]) -> facts.Facts:
    """The size, temperature and type, where all the devices of a file agree on them."""
    stated = [facts.of(device) for device in devices]
    values = {name: {each.get(name) for each in stated} for name in ("w", "l", "temp", "polarity")}
    return {name: alike.pop() for name, alike in values.items() if len(alike) == 1 and None not in alike}


def _with_true_signs(devices: Sequence[Device], options: ReadOptions, found: _Findings) -> list[Device]:
    """`--polarity p` says that positive data is a pMOS only where there is no other pMOS for it to choose."""
    devices = _two_way_parts_joined(devices)
    if options.polarity == "p" and not any("p" in (d.polarity, signs.apparent(d)) for d in devices):
        devices = [replace(device, polarity=device.polarity or "p") for device in devices]
    corrected = []
    for device in devices:
        try:
            corrected.append(signs.corrected(device, found.notes))
        except InputError as error:
            found.refused[device.curves[0].source] = error
    return corrected


def _two_way_parts_joined(devices: Sequence[Device]) -> list[Device]:
    """One drain sweep through zero does not tell a device's type. Those at several gate voltages together do."""
    parts = defaultdict(list)
    for i, device in enumerate(devices):
        parts[merging.identity(device) if signs.is_driven_both_ways(device) else i].append(device)
    return list(map(merging.joined, parts.values()))
