"""Where curves come from: files, or a library device that is swept as a lab would."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data.device import Curve, Dataset, Device, ReadOptions
from mosverify.data.monitors import monitors
from mosverify.data.readers.load import load
from mosverify.data.readers.refusal import Refusal
from mosverify.data.screening.device_types import by_type
from mosverify.data.screening.screen import Screen, Screening, polarities, screen
from mosverify.data.simulated import around, bias_plan, blank_devices, replay
from mosverify.errors import InputError, SimulatorError, unknown
from mosverify.simulators.library import LibraryDevice, load_device
from mosverify.simulators.ngspice import Ngspice, ignored_text
from mosverify.sizes import Size, log_spaced, size_grid
from mosverify.spice.library import Library
from mosverify.transistor import Points, Polarity, Transistor
from mosverify.verdict import Check
from mosverify.workflows.result import PathLike

_LARGE = 20e-6


@dataclass(frozen=True)
class Simulated:
    """A library device as data: it is swept in ngspice as a lab would sweep it.

    Parameters
    ----------
    library : Library
        The device, and the file that defines it.
    sizes : list of (W, L), optional
        In metres. Without any, a grid over the library's sizes.
    temperatures : list of float, default (27,)
        °C.
    through : (float, float), optional
        An operating point, |Vgs| and |Vds| in volts, that further sweeps pass through and around.

    Examples
    --------
    >>> from mosverify.spice.library import Library
    >>> Simulated(Library("out/nch.lib", "nch"), sizes=[(10e-6, 1e-6)]).temperatures
    (27.0,)
    """

    library: Library
    sizes: Sequence[tuple[float, float]] = ()
    temperatures: Sequence[float] = (ROOM_TEMPERATURE,)
    through: tuple[float, float] | None = None


Data = PathLike | Sequence[PathLike] | Simulated


def read_data(
    data: Data,
    options: ReadOptions | None,
    die: str | None = None,
    out: PathLike | None = None,
    needs_sizes: bool = True,
) -> Dataset:
    """If a folder or several files are refused, `out` gets a draft manifest."""
    if isinstance(data, Simulated):
        if die is not None:
            raise InputError("A library device has no dies. Leave out --die.")
        return _simulate(data)
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if not paths:
        raise InputError("There is no data. Name measurement files or folders, or a library device with --lib.")
    try:
        dataset = load([Path(path) for path in paths], options, needs_sizes)
    except Refusal as refusal:
        raise (refusal if out is None else refusal.with_draft_in(Path(out))) from None
    if die is None:
        return dataset
    dies = by_die(dataset.devices)
    wanted = die.replace(" ", "")
    chosen = [device for name in dies if wanted in (name, name.split("/")[-1]) for device in dies[name]]
    if not chosen:
        raise InputError(unknown("die", die, dies) if dies else "The data names no dies. Leave out --die.")
    return replace(dataset, devices=tuple(chosen))


def screen_each(
    dataset: Dataset, options: ReadOptions | None, user: Screen | None, tox: float | None = None
) -> dict[str, Screening]:
    """Each polarity, and each device type within it, on its own: by what its card's name ends in."""
    (user or Screen()).check(dataset.devices)
    wanted: Sequence[Polarity | None] = (
        [options.polarity] if options and options.polarity else polarities(dataset.devices)
    )
    groups = {}
    for polarity in wanted or [None]:
        devices = [
            replace(d, tox=tox or d.tox) for d in dataset.devices if len(wanted) < 2 or d.polarity in (polarity, None)
        ]
        pooled = screen(devices, polarity, user)
        suffix = f"_{pooled.polarity}" if len(wanted) > 1 else ""
        for i, (kind, screening) in enumerate(_each_type(pooled, devices).items()):
            groups[f"{suffix}_{kind.replace('-', '_')}" if i else suffix] = screening
    return groups


