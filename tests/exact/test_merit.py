"""Figures of merit of curves whose figures are known in closed form."""

import math

import numpy as np
import pytest
from analytic import NAN, curve, measured, near
from scipy.optimize import minimize_scalar
from scipy.special import expit

from mosverify.data import figures, sweeps
from mosverify.data.sweeps import Sweeps
from mosverify.quantities import merit


def arrays(*lists):
    return [np.array(each, float) for each in lists]


def smooth(vgs):
    drive = 0.04 * np.logaddexp(0, (vgs - 0.6) / 0.04)
    return 1e-5 * drive / (1 + 0.3 * drive)


def smooth_gm(vgs):
    return 1e-5 * expit((vgs - 0.6) / 0.04) / (1 + 0.012 * np.logaddexp(0, (vgs - 0.6) / 0.04)) ** 2


PEAK = minimize_scalar(lambda v: -1e5 * smooth_gm(v), bounds=(0.6, 1), method="bounded").x
CROSSING = PEAK - smooth(PEAK) / smooth_gm(PEAK)


def test_the_steepest_tangent_of_a_fine_sweep_is_its_central_difference():
    tangent = merit.peak_transconductance
    x, y = np.arange(7) / 64, 1e-6 * np.array([1, 2, 4, 9, 12, 13, 13.5])
    assert tangent(x, y) == near([(3 - 9 / 4) / 64, 4e-6 * 64])
    assert tangent(*arrays([1, 2, 3], [1, 3, 5])) == near([0.5, 2])
    for y in ([1, 3], [3, 2, 1], [1, 1, 1]):
        assert tangent(*arrays(range(len(y)), y)) == near([NAN, NAN])


@pytest.mark.parametrize("start", [0, 0.02, 0.04, 0.06])
@pytest.mark.parametrize("last", [0.85, 2])
def test_a_coarse_sweep_gives_the_tangent_at_the_true_peak_of_gm(start, last):
    vgs = np.arange(start, last + start, 0.07)
    crossing, gm = merit.peak_transconductance(vgs, smooth(vgs))
    assert crossing == near(CROSSING, abs=2e-4)
    assert gm == near(smooth_gm(PEAK), rel=1.3e-3)
    assert merit.extrapolated_threshold(vgs, smooth(vgs), 0.1) == near(CROSSING - 0.05, abs=2e-4)


@pytest.mark.parametrize("count", [4, 5])
def test_filling_in_is_exact_for_a_cubic_inside_the_soft_knee(count):
    """The steepest step rises by 1 in 0.1 V, so the knee is at 0.4."""
    x, ends = np.arange(count) / 10, np.log(np.expm1([0.5, 3]))
    line = np.polynomial.Polynomial.fit([0.1, 0.2], ends, 1).convert()
    inner = line + np.polynomial.Polynomial.fromroots([0.1, 0.2]) * np.polynomial.Polynomial([-60, -40])
    fine = np.linspace(0, 0.3, 30001)
    gm = 0.4 * expit(inner(fine)) * inner.deriv()(fine)
    at = fine[gm.argmax()]
    expected = at - 0.4 * np.logaddexp(0, inner(at)) / gm.max(), gm.max()
    assert merit.peak_transconductance(x, 0.4 * np.logaddexp(0, inner(x))) == near(expected, rel=3e-4)


@pytest.mark.parametrize(
    ("current", "crossing", "gm"),
    [
        ([1, 5, 7, 8, 8.5, 8.7], -0.25, 4),  # steepest at the start
        ([1, 2, 4, 7, 11, 16], 5 - 16 / 5, 5),  # and at the end
        ([1, 2, 6, 9, 9, 10], 2 - 6 / 3.5, 3.5),  # a step that does not rise
        ([1e-6, 2, 6, 9, 10, 10.5], 2 - 6 / 3.5, 3.5),  # a start from nothing
        ([1, 2, 6, 9.999, 13.997, 15], 2 - 6 / 3.9995, 3.9995),  # gm is flat
    ],
)
def test_a_curve_that_cannot_be_filled_in_keeps_its_plain_tangent(current, crossing, gm):
    assert merit.peak_transconductance(*arrays(range(6), current)) == near([crossing, gm])


def test_a_curve_just_inside_those_limits_is_filled_in():
    for current in ([7e-6, 2, 6, 9, 10, 10.5], [1, 2, 6, 9.995, 13.99, 15]):
        assert merit.peak_transconductance(*arrays(range(6), current))[1] > 4  # a peak lies above any mean slope


