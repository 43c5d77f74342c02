"""The estimators on small samples made by hand, against closed forms and scipy's distributions."""

import math

import numpy as np
import pytest
from analytic import near
from scipy import optimize, stats

from mosverify.statistics import mismatch, process, sampling, variance
from mosverify.statistics.dies import DieShifts, Sites, size_terms
from mosverify.statistics.mismatch import DeviceOffsets
from mosverify.statistics.offsets import offsets, strong_inversion
from mosverify.statistics.size_law import simplest_law, variance_law


@pytest.mark.parametrize(("count", "coefficients"), [(7, 5), (14, 9)])
def test_the_noise_of_offsets_is_that_of_a_linear_regression(count, coefficients):
    """Two curves have a ripple that neither a threshold nor a gain can take up. The third is clean, and longer."""
    drive, longer = np.linspace(0.5, 2, count), np.linspace(0.5, 2, 20)

    def common(x):
        return x + 0.5, np.exp(2 * np.log(x) - 0.2 * np.log(x) ** 2)

    design = np.column_stack([-(2 - 0.4 * np.log(drive)) / drive, np.ones(count)])
    ripple = 1e-2 * (-1.0) ** np.arange(count)
    ripple -= design @ np.linalg.lstsq(design, ripple, rcond=None)[0]
    gates, current = common(drive)
    found, variances = offsets([*((gates, current * np.exp(k * ripple)) for k in (1, -1)), common(longer)], [0.5] * 3)
    noise = 2 * ripple @ ripple / (2 * count + 20 - 4 - coefficients)
    assert found == near(np.zeros((3, 2)), abs=1e-9)
    assert variances[:2] == near([noise * np.diag(np.linalg.inv(design.T @ design)) + 1e-10] * 2)


def test_offsets_come_back_from_a_poor_start_on_short_curves():
    gates, planted = np.linspace(1, 2, 6), np.array([[0.04, 0.3], [-0.04, -0.3]])
    curves = [(gates, np.exp(gain) * (gates - 0.5 - vth) ** 2) for vth, gain in planted]
    assert offsets(curves, [0.5, 0.5])[0] == near(planted, abs=1e-5)


def test_strong_inversion_starts_at_a_tenth_of_the_greatest_overdrive():
    gates, current = np.array([1.09, 1.11, 1.5, 2]), np.array([1, 1e-9, 0, 1])
    assert strong_inversion(gates, current, 1).tolist() == [False, True, False, True]


def table_of(values, lengths=1e-6):
    """A row for each die, and a column for each kind, all of 2 µm²."""
    die, kind = (x.ravel() for x in np.indices(values.shape))
    terms = size_terms(np.full(values.size, 1e-6), np.broadcast_to(lengths, values.shape))
    return DeviceOffsets(values.ravel(), np.zeros(values.size), np.full(values.size, 2.0)), Sites(die, kind, terms)


def test_mismatch_across_dies_is_the_residual_of_an_analysis_of_variance():
    rest = 1e-3 * np.outer([1, -1, 0], [2, -1, -1, 3, -3])
    found = mismatch.across_dies(*table_of(rest + np.add.outer([0, 0.1, 0.5], np.arange(5))))
    assert [found.value, found.low, found.high] == near(np.sqrt(4 * 48e-6 / np.array([8, 17.5345, 2.17973])), rel=1e-5)
    assert mismatch.across_dies(*table_of(np.eye(2, 8))) is None  # seven degrees of freedom


def test_size_terms_are_per_micron():
    assert size_terms([4e-6], [0.5e-6]) == near([[1, 2, 0.25]])


@pytest.mark.parametrize(("chance", "used"), [(0.9e-3, (0, 1)), (1.1e-3, (0,))])
def test_a_size_term_is_taken_if_chance_makes_it_once_in_a_thousand(chance, used):
    line, rest = np.array([-3, -1, 1, 3]) / math.sqrt(20), np.array([1, -1, -1, 1]) / 2
    slope = math.sqrt(stats.f.isf(chance, 1, 2) / 2)
    found, sites = table_of(np.outer([1, -1], slope * line + rest), 1e-6 / np.arange(1, 5))
    fit = sites.best_fit(found.values + 7 * sites.die, np.ones(8))
    assert fit.used == used and np.diff(fit.coefficients[:, 0]) == near([7])


