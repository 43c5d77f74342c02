"""A box on a plot, as the `points` and `targets` of a recipe's step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mosverify.data.screening.screen import Specimen
from mosverify.errors import InputError
from mosverify.report.curves import BY_DRAIN, Playback
from mosverify.transistor import Array

TARGETS = {
    "id-vg": {"id": 1.0},
    "log-id": {"log_id": 1.0},
    "id-vd": {"id": 1.0},
    "gm": {"gm": 1.0},
    "gm-id": {"gm_id": 1.0},
    "gds": {"gds": 1.0},
}
"""What is fitted in a region of each kind of plot."""


@dataclass(frozen=True)
class Region:
    """The points to fit and their targets. It is stated in biases, so it means the same on every device."""

    points: str
    targets: dict[str, float]


EVERYWHERE = Region("1", {"id": 1.0, "sub": 0.3, "gm": 0.5, "gds": 0.1})


def region_of(playback: Playback, kind: str, x: Sequence[float], y: Sequence[float]) -> Region:
    """The biases of the measured points in the box and, if those would take in others, their currents too."""
    s = playback.sweeps
    at, shown = playback.measured_points(kind)
    swept = playback.swept(kind)[at]
    inside = (min(x) <= swept) & (swept <= max(x)) & (min(y) <= shown) & (shown <= max(y))
    if not inside.any():
        raise InputError("No usable measured point lies in that box. Drag over some of the circles.")
    sweep = "vd" if kind in BY_DRAIN else "vg"
    terms = []
    if s.sweeping(sweep)[at[inside]].all():
        terms.append("drain_sweep" if sweep == "vd" else "gate_sweep")
    within = np.ones(len(at), bool)
    for name in ("vgs", "vds", "vsb"):
        volts: Array = getattr(s, name)[at]
        low, high = volts[inside].min(), volts[inside].max()
        terms.append(f"{low:.12g} <= {name} <= {high:.12g}" if low < high else f"{name} == {low:.12g}")
        within &= (low <= volts) & (volts <= high)
    if (within & ~inside).any():
        density = s.current[at[inside]] * s.device.l / s.device.w
        low, high = density.min(), density.max()
        terms.append(f"{low - 1e-3 * abs(low):.5g} < current * l / w < {high + 1e-3 * abs(high):.5g}")
    return Region(" and ".join(terms), TARGETS[kind])


def devices_formula(specimens: Sequence[Specimen]) -> str:
    """A recipe chooses by size and temperature, so other devices that share all three come along."""
    return " or ".join(dict.fromkeys(f"w=={s.w:.7g} and l=={s.l:.7g} and temp=={s.temp:.7g}" for s in specimens))
