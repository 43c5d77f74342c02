"""What is simulated for the rules, and the helpers that they share."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mosverify.qa.figures_of_merit import figure_biases, figures_of
from mosverify.qa.grid import (
    FEW_BINS,
    Grid,
    Readings,
    biases,
    extreme_sizes,
    lattice,
    nearest_to_room,
    placed,
    sample_sizes,
)
from mosverify.qa.rules.excuses import excusing_word
from mosverify.qa.rules.findings import Curves, Finding, Severity
from mosverify.qa.rules.table import OF_A_FAMILY, Rule
from mosverify.quantities.merit import LINEAR_VDS
from mosverify.sizes import Size
from mosverify.spice.devices import Bin
from mosverify.spice.loaded import LibraryDevice
from mosverify.transistor import TERMINALS, Array

FLOOR = 1e-11
"""Amperes. Smaller currents are too near the solver's tolerance to be judged."""
GATE_STEP, DRAIN_STEP = 0.01, 0.02
"""Volts, in the transfer and the output curves."""
TRANSFER_START = -0.15
"""The first Vgs of a transfer curve, as a share of the supply."""
OUTPUT_GATES = np.array([0.35, 0.6, 1])
"""The Vgs of the output curves, as shares of the supply."""
BODY_SHARES = np.array([0, 1 / 3, 2 / 3])
"""The Vsb of the rules on body bias, as shares of the supply."""
_BACK = 0.5  # of the supply
GUMMEL_VOLTS = np.array([-0.006, -0.004, -0.002, 0, 0.002, 0.004, 0.006])
CYCLE_STEPS = 16
_REVERSED = np.array([0.1, 0.3, 0.6, 1])
_CV_STEP = 0.02  # volts
_MAX_STEPS = 2000
_RATED_STEPS = 45  # from the supply to the drain's rating


def transfer_drains(vdd: float) -> Array:
    """The Vds of the transfer curves."""
    return np.array([LINEAR_VDS, vdd])


def figures_grid(device: LibraryDevice, temps: Sequence[float]) -> Grid:
    vdd = device.vdd
    volts = np.vstack([figure_biases(vdd), biases(vg=vdd, vd=vdd, vb=-_BACK * vdd)])
    return Grid(placed(device, lattice(device)), temps, volts)


def physical_plan(device: LibraryDevice, temps: Sequence[float]) -> dict[str, Grid]:
    """Figures of merit at many sizes, whole curves at a few in each bin, and C-V curves at the extremes."""
    vdd, room, figures = device.vdd, nearest_to_room(temps), figures_grid(device, temps)
    chosen, extremes = placed(device, sample_sizes(device, of_many=(0,))), placed(device, extreme_sizes(device))
    gate, drain = _steps(TRANSFER_START * vdd, vdd, GATE_STEP), _steps(DRAIN_STEP, vdd, DRAIN_STEP)
    grids = {
        "figures": figures,
        "transfer": Grid(chosen, temps, biases(vg=gate, vd=transfer_drains(vdd)[:, None])),
        "output": Grid(chosen, temps, biases(vd=drain, vg=vdd * OUTPUT_GATES[:, None])),
        "origin": Grid(chosen, temps, np.vstack([biases(vg=vdd, vd=GUMMEL_VOLTS, vs=-GUMMEL_VOLTS), biases()])),
        "matrix": Grid(chosen, room, biases(vg=vdd * np.array([[0], [0.5], [1]]), vd=[LINEAR_VDS, vdd]), TERMINALS),
        "gate-cv": Grid(extremes, room, biases(vg=_steps(-vdd, vdd, _CV_STEP), vd=LINEAR_VDS), "gd"),
        "drain-cv": Grid(extremes, room, biases(vd=drain, vg=vdd), "gd"),
        "cycle": Grid(extremes, room, _cycle(vdd), "gd"),
    }
    if device.bins:
        at_edges = placed(device, lattice(device, middles=False)) if len(device.bins) > FEW_BINS else figures.instances
        grids["cgg"] = Grid(at_edges, room, biases(vg=vdd, vd=LINEAR_VDS), "g")
    if device.drain_rating:
        gates = vdd * np.array([TRANSFER_START, *OUTPUT_GATES])[:, None]
        grids["rated"] = Grid(chosen, temps, biases(vd=np.linspace(vdd, device.drain_rating, _RATED_STEPS), vg=gates))
    if device.has_bulk:
        grids["body"] = Grid(chosen, temps, np.vstack([figure_biases(vdd, share * vdd) for share in BODY_SHARES]))
        grids["forward"] = Grid(chosen, temps, biases(vg=vdd, vd=vdd * _REVERSED))
        grids["reverse"] = Grid(chosen, temps, biases(vg=vdd, vs=vdd * _REVERSED))
    return grids


