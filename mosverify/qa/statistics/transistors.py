"""The Monte Carlo circuit of single transistors: each instance draws its own mismatch, and is swept."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mosverify.cards.templating import fill
from mosverify.instance import Instance
from mosverify.qa.statistics.monte_carlo import Runs, Sampling
from mosverify.simulators.deck import Analysis, Deck
from mosverify.simulators.ngspice import AC_FREQUENCY, OPTIONS, VoltageTables
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Array

_INSTANCES_A_JOB = 150


@dataclass(frozen=True)
class Probed:
    """An instance and its biases, with the source at 0 V."""

    device: SpiceDevice
    instance: Instance
    volts: Array
    """Vd, Vg and Vb, shape (biases, 3)."""
    with_capacitance: bool = False
    """Also take Cgg, at the last bias."""
    with_source: bool = False
    """Also take the source's currents."""

    @property
    def metered(self) -> str:
        return "ds" if self.with_source else "d"

    @property
    def columns(self) -> int:
        """The numbers that a run gives: the drain's currents, then any of the source, then any Cgg."""
        return len(self.metered) * len(self.volts) + self.with_capacitance


def transistor_runs(
    probed: Sequence[Probed], temp: float, seeds: Sequence[int], options: Mapping[str, float] = OPTIONS
) -> Runs:
    """The devices share their definitions. A row has the `columns` of each instance in turn, and NaN where unsolved."""
    steps, device, tables = max(len(each.volts) for each in probed), probed[0].device, VoltageTables()
    lanes = []
    for each in probed:
        held = each.volts[np.minimum(np.arange(steps), len(each.volts) - 1)]
        lanes.append((each, [tables.node(volts) for volts in held.T]))
    text = fill("monte_carlo.cir.j2", lanes=lanes, tables=tables.nodes(), temp=temp, options=options, last=steps - 1)
    meters = [f"v{terminal}{i}#branch" for i, each in enumerate(probed) for terminal in each.metered]
    analyses = [Analysis(f"dc vstep 0 {steps - 0.5} 1", meters)]
    if gates := [f"vg{i}#branch" for i, each in enumerate(probed) if each.with_capacitance]:
        analyses.append(Analysis(f"ac lin 1 {AC_FREQUENCY} {AC_FREQUENCY}", gates))
    return Runs(
        deck=Deck(text, analyses, device.osdi, device.compat),
        seeds=seeds,
        read=partial(_row, probed, steps),
        columns=sum(each.columns for each in probed),
        runs_a_job=math.ceil(_INSTANCES_A_JOB / len(probed)),
    )


def _row(probed: Sequence[Probed], steps: int, swept: Sequence[Any], small_signal: Sequence[Any] = ()) -> Array:
    sweeps, gate_currents, parts = iter(swept), iter(small_signal), list[Any]()
    for each in probed:
        for _ in each.metered:
            currents = next(sweeps)
            if currents is None or len(currents) != steps:
                currents = np.full(steps, np.nan)
            # The last bias is held to the end, by when an off device has settled.
            parts += [currents[: len(each.volts) - 1], currents[-1:]]
        if each.with_capacitance:
            current = next(gate_currents)
            parts.append([np.nan] if current is None else current.imag / (2 * np.pi * AC_FREQUENCY))
    return np.concatenate(parts)


def sample(
    probed: Sequence[Probed],
    temp: float,
    sampling: Sampling,
    seeds: Sequence[int],
    task: str,
    options: Mapping[str, float] = OPTIONS,
) -> list[Array]:
    """For each instance its readings, shape (runs, `Probed.columns`)."""
    rows = sampling.run(task, transistor_runs(probed, temp, seeds, options))
    return np.split(rows, np.cumsum([each.columns for each in probed])[:-1], axis=1)