def test_gm_peaks_by_its_slope_not_by_its_step_on_an_uneven_sweep():
    assert merit.model_threshold(*arrays([0, 1, 2, 6], [0, 2, 4, 8])) == near(-0.025)


def test_a_model_has_a_threshold_only_if_it_switches_and_gm_peaks():
    vgs = np.arange(4) / 64
    currents = np.array(
        [[0, 2, 4, 5], [-0.49, 2, 4, 5], [0.5, 2, 4, 5], [-0.5, 2, 4, 5], [0, 1, 3, 5.008], [0, 1, 3, 5.02]]
    )
    expected = np.array([0, 0.49 / 2.49, NAN, NAN, 3 - 5.008 / 2.008, NAN]) / 64
    assert merit.model_thresholds(vgs, currents.reshape(2, 3, 4), 0.2) == near(expected.reshape(2, 3) - 0.1)
    assert merit.model_threshold(*arrays([1, 2, 3], [0, 2, 3])) == near(0.975)
    assert math.isnan(merit.model_threshold(*arrays([1, 2], [0, 2])))


@pytest.mark.parametrize(
    ("vdd", "parts"),
    [
        (0.9, [(-0.18, 0.9, 19)]),
        (1.7, [(-0.34, 1.7, 27)]),
        (7, [(-1.4, -0.4, 5), (-0.4, 2.4, 36), (2.4, 7, 18)]),
    ],
)
def test_threshold_gates_are_80_mv_apart_or_closer_where_a_threshold_can_be(vdd, parts):
    expected = sorted({round(v, 6) for part in parts for v in np.linspace(*part)})
    assert merit.threshold_gates(vdd) == near(expected, rel=1e-12, abs=1e-12)


def test_the_constant_current_threshold_is_at_100_na_a_square():
    vgs = np.arange(8) / 10
    current = 5e-7 * 10 ** ((vgs - 0.43) / 0.08)
    current[1] = 1e-6  # a spike does not count
    assert merit.constant_current_threshold(vgs, current, 10e-6, 2e-6) == near(0.43)
    assert merit.constant_current_threshold(*arrays([0, 1], [0, 1e-5]), 1, 1) == near(6 / 8)
    assert merit.constant_current_threshold(*arrays([0, 1, 2], [1e-8, 1e-7, 1e-6]), 1, 1) == near(1)
    assert math.isnan(merit.constant_current_threshold(*arrays([0, 1], [1e-7, 1e-6]), 1, 1))


def test_the_swing_is_in_volts_per_decade():
    vgs = np.array([0.1, 0.2, 0.26, 0.34, 0.5])
    assert merit.subthreshold_swing(vgs, 1e-12 * 10 ** np.array([0.5, 1, 2, 3, 3.5])) == near(0.07)
    assert merit.subthreshold_swing(*arrays([0, 2, 4], [1, 10, 100])) == near(2)
    for current in ([1, 10], [1, 1, 1], [3, 2, 1]):
        assert math.isnan(merit.subthreshold_swing(*arrays(range(len(current)), current)))


def test_the_early_voltage_is_where_the_line_meets_zero():
    assert merit.early_voltage(*arrays([1, 3], [21e-6, 23e-6])) == near(20)
    for current in ([1], [2, 1], [1, 3], [0, 0]):
        assert math.isnan(merit.early_voltage(*arrays([1, 2][: len(current)], current)))


GATES = np.linspace(0, 2, 41)


def straight(vgs, vds, vsb=0.0):
    """Vth = 0.5 V, gamma = 0.4 √V and a gain of 1 mA/V², with 100 mV a decade below threshold."""
    over = vgs - 0.5 - vds / 2 - 0.4 * (np.sqrt(0.7 + vsb) - np.sqrt(0.7))
    return np.where(
        over > 0.03, 1e-3 * vds * over, 1e-3 * vds * np.maximum(over, 0) if vsb else 2e-7 * 10 ** ((vgs - 0.5) / 0.1)
    )


