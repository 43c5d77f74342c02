"""What an instrument reads at the terminals: one current, or one capacitance."""

from mosverify.transistor import TERMINALS, Array, Points, Transistor

CAPACITANCES = {"cgg": ("g", "g"), "cgd": ("g", "d"), "cgc": ("g", "ds"), "cgb": ("g", "b"), "cbd": ("b", "d")}
"""The terminal that the meter drives, and those on which it senses the charge."""


def capacitance(matrix: Array, reading: str) -> Array:
    """One of `CAPACITANCES`, from matrices of dQi/dVj."""
    driven, sensed = CAPACITANCES[reading]
    total = matrix[:, [TERMINALS.index(terminal) for terminal in sensed], TERMINALS.index(driven)].sum(axis=1)
    return total if sensed == driven else -total


def read(transistor: Transistor, reading: str, points: Points) -> Array:
    """One of `CAPACITANCES`, or a current such as `ig`."""
    if reading in CAPACITANCES:
        return capacitance(transistor.capacitances(points), reading)
    return transistor.currents(points)[:, TERMINALS.index(reading[1])]
