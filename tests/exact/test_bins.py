"""Gaps, overlaps and jumps of known size between bins."""

import numpy as np
import pytest
from analytic import Formula, expect, expect_plot, found, near, ramp, surveyed

from mosverify.qa.rules import bins
from mosverify.spice.devices import Bin


def binned(**microns):
    return tuple(Bin(name, (w0 / 1e6, w1 / 1e6), (l0 / 1e6, l1 / 1e6)) for name, (w0, w1, l0, l1) in microns.items())


def coverage(**microns):
    return found(bins.coverage, surveyed(None, bins=binned(**microns)))


def test_a_gap_between_two_bins():
    (finding,) = coverage(a=(1, 3, 1, 2), b=(1, 3, 2.05, 4))
    cell = "W = 1 to 3 µm, L = 2 to 2.05 µm"
    expect(finding, "bin-gap", 50, cell, f"No bin holds {cell}.", (2, 2.025, None))
    (finding,) = coverage(a=(1, 2, 1, 3), b=(2.002, 4, 1, 3))
    assert (finding.magnitude, finding.w) == near([2, 2.001e-6])


def test_an_overlap_of_two_bins():
    (finding,) = coverage(a=(1, 2.1, 1, 3), b=(2, 4, 1, 3), c=(4, 5, 1, 3))
    text = "a and b each hold W = 2 to 2.1 µm, L = 1 to 3 µm."
    expect(finding, "bin-overlap", 100, "a and b", text, (2.05, 2, None))


def test_what_is_no_gap():
    assert not coverage() and not coverage(a=(1, 2, 1, 2), b=(2, 3, 1, 2), c=(1, 2, 2, 3))
    assert not coverage(a=(1, 2, 2, 3), b=(2, 3, 1, 2), c=(2, 3, 2, 3))
    assert not coverage(a=(1, 2, 1, 2), b=(2.001, 3, 1, 2))  # within the simulator's tolerance
    assert not coverage(a=(0.975, 1, 0.145, 0.155), b=(1.95, 2, 0.145, 0.155))  # two fixed sizes
    assert coverage(a=(0.96, 1, 0.145, 0.155), b=(1.9, 2, 0.145, 0.155))
    assert coverage(a=(1, 9, 0.6, 0.65), b=(1, 9, 0.7, 50))


def jumps(model, axis="w", sizes=(1, 1.998, 2.002, 4), **options):
    microns = [(x, 1) if axis == "w" else (1, x) for x in sizes]
    halves = {"a": (1, 2, 1, 1), "b": (2, 4, 1, 1)} if axis == "w" else {"a": (1, 1, 1, 2), "b": (1, 1, 2, 4)}
    return found(bins.jumps, surveyed(model, "figures", "cgg", microns=microns, bins=binned(**halves), **options))


@pytest.mark.parametrize("axis", "wl")
def test_a_threshold_that_jumps_at_an_edge(axis):
    model = Formula(lambda p: ramp(p, 0.475 - 0.012 * (getattr(p, axis) > 2e-6) * (p.temp == 27)))
    (finding,) = jumps(model, axis)
    text = f"Vth jumps from 0.475 V to 0.463 V at the edge {axis.upper()} = 2 µm, between a and b."
    expect(finding, "bin-jump-vth", 12, "Vth", text, (2.002, 1, 27) if axis == "w" else (1, 2.002, 27))
    expect_plot(finding, [1, 1.998, 2.002, 4], [[0.475, 0.475, 0.463, 0.463]], 2.002)
    assert not jumps(model, axis, (1, 1.996, 2.004, 4))  # too far apart to show a jump


def test_currents_and_capacitances_that_jump_by_more_than_their_slopes():
    def size(p):
        return (p.w * 1e6) ** 3 * np.where(p.w > 2e-6, 1.04, 1)

    findings = jumps(Formula(lambda p: ramp(p) * size(p), gg=lambda p: 1e-15 * size(p), dg=lambda p: -1e-16 / size(p)))
    assert [each.quantity for each in findings] == ["Idlin", "Idsat", "Idback", "Cgg", "Cdg"]
    assert [each.magnitude for each in findings] == near([4] * 5)
    assert findings[2].message.count("Idsat (Vgs = Vds = 2 V, Vsb = 1 V) jumps from 2.393 mA to 2.503 mA at") == 1


def test_a_slope_that_changes_at_an_edge_is_no_jump():
    model = Formula(lambda p: ramp(p) * np.maximum(p.w / 2e-6, 1) ** 20)
    assert not jumps(model, limits={"bin-jump": 1e-6})
    assert not jumps(Formula(lambda p: ramp(p) * (1 + (p.w > 3e-6))), sizes=(1, 2.998, 3.002, 4))  # inside a bin


def test_a_plot_shows_nine_sizes_on_either_side():
    x = np.arange(30.0)
    assert bins.against_size("w", x / 1e6, "Vth", x, 12).x == near(x[3:21])


def test_the_last_size_of_a_row_can_lie_beyond_an_edge():
    finding, *_ = jumps(Formula(lambda p: ramp(p) * (1 + (p.w > 2e-6))), sizes=(1, 1.998, 2.002))
    assert finding.magnitude == near(100) and finding.message.endswith("between a and b.")


def test_a_gap_as_wide_as_the_limit_passes():
    halves = binned(a=(1, 2, 1, 3), b=(2.002, 4, 1, 3))
    (finding,) = found(bins.coverage, surveyed(None, bins=halves))
    assert not found(bins.coverage, surveyed(None, bins=halves, limits={"bin-gap": finding.magnitude}))
