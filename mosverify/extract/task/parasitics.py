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
_PARTS = ("area", "perimeter", "gate edge")
NOISE = "1/f noise"

_EFFECTS = {
    "drain current": (*scored("channel"), "log_id"),
    "gate capacitance": scored("gate capacitance"),
    "junction capacitance": ("cj",),
    "junction current": ("jfwd", "jrev"),
    "gate tunnelling": ("ig",),
    "GIDL": ("gidl",),
    "impact ionization": ("ib",),
}
"""The targets by which each is fitted."""


def completed(card: Card, job: FitTask, records: Sequence[StepRecord], start: Card | None = None) -> Card:
    """`start` is the card that was refitted. What the new data leaves alone stays as it says."""
    facts = job.facts.process
    targets = {name for r in records if r.step and r.step.action != "check" for name in r.after} | {"id"}
    fitted = [effect for effect, own in _EFFECTS.items() if targets & {*own}]
    uses_overlap = any("overlap" in names(setting.start or 0) for setting in job.recipe.parameters.values())
    if uses_overlap and job.start is None and np.isfinite(facts["overlap"]) and "gate capacitance" not in fitted:
        fitted.insert(1, "gate capacitance (the overlap, by a direct estimate)")
    if "bulk" in targets and facts["avalanche"] > 1 and "impact ionization" not in fitted:
        fitted.append("impact ionization")
    fitted += [NOISE] * any(r.stage == NOISE for r in records)
    defaults = [effect for effect in (*_EFFECTS, NOISE) if not any(own.startswith(effect) for own in fitted)]
    has_junctions = any(effect.startswith("junction") for effect in fitted)
    for effect, fact in (("junction capacitance", "cj_parts"), ("junction current", "diode_parts")):
        if effect in fitted:
            count = int(facts[fact])
            unknown = f"; {' and '.join(_PARTS[count:])} undetermined" if count < len(_PARTS) else ""
            fitted[fitted.index(effect)] = f"{effect} ({', '.join(_PARTS[:count])}{unknown})"
    length = diffusion_length(job.screening) if has_junctions else None
    if start:
        earlier = {phrase.split(" (")[0]: phrase for phrase in start.provenance.fitted}
        fitted += [earlier[effect] for effect in defaults if effect in earlier]
        defaults = [effect for effect in defaults if effect in start.provenance.defaults]
        length = start.diffusion_length or length
    elif job.start is not None:  # nothing is known of a SPICE card's other parameters
        defaults = []
    provenance = card.provenance.model_copy(update={"fitted": fitted, "defaults": defaults})
    return replace(card, diffusion_length=length, provenance=provenance)


def diffusion_length(screening: Screening) -> float:
    """That of the widest measured transistors, where their files give a drain area. Narrow ones are dog bones."""
    stated = [s.device.instance for s in screening.kept if s.device.instance.get("ad") and s.device.instance.nf == 1]
    widest = [i["ad"] / i.w for i in stated if i.w >= 0.5 * max(other.w for other in stated)]
    length = np.median(widest) if widest else _DIFFUSION_IN_LENGTHS * min(s.l for s in screening.kept)
    return float(f"{min(length, 1e-4):.3g}")
