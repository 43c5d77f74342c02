"""The ways in which one structure differs from the typical device. They hold for any model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.data.device import Device
from mosverify.extract.solver.scatter import Offsets, ScatterObjective
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.state import FitTask, Scatter
from mosverify.extract.task.targets import Residuals, Sample
from mosverify.models.base import Evaluator, Values
from mosverify.transistor import Array, Points, sign

_GATE_STEP = 1e-4


@dataclass(frozen=True)
class Offset:
    """A rise of the threshold in V or, without `of_threshold`, a relative rise of the current."""

    of_threshold: bool
    local: str
    """A usual sigma of a gate of 1 µm², from the facts of the process."""
    floor: float
    """A usual sigma between large devices."""
    with_bias: str = ""
    """It grows with this voltage, and has its stated size at the supply."""


OFFSETS = {
    "threshold": Offset(True, "2e-3 + 5e5 * tox", 1e-3),
    "gain": Offset(False, "4e-3", 5e-3),
    "dibl": Offset(True, "2e-3", 3e-4, "vds"),
    "body": Offset(True, "1e-3", 5e-4, "vsb"),
}


class _ByOffset(Evaluator):
    """Its Jacobian is that by the `OFFSETS`, which move the drain current alone."""

    def __init__(self, job: FitTask, quantity: str, points: Points) -> None:
        self.job, self.quantity, self.points = job, quantity, points
        self.model = job.evaluator(quantity, points)

    def __call__(self, values: Values) -> Array:
        return self.model(values)

    def jacobian(self, values: Values, steps: Values) -> Array:
        p, polarity, current = self.points, self.job.screening.polarity, self(values)
        if self.quantity != "id":
            return np.zeros((len(steps), len(p)))
        lowered = replace(p, vg=p.vg - sign(polarity) * _GATE_STEP)
        by_threshold = (self.job.evaluator("id", lowered)(values) - current) / _GATE_STEP
        vd, _, vs, vb = p.voltages().T * sign(polarity) / self.job.screening.vdd
        bias = {"": 1.0, "vds": abs(vd - vs), "vsb": np.minimum(vd, vs) - vb}
        return np.array([(by_threshold if o.of_threshold else current) * bias[o.with_bias] for o in OFFSETS.values()])


def _structure(device: Device) -> tuple[object, ...]:
    return device.name, device.wafer, device.die, device.instance


def weigh_structures_alike(residuals: Residuals) -> None:
    """One that was measured at four temperatures has only one scatter, so it does not count four times."""
    keys = [(_structure(device), target) for device, target in zip(residuals.devices, residuals.targets, strict=True)]
    repeats, structures = Counter(keys), Counter(target for _, target in set(keys))
    groups = Counter(residuals.targets)
    residuals.weight *= np.array([groups[key[1]] / structures[key[1]] / repeats[key] for key in keys])


def offsets(job: FitTask, step: Step, samples: Sequence[Sample], values: Values) -> Offsets:
    residuals = Residuals(samples, step.targets, lambda quantity, points: _ByOffset(job, quantity, points))
    structures = {_structure(device): device for device in residuals.devices}
    places = {structure: i for i, structure in enumerate(structures)}
    areas = np.array([[d.w * d.l * d.m * 1e12] for d in structures.values()])
    local, floor = np.array([(job.number(o.local), o.floor) for o in OFFSETS.values()]).T
    return Offsets(
        np.nan_to_num(residuals.jacobian(values, dict.fromkeys(OFFSETS, 1.0))),
        np.array([places[_structure(device)] for device in residuals.devices]),
        np.sqrt(local**2 / areas + floor**2),
    )


def scatter_of(residuals: Residuals, objective: ScatterObjective) -> list[Scatter]:
    """The offsets at which the fit ended, for each structure that has an I-V curve."""
    structures = {_structure(device): device for device in residuals.devices}
    return [
        Scatter(d.structure_label, d.w, d.l, d.m, dict(zip(OFFSETS, fitted, strict=True)))
        for d, fitted in zip(structures.values(), objective.fitted_offsets.tolist(), strict=True)
        if d.of_kind("iv")
    ]