@pytest.mark.parametrize(("polarity", "way"), [("n", 1), ("p", -1)])
def test_the_figures_of_a_device_are_those_of_one_finger(polarity, way):
    def sweep(swept, **columns):
        return curve(swept, **{name: way * x * (3 if name == "id" else 1) for name, x in columns.items()})

    def output(vgs, early, vsb=0):
        vds = np.linspace(0, 2, 9)
        current = 1e-5 * (early + vds) * np.minimum(vds / max(vgs - 0.5, 1), 1)
        return sweep("vd", vd=vds, vg=vgs, vb=-vsb, id=current)

    noisy = np.where(GATES < 0.07, 1e-14, straight(GATES, 0.1))
    device = measured(
        sweep("vg", vg=GATES, vd=2, id=1e-9 + 4e-4 * GATES),
        *(sweep("vg", vg=GATES, vd=0.1, vb=-vsb, id=straight(GATES, 0.1, vsb)) for vsb in (1, 0.5)),
        sweep("vg", vg=GATES, vd=0.1, id=noisy),
        *(
            output(1.9, 60),
            output(0.8, 10),
            output(1.2, 20),
            output(1.3, 5, vsb=np.linspace(-0.005, 0, 9)),
            output(1.4, -0.5),
        ),
        sweep("vd", vd=GATES, vg=0.1, id=1e-9 * (1 + GATES)),
        polarity=polarity,
        m=3,
    )
    f = figures.figures(Sweeps.of(device), 2, floor=1e-14)
    assert [f.vth, f.vth_constant_current, f.swing, f.gm, f.gain, f.gamma] == near([0.5, 0.5, 0.1, 1e-4, 1e-3, 0.4])
    assert [f.idlin, f.idsat, f.ioff, f.early_voltage] == near([1.45e-4, 8.00001e-4, 1e-9, 20])
    assert np.array(f.early_voltages) == near([(0.8, 10), (1.2, 20), (1.9, 60)])


def test_two_saturated_points_give_an_early_voltage_once_the_device_is_on():
    output = curve("vd", vd=[0, 0.5, 1, 2], vg=1, id=[0, 1e-6, 1.9e-6, 2.1e-6])
    f = figures.figures(Sweeps.of(measured(curve("vg", vg=GATES, vd=0.1, id=straight(GATES, 0.1)), output)), 2)
    assert [f.early_voltage, f.swing] == near([8.5, 0.1])


def test_noise_does_not_pass_for_the_peak_of_gm():
    vgs = np.linspace(0, 2, 201)
    current = straight(vgs, 0.1) + 3e-7 * np.random.default_rng(0).normal(size=201)
    f = figures.figures(Sweeps.of(measured(curve("vg", vg=vgs, vd=0.1, id=current))), 2, 1e-6)
    assert np.gradient(current, vgs).max() > 1.4e-4
    assert (f.gm, f.vth) == (near(1e-4, rel=0.07), near(0.5, abs=0.07))
    assert math.isnan(f.early_voltage) and math.isnan(f.gamma)


