"""The points at which a card is verified."""

import math

import numpy as np

from mosverify.cards.card import Card
from mosverify.constants import ROOM_TEMPERATURE, ZERO_CELSIUS
from mosverify.instance import INSTANCE_PARAMETERS
from mosverify.models.junction_sizes import JUNCTION_SIZES
from mosverify.sizes import Size, middle, rounded, size_grid
from mosverify.transistor import Array, Points, sign

MULTIPLIER = 3
_BELOW_EDGE = 0.999
_FORWARD = 0.45  # volts on a junction: enough for a current, too little for a simulator to limit it


def temperatures(card: Card) -> list[float]:
    """The coldest, a usual one and the hottest. A cryogenic card is not taken outside its fitted range."""
    cold, hot = card.valid_range().physical_temps
    return [cold, min(max(ROOM_TEMPERATURE, cold), hot), hot]


def sweep(card: Card, fine: bool = True) -> Points:
    """Sizes, temperatures and biases that cover every region, with Vds of both signs."""
    limits, (cold, usual, hot) = card.valid_range(), temperatures(card)
    sizes = sorted({*size_grid(limits.w, limits.l), _middle(card)})
    volts, few = _biases(card, fine), _biases(card, fine=False)
    temps = sorted({cold, usual, hot} if fine else {cold, hot})
    parts = [Points.of(w=w, l=l, temp=temp, **volts) for w, l in sizes for temp in temps]
    return Points.join(parts + [Points.of(w=w, l=l, temp=usual, **few) for w, l in _bin_sizes(card, fine)])


def layouts(card: Card) -> Points:
    """Instances that give all, some and none of the other parameters, each with a value of its own.

    The junctions are also forward biased, and some are as large as a test diode, so that their leakage shows.
    """
    (w, l), (cold, _, hot) = _middle(card), temperatures(card)
    large = {"ad": 1e-8, "as": 7e-9, "pd": 9e-4 + 4 * w, "ps": 6e-4 + 4 * w}
    others = {name: x for name, x in card.pieces()[0].passed().items() if name not in INSTANCE_PARAMETERS}
    instances = [
        {"w": 3 * w, "nf": 3, **large, "sa": 0.7e-6, "sb": 1.9e-6, "sd": 0.45e-6},
        {"w": 5 * w, "nf": 5, "m": 2, "ad": 0.6e-6 * w, "ps": 17 * w},
        {"w": 2 * w, "nf": 2},
        {"w": w, **dict.fromkeys(JUNCTION_SIZES, 0.0), "sa": 0.6e-6},
        {"w": w, **_moved(card, others, Points.of(w=w, l=l, temp=hot))},
    ]
    vdd, way = card.valid_range().vdd, sign(card.polarity)
    forward = _FORWARD * min((cold + ZERO_CELSIUS) / 233, 1)  # as many thermal voltages in a cryostat
    rows = [(0.93 * vdd, 0.97 * vdd, 0.0, -0.41 * vdd), (0.03 * vdd, 0.61 * vdd, 0, -0.1 * vdd)]
    rows += [(0.11 * vdd, -0.21 * vdd, 0.83 * vdd, -0.1 * vdd), (0.02, 0.07 * vdd, 0, forward)]
    volts = dict(zip(("vd", "vg", "vs", "vb"), np.round(way * np.array(rows).T, 6) + 0.0, strict=True))
    return Points.join([Points.of(l=l, temp=t, **volts, **each) for each in instances for t in sorted({cold, hot})])


def _moved(card: Card, defaults: dict[str, float], size: Points) -> dict[str, float]:
    """For parameters of unknown meaning: values a little off their defaults, as far as the model takes them."""
    moved: dict[str, float] = {}
    for name, default in defaults.items():
        if math.isnan(default):
            candidates = [1.0, 0.0]
        elif default % 1 == 0:
            candidates = [default + 1, 0.0]
        else:
            candidates = [default / 2]
        for value in candidates:
            trial = size.having(vd=0.1 * sign(card.polarity), **moved, **{name: value})
            if value != default and np.isfinite(card.currents(trial)).all():
                moved[name] = value
                break
    return moved


def _middle(card: Card) -> Size:
    limits = card.valid_range()
    return middle(limits.w, digits=4), middle(limits.l, digits=4)


def _biases(card: Card, fine: bool) -> dict[str, Array]:
    if fine:
        gate, drain, body = np.linspace(-0.3, 1, 14), [-1, -0.3, -0.02, 0, 0.02, 0.1, 0.3, 0.6, 1], [0, 0.3, 1]
    else:  # off Vds = 0, where the capacitances of some models step
        gate, drain, body = np.array([-0.61, 0.07, 0.31, 0.97]), [-0.43, 0.03, 0.93], [0, 0.41]
    vsb, vds, vgs = np.array(np.meshgrid(body, drain, gate, indexing="ij")).reshape(3, -1) * card.valid_range().vdd
    volts = {"vd": np.maximum(vds, 0), "vg": vgs, "vs": np.maximum(-vds, 0), "vb": -vsb}
    return {name: np.round(sign(card.polarity) * v, 6) + 0.0 for name, v in volts.items()}


def _bin_sizes(card: Card, both_corners: bool) -> list[Size]:
    """The least size of each bin, which is on its edges, and one just below its greatest."""
    limits, sizes = card.valid_range(), set()
    for spans in card.edges.ranges() if card.bins else []:
        least, greatest = zip(_ends(spans.w, limits.w), _ends(spans.l, limits.l), strict=True)
        sizes |= {least, greatest} if both_corners else {least}
    return sorted(sizes)


def _ends(span: tuple[float, float], fitted: tuple[float, float]) -> tuple[float, float]:
    """Of a bin's widths or lengths. Where the bin is open, the fitted range ends it."""
    low, high = span
    below_edge = rounded(high * _BELOW_EDGE, 6)
    return low or min(fitted[0], below_edge), below_edge if high < math.inf else max(fitted[1], low)
