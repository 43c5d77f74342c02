"""The estimators against published values, scipy's own tests, closed forms and planted truths."""

import math

import numpy as np
import pytest
from scipy import stats

from mosverify.instance import Instance
from mosverify.statistics import mismatch, process, sampling, variance
from mosverify.statistics.dies import Sites, size_terms
from mosverify.statistics.mismatch import DeviceOffsets
from mosverify.statistics.offsets import offsets, strong_inversion
from mosverify.statistics.pelgrom import Pelgrom, area
from mosverify.statistics.size_law import simplest_law, variance_law


def ends(estimate):
    return estimate.value, estimate.low, estimate.high


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_pelgroms_law_counts_m_and_gives_one_device_less_than_a_pair():
    size = area(Instance(w=4e-6, l=0.5e-6, m=8, nf=2))
    assert size == pytest.approx(16)
    assert Pelgrom(3, 2).sigmas(size) == pytest.approx([0.75e-3 / math.sqrt(2), 0.5e-2 / math.sqrt(2)])


def test_the_bcg_trials_have_the_published_spread_and_interval():
    """Colditz et al. (1994). R's metafor gives tau² = 0.3181 by Paule and Mandel, from 0.1197 to 1.1115."""
    a, b, c, d = np.array([
        [4, 119, 11, 128], [6, 300, 29, 274], [3, 228, 11, 209], [62, 13536, 248, 12619], [33, 5036, 47, 5761],
        [180, 1361, 372, 1079], [8, 2537, 10, 619], [505, 87886, 499, 87892], [29, 7470, 45, 7232],
        [17, 1699, 65, 1600], [186, 50448, 141, 27197], [5, 2493, 3, 2338], [27, 16886, 29, 17825],
    ]).T  # fmt: skip
    log_ratio, noise = np.log(a / (a + b) / (c / (c + d))), 1 / a - 1 / (a + b) + 1 / c - 1 / (c + d)
    found = variance.within_groups(log_ratio, np.zeros(13, int), np.ones(13), noise)
    assert np.square(ends(found)) == pytest.approx([0.3181, 0.1197, 1.1115], abs=1e-4)


def test_ten_pairs_without_noise_have_the_textbook_interval():
    differences, areas = np.random.default_rng(0).normal(size=10) * 1e-3, np.arange(1.0, 11)
    values = np.column_stack([differences + 0.5, np.full(10, 0.5)]).ravel()
    found = mismatch.from_groups(DeviceOffsets(values, np.zeros(20), areas.repeat(2)), np.arange(0, 30, 3).repeat(2))
    total = (differences**2 * areas).sum()
    assert ends(found) == pytest.approx(np.sqrt(total / np.array([10, 20.483, 3.247])), rel=1e-4)  # tables of χ²
    assert ends(found.times(2)) == pytest.approx(2 * np.array(ends(found)))


def test_scatter_that_noise_explains_is_no_spread():
    found = variance.within_groups(np.array([-1.0, 1, 0]), np.zeros(3, int), np.ones(3), np.full(3, 2.0))
    assert ends(found) == pytest.approx((0, 0, math.sqrt(2 / 0.050636 - 2)), rel=1e-4)


def test_bartletts_and_fishers_tests_are_scipys():
    groups = [np.random.default_rng(n).normal(size=n) * s for n, s in ((5, 1), (9, 2), (14, 0.7))]
    sums, freedoms = np.array([(len(g) * g.var(), len(g) - 1) for g in groups]).T
    assert variance.bartlett_p_value(sums, freedoms) == pytest.approx(stats.bartlett(*groups).pvalue)
    between = 28 * np.concatenate(groups).var() - sums.sum()
    assert variance.f_test_p_value(between, 2, sums.sum(), 25) == pytest.approx(stats.f_oneway(*groups).pvalue)
    assert variance.bartlett_p_value(sums[:1], freedoms[:1]) == variance.bartlett_p_value(0 * sums, freedoms) == 1
    assert [variance.f_test_p_value(*x) for x in ((0, 1, 0, 5), (1, 0, 1, 5), (1, 1, 1, 0), (1, 1, 0, 1))] == [
        1,
        1,
        1,
        0,
    ]


