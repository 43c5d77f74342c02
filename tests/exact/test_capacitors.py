"""What C-V curves say directly, from plates of known size."""

import math

import numpy as np
import pytest
from analytic import Formula, curve, measured, near
from scipy.constants import epsilon_0

from mosverify.data import capacitors
from mosverify.quantities.readings import read
from mosverify.transistor import Points
from mosverify.verify.score import score_capacitors

COX = 3.9 * epsilon_0 / 5e-9


def plate(quantity="cgg", shape=(1, 0.4, 1), vg=(-1, 0, 1), w=10e-6, l=4e-6, m=1, **more):
    return measured(curve("vg", vg=vg, **{quantity: m * COX * w * l * np.array(shape)}), w=w, l=l, m=m, **more)


def usable(*devices):
    return capacitors.screen(devices)[0]


def test_the_oxide_thickness_comes_from_the_long_plates():
    plates = plate(l=2e-6, m=5), plate(shape=(0.9, 0.4, 0.9)), plate(shape=(1, 1, 1.2), l=1.9e-6)
    assert capacitors.oxide_thickness(usable(*plates)) == near(5e-9, rel=1e-5)
    halves = plate("cgd", (0, 0.1, 0.5), l=1e-6), plate("cgd", (0, 0.1, 0.6), l=0.5e-6)
    assert capacitors.oxide_thickness(usable(*halves)) == near(5e-9, rel=1e-5)
    assert math.isnan(capacitors.oxide_thickness([]))


@pytest.mark.parametrize(("quantity", "sides"), [("cgd", 1), ("cgc", 2)])
@pytest.mark.parametrize(("polarity", "way"), [("n", 1), ("p", -1)])
def test_the_overlap_is_per_width_of_one_side(quantity, sides, polarity, way):
    """0.3 fF/µm at Vgs = 0, between the points of the sweep."""
    vg, farads = way * np.array([1.7, 0.7, 0.1]), sides * 10e-6 * np.array([9e-10, 4e-10, 2.8e-10])
    short = measured(
        curve("vg", vg=vg, vs=way * 0.2, **{quantity: 2 * farads}), w=10e-6, l=2e-7, polarity=polarity, m=2
    )
    others = usable(plate(quantity)) + usable(plate(l=1e-7))
    assert capacitors.overlap_capacitance([*others, *usable(short)]) == near(0.3e-15 / 1e-6)
    assert usable(short)[0].vgs == near([1.5, 0.5, -0.1])
    assert math.isnan(capacitors.overlap_capacitance(usable(plate())))


def test_plates_without_size_or_life_or_unlike_their_peers_are_set_aside():
    plates = [plate(shape=k * np.array([1, 0.4, 1]), name=f"{k}") for k in (0.65, 0.68, 1, 1, 1, 1.45, 1.6)]
    plates += [plate(w=w, name="sizeless") for w in (math.nan, 0)]
    plates += [plate(shape=shape, name="dead") for shape in ((1, 1, 1), (-1, -2, 0))]
    kept, rejected = capacitors.screen(plates)
    assert [c.device.name for c in kept] == ["0.68", "1", "1", "1", "1.45"]
    assert [(device.name, why[:10]) for device, why in rejected] == [
        *[("sizeless", "its files ")] * 2, *[("dead", "dead: the ")] * 2, ("0.65", "0.65 times"), ("1.6", "1.6 times "),
    ]  # fmt: skip
    assert len(usable(plate(), plate(shape=(9, 4, 9)))) == len(usable(plate(), plate(), plate(shape=(9, 4, 9)))) == 2
    assert capacitors.screen([]) == ([], [])


@pytest.mark.parametrize(
    ("quantity", "vg", "last", "points"),
    [
        ("cgg", (-1, -0.2, -0.1, 0.9), 0.29, 2),
        ("cgg", (-1, -0.2, -0.1, 0.9), 0.31, 4),
        ("cgg", (-1, -0.2, -0.1, 0.8), 0.29, 4),
        ("cgg", (-0.2, 0, 0.1, 0.9), 0.29, 4),
        ("cgc", (-1, -0.2, -0.1, 0.9), 0.29, 4),
    ],
)
def test_a_plate_that_never_inverts_is_used_only_with_the_gate_off(quantity, vg, last, points):
    (kept,), rejected = capacitors.screen([plate(quantity, (1, 0.5, 0.4, last), vg)])
    assert kept.vgs == near(vg[:points]) and len(kept.capacitance) == points and bool(rejected) == (points == 2)


def test_a_meter_reads_the_charge_on_its_sensed_terminals():
    entries = {"gg": 10, "dg": -1, "sg": -2, "bg": -7, "gd": -3, "db": -4}
    model = Formula(lambda p: 5, lambda p: 6, lambda p: 8, **{name: lambda p, x=x: x for name, x in entries.items()})
    names = "cgg", "cgd", "cgc", "cgb", "cbd", "id", "ig", "is", "ib"
    assert [read(model, name, Points.of(w=1, l=1)).item() for name in names] == [10, 1, 3, 7, 4, 5, 6, -19, 8]


@pytest.mark.parametrize(
    ("quantity", "errors"), [("cgg", (10, 2, 1)), ("cgc", (1, 1, 1)), ("cgd", (1, 1, 1))]
)  # fmt: skip
def test_a_capacitance_error_is_relative_for_cgg_and_else_over_the_peak(quantity, errors):
    def too_large(p):
        return COX * 40e-12 * np.array([0.06, 0.51, 1.01])

    model = Formula(gg=too_large, dg=lambda p: -too_large(p))
    (score,) = score_capacitors(model, usable(plate(quantity, (0.05, 0.5, 1))))
    assert [score.error, score.w, score.l] == near([np.sqrt(np.mean(np.square(errors))), 10e-6, 4e-6])
