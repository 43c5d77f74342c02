"""What is simulated for the rules, and the helpers that they share."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mosverify.qa.grid import (
    FEW_BINS,
    Grid,
    Readings,
    biases,
    extreme_sizes,
    lattice,
    nearest_to_room,
    sample_sizes,
    sized,
)
from mosverify.qa.rules.findings import Curves, Finding, Severity
from mosverify.qa.rules.table import OF_A_FAMILY, Rule
from mosverify.quantities import merit
from mosverify.quantities.merit import LINEAR_VDS
from mosverify.sizes import Size
from mosverify.spice.devices import Bin
from mosverify.spice.loaded import LibraryDevice
from mosverify.transistor import TERMINALS, Array

FLOOR = 1e-11
"""Amperes. Smaller currents are too near the solver's tolerance to be judged."""
BODY_SHARES = (0, 1 / 3, 2 / 3)
_BACK = 0.5  # of the supply
GUMMEL_VOLTS = np.array([-0.006, -0.004, -0.002, 0, 0.002, 0.004, 0.006])
CYCLE_STEPS = 16
_REVERSED = np.array([0.1, 0.3, 0.6, 1])
_STEP, _MAX_STEPS = 0.01, 2000


def figures_grid(device: LibraryDevice, temps: Sequence[float]) -> Grid:
    vdd = device.vdd
    volts = np.vstack([figure_biases(vdd), biases(vg=vdd, vd=vdd, vb=-_BACK * vdd)])
    return Grid(sized(lattice(device)), temps, volts)


def physical_plan(device: LibraryDevice, temps: Sequence[float]) -> dict[str, Grid]:
    """Figures of merit at many sizes, whole curves at a few in each bin, and C-V curves at the extremes."""
    vdd, room, figures = device.vdd, nearest_to_room(temps), figures_grid(device, temps)
    chosen, extremes = sized(sample_sizes(device, of_many=(0,))), sized(extreme_sizes(device))
    drain = _steps(2 * _STEP, vdd, 2 * _STEP)
    grids = {
        "figures": figures,
        "transfer": Grid(chosen, temps, biases(vg=_steps(-0.15 * vdd, vdd, _STEP), vd=[[LINEAR_VDS], [vdd]])),
        "output": Grid(chosen, temps, biases(vd=drain, vg=vdd * np.array([[0.35], [0.6], [1]]))),
        "origin": Grid(chosen, temps, np.vstack([biases(vg=vdd, vd=GUMMEL_VOLTS, vs=-GUMMEL_VOLTS), biases()])),
        "matrix": Grid(chosen, room, biases(vg=vdd * np.array([[0], [0.5], [1]]), vd=[LINEAR_VDS, vdd]), TERMINALS),
        "gate-cv": Grid(extremes, room, biases(vg=_steps(-vdd, vdd, 2 * _STEP), vd=LINEAR_VDS), "gd"),
        "drain-cv": Grid(extremes, room, biases(vd=drain, vg=vdd), "gd"),
        "cycle": Grid(extremes, room, _cycle(vdd), "gd"),
    }
    if device.bins:
        at_edges = sized(lattice(device, middles=False)) if len(device.bins) > FEW_BINS else figures.instances
        grids["cgg"] = Grid(at_edges, room, biases(vg=vdd, vd=LINEAR_VDS), "g")
    if device.has_bulk:
        grids["body"] = Grid(chosen, temps, np.vstack([figure_biases(vdd, share * vdd) for share in BODY_SHARES]))
        grids["forward"] = Grid(chosen, temps, biases(vg=vdd, vd=vdd * _REVERSED))
        grids["reverse"] = Grid(chosen, temps, biases(vg=vdd, vs=vdd * _REVERSED))
    return grids


def _steps(first: float, last: float, step: float) -> Array:
    return np.linspace(first, last, int(np.clip(round((last - first) / step), 20, _MAX_STEPS)) + 1)


def figure_biases(vdd: float, vsb: float = 0.0) -> Array:
    linear = biases(vg=merit.threshold_gates(vdd), vd=LINEAR_VDS, vb=-vsb)
    return np.vstack([linear, biases(vg=[vdd, vdd, 0], vd=[vdd / 2, vdd, vdd], vb=-vsb)])


def _cycle(vdd: float) -> Array:
    """The middles of the steps round a rectangle in strong inversion: up Vg, up Vd, and back."""
    corners = vdd * np.array([[0.05, 0.75], [0.05, 1], [0.5, 1], [0.5, 0.75], [0.05, 0.75]])
    shares = (np.arange(CYCLE_STEPS)[:, None] + 0.5) / CYCLE_STEPS
    vd, vg = np.vstack([start + shares * (end - start) for start, end in itertools.pairwise(corners)]).T
    return biases(vd=vd, vg=vg)


