"""Instances, and the points that carry them."""

import math

import numpy as np
import pytest

from mosverify.errors import InputError
from mosverify.instance import Instance
from mosverify.transistor import Points


def test_an_instance_leaves_out_what_is_unknown_or_the_default():
    given = Instance(l=1e-6, NF=1, m=1, sa=math.nan, w=2e-6, as_=0, rfmode=1)
    assert list(given.items()) == [("w", 2e-6), ("l", 1e-6), ("as", 0), ("rfmode", 1)]
    assert (given.m, given.nf) == (1, 1) and math.isnan(given.value("sa"))
    assert len({given, Instance({"as": 0, "rfmode": 1}, w=2e-6, l=1e-6)}) == 1


def test_a_line_in_microns_scales_lengths_and_areas_but_not_counts():
    assert Instance(w=8e-6, l=1.3e-7, nf=4, ad=2e-12, nfin=3).line(1e-6) == "w=8 l=0.13 nf=4 ad=2 nfin=3"


@pytest.mark.parametrize(
    ("bad", "words"),
    [({"nf": 0}, "whole number from 1"), ({"nf": 2.5}, "whole number"), ({"ad": -1e-12}, "0 or more"),
     ({"m": 0}, "above 0"), ({"sa": math.inf}, "no instance parameter"), ({"x y": 1}, "no instance parameter")],
)  # fmt: skip
def test_a_value_that_no_transistor_has_is_refused_with_its_place(bad, words):
    with pytest.raises(InputError, match=f"^t.csv, line 3: .*{words}"):
        Instance(bad, w=1e-6, l=1e-6).check("t.csv, line 3")


def test_joined_points_keep_each_layout_and_group_by_it():
    plain, stressed = Points.of(w=1e-6, l=1e-6, vg=[0, 1]), Points.of(w=1e-6, l=1e-6, vg=[0, 1], sa=[3e-7, 1e-6], m=2)
    both = Points.join([plain, stressed])
    assert both.column("m").tolist() == [1, 1, 2, 2] and np.isnan(both.column("sa")[:2]).all()
    groups = {tuple(instance.layout.items()): at.tolist() for instance, at in both.instances()}
    assert groups == {(): [0, 1], (("m", 2), ("sa", 3e-7)): [2], (("m", 2), ("sa", 1e-6)): [3]}
    assert both[3].instance(0) == Instance(w=1e-6, l=1e-6, m=2, sa=1e-6)
