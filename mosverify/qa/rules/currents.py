"""Rules on the shape of I-V curves."""

from collections.abc import Iterator

import numpy as np

from mosverify.constants import SPICE_K_OVER_Q, ZERO_CELSIUS
from mosverify.qa.grid import Readings
from mosverify.qa.rules.findings import Curves, Finding
from mosverify.qa.rules.measures import over_thermal_limit, wrong_way
from mosverify.qa.rules.survey import FLOOR, GUMMEL_VOLTS, Survey, shown
from mosverify.transistor import Array

_SWEPT = {"gm": (1, "Vgs", "Vds"), "gds": (0, "Vds", "Vgs")}  # the terminal, its voltage, and the one that is held
_SIGNAL = 0.1  # volts at which a jump in the second derivative is weighed against the first
_KNEE = 0.2  # volts: below this Vds, a healthy curve in weak inversion bends too sharply for the steps


def _family(readings: Readings, swept: int) -> tuple[Array, Array, Array, Array]:
    """The swept and the held voltage, the channel's current (sizes, temps, curves, steps), and its clean part.

    It is read at the source, which is free of avalanche and GIDL. The clean part is NaN under gate leakage.
    """
    volts = readings.grid.volts
    held = np.unique(volts[:, 1 - swept])
    values = np.stack(np.split(readings.values, len(held), axis=2), axis=2)
    channel = -values[..., 2]
    clean = np.where((channel > FLOOR) & (channel > 100 * abs(values[..., 1])), channel, np.nan)
    return volts[: values.shape[3], swept], held, channel, clean


def kinks(y: Array) -> Array:
    """How far each pair of steps departs from those around it, in % of the curve's peak.

    That is nothing for a parabola, and the height of a step that lies within the pair. The ends are NaN.
    """
    steps = np.diff(y)
    excess = abs(steps[..., 1:-2] + steps[..., 2:-1] - steps[..., :-3] - steps[..., 3:])
    peak = abs(np.median([y[..., :-2], y[..., 1:-1], y[..., 2:]], axis=0)).max(axis=-1, keepdims=True)  # less spikes
    return np.pad(100 * excess / peak, [(0, 0)] * (y.ndim - 1) + [(2, 2)], constant_values=np.nan)


def slopes(s: Survey) -> Iterator[Finding]:
    for name, source in (("gm", "transfer"), ("gds", "output")):
        yield from _slope_sign(s, name, source)
        yield from _slope_kinks(s, name, source)


def up_to_the_rating(s: Survey) -> Iterator[Finding]:
    """From the supply to the drain's rating. The first curve is that of the device when off, and the last fully on."""
    if "rated" not in s.readings:
        return
    yield from _slope_sign(s, "gds", "rated")
    grid = s.readings["rated"].grid
    vds, gates, channel, _ = _family(s.readings["rated"], swept=0)
    off, on = s.readings["rated"].values[:, :, : len(vds), 0], channel[:, :, -1, 0]
    for i, t in s.over("breakdown", share := np.where(on > FLOOR, 100 * (off[..., -1] - off[..., 0]) / on, np.nan)):
        text = (
            f"with Vgs = {gates[0]:g} V, {shown(off[i, t, -1], 'I')} flows at the drain's rating of {vds[-1]:g} V, "
            f"and {shown(off[i, t, 0], 'I')} at {vds[0]:g} V."
        )
        curves = Curves("Vds (V)", vds, "Id (A)", {"Id": abs(off[i, t])}, log="y")
        yield s.finding("breakdown", share[i, t], "Ioff", text, grid.sizes[i], grid.temps[t], curves)


def _slope_sign(s: Survey, name: str, source: str) -> Iterator[Finding]:
    grid, (swept, along, other) = s.readings[source].grid, _SWEPT[name]
    x, held, channel, clean = _family(s.readings[source], swept)
    peak = np.fmax.accumulate(clean, axis=-1)
    fall = np.where(peak > 100 * FLOOR, wrong_way(f"{name}-sign", peak, channel), np.nan)
    for i, t, c, k in s.over(f"{name}-sign", fall):
        top = int(np.nanargmax(clean[i, t, c, :k]))
        text = (
            f"{name} is negative: at {other} = {held[c]:g} V the current falls by {fall[i, t, c, k]:.2g} % "
            f"between {along} = {x[top]:.3g} and {x[k]:.3g} V."
        )
        curves = Curves(f"{along} (V)", x, "Id (A)", {f"{other} = {held[c]:g} V": channel[i, t, c]}, x[top])
        yield s.finding(f"{name}-sign", fall[i, t, c, k], name, text, grid.sizes[i], grid.temps[t], curves)


