"""ngspice has its own code for levels 1 and 4, so agreement proves the equations."""

from collections import defaultdict

import known_cards
import numpy as np
import pytest
from support import SHARED, needs_ngspice, needs_osdi, needs_shared

from mosverify.cards.model_line import read_model_line
from mosverify.equations.graph import in_order
from mosverify.equations.numeric import to_function
from mosverify.simulators.ngspice import TIGHT_OPTIONS, Ngspice
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Points, sign
from mosverify.verify import agreement
from mosverify.verify.crosscheck import crosscheck

pytestmark = needs_ngspice


def random_level1(draw, polarity):
    return {
        "VTO": draw(-1.5, 1.5), "KP": draw(1e-5, 2e-4), "GAMMA": draw(0, 1.5), "PHI": 10 ** draw(-0.75, 0),
        "LAMBDA": draw(0, 0.2), "LD": draw(-2e-7, 5e-7), "IS": 10 ** draw(-18, -14), "TNOM": draw(27, 60),
    }  # fmt: skip


def random_bsim1(draw, polarity):
    ranges = {
        "VFB": (-1.5, 0), "PHI": (-0.1, 1), "K1": (-0.3, 1.5), "K2": (-0.1, 0.2), "ETA": (-0.3, 0.8),
        "X2E": (-0.1, 0.1), "X3E": (-0.1, 0.1), "U0": (-0.05, 0.2), "X2U0": (-0.02, 0.02), "U1": (-0.2, 1),
        "X2U1": (-0.1, 0.1), "X3U1": (-0.1, 0.1), "X2MZ": (-20, 80), "MUS": (50, 800), "X2MS": (-20, 80),
        "X3MS": (-30, 30), "N0": (0.3, 2.5), "NB": (-0.1, 0.2), "ND": (-0.1, 0.1),
    }  # fmt: skip
    values = {name: draw(*limits) for name, limits in ranges.items()}
    values |= {size + name: draw(-0.3, 0.3) * (high - low) for name, (low, high) in ranges.items() for size in "LW"}
    values |= {"MUZ": draw(100, 700), "TOX": draw(0.01, 0.05), "VDD": draw(3, 5), "DL": draw(-1, 1), "DW": draw(-1, 1)}
    values["JS"] = 2e-5  # with these areas, on both sides of the least saturation current
    return values | ({"N0": 250} if draw() < 0.25 else {})


def random_points(draw, polarity, temp, count=120):
    """Vds of both signs and beyond VDD, and the bulk up to 0.55 V into forward bias."""
    w, l = np.repeat(draw(2e-6, 12e-6, (2, 3)).round(8), count // 3, axis=1)
    vds = np.where(draw(size=count) < 0.3, draw(-0.3, 0.3, count), draw(-6, 6, count))
    vsb = np.where(draw(size=count) < 0.3, draw(-0.55, 0, count), draw(0, 6, count))
    bias = {"vd": np.maximum(vds, 0), "vs": np.maximum(-vds, 0), "vg": draw(-1, 6, count), "vb": -vsb}
    areas = {"ad": 2 * w * l, "as": w * l}
    return Points.of(w=w, l=l, temp=temp, **areas, **{name: sign(polarity) * v.round(4) for name, v in bias.items()})


class Branches:
    """Which way each max, min and where of a model's drain current has gone."""

    def __init__(self, model):
        trace = model.trace(model.trace_miniset(), 1.0)
        self.nodes = [node for node in in_order([trace.out["id"]]) if node.op in ("max", "min", "where")]
        self.names = {scope[name]: name for scope in (trace.e, trace.q) for name in scope}
        self.function = to_function([n.args[0] if n.op == "where" else n.args[0] < n.args[1] for n in self.nodes])
        self.seen = defaultdict(set)

    def visit(self, card, points):
        given = {**card.values, **points.columns(), "m": 1, "TYPE": sign(card.polarity)}
        for node, taken in zip(self.nodes, self.function(given), strict=True):
            self.seen[node] |= set(np.ravel(taken).tolist())

    def one_sided(self):
        left = [node for node in self.nodes if len(self.seen[node]) < 2]
        return sorted("overflow" if node.args[-1].value == 300 else self.names.get(node, node.op) for node in left)


@pytest.mark.parametrize(
    "model, random_values, branches, never",
    [
        # Our floor under PHI, where SPICE has no answer, and the junctions' guards against overflow.
        ("level1", random_level1, 13, ["PHI", "overflow", "overflow"]),
        # K1 is clamped first, so α cannot fall below 1.
        ("bsim1", random_bsim1, 24, ["alpha", "overflow", "overflow"]),
    ],
)
def test_random_cards_agree_and_reach_every_clamp(model, random_values, branches, never):
    draw, reached = np.random.default_rng(1984).uniform, Branches(known_cards.card(model).model)
    for polarity in "np" * 8:
        card = known_cards.card(model, polarity, **random_values(draw, polarity))
        points = random_points(draw, polarity, temp=round(draw(-20, 50)))
        found = known_cards.in_ngspice(card).currents(points)
        check = agreement.currents(points, card.currents(points), found, "ngspice")
        assert check.passed, check.worst_point
        reached.visit(card, points)
    assert len(reached.nodes) >= branches
    assert reached.one_sided() == never


@needs_shared
def test_a_real_level_4_library_agrees_as_it_is_written():
    path, blank = SHARED / "data/libraries/bsim1_nmos.lib", known_cards.card("bsim1")
    card = known_cards.card("bsim1", **blank.model.defaults("n") | read_model_line(path, blank.model, "n"))
    points = random_points(np.random.default_rng(4).uniform, "n", temp=27, count=900)
    spice = Ngspice(SpiceDevice(path.read_text(), "nmos", "m"), TIGHT_OPTIONS)
    check = agreement.currents(points, card.currents(points), spice.currents(points), "ngspice")
    assert check.passed, check.worst_point


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize("model", ["level1", "bsim1", pytest.param("mm7", marks=needs_osdi)])
def test_rendered_cards_verify(model, polarity):
    changes = {"level1": {"CGSO": 2e-10, "CGBO": 1e-10}, "bsim1": {"N0": 1.4, "RSH": 30}, "mm7": {}}[model]
    verification = crosscheck(known_cards.card(model, polarity, **changes))
    assert verification.passed, [check.worst_point for check in verification.checks]