def test_a_size_term_needs_two_sizes_on_every_die():
    sites = Sites(np.array([0, 0, 1, 1]), np.array([0, 1, 0, 0]), size_terms([1e-6] * 4, [1e-6, 2e-6, 1e-6, 1e-6]))
    assert sites.fit(np.arange(4.0), np.ones(4), (0, 1)) is None


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_dies_with_different_sizes_are_solved_at_any_scale(scale):
    """Each die shares one size with the next, so the sizes and the dies take many rounds to come apart."""
    die, kind = np.array([0, 0, 1, 1, 2, 2, 3]), np.array([0, 1, 1, 2, 2, 3, 4])
    shifts = scale * np.array([0, 1, 5, 0])
    fit = Sites(die, kind, np.ones((7, 3))).fit(shifts[die] + scale * kind**2, np.ones(7))
    assert np.diff(fit.coefficients[:3, 0]) == near(np.diff(shifts[:3]), rel=1e-6)


def pairs(differences):
    values = np.column_stack([differences, np.zeros(len(differences))]).ravel()
    return DeviceOffsets(values, 0 * values, 1 + 0 * values), np.arange(len(values)) // 2


@pytest.mark.parametrize(("chance", "wild"), [(0.9e-4, True), (1.1e-4, False)])
def test_a_pair_is_wild_if_chance_makes_it_in_one_set_of_ten_thousand(chance, wild):
    ratio = stats.f.isf(chance / 5, 1, 4)
    assert mismatch.outliers(*pairs([1, 1, math.sqrt(ratio), 1, 1])).tolist() == [0] * 4 + [wild] * 2 + [0] * 4
    # Beside pairs that agree exactly, each device counts as 10 µV off.
    assert mismatch.outliers(*pairs([0, 0, 2e-5 * math.sqrt(ratio - 1), 0, 0])).any() == wild


def test_at_most_a_tenth_of_the_groups_are_wild_by_their_mean_squares():
    def wild(count):
        return variance.outlier_groups(np.array([1e12, 1e6, *[1.0] * (count - 2)]), np.ones(count), 1e-4)

    assert (wild(10), wild(11)) == ([0], [0, 1])
    assert variance.outlier_groups(np.array([1000.0, 100, 1]), np.array([1000.0, 1, 1]), 1e-4) == [1]


@pytest.mark.parametrize(("ratio", "follows"), [(9, True), (9.5, False)])
def test_the_law_is_broken_if_chance_does_so_once_in_a_thousand(ratio, follows):
    samples = [stats.zscore(np.arange(n + 1), ddof=1) * math.sqrt(v) for n, v in ((6, ratio), (14, 1))]
    assert (stats.bartlett(*samples).pvalue > 1e-3) == follows
    assert mismatch.follows_law(*pairs([math.sqrt(ratio)] * 6 + [1] * 14), np.repeat([0, 1], [12, 28])) == follows


def test_tests_of_sums_that_are_alike_or_small():
    assert variance.bartlett_p_value(np.array([2.0, 4]), np.array([2.0, 4])) == 1
    assert variance.bartlett_p_value(np.array([0.0, 4]), np.array([2.0, 4])) == 1
    assert variance.f_test_p_value(0.2, 1, 0.5, 5) == near(stats.f.sf(2, 1, 5))


def shifts_of(*columns, error=0.0):
    count, errors = len(columns), np.tile(error * np.eye(len(columns)), (len(columns[0]), 1, 1))
    fit = DieShifts(tuple(range(count)), np.zeros(count), np.array(columns, float).T, errors, 0, 0)
    return np.arange(len(columns[0])), fit


