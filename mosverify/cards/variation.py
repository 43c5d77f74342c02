"""What a statistical section adds to a card's subcircuit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Variation:
    """The default adds nothing. The texts are in the dialect of the card."""

    gate: str = "g"
    """The name of the subcircuit's second port. Inside, the transistor's gate is always `g`."""
    lines: Sequence[str] = ()
    """They follow the subcircuit's parameters."""
    factors: Mapping[str, str] = field(default_factory=dict)
    """By the model parameter's name in upper case: an expression that multiplies its value."""
