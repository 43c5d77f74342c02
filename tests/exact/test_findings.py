"""What is simulated, where the limits lie, and how findings are ranked."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest
from analytic import NAN, Formula, library_device, near, ramp, surveyed

from mosverify.qa.grid import lattice
from mosverify.qa.rules.findings import Finding, grouped
from mosverify.qa.rules.survey import physical_plan, shown
from mosverify.qa.rules.table import RULES
from mosverify.spice.devices import Bin


def sizes_of(widths, lengths):
    return np.array(list(itertools.product(widths, lengths))) / 1e6


def rows(vd=0.0, vg=0.0, vs=0.0, vb=0.0):
    return np.column_stack(np.broadcast_arrays(*np.atleast_1d(vd, vg, vs, vb)))


def test_the_biases_of_a_check():
    plan = physical_plan(library_device(vdd=1.2), [-40, 30, 125])
    gates, drains, small = np.linspace(-0.18, 1.2, 139), np.linspace(0.02, 1.2, 60), np.linspace(-0.006, 0.006, 7)
    up, across = np.linspace(0.9, 1.2, 33)[1::2], np.linspace(0.06, 0.6, 33)[1::2]

    def figures(vb):
        return [rows(0.05, np.linspace(-0.24, 1.2, 19), vb=vb), rows([0.6, 1.2, 1.2], [1.2, 1.2, 0], vb=vb)]

    expected = {
        "figures": [*figures(0), rows(1.2, 1.2, vb=-0.6)],
        "transfer": [rows(0.05, gates), rows(1.2, gates)],
        "output": [rows(drains, vg) for vg in (0.42, 0.72, 1.2)],
        "origin": [rows(small, 1.2, -small), rows()],
        "matrix": [rows([0.05, 1.2], vg) for vg in (0, 0.6, 1.2)],
        "gate-cv": [rows(0.05, np.linspace(-1.2, 1.2, 121))],
        "drain-cv": [rows(drains, 1.2)],
        "cycle": [rows(0.06, up), rows(across, 1.2), rows(0.6, up[::-1]), rows(across[::-1], 0.9)],
        "body": [*figures(0), *figures(-0.4), *figures(-0.8)],
        "forward": [rows([0.12, 0.36, 0.72, 1.2], 1.2)],
        "reverse": [rows(0, 1.2, [0.12, 0.36, 0.72, 1.2])],
    }
    assert list(plan) == list(expected)
    for name, parts in expected.items():
        np.testing.assert_allclose(plan[name].volts, np.vstack(parts), atol=1e-9)
    assert [len(physical_plan(library_device(vdd=v), [27])["drain-cv"].volts) for v in (0.2, 100)] == [21, 2001]


def test_a_lattice_without_bins_has_nine_sizes_each_way():
    assert np.array(lattice(library_device())) == near(sizes_of(2 ** np.arange(9), 2 ** np.arange(9) / 10))


def strips(edges, l=(1e-6, 1e-6)):
    spans = list(itertools.pairwise(np.array(edges) / 1e6))
    bins = tuple(Bin(f"b{i}", span, l) for i, span in enumerate(spans))
    return library_device(bins=bins, w=(spans[0][0], spans[-1][1]), l=l)


def test_a_lattice_runs_through_each_bin_and_along_each_edge():
    device = strips([1, 4, 4.002, 4.2, 4.21])
    edges = [1, 3.998, 4.004, 4.198, 4.202, 4.208]
    assert np.array(lattice(device)) == near(sizes_of(sorted([2, *edges]), [1]))
    assert np.array(lattice(device, middles=False)) == near(sizes_of(edges, [1]))
    for count, sizes in ((32, 96), (33, 66)):
        plan = physical_plan(strips(1.2 ** np.arange(count + 1)), [27])
        assert len(plan["cgg"].instances) == sizes
    assert [w for w, _ in plan["transfer"].sizes[:2]] == near([1e-6, 1.202e-6])  # the least size of each of many bins


@pytest.mark.parametrize(("count", "each"), [(21, 189), (22, 9)])
def test_bins_that_do_not_line_up_get_nine_sizes_each(count, each):
    """Each is a strip of widths, whose lengths start at another place."""
    edges = 1.3 ** np.arange(count + 1) / 1e6
    bins = tuple(Bin(f"b{i}", (edges[i], edges[i + 1]), (edges[i], edges[-1])) for i in range(count))
    sizes = lattice(library_device(bins=bins, w=(edges[0], edges[-1]), l=(edges[0], edges[-1])))
    assert sum(w < edges[1] for w, _ in sizes) == each


def test_figures_are_those_of_the_channel_at_their_biases():
    def gate(p):
        return 1e-6 * p.vg**2

    model = Formula(lambda p: ramp(p) * (1 + 0.1 * p.vb) + 1e-9 * p.vd**9 - gate(p) / 2, gate)
    figures = surveyed(model, "figures", microns=[(1, 1)], temps=[27]).figures
    expected = {
        "Vth": 0.475,
        "Idlin": 5.5e-6,
        "Idmid": 148.001e-6,
        "Idsat": 298.512e-6,
        "Ioff": 512e-9,
        "Idback": 268.512e-6,
    }
    assert {name: x.item() for name, x in figures.items()} == pytest.approx(expected, rel=1e-6)
    assert surveyed(None).named("Idmid") == "Idmid (Vgs = 2 V, Vds = 1 V)"


def test_a_limit_itself_is_not_a_finding_and_an_error_limit_itself_is_a_warning():
    survey = surveyed(None)
    assert survey.over("bin-jump", np.array([[2, NAN], [NAN, 2.1], [9, 3]])) == [(1, 1), (2, 0)]
    assert [survey.finding("bin-jump", x, "Id", "").severity for x in (5, 5.1)] == ["warning", "error"]


def test_a_finding_says_where_it_is():
    device = strips([1, 2, 4])
    finding = surveyed(None, bins=device.bins).finding("bin-jump", 3, "Id", "text.", (3e-6, 1e-6), 0)
    message = "W/L = 3/1 µm, 0 °C, tt: text."
    assert finding == Finding("bin-jump", "warning", message, 3, "%", "nch", "tt", "Id", 3e-6, 1e-6, 0, "b1", count=1)
    assert surveyed(None, section="").finding("bin-jump", 3, "Id", "text.").message == "text."


def test_a_warning_that_every_card_of_a_family_gets_is_a_note():
    survey = surveyed(None, family="level 1", section="")
    findings = [
        survey.finding("gm-kink", x, "gm", "A.", severity=s) for x, s in ((100, None), (101, None), (9, "error"))
    ]
    assert [each.severity for each in findings] == ["note", "error", "error"]
    assert findings[0].message == "A. That comes from the equations of level 1."


def test_values_are_shown_with_their_prefixes():
    values = [0, 2500, 0.012, -3.21e-7, 999e-15, 2e-18, 2e-20]
    assert [shown(x, "Id") for x in values] == ["0 A", "2500 A", "12 mA", "-321 nA", "999 fA", "2 aA", "0.02 aA"]


def case(magnitude, rule="bin-jump", severity="warning", w=1e-6, **more):
    return Finding(rule, severity, "", magnitude, "", w=w, **more)


def test_findings_rank_by_severity_and_then_by_how_far_they_are_over_their_limit():
    ranked = [
        case(1, "convergence", "error"), case(4, "width-trend", "error"), case(9, "bin-jump", "error"),
        case(1, "weak-inversion"), case(0.2, "gds-sign"), case(6, bin="b"), case(1.5, "width-trend", bin="b"),
        case(99, "gm-kink", "note"),
    ]  # fmt: skip
    assert grouped(ranked[::-1], RULES) == ranked
    assert grouped([case(1, "convergence"), case(7, "convergence")], RULES) == [case(7, "convergence", count=2)]


def test_the_worst_case_stands_for_its_bin_or_for_the_whole_device():
    def counts(rule, **options):
        cases = [case(3, rule, bin="a", quantity="x", **options), case(4, rule, bin="a", quantity="y", **options)]
        cases += [case(5, rule, bin="b", quantity="x", **options)]
        return [(each.magnitude, each.count) for each in grouped(cases, RULES)]

    assert counts("bin-jump") == [(5, 1), (4, 2)] and counts("fingers") == [(5, 3)]
    assert counts("bin-gap") == counts("bin-jump", w=None) == [(5, 2), (4, 1)]


def test_only_six_warnings_of_a_rule_are_listed():
    def counts(**options):
        cases = [case(9 - i, bin=f"{i}", quantity=f"{i}", **options) for i in (*range(8), 7)]
        return [each.count for each in grouped([case(1, "convergence", "error"), *cases], RULES)]

    assert grouped([case(3, evidence=())], RULES) == [case(3)]  # its plot does not make it another
    assert [each.magnitude for each in grouped([case(x, bin=f"{x}") for x in range(3, 10)], RULES)] == [
        9,
        8,
        7,
        6,
        5,
        4,
    ]
    assert counts() == [1, 4, 1, 1, 1, 1, 1]
    assert counts(severity="error") == counts(w=None) == [1] * 8 + [2]


def test_the_limits_are_those_of_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "libraries.md").read_text(encoding="utf-8")
    stated = {}
    for name, warning, error in re.findall(
        r"(?m)^\| `([a-z-]+)` \|[^|]*\| ?([^|]*) \| (any|never|[\d.]+ \S+) \|$", manual
    ):
        words = {"any": 1 if name == "defined-twice" else 0, "never": math.inf}  # one definition is none too many
        stated[name] = tuple(words[x] if x in words else float(x.split()[0]) for x in (warning or error, error))
    assert stated == {name: (rule.warning, rule.error) for name, rule in RULES.items()}


def test_each_of_many_bins_is_swept_at_its_least_size():
    sizes = physical_plan(strips(1.2 ** np.arange(34), l=(1e-6, 4e-6)), [27])["transfer"].sizes
    assert sorted({l for _, l in sizes}) == near([1e-6, 3.998e-6])


@pytest.mark.parametrize(("rows", "whole"), [(20, False), (24, True)])
def test_each_400_bins_allow_4000_sizes_in_a_lattice(rows, whole):
    """24 rows of 34 bins are over 800. One bin is narrower, which adds columns only to a whole lattice."""
    w, l = 1.3 ** np.arange(35) / 1e6, 1.3 ** np.arange(rows + 1) / 1e6
    bins = [Bin("b", *spans) for spans in itertools.product(itertools.pairwise(w), itertools.pairwise(l))]
    bins[0] = Bin("b", (w[0], 1.15e-6), bins[0].l)
    sizes = lattice(library_device(bins=tuple(bins), w=(w[0], w[-1]), l=(l[0], l[-1])))
    assert (len(sizes) > 9 * len(bins)) == whole
