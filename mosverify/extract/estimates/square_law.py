"""The ratio method of the EE330 lab "Models for MOS Devices": four parameters from five currents in saturation."""

import math
from itertools import takewhile

import numpy as np

from mosverify.data.screening.screen import Specimen
from mosverify.errors import InputError
from mosverify.extract.estimates.common import estimate, require, window
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.samples import chosen
from mosverify.extract.task.state import FitTask, State, StepRecord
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


def lab_device(job: FitTask, step: Step) -> Specimen:
    """The first of the step's devices."""
    for _, specimen in chosen(job, step):
        return specimen
    sizes = sorted({size_label(s.w, s.l) for s in job.screening.kept})
    raise InputError(f"no device has the size op_w by op_l; there are {', '.join(sizes[:12])}")


def ratio_method(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """A point that the user chose must work; the recipe's own may be skipped."""
    require(job, step, MODEL)
    specimen, facts, card = lab_device(job, step), job.facts.process, state.values
    s, (vgs, vds), usable = specimen.sweeps, operating_point(facts), window(job, step, specimen)
    pair = _gate_pair(specimen, usable & (abs(s.vsb) < 1e-3), np.hypot(2 * (s.vgs - vgs), s.vds - vds))
    if job.overrides.facts.keys() & OPERATING_POINT:
        _check_point(job, specimen, pair)
    if pair is None:
        record.skipped = "no two currents in saturation share a Vds"
        return

    first, vth, used = pair[0], _threshold(specimen, pair), [*pair]
    values = {"VTO": facts["type"] * vth}
    along = usable & (s.vgs == s.vgs[first]) & (s.vsb == s.vsb[first]) & (abs(s.vds - s.vds[first]) > _STEP / 10)
    if along.any():
        used.append(third := _nearest(along, abs(s.vds - s.vds[first] - _STEP)))
        ratio = s.current[third] / s.current[first]
        values["LAMBDA"] = max((ratio - 1) / (s.vds[third] - ratio * s.vds[first]), 0)
    # The pair under body bias carries about the same current, so that the mobility is the same too.
    distance = 10 * s.vsb + abs(s.vds - vds) + abs(np.log(abs(s.current / s.current[first]) + 1e-30))
    if (biased := _gate_pair(specimen, usable & (s.vsb > 1e-3), distance)) is not None:
        used += [*biased]
        body = math.sqrt(card["PHI"] + s.vsb[biased[0]]) - math.sqrt(card["PHI"])
        values["GAMMA"] = (_threshold(specimen, biased) - vth) / body
    estimate(job, state, step, record, values)
    shape = specimen.w / (specimen.l - 2 * card["LD"]) / 2 * (s.vgs[first] - facts["type"] * card["VTO"]) ** 2
    estimate(job, state, step, record, {"KP": s.current[first] / shape / (1 + card["LAMBDA"] * s.vds[first])})
    record.structures = 1
    record.notes += [f"{s.points.describe(i)}: Id = {s.direction[i] * s.current[i]:.6g} A" for i in used]


def _check_point(job: FitTask, specimen: Specimen, pair: Indices | None) -> None:
    s, (vgs, vds), vth = specimen.sweeps, operating_point(job.facts.process), job.facts.of_device(specimen)["vth"]
    point, remedy = f"Vgs = {vgs:.3g} V, Vds = {vds:.3g} V", "choose another op_vgs or op_vds"
    if not 0 < vgs - vth <= vds:
        raise InputError(f"{specimen.label}, with a threshold of {vth:.2f} V, is not saturated at {point}; {remedy}")
    if pair is None or math.hypot(s.vgs[pair[0]] - vgs, s.vds[pair[0]] - vds) > _FARTHEST * job.screening.vdd:
        raise InputError(f"{specimen.label} has no two currents in saturation near {point}; {remedy}")


def keep(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Keep the card as it stands, under the step's title, for the report to compare."""
    since_last = takewhile(lambda r: not (r.step and r.step.action == "keep"), reversed(state.records))
    if all(r.skipped for r in since_last):
        record.skipped = "the steps before it were skipped"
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