def test_wild_pairs_are_found_even_in_company_and_sound_ones_are_kept():
    random, groups = np.random.default_rng(1), np.arange(40).repeat(2)
    for _ in range(100):
        assert not mismatch.outliers(DeviceOffsets(random.normal(size=80), np.zeros(80), np.ones(80)), groups).any()
    values = random.normal(size=80)
    values[[3, 20, 41]] += 25
    assert np.flatnonzero(mismatch.outliers(DeviceOffsets(values, np.zeros(80), np.ones(80)), groups)).tolist() == [
        2,
        3,
        20,
        21,
        40,
        41,
    ]


@pytest.mark.parametrize(("power", "follows"), [(-0.5, True), (0, False)])
def test_a_sigma_that_ignores_the_area_breaks_the_law(power, follows):
    areas = np.repeat([1.0, 16], 60)
    found = DeviceOffsets(np.random.default_rng(2).normal(size=120) * areas**power, np.zeros(120), areas)
    assert mismatch.follows_law(found, np.arange(60).repeat(2), areas.astype(int)) == follows


def curves(vth, gain, noise, random):
    gates = np.linspace(-0.5, 3.3, 58)
    drive = 0.04 * np.logaddexp(0, (gates - vth[:, None]) / 0.04)
    currents = np.exp(gain)[:, None] * 1e-5 * drive / (1 + 0.3 * drive) * (1 + noise * random.normal(size=drive.shape))
    rough = vth + 0.01 * random.normal(size=len(vth))
    kept = [strong_inversion(gates, current, x) for current, x in zip(currents, rough, strict=True)]
    return [(gates[at], current[at]) for current, at in zip(currents, kept, strict=True)], rough


def test_offsets_of_clean_curves_are_those_planted():
    vth, gain = np.array([0.55, 0.6, 0.65]), np.array([0.05, -0.08, 0.03])
    found, noise = offsets(*curves(vth, gain, 0, np.random.default_rng(0)))
    assert found == pytest.approx(np.column_stack([vth - 0.6, gain]), abs=1e-5)  # the polynomial's own error
    assert noise == pytest.approx(1e-10, rel=0.1)


def test_the_stated_noise_of_offsets_is_their_real_scatter():
    found, noise = offsets(*curves(np.full(2000, 0.6), np.zeros(2000), 1e-3, np.random.default_rng(3)))
    assert found.std(axis=0) == pytest.approx(np.sqrt(noise.mean(axis=0)), rel=0.05)  # three standard errors


SIZES = np.array([(1, 0.5), (10, 0.5), (2, 2), (1, 10), (10, 10)]) * 1e-6


def wafer(random, dies, copies, avt=5e-3, die_sigma=4e-3, by_length=0.0, noise=2e-4, shifts=None):
    die, kind = (x.ravel() for x in np.meshgrid(np.arange(dies), np.arange(5).repeat(copies), indexing="ij"))
    w, l = SIZES[kind].T
    shifts = random.normal(size=dies) if shifts is None else shifts
    values = 0.1 * kind + die_sigma * shifts[die] + by_length * random.normal(size=dies)[die] * 1e-6 / l
    values += random.normal(size=len(die)) * np.sqrt(avt**2 / (2e12 * w * l) + noise**2)
    return DeviceOffsets(values, np.full(len(die), noise**2), w * l * 1e12), Sites(die, kind, size_terms(w, l))


def test_the_intervals_cover_as_often_as_they_claim():
    """40 pairs at each of 5 sizes. Three standard errors of 95 % in 400 wafers are 3.3 %."""
    random, hits = np.random.default_rng(4), []
    for _ in range(400):
        found, sites = wafer(random, 40, 2, die_sigma=5e-4)
        avt = mismatch.from_groups(found, 5 * sites.die + sites.kind)
        spread = sites.best_fit(found.values, found.variances(avt.value)).spread()
        hits.append((holds(avt, 5e-3), holds(spread, 5e-4)))
    assert np.mean(hits, axis=0) == pytest.approx([0.95, 0.95], abs=0.033)


