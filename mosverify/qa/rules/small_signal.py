"""Rules on noise and on fT, at room temperature."""

from collections.abc import Iterator, Sequence

import numpy as np

from mosverify.constants import CHARGE, K_OVER_Q, ZERO_CELSIUS
from mosverify.qa.grid import Grid, biases, extreme_sizes, lattice, nearest_to_room, placed, sample_sizes
from mosverify.qa.rules.bins import against_size
from mosverify.qa.rules.findings import Curves, Finding, Severity
from mosverify.qa.rules.survey import FLOOR, Survey
from mosverify.qa.rules.table import NOISE_BY_GM
from mosverify.qa.statistics.spreads import LEAST_AREA_RATIO, instances
from mosverify.sizes import Size
from mosverify.spice.loaded import LibraryDevice
from mosverify.transistor import Array

FREQUENCIES = (1.0, 10.0, 1e4, 1e7)
"""Hz. The first two give the slope of the 1/f noise, and the others the thermal noise."""
LEAST_GAMMA = 0.5
"""Of S = 4kT·γ·gm: that of an ideal transistor in weak inversion."""
MOST_GAMMA = 3.0
"""Of S = 4kT·γ·gds0, the conductance at Vds = 0: more than is measured on the shortest channels."""
STEP = 0.002
"""Volts either side of a bias, for gm and gds."""
_AMPLIFIER = 0.6  # Vgs and Vds, as a share of the supply
_FT_GATES = np.array([0.5, 0.75, 1])
_LENGTH_STEP = 1.15  # nearer lengths lie across a bin's edge, which has a rule of its own
_LEAST_CONDUCTANCE = 10 * FLOOR / STEP  # siemens
_SILENT = 1e-6  # of 4kT·g: the model has no noise source


def plan(device: LibraryDevice, temps: Sequence[float]) -> dict[str, Grid]:
    vdd, room, either_side = device.vdd, nearest_to_room(temps), np.array([-STEP, STEP])
    every_bin, rows = placed(device, sample_sizes(device, of_many=(0,))), placed(device, _rows_of_lengths(device))
    few = tuple(dict.fromkeys([*instances(device)[:2], *placed(device, extreme_sizes(device))]))
    bias = _AMPLIFIER * vdd
    slopes = np.vstack([biases(vg=bias + either_side, vd=bias), biases(vg=bias, vd=either_side)])
    return {
        "resistor": Grid(every_bin, room, biases(vg=vdd, vd=either_side)),
        "resistor-noise": Grid(every_bin, room, biases(vg=vdd), frequencies=(1e3,)),
        "amplifier": Grid(few, room, slopes),
        "amplifier-noise": Grid(few, room, biases(vg=bias, vd=bias), frequencies=FREQUENCIES),
        "ft-gm": Grid(rows, room, biases(vg=vdd * _FT_GATES[:, None] + either_side, vd=vdd)),
        "ft-cgg": Grid(rows, room, biases(vg=vdd * _FT_GATES, vd=vdd), "g"),
    }


def _rows_of_lengths(device: LibraryDevice) -> list[Size]:
    """Of the lattice, at its least and its greatest width."""
    sizes, chosen = lattice(device), list[Size]()
    for w, l in sizes:
        is_apart = not chosen or chosen[-1][0] != w or l > _LENGTH_STEP * chosen[-1][1]
        if w in (sizes[0][0], sizes[-1][0]) and is_apart:
            chosen.append((w, l))
    return chosen


def _slopes(s: Survey, source: str) -> Array:
    """Of the drain's current over each pair of biases, shape (instances, pairs). NaN where too small to judge."""
    drain = s.readings[source].values[:, 0, :, 0]
    slopes = (drain[:, 1::2] - drain[:, ::2]) / (2 * STEP)
    return np.where(slopes > _LEAST_CONDUCTANCE, slopes, np.nan)


def _four_kt(s: Survey) -> float:
    return 4 * K_OVER_Q * CHARGE * (s.readings["resistor"].grid.temps[0] + ZERO_CELSIUS)


def _shot_noise(s: Survey, source: str) -> Array:
    """2qI of the gate's and the bulk's current at the first bias. Any part of it may reach the drain."""
    return 2 * CHARGE * np.abs(s.readings[source].values[:, 0, 0, 1::2]).sum(axis=1)


def times_off(ratio: Array) -> Array:
    """By what factor a ratio is above 1, or below it. That of nothing at all is a million."""
    return np.maximum(ratio, 1 / np.maximum(ratio, _SILENT))


def _too_quiet(s: Survey, ratio: float) -> Severity | None:
    """A model without noise sources makes no claim, and a subcircuit of behavioural sources cannot have them."""
    return "warning" if ratio <= _SILENT or (ratio < 1 and not s.device.family) else None


def at_equilibrium(s: Survey) -> Iterator[Finding]:
    """Nyquist's law: at Vds = 0 the channel is a resistor, with S = 4kT·gds."""
    grid, noise = s.readings["resistor"].grid, s.readings["resistor-noise"].values[:, 0, 0, 0]
    gds = _slopes(s, "resistor")[:, 0]
    nyquist, order = _four_kt(s) * gds, np.argsort(gds)
    ratio = noise / np.clip(noise, nyquist, nyquist + _shot_noise(s, "resistor"))
    for (i,) in s.over("thermal-noise", factor := times_off(ratio)):
        text = (
            f"at Vgs = {s.device.vdd:g} V, Vds = 0 the noise is {noise[i]:.3g} A²/Hz, "
            f"which is {noise[i] / nyquist[i]:.3g} times 4kT·gds."
        )
        severity = _too_quiet(s, ratio[i])
        if ratio[i] < 1 and s.device.family in NOISE_BY_GM:
            severity, text = "note", f"{text} That comes from the equations of {s.device.family}."
        lines = {"simulated": noise[order], "4kT·gds": nyquist[order]}
        curves = Curves("gds of each size (S)", gds[order], "Sid (A²/Hz)", lines, gds[i], log="xy")
        yield s.finding("thermal-noise", factor[i], "Sid", text, grid.sizes[i], grid.temps[0], curves, severity)


