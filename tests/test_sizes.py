"""Sizes chosen from a range."""

import pytest

from mosverify import sizes


def test_values_are_spread_by_equal_factors():
    assert sizes.log_spaced((1e-6, 8e-6), 4) == pytest.approx([1e-6, 2e-6, 4e-6, 8e-6], rel=1e-14, abs=0)
    assert sizes.log_spaced((1e-6, 2e-6), 3, digits=3) == [1e-6, 1.41e-6, 2e-6]
    assert sizes.middle((1e-6, 2e-6), digits=4) == 1.414e-6


def test_the_nearest_size_is_nearest_by_factors():
    assert sizes.nearest_size([(1, 1), (10, 1), (10, 9)], (4, 2)) == (10, 1)


def test_the_outermost_sizes_of_a_grid_are_its_corners():
    assert sizes.outermost(sizes.size_grid([1, 2, 9], [3, 4, 5])) == {(1, 3), (1, 5), (9, 3), (9, 5)}
    assert sizes.outermost([(9, 1), (9, 2), (9, 4)]) == {(9, 1), (9, 4)}
