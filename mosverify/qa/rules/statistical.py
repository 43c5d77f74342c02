"""Rules on a library's random draws, and on its statistical sections."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mosverify.errors import listed
from mosverify.qa.grid import layout_text
from mosverify.qa.rules.findings import Curves, Finding, Severity
from mosverify.qa.rules.survey import FLOOR, Survey, shown
from mosverify.qa.statistics.spreads import LEAST_AREA_RATIO, MANY, DeviceSamples, Spread, instances
from mosverify.spice.library import is_mismatch, is_statistical, speed
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.parameters import gates_of_draws, idle_draws
from mosverify.spice.placement import COUNTS

_LEAST_VTH_SIGMA = 1e-4  # volts
_LIKE_PELGROM = 30  # %: a spread that falls with the area so closely was meant as mismatch


def off_pelgrom(small: float, large: float, area_ratio: float) -> float:
    """By how many % the sigma of a device with so many times the area is too large, or too small."""
    factor = large * math.sqrt(area_ratio) / small
    return 100 * (max(factor, 1 / factor) - 1) if factor else math.inf


def sigma_text(value: float, quantity: str) -> str:
    return f"{1e3 * value:.3g} mV" if quantity == "Vth" else f"{100 * value:.3g} %"


def unsolved_runs(s: Survey, samples: DeviceSamples) -> Iterator[Finding]:
    """The rule `convergence`, on the Monte Carlo runs."""
    for instance, points in samples.unsolved.items():
        if s.breaks("convergence", points):
            layout = layout_text(instance)
            text = f"no DC solution at {points} points of the Monte Carlo runs{layout and f' with {layout}'}."
            text += samples.complaint and f" ngspice says: {samples.complaint}"
            yield s.finding("convergence", points, "Id", text, (instance.w, instance.l))


def mismatch(s: Survey, samples: DeviceSamples) -> Iterator[Finding]:
    """The rules on sigmas. One that a run without a solution has made NaN is not judged."""
    spreads = samples.spreads
    varies = any(each.total > 0 for each in spreads)
    if is_statistical(s.device.section) and (varies or not samples.unsolved) and s.breaks("sigma-none", not varies):
        text = "no random draw reaches the device: every run gives the same."
        if off := [name for name, value in gates_of_draws(s.device.statements).items() if value == 0]:
            text += f" Its draws are multiplied by {listed(off, 4)}, at 0. If that is a switch, set it with --param."
        yield s.finding("sigma-none", 1, "Id", text)
    if not varies:
        return
    quantity = _varying_quantity(spreads)
    by_instance = {each.instance: each for each in spreads if each.quantity == quantity}
    small, large, multiplied = (by_instance[each] for each in instances(s.device))
    area_ratio = large.instance.w * large.instance.l / small.instance.w / small.instance.l
    if small.mismatch == 0:
        yield from _shared(s, small, large, area_ratio)
    elif small.mismatch > 0:
        s.judged.add("sigma-shared")
        if area_ratio >= LEAST_AREA_RATIO:
            yield from _averaging(s, "sigma-area", small, large, area_ratio)
        yield from _averaging(s, "sigma-multiplier", small, multiplied, MANY)


def random_corner(s: Survey, samples: DeviceSamples) -> Iterator[Finding]:
    """It is not judged where the draws were switched on for this run."""
    device = s.device
    if is_statistical(device.section) or not speed(device.section) or device.statistics_switches:
        return
    varies = any(each.total > 0 for each in samples.spreads)
    gates = gates_of_draws(device.statements) if varies else {}
    if not gates.keys() & device.given.keys() and s.breaks("random-corner", varies):
        on = [name for name, value in gates.items() if value == 1]
        text = "this corner draws at random, so two runs of one circuit differ."
        yield s.finding("random-corner", 1, "Id", text + (f" It depends on {listed(on, 4)}." if on else ""))


def unused_draws(s: Survey) -> Iterator[Finding]:
    if s.device.is_random:
        s.judged.add("unused-draw")
        for name, line in idle_draws(s.device.statements).items():
            if s.breaks("unused-draw", 1):
                text = f"{name} is drawn at {line.place_of(name)}, and reaches no element or model."
                yield s.finding("unused-draw", 1, name, text)


def _varying_quantity(spreads: Sequence[Spread]) -> str:
    """Vth, if every run has one and it varies at all instances but one. Otherwise Idsat."""
    totals = np.array([each.total for each in spreads if each.quantity == "Vth"])
    usable = np.isfinite(totals).all() and (totals > _LEAST_VTH_SIGMA).sum() >= len(totals) - 1 > 0
    return "Vth" if usable else "Idsat"


def _shared(s: Survey, small: Spread, large: Spread, area_ratio: float) -> Iterator[Finding]:
    """All instances of a run are alike. That is right for the process, but not for what is meant as mismatch."""
    by_area = area_ratio >= LEAST_AREA_RATIO and small.total > 0
    by_area = by_area and off_pelgrom(small.total, large.total, area_ratio) < _LIKE_PELGROM
    if s.breaks("sigma-shared", by_area or is_mismatch(s.device.section)):
        text = (
            f"{small.quantity} varies by {sigma_text(small.total, small.quantity)} from run to run, but all instances "
            "of a run are the same. Draw the mismatch inside the subcircuit."
        )
        curves = _against_pelgrom("Area", area_ratio, small.quantity, small.total, large.total)
        yield s.finding("sigma-shared", 1, small.quantity, text, (small.instance.w, small.instance.l), evidence=curves)


def _averaging(s: Survey, rule: str, small: Spread, other: Spread, ratio: float) -> Iterator[Finding]:
    """Mismatch must average out over `ratio` times the area, or as many devices in parallel."""
    error, quantity = off_pelgrom(small.mismatch, other.mismatch, ratio), small.quantity
    if not s.breaks(rule, error):
        return
    label, change = ("Area", f"{ratio:.3g} times the area") if rule == "sigma-area" else ("m", f"m = {ratio}")
    sigmas = small.mismatch, other.mismatch, small.mismatch / math.sqrt(ratio)
    first, second, expected = (sigma_text(sigma, quantity) for sigma in sigmas)
    text = f"σ({quantity}) among instances is {first}, and {second} with {change}, where {expected} is expected."
    severity: Severity | None = None
    if rule == "sigma-multiplier":
        if counts := [name for name in COUNTS if name in s.device.parameters]:
            severity, text = "warning", f"{text} Designers have to set {counts[0]} as well."
        elif "m" not in s.device.parameters:
            severity, text = "warning", f"{text} The draws cannot see m."
    curves = _against_pelgrom(label, ratio, quantity, small.mismatch, other.mismatch)
    size = small.instance.w, small.instance.l
    yield s.finding(rule, min(error, 1e6), quantity, text, size, evidence=curves, severity=severity)


def _against_pelgrom(x_label: str, ratio: float, quantity: str, first: float, second: float) -> Curves:
    lines = {"simulated": np.array([first, second]), "expected": first / np.sqrt([1, ratio])}
    return Curves(x_label, np.array([1, ratio]), f"σ({quantity})", lines, log="xy")


def corner_of(device: LibraryDevice, others: Sequence[LibraryDevice]) -> LibraryDevice | None:
    """The corner that a statistical section varies about: the typical one, unless its name says another."""
    if not is_statistical(device.section):
        return None
    wanted = speed(device.section) or "typical"
    plain = [each for each in others if not is_statistical(each.section) and speed(each.section) == wanted]
    named = [each for each in plain if device.section.startswith(each.section)]
    return next(iter(named or (plain if wanted != "skewed" else [])), None)


def centre(s: Survey, corner: Survey) -> Iterator[Finding]:
    grid, (here, there) = s.readings["figures"].grid, s.shared_sizes(corner)
    for quantity in ("Idlin", "Idsat") if here else ():
        ours, theirs = s.figures[quantity][here], corner.figures[quantity][there]
        shift = np.where(theirs > FLOOR, 100 * abs(ours / theirs - 1), np.nan)
        for i, t in s.over("statistical-centre", shift):
            name, volts = corner.device.section, s.figures["Vth"][here[i], t] - corner.figures["Vth"][there[i], t]
            text = (
                f"its centre is not {name}: {s.named(quantity)} is {shown(ours[i, t], 'I')} against "
                f"{shown(theirs[i, t], 'I')}"
                + ("." if np.isnan(volts) else f", and Vth is {1e3 * volts:+.0f} mV away.")
            )
            lines = {s.device.section: ours[i], name: theirs[i]}
            curves = Curves("Temperature (°C)", np.array(grid.temps), f"{quantity} (A)", lines, grid.temps[t])
            yield s.finding(
                "statistical-centre", shift[i, t], quantity, text, grid.sizes[here[i]], grid.temps[t], curves
            )


OF_SAMPLES = unsolved_runs, mismatch, random_corner
