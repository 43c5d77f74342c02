"""What a baseline holds of one device in one corner."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.files import read_bytes
from mosverify.qa.grid import Grid, biases, nearest_to_room, placed, sample_sizes, sized, temperatures_of
from mosverify.qa.rules import layout
from mosverify.qa.running import Runner, require_an_answer
from mosverify.qa.statistics import spreads
from mosverify.qa.statistics.spreads import Spread
from mosverify.quantities.merit import LINEAR_VDS
from mosverify.spice.loaded import LibraryDevice
from mosverify.transistor import TERMINALS, Array, Polarity

Parameters = dict[str, dict[str, str]]
"""The text of each parameter, by the model, element or scope that sets it."""

GATE_STEPS = 12
"""The DC biases start with two gate sweeps of this many points."""
MUST_SOLVE = ("dc", "ac")
"""On the other grids, that a point has no solution is recorded like a value: `check` reports it."""
SETTINGS = "the circuit's settings"
_KEPT_BITS = np.uint32(0xFFFFFFE0)  # 18 bits of mantissa: 4e-6
_NOISE_FREQUENCIES = (10.0, 1e8)  # flicker noise rules at the first, and thermal noise at the second
_JUNCTIONS = {"ad": 1e-12, "as": 1e-12, "pd": 4e-6, "ps": 4e-6}
_BODY_DIODE = 0.6  # volts forward; without a series resistance, more would overflow
_STRESS = {"sa": 0.5e-6, "sb": 0.8e-6}
_WITH_JUNCTIONS = ("dc", "ac", "one-sigma")


@dataclass(frozen=True)
class Record:
    """`grids` and `values` have the keys of `plan`; from a file of format 1, only `dc` and `ac`."""

    device: str
    section: str
    polarity: Polarity
    vdd: float
    grids: dict[str, Grid]
    values: dict[str, Array]
    parameters: Parameters
    spreads: tuple[Spread, ...] = ()
    ignored: frozenset[str] = frozenset()
    """Parameters that ngspice does not know. They are not stored."""
    switched_on: tuple[str, ...] = ()
    """The library's parameters that were set to 1 where its draws were not at their centres."""

    @property
    def label(self) -> str:
        return f"{self.device} ({self.section})" if self.section else self.device

    @property
    def is_complete(self) -> bool:
        """Whether it has sigmas, noise and instance parameters, which format 1 lacks."""
        return "one-sigma" in self.grids


def plan(device: LibraryDevice) -> dict[str, Grid]:
    """`one-sigma` repeats the gate sweeps with every random draw raised: it shows a changed sigma in any bin."""
    instances, vdd, temps = sized(sample_sizes(device, of_many=(0, 4))), device.vdd, temperatures_of(device)
    room = nearest_to_room(temps)
    dc = [
        biases(vg=vdd * np.linspace(-0.1, 1, GATE_STEPS), vd=[[LINEAR_VDS], [vdd]]),
        biases(vg=vdd * np.array([0.25, 0.5, 0.75, 1]), vd=[[LINEAR_VDS], [vdd]], vb=-vdd / 2),
        biases(vd=vdd * np.array([0.15, 0.3, 0.6]), vg=[[vdd / 2], [vdd]]),
        biases(vs=vdd / 2 if device.has_bulk else min(vdd / 2, _BODY_DIODE), vg=vdd),
    ]
    if device.drain_rating:
        dc.append(
            biases(vd=[(vdd + device.drain_rating) / 2, device.drain_rating], vg=vdd * np.array([[0], [0.5], [1]]))
        )
    ac = [
        biases(vg=vdd * np.array([-1, -0.4, 0, 0.2, 0.35, 0.6, 1]), vd=LINEAR_VDS),
        biases(vg=[vdd, vdd / 2], vd=vdd, vb=[0, -vdd / 2]),
    ]
    noisy = placed(device, sample_sizes(device, of_many=(0,)))
    noisy += (noisy[0] | {"m": layout.MULTIPLIER},)
    varied = [pair.changed for pair in layout.pairs(device)]
    if device.takes("sa"):
        varied.append(noisy[0] | _STRESS)
    return {
        "dc": Grid(instances, temps, np.vstack(dc)),
        "ac": Grid(instances, room, np.vstack(ac), TERMINALS),
        "one-sigma": Grid(instances, room, dc[0], draws="one sigma"),
        "noise": Grid(noisy, room, biases(vg=[0.4 * vdd, vdd], vd=vdd / 2), frequencies=_NOISE_FREQUENCIES),
        "layout": Grid(tuple(dict.fromkeys(varied)), room, dc[0][2::3]),
        "layout-cv": Grid(tuple(dict.fromkeys(varied)), room, ac[0][1::5], "dgs"),
    }


