"""What a card says of itself beyond its parameters: the size of its junctions, and what was fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mosverify.cards.card import Card
from mosverify.data.screening.screen import Screening
from mosverify.extract.task.expressions import names
from mosverify.extract.task.state import FitTask, StepRecord
from mosverify.quantities.table import scored

_DIFFUSION_IN_LENGTHS = 2.5  # room for a contact between a gate and the isolation
NOISE = "1/f noise"

_EFFECTS = {
    "drain current": (*scored("channel"), "log_id"),
    "gate capacitance": scored("gate capacitance"),
    "junction capacitance": ("cj",),
    "junction current": ("jfwd", "jrev"),
    "gate tunnelling": ("ig",),
    "GIDL": ("gidl",),
    "impact ionization": ("ib",),
    NOISE: (),
}
"""What a card can model, each with the targets that fit it."""

# A parameter file lists what was fitted in these terms. They are part of its format, so none may be reworded.
_OVERLAP_ONLY = "gate capacitance (the overlap, by a direct estimate)"
_PARTS = (
    "(; area and perimeter and gate edge undetermined)",
    "(area; perimeter and gate edge undetermined)",
    "(area, perimeter; gate edge undetermined)",
    "(area, perimeter, gate edge)",
)
"""By the number of a junction's parts that the data tells apart."""
_PARTS_FACT = {"junction capacitance": "cj_parts", "junction current": "diode_parts"}
_EFFECT_OF_TERM = {
    **{effect: effect for effect in _EFFECTS},
    **{f"{effect} {parts}": effect for effect in _PARTS_FACT for parts in _PARTS},
    _OVERLAP_ONLY: "gate capacitance",
}


def completed(
    card: Card, job: FitTask, records: Sequence[StepRecord], start: Card | None = None, noise_fitted: bool = False
) -> Card:
    """The card with its diffusion length, and with what was fitted and what was not in its provenance.

    `start` is the card that was refitted. What the new data leaves alone stays as it says.
    """
    fitted = _fitted_effects(job, records)
    if noise_fitted:
        fitted[NOISE] = NOISE
    left_alone = [effect for effect in _EFFECTS if effect not in fitted]
    length = diffusion_length(job.screening) if fitted.keys() & _PARTS_FACT.keys() else None
    if start:
        earlier = {_EFFECT_OF_TERM.get(term): term for term in start.provenance.fitted}
        fitted |= {effect: earlier[effect] for effect in left_alone if effect in earlier}
        defaults = [effect for effect in left_alone if effect in start.provenance.defaults]
        length = start.diffusion_length or length
    elif job.start is not None:  # nothing is known of a SPICE card's other parameters
        defaults = []
    else:
        defaults = left_alone
    provenance = card.provenance.model_copy(update={"fitted": list(fitted.values()), "defaults": defaults})
    return replace(card, diffusion_length=length, provenance=provenance)


def _fitted_effects(job: FitTask, records: Sequence[StepRecord]) -> dict[str, str]:
    """The effects that the steps fitted, each with its term in the parameter file."""
    facts = job.facts.process
    targets = {name for r in records if r.step and r.step.action != "check" for name in r.after} | {"id"}
    if "bulk" in targets and facts["avalanche"] > 1:
        targets.add("ib")
    uses_overlap = any("overlap" in names(setting.start or 0) for setting in job.recipe.parameters.values())
    fitted = {}
    for effect, fitted_by in _EFFECTS.items():
        if targets.intersection(fitted_by):
            fitted[effect] = effect
            if effect in _PARTS_FACT:
                fitted[effect] += f" {_PARTS[min(int(facts[_PARTS_FACT[effect]]), 3)]}"
        elif effect == "gate capacitance" and uses_overlap and job.start is None and np.isfinite(facts["overlap"]):
            fitted[effect] = _OVERLAP_ONLY
    return fitted


def diffusion_length(screening: Screening) -> float:
    """That of the widest measured transistors, where their files give a drain area. Narrow ones are dog bones."""
    stated = [s.device.instance for s in screening.kept if s.device.instance.get("ad") and s.device.instance.nf == 1]
    widest = [i["ad"] / i.w for i in stated if i.w >= 0.5 * max(other.w for other in stated)]
    length = np.median(widest) if widest else _DIFFUSION_IN_LENGTHS * min(s.l for s in screening.kept)
    return float(f"{min(length, 1e-4):.3g}")
