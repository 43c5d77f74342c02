"""The rules of `check` as limits of a fit, on currents that are one formula."""

import numpy as np
import pytest

from mosverify.cards.card import FittedRange
from mosverify.extract.actions.limits import LIMITED_RULES, limits
from mosverify.qa.rules import measures, survey
from mosverify.transistor import sign

RANGE = FittedRange(w=(1e-6, 256e-6), l=(1e-6, 256e-6), temp=(27, 27), vdd=2)


def limit_of(rule, polarity="n"):
    return next(limit for limit in limits(RANGE, polarity) if limit.rule == rule)


def test_each_limited_rule_has_a_limit():
    assert tuple(limit.rule for limit in limits(RANGE, "n")) == LIMITED_RULES


@pytest.mark.parametrize("polarity", ["n", "p"])
@pytest.mark.parametrize(
    ("rule", "current", "worst"),
    [
        ("width-trend", lambda p, vg, vb: 1e-9 / p.w, 100 * np.log(2)),
        ("length-trend", lambda p, vg, vb: 1e-9 / p.l, -100 * np.log(2)),
        ("temperature-off", lambda p, vg, vb: 10 ** (-p.temp / 98), 1),
        ("gm-id-limit", lambda p, vg, vb: np.exp(11604.5 / 398.15 * 1.5 * vg), 50),
        ("temperature-vth", lambda p, vg, vb: np.maximum(vg - 0.5 - 1e-3 * (p.temp - 27), 0), 98),
        ("body-vth", lambda p, vg, vb: np.maximum(vg - 0.5 - 0.15 * vb, 0), 100),
    ],
)
def test_a_limit_has_the_magnitude_of_its_rule(rule, current, worst, polarity):
    limit, way = limit_of(rule, polarity), sign(polarity)
    currents = way * current(limit.points, way * limit.points.vg, way * limit.points.vb)
    assert limit.magnitudes(currents).max() == pytest.approx(worst, rel=1e-3)  # q/k is given to six digits


def test_a_change_of_a_rule_reaches_the_fit(monkeypatch):
    monkeypatch.setattr(survey, "OUTPUT_GATES", np.array([0.25]))
    monkeypatch.setitem(measures.TRENDS, "gds-sign", measures.FALLS)
    limit = limit_of("gds-sign")
    assert set(limit.points.vg) == {0.5} and (limit.magnitudes(limit.points.vd) > 0).all()
