"""The ways in which one structure differs from the typical device. They hold for any model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.extract.scatter import Offsets
from mosverify.extract.state import FitTask
from mosverify.extract.targets import Residuals, Sample
from mosverify.models.base import Evaluator, Values
from mosverify.transistor import Array, Points, sign

_GATE_STEP = 1e-4


@dataclass(frozen=True)
class Bias:
    """Of the equivalent n-channel device, as fractions of the supply."""

    vgs: Array
    vds: Array
    vsb: Array


@dataclass(frozen=True)
class Offset:
    of_threshold: bool
    """It is a rise of the threshold in V; otherwise a relative rise of the current."""
    local: float
    """A usual sigma for a gate of 1 µm². The data overrules it."""
    floor: float
    """Likewise between large devices."""
    shape: Callable[[Bias], Array | float] = lambda _: 1.0


OFFSETS = {
    "threshold": Offset(True, 4e-3, 3e-3),
    "gain": Offset(False, 0.01, 0.015),
    "dibl": Offset(True, 2e-3, 1e-3, lambda bias: bias.vds),
    "body": Offset(True, 2e-3, 2e-3, lambda bias: bias.vsb),
    "mobility": Offset(False, 0.005, 0.01, lambda bias: bias.vgs - 0.5),
    "saturation": Offset(False, 0.005, 0.01, lambda bias: bias.vds - 0.5),
}


class _ByOffset(Evaluator):
    """Its Jacobian is that by the `OFFSETS`, which move the drain current alone."""

    def __init__(self, job: FitTask, quantity: str, points: Points) -> None:
        self.job, self.quantity, self.points = job, quantity, points
        self.model = job.model.evaluator(quantity, job.screening.polarity, points)

    def __call__(self, values: Values) -> Array:
        return self.model(values)

    def jacobian(self, values: Values, steps: Values) -> Array:
        p, polarity, current = self.points, self.job.screening.polarity, self(values)
        if self.quantity != "id":
            return np.zeros((len(steps), len(p)))
        lowered = replace(p, vg=p.vg - sign(polarity) * _GATE_STEP)
        by_threshold = (self.job.model.evaluator("id", polarity, lowered)(values) - current) / _GATE_STEP
        vd, vg, vs, vb = p.voltages().T * sign(polarity) / self.job.screening.vdd
        bias = Bias(vg - np.minimum(vd, vs), abs(vd - vs), np.minimum(vd, vs) - vb)
        return np.array([(by_threshold if o.of_threshold else current) * o.shape(bias) for o in OFFSETS.values()])


def offsets(job: FitTask, samples: Sequence[Sample], targets: dict[str, float], values: Values) -> Offsets:
    residuals = Residuals(samples, targets, lambda quantity, points: _ByOffset(job, quantity, points))
    names = [(d.name, d.wafer, d.die, d.instance) for d in residuals.devices]
    places = {name: i for i, name in enumerate(dict.fromkeys(names))}
    return Offsets(
        np.nan_to_num(residuals.jacobian(values, dict.fromkeys(OFFSETS, 1.0))),
        np.array([places[name] for name in names]),
        np.array([instance.w * instance.l * instance.m * 1e12 for *_, instance in places]),
        np.array([(o.local, o.floor) for o in OFFSETS.values()]),
    )
