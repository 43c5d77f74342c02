"""The rule that turns checks into a verdict, and what data can establish."""

from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosverify.report import junit
from mosverify.verdict import Case, Check, Verdict
from mosverify.verify.unproven import LEAST_SIZES, next_sizes


def check(holds=True, covered=4, required=True, **more):
    return Check("Fit", holds, "Text.", covered, 4, "devices", required, **more)


@pytest.mark.parametrize(
    ("checks", "status", "passed"),
    [
        ([check()], "PASSED", True),
        ([check(covered=2)], "PASSED", True),
        ([check(), check(unproven={"sizes": "Too few."})], "PASSED IN PART", True),
        ([check(covered=1)], "WARNING", True),
        ([check(), check(holds=False, required=False)], "WARNING", True),
        ([check(), check(covered=0, required=False)], "WARNING", True),
        ([check(covered=0, required=False)], "NOT CHECKED", True),
        ([check(), check(holds=False)], "FAILED", False),
        ([check(), check(covered=0)], "FAILED", False),
        ([check(cases=[Case("a", "b"), Case("a", "c", failure="No.")])], "FAILED", False),
        ([], "FAILED", False),
    ],
)
def test_the_status(checks, status, passed):
    assert (Verdict(checks).status, Verdict(checks).passed) == (status, passed)


def test_the_conclusion_names_each_shortfall():
    checks = [check(covered=1, unproven={"sizes": "Too few."}), check(holds=False), check(covered=0), check()]
    assert Verdict(checks).conclusion == (
        "Fit covers only 1 of 4 devices. Fit failed. Fit was not run. 2 of 4 checks passed. Unproven: sizes."
    )
    assert Verdict([check(covered=1, left_out=["Three are dead."])]).text == "Text. Three are dead."


@given(st.lists(st.builds(check, st.booleans(), st.integers(0, 4), st.booleans()), min_size=1, max_size=4))
def test_junit_has_a_test_for_each_check_and_fails_with_the_run(checks):
    root = ElementTree.fromstring(junit.xml("x", Verdict(checks)))
    tests, failures, skipped = (int(root.get(name)) for name in ("tests", "failures", "skipped"))
    assert tests == len(checks) and tests - failures - skipped == sum(c.holds and c.covered > 0 for c in checks)
    assert failures or Verdict(checks).passed


def microns(*sizes):
    return [(w * 1e-6, l * 1e-6) for w, l in sizes]


CORNERS = [(1, 0.1), (1, 10), (16, 0.1), (16, 10)]


@pytest.mark.parametrize(
    ("measured", "wanted"),
    [
        ([*CORNERS, (16, 1), (4, 10), (16, 0.3)], []),
        (CORNERS, [(16, 1), (4, 10), (16, 0.32)]),
        ([*CORNERS[1:], (16, 1), (4, 10), (16, 0.3), (16, 3)], [(1, 0.1)]),
        ([*CORNERS, (16, 0.11), (16, 0.12), (4, 10), (2, 10)], [(16, 1.1)]),
    ],
)
def test_the_next_sizes_are_the_missing_corners_and_the_middles_of_gaps(measured, wanted):
    found = [(round(w * 1e6, 6), round(l * 1e6, 6)) for w, l in next_sizes(microns(*measured))]
    assert found[: len(wanted) - 1] == wanted[:-1] and len(found) == len(wanted)
    assert not wanted or found[-1] in (wanted[-1], (16, 3.2))  # two gaps may be equally wide


@given(st.sets(st.tuples(*[st.integers(2, 2000).map(lambda n: n * 5e-8)] * 2), min_size=1, max_size=12))
def test_measuring_the_next_sizes_is_enough(measured):
    wanted = next_sizes(sorted(measured))
    assert len(measured) + len(wanted) >= LEAST_SIZES and not measured & set(wanted) and len(wanted) < 10
    assert next_sizes([*measured, *wanted]) == []
