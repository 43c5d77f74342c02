"""Rules on how Vth, Idlin, Idsat and Ioff move with size, temperature, body bias and corner."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from mosverify.qa.figures_of_merit import figures_of, linear_sweep
from mosverify.qa.rules.bins import against_size
from mosverify.qa.rules.findings import Curves, Finding
from mosverify.qa.rules.measures import TRENDS, wrong_way
from mosverify.qa.rules.survey import BODY_SHARES, FLOOR, Survey, shown, unit_of
from mosverify.spice.library import is_statistical, speed
from mosverify.transistor import Array

_WIDE, _SLOWEST_EDGE = 1.5e-6, 2.5e-6  # the second is the default W0 of BSIM
_STRONG_DRIVE = 1.0  # volts above threshold; with less, the current may well rise with temperature


def _saturated_sweep(s: Survey) -> tuple[Array, Array, Array]:
    """Vgs, and along it the current of the channel and of the gate, each of shape (sizes, temperatures, steps).

    What leaks through the gate enters by the drain when the device is off, and leaves by the source when it is on.
    So the larger of the two terminals' currents is no measure of the channel's, and the source's is taken when off.
    """
    readings = s.readings["transfer"]
    vg, values = np.split(readings.grid.volts[:, 1], 2)[1], np.split(readings.values, 2, axis=2)[1]
    drain, gate, source = values[..., 0], values[..., 1], -values[..., 2]
    return vg, np.where(gate > 0, np.maximum(drain, source), drain + gate), gate


def switching(s: Survey) -> Iterator[Finding]:
    """The least current of a gate sweep counts as off, so that a native device passes."""
    grid, (vg, current, gate) = s.readings["transfer"].grid, _saturated_sweep(s)
    on = np.maximum(current[..., -1], FLOOR)
    for i, t in s.over("switching", share := 100 * np.maximum(current.min(axis=2), FLOOR) / on):
        text = f"the current moves only from {shown(current[i, t, 0], 'I')} to {shown(on[i, t], 'I')} with Vgs."
        curves = Curves("Vgs (V)", vg, "Id (A)", {"Id": current[i, t]})
        yield s.finding("switching", share[i, t], "Id", text, grid.sizes[i], grid.temps[t], curves)
    leak = np.maximum(abs(gate[..., -1]), abs(gate[..., np.searchsorted(vg, 0)]))
    for i, t in s.over("gate-leakage", share := np.where(leak <= FLOOR, 0, 100 * leak / on)):
        text = (
            f"gate leakage reaches {shown(leak[i, t], 'I')}, where the channel carries {shown(on[i, t], 'I')} when on."
        )
        curves = Curves("Vgs (V)", vg, "Current (A)", {"channel": current[i, t], "gate": abs(gate[i, t])}, log="y")
        yield s.finding("gate-leakage", share[i, t], "Ig", text, grid.sizes[i], grid.temps[t], curves)


def normally_on(s: Survey) -> Iterator[Finding]:
    """At the longest size and the lowest temperature, where a sound enhancement device is surely off."""
    grid, (vg, currents, _) = s.readings["transfer"].grid, _saturated_sweep(s)
    i = max(range(len(grid.sizes)), key=lambda i: grid.sizes[i][::-1])
    current = currents[i, 0]
    off = float(np.interp(0, vg, current))
    if s.breaks("normally-on", share := 100 * off / max(current[-1], FLOOR)):
        text = f"{shown(off, 'I')} flows at Vgs = 0. If it should be off, check its threshold's sign."
        curves = Curves("Vgs (V)", vg, "Id (A)", {"Id": current}, 0)
        yield s.finding("normally-on", share, "Ioff", text, grid.sizes[i], grid.temps[0], curves)


def gm_peak(s: Survey) -> Iterator[Finding]:
    """Says where the rules on Vth had nothing to judge although the device switches."""
    readings = s.readings["figures"]
    gates, channel = linear_sweep(readings.values[..., :-1, 0], readings.values[..., :-1, 2], readings.grid.volts[:-1])
    switches = channel[..., -1] > 10 * abs(channel[..., 0]) + FLOOR
    for i, t in s.over("gm-peak", np.where(switches, np.isnan(s.figures["Vth"]), np.nan)):
        text = f"gm has no peak up to Vgs = {s.device.vdd:g} V, so there is no Vth to judge."
        curves = Curves("Vgs (V)", gates, "gm (S)", {"gm": np.gradient(channel[i, t], gates)})
        yield s.finding("gm-peak", 1, "Vth", text, readings.grid.sizes[i], readings.grid.temps[t], curves, "note")


def lasting_drift(w: Array, vth: Array) -> Array:
    """Of Vth at three rising widths: how far it moves for each doubling of W, less what an edge effect explains.

    The edges of a channel weigh as 1/(W + W0), so their part dies out. With a smaller W0 it does so sooner.
    It is NaN at widths where that part has hardly begun to fade.
    """
    slopes, edges = (np.diff(y, axis=0).T / np.diff(np.log2(w)) for y in (vth, 1 / (w + _SLOWEST_EDGE)))
    first, last, fading = slopes[..., 0], slopes[..., 1], edges[1] / edges[0]
    drift = np.clip(np.sign(last) * (last - fading * first) / (1 - fading), 0, abs(last))
    return np.where(fading < 0.9, drift, np.nan)


def at_large_width(s: Survey) -> Iterator[Finding]:
    grid = s.readings["figures"].grid
    for row, w in s.lines("w"):
        at = [len(w) - 1]
        for _ in range(2):
            at[:0] = np.flatnonzero((w <= w[at[0]] / 1.9) & (w >= _WIDE))[-1:].tolist()
        if len(at) < 3:
            continue
        vth = s.figures["Vth"][row]
        drift = 1e3 * lasting_drift(w[at], vth[at])[None]
        for _, t in s.over("vth-wide", drift):
            places = [f"W = {w[i] * 1e6:.4g} µm" for i in at[::2]]
            text = _moves("Vth", vth[at[::2], t], places) + " It does not settle at large W."
            curves = against_size("w", w, "Vth", vth[:, t], len(w) - 1)
            yield s.finding("vth-wide", drift[0, t], "Vth", text, grid.sizes[row[-1]], grid.temps[t], curves)


def on_current_with_size(s: Survey) -> Iterator[Finding]:
    for axis, rule in (("w", "width-trend"), ("l", "length-trend")):
        for quantity in ("Idlin", "Idmid", "Idsat"):
            for row, x in s.lines(axis):
                yield from _along_a_row(s, rule, quantity, axis, row, x)


def _along_a_row(s: Survey, rule: str, quantity: str, axis: str, row: list[int], x: Array) -> Iterator[Finding]:
    """One finding for each stretch over which the current goes the wrong way."""
    grid, y, letter = s.readings["figures"].grid, s.figures[quantity][row], axis.upper()
    measurable = np.minimum(y[1:], y[:-1]) > FLOOR
    if measurable.any():
        s.judged.add(rule)
    if x[-1] > 1.2 * x[0] and y[0, 0] > FLOOR and np.allclose(y, y[0], rtol=1e-6, atol=0):
        text = f"{s.named(quantity)} does not depend on {letter}. Is the size passed on to the transistor?"
        curves = against_size(axis, x, quantity, y[:, 0], len(x) - 1)
        yield s.finding(rule, 100 * (x[-1] / x[0] - 1), quantity, text, grid.sizes[row[-1]], grid.temps[0], curves)
        return
    wrong = measurable & (TRENDS[rule] * np.diff(y, axis=0) < 0)
    for t in np.flatnonzero(wrong.any(axis=0)).tolist():
        for a, b in np.flatnonzero(np.diff(wrong[:, t], prepend=False, append=False)).reshape(-1, 2):
            if s.breaks(rule, change := float(wrong_way(rule, y[a, t], y[b, t]))):
                text = (
                    f"{s.named(quantity)} {'falls' if y[b, t] < y[a, t] else 'rises'} by {change:.1f} % as {letter} "
                    f"grows: {shown(y[a, t], 'I')} at {x[a] * 1e6:.4g} µm, "
                    f"{shown(y[b, t], 'I')} at {x[b] * 1e6:.4g} µm."
                )
                curves = against_size(axis, x, quantity, y[:, t], b)
                yield s.finding(rule, change, quantity, text, grid.sizes[row[b]], grid.temps[t], curves)


def zigzags(s: Survey) -> Iterator[Finding]:
    """Pocket implants and narrow-width effects give one turn. Two in a row come from the fit."""
    grid, ioff = s.readings["figures"].grid, s.figures["Ioff"]
    per_width = np.log10(np.where(ioff > FLOOR, ioff, np.nan) / np.array(grid.sizes)[:, :1])
    for rule, quantity, levels in (("vth-zigzag", "Vth", 1e3 * s.figures["Vth"]), ("ioff-zigzag", "Ioff", per_width)):
        for axis in "wl":
            for row, x in s.lines(axis):
                if np.isfinite(levels[row]).sum(axis=0).max() < 4:  # two turns take four sizes
                    continue
                swings = np.fmax(_swings(levels[row].T), _swings(-levels[row].T))[None]
                for _, t, a, b in s.over(rule, swings):
                    y = s.figures[quantity][row, t]
                    text = (
                        f"{quantity} turns twice along {axis.upper()}: "
                        f"at {x[a] * 1e6:.4g} µm ({shown(y[a], quantity)}) "
                        f"and at {x[b] * 1e6:.4g} µm ({shown(y[b], quantity)})."
                    )
                    curves = against_size(axis, x, quantity, y, b)
                    yield s.finding(rule, swings[0, t, a, b], quantity, text, grid.sizes[row[b]], grid.temps[t], curves)


def _swings(y: Array) -> Array:
    """For each pair a < b along the last axis, the least of: the rise to a, the fall to b, the rise after b."""
    before = y - np.fmin.accumulate(y, axis=1)
    after = np.fmax.accumulate(y[:, ::-1], axis=1)[:, ::-1] - y
    fall = y[:, :, None] - y[:, None, :]
    return np.triu(np.minimum(np.minimum(before[:, :, None], after[:, None, :]), fall), 1)


def with_temperature(s: Survey) -> Iterator[Finding]:
    grid, f = s.readings["figures"].grid, s.figures
    if len(grid.temps) < 2:
        return
    strong = s.device.vdd - f["Vth"][:, :-1] > _STRONG_DRIVE
    rules = {"Vth": "temperature-vth", "Idlin": "temperature-on", "Idsat": "temperature-on", "Ioff": "temperature-off"}
    for quantity, rule in rules.items():
        wrong = _wrong_steps(rule, quantity, f[quantity])
        if rule == "temperature-on":
            wrong[~strong] = np.nan
        for i, t in s.over(rule, wrong):
            y, temps = f[quantity][i], np.array(grid.temps)
            text = _moves(s.named(quantity), y[t : t + 2], [f"{temp:g} °C" for temp in temps[t : t + 2]])
            curves = Curves("Temperature (°C)", temps, f"{quantity} ({unit_of(quantity)})", {quantity: y}, temps[t + 1])
            where = grid.sizes[i], temps[t + 1], curves
            if quantity == "Vth" and _has_a_constant_threshold(s):
                text += " The card has no TCVTH, so this comes from its series resistance."
                yield s.finding(rule, wrong[i, t], quantity, text, *where, severity="note")
            else:
                yield s.finding(rule, wrong[i, t], quantity, text, *where)


def _has_a_constant_threshold(s: Survey) -> bool:
    return s.device.family == "VDMOS" and not any("tcvth" in line.parameters for line in s.device.statements)


def with_body_bias(s: Survey) -> Iterator[Finding]:
    if "body" not in s.readings:
        return
    readings, vsb = s.readings["body"], s.device.vdd * BODY_SHARES
    grid, values = readings.grid, np.stack(np.split(readings.values, len(vsb), axis=2), axis=2)
    f = figures_of(values[..., 0], values[..., 2], np.split(grid.volts, len(vsb))[0])
    # Junction leakage and GIDL do rise with body bias, so Ioff is judged where the channel carries it.
    off = values[..., -1, :]
    f["Ioff"] = np.where(abs(off[..., 1]) + abs(off[..., 3]) < 0.01 * off[..., 0], f["Ioff"], np.nan)
    for quantity in ("Vth", "Idlin", "Idsat", "Ioff"):
        rule = "body-vth" if quantity == "Vth" else "body-current"
        wrong = _wrong_steps(rule, quantity, f[quantity])
        for i, t, k in s.over(rule, wrong):
            y = f[quantity][i, t]
            text = _moves(s.named(quantity), y[k : k + 2], [f"Vsb = {v:.3g} V" for v in vsb[k : k + 2]])
            curves = Curves("Vsb (V)", vsb, f"{quantity} ({unit_of(quantity)})", {quantity: y}, vsb[k + 1])
            yield s.finding(rule, wrong[i, t, k], quantity, text, grid.sizes[i], grid.temps[t], curves)


def _wrong_steps(rule: str, quantity: str, values: Array) -> Array:
    """`wrong_way` of each step along the last axis. It is NaN between two currents too small to judge."""
    before, after = values[..., :-1], values[..., 1:]
    if quantity == "Vth":
        return wrong_way(rule, before, after)
    wrong = wrong_way(rule, np.maximum(before, FLOOR), np.maximum(after, FLOOR))
    return np.where(np.maximum(before, after) > FLOOR, wrong, np.nan)


def _moves(name: str, pair: Array, places: list[str]) -> str:
    first, second = (f"{shown(value, name.split()[0])} at {place}" for value, place in zip(pair, places, strict=True))
    return f"{name} {'rises' if pair[1] > pair[0] else 'falls'} from {first} to {second}."


def corner_pairs(corners: Sequence[Survey]) -> Iterator[tuple[str, Survey, Survey]]:
    """The rule, a corner, and one that must be stronger. Libraries disagree on which half of `sf` is slow."""
    order = {("slow", "typical"), ("typical", "fast"), ("slow", "fast")}
    for weak, strong in itertools.permutations([s for s in corners if not is_statistical(s.device.section)], 2):
        speeds = speed(weak.device.section), speed(strong.device.section)
        if speeds in order | {("slow", "skewed"), ("skewed", "fast")}:
            yield "corner-order" if speeds in order else "corner-skew", weak, strong


def with_corner(corners: Sequence[Survey]) -> Iterator[Finding]:
    for rule, weak, strong in corner_pairs(corners):
        grid, (in_weak, in_strong) = weak.readings["figures"].grid, weak.shared_sizes(strong)
        blamed = strong if speed(weak.device.section) == "typical" or speed(strong.device.section) == "skewed" else weak
        for quantity in ("Idlin", "Idsat") if in_weak else ():
            low, high = weak.figures[quantity][in_weak], strong.figures[quantity][in_strong]
            if rule == "corner-order" and np.isfinite(low + high).any():
                blamed.judged.add("corner-same")
            if rule == "corner-order" and np.allclose(low, high, rtol=1e-9, atol=0):
                if blamed.breaks("corner-same", len(in_weak)):
                    text = f"{quantity} is the same in {weak.device.section} and {strong.device.section} at every size."
                    yield blamed.finding("corner-same", len(in_weak), quantity, text)
                continue
            excess = np.where(high > FLOOR, 100 * (low / high - 1) + 1e-9, np.nan)  # equal corners count too
            for i, t in blamed.over(rule, excess):
                text = (
                    f"{weak.named(quantity)} is {shown(low[i, t], 'I')} in {weak.device.section}, "
                    f"which is not below the {shown(high[i, t], 'I')} in {strong.device.section}."
                )
                y = {weak.device.section: low[i], strong.device.section: high[i]}
                curves = Curves("Temperature (°C)", np.array(grid.temps), f"{quantity} (A)", y, grid.temps[t])
                yield blamed.finding(rule, excess[i, t], quantity, text, grid.sizes[in_weak[i]], grid.temps[t], curves)