def test_single_devices_on_many_dies_give_mismatch_too():
    random = np.random.default_rng(5)
    found = [mismatch.across_dies(*wafer(random, 12, 1, by_length=0.02)) for _ in range(40)]
    assert np.mean([each.value for each in found]) == pytest.approx(5e-3, rel=0.06)  # three standard errors
    assert mismatch.across_dies(*wafer(random, 3, 1)) and not mismatch.across_dies(*wafer(random, 2, 1))


def test_the_split_into_sizes_and_dies_is_that_of_least_squares_even_with_gaps():
    found, sites = wafer(np.random.default_rng(6), 6, 2, by_length=0.01)
    kept = np.arange(60) % 7 > 0
    found, sites = found[kept], Sites(sites.die[kept], sites.kind[kept], sites.terms[kept])
    fit, root = sites.best_fit(found.values, found.variances(5e-3)), found.variances(5e-3) ** -0.5
    dies = np.eye(6)[sites.die]
    design = np.hstack([np.eye(5)[sites.kind], dies, dies * sites.terms[:, 1:2]]) * root[:, None]
    solution, _, rank, _ = np.linalg.lstsq(design, found.values * root, rcond=None)
    assert (fit.used, fit.degrees_of_freedom) == ((0, 1), kept.sum() - rank)
    assert fit.scatter == pytest.approx(((design @ solution - found.values * root) ** 2).sum())
    mine, theirs = (fit.coefficients @ fit.to_size_terms().T)[:, :2], solution[5:].reshape(2, 6).T
    assert mine - mine[0] == pytest.approx(theirs - theirs[0], abs=1e-6)


def test_a_process_from_dies_has_the_planted_spread_at_each_size_and_the_planted_correlation():
    random, count = np.random.default_rng(7), 3000
    n, other = random.normal(size=(2, count))
    planted = [
        {"shifts": n, "by_length": 3e-3},
        {"die_sigma": 0.02},
        {"shifts": 0.6 * n + 0.8 * other, "avt": 0.05},
        {"die_sigma": 0},
    ]
    fits = []
    for own in planted:
        found, sites = wafer(random, count, 1, **own)
        fits.append((np.arange(count), sites.best_fit(found.values, found.variances(own.get("avt", 5e-3)))))
    made = process.from_dies(fits)
    expected = [[math.hypot(4e-3, 6e-3), 0.02], [4e-3, 0.02]]
    assert made.sigmas(0, [1e-5, 1e-5], [5e-7, 1e-5]) == pytest.approx(np.array(expected), rel=0.04)
    assert made.sigmas(1, 1e-5, 1e-5)[0] == pytest.approx([4e-3, 0], rel=0.06, abs=1e-4)
    assert made.at(0, 1e-5, 1e-5)[0, 0] @ made.at(1, 1e-5, 1e-5)[0, 0] == pytest.approx(0.6 * 16e-6, rel=0.1)
    found = process.correlation(fits[0], fits[2])  # before mismatch is allowed for, it is 0.48
    assert holds(found, 0.6) and found.high - found.low < 0.1
    assert process.correlation(fits[0], fits[3]) is None


def test_the_interval_of_a_correlation_is_scipys_where_there_is_no_mismatch():
    random = np.random.default_rng(8)
    a, b = random.normal(size=(2, 15))
    wafers = [wafer(random, 15, 1, avt=0, noise=1e-9, shifts=x) for x in (a, a + b)]
    first, second = (sites.fit(found.values, found.variances(0)) for found, sites in wafers)
    expected = stats.pearsonr(a[3:], (a + b)[3:])
    dies = np.arange(15)
    found = process.correlation((dies, first), (np.where(dies < 3, dies + 20, dies), second))
    assert ends(found) == pytest.approx((expected.statistic, *expected.confidence_interval()), abs=1e-5)
    assert process.correlation((dies, first), (dies + 12, second)) is None


