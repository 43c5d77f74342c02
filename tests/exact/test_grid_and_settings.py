"""The sizes and temperatures of a check, and a user's limits and waivers."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from analytic import library_device, near

from mosverify.errors import InputError
from mosverify.instance import Instance
from mosverify.qa import grid
from mosverify.qa.rules.findings import Finding
from mosverify.qa.rules.settings import Settings
from mosverify.spice.device import SpiceDevice
from mosverify.spice.devices import Bin


def test_a_grid_has_true_signs_for_a_pmos():
    volts = grid.biases(vd=[1, 2], vg=1.123456789, vs=0.25, vb=-0.5)
    made = grid.Grid((Instance(w=1, l=2), Instance(w=3, l=2, m=2), Instance(w=4, l=2)), [0, 27, 85, 99], volts)
    points = made.points(library_device(polarity="p"))
    assert made.count == len(points) == 24 and points.column("m")[7:9] == near([1, 2])
    assert points.voltages()[1] == near([-2, -1.123456789, -0.25, 0.5], rel=1e-12)
    assert made.describe(1) == "Vgs = 0.873 V, Vds = 1.75 V, Vsb = 0.75 V"
    assert grid.biases().tolist() == [[0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("stated", "used"), [((), (-40, 27, 125)), ((0, 85), (0, 27, 85)), ((50, 85), (50, 85)), ((-196,), (-196,))]
)
def test_room_temperature_is_added_where_it_lies_in_the_stated_range(stated, used):
    assert grid.temperatures_of(library_device(temperatures=stated)) == used


def test_a_capacitance_matrix_with_one_gap_is_unsolved():
    values = np.zeros((1, 1, 2, 4, 2))
    values[0, 0, 1, 3, 1] = math.nan
    assert grid.unsolved(values).tolist() == [[[False, True]]]


def test_sizes_keep_two_nanometres_from_a_bins_edges():
    assert grid.inside((1e-6, 2e-6), (1e-6, 9e-6)) == near([1e-6, 1.41e-6, 1.998e-6])
    assert grid.inside((2e-6, 2.004e-6), (1e-6, 9e-6)) == near([2.001e-6, 2.001e-6, 2.003e-6])
    assert grid.inside((1.995e-6, 1.999e-6), (1e-6, 9e-6)) == near([1.996e-6, 1.998e-6, 1.998e-6])


def test_a_device_without_bins_is_tried_at_nine_sizes_of_whole_fins():
    sizes = grid.sample_sizes(library_device(w=(1e-6, 4e-6), l=(1e-7, 9e-7)), ())
    assert sizes == [(w, l) for w in (1e-6, 2e-6, 4e-6) for l in (1e-7, 3e-7, 9e-7)]
    finned = library_device(spice=SpiceDevice("", "nch", fin=1e-7))
    assert [grid.whole_fins(finned, w) for w in (1e-8, 2.4e-7, 2.6e-7)] == [1e-7, 2e-7, 3e-7]


def test_a_binned_device_is_tried_at_its_extremes_and_along_each_bins_diagonal():
    spans = [((4e-6, 16e-6), (1e-6, 4e-6)), ((1e-6, 4e-6), (4e-6, 9e-6)), ((1e-6, 4e-6), (1e-6, 4e-6))]
    device = library_device(bins=tuple(Bin("", *each) for each in spans), w=(1e-6, 16e-6), l=(1e-6, 9e-6))
    extremes = [(1, 1), (1, 8.998), (15.998, 1), (15.998, 3.998)]
    others = [(2, 2), (3.998, 3.998), (1, 4.002), (2, 6), (3.998, 8.998), (4.002, 1), (8, 2)]
    assert 1e6 * np.array(grid.extreme_sizes(device)) == near(extremes)
    assert 1e6 * np.array(grid.sample_sizes(device, ())) == near(sorted(extremes + others))


@pytest.mark.parametrize(("count", "sizes"), [(32, 96), (33, 2)])
def test_over_32_bins_are_many(count, sizes):
    bins = tuple(Bin("", (i / 1e6, (i + 1) / 1e6), (1e-6, 1e-6)) for i in range(1, count + 1))
    device = library_device(bins=bins, w=(1e-6, bins[-1].w[1]), l=(1e-6, 1e-6))
    assert len(grid.sample_sizes(device, ())) == sizes


def settings(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "qa.toml").write_text(f"format = 1\n{text}")
        return Settings.read(path)


@pytest.mark.parametrize(
    ("given", "limits"),
    [
        ("warning = 0", (0, 5)),
        ("warning = 7", (7, 7)),
        ("error = 1", (1, 1)),
        ("error = inf", (2, math.inf)),
        ("warning = 3, error = 3", (3, 3)),
    ],
)
def test_a_limit_that_is_given_alone_pushes_the_other_along(given, limits):
    rule = settings(f"limits.bin-jump = {{ {given} }}").rules()["bin-jump"]
    assert (rule.warning, rule.error) == limits


def waiver(more=""):
    return f'[[waivers]]\nrule = "bin-jump"\nreason = "known"\n{more}\n'


@pytest.mark.parametrize(
    "text",
    [
        "limits.bin-jump = { warning = 4, error = 3 }", "limits.jump = { warning = 4 }", "temperatures = []",
        "temperatures = [-273]", "temperatures = [1000.5]", f"temperatures = {list(range(21))}",
        waiver("w = 0.01"), waiver("l = [2e-6, 1e-6]"), waiver("l = [-1e-6, 1e-6]"),
    ],
)  # fmt: skip
def test_settings_that_make_no_sense_are_refused(text):
    with pytest.raises(InputError):
        settings(text)


def test_temperatures_are_sorted_and_have_a_default():
    assert settings("temperatures = [1000, -272.5, 1000]").temperatures == (-272.5, 1000)
    assert settings("temperatures = [27]").temperatures == (27,) and Settings.read(None).temperatures == (-40, 27, 125)


def jump(w=1e-6, device="NCH"):
    return Finding("bin-jump", "error", "", 9, "%", device, "tt", w=w, l=1e-6)


def test_a_waiver_covers_the_sizes_simulated_beside_its_own():
    (covering,) = settings(waiver('device = "n*"\nw = [1e-6, 2e-6]\nl = [0, 1e-6]')).waivers
    assert [covering.covers(jump(w)) for w in (None, 0.997e-6, 0.998e-6, 2.002e-6, 2.003e-6)] == [0, 0, 1, 1, 0]
    assert not covering.covers(jump(device="pch"))


def test_a_waiver_that_matches_nothing_on_a_checked_device_is_stale():
    def marked(limits="", checked=(("NCH", "tt"), ("other", "tt"))):
        given = settings(limits + "\n" + waiver("w = 1e-6") + waiver('w = 5e-6\ndevice = "nch"'))
        return list(given.waive([jump(), jump(3e-6)], list(checked)))

    waived, left, stale = marked()
    assert (waived.waiver, left.waiver) == ("known", None)
    assert (stale.rule, stale.severity, stale.magnitude, stale.quantity) == ("stale-waiver", "warning", 1, "waiver 2")
    assert stale.message.startswith("Waiver 2 of bin-jump")
    assert [marked(f"limits.stale-waiver.error = {x}")[2].severity for x in (0, 1)] == ["error", "warning"]
    assert len(marked("limits.stale-waiver.warning = 1")) == len(marked(checked=[("pch", "tt")])) == 2