def split_noise(spectra: Array) -> tuple[Array, Array]:
    """The 1/f noise at 1 Hz and the thermal noise, of densities at the `FREQUENCIES` along the last axis.

    The first is NaN where there is none, and the second where 1/f noise hides it. At a high frequency the noise of
    series resistors comes through the capacitances, so the least estimate of the thermal noise holds.
    """
    low, high = spectra[..., :2], spectra[..., 2:]
    floor = high.min(axis=-1, keepdims=True)
    has_flicker = low[..., 1:] > 2 * floor
    at_1_hz, at_10_hz = np.split(low - floor, 2, axis=-1)
    exponent = np.log10(at_1_hz / at_10_hz)
    thermal = high - np.where(has_flicker, at_1_hz / np.array(FREQUENCIES[2:]) ** exponent, 0)
    clear = np.where(thermal >= high / 2, thermal, np.nan)
    return np.where(has_flicker, at_1_hz, np.nan)[..., 0], np.fmin.reduce(clear, axis=-1)


def in_saturation(s: Survey) -> Iterator[Finding]:
    grid, spectra = s.readings["amplifier"].grid, s.readings["amplifier-noise"].values[:, 0, 0]
    (gm, gds0), (_, thermal) = _slopes(s, "amplifier").T, split_noise(spectra)
    least = _four_kt(s) * LEAST_GAMMA * gm
    most = _four_kt(s) * MOST_GAMMA * np.fmax(gm, gds0) + _shot_noise(s, "amplifier")
    ratio = thermal / np.clip(thermal, least, most)
    for (i,) in s.over("noise-gm", factor := times_off(ratio)):
        bound = f"at least {LEAST_GAMMA:g}" if ratio[i] < 1 else f"at most {most[i] / _four_kt(s) / gm[i]:.3g}"
        text = (
            f"at Vgs = Vds = {_AMPLIFIER * s.device.vdd:.3g} V the thermal noise is "
            f"{thermal[i] / _four_kt(s) / gm[i]:.3g} times 4kT·gm, where {bound} is expected."
        )
        lines = {
            "simulated": spectra[i],
            "least": np.full_like(spectra[i], least[i]),
            "most": np.full_like(spectra[i], most[i]),
        }
        curves = Curves("Frequency (Hz)", np.array(FREQUENCIES), "Sid (A²/Hz)", lines, log="xy")
        severity = _too_quiet(s, ratio[i])
        if ratio[i] > 1 and not s.device.takes("w"):
            severity, text = "note", f"{text} A part of one size adds the noise of its resistors, such as the gate's."
        yield s.finding("noise-gm", factor[i], "Sid", text, grid.sizes[i], grid.temps[0], curves, severity)


def flicker_with_area(s: Survey) -> Iterator[Finding]:
    """Referred to the gate, 1/f noise falls as 1/(W·L). The first two instances are a small and a large one."""
    grid, (flicker, _) = s.readings["amplifier"].grid, split_noise(s.readings["amplifier-noise"].values[:, 0, 0])
    areas = np.prod(grid.sizes[:2], axis=1)
    if (area_ratio := areas[-1] / areas[0]) < LEAST_AREA_RATIO or instances(s.device)[1] != grid.instances[1]:
        return
    at_the_gate = (flicker / _slopes(s, "amplifier")[:, 0] ** 2)[:2]
    expected = at_the_gate[0] * areas[0] / areas
    if s.breaks("flicker-area", factor := float(times_off(at_the_gate[1] / expected[1]))):
        text = (
            f"the 1/f noise at the gate is {at_the_gate[0]:.3g} V²/Hz at 1 Hz, and {at_the_gate[1]:.3g} with "
            f"{area_ratio:.3g} times the area, where {expected[1]:.3g} is expected."
        )
        lines = {"simulated": at_the_gate, "expected": expected}
        curves = Curves("Area (µm²)", areas * 1e12, "Svg at 1 Hz (V²/Hz)", lines, log="xy")
        yield s.finding("flicker-area", factor, "Svg", text, grid.sizes[0], grid.temps[0], curves)


def transit_frequency(s: Survey) -> Iterator[Finding]:
    """fT is gm / (2π Cgg), at the best of three gate voltages."""
    grid, cgg = s.readings["ft-gm"].grid, s.readings["ft-cgg"].values[:, 0, :, 1, 0]
    ft = np.fmax.reduce(_slopes(s, "ft-gm") / (2 * np.pi * np.where(cgg > 1e-19, cgg, np.nan)), axis=1)
    for row, l in s.lines("l", "ft-gm"):
        y = ft[row]
        for (k,) in s.over("ft-trend", rise := 100 * (y[1:] / y[:-1] - 1)):
            text = (
                f"fT rises by {rise[k]:.1f} % as L grows: {y[k] / 1e9:.4g} GHz at {l[k] * 1e6:.4g} µm, "
                f"{y[k + 1] / 1e9:.4g} GHz at {l[k + 1] * 1e6:.4g} µm."
            )
            curves = against_size("l", l, "fT", y, k + 1)
            yield s.finding("ft-trend", rise[k], "fT", text, grid.sizes[row[k + 1]], grid.temps[0], curves)


JUDGES = at_equilibrium, in_saturation, flicker_with_area, transit_frequency
