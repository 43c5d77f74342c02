"""Files and folders in, merged devices out."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np

from mosverify.constants import ROOM_TEMPERATURE, ZERO_CELSIUS
from mosverify.data.curves import terminal_name
from mosverify.data.device import VOLTAGES, Dataset, Device, ReadOptions
from mosverify.data.readers import exports, facts, filenames, headings, manifest, mdm, readback, signs, unnamed
from mosverify.data.readers.notes import Note, NoteKind, as_text
from mosverify.errors import InputError, listed, unknown
from mosverify.instance import INSTANCE_PARAMETERS

SUFFIXES = (".mdm", ".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".xlsm", ".ods")
"""Those that are read in a folder. A file that is named may have any."""
MAX_POINTS = 20_000_000
_REPEATABLE = 0.05
_NOISE = 1e-7
_MOST_CAUSES = 20

Refusals = list[tuple[Path, InputError]]


def load(paths: Sequence[Path], options: ReadOptions | None = None) -> Dataset:
    """Read every data file under `paths`, and merge the files of each device."""
    notes: list[Note] = []
    devices, files = _read_files(paths, options or ReadOptions(), notes)
    if not devices:
        raise InputError(" ".join([*as_text(notes), "No curves are left. Name other files."]))
    _require_sizes(devices)
    notes += [Note(NoteKind.NO_TEMPERATURE, d.curves[0].source) for d in devices if math.isnan(d.temp)]
    devices = _merged([replace(d, temp=ROOM_TEMPERATURE) if math.isnan(d.temp) else d for d in devices])
    # An MDM file always holds the settings.
    devices = tuple(d if mdm.is_named(d.curves[0].source) else readback.settled(d, notes) for d in devices)
    return Dataset(devices, files, as_text(notes))


def read(paths: Sequence[Path], options: ReadOptions | None = None) -> Dataset:
    """As `load`, but a size or temperature that nothing gives stays NaN, and meter readings stay as they are."""
    notes: list[Note] = []
    devices, files = _read_files(paths, options or ReadOptions(), notes)
    return Dataset(devices, files, as_text(notes))


def _require_sizes(devices: Sequence[Device]) -> None:
    for name, word in (("w", "width"), ("l", "length")):
        lacking = (d.curves[0].source for d in devices if d.of_kind("iv") and not getattr(d, name) > 0)
        if files := list(dict.fromkeys(map(str, lacking))):
            raise InputError(
                f"{listed(files)} {'gives' if len(files) == 1 else 'give'} no channel {word}. "
                f"Pass --{name}, or add a `{name}` column to the manifest."
            )


def _read_files(
    paths: Sequence[Path], options: ReadOptions, notes: list[Note]
) -> tuple[tuple[Device, ...], tuple[Path, ...]]:
    """The merged devices, and the files that they came from."""
    if options.polarity not in (None, "n", "p"):
        raise InputError(unknown("polarity", str(options.polarity), "np"))
    channels = headings.parse_terminals(options.terminals)
    column_names = unnamed.parse_columns(options.columns)
    files, manifests = _files(paths, options.manifest)
    entries = {path: manifest.read(path, notes) for path in manifests}
    devices: list[Device] = []
    refusals: Refusals = []
    passed_over: Refusals = []
    used, named, points = [], set(paths), 0
    for file in files:
        by_manifest = _manifest_facts(file, entries, options.manifest)
        try:
            in_file = _read_file(file, channels, column_names, by_manifest, options, notes)
        except InputError as error:
            if isinstance(error, exports.NoTable) and file not in named:
                passed_over.append((file, error))
                notes.append(error.note)
            else:
                refusals.append((file, error))
            continue
        devices += in_file
        used.append(file)
        points += sum(len(curve) for device in in_file for curve in device.curves)
        if points > MAX_POINTS:
            raise InputError(f"With {file} the data is over the limit of {MAX_POINTS:,} points. Take fewer files.")
    devices = _with_true_signs(devices, options, notes, refusals)
    if refusals or not used:
        raise _refusal(refusals + passed_over, len(files))
    for entry in chain.from_iterable(entries.values()):
        if not any(map(entry.matches, files)):
            notes.append(Note(NoteKind.UNUSED_MANIFEST_LINE, entry.place, f'"{entry.pattern}"'))
    merged = _merged(_told_apart(devices))
    notes += filter(None, map(_contradiction, merged))
    return merged, tuple(used)


def _manifest_facts(file: Path, entries: Mapping[Path, list[manifest.Entry]], given: Path | None) -> facts.Facts:
    """A manifest covers the files below its folder, and the `given` one covers all. Later lines overrule earlier."""
    stated: facts.Facts = {}
    for path, lines in entries.items():
        if path == given or file.is_relative_to(path.parent):
            stated |= {name: value for entry in lines if entry.matches(file) for name, value in entry.facts.items()}
    return stated


def _refusal(refusals: Refusals, count: int) -> InputError:
    """One message for all the files that cannot be read, so that they can be mended in one go."""
    errors = dict(refusals)
    if len(errors) < 2:
        return InputError(str(next(iter(errors.values()), "No data files were given.")))
    lines = [f"{len(errors)} of {count} files cannot be read:", *map(str, list(errors.values())[:_MOST_CAUSES])]
    if rest := list(errors)[_MOST_CAUSES:]:
        lines.append(f"Nor can these: {', '.join(map(str, rest))}.")
    return InputError("\n  ".join(lines))


def _files(paths: Sequence[Path], given_manifest: Path | None) -> tuple[list[Path], list[Path]]:
    """The data files, each once, and the manifests: those beside the data, then the one that was given."""
    files: dict[Path, Path] = {}
    manifests: dict[Path, None] = {}
    given = given_manifest and Path(given_manifest).resolve()
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        inside = sorted(path.rglob("*") if path.is_dir() else path.parent.glob("[Mm]anifest.*"))
        visible = (f for f in inside if not any(p.startswith((".", "~$")) for p in f.parts[len(path.parts) :]))
        known = [f for f in visible if f.suffix.lower() in SUFFIXES and not f.is_dir() and f.resolve() != given]
        manifests |= dict.fromkeys(f for f in known if f.stem.lower() == "manifest")
        data = [f for f in known if f not in manifests] if path.is_dir() else [path]
        if not data:
            raise InputError(f"{path} holds no data. The known file types are {', '.join(SUFFIXES)}.")
        files |= {file.resolve(): file for file in data}
    return list(files.values()), [*manifests, *filter(None, [given_manifest])]


def _read_file(
    file: Path,
    channels: Mapping[str, str],
    names: Sequence[str],
    by_manifest: facts.Facts,
    options: ReadOptions,
    notes: list[Note],
) -> list[Device]:
    """The manifest overrules the file, the file its name, and the name the options."""
    if mdm.is_mdm(file):
        devices = mdm.read(file, channels, notes)
    else:
        bias = headings.biases(file.absolute().parent.name, channels) | headings.biases(file.stem, channels)
        bias = {name: v for name, v in bias.items() if terminal_name(name) not in map(terminal_name, by_manifest)}
        bias |= {name: v for name, v in by_manifest.items() if name[0] == "v"}
        devices = exports.read(file, channels, bias, notes, names)
        at_source = all(np.array_equal(c["vb"], c["vs"]) for device in devices for c in device.curves)
        if at_source and not bias.keys() & {"vb", "vbs", "vsb"} and (word := filenames.unclear_bias(file)):
            raise InputError(
                f'{file}: "{word[0]}" may be a body bias. Write it with its unit, as in {word[0]}V, '
                "or give `vb` in the manifest."
            )
    given = {name: value for name in ("w", "l", "temp") if (value := getattr(options, name)) is not None}
    by_folder = {} if "temp" in given else filenames.folder_facts(file.absolute().parent.name)
    named = by_folder | filenames.facts(file.stem)
    defaults = {"m": 1.0, "device": filenames.structure(file)} | given | named
    candidates = named.keys() & {"temp", "m"} - by_manifest.keys()
    from_name = {name for name in candidates if any(name not in facts.of(device) for device in devices)}
    if "temp" in from_name:
        notes.append(Note(NoteKind.TEMPERATURE_FROM_NAME, file, f"{named['temp']:g} °C"))
    if "m" in from_name and named["m"] != 1:
        notes.append(Note(NoteKind.MULTIPLIER_FROM_NAME, file, f"m = {named['m']:g}"))
    devices = [facts.device(defaults | _stated(device) | by_manifest, device.curves) for device in devices]
    for device in devices:
        _check(device, file)
        if device.temp > 220:
            notes.append(Note(NoteKind.MAY_BE_KELVIN, file, f"{device.temp:g}"))
        overruled = (name for name, value in given.items() if getattr(device, name) != value)
        notes += [Note(NoteKind.UNUSED_OPTION, file, f"--{name}") for name in overruled]
    return devices


def _stated(device: Device) -> facts.Facts:
    """A diode or a capacitor may have 0 for a W or an L that it lacks."""
    return {name: x for name, x in facts.of(device).items() if x or name not in ("w", "l")}


def _check(device: Device, file: Path) -> None:
    device.instance.check(file)
    for name, size in device.instance.items():
        if size >= facts.LARGEST.get(name, math.inf) and (device.of_kind("iv") or name not in ("w", "l")):
            words, unit = ("square metres", "um2") if INSTANCE_PARAMETERS[name].metres == 2 else ("metres", "u")
            raise InputError(
                f"{file}: {name.upper()} = {size:g} is not a size in {words}. "
                f"Give its unit, as in {size:g}{unit}, in the file or in a manifest."
            )
    if device.temp <= -ZERO_CELSIUS or math.isinf(device.temp):
        raise InputError(f"{file}: the temperature must be above 0 K.")


def _with_true_signs(
    devices: Sequence[Device], options: ReadOptions, notes: list[Note], refusals: Refusals
) -> list[Device]:
    """`--polarity p` says that positive data is a pMOS only where there is no other pMOS for it to choose."""
    if options.polarity == "p" and not any("p" in (d.polarity, signs.apparent(d)) for d in devices):
        devices = [replace(device, polarity=device.polarity or "p") for device in devices]
    corrected = []
    for device in devices:
        try:
            corrected.append(signs.corrected(device, notes))
        except InputError as error:
            refusals.append((device.curves[0].source, error))
    return corrected


def _told_apart(devices: Sequence[Device]) -> list[Device]:
    """`die1/t4.csv` and `die2/t4.csv` are two devices; `idvg/t4.csv` and `idvd/t4.csv` are one."""

    def folder(device: Device) -> tuple[str, ...]:
        return tuple(filter(None, map(filenames.without_sweep, device.curves[0].source.absolute().parent.parts)))

    folders = defaultdict(set)
    for device in devices:
        folders[_identity(device)].add(folder(device))

    # The depths at which the folders of one identity differ.
    depths = {
        identity: {i for i, parts in enumerate(zip_longest(*paths)) if len(set(parts)) > 1}
        for identity, paths in folders.items()
    }

    def name(device: Device) -> str:
        differing = [part for i, part in enumerate(folder(device)) if i in depths[_identity(device)]]
        from_file = device.name == filenames.structure(device.curves[0].source)
        return "/".join([*differing, device.name]) if differing and from_file else device.name

    return [replace(device, name=name(device)) for device in devices]


def _identity(device: Device) -> tuple[object, ...]:
    return device.label, device.instance, device.polarity, device.pair


def _merged(devices: Sequence[Device]) -> tuple[Device, ...]:
    parts = defaultdict(list)
    for device in devices:
        parts[_identity(device)].append(device)
    return tuple(replace(same[0], curves=tuple(c for part in same for c in part.curves)) for same in parts.values())


def _contradiction(device: Device) -> Note | None:
    """Two sweeps at the same voltages with different currents show that something about them was not read."""
    peaks: dict[bytes, float] = {}
    for curve in device.of_kind("iv"):
        peak = float(abs(curve["id"]).max())
        first = peaks.setdefault(b"".join(curve[name].round(3).tobytes() for name in VOLTAGES), peak)
        if abs(peak - first) > max(_REPEATABLE * first, _NOISE):
            return Note(NoteKind.REPEATED_SWEEP, curve.source, f"{peak:.3g} A for {first:.3g} A")
    return None