@pytest.mark.parametrize(
    ("count", "ripple", "width"),
    [(81, 0.046, 6), (81, 0.025, 3), (81, 0.018, 2), (80, 0.007, 1), (80, 0.2, 10), (20, 0.2, 2), (19, 0.2, 1)],
)
def test_the_running_mean_is_as_long_as_two_per_cent_of_noise_in_gm_takes(count, ripple, width):
    """The fourth difference of an alternating ripple is 16 times its height."""
    vgs = np.arange(float(count))
    current = 3 * (vgs + ripple * (-1) ** vgs * (vgs >= count // 2))
    calm_vgs, calm = figures._calmed(vgs, current)
    assert calm_vgs == near(vgs[: count - width + 1] + (width - 1) / 2)
    assert calm[:3] == near(3 * calm_vgs[:3])
    assert len(figures._calmed(vgs, 0 * vgs)[0]) == len(figures._calmed(vgs, -current)[0]) == count


def test_the_body_factor_takes_reverse_bias_only():
    assert figures.body_factor({-0.3: 9, 0: 0.5 * math.sqrt(0.7), 0.3: 0.5, 1: NAN}) == near(0.5)
    assert math.isnan(figures.body_factor({0: 0.5, 1: NAN}))


def test_a_reversed_device_is_seen_from_its_lower_terminal():
    s = Sweeps.of(measured(curve("vd", vd=[1, 0.2, -0.5, 1], vs=0.2, vg=1.123456789, vb=-1, id=[3, 0, -2, 4])))
    assert np.array([s.vds, s.vsb, s.direction, s.current]) == near(
        [[0.7, 0, 0.8], [0.5, 1.2, 1.2], [-1, 1, 1], [2, 0, 3]]
    )
    assert s.vgs == near([1.623456789, 0.923456789, 0.923456789], rel=1e-12)
    assert np.isnan(s.column("ig")).all()


def test_the_direction_follows_the_difference_of_drain_and_source():
    assert Sweeps.of(measured(curve("vd", vd=[0.5, 1, 2], vs=1, id=0))).direction.tolist() == [-1, 1, 1]


def test_points_are_scored_above_the_floor_and_free_of_leakage():
    points = [  # Vds, Vb, Id, Is and whether it is scored
        (0.04, 0, 1e-10, -1e-10, 1), (0.039, 0, 1e-6, -1e-6, 0), (1, 0, 9e-11, -9e-11, 0), (1, 0.65, 1e-6, -1e-6, 1),
        (1, 0.66, 1e-6, -1e-6, 0), (1, 0, 1e-6, -0.91e-6, 1), (1, 0, 1e-6, -0.89e-6, 0), (1, 0, 1e-6, -1.11e-6, 0),
        (1, 0, 2e-6, 0, 1), (1, 0, 1.99e-6, 0, 0),
    ]  # fmt: skip
    vd, vb, drain, source, expected = np.array(points).T
    s = Sweeps.of(measured(curve("vg", vg=np.arange(10), vd=vd, vb=vb, id=drain, is_=source)))
    assert s.scored().tolist() == expected.tolist()
    plain = Sweeps.of(measured(curve("vg", vg=[0, 1], id=1), m=4))
    assert [plain.scoring_floor(), plain.scoring_floor(1e-6), s.scoring_floor()] == near([5e-9, 2.5e-7, 1e-10])


def test_output_curves_alone_give_transfer_curves_and_currents():
    vds = np.array([0.009, 0.01, 1])
    s = Sweeps.of(measured(*(curve("vd", vd=vds, vg=vg, id=vg * vds) for vg in (3, 1, 2))))
    assert list(s.transfers) == [(0, 0.01), (0, 1)] and s.linear_vds == 0.01
    assert s.current[s.transfers[0, 1]] == near([1, 2, 3])
    asked = [(2.5, 1), (2, 0.5), (3.0009, 1), (0.9991, 0.01), (3.002, 1), (0.998, 1), (2.5, 0.998), (2.5, 0.5)]
    assert [s.current_at(*bias) for bias in asked] == near([2.5, 1, 3, 0.01, NAN, NAN, NAN, NAN])
    biased = Sweeps.of(measured(*(curve("vg", vg=[1, 2, 3], vd=1, vb=vb, id=1) for vb in (0.3, -0.002, -0.5))))
    assert [vsb for vsb, _ in biased.transfers] == [0.002, -0.3, 0.5] and math.isnan(biased.current_at(2, 1))
    assert math.isnan(Sweeps.of(measured(curve("vg", vg=[1, 2], vd=1, id=1))).linear_vds)


def test_hysteresis_is_the_gap_in_gate_voltage_between_both_ways():
    out = np.linspace(0, 2, 21)

    def shift(vth_back):
        currents = [1e-4 * np.maximum(vgs - vth, 0) for vgs, vth in ((out, 0.5), (out[::-1], vth_back))]
        double = curve("vg", vg=np.append(out, out[::-1]), vd=0.1, id=np.concatenate(currents))
        return figures.hysteresis(Sweeps.of(measured(double)))

    assert [shift(0.7), shift(0.4), shift(0.5)] == near([0.2, -0.1, 0])
    assert math.isnan(figures.hysteresis(Sweeps.of(measured(curve("vg", vg=out, vd=0.1, id=1e-4 * out)))))


@pytest.mark.parametrize(("held", "supply"), [(2.1234, 2.123), (2, 2), (1.9, 2.5)])
def test_the_supply_is_the_drain_bias_of_the_gate_sweeps_unless_that_is_low(held, supply):
    def device(vd, top):
        gates = (curve("vg", vg=[0, top], vd=v, id=1) for v in (0.1, vd))
        return Sweeps.of(measured(*gates, curve("vd", vd=[0, 2.2], vg=1, id=1)))

    assert sweeps.supply([device(held, 2.5), device(held, 2.5), device(9, 30)]) == supply
    assert sweeps.supply([Sweeps.of(measured(curve("vd", vd=[0, 1.2], vg=1, id=1)))]) == 1.2


def test_a_sweep_that_only_touches_zero_body_bias_gives_no_current():
    assert math.isnan(Sweeps.of(measured(curve("vg", vg=[1, 2, 3], vd=1, vb=[0, -1, -2], id=1))).current_at(2, 1))


def test_a_transfer_curve_is_known_by_the_bias_at_its_start():
    s = Sweeps.of(measured(curve("vg", vg=[1, 2, 3], vd=[0.1, 0.001, 0.3], vb=[-1, -2, -3], id=1)))
    assert list(s.transfers) == [(1, 0.1)]
