"""What a card's subcircuit takes, and what it passes to its model."""

import itertools

from mosverify.cards.card import Card

LEFT_OUT = -1.0
_PLAIN = {"nf": 1.0, "sa": 0.0, "sb": 0.0, "sd": 0.0}
_JUNCTIONS = {
    "psp": {"ad": 1e-12, "as": 1e-12, "pd": 1e-6, "ps": 1e-6},
    "bsim4": dict.fromkeys(("ad", "as", "pd", "ps"), LEFT_OUT),
}


def formals(card: Card) -> dict[str, float]:
    return _PLAIN | _JUNCTIONS[card.model.name] if card.model.name in _JUNCTIONS else {}


def choices(card: Card) -> list[tuple[str, list[str]]]:
    """Each condition with the names that are passed under it."""
    optional = [name for name, default in formals(card).items() if default == LEFT_OUT]
    found = []
    for given in itertools.product((False, True), repeat=len(optional)):
        absent = [name for name, flag in zip(optional, given, strict=True) if not flag]
        condition = " && ".join(f"{name} {'<' if name in absent else '>='} 0" for name in optional)
        found.append((condition, [name for name in formals(card) if name not in absent]))
    return found