def record(plans: Sequence[tuple[LibraryDevice, dict[str, Grid], Sequence[Spread]]], runner: Runner) -> list[Record]:
    """Each device on its grids, and in Monte Carlo runs of the instances of these spreads, or else of its own.

    Values are rounded as the file holds them, so that an unchanged library compares as equal.
    """
    devices = [device for device, _, _ in plans]
    for device in devices[:1]:
        runner.trial(device)
    readings = runner.run([(device, _with_junctions(device, grids)) for device, grids, _ in plans])
    for device, by_grid in zip(devices, readings, strict=True):
        require_an_answer(device, by_grid)
    chosen = [
        ([each.instance for each in old] or spreads.instances(d)) if d.is_random and "one-sigma" in grids else ()
        for d, grids, old in plans
    ]
    samples = spreads.sample_devices(devices, chosen, runner)
    return [
        Record(
            device=device.name,
            section=device.section,
            polarity=device.polarity,
            vdd=device.vdd,
            grids=grids,
            values={kind: _rounded(by_grid[kind].values) for kind in grids},
            parameters=_parameters(device),
            spreads=tuple(sampled.spreads),
            ignored=frozenset(name.lower() for each in by_grid.values() for name in each.ignored),
            switched_on=device.statistics_switches,
        )
        for (device, grids, _), by_grid, sampled in zip(plans, readings, samples, strict=True)
    ]


def _with_junctions(device: LibraryDevice, grids: dict[str, Grid]) -> dict[str, Grid]:
    """1 µm squares, or the junctions' parameters would move nothing."""
    if device.spice.letter != "m" and not _JUNCTIONS.keys() <= device.parameters.keys():
        return grids
    return grids | {
        kind: replace(grid, instances=tuple(each | _JUNCTIONS for each in grid.instances))
        for kind, grid in grids.items()
        if kind in _WITH_JUNCTIONS
    }


def _rounded(values: Array) -> Array:
    bits = values.astype(np.float32).view(np.uint32) & _KEPT_BITS
    return bits.view(np.float32).astype(float)


def _parameters(device: LibraryDevice) -> Parameters:
    parameters: Parameters = {}
    scopes: list[str] = []
    for statement in device.statements:
        keyword, words = statement.keyword, statement.words
        if keyword == ".subckt":
            scopes.append(words[0])
        if keyword == ".ends":
            scopes.pop()
        elif keyword in (".param", ".subckt"):
            parameters.setdefault(f".subckt {scopes[-1]}" if scopes else ".param", {}).update(statement.parameters)
        else:
            name = words[0] if keyword == ".model" else f"{keyword} in {scopes[-1]}" if scopes else keyword
            owner, count = name, 1
            while owner in parameters:
                count += 1
                owner = f"{name} #{count}"
            whole = keyword.startswith(".") and keyword != ".model"
            parameters[owner] = (
                {"text": statement.text} if whole else {"definition": " ".join(words), **statement.parameters}
            )
    if device.spice.osdi:
        digests = sorted(hashlib.sha256(read_bytes(path)).hexdigest()[:16] for path in device.spice.osdi)
        parameters["compiled models"] = {"SHA-256": " ".join(digests)}
    parameters[".option"] = {"scale": repr(device.spice.unit), "compat": device.spice.compat or "none"}
    parameters[SETTINGS] = {s.text: "present" for s in device.settings if "temp" in (s.keyword[1:], *s.parameters)}
    return parameters
