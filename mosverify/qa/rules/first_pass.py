"""Which bins of a device with many get their fine sweeps in every corner and at every temperature.

Those sweeps would be half of its check. So each bin is first swept finely once in each corner, at a temperature that
takes turns, and coarsely at all temperatures. A bin that comes near a limit there is then swept in full.
Its capacitance matrix takes turns among the corners in the same way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.qa.grid import FEW_BINS, Grid, Readings, extreme_sizes
from mosverify.qa.rules import charges, currents, simulation, trends
from mosverify.qa.rules.survey import Survey
from mosverify.qa.rules.table import NEVER, Rule
from mosverify.qa.running import Runner
from mosverify.sizes import Size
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


@dataclass(frozen=True)
class _Look:
    """A part of the first pass over one corner."""

    corner: int
    """Its place among the plans."""
    grids: dict[str, Grid]
    coarse: bool = False


def after_first_pass(plans: Sequence[Plan], rules: Mapping[str, Rule], runner: Runner) -> tuple[list[Plan], list[int]]:
    """The plans of one device's corners with fewer sizes in their sweeps, and the points that it took for each."""
    swept = [i for i, (device, grids) in enumerate(plans) if len(device.bins) > FEW_BINS and "transfer" in grids]
    temps = plans[swept[0]][1]["transfer"].temps if swept else ()
    if not 1 < len(temps) <= len(swept):  # each bin must get its turn at each temperature
        return list(plans), [0] * len(plans)
    looks = [look for turn, corner in enumerate(swept) for look in _looks(corner, plans[corner][1], turn)]
    answers = runner.run([(plans[look.corner][0], look.grids) for look in looks])
    doubtful: dict[str, set[Size]] = {name: set() for name in (*_SWEEPS, "matrix")}
    reduced, points = [(device, dict(grids)) for device, grids in plans], [0] * len(plans)
    for look, readings in zip(looks, answers, strict=True):
        device, grids = reduced[look.corner]
        sizes = _near_a_limit(Survey(device, readings, _lowered(rules, look.coarse))) | {*extreme_sizes(device)}
        for name, grid in look.grids.items():
            doubtful[name] |= sizes
            points[look.corner] += grid.count
        if look.coarse:
            grids["figures"] = _near_the_peaks(grids["figures"], readings["transfer"])
    for corner in swept:
        _, grids = reduced[corner]
        for name, sizes in doubtful.items():
            kept = tuple(each for each in grids[name].instances if (each.w, each.l) in sizes)
            grids[name] = replace(grids[name], instances=kept)
    return reduced, points


def _looks(corner: int, grids: Mapping[str, Grid], turn: int) -> list[_Look]:
    """All sizes coarsely. Then each size finely at one temperature, which depends on the corner's `turn`."""
    looks = [_Look(corner, {name: _coarse(grids[name], terminal) for name, terminal in _SWEEPS.items()}, coarse=True)]
    temps = grids["transfer"].temps
    for k, temp in enumerate(temps):
        due = grids["transfer"].instances[(turn + k) % len(temps) :: len(temps)]
        looks.append(_Look(corner, {name: replace(grids[name], instances=due, temps=[temp]) for name in _SWEEPS}))
    return [*looks, _Look(corner, {"matrix": replace(grids["matrix"], instances=due)})]


def _lowered(rules: Mapping[str, Rule], coarse: bool) -> dict[str, Rule]:
    """With the limits from which a size is swept in full."""
    if not coarse:
        return {name: replace(rule, warning=_NEAR * rule.warning) for name, rule in rules.items()}
    return {
        name: replace(rule, warning=min(_OF_COARSE_SWEEPS[name], rule.warning) if name in _OF_COARSE_SWEEPS else NEVER)
        for name, rule in rules.items()
    }


def _near_a_limit(survey: Survey) -> set[Size]:
    judges = (simulation.convergence, *(_OF_THE_MATRIX if "matrix" in survey.readings else _OF_SWEEPS))
    with np.errstate(all="ignore"):
        return {(each.w, each.l) for judge in judges for each in judge(survey) if each.w and each.l}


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
    stride = max(1, min(_COARSE, len(steps) // 8))
    return replace(grid, volts=grid.volts[np.isin(grid.volts[:, terminal], steps[::-stride])])