def figures_of(values: Array, volts: Array) -> dict[str, Array]:
    """Figures of merit from currents at `volts` such as `figure_biases`, which run along the last axis but one."""
    # Gate and junction leakage flow into drain and source alike, so they leave this difference.
    channel, gates = (values[..., 0] - values[..., 2]) / 2, volts[:-3, 1]
    vth = merit.model_thresholds(gates, channel[..., : len(gates)])
    idlin, idmid, idsat, ioff = np.moveaxis(values[..., len(gates) - 1 :, 0], -1, 0)
    return {"Vth": vth, "Idlin": idlin, "Idmid": idmid, "Idsat": idsat, "Ioff": ioff}


@dataclass(frozen=True)
class Survey:
    """One device in one corner, simulated."""

    device: LibraryDevice
    readings: Mapping[str, Readings]
    rules: Mapping[str, Rule]

    @cached_property
    def figures(self) -> dict[str, Array]:
        """Each of shape (sizes, temperatures). Idmid is at Vds = Vdd/2, and Idback is Idsat under body bias."""
        values, volts = self.readings["figures"].values, self.readings["figures"].grid.volts
        return figures_of(values[:, :, :-1], volts[:-1]) | {"Idback": values[:, :, -1, 0]}

    def named(self, figure: str) -> str:
        """A figure of merit with its bias."""
        vdd = self.device.vdd
        if figure == "Idback":
            return f"Idsat (Vgs = Vds = {vdd:g} V, Vsb = {_BACK * vdd:g} V)"
        bias = {"Idlin": (vdd, LINEAR_VDS), "Idmid": (vdd, vdd / 2), "Idsat": (vdd, vdd), "Ioff": (0, vdd)}.get(figure)
        return f"{figure} (Vgs = {bias[0]:g} V, Vds = {bias[1]:g} V)" if bias else figure

    def lines(self, axis: str, source: str = "figures") -> Iterator[tuple[list[int], Array]]:
        """The rows of the lattice along `w` or `l`: the indices of their sizes, and those sizes."""
        sizes, along = np.array(self.readings[source].grid.sizes), "wl".index(axis)
        for held in np.unique(sizes[:, 1 - along]):
            row = np.flatnonzero(sizes[:, 1 - along] == held)
            if len(row) > 1:
                yield row.tolist(), sizes[row, along]

    def over(self, rule: str, magnitudes: Array) -> list[tuple[int, ...]]:
        """For each entry of the first axis that breaks the rule, the index of its worst case."""
        flat = np.where(np.isnan(magnitudes), -np.inf, magnitudes).reshape(len(magnitudes), -1)
        rows = np.flatnonzero(flat.max(axis=1) > self.rules[rule].warning)
        return [(int(row), *map(int, np.unravel_index(flat[row].argmax(), magnitudes.shape[1:]))) for row in rows]

    def finding(
        self,
        rule: str,
        magnitude: float,
        quantity: str,
        text: str,
        size: Size | None = None,
        temp: float | None = None,
        evidence: Curves | tuple[Bin, ...] | None = None,
        severity: Severity | None = None,
    ) -> Finding:
        """`severity` overrules the limits."""
        device, limits = self.device, self.rules[rule]
        if not severity and magnitude <= limits.error and device.family in OF_A_FAMILY.get(rule, ()):
            severity, text = "note", f"{text} That comes from the equations of {device.family}."
        place = [size and device.size_label(*size), temp is not None and f"{temp:g} °C", device.section]
        where = ", ".join(part for part in place if part)
        w, l = size or (None, None)
        return Finding(
            rule, severity or ("error" if magnitude > limits.error else "warning"),
            f"{where}: {text}" if where else text, float(magnitude), limits.unit, device.name, device.section,
            quantity, w, l, temp, device.bin_at(*size) if size else "", evidence=evidence,
        )  # fmt: skip


def shown(value: float, quantity: str) -> str:
    """A figure of merit or a capacitance, as engineers write it."""
    if quantity == "Vth":
        return f"{value:.3f} V"
    step = int(np.clip(np.floor(np.log10(abs(value) or 1) / 3), -6, 0))
    return f"{value / 1e3**step:.4g} {('a', 'f', 'p', 'n', 'µ', 'm', '')[step + 6]}{unit_of(quantity)}"


def unit_of(quantity: str) -> str:
    return {"V": "V", "I": "A", "C": "F"}[quantity[0]]
