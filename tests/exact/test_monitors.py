"""A fab's figures of transistors whose figures are known, and the corners around them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from analytic import NAN, Formula, curve, measured, near, ramp
from scipy.constants import epsilon_0

from mosverify.data import monitors
from mosverify.data.screening.screen import Specimen
from mosverify.data.sweeps import Sweeps
from mosverify.qa.acceptance.envelope import envelope
from mosverify.transistor import Points

GATES = np.linspace(0, 2, 21)


def model(vth=0.5, gain=1.0):
    """Its currents at 2 V on the gate do not depend on its threshold. The body factor is 0.4 √V."""

    def channel(p):
        body = 0.4 * (np.sqrt(0.7 - p.vb) - math.sqrt(0.7))
        return gain * ramp(p, vth + body) * 1.5 / (1.975 - vth) + 1e-11 * (p.vd > 1)

    return Formula(channel)


def device(transistor, way=1, **options):
    curves = []
    for vd, vb in ((0.05, 0), (2, 0), (0.05, -1)):
        current = transistor.currents(Points.of(w=1, l=1, vg=GATES, vd=vd, vb=vb))[:, 0]
        curves.append(curve("vg", vg=way * GATES, vd=way * vd, vb=way * vb, id=way * current))
    return measured(*curves, polarity="n" if way > 0 else "p", **options)


def test_monitors_are_vth_and_the_logarithms_of_the_currents():
    expected = [0.5, math.log(7.5e-6), math.log(3e-4)]
    assert monitors.monitors([device(model())], 2) == near([expected])
    assert monitors.monitors([device(model(0.7, 3))], 2, model()) == near([expected])
    assert np.isnan(monitors.monitors([device(Formula())], 2)).all()
    assert monitors.in_units(np.array([[0.01, math.log(1.1), math.log(0.8)]])) == near([[0.01, 10, -20]])


def test_curves_with_body_bias_are_used_only_if_there_are_no_others():
    def kept(*biases):
        curves = [curve("vg", vg=[0, 1], vs=0.5, vb=vb, id=0) for vb in biases]
        return [curves.index(c) for c in monitors._without_body_bias(measured(*curves))]

    assert kept(0.498, [0, 0.4995], -0.5) == [1] and kept(0, -1) == [0, 1]


@pytest.mark.parametrize("way", [1, -1])
def test_acceptance_figures_have_the_units_and_signs_of_a_report(way):
    sizes = ((0.4, 1e-6, 1e-6), (0.45, 20e-6, 1e-6), (0.475, 20e-6, 10e-6))
    devices = [Sweeps.of(device(model(vth), way, w=w, l=l)) for vth, w, l in sizes]
    mobility = 50e-6 / (3.9 * epsilon_0 / 1e-8) * 1e4
    expected = [*(way * x for x in (0.4, 0.45, 0.475, 15, 0.5)), 0.4, way * 25, mobility]
    assert list(monitors.acceptance(*devices, 2, 1e-8).values()) == near(expected, rel=1e-5)


def test_the_monitor_devices_of_a_set():
    def chosen(*microns, temps=None):
        made = [measured(curve("vg", vg=GATES, id=0), w=w / 1e6, l=l / 1e6) for w, l in microns]
        found = [Sweeps.of(replace(d, temp=t)) for d, t in zip(made, temps or [27] * len(made), strict=True)]
        return [found.index(s) for s in monitors.monitor_devices(found)]

    assert chosen((10, 1), (50, 1), (1, 1), (0.3, 2), (9, 9), (100, 4), (4, 100)) == [2, 0, 4]
    assert chosen((0.2, 2), (1, 1), (10, 1.55)) == [0, 2, 2] and chosen((1, 1), (10, 1.6))[1] == 0
    assert chosen((1, 1), (2, 2), (3, 3), (4, 4), temps=[-40, 20, 38.9, 39]) == [1, 1, 2]


CORNERS = {"ss": model(0.54, 0.9), "tt": model(), "ff": model(0.47, 1.2)}


def around(*transistors, mismatch=None):
    sweeps = [Sweeps.of(device(each)) for each in transistors]
    specimens = [Specimen(f"{i}", 1, 1, 27, 1, None, 0, {}, s, None) for i, s in enumerate(sweeps)]
    return envelope(specimens, 2, CORNERS, "tt", mismatch)


def test_devices_inside_and_outside_the_corners():
    found = around(CORNERS["ss"], CORNERS["ff"], model(0.55), model(0.5, 0.85), model(0.52, 1.1), Formula())
    assert (found.devices, found.share_inside, found.with_mismatch) == (5, near(0.6), False)
    assert found.outside == {"2": ["Vth"], "3": ["Idlin", "Idsat"]}
    assert list(vars(found.bands["Vth"]).values()) == near([5, 0.8, 0.07, math.sqrt(54e-4 / 5)])
    assert list(vars(found.bands["Idlin"]).values()) == near([5, 0.8, 30, math.sqrt(825 / 5)])
    assert len(repr(found)) < 600  # without its arrays
    assert around(model(0.6)).share_inside == 0 and not around(Formula()).bands


def test_mismatch_adds_to_the_corners_in_squares():
    found = around(model(0.549), model(0.551), mismatch=np.array([0.03, 0, 0]))
    assert [found.low[0, 0], found.high[0, 0], found.bands["Vth"].median_width] == near([-0.03 * 2**0.5, 0.05, 0.07])
    assert found.outside == {"1": ["Vth"]} and found.with_mismatch


def test_a_faster_device_has_a_lower_threshold_and_more_current():
    typical, fast = monitors.monitors([device(CORNERS["tt"]), device(CORNERS["ff"])], 2)
    assert np.sign(fast - typical).tolist() == monitors.FASTER.tolist()


def test_a_device_counts_by_the_figures_that_it_has():
    found = around(model(), Formula(lambda p: 3e-4 * (p.vd > 1)))
    assert (found.devices, [band.devices for band in found.bands.values()]) == (2, [1, 1, 2])


def test_the_width_of_a_band_is_the_median_over_the_sizes():
    def fast(p):
        return model().currents(p)[:, 0] * np.interp(p.w * 1e6, [1, 2, 3], [1.1, 1.2, 1.9])

    sweeps = [Sweeps.of(device(model(), w=w)) for w in (1e-6, 2e-6, 3e-6)]
    specimens = [Specimen("", 1, 1, 27, 1, None, 0, {}, s, None) for s in sweeps]
    assert envelope(specimens, 2, {"tt": model(), "ff": Formula(fast)}, "tt").bands["Idsat"].median_width == near(20)


def test_a_current_of_zero_has_no_logarithm():
    assert monitors.monitors([device(Formula(lambda p: 1.0 * (p.vd > 1)))], 2) == near([[NAN, NAN, 0]])
