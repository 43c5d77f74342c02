"""The rules on the shape of I-V curves, each on a transistor with one fault of known size."""

import numpy as np
import pytest
from analytic import Formula, expect, expect_plot, found, near, surveyed, there
from scipy import constants

from mosverify.qa.rules import currents
from mosverify.spice.device import SpiceDevice

VGS, VDS = np.linspace(-0.3, 2, 231), np.linspace(0.02, 2, 100)
VX = np.linspace(-0.006, 0.006, 7)
THERMAL = constants.e / (constants.k * 300.15)


def middles(x):
    return (x[1:] + x[:-1]) / 2


def test_a_kink_is_nothing_for_a_parabola_and_the_height_of_a_step():
    x = np.arange(9.0)
    assert currents.kinks(x**2) == near([np.nan] * 2 + [0] * 5 + [np.nan] * 2)
    assert currents.kinks(np.array([np.where(x > 3, -10, -8)]))[0] == near(
        [np.nan, np.nan, 20, 20, 20, 20, 0, np.nan, np.nan]
    )
    assert np.nanmax(currents.kinks(np.where(x == 4, 30, 10))) == near(400)  # a spike is not the peak


def slopes(channel, rule, gate=0.0, **options):
    model = Formula(lambda p: np.where(there(p), channel(p), 1e-4 * (p.vg + 1) * p.vd), lambda p: gate)
    return found(currents.slopes, surveyed(model, "transfer", "output", **options), rule)


def test_a_current_that_falls_with_the_gate():
    def fold(vg):
        return np.interp(vg, [-0.3, 1.5, 1.8, 2], [0.1, 1, 0.96, 1.1])

    (finding,) = slopes(lambda p: 1e-4 * np.where(p.vd > 1, fold(p.vg), p.vg + 1), "gm-sign")
    text = "gm is negative: at Vds = 2 V the current falls by 4 % between Vgs = 1.5 and 1.8 V."
    expect(finding, "gm-sign", 4, "gm", text)
    expect_plot(finding, VGS, [1e-4 * fold(VGS)], 1.5)
    assert slopes(lambda p: 1.005e-9 * fold(p.vg), "gm-sign") and not slopes(lambda p: 9e-10 * fold(p.vg), "gm-sign")
    assert not slopes(lambda p: 1e-4 * fold(p.vg), "gm-sign", gate=-0.995e-6)
    assert slopes(lambda p: 1e-4 * fold(p.vg), "gm-sign", gate=-0.985e-6)


def test_a_current_that_falls_with_the_drain():
    def fold(p):
        return 1e-4 * np.where(p.vg == 1.2, np.interp(p.vd, [0, 1, 2], [0, 1, 0.995]), p.vd)

    (finding,) = slopes(fold, "gds-sign")
    text = "gds is negative: at Vgs = 1.2 V the current falls by 0.5 % between Vds = 1 and 2 V."
    expect(finding, "gds-sign", 0.5, "gds", text)


def test_a_step_in_gm():
    def bent(p):
        return np.where(p.vd > 1, p.vg + 1 + 0.25 * np.maximum(p.vg - 0.6, 0), p.vg + 1)

    (finding,) = slopes(lambda p: 1e-4 * bent(p), "gm-kink")
    at = finding.evidence.at
    expect(finding, "gm-kink", 20, "gm", f"gm has a kink of 20 % of its peak at Vgs = {at:.3g} V, Vds = 2 V.")
    expect_plot(finding, middles(VGS), [np.where(middles(VGS) > 0.6, 1.25e-4, 1e-4)], at)
    assert at == near(0.6, abs=0.016)
    assert slopes(lambda p: 1.0005e-8 / 3.35 * bent(p), "gm-kink") and not slopes(lambda p: 2.9e-9 * bent(p), "gm-kink")


