"""A card must run at every size and temperature that its header states, and not only where the data is."""

import numpy as np

from mosverify.extract.solver.objective import Barrier
from mosverify.extract.task.state import FitTask
from mosverify.models.base import Values
from mosverify.quantities.merit import LINEAR_VDS
from mosverify.transistor import Array, Points, sign

_LEAST_HEADROOM = 0.1  # below it a fit is pushed back, so that it follows the limit and does not stall against it
_STIFFNESS = 0.1  # its square is the cost of having e times less than that


def range_barrier(job: FitTask, start: Values) -> Barrier | None:
    """It keeps a fit from the values that the model refuses at a corner of the range.

    Scaling rules are straight in 1/W, 1/L and temperature, so a parameter first leaves its limits at a corner.
    A start that is refused there is the user's own, and is fitted as it is.
    """
    corners = _corners(job)
    currents = job.evaluator("id", corners)

    def allows(values: Values) -> bool:
        return bool(np.isfinite(currents(values)).all())

    def penalties(values: Values) -> Array:
        headroom = np.clip(job.model.headroom(values, corners), 1e-9, _LEAST_HEADROOM)
        return _STIFFNESS * np.log(_LEAST_HEADROOM / headroom)

    return Barrier(allows, penalties) if allows(start) else None


def _corners(job: FitTask) -> Points:
    """Fully on, in the linear region and in saturation, with and without body bias."""
    stated, way = job.stated_range, sign(job.screening.polarity)
    axes = {
        "w": np.unique(stated.w),
        "l": np.unique(stated.l),
        "temp": np.unique(stated.physical_temps),
        "vd": np.array([way * LINEAR_VDS, way * stated.vdd]),
        "vb": np.array([0, -way * stated.vdd]),
    }
    columns = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    return Points.of(vg=way * stated.vdd, **columns)
