"""The rules on statistical sections, with spreads of known size."""

import math

import numpy as np
import pytest
from analytic import TEMPS, Formula, expect, expect_plot, found, library_device, near, ramp, surveyed, there

from mosverify.instance import Instance
from mosverify.qa.figures_of_merit import figure_biases
from mosverify.qa.rules import statistical as statistics
from mosverify.qa.statistics.spreads import DeviceSamples, Spread, instances, sigmas, spreads_of
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Points

SMALL, LARGE, MANY = Instance(w=2e-6, l=0.8e-6), Instance(w=8e-6, l=3.2e-6), Instance(w=2e-6, l=0.8e-6, m=16)


def test_sigmas_within_a_run_and_over_all():
    samples = np.array([[-1, 1], [-1, 1], [4, 8]])
    assert sigmas(2e-6 * samples) == near([4e-6, 2e-6 * math.sqrt(12)])
    assert sigmas(2e-7 * samples) == (0, 0)


def test_a_sigma_is_off_by_the_same_amount_when_too_large_or_too_small():
    assert [statistics.off_pelgrom(6, large, 9) for large in (2, 3, 1, 0)] == near([0, 50, 100, math.inf])


def test_the_sizes_that_are_sampled():
    assert instances(library_device()) == (SMALL, LARGE, MANY)
    finned = library_device(spice=SpiceDevice("", "nch", fin=1e-6), w=(1e-6, 4e-6))
    assert [each.line(1e-6) for each in instances(finned)[:2]] == ["w=1 l=0.2", "w=4 l=0.8"]


def test_the_spreads_are_those_of_the_draws():
    """The draws are +1 and -1 in turn, from copy to copy and from run to run."""
    runs, copies, (vd, vg, _, _) = 40, 6, figure_biases(2).T
    shifts = 1e-3 * (4 * (-1) ** np.arange(runs)[:, None, None] + 3 * (-1) ** np.arange(copies)[:, None])
    drain = ramp(Points.of(w=1, l=1, vd=vd, vg=vg), 0.475 + shifts)
    vth, idsat = spreads_of({SMALL: np.stack([drain, -drain], axis=2)}, vdd=2)
    mismatch, total = 3e-3 * math.sqrt(copies / (copies - 1)), 5e-3 * math.sqrt(runs * copies / (runs * copies - 1))
    assert [vth.mismatch, vth.total, vth.runs, vth.copies] == near([mismatch, total, runs, copies])
    assert [idsat.mismatch, idsat.total] == near([mismatch / 1.5, total / 1.5])


def mismatch(vth=(0, 0, 0), idsat=(0, 0, 0), shared=False, **options):
    survey = surveyed(None, **options)
    spreads = [
        Spread(instance, quantity, 0 if shared else x, x, 40, 6)
        for quantity, values in (("Vth", vth), ("Idsat", idsat))
        for instance, x in zip(instances(survey.device), values, strict=True)
    ]
    distinct = {(each.instance, each.quantity): each for each in spreads}
    return list(statistics.mismatch(survey, DeviceSamples(list(distinct.values()))))


def test_mismatch_that_does_not_fall_with_the_area():
    (finding,) = mismatch((8e-3, 4e-3, 2e-3))
    text = "σ(Vth) among instances is 8 mV, and 4 mV with 16 times the area, where 2 mV is expected."
    expect(finding, "sigma-area", 100, "Vth", text, (2, 0.8, None))
    expect_plot(finding, [1, 16], [[8e-3, 4e-3], [8e-3, 2e-3]], None)
    assert finding.evidence.x_label == "Area"
    assert [each.magnitude for each in mismatch((8e-3, 0, 2e-3))] == [1e6]


def test_the_area_is_judged_only_where_it_can_be_made_four_times_as_large():
    def rules(widest, **options):
        return [each.rule for each in mismatch(l=(1e-6, 1e-6), w=(1e-6, widest), **options)]

    assert rules(4e-6, vth=(8e-3, 8e-3, 2e-3)) == ["sigma-area"] and not rules(3.9e-6, vth=(8e-3, 8e-3, 2e-3))
    assert rules(4e-6, vth=(8e-3, 4e-3, 2e-3), shared=True) and not rules(3.9e-6, vth=(8e-3, 4e-3, 2e-3), shared=True)


