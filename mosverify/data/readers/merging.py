"""The parts of one device, from several tables or files, as one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

from mosverify.data.device import VOLTAGES, Device
from mosverify.data.readers import filenames
from mosverify.data.readers.notes import Note, NoteKind

_REPEATABLE = 0.05
_NOISE = 1e-7


def told_apart(devices: Sequence[Device]) -> list[Device]:
    """`die1/t4.csv` and `die2/t4.csv` are two devices; `idvg/t4.csv` and `idvd/t4.csv` are one."""

    def folder(device: Device) -> tuple[str, ...]:
        return tuple(filter(None, map(filenames.without_sweep, device.curves[0].source.absolute().parent.parts)))

    folders = defaultdict(set)
    for device in devices:
        folders[identity(device)].add(folder(device))

    # The depths at which the folders of one identity differ.
    depths = {
        identity: {i for i, parts in enumerate(zip_longest(*paths)) if len(set(parts)) > 1}
        for identity, paths in folders.items()
    }

    def name(device: Device) -> str:
        differing = [part for i, part in enumerate(folder(device)) if i in depths[identity(device)]]
        from_file = device.name == filenames.structure(device.curves[0].source)
        return "/".join([*differing, device.name]) if differing and from_file else device.name

    return [replace(device, name=name(device)) for device in devices]


def identity(device: Device) -> tuple[object, ...]:
    return device.label, device.instance, device.polarity, device.pair


def merged(devices: Sequence[Device]) -> tuple[Device, ...]:
    parts = defaultdict(list)
    for device in devices:
        parts[identity(device)].append(device)
    return tuple(map(joined, parts.values()))


def joined(parts: Sequence[Device]) -> Device:
    curves = tuple(curve for part in parts for curve in part.curves)
    return replace(parts[0], curves=curves, terminals=min(part.terminals for part in parts))


def contradiction(device: Device) -> Note | None:
    """Two sweeps at the same voltages with different currents show that something about them was not read."""
    peaks: dict[bytes, float] = {}
    for curve in device.of_kind("iv"):
        peak = float(abs(curve["id"]).max())
        first = peaks.setdefault(b"".join(curve[name].round(3).tobytes() for name in VOLTAGES), peak)
        if abs(peak - first) > max(_REPEATABLE * first, _NOISE):
            return Note(NoteKind.REPEATED_SWEEP, curve.source, f"{peak:.3g} A for {first:.3g} A")
    return None
