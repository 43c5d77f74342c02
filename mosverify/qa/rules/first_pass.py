"""Which bins of a device with many get their fine sweeps in every corner and at every temperature.

Those sweeps would be half of its check. So each bin is first swept finely once in each corner, at a temperature that
takes turns, and coarsely at all temperatures. A bin that comes near a limit there is then swept in full.
Its capacitance matrix takes turns among the corners in the same way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mosverify.qa.grid import FEW_BINS, Grid, Readings, extreme_sizes
from mosverify.qa.rules import charges, currents, simulation, trends
from mosverify.qa.rules.survey import Survey
from mosverify.qa.rules.table import NEVER, Rule
from mosverify.qa.running import Runner
from mosverify.spice.loaded import LibraryDevice

_SWEEPS = {"transfer": 1, "output": 0}  # with the terminal that each sweeps
_OF_SWEEPS = trends.switching, currents.slopes, currents.efficiency
_OF_THE_MATRIX = charges.signs_and_kinks, charges.conservation
_COARSE = 8  # fine steps in a coarse one
_AROUND_A_PEAK = 0.35  # volts; it also covers the other sizes of a bin
_NEAR = 0.8  # of a limit
_OF_COARSE_SWEEPS = {
    "convergence": 0,
    "switching": 20,
    "gm-sign": 0.2,
    "gds-sign": 0.01,
    "gm-id-limit": -5,
    "gm-id-hump": 5,
}

Plan = tuple[LibraryDevice, dict[str, Grid]]


def after_first_pass(plans: Sequence[Plan], rules: Mapping[str, Rule], runner: Runner) -> tuple[list[Plan], list[int]]:
    """The plans of one device's corners with fewer sizes in their sweeps, and the points that it took for each."""
    swept = [i for i, (device, grids) in enumerate(plans) if len(device.bins) > FEW_BINS and "transfer" in grids]
    temps = plans[swept[0]][1]["transfer"].temps if swept else ()
    if not 1 < len(temps) <= len(swept):  # each bin must get its turn at each temperature
        return list(plans), [0] * len(plans)
    near = {name: replace(rule, warning=_NEAR * rule.warning) for name, rule in rules.items()}
    rough = {
        name: replace(rule, warning=min(_OF_COARSE_SWEEPS[name], rule.warning) if name in _OF_COARSE_SWEEPS else NEVER)
        for name, rule in rules.items()
    }
    looks: list[tuple[int, Mapping[str, Rule], dict[str, Grid]]] = []
    for turn, i in enumerate(swept):
        grids = plans[i][1]
        looks.append((i, rough, {name: _coarse(grids[name], axis) for name, axis in _SWEEPS.items()}))
        for k, temp in enumerate(temps):
            due = grids["transfer"].instances[(turn + k) % len(temps) :: len(temps)]
            looks.append((i, near, {name: replace(grids[name], instances=due, temps=[temp]) for name in _SWEEPS}))
        looks.append((i, near, {"matrix": replace(grids["matrix"], instances=due)}))
    doubtful: dict[str, set[object]] = {name: set() for name in (*_SWEEPS, "matrix")}
    points, result = [0] * len(plans), list(plans)
    for (i, limits, grids), readings in zip(looks, runner.run([(plans[i][0], g) for i, _, g in looks]), strict=True):
        survey = Survey(plans[i][0], readings, limits)
        with np.errstate(all="ignore"):
            judges = (simulation.convergence, *(_OF_THE_MATRIX if "matrix" in grids else _OF_SWEEPS))
            sizes = {(finding.w, finding.l) for judge in judges for finding in judge(survey)}
        for name, grid in grids.items():
            doubtful[name] |= sizes | {*extreme_sizes(survey.device)}
            points[i] += grid.count
        if limits is rough:
            device, whole = plans[i]
            result[i] = device, whole | {"figures": _near_the_peaks(whole["figures"], readings["transfer"])}
    for i in swept:
        device, grids = result[i]
        kept = {name: tuple(x for x in grids[name].instances if (x.w, x.l) in doubtful[name]) for name in doubtful}
        result[i] = device, grids | {name: replace(grids[name], instances=kept[name]) for name in kept}
    return result, points


def _near_the_peaks(figures: Grid, coarse: Readings) -> Grid:
    """Vth needs only the gate voltages about the peak of gm. The ends of the sweep stay, and the biases after it."""
    count = len(coarse.grid.volts) // 2
    gates, channel = coarse.grid.volts[:count, 1], -coarse.values[:, :, :count, 2]
    if np.isnan(channel).any():
        return figures
    peaks, vg = gates[np.diff(channel).argmax(axis=2)], figures.volts[:, 1]
    kept = (peaks.min() - _AROUND_A_PEAK <= vg) & (vg <= peaks.max() + _AROUND_A_PEAK)
    kept[0] = kept[-5:] = True
    return replace(figures, volts=figures.volts[kept])


def _coarse(grid: Grid, terminal: int) -> Grid:
    """Each sweep keeps its last point."""
    steps = np.unique(grid.volts[:, terminal])
    return replace(
        grid, volts=grid.volts[np.isin(grid.volts[:, terminal], steps[:: -max(1, min(_COARSE, len(steps) // 8))])]
    )