def _steps(first: float, last: float, step: float) -> Array:
    return np.linspace(first, last, int(np.clip(round((last - first) / step), 20, _MAX_STEPS)) + 1)


def _cycle(vdd: float) -> Array:
    """The middles of the steps round a rectangle in strong inversion: up Vg, up Vd, and back."""
    corners = vdd * np.array([[0.05, 0.75], [0.05, 1], [0.5, 1], [0.5, 0.75], [0.05, 0.75]])
    shares = (np.arange(CYCLE_STEPS)[:, None] + 0.5) / CYCLE_STEPS
    vd, vg = np.vstack([start + shares * (end - start) for start, end in itertools.pairwise(corners)]).T
    return biases(vd=vd, vg=vg)


@dataclass(frozen=True)
class Survey:
    """One device in one corner, simulated."""

    device: LibraryDevice
    readings: Mapping[str, Readings]
    rules: Mapping[str, Rule]
    judged: set[str] = field(default_factory=set)
    """The rules that have had a magnitude to judge so far. A magnitude is NaN where a rule cannot tell."""

    @cached_property
    def figures(self) -> dict[str, Array]:
        """Each of shape (sizes, temperatures). Idmid is at Vds = Vdd/2, and Idback is Idsat under body bias."""
        values, volts = self.readings["figures"].values, self.readings["figures"].grid.volts
        return figures_of(values[..., :-1, 0], values[..., :-1, 2], volts[:-1]) | {"Idback": values[:, :, -1, 0]}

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

    def shared_sizes(self, other: "Survey") -> tuple[list[int], list[int]]:
        """Where the sizes that both have stand in the `figures` of this one, and in those of the other."""
        sizes = self.readings["figures"].grid.sizes
        places = {size: i for i, size in enumerate(other.readings["figures"].grid.sizes)}
        shared = [i for i, size in enumerate(sizes) if size in places]
        return shared, [places[sizes[i]] for i in shared]

    def breaks(self, rule: str, magnitude: float) -> bool:
        """Whether one magnitude is over the rule's limit."""
        if not np.isnan(magnitude):
            self.judged.add(rule)
        return magnitude > self.rules[rule].warning

    def over(self, rule: str, magnitudes: Array) -> list[tuple[int, ...]]:
        """For each entry of the first axis that breaks the rule, the index of its worst case."""
        if not np.isnan(magnitudes).all():
            self.judged.add(rule)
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
        """`severity` overrules the limits. A finding that the name or the model's family excuses is a note."""
        device, limits = self.device, self.rules[rule]
        name = quantity if rule == "unused-parameter" else device.name
        if word := excusing_word(rule, name):
            severity, text = "note", f'{text} Lowered to a note by the word "{word}" in its name.'
        elif not severity and magnitude <= limits.error and device.family in OF_A_FAMILY.get(rule, ()):
            severity, text = "note", f"{text} That comes from the equations of {device.family}."
        place = [size and device.size_label(*size), temp is not None and f"{temp:g} °C", device.section]
        where = ", ".join(part for part in place if part)
        return Finding(
            rule=rule,
            severity=severity or ("error" if magnitude > limits.error else "warning"),
            message=f"{where}: {text}" if where else text,
            magnitude=float(magnitude),
            unit=limits.unit,
            device=device.name,
            section=device.section,
            quantity=quantity,
            w=size[0] if size else None,
            l=size[1] if size else None,
            temp=temp,
            bin=device.bin_at(*size) if size else "",
            evidence=evidence,
            where=where,
        )


def shown(value: float, quantity: str) -> str:
    """A figure of merit or a capacitance, as engineers write it."""
    if quantity == "Vth":
        return f"{value:.3f} V"
    if not np.isfinite(value):
        return "not a number"
    step = int(np.clip(np.floor(np.log10(abs(value) or 1) / 3), -6, 0))
    return f"{value / 1e3**step:.4g} {('a', 'f', 'p', 'n', 'µ', 'm', '')[step + 6]}{unit_of(quantity)}"


def unit_of(quantity: str) -> str:
    return {"V": "V", "I": "A", "C": "F", "f": "Hz"}[quantity[0]]
