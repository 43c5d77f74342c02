"""The devices in one file, with what its manifest, its name and the options say about them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mosverify.constants import ZERO_CELSIUS
from mosverify.data.curves import terminal_name
from mosverify.data.device import Device, ReadOptions
from mosverify.data.readers import exports, facts, filenames, headings, mdm, unnamed
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.data.readers.table_devices import Hints
from mosverify.errors import FileError, InputError
from mosverify.instance import INSTANCE_PARAMETERS


@dataclass(frozen=True)
class Options:
    """`ReadOptions`, parsed."""

    channels: Mapping[str, str]
    columns: Sequence[str]
    facts: facts.Facts

    @classmethod
    def of(cls, options: ReadOptions) -> "Options":
        channels, terminals = headings.parse_terminals(options.terminals)
        try:
            columns = unnamed.parse_columns(options.columns)
        except ValueError as error:
            raise InputError(f"--columns: {error}.") from None
        given = {"w": options.w, "l": options.l, "temp": options.temp, "terminals": terminals}
        return cls(channels, columns, {name: value for name, value in given.items() if value is not None})


def outside_facts(file: Path, options: Options) -> facts.Facts:
    """What holds where neither the file nor a manifest speaks: its name overrules the options, and those its folder."""
    return filenames.folder_facts(file.absolute().parent.name) | options.facts | filenames.facts(file.stem)


def read(
    file: Path, by_manifest: facts.Facts, outside: facts.Facts, options: Options, notes: list[Note]
) -> list[Device]:
    """The manifest overrules the file, and the file its `outside_facts`."""
    sized = bool({"w", "l"} & {*outside, *by_manifest})
    if mdm.is_mdm(file):
        devices = mdm.read(file, options.channels, notes)
    else:
        devices = _read_table(file, by_manifest, options, sized, notes)

    def some_lack(name: str) -> bool:
        return name not in by_manifest and any(name not in facts.of(device) for device in devices)

    if "temp" in outside and outside["temp"] != options.facts.get("temp") and some_lack("temp"):
        notes.append(Note(NoteKind.TEMPERATURE_FROM_NAME, file, f"{outside['temp']:g} °C"))
    if outside.get("m", 1) != 1 and some_lack("m"):
        notes.append(Note(NoteKind.MULTIPLIER_FROM_NAME, file, f"m = {outside['m']:g}"))
    if not sized and some_lack("w") and some_lack("l") and (bare := filenames.bare_sizes(file.stem)):
        notes.append(Note(NoteKind.SIZE_IN_MICRONS, file, facts.in_microns(bare)))
        outside = outside | bare
    defaults = {"m": 1.0, "device": filenames.structure(file)} | outside
    devices = [facts.device(defaults | _stated(device) | by_manifest, device.curves) for device in devices]
    for device in devices:
        _check(device, file)
        if device.temp > 220:
            notes.append(Note(NoteKind.MAY_BE_KELVIN, file, f"{device.temp:g}"))
        overruled = (name for name, value in options.facts.items() if getattr(device, name) != value)
        notes += [Note(NoteKind.UNUSED_OPTION, file, f"--{name}") for name in overruled]
    return devices


def _read_table(file: Path, by_manifest: facts.Facts, options: Options, sized: bool, notes: list[Note]) -> list[Device]:
    channels = options.channels
    bias = headings.biases(file.absolute().parent.name, channels) | headings.biases(file.stem, channels)
    bias = {name: v for name, v in bias.items() if terminal_name(name) not in map(terminal_name, by_manifest)}
    bias |= {name: v for name, v in by_manifest.items() if name[0] == "v"}
    hints = Hints(
        channels=channels,
        bias=bias,
        columns=by_manifest.get("columns") or _for_its_sweep(options.columns, file, bias, notes),
        overrule_headings="columns" in by_manifest,
        skip=by_manifest.get("skip", 0),
        sized=sized,
    )
    devices = exports.read(file, hints, notes)
    at_source = all(np.array_equal(c["vb"], c["vs"]) for device in devices for c in device.curves)
    if at_source and not bias.keys() & {"vb", "vbs", "vsb"} and (word := filenames.unclear_bias(file)):
        problem = f'"{word[0]}" may be a body bias. Write it with its unit, as in {word[0]}V, '
        raise FileError(file, problem + "or give `vb` in the manifest.", ["vb"])
    return devices


def _for_its_sweep(columns: Sequence[str], file: Path, bias: Mapping[str, float], notes: list[Note]) -> Sequence[str]:
    """`--columns vd,id` also serves a file that is named as a gate sweep and whose Vd is fixed, and vice versa."""
    swept = filenames.swept_voltage(file)
    held = {"vg": "vd", "vd": "vg"}.get(swept, "")
    voltages = [name.lower() for name in columns if name.lower().startswith("v")]
    fixed = set(map(terminal_name, bias))
    if voltages != [held] or held not in fixed or swept in fixed:
        return columns
    notes.append(Note(NoteKind.OTHER_SWEEP, file, swept.capitalize()))
    return [swept if name.lower() == held else name for name in columns]


def _stated(device: Device) -> facts.Facts:
    """A diode or a capacitor may have 0 for a W or an L that it lacks."""
    return {name: x for name, x in facts.of(device).items() if x or name not in ("w", "l")}


def _check(device: Device, file: Path) -> None:
    device.instance.check(file)
    for name, size in device.instance.items():
        if size >= facts.LARGEST.get(name, math.inf) and (device.of_kind("iv") or name not in ("w", "l")):
            words, unit = ("square metres", "um2") if INSTANCE_PARAMETERS[name].metres == 2 else ("metres", "u")
            problem = f"{name.upper()} = {size:g} is not a size in {words}. "
            raise FileError(
                file, problem + f"Give its unit, as in {size:g}{unit}, in the file or in a manifest.", [name]
            )
    if device.temp <= -ZERO_CELSIUS or math.isinf(device.temp):
        raise FileError(file, "the temperature must be above 0 K.", ["temp"])
    if device.terminals == 3 and any(np.any((c["vb"] != c["vs"]) & (c["vb"] != 0)) for c in device.of_kind("iv")):
        raise FileError(file, "it gives a body bias, so the device has more than three terminals. Say 4, or nothing.")
