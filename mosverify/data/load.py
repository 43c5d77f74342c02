"""Files and folders in, merged devices out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mosverify.data import filenames, mdm, tidy
from mosverify.data.device import Dataset, Device, ReadOptions
from mosverify.errors import InputError
from mosverify.transistor import ROOM_TEMPERATURE, Polarity

READERS = {".mdm": mdm.read, ".csv": tidy.read}


def load(paths: Sequence[Path], options: ReadOptions | None = None, need_sizes: bool = True) -> Dataset:
    """Read every data file under `paths`, and merge the files of each device."""
    options = options or ReadOptions()
    files = [file for path in paths for file in _data_files(path)]
    merged: dict[tuple[object, ...], Device] = {}
    for file in files:
        for device in READERS[file.suffix.lower()](file):
            device = _completed(device, file, options, need_sizes)
            key = device.label, str(device.w), str(device.l), device.m, device.polarity
            merged[key] = replace(device, curves=merged[key].curves + device.curves) if key in merged else device
    return Dataset(tuple(merged.values()), tuple(files))


def _data_files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    files = sorted(file for file in path.rglob("*") if file.suffix.lower() in READERS) if path.is_dir() else [path]
    if not files or files[0].suffix.lower() not in READERS:
        raise InputError(f"{path} holds no data. The known file types are {', '.join(READERS)}.")
    return files


def _completed(device: Device, file: Path, options: ReadOptions, need_sizes: bool) -> Device:
    named = filenames.facts(file)

    def known(name: str, default: float = math.nan) -> float:
        candidates = getattr(device, name), named.get(name), getattr(options, name)
        return next((value for value in candidates if value is not None and not math.isnan(value)), default)

    device = replace(device, w=known("w"), l=known("l"), temp=known("temp", ROOM_TEMPERATURE))
    for name, word in (("w", "width"), ("l", "length")):
        if need_sizes and device.of_kind("iv") and not getattr(device, name) > 0:
            raise InputError(
                f"{file} gives no channel {word}. Pass --{name}, or add a `{name}` column to the manifest."
            )
    return replace(device, polarity=device.polarity or _polarity(device))


def _polarity(device: Device) -> Polarity | None:
    """An n-channel device conducts when its gate is above its bulk."""
    drive = [np.sum(abs(curve["id"]) * (curve["vg"] - curve["vb"])) for curve in device.of_kind("iv")]
    return None if not drive else "n" if sum(drive) >= 0 else "p"