def _slope_kinks(s: Survey, name: str, source: str) -> Iterator[Finding]:
    grid, (swept, along, other) = s.readings[source].grid, _SWEPT[name]
    x, held, channel, clean = _family(s.readings[source], swept)
    slope, middles = np.diff(channel) / np.diff(x), (x[1:] + x[:-1]) / 2
    judged = (np.nan_to_num(clean[..., -1:]) > 1000 * FLOOR) & (middles > (_KNEE if name == "gds" else -np.inf))
    sharpness = np.where(judged, kinks(slope), np.nan)
    for i, t, c, k in s.over(f"{name}-kink", sharpness):
        text = (
            f"{name} has a kink of {sharpness[i, t, c, k]:.0f} % of its peak "
            f"at {along} = {middles[k]:.3g} V, {other} = {held[c]:g} V."
        )
        curves = Curves(f"{along} (V)", middles, f"{name} (S)", {name: slope[i, t, c]}, middles[k])
        yield s.finding(f"{name}-kink", sharpness[i, t, c, k], name, text, grid.sizes[i], grid.temps[t], curves)


def efficiency(s: Survey) -> Iterator[Finding]:
    """gm/Id, as the slope of ln Id."""
    grid = s.readings["transfer"].grid
    x, held, channel, clean = _family(s.readings["transfer"], swept=1)
    middles = (x[1:] + x[:-1]) / 2
    temps = np.array(grid.temps)[:, None, None]
    thermal = 1 / (SPICE_K_OVER_Q * (temps + ZERO_CELSIUS))
    abrupt = _starts_abruptly(channel)
    # The four currents add up to 0. What is left is an error of the solution, as ngspice's BSIM3 3.1 has when hot.
    error = abs(s.readings["transfer"].values.sum(axis=-1)).reshape(channel.shape)
    is_clear = (clean > 100 * error) & ~abrupt[..., None]  # a square law has an infinite gm/Id at threshold
    gradual = np.where(is_clear, clean, np.nan)
    ratio = np.diff(np.log(gradual)) / np.diff(x)

    def evidence(i: int, t: int, c: int, k: int) -> Curves:
        lines = {f"Vds = {held[c]:g} V": ratio[i, t, c], "q/kT": np.full(len(middles), thermal[t, 0, 0])}
        return Curves("Vgs (V)", middles, "gm/Id (1/V)", lines, middles[k])

    for i, t, c in s.over("weak-inversion", np.where(abrupt | np.isfinite(clean).any(axis=-1), abrupt, np.nan)):
        curves = Curves("Vgs (V)", x, "Id (A)", {"Id": np.maximum(channel[i, t, c], FLOOR / 100)}, log="y")
        text = "the current starts at threshold, with none below it. gm/Id is not judged."
        yield s.finding("weak-inversion", 1, "Id", text, grid.sizes[i], grid.temps[t], curves)
    excess = over_thermal_limit(gradual[..., :-1], gradual[..., 1:], np.diff(x), temps)
    for i, t, c, k in s.over("gm-id-limit", excess):
        text = (
            f"gm/Id reaches {ratio[i, t, c, k]:.3g} /V at Vgs = {middles[k]:.3g} V, Vds = {held[c]:g} V. "
            f"Its thermal limit is {thermal[t, 0, 0]:.3g} /V."
        )
        where = grid.sizes[i], grid.temps[t], evidence(i, t, c, k)
        yield s.finding("gm-id-limit", excess[i, t, c, k], "gm/Id", text, *where)
    # gm/Id does rise while the current climbs out of the leakage, so that part is passed over.
    clear = np.where(clean[..., :-1] > 100 * abs(channel).min(axis=-1, keepdims=True), ratio, np.nan)
    valley = np.fmin.accumulate(clear, axis=-1)
    rise = np.where(clear > 0.1 * thermal, 100 * (clear - valley) / clear, np.nan)
    for i, t, c, k in s.over("gm-id-hump", rise):
        text = (
            f"gm/Id rises from {valley[i, t, c, k]:.3g} to a hump of {clear[i, t, c, k]:.3g} /V "
            f"at Vgs = {middles[k]:.3g} V, Vds = {held[c]:g} V."
        )
        yield s.finding(
            "gm-id-hump", rise[i, t, c, k], "gm/Id", text, grid.sizes[i], grid.temps[t], evidence(i, t, c, k)
        )