@pytest.mark.parametrize(
    ("parameters", "severity", "more"),
    [
        ({"m": 1}, "error", ""),
        ({"m": 1, "mult": 1}, "warning", " Designers have to set mult as well."),
        ({}, "warning", " The draws cannot see m."),
    ],
)
def test_mismatch_that_does_not_fall_with_m(parameters, severity, more):
    (finding,) = mismatch((2e-4, 9e-5, 9e-5), (0.04, 0.01, 0.04), parameters=parameters)
    text = "σ(Idsat) among instances is 4 %, and 4 % with m = 16, where 1 % is expected."
    expect(finding, "sigma-multiplier", 300, "Idsat", text + more, (2, 0.8, None))
    assert (finding.severity, finding.evidence.x_label) == (severity, "m")
    assert not mismatch((3.6e-4, 1.1e-4, 9e-5), (0.04, 0.01, 0.04))  # two of three have a spread of Vth to judge


def test_mismatch_that_all_instances_share():
    (finding,) = mismatch((8e-3, 2.59e-3, 8e-3), shared=True)
    assert (finding.rule, finding.magnitude) == ("sigma-shared", 1) and "Vth varies by 8 mV from run" in finding.message
    assert not mismatch((8e-3, 2.61e-3, 8e-3), shared=True) and not mismatch((0, 2e-3, 2e-3), shared=True)
    assert mismatch((8e-3,) * 3, shared=True, section="tt_mm")
    assert not mismatch((8e-3,) * 3, shared=True, section="tt_mm", limits={"sigma-shared": 1})


def test_a_statistical_section_that_varies_nothing():
    assert [(each.rule, each.magnitude) for each in mismatch(section="mc")] == [("sigma-none", 1)]
    assert not mismatch() and not mismatch(section="mc", limits={"sigma-none": 1})


def test_each_statistical_section_has_its_corner():
    others = [library_device(section=name) for name in ("mc", "ss", "typ", "tt", "sf", "ff_mm")]
    asked = {"mc": "typ", "tt_mm": "tt", "ss_mm": "ss", "sf_mm": "sf", "fs_mm": None, "ff_mm": None, "tt": None}
    corners = {name: statistics.corner_of(library_device(section=name), others) for name in asked}
    assert {name: corner and corner.section for name, corner in corners.items()} == asked


def test_a_centre_that_is_not_the_corner():
    def findings(model, scale=1.0):
        corner = surveyed(Formula(lambda p: scale * ramp(p)), "figures", microns=[(2, 1), (1, 1)])
        own = surveyed(Formula(lambda p: scale * model(p)), "figures", microns=[(3, 1), (1, 1), (2, 1)], section="mc")
        return found(lambda s: statistics.centre(s, corner), own)

    _, finding = findings(lambda p: ramp(p, 0.475 + 0.03 * there(p)))
    text = "its centre is not tt: Idsat (Vgs = 2 V, Vds = 2 V) is 294 µA against 300 µA, and Vth is +30 mV away."
    expect(finding, "statistical-centre", 2, "Idsat", text)
    expect_plot(finding, TEMPS, [[300e-6, 294e-6, 300e-6], [300e-6] * 3], 27)
    assert not findings(lambda p: 2 * ramp(p), scale=1e-8)


def test_a_device_of_one_size_is_judged_on_vth_too():
    (finding,) = mismatch((8e-3,) * 3, w=(1e-6, 1e-6), l=(1e-6, 1e-6))
    assert (finding.rule, finding.quantity, finding.magnitude) == ("sigma-multiplier", "Vth", near(300))


def test_mismatch_is_judged_on_idsat_where_some_run_has_no_vth():
    (finding,) = mismatch((math.nan, 2e-3, 2e-3), (0.04, 0.04, 0.01))
    assert (finding.rule, finding.quantity, finding.magnitude) == ("sigma-area", "Idsat", near(300))


def test_a_sigma_at_the_limit_passes():
    assert not mismatch((2**-7, 2**-9, 2**-8), limits={"sigma-multiplier": 100})


def test_a_centre_too_small_to_judge_passes_any_limit():
    survey = surveyed(Formula(), "figures", limits={"statistical-centre": 0})
    assert not found(lambda s: statistics.centre(s, survey), survey)