@pytest.mark.parametrize(("knee", "count"), [(0.16, 0), (0.24, 1)])
def test_a_step_in_gds_counts_above_the_knee(knee, count):
    findings = slopes(lambda p: 1e-4 * (p.vd - 0.5 * np.maximum(p.vd - knee, 0)), "gds-kink", limits={"gds-kink": 0.5})
    assert [each.magnitude for each in findings] == near([50] * count)
    assert slopes(lambda p: 1e-4 * (p.vg + 1 + np.maximum(p.vg, 0)), "gm-kink")


def efficiency(knots, per_volt, start=1e-10):
    """gm/Id is `per_volt` between the knots at Vds = 2 V, and 5 /V everywhere else."""
    logarithm = np.append(0, np.cumsum(np.diff(knots) * per_volt))
    model = Formula(
        lambda p: start * np.exp(np.where(there(p) & (p.vd > 1), np.interp(p.vg, knots, logarithm), 5 * p.vg))
    )
    return found(currents.efficiency, surveyed(model, "transfer"))


def test_gm_over_id_beyond_the_thermal_limit():
    (finding,) = efficiency([-0.3, -0.29, 0, 2], [1.1 * THERMAL, 30, 1])
    text = "gm/Id reaches 42.5 /V at Vgs = -0.295 V, Vds = 2 V. Its thermal limit is 38.7 /V."
    expect(finding, "gm-id-limit", 10, "gm/Id", text, rel=1e-5)
    expect_plot(finding, middles(VGS), [[1.1 * THERMAL] + [30] * 29 + [1] * 200, [THERMAL] * 230], -0.295)
    assert not efficiency([-0.3, -0.29, 0, 2], [1.1 * THERMAL, 30, 1], start=9e-12)


def test_a_hump_in_gm_over_id():
    (finding,) = efficiency([-0.3, 0, 0.2, 0.21, 2], [25, 8, 10, 1])
    expect(finding, "gm-id-hump", 20, "gm/Id", "gm/Id rises from 8 to a hump of 10 /V at Vgs = 0.205 V, Vds = 2 V.")
    assert finding.evidence.at == near(0.205)
    assert efficiency([-0.3, 0, 0.2, 0.21, 2], [25, 2, 3.9, 1])
    assert not efficiency([-0.3, 0, 0.2, 0.21, 2], [25, 2, 3.8, 1])  # under a tenth of q/kT
    assert not efficiency([-0.3, -0.2, -0.1, 0, 2], [25, 21, 30, 1])  # within a hundred times the least current


def test_a_start_from_the_floor_is_abrupt_and_a_sound_curve_has_no_hump_at_all():
    assert currents._starts_abruptly(np.array([0, 0, 0, 1e-12]))
    survey = surveyed(Formula(lambda p: 1e-9 * np.exp(2 * p.vg)), "transfer", limits={"gm-id-hump": 0})
    assert not found(currents.efficiency, survey)


def test_a_square_law_has_no_weak_inversion():
    def square(vg):
        return 1e-4 * np.maximum(vg - 0.5, 0) ** 2

    model = Formula(lambda p: np.where(there(p) & (p.vd > 1), square(p.vg), 1e-9 * np.exp(5 * p.vg)))
    (finding,) = found(currents.efficiency, surveyed(model, "transfer"))
    text = "the current starts at threshold, with none below it. gm/Id is not judged."
    expect(finding, "weak-inversion", 1, "Id", text)
    expect_plot(finding, VGS, [np.maximum(square(VGS), 1e-13)], None)


@pytest.mark.parametrize(
    ("steps", "abrupt"),
    [
        ([1, 0.0019, 1, 2, 1], True),
        ([0, 0.0021, 0, 2, 0], False),
        ([0, -0.0021, 0, 2, 0], False),
        ([0, 1, 2], True),
        ([0, 0, 0.11], True),
        ([0, 0, 0.09], False),
    ],
)
def test_a_start_is_abrupt_if_it_is_flat_two_steps_before_the_steepest(steps, abrupt):
    assert currents._starts_abruptly(-1e-6 * np.exp(np.cumsum([0, *steps]))) == abrupt


