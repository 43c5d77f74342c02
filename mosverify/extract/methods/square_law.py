"""The ratio method of the EE330 lab "Models for MOS Devices": four parameters from five currents in saturation."""

import math

import numpy as np

from mosverify.data.screening import Specimen
from mosverify.errors import InputError
from mosverify.extract.actions import chosen
from mosverify.extract.methods.common import estimate, require, window
from mosverify.extract.recipe import Step
from mosverify.extract.state import Job, State, StepRecord
from mosverify.models.base import Values
from mosverify.models.level1 import MODEL
from mosverify.transistor import Indices, Mask, size_label

OPERATING_POINT = ("op_vgs", "op_vds")
_STEP = 0.2  # V between the two points of a ratio, as the lab recommends
_FARTHEST = 0.15  # of the supply, from a chosen point to the nearest measured one


def operating_point(facts: Values) -> tuple[float, float]:
    """Vgs and Vds of the equivalent n-channel device."""
    if not {"near_vgs", "near_vds"} <= facts.keys():
        raise InputError("the ratio method needs the facts near_vgs and near_vds, as in the shipped recipe")
    return facts["near_vgs"], facts["near_vds"]


def ratio_method(job: Job, state: State, step: Step, record: StepRecord) -> None:
    """On the first of the step's devices. A point that the user chose must work; the recipe's own may be skipped."""
    require(job, step, MODEL)
    if not (devices := chosen(job, step)):
        sizes = sorted({size_label(s.w, s.l) for s in job.screening.kept})
        raise InputError(f"no device has the size op_w by op_l; there are {', '.join(sizes[:12])}")
    specimen, facts = devices[0][1], job.facts.process
    s, (vgs, vds), card = specimen.sweeps, operating_point(facts), state.values
    by_user = bool(job.overrides.facts.keys() & OPERATING_POINT)
    usable = window(job, step, specimen)
    pair = _gate_pair(specimen, usable & (abs(s.vsb) < 1e-3), np.hypot(2 * (s.vgs - vgs), s.vds - vds))
    if pair is None or (by_user and math.hypot(s.vgs[pair[0]] - vgs, s.vds[pair[0]] - vds) > _FARTHEST * facts["vdd"]):
        problem = f"{specimen.label} has no two currents in saturation near Vgs = {vgs:.3g} V, Vds = {vds:.3g} V"
        if by_user:
            raise InputError(f"{problem}; choose another op_vgs or op_vds")
        record.skipped = problem
        return

    first, vth, used = pair[0], _threshold(specimen, pair), [*pair]
    found = {"VTO": facts["type"] * vth}
    along = usable & (s.vgs == s.vgs[first]) & (s.vsb == s.vsb[first]) & (abs(s.vds - s.vds[first]) > _STEP / 10)
    if along.any():
        used.append(third := _nearest(along, abs(s.vds - s.vds[first] - _STEP)))
        ratio = s.current[third] / s.current[first]
        found["LAMBDA"] = max((ratio - 1) / (s.vds[third] - ratio * s.vds[first]), 0)
    # The pair under body bias carries about the same current, so that the mobility is the same too.
    distance = 10 * s.vsb + abs(s.vds - vds) + abs(np.log(abs(s.current / s.current[first]) + 1e-30))
    if (biased := _gate_pair(specimen, usable & (s.vsb > 1e-3), distance)) is not None:
        used += [*biased]
        body = math.sqrt(card["PHI"] + s.vsb[biased[0]]) - math.sqrt(card["PHI"])
        found["GAMMA"] = (_threshold(specimen, biased) - vth) / body
    estimate(job, state, step, record, found)
    shape = specimen.w / (specimen.l - 2 * card["LD"]) / 2 * (s.vgs[first] - facts["type"] * card["VTO"]) ** 2
    estimate(job, state, step, record, {"KP": s.current[first] / shape / (1 + card["LAMBDA"] * s.vds[first])})
    record.structures = 1
    record.notes += [f"{s.points.describe(i)}: Id = {s.direction[i] * s.current[i]:.6g} A" for i in used]


def keep(job: Job, state: State, step: Step, record: StepRecord) -> None:
    """Keep the card as it stands, under the step's title, for the report to compare."""
    if state.records and state.records[-1].skipped:
        record.skipped = "the step before it was skipped"
    else:
        state.cards[step.title] = dict(state.values)


def _nearest(among: Mask, distance: np.ndarray) -> int:
    return int(np.argmin(np.where(among, distance, np.inf)))


def _gate_pair(specimen: Specimen, among: Mask, distance: np.ndarray) -> Indices | None:
    """The nearest point that has a partner at another Vgs, and that partner."""
    s = specimen.sweeps
    for i in np.flatnonzero(among)[np.argsort(distance[among], kind="stable")]:
        partners = among & (s.vds == s.vds[i]) & (s.vsb == s.vsb[i])
        partners &= (s.vgs - s.vgs[i]) * (s.current - s.current[i]) > 0
        if partners.any():
            return np.array([i, _nearest(partners, abs(s.vgs - s.vgs[i] - _STEP))])
    return None


def _threshold(specimen: Specimen, pair: Indices) -> float:
    """At one Vds, the ratio of two currents is the square of the ratio of their gate drives."""
    (v1, v2), (i1, i2) = specimen.sweeps.vgs[pair], specimen.sweeps.current[pair]
    return float(v1 - (v2 - v1) / (math.sqrt(i2 / i1) - 1))
