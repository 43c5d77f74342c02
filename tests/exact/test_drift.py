"""What `regress` says of a record in which one value was moved by a known amount."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from analytic import NAN, Formula, library_device, near, ramp

from mosverify.qa.grid import Grid, biases, sized
from mosverify.qa.regression import drift
from mosverify.qa.regression.snapshot import SETTINGS, Record
from mosverify.qa.running import ask
from mosverify.qa.statistics.spreads import Spread
from mosverify.spice.devices import Bin
from mosverify.spice.supply import Origin
from mosverify.spice.text import statements

DEVICE, SIZES = library_device(), sized([(1e-6, 1e-6), (2e-6, 1e-6)])
SWEEPS = biases(vg=np.linspace(-0.2, 2, 12), vd=[[0.05], [2]])
GRIDS = {
    "dc": Grid(SIZES, [-40, 27], np.vstack([SWEEPS, biases(vg=2)])),
    "ac": Grid(SIZES, [27], biases(vg=[1, 2]), "dgsb"),
    "one-sigma": Grid(SIZES, [27], SWEEPS),
    "noise": Grid((*SIZES, SIZES[0] | {"m": 3}), [27], biases(vg=2), frequencies=(10, 1e8)),
}


def record(vth=lambda p: 0.475, **changes):
    """The draws raise its current by 2 %."""
    model = Formula(lambda p: ramp(p, vth(p)), gg=lambda p: 1e-15 * (p.vg > 1), gd=lambda p: -1e-16 * (p.vg > 1))
    values = {kind: ask(model, DEVICE, GRIDS[kind]).values for kind in ("dc", "ac", "one-sigma")}
    values |= {"one-sigma": 1.02 * values["one-sigma"], "noise": np.full((3, 1, 1, 2), 1e-24)}
    return replace(Record("nch", "tt", "n", 2, GRIDS, values, {SETTINGS: {}}), **changes)


BEFORE = record()


def having(kind, at, value, start=BEFORE):
    values = start.values[kind].copy()
    values[at] = value
    return replace(start, values=start.values | {kind: values})


def compare(after, before=BEFORE, device=DEVICE):
    return drift.compare(device, before, after, drift.TOLERANCE)


def test_a_threshold_that_moved():
    found = compare(record(lambda p: 0.475 + 0.03 * (p.w > 1.5e-6) * (p.temp > 0)))
    (move,) = found.moved
    assert (move.quantity, move.bias, move.points, move.index) == (
        "Id",
        "Vgs = 0.6 V, Vds = 2 V, Vsb = 0 V",
        16,
        (1, 16, 0),
    )
    numbers = [move.w, move.temp, move.before, move.after, move.change, move.vth_shift, move.idsat_change]
    assert numbers == near([2e-6, 27, 20e-6, 14e-6, -0.3, 0.03, -0.02])
    assert not found.passed and found.sizes == 2 and compare(BEFORE).passed and len(repr(found)) < 500


@pytest.mark.parametrize(
    ("kind", "at", "allowed", "quantity", "scale"),
    [
        ("dc", (1, 0, 23, 2), 3e-7 + 3e-10 + 1e-12, "Is", -3e-4),
        ("dc", (1, 0, 23, 3), 3e-10 + 1e-12 + 1e-15, "Ib", 1e-12),  # beside 300 µA
        ("dc", (1, 0, 0, 1), 1.001e-12, "Ig", 1e-12),
        ("ac", (1, 0, 1, 1, 0), 1e-18 + 1e-20 + 1e-21, "Cgd", -1e-15),
        ("ac", (1, 0, 0, 3, 2), 1.001e-20, "Cbs", 1e-20),
        ("noise", (1, 0, 0, 1), 1e-27 + 1e-32, "noise at 1e+08 Hz", 1e-24),
        ("one-sigma", (1, 0, 23, 0), 3e-4 * (2e-5 + 3e-5), "effect of the draws on Id", 3e-4 * 0.02),
    ],
)
def test_a_change_counts_beyond_the_tolerance_and_the_solvers_own_error(kind, at, allowed, quantity, scale):
    assert compare(having(kind, at, BEFORE.values[kind][at] + (1 - 1e-6) * allowed)).passed
    (move,) = compare(having(kind, at, BEFORE.values[kind][at] + (1 + 1e-6) * allowed)).moved
    assert (move.quantity, move.change, move.points) == (quantity, near(allowed / scale, rel=2e-6), 1)


def test_draws_are_judged_by_their_size_down_to_a_nanoampere():
    def passed(centre):
        before = having("one-sigma", (0, 0, 0, 0), centre, having("dc", (0, 1, 0, 0), centre))
        return compare(having("one-sigma", (0, 0, 0, 0), 2 * centre, before), before).passed

    assert passed(0.9e-9) and not passed(1.1e-9) and not passed(-1.1e-9)
    weaker = having("one-sigma", ..., BEFORE.values["one-sigma"] / 1.02 * 0.98)
    assert [move.change for move in compare(BEFORE, weaker).moved] == near([-2, -2])


def test_a_point_without_a_solution_comes_first_and_currents_come_before_noise():
    after = having("dc", (1, 0, 3, 0), NAN, having("dc", (0, 0, 23, 0), 3.3e-4, having("noise", ..., 0.5e-24)))
    moved = compare(after).moved
    assert [(move.quantity[:2], move.points) for move in moved] == [("Id", 2), ("no", 1), ("Id", 2)]
    assert [move.change for move in moved] == near([NAN, -0.5, 0.1]) and math.isnan(moved[1].vth_shift)
    unsolved = having("noise", 0, NAN)
    assert compare(unsolved, unsolved).passed and not compare(unsolved).passed and not compare(BEFORE, unsolved).passed
    assert not compare(after, after).passed


def test_sigmas_move_only_by_over_four_standard_errors():
    def moved(mismatch, total):
        before, after = (
            record(spreads=(Spread(SIZES[0], "Vth", *x, 101, 5),)) for x in ((1e-3, 1e-3), (mismatch, total))
        )
        return [(each.kind, each.after) for each in compare(after, before).sigmas]

    within, between = (1e-3 * math.exp(4 / math.sqrt(freedom)) for freedom in (404, 100))
    assert not moved(0.9999 * within, 0.9999 * between)
    assert moved(1.0001 * within, 1) == [("mismatch", 1.0001 * within)]
    assert moved(1e-3, 1.0001 * between) == [("total", 1.0001 * between)]
    pairs = [(2, 1), (0, 1), (1, 0), (NAN, 1), (1, NAN), (0, 0), (NAN, NAN)]
    assert [drift.differ_significantly(*pair, 100) for pair in pairs] == [True] * 5 + [False] * 2
    found = compare(record(spreads=(Spread(SIZES[0] | {"m": 2}, "Vth", 1e-3, 1e-3, 9, 9),)))
    assert not found.passed and str(*found.sigmas) == "mismatch sigma of Vth at W/L = 1/1 µm m=2: 0 mV → 1 mV"


def test_what_makes_a_baseline_unfit():
    def problems(device=DEVICE, **changes):
        return " ".join(compare(record(**changes), device=device).problems)

    assert "is p-channel" in problems(polarity="p") and not problems(vdd=1.8)
    asked = replace(DEVICE, vdd_source=Origin("--vdd", given=True))
    assert "not at 3 V" in problems(asked, vdd=3) and not problems(asked)
    bins = Bin("a", (1e-6, 1.5e-6), (1e-6, 2e-6)), Bin("b", (3e-6, 4e-6), (1e-6, 2e-6))
    assert "1 of the bins, such as b" in problems(replace(DEVICE, bins=bins))
    assert "circuit: .temp 1." in problems(parameters={SETTINGS: {".temp 1": "present", ".temp 2": "present"}})


def test_changed_parameters_are_named_with_their_lines():
    lines = tuple(statements(".model a nmos vto=0.6 new=1\n.model b nmos vto=0.6\n.param x=2", Path("a.lib")))
    old = {"same": {"k": "1"}, "b": {"vto": "0.5", "kp": "1m", "f": "'a + b'", "gone": "1"}, "old": {"k": "1"}}
    new = {"same": {"k": "1"}, "b": {"vto": "0.6", "kp": "1e-3", "f": "{a+b}", "new": "1"}, "more": {"k": "1"}}
    before, after = (record(parameters=each | {SETTINGS: {}}) for each in (old, new))
    found = compare(replace(after, ignored=frozenset({"new", "gone", "k"})), before, replace(DEVICE, statements=lines))
    assert [(str(each), each.place) for each in found.parameters] == [
        ("vto of b: 0.5 → 0.6", "a.lib, line 2"),
        ("gone of b: 1 → absent", ""),
        ("new of b: absent → 1", "a.lib, line 1"),
        ("definition of old: present → absent", ""),
        ("definition of more: absent → present", ""),
    ]
    assert found.problems == ("ngspice does not know the parameter NEW, and ignored it.",)


@pytest.mark.parametrize(("draw", "changed"), [("agauss(1,2,3)", []), ("1", ["sigma"])])
def test_a_baseline_of_format_1_knew_no_draws(draw, changed):
    device = replace(DEVICE, statements=tuple(statements(f".param x={draw}", Path("a.lib"))))
    old = {".param": {"x": drift.fixed(draw)}}
    before = record(grids={"dc": GRIDS["dc"]}, parameters=old)
    after = record(parameters={".param": {"x": draw, "sigma": "1"}, SETTINGS: {".temp 1": "present"}})
    assert [each.parameter for each in compare(after, before, device).parameters] == changed


def test_a_device_is_compared_with_its_own_section_unless_it_is_alone():
    tt, ss, other = record(device="NCH"), record(section="ss"), record(device="pch")
    assert (
        drift.counterpart(DEVICE, [other, ss, tt], False) is tt and drift.counterpart(DEVICE, [other, ss], True) is ss
    )
    assert drift.counterpart(DEVICE, [ss], False) is None and drift.counterpart(DEVICE, [ss, ss], True) is None


def test_a_change_is_measured_against_the_largest_value_of_either_sign():
    before = having("ac", (0, 0, 1, 1, 0), -4e-15)
    (move,) = compare(having("ac", (0, 0, 1, 1, 1), 2e-15, before), before).moved
    assert move.change == near(0.25)


def test_a_change_in_the_draws_is_measured_against_their_largest_effect():
    before = having("one-sigma", (0, 0, 22, 0), 1.1 * 2.6e-4)
    (move,) = compare(having("one-sigma", (0, 0, 23, 0), 1.03 * 3e-4, before), before).moved
    assert move.change == near(0.1)


def test_the_largest_move_of_an_instance_is_named():
    after = having("dc", (0, 0, 23, 0), 3.3e-4, having("ac", (0, 0, 1, 1, 1), 2e-15))
    (move,) = compare(after).moved
    assert (move.quantity, move.points) == ("Cgg", 2)


def test_a_point_counts_once_however_many_of_its_values_moved():
    assert [move.points for move in compare(having("ac", (0, 0, 1), 5e-15)).moved] == [1]


def test_draws_are_judged_on_the_drain_current_alone():
    assert compare(having("one-sigma", (..., 1), 1e-3)).passed
