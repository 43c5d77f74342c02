"""Each quantity of a card, asked of Python and of a simulator."""

import numpy as np

from mosverify.cards.card import Card
from mosverify.models.junction_sizes import JUNCTION_SIZES
from mosverify.models.traced import TracedModel
from mosverify.simulators.ngspice import Ngspice
from mosverify.transistor import Array, Points, Transistor, sign
from mosverify.verify import agreement
from mosverify.verify.agreement import Agreement

_NOISE_FREQUENCIES = {"10 Hz": 10.0, "1 GHz": 1e9}  # one where flicker noise leads, one where thermal noise does


def currents(card: Card, simulator: Transistor, points: Points, subject: str) -> Agreement:
    return agreement.currents(points, card.currents(points), simulator.currents(points), subject)


def capacitances(card: Card, simulator: Transistor, points: Points, subject: str) -> list[Agreement]:
    """Nothing for a model without gate capacitance."""
    expected = card.capacitances(points)
    if not expected[:, 1].any():
        return []
    cox = _oxide_capacitance(card, points)
    return [agreement.capacitances(points, expected, simulator.capacitances(points), cox, subject)]


def junctions(card: Card, simulator: Transistor, points: Points, subject: str) -> list[Agreement]:
    """What the junctions add to a transistor whose junctions have no size. Nothing for a card without any."""
    both = Points.join([points, points.having(**dict.fromkeys(JUNCTION_SIZES, 0.0))])
    expected = np.subtract(*np.split(whole := card.capacitances(both), 2))
    if not expected.any():
        return []
    simulated = np.subtract(*np.split(simulator.capacitances(both), 2))
    return [agreement.junctions(points, expected, simulated, whole[: len(points), 1, 1], subject)]


def noise(card: Card, spice: Ngspice, points: Points) -> list[Agreement]:
    """Nothing for a model without noise."""
    if card.has_own_module():  # the simulator's multiplier overcounts correlated noise, and no card can mend that
        points = points[points.column("m") == 1]
    checks = []
    for label, frequency in _NOISE_FREQUENCIES.items():
        expected = card.drain_noise(points, frequency)
        if np.nan_to_num(expected).any():
            leaky = not isinstance(card.model, TracedModel) or any(piece.diodes() for piece in card.pieces())
            simulated = spice.drain_noise(points, frequency)
            checks.append(agreement.noise(points, expected, simulated, f"ngspice at {label}", leaky))
    return checks


def wrong_polarity(card: Card, temperature: float) -> list[str]:
    """A sentence if the gate of the other polarity turns the card on."""
    limits = card.valid_range()
    volts = sign(card.polarity) * limits.vdd * np.array([1, -1])
    points = Points.of(w=limits.w[1], l=limits.l[1], temp=temperature, vg=volts, vd=0.02 * sign(card.polarity))
    forward, opposite = abs(card.currents(points)[:, 0])
    if not opposite > 2 * forward + agreement.CURRENT_FLOOR:
        return []
    return [
        f"{card.name} is called {card.polarity}-channel, but conducts as {'p' if card.polarity == 'n' else 'n'}: "
        f"{forward:.3g} A at Vg = {volts[0]:g} V, and {opposite:.3g} A at {volts[1]:g} V. Correct the polarity, or "
        "give the Verilog-A module a parameter `type` (1 for n, -1 for p) that its equations use."
    ]


def _oxide_capacitance(card: Card, points: Points) -> Array:
    """The intrinsic part of Cgg with the gate far on: that on, less the overlaps seen with it off.

    A model whose capacitances are constant has no such part, and its Cgg serves.
    """
    vdd = sign(card.polarity) * card.valid_range().vdd
    on, off = (card.capacitances(points.having(vd=0, vg=vg, vs=0, vb=0)) for vg in (vdd, -vdd))
    intrinsic = on[:, 1, 1] + off[:, 0, 1] + off[:, 2, 1]
    return np.where(intrinsic > 1e-3 * on[:, 1, 1], intrinsic, abs(on).max(axis=(1, 2)))
