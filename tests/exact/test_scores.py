"""The errors of models that miss hand-made curves by a known amount, and the verdict on them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from analytic import NAN, Formula, curve, measured, near

from mosverify.data import leakage
from mosverify.data.screening.screen import Screen
from mosverify.data.sweeps import Sweeps
from mosverify.errors import InputError
from mosverify.quantities.rows import Rows, transistor_rows
from mosverify.quantities.table import QUANTITIES, scored
from mosverify.verify.score import DeviceScore, score, screened, summarise
from mosverify.verify.verdict import CardVerdict, Demands, fit_check

VOLTS = np.array([1, 1.2, 1.3, 1.7, 2])


def rms(*errors):
    return math.sqrt(np.mean(np.square(errors)))


def errors_of(model, *curves, floor=None, **device):
    return score(Formula(model), [Sweeps.of(measured(*curves, **device))], floor)[0].errors


def rows_of(target, *curves, trusted=None, at=None, **options):
    s = Sweeps.of(measured(*curves))
    every = np.arange(len(s.vgs))
    trusted = np.array(trusted or every >= 0, bool)
    return transistor_rows(target, s, every if at is None else np.array(at), trusted, 1e-10, **options)


@pytest.mark.parametrize(("polarity", "way"), [("n", 1), ("p", -1)])
def test_a_model_that_is_a_tenth_too_strong(polarity, way):
    def truth(vg, vd):
        return way * np.where(abs(vg) < 1, 1e-7 * 10 ** abs(vg), 1e-4 * vg * vd)

    biases = [("vg", VOLTS, 1), ("vg", VOLTS / 4, 1), ("vd", 2, VOLTS)]
    curves = [curve(swept, vg=way * vg, vd=way * vd, id=truth(way * vg, way * vd)) for swept, vg, vd in biases]
    found = errors_of(lambda p: 1.1 * truth(p.vg, p.vd), *curves, polarity=polarity)
    assert list(found) == ["id", "sub", "gm", "gds", "gm_id"]
    assert list(found.values()) == near([10, math.log10(1.1), 10, math.log10(1.1), 0], abs=1e-9)


def test_the_gm_error_is_in_per_cent_of_each_curves_peak():
    """A conductance of 20 µS too many, beside peaks of 100 and 400 µS."""
    curves = [curve("vg", vg=VOLTS, vd=vd, id=1e-4 * vd * np.minimum(VOLTS, 1.5)) for vd in (1, 4)]
    found = errors_of(lambda p: 1e-4 * p.vd * np.minimum(p.vg, 1.5) + 2e-5 * p.vg, *curves)
    assert found["gm"] == near(rms(20, 5))


def test_the_error_of_gm_over_id_is_relative_down_to_a_tenth_of_its_peak():
    logarithm = np.array([0, 20, 40, 41, 42]) / 10
    rows = rows_of("gm_id", curve("vg", vg=np.arange(5) / 10, vd=1, id=1e-7 * np.exp(logarithm)))
    assert np.array([rows.measured, rows.size]) == near([[20, 20, 10.5, 1, 1], [20, 20, 10.5, 2, 2]])
    assert rows.errors(-np.exp(logarithm + np.arange(5) / 10)) == near([5, 5, 100 / 10.5, 50, 50])
    noisy = rows_of("gm_id", curve("vg", vg=np.arange(5), vd=1, id=np.exp(logarithm)), trusted=[0, 1, 1, 1, 1])
    assert noisy.at[0].tolist() == [2, 3, 4]


def test_a_dead_model_counts_as_a_hundredth_of_the_floor_or_of_gds():
    weak, output = curve("vg", vg=[0, 1], vd=1, id=2e-7), curve("vd", vd=VOLTS, vg=1, id=1e-4 * VOLTS)
    assert errors_of(lambda p: 0, weak)["sub"] == near(3)
    assert errors_of(lambda p: 0, weak, floor=2e-9)["sub"] == near(4)
    assert errors_of(lambda p: -2e-6, weak)["sub"] == near(1)
    assert errors_of(lambda p: -1e-4 * p.vd, output)["gds"] == near(2)


def test_a_gds_in_the_noise_and_a_flat_gm_are_not_scored():
    curves = [curve("vd", vd=VOLTS, vg=1, id=1e-4 * (1 + slope * VOLTS)) for slope in (9e-4, 1.1e-3)]
    assert rows_of("gds", *curves).measured == near([1.1e-7] * 5)
    assert not len(rows_of("gm", curve("vg", vg=[0, 1, 2], vd=1, id=1)))


def test_a_quantity_takes_only_its_own_trusted_points():
    gates, drains = curve("vg", vg=[1, 2, 3], vd=1, id=[1e-7, 1, 2]), curve("vd", vd=[1, 2], vg=1, id=[3, 4])
    assert rows_of("id", gates, drains, trusted=[1, 1, 0, 1, 1]).measured == near([1, 3, 4])
    assert rows_of("gm", gates, drains).at[0].tolist() == [1, 2] and rows_of("gds", gates, drains).at[0].tolist() == [
        3,
        4,
    ]


def test_a_falling_current_has_a_peak_of_gm_too():
    rows = rows_of("gm", curve("vg", vg=[1, 2, 3], vd=1, id=[9, 3, 5]))
    assert np.array([rows.measured, rows.size]) == near([[-6, -2, 2], [6, 6, 6]])
    assert rows_of("gm_id", curve("vg", vg=[1, 2], vd=1, id=[math.e, 1])).size == near([1, 1])


def test_the_noise_in_gds_is_that_of_the_points_own_current_in_a_pmos():
    currents = -1e-4 * np.array([1, 1.0009, 1.0018, 2, 3])
    s = Sweeps.of(measured(curve("vd", vd=-np.arange(1, 6), vg=-1, id=currents), polarity="p"))
    assert transistor_rows("gds", s, np.arange(5), np.ones(5, bool), 0).at[0].tolist() == [2, 3, 4]


def test_slopes_are_those_of_a_parabola_and_need_five_points_for_a_score():
    five, four = (curve("vg", vg=v, vd=1, id=v**2) for v in (VOLTS, VOLTS[:4]))
    rows = rows_of("gm", five, four)
    assert rows.measured == near([2.2, 2.4, 2.6, 3.4, 3.7, 2.2, 2.4, 2.6, 3])
    assert rows.scored.tolist() == [True] * 5 + [False] * 4
    assert not rows_of("gm", five, trusted=[1, 1, 0, 1, 1]).scored.any()
    assert rows_of("gm", five, four, at=[0, 1, 3, 4, 5, 7, 8]).measured == near([2.2, 2.2, 3.7, 3.7, 3, 3])
    thinned = rows_of("gm", five, four, at=[0, 2, 4, 5, 8], thinned=True)
    assert thinned.measured == near([2.3, 3.3, 2.7])
    wide = curve("vg", vg=[0, 1, 3, 4], vd=1, id=[1, 2, 10, 17])
    assert rows_of("gm", wide).measured == near([1, 2, 6, 7])


def plain(target, values, floor=0.0):
    return Rows.of(target, np.arange(len(values))[None], np.ones((1, len(values))), np.array(values, float), floor)


def test_rows_keep_their_readings_when_joined_and_cut():
    slope = Rows.of("id", np.array([[1], [0]]), np.array([[2.0], [-2.0]]), np.array([5.0]))
    joined = Rows.join([(plain("id", [1, -2]), 0), (slope, 2)])
    readings = np.array([1.5, -1, 4, 7, 99])
    assert Rows.join([(slope, 2)]).errors(readings) == near([20])
    assert joined.modelled(readings) == near([1.5, -1, 6]) and joined.errors(readings) == near([50, 50, 20])
    assert joined[np.array([2])].rms(readings) == near(20)
    assert joined.above(1).rms(readings) == near(rms(50, 20)) and joined.above(2).above(0).rms(readings) == near(20)
    assert math.isnan(joined.above(9).rms(readings))
    assert plain("cgg", [-0.5, 0.01]).size == near([0.5, 0.05]) and not Rows.of("sub", [], [], np.ones(1)).size
    assert plain("ig", [-0.5, 0.5]).modelled(np.array([-3.0, 3])) == near([3, 3])


def test_residuals_are_fractions_or_decades_with_their_true_derivatives():
    per_volt = rows_of("gm_id", curve("vg", vg=[0, 1], vd=1, id=[1, math.e**2]))
    cases = [
        (plain("id", [2, 4]), [2.002, 12], [0.001, math.log(2 + math.sqrt(5))]),
        (plain("sub", [-1e-3, 1e-3], 1e-6), [-1e-1, 1e-4], [2, -1]),
        (plain("sub", [3, 3], 200), [0, -3], [-math.log10(2), -math.log10(4)]),  # asinh(3/4) = ln 2
        (rows_of("gm", curve("vg", vg=[0, 4], vd=1, id=[1, 9])), [1, 15], [math.log(2)] * 2),
        (per_volt, [-2, -2 * math.e**3.5], [math.log(2)] * 2),
    ]
    for rows, readings, expected in cases:
        readings = np.array(readings, float)
        residuals, slopes = rows.residuals(readings)
        assert residuals == near(expected)
        for i, step in enumerate(np.diag(1e-6 * abs(readings) + 1e-12)):
            change = rows.residuals(readings + step)[0] - rows.residuals(readings - step)[0]
            assert (slopes * (rows.at == i)).sum(axis=0) == near(change / (2 * step[i]), rel=1e-3)


def test_each_leakage_is_taken_where_it_is_defined():
    columns = {"vg": [-1.2, -1.15, -0.1, 0, 5e-9, 1], "vd": [1, 1, 0.039, 0.04, 1, 1], "vb": -1}
    drain = np.array([1e-9] * 5 + [1e-3])
    source = -drain * np.array([0, 0.39, 0, 0.41, 0, 0])
    for currents in ({"is_": source, "ig": -0.1 * drain}, {"ib": -0.9 * drain - source}):
        for way, polarity in ((1, "n"), (-1, "p")):
            signed = {name: way * np.array(x) for name, x in (columns | currents | {"id": drain}).items()}
            s = Sweeps.of(measured(curve("vg", **signed), polarity=polarity))
            where = {name: np.flatnonzero(QUANTITIES[name].where(s)).tolist() for name in ("ig", "off", "gidl", "ib")}
            assert where == {"ig": [1, 2, 3, 4, 5], "off": [0, 1, 3], "gidl": [1], "ib": [5]}


def test_gidl_is_over_half_of_the_drain_current_whatever_its_sign():
    s = Sweeps.of(measured(curve("vg", vg=[-0.151, -0.1, -0.05, 0], vd=1, id=[4, 4, -4, 4], ib=[-4, -2, -1, -3])))
    assert QUANTITIES["gidl"].where(s).tolist() == [False, False, False, True]


def test_the_scored_quantities_and_their_units():
    assert scored("leakage", "junction") == ["ig", "bulk", "off", "gidl", "cj", "jfwd", "jrev"]
    assert scored("channel") == ["id", "sub", "gm", "gds", "gm_id"]
    assert [QUANTITIES[name].heading for name in ("gm", "gds")] == ["gm (%)", "gds (dec)"]


def test_leakage_counts_from_10_pa_and_the_bulk_current_from_100_pa():
    floors = leakage.floors({"ig": 0.0, "ib": 0.0}, 1e-6)
    assert [floors[name] for name in ("ig", "off", "bulk")] == near([1e-11, 1e-11, 1e-10])


def test_each_device_has_its_own_score_and_one_that_fails_has_none():
    devices = [Sweeps.of(measured(curve("vg", vg=VOLTS[:n], vd=1, id=1e-3), w=n * 1e-6)) for n in (2, 3, 4)]
    scores = score(Formula(lambda p: np.where(p.vg > 1.5, NAN, 500 * p.w)), devices)
    assert [s.errors["id"] for s in scores] == near([0, 50, NAN], abs=1e-9)
    assert len(repr(scores[0])) < 200  # without its curves
    assert [s.ran for s in scores] == [True, True, False] and scores[1].simulated == near([1.5e-3] * 3)


@pytest.mark.parametrize(("polarity", "way"), [("n", 1), ("p", -1)])
def test_points_in_compliance_are_not_the_models_fault(polarity, way):
    limited = curve("vg", {"id": 1.7e-3}, vg=way * VOLTS, vd=way, id=way * 1e-3 * np.minimum(VOLTS, 1.7))
    (raw,) = score(Formula(lambda p: 1e-3 * p.vg), [Sweeps.of(measured(limited, polarity=polarity))])
    assert raw.errors["id"] == near(100 * 0.3 / 1.7 / math.sqrt(5))
    assert screened(raw, Screen()).errors["id"] == near(0, abs=1e-9)
    assert screened(raw, Screen(all_points=True)) is raw
    assert screened(failed := replace(raw, ran=False), Screen()) is failed


def scored_device(error, m=1, amperes=1e-3, ratio=1.0):
    """It draws `amperes` in each of its `m` devices, and the card gives `ratio` times that."""
    sweeps = Sweeps.of(measured(curve("vg", vg=VOLTS, vd=1, id=m * amperes * VOLTS / 2), m=m))
    errors = dict.fromkeys(scored("channel"), NAN) | {"id": error}
    return DeviceScore(f"m{m}", 1, 1, 27, m, True, errors, sweeps, ratio * sweeps.current)


def test_a_summary_counts_the_devices_that_ran_but_no_array_whose_wiring_matters():
    device = scored_device
    summary = summarise([device(1), device(2, m=9), device(9), device(NAN), device(50, m=11)])
    assert [summary.devices, summary.mean["id"], summary.median["id"], summary.mean["gm"]] == near([3, 4, 2, NAN])
    assert summarise([device(NAN), device(50, m=11)]).mean["id"] == 50  # there is nothing else
    assert summarise([device(10, amperes=12e-3), device(50, m=11)]).mean["id"] == 30  # a single one draws more
    assert not summary.differs(replace(summary)) and summary.differs(replace(summary, devices=4))
    assert summary.differs(summarise([device(1)] * 3))


def test_a_card_is_accepted_by_its_median_unless_the_user_limits_the_mean():
    def accepted(*errors, limit=None, ratio=1.0):
        return Demands(limit).accepts([scored_device(error, ratio=ratio) for error in errors])

    assert accepted(1, 99.9, 5000) and not accepted(1, 100, 100) and not accepted(NAN) and not accepted()
    assert accepted(89, ratio=0.11) and not accepted(91, ratio=0.09)
    assert accepted(0, 0, 1.5, limit=0.5) and not accepted(0, 0, 1.53, limit=0.5) and not accepted(NAN, limit=0.5)
    for limit in (0, -1, NAN):
        with pytest.raises(InputError, match="above 0"):
            Demands(limit)


@pytest.mark.parametrize(
    ("errors", "limit", "result", "required"),
    [
        ([3, 25], None, "passed", False),
        ([3, 3, 80], None, "failed", False),
        ([3, 100, 100], None, "failed", True),
        ([3, 3, 80], 30, "passed", True),
        ([3, 4], 3, "failed", True),
        ([NAN], None, "not run", True),
    ],
)
def test_a_poor_fit_is_no_pass_and_a_useless_one_fails_the_run(errors, limit, result, required):
    check = fit_check([scored_device(error) for error in errors], 5, Demands(limit), {})
    assert (check.result, check.required, check.total) == (result, required, 5)
    assert check.covered == sum(not math.isnan(error) for error in errors)


def test_an_unphysical_card_fails_only_on_demand():
    def passed(spice=True, fit=True, physical=True, **demands):
        return CardVerdict(spice, fit, 1, 1, 1, 1, physical, Demands(**demands), [], [], []).passed

    assert passed() and passed(strict=True) and passed(physical=False)
    assert not (passed(spice=False) or passed(fit=False) or passed(physical=False, strict=True))


@pytest.mark.parametrize(("gain", "on_from"), [(1e-4, 1e-6), (1e-7, 7.5e-10), (1e-10, 7.5e-13)])
def test_a_low_mobility_device_is_on_from_a_tenth_of_its_own_linear_current(gain, on_from):
    """Each is square, and the gate drive reaches 1.5 V at a Vds of 50 mV."""
    vg = np.linspace(0, 2, 41)
    device = measured(curve("vg", vg=vg, vd=0.05, id=gain * 0.05 * (np.maximum(vg - 0.5, 0) + 1e-6)), w=1e-6, l=1e-6)
    sweeps = Sweeps.of(device)
    assert sweeps.current_scale * 1e-6 == pytest.approx(on_from, rel=1e-5)
    assert (sweeps.scored() & sweeps.on).sum() >= 26


def test_noise_is_not_taken_for_a_low_mobility_device():
    noise = np.random.default_rng(1).normal(0, 2e-9, (200, 41))
    for current in noise:
        assert not Sweeps.of(measured(curve("vg", vg=np.linspace(0, 2, 41), vd=0.05, id=current))).on.any()