A, B, C = np.array([[1, 2, 4, 9], [3, 1, 6, 7], [9, 2, 4, 3]])


def test_a_process_has_the_sample_covariance_less_the_mismatch():
    weights = process.from_dies([shifts_of(A, B, error=0.1), shifts_of(C)]).weights[0]
    rows = np.array([weights[0, 0], weights[0, 1], weights[1, 0]])
    assert rows @ rows.T == near(np.cov([A, B, C]) - np.diag([0.1, 0.1, 0]))
    assert np.all(np.diff(np.linalg.norm(rows / np.linalg.norm(rows, axis=1)[:, None], axis=0)) < 0)  # largest first


def test_a_process_from_two_dies_or_from_dies_that_lack_a_figure():
    assert process.from_dies([shifts_of([0, 2], [1, 5]), shifts_of(C)]).sigmas(0, 1e-6, 1e-6) == near(
        [[math.sqrt(18), C.std(ddof=1)]], rel=1e-6
    )


def test_limits_are_independent_unless_they_are_tied():
    made = process.from_limits([(0.02, 0.05, -0.5), (0.03, 0.06, -0.4)])
    assert not (made.at(0, 1e-6, 1e-6)[0] @ made.at(1, 1e-6, 1e-6)[0].T).any()


def test_a_correlation_allows_for_the_mismatch_in_each_die():
    found = process.correlation(shifts_of(A, error=0.19 * A.var(ddof=1)), shifts_of(C))
    assert [found.value, found.low] == near([stats.pearsonr(A, C)[0] / 0.9, -1])
    for way in (1, -1):
        same = process.correlation(shifts_of(A, error=0.01), shifts_of(way * A))
        assert [same.value, same.low, same.high] == near([way] * 3)
    dies, blurred = shifts_of(A, error=1e-3)
    blurred.errors[1] = 100  # one die is so uncertain that the mean error passes the spread
    assert process.correlation((dies, blurred), shifts_of(C)) is None


def test_trials_have_no_slack_unless_it_is_given():
    assert sampling.sigma_trial(1, 10, 1, 0.05).high == near(math.sqrt(stats.chi2.isf(0.025, 10) / 10))
    assert sampling.centre_trial(np.zeros(4), 2, 0.05).high == near(stats.norm.isf(0.025))
    for way in (1, -1):
        trial = sampling.correlation_trial(A, way * A, way, 0.05)
        assert [trial.found, trial.low, trial.high] == near([way] * 3, rel=2e-10)


def test_a_variance_beside_known_ones_is_the_most_likely():
    squares, known = np.array([1.0, 9, 30, 2]), np.array([0.5, 1, 4, 8])
    best = optimize.brentq(lambda v: ((squares - v - known) / (v + known) ** 2).sum(), 1, 20)
    assert variance_law(squares, np.ones((4, 1)), known)[0] == near([best] * 4)
    assert variance_law(0 * squares, np.ones((4, 1)), known)[0] == near([1e-8] * 4)


@pytest.mark.parametrize(("chance", "terms"), [(0.009, 2), (0.011, 1)])
def test_a_law_is_taken_if_chance_makes_it_once_in_a_hundred(chance, terms):
    """Two sizes of 30 devices, with variances 1 + x and 1 - x. Twice the log likelihood ratio is -30 ln(1 - x²)."""
    x, large = math.sqrt(-math.expm1(-stats.chi2.isf(chance, 1) / 30)), np.repeat([0, 1], 30)
    columns = np.column_stack([np.ones(60), large])
    assert simplest_law(1 - x + 2 * x * large, columns, np.full(60, 0.1))[1] == terms


@pytest.mark.parametrize("way", [1, -1])
def test_a_correlation_beyond_one_counts_as_one(way):
    possible = np.array([[1, way, 0.5], [way, 1, 0.5 * way], [0.5, 0.5 * way, 1]])
    root = process.root(possible * [[1, 1.5, 1], [1.5, 1, 1], [1, 1, 1]])
    assert root @ root.T == near(possible)
