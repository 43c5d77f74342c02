"""Instance parameters that were given, and do not do what their author expects."""

import numpy as np

from mosverify.cards.card import Card
from mosverify.instance import INSTANCE_PARAMETERS
from mosverify.models.left_out import acts, instance_defaults
from mosverify.transistor import Points

_TRIAL_SIZES = (20e-6, 40e-6)


def unused(card: Card, points: Points) -> list[str]:
    """A sentence for each kind of instance parameter in `points` that changes nothing, or that the card drops."""
    given = list(dict.fromkeys(name for instance, _ in points.instances() for name in instance.layout))
    uses, model_has = card.uses(), instance_defaults(card.model, card.values, card.polarity)
    passed = uses | card.pieces()[0].passed().keys()
    idle = [name for name in given if name in passed and not _acts(card, name)]
    kinds = {
        f"{card.name} has no use for {{}}: neither {card.model.title} nor the card has anything that takes it.": [
            name for name in given if name not in passed and name not in model_has
        ],
        f"{card.name} has no use for {{}}: the parameters that act through it are not set.": idle,
        f"{card.model.title} has {{}}, but the subcircuit {card.name} drops it unless the parameter file lists it "
        'under "extra_parameters".': [name for name in given if name not in passed and name in model_has],
    }
    warnings = [text.replace("{}", ", ".join(names)) for text, names in kinds.items() if names]
    stressed = (points.column("sa") > 0) | (points.column("sb") > 0)
    if {"sa", "sd"} <= uses - {*idle} and np.any(stressed & (points.column("nf") > 1) & ~(points.column("sd") > 0)):
        warnings.append("With nf above 1, sa and sb change nothing unless sd, the distance between fingers, is given.")
    return warnings


def _acts(card: Card, name: str) -> bool:
    """Only lengths and areas can be tried: the other parameters have no values that are sure to be sound."""
    if not (power := name in INSTANCE_PARAMETERS and INSTANCE_PARAMETERS[name].metres):
        return True
    small, large = (size**power for size in _TRIAL_SIZES)
    return any(acts(card.model, piece.values, card.polarity, name, small, large) for piece in card.pieces())
