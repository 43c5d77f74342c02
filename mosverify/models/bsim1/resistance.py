"""RSH: SPICE puts one square of it in series with the drain, and one with the source."""

from dataclasses import replace

import numpy as np

from mosverify.equations.numeric import Function
from mosverify.models.base import Evaluator, Values
from mosverify.models.diodes import between
from mosverify.models.traced import CardEvaluator, TracedModel
from mosverify.transistor import TERMINALS, Array, Points, Polarity

_MAX_STEPS = 100
_MAX_LOOP_GAIN = 1e9  # the subthreshold current is all but a step at Vds = 0


class WithSheetResistance(TracedModel):
    """Answers at the voltages behind the resistors."""

    def channel_evaluator(self, quantity: str, polarity: Polarity, points: Points) -> Evaluator:
        return _Evaluator(self, quantity, polarity, points)

    def channel_capacitances(self, values: Values, polarity: Polarity, points: Points) -> Array:
        """Those of level 4's own junctions, seen through the resistors. The gate's are left to the simulator."""
        if not (values["CJ"] or values["CJSW"]):
            return np.zeros((len(points), 4, 4))
        drain, source = (self._run(self.device_function(f"cj{end}"), values, polarity, points)[0] for end in "ds")
        inner = between("d", "b", drain) + between("s", "b", source)
        slopes = [self.device_function(f"i{terminal}", [f"v{t}" for t in TERMINALS]) for terminal in TERMINALS]
        conductances = np.array([self._run(each, values, polarity, points) for each in slopes]).transpose(2, 0, 1)
        ohms = np.multiply.outer(_ohms(values, points), np.diag([1, 0, 1, 0]))
        return np.linalg.solve(np.eye(4) + conductances @ ohms, inner) @ np.linalg.inv(np.eye(4) + ohms @ conductances)

    def _run(self, function: Function, values: Values, polarity: Polarity, points: Points, f: float = 1.0) -> Array:
        inner = self._behind_resistors(values, polarity, points) if values["RSH"] else points
        return np.where(np.isnan(inner.vd), np.nan, super()._run(function, values, polarity, inner, f))

    def _behind_resistors(self, values: Values, polarity: Polarity, points: Points) -> Points:
        """Newton's method on the two voltage drops. NaN where it does not settle."""
        run, ends = super()._run, ("id", "is")
        drops, ohms = np.zeros((2, len(points))), _ohms(values, points)
        for _ in range(_MAX_STEPS):
            inner = replace(points, vd=points.vd - drops[0], vs=points.vs - drops[1])
            currents = np.vstack([run(self.device_function(i), values, polarity, inner) for i in ends])
            excess = ohms * currents - drops
            settled = (abs(excess) <= 1e-10 * abs(drops) + 1e-14).all(axis=0)
            if settled.all():
                break
            slopes = np.array([run(self.device_function(i, ("vd", "vs")), values, polarity, inner) for i in ends])
            loop_gain = np.clip((ohms * slopes).transpose(2, 0, 1), -_MAX_LOOP_GAIN, _MAX_LOOP_GAIN)
            drops += np.linalg.solve(np.eye(2) + loop_gain, excess.T[..., None])[..., 0].T
        return replace(inner, vd=np.where(settled, inner.vd, np.nan))


def _ohms(values: Values, points: Points) -> Array:
    return values["RSH"] / (points.column("m") * points.column("nf"))


class _Evaluator(CardEvaluator):
    """The bare channel, with its exact derivatives, until RSH comes into play."""

    def __init__(self, model: TracedModel, quantity: str, polarity: Polarity, points: Points) -> None:
        super().__init__(model, quantity, polarity, points)
        self.points = points

    def __call__(self, values: Values) -> Array:
        bare = super().__call__(values)
        if not values["RSH"] or np.isnan(bare).any():
            return bare
        return self.model.channel_currents(values, self.polarity, self.points)[:, TERMINALS.index(self.quantity[1])]

    def jacobian(self, values: Values, steps: Values) -> Array:
        if values["RSH"] or "RSH" in steps:
            return Evaluator.jacobian(self, values, steps)
        return super().jacobian(values, steps)
