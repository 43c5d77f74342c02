"""A transistor with its verdict."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from mosverify.data.device import Device
from mosverify.data.figures import Figures
from mosverify.data.screening import bad_points
from mosverify.data.screening.bad_devices import Defect
from mosverify.data.sweeps import Sweeps
from mosverify.transistor import Mask


@dataclass(frozen=True, eq=False)
class Specimen:
    label: str
    w: float
    l: float
    temp: float
    m: float
    figures: Figures
    floor: float
    points_left_out: dict[str, int]
    sweeps: Sweeps = field(repr=False)
    usable: Mask = field(repr=False)
    reason: str | None = None
    kept: bool = True
    user_floor: float | None = field(default=None, repr=False)
    leakage_floors: dict[str, float] = field(default_factory=dict, repr=False)
    """The least trustworthy current of the whole structure, for each leakage quantity."""
    defect: Defect | None = field(default=None, repr=False)
    """What `reason` says, for code to decide by."""
    hysteresis: float = math.nan
    """V by which Vth is higher on the way back of a gate sweep, as in an n-channel device. NaN without a way back."""

    @cached_property
    def steady(self) -> Mask:
        """The points at which the transistor, not the instrument, set the currents."""
        return self.usable | ~bad_points.limited(self.sweeps)

    @property
    def device(self) -> Device:
        return self.sweeps.device
