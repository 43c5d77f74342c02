"""Monte Carlo runs of a library's own random draws, and the rules on statistical sections."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mosverify.instance import Instance
from mosverify.qa.grid import Grid, Readings, lattice, nearest_to_room, temperatures_of
from mosverify.qa.rules.findings import Curves, Finding
from mosverify.qa.rules.survey import FLOOR, Survey, figure_biases, figures_of, shown
from mosverify.qa.running import Runner
from mosverify.sizes import Size
from mosverify.spice.library import is_mismatch, is_statistical, speed
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.placement import COUNTS
from mosverify.transistor import Array

MANY = 16
"""The large device has about this many times the area of the small one, and the multiplied one this `m`."""
_SAMPLES = {True: (40, 6), False: (10, 20)}  # runs, and copies in each; a statistical section may vary by run
_NOISE = 1e-6  # the solver's own, in volts and as a fraction


@dataclass(frozen=True)
class Spread:
    """One figure of one instance over many runs: Vth in volts, or Idsat as a fraction of its mean."""

    instance: Instance
    quantity: str
    mismatch: float
    """The standard deviation among the copies of one run."""
    total: float
    runs: int
    copies: int


def sigmas(samples: Array) -> tuple[float, float]:
    """Of shape (runs, copies): the standard deviation within a run, and that of all."""
    within, total = math.sqrt(np.mean(np.var(samples, axis=1, ddof=1))), float(np.std(samples, ddof=1))
    return 0.0 if within < _NOISE else within, 0.0 if total < _NOISE else total


def off_pelgrom(small: float, large: float, area_ratio: float) -> float:
    """By how many % the sigma of a device with so many times the area is too large, or too small."""
    factor = large * math.sqrt(area_ratio) / small
    return 100 * (max(factor, 1 / factor) - 1) if factor else math.inf


def instances(device: LibraryDevice) -> tuple[Instance, Instance, Instance]:
    """A small device clear of the edge effects, a large one, and the small one multiplied."""
    sizes = np.array(lattice(device))

    def nearest(size: Array) -> Size:
        w, l = sizes[abs(np.log(sizes / size)).sum(axis=1).argmin()].tolist()
        return w, l

    side = math.sqrt(MANY)
    w, l = nearest(
        np.minimum(np.maximum(2 * sizes.min(axis=0), 0 if device.spice.fin else 1e-6), sizes.max(axis=0) / side)
    )
    large = dict(zip("wl", nearest(side * np.array([w, l])), strict=True))
    return Instance(w=w, l=l), Instance(large), Instance(w=w, l=l, m=MANY)


def sample(
    devices: Sequence[LibraryDevice], runner: Runner, chosen: Sequence[Sequence[Instance]] | None = None
) -> list[tuple[list[Spread], dict[str, Readings]]]:
    """The spreads of each device, and the runs behind them. A first look spares the sections whose draws are off."""
    chosen = chosen or [instances(device) if device.is_random else () for device in devices]

    def grids(i: int, runs: int, copies: int) -> tuple[LibraryDevice, dict[str, Grid]]:
        device = devices[i]
        lanes = tuple(each | {"copy": k} for each in dict.fromkeys(chosen[i]) for k in range(copies))
        room, volts = nearest_to_room(temperatures_of(device)), figure_biases(device.vdd)
        return device, {f"run {seed}": Grid(lanes, room, volts, draws=seed) for seed in range(1, runs + 1)}

    looks = runner.run([grids(i, 2 * bool(each), 1) for i, each in enumerate(chosen)])
    varies = [bool(look) and not _alike(*look.values()) for look in looks]
    counts = [_SAMPLES[is_statistical(d.section)] if on else (0, 0) for d, on in zip(devices, varies, strict=True)]
    found = runner.run([grids(i, *count) for i, count in enumerate(counts)])
    return [
        (_spreads(d, c, runs), runs or look) for d, c, runs, look in zip(devices, chosen, found, looks, strict=True)
    ]


def _alike(first: Readings, second: Readings) -> bool:
    return np.allclose(first.values, second.values, rtol=1e-9, atol=0, equal_nan=True)


def _spreads(device: LibraryDevice, chosen: Sequence[Instance], runs: Mapping[str, Readings]) -> list[Spread]:
    if not runs:
        return []
    distinct = list(dict.fromkeys(chosen))
    with np.errstate(all="ignore"):
        figures = figures_of(np.array([each.values[:, 0] for each in runs.values()]), figure_biases(device.vdd))
        found = []
        for quantity in ("Vth", "Idsat"):
            for instance, samples in zip(distinct, np.split(figures[quantity], len(distinct), axis=1), strict=True):
                scaled = samples if quantity == "Vth" else samples / samples.mean()
                found.append(Spread(instance, quantity, *sigmas(scaled), *samples.shape))
    return found


def sigma_text(value: float, quantity: str) -> str:
    return f"{1e3 * value:.3g} mV" if quantity == "Vth" else f"{100 * value:.3g} %"


def mismatch(s: Survey, spreads: Sequence[Spread]) -> Iterator[Finding]:
    """It is judged on Vth, or on Idsat where that does not vary or there is none."""
    device, section = s.device, s.device.section
    if not any(each.total for each in spreads):
        if is_statistical(section) and s.rules["sigma-none"].warning < 1:
            yield s.finding("sigma-none", 1, "Id", "no random draw reaches the device: every run gives the same.")
        return
    usable = [each.quantity for each in spreads if each.quantity == "Vth" and each.total > 1e-4]
    quantity = "Vth" if len(usable) >= len(spreads) // 2 - 1 > 0 else "Idsat"
    by_instance = {each.instance: each for each in spreads if each.quantity == quantity}
    small, large, many = (by_instance[each] for each in instances(device))
    size, area = (
        (small.instance.w, small.instance.l),
        large.instance.w * large.instance.l / small.instance.w / small.instance.l,
    )

    def evidence(x_label: str, ratio: float, first: float, second: float) -> Curves:
        lines = {"simulated": np.array([first, second]), "expected": first / np.sqrt([1, ratio])}
        return Curves(x_label, np.array([1, ratio]), f"σ({quantity})", lines, log="xy")

    if not small.mismatch:
        by_area = area >= 4 and small.total > 0 and off_pelgrom(small.total, large.total, area) < 30
        if (by_area or is_mismatch(section)) and s.rules["sigma-shared"].warning < 1:
            text = (
                f"{quantity} varies by {sigma_text(small.total, quantity)} from run to run, but all instances of a run "
                "are the same. Draw the mismatch inside the subcircuit."
            )
            yield s.finding(
                "sigma-shared", 1, quantity, text, size, None, evidence("Area", area, small.total, large.total)
            )
        return
    own_count = next((name for name in COUNTS if name in device.parameters), "")
    for rule, other, ratio, what in (
        ("sigma-area", large, area, f"{area:.3g} times the area"),
        ("sigma-multiplier", many, MANY, f"m = {MANY}"),
    ):
        if ratio >= 4 and (error := off_pelgrom(small.mismatch, other.mismatch, ratio)) > s.rules[rule].warning:
            first, second, expected = (
                sigma_text(x, quantity) for x in (small.mismatch, other.mismatch, small.mismatch / math.sqrt(ratio))
            )
            text = f"σ({quantity}) among instances is {first}, and {second} with {what}, where {expected} is expected."
            excused = other is many and (bool(own_count) or "m" not in device.parameters)
            if excused:
                text += f" Designers have to set {own_count} as well." if own_count else " The draws cannot see m."
            curves = evidence(
                what.partition(" ")[0] if other is many else "Area", ratio, small.mismatch, other.mismatch
            )
            yield s.finding(rule, min(error, 1e6), quantity, text, size, None, curves, "warning" if excused else None)


def corner_of(device: LibraryDevice, others: Sequence[LibraryDevice]) -> LibraryDevice | None:
    """The corner that a statistical section varies about: the typical one, unless its name says another."""
    if not is_statistical(device.section):
        return None
    wanted = speed(device.section) or "typical"
    plain = [each for each in others if not is_statistical(each.section) and speed(each.section) == wanted]
    named = [each for each in plain if device.section.startswith(each.section)]
    return next(iter(named or (plain if wanted != "skewed" else [])), None)


def centre(s: Survey, corner: Survey) -> Iterator[Finding]:
    grid, places = s.readings["figures"].grid, {size: i for i, size in enumerate(corner.readings["figures"].grid.sizes)}
    own = [i for i, size in enumerate(grid.sizes) if size in places]
    other = [places[grid.sizes[i]] for i in own]
    for quantity in ("Idlin", "Idsat") if own else ():
        ours, theirs = s.figures[quantity][own], corner.figures[quantity][other]
        shift = np.where(theirs > FLOOR, 100 * abs(ours / theirs - 1), 0)
        for i, t in s.over("statistical-centre", shift):
            name, volts = corner.device.section, s.figures["Vth"][own[i], t] - corner.figures["Vth"][other[i], t]
            text = (
                f"its centre is not {name}: {s.named(quantity)} is {shown(ours[i, t], 'I')} against "
                f"{shown(theirs[i, t], 'I')}"
                + ("." if np.isnan(volts) else f", and Vth is {1e3 * volts:+.0f} mV away.")
            )
            lines = {s.device.section: ours[i], name: theirs[i]}
            curves = Curves("Temperature (°C)", np.array(grid.temps), f"{quantity} (A)", lines, grid.temps[t])
            yield s.finding(
                "statistical-centre", shift[i, t], quantity, text, grid.sizes[own[i]], grid.temps[t], curves
            )