def _starts_abruptly(channel: Array) -> np.ndarray:
    """Whether each curve is flat until just before its steepest step."""
    steps = np.diff(np.log(abs(channel) + FLOOR / 10))
    steepest = np.nan_to_num(steps).argmax(axis=-1)[..., None]
    at, before = (np.take_along_axis(steps, np.maximum(steepest - back, 0), -1)[..., 0] for back in (0, 2))
    return (at > 0.1) & (abs(before) < 1e-3 * at)


def at_origin(s: Survey) -> Iterator[Finding]:
    """Current at Vds = 0, and Gummel's test: Vd = Vx and Vs = -Vx, with Ix = (Id - Is)/2."""
    grid, values = s.readings["origin"].grid, s.readings["origin"].values
    middle = len(GUMMEL_VOLTS) // 2
    ix, level = (values[:, :, :-1, 0] - values[:, :, :-1, 2]) / 2, values[:, :, middle]
    leakage = (abs(level[..., 1]) + abs(level[..., 3])) / 2  # that through the gate may split unevenly
    stray = np.stack([abs(values[:, :, -1]).max(axis=-1), abs(ix[..., middle]) - leakage], axis=-1)

    for i, t, k in s.over("zero-bias-current", 1e12 * stray):
        text = f"{shown(stray[i, t, k], 'I')} flows at Vds = 0, with Vgs = {k * s.device.vdd:g} V."
        where = grid.sizes[i], grid.temps[t], Curves("Vx (V)", GUMMEL_VOLTS, "Ix (A)", {"Ix": ix[i, t]}, 0)
        yield s.finding("zero-bias-current", 1e12 * stray[i, t, k], "Id", text, *where)
    # Near 0, the odd part is a x + b x|x| + c x³, and a smooth model has b = 0.
    x = GUMMEL_VOLTS[middle + 1 :]
    odd = (ix - ix[..., ::-1])[..., middle + 1 :] / 2
    a, b, _ = np.moveaxis(odd @ np.linalg.inv(np.array([x, x**2, x**3])), -1, 0)
    corner = np.where(s.device.has_bulk & (odd[..., 0] > 1000 * FLOOR), 100 * abs(b) * _SIGNAL / a, np.nan)
    for i, t in s.over("gummel-smoothness", corner):
        text = (
            f"d²Ix/dVx² jumps at Vds = 0, from {-2 * b[i, t]:.3g} to {2 * b[i, t]:.3g} A/V². Distortion there is wrong."
        )
        curves = Curves("Vx (V)", GUMMEL_VOLTS[1:-1], "d²Ix/dVx² (A/V²)", {"Ix": np.diff(ix[i, t], 2) / x[0] ** 2}, 0)
        yield s.finding("gummel-smoothness", corner[i, t], "Id", text, grid.sizes[i], grid.temps[t], curves)


def symmetry(s: Survey) -> Iterator[Finding]:
    if "forward" not in s.readings:
        return
    grid = s.readings["forward"].grid
    forward, reverse, vds = s.readings["forward"].values[..., 0], s.readings["reverse"].values[..., 2], grid.volts[:, 0]
    larger = np.maximum(forward, reverse)
    skew = np.where(larger > 1000 * FLOOR, 100 * abs(forward - reverse) / larger, np.nan)
    for i, t, k in s.over("gummel-symmetry", skew):
        text = (
            f"the current is {shown(forward[i, t, k], 'I')} at Vgs = {s.device.vdd:g} V, Vds = {vds[k]:.3g} V, "
            f"and {shown(reverse[i, t, k], 'I')} with drain and source exchanged."
        )
        curves = Curves("Vds (V)", vds, "Id (A)", {"forward": forward[i, t], "exchanged": reverse[i, t]}, vds[k])
        where = grid.sizes[i], grid.temps[t], curves
        if s.device.takes("w") or s.device.takes("l"):
            yield s.finding("gummel-symmetry", skew[i, t, k], "Id", text, *where)
        else:
            text += " Lowered to a note, since a part of one size has its own layout of drain and source."
            yield s.finding("gummel-symmetry", skew[i, t, k], "Id", text, *where, severity="note")