def at_origin(channel, gate=lambda p: 0, bulk=lambda p: 0, **changes):
    model = Formula(*(lambda p, part=part: there(p) * part(p) for part in (channel, gate, bulk)))
    return found(currents.at_origin, surveyed(model, "origin", **changes))


def test_a_current_without_drain_bias():
    (finding,) = at_origin(lambda p: 1e-4 * p.vd - 2e-11 * p.vg)
    expect(finding, "zero-bias-current", 40, "Id", "40 pA flows at Vds = 0, with Vgs = 2 V.")
    expect_plot(finding, VX, [1e-4 * VX - 4e-11], 0)
    (finding,) = at_origin(lambda p: 0, bulk=lambda p: -3e-11 * (p.vg == 0), gate=lambda p: 1e-11 * (p.vg == 0))
    expect(finding, "zero-bias-current", 30, "Id", "30 pA flows at Vds = 0, with Vgs = 0 V.")
    (finding,) = at_origin(lambda p: -2.5e-11 * p.vg, lambda p: -1e-9 * p.vg, lambda p: -2e-9 * p.vg)
    assert finding.magnitude == near(50)  # beyond the leakage, all of which comes from the source


def test_a_current_of_a_few_picoamperes_passes():
    assert not at_origin(lambda p: 9e-12) and at_origin(lambda p: 11e-12)


def test_a_second_derivative_that_jumps_at_the_origin():
    def channel(p):
        return 1e-4 * (p.vd - 0.3 * p.vd * abs(p.vd) + 5 * p.vd**3 + 2 * p.vd**2)

    (finding,) = at_origin(channel)
    text = "d²Ix/dVx² jumps at Vds = 0, from 6e-05 to -6e-05 A/V². Distortion there is wrong."
    expect(finding, "gummel-smoothness", 3, "Id", text)
    expect_plot(finding, VX[1:-1], [1e-4 * (-0.6 * np.array([-1, -1, 0, 1, 1]) + 30 * VX[1:-1] + 4)], 0)
    assert at_origin(lambda p: 0.05005 * channel(p)) and not at_origin(lambda p: 0.04 * channel(p))
    assert not at_origin(channel, spice=SpiceDevice("", "nch", pins="dgs"))


@pytest.mark.parametrize(
    ("name", "severity", "more"),
    [
        ("nch", "error", ""),
        ("LDMOS", "note", ' Lowered to a note by the word "ldmos" in its name.'),
        ("nch_std18v", "error", ""),
    ],
)
def test_a_current_that_changes_when_drain_and_source_are_exchanged(name, severity, more):
    def findings(gain, *grids):
        model = Formula(lambda p: gain * (p.vd - p.vs) * np.where(there(p) & (p.vs == 1.2), 1.25, 1))
        return found(currents.symmetry, surveyed(model, *grids, name=name))

    (finding,) = findings(1e-4, "forward", "reverse")
    text = "the current is 120 µA at Vgs = 2 V, Vds = 1.2 V, and 150 µA with drain and source exchanged."
    expect(finding, "gummel-symmetry", 20, "Id", text + more)
    expect_plot(finding, [0.2, 0.6, 1.2, 2], 1e-5 * np.array([[2, 6, 12, 20], [2, 6, 15, 20]]), 1.2)
    assert finding.severity == severity and not findings(1e-4)
    assert findings(1.0005e-8 / 1.5, "forward", "reverse") and not findings(6e-9, "forward", "reverse")


def test_leakage_of_either_sign_hides_the_start_of_gm_over_id():
    def findings(first):
        def channel(p):
            return np.where(p.vg < -0.295, first, 1e-9 * np.exp(np.interp(p.vg, [-0.3, 0, 0.1, 2], [0, 1.5, 2.5, 3])))

        return found(currents.efficiency, surveyed(Formula(channel), "transfer"), "gm-id-hump")

    assert findings(-1e-12) and not findings(-1e-6)