@pytest.mark.parametrize("idsat", [0.05, 0.004])
def test_a_process_from_limits_has_those_sigmas(idsat):
    made = process.from_limits([(0.02, idsat, -0.5), (0.03, 0.06, -0.4)], (0.7, -0.2))
    (n_vth, n_gain), (p_vth, p_gain) = made.at(0, 1e-6, 1e-6)[0], made.at(1, 1e-5, 1e-7)[0]
    sigmas = np.linalg.norm([n_vth, n_gain - 0.5 * n_vth, p_vth, p_gain - 0.4 * p_vth], axis=1)
    assert sigmas == pytest.approx([0.02, idsat, 0.03, 0.06])
    assert n_vth @ p_vth == pytest.approx(0.7 * 0.02 * 0.03)
    assert idsat < 0.01 or n_gain @ p_gain == pytest.approx(-0.2 * np.linalg.norm(n_gain) * np.linalg.norm(p_gain))


def test_the_root_of_a_covariance():
    sound = np.array([[4e-6, 1e-5, 0], [1e-5, 1e-4, 0], [0, 0, 0]])
    assert (root := process.root(sound)).shape == (3, 2) and root @ root.T == pytest.approx(sound)
    impossible = np.array([[1, 0.9, -0.9, 0], [0.9, 1, 0.9, 0], [-0.9, 0.9, 1, 0], [0, 0, 0, -1]])
    assert np.linalg.norm(process.root(impossible), axis=1) == pytest.approx([1, 1, 1, 0])


def test_trials_have_the_limits_of_the_tables():
    assert ends_of(sampling.sigma_trial(2, 10, 2, 0.05, 0.1)) == pytest.approx(
        (2 * 0.56982 - 0.1, 2 * 1.43119 + 0.1), rel=1e-4
    )
    assert sampling.sigma_trial(0, 10, 0, 0.05, 0.1).low == 0
    centre = sampling.centre_trial(np.arange(25.0), 10, 0.05, 0.5)
    assert (centre.asked, centre.found, *ends_of(centre)) == pytest.approx((0, 12, -4.42, 4.42), rel=1e-4)
    a, b = np.random.default_rng(9).normal(size=(2, 28))
    tied = sampling.correlation_trial(a, b, 0.5, 0.05, 0.01)
    assert (tied.found, *ends_of(tied)) == pytest.approx((stats.pearsonr(a, b)[0], 0.1460, 0.7458), abs=1e-4)
    assert not sampling.correlation_trial(a, 0 * b, 0, 0.05).passed
    assert [sampling.Trial(0, x, -1, 1).passed for x in (-1.1, -1, 1, 1.1, math.nan)] == [0, 1, 1, 0, 0]


def ends_of(trial):
    return trial.low, trial.high


@pytest.mark.parametrize("count", [0, 1, 37, 50])
def test_a_yield_has_the_exact_binomial_interval(count):
    expected = stats.binomtest(count, 50).proportion_ci()
    assert ends(sampling.fraction(count, 50)) == pytest.approx((count / 50, *expected))


def test_a_variance_law_comes_back_and_a_known_variance_is_left_out():
    random = np.random.default_rng(10)
    terms, known = np.column_stack([np.ones(20000), np.tile([0, 1], 10000)]), np.tile([0, 0, 2, 2], 5000)
    squares = random.normal(size=20000) ** 2 * (terms @ [1, 3] + known)
    squares[0] = np.nan
    for law in (variance_law, simplest_law):
        found, count = law(squares, terms, known)
        assert (*found[:2], count) == pytest.approx((1, 4, 2), rel=0.06)
    flat, count = simplest_law((terms @ [1, 0.1])[:100], terms[:100], np.zeros(100))
    assert (*flat[:2], count) == pytest.approx((1.05, 1.05, 1))
    assert variance_law((terms @ [0, 8])[:100], terms[:100], np.zeros(100))[0][0] == pytest.approx(
        1
    )  # a quarter of all