def screen_for(transistor: Transistor, polarity: Polarity, devices: Sequence[Device], user: Screen | None) -> Screening:
    """The devices that a card stands for: those of its polarity and, of several types, the nearest in threshold."""
    pooled = screen(devices, polarity, user)
    types = _each_type(pooled, devices)
    if len(types) == 1:
        return pooled

    def distance(kind: str) -> float:
        kept = [s.device for s in types[kind].kept]
        if not kept:
            return np.inf
        vth_gaps = abs(monitors(kept, pooled.vdd) - monitors(kept, pooled.vdd, transistor))[:, 0]
        return float(np.median(np.where(np.isnan(vth_gaps), np.inf, vth_gaps)))

    nearest = min(types, key=distance)
    note = f"The data holds devices of several types. The {nearest} ones were taken, as the nearest to the card."
    return replace(types[nearest], notes=(*types[nearest].notes, note))


def _each_type(pooled: Screening, devices: Sequence[Device]) -> dict[str, Screening]:
    families, others = by_type(pooled), [device for device in devices if not device.of_kind("iv")]
    if len(families) == 1:
        return dict.fromkeys(families, pooled)
    return {kind: screen([*family, *others], pooled.polarity, pooled.user) for kind, family in families.items()}


def data_checks(dataset: Dataset, groups: Iterable[Screening]) -> list[Check]:
    """There are some only where the files or the measurements give cause for a warning."""
    return [*dataset.readings.checks(), *(check for group in groups for check in group.warnings)]


def check_oxide(tox: float | None) -> None:
    if tox is not None and not 2e-10 <= tox <= 2e-6:
        raise InputError(f"An oxide thickness of {tox:g} m cannot be right. Give it in metres, like 7n.")


def by_die(devices: Sequence[Device]) -> dict[str, list[Device]]:
    """By "X,Y" or, where there are several wafers, "WAFER/X,Y"."""
    several = len({device.wafer for device in devices}) > 1
    dies: dict[str, list[Device]] = {}
    for d in devices:
        if d.die:
            dies.setdefault((f"{d.wafer}/" if several else "") + f"{d.die[0]},{d.die[1]}", []).append(d)
    return dies


def _simulate(source: Simulated) -> Dataset:
    device = load_device(source.library)
    rows = [(w, l, temp) for w, l in source.sizes or _grid(device) for temp in source.temperatures]
    w, l, temp = np.array(rows).T
    plan = bias_plan(device.polarity, device.vdd)
    plan += around(device.polarity, device.vdd, *source.through) if source.through else ()
    blanks = blank_devices(Points.of(w=w, l=l, temp=temp), device.polarity, plan)
    devices = replay(spice := Ngspice(device.spice), blanks)
    devices = [replace(d, curves=tuple(_answered(device, d, curve) for curve in d.curves)) for d in devices]
    note = f"The data is simulated: {device.label} of {Path(source.library.file).name}, up to {device.vdd:g} V."
    return Dataset(tuple(devices), (), (note, ignored_text(spice.ignored)) if spice.ignored else (note,))


def _answered(source: LibraryDevice, device: Device, curve: Curve) -> Curve:
    """Some models do not settle at Vds = 0, which no fit uses."""
    known = np.isfinite(curve["id"])
    if (missing := ~known & (curve["vd"] != curve["vs"])).any():
        place = device.points([curve]).describe(int(missing.argmax()))
        raise SimulatorError(f"ngspice has no answer for {source.label} at {place}. Choose another --size or --vdd.")
    return replace(curve, columns={name: column[known] for name, column in curve.columns.items()})


def _grid(device: LibraryDevice) -> list[Size]:
    def steps(least: float, greatest: float, count: int) -> list[float]:
        return log_spaced((least, max(least, min(0.99 * greatest, _LARGE))), count, digits=3)

    sizes = size_grid(steps(*device.w, count=4), steps(*device.l, count=6))
    return sorted({size for size in sizes if device.covers(*size)})
