"""The test of a common rate."""

import itertools

import numpy as np
import pytest
from cases import BINOMIAL, DECONVOLVERS, POISSON, across
from montecarlo import share_error
from scipy import stats

from fidsurv._methods.deconvolution.data import Units, read_binomial, read_poisson
from fidsurv._methods.deconvolution.homogeneity import homogeneity_test
from fidsurv._methods.deconvolution.pearson_moments import moments_of_pearson
from fidsurv.simulation import SCENARIOS


@across(DECONVOLVERS)
def test_homogeneity_matches_enumeration(case):
    counts, sizes = np.array([0, 1, 4]), np.array([6, 5, 5])
    tables = np.array([t for t in itertools.product(range(6), repeat=3) if sum(t) == 5])
    law = stats.binom(sizes, 5 / 16) if case is BINOMIAL else stats.poisson(sizes * 5 / 16)
    chance = law.pmf(tables).prod(axis=1)
    pearson = ((np.vstack([counts, tables]) - law.mean()) ** 2 / law.var()).sum(axis=1)
    exact = chance[pearson[1:] >= pearson[0] - 1e-9].sum() / chance.sum()
    result = case.fit(counts, sizes).homogeneity_test(200_000)
    assert result.test_statistic == pytest.approx(pearson[0])
    assert result.p_value == pytest.approx(exact, abs=share_error(exact, 200_000))


def test_homogeneity_counts_weights_and_ignores_threads():
    weighted = POISSON.fit([0, 3], 1, weights=[300, 20]).homogeneity_test()
    repeated = POISSON.fit([3] * 20 + [0] * 300, 1, params={"n_jobs": 2}).homogeneity_test()
    assert (weighted.p_value, weighted.test_statistic) == (1e-4, repeated.test_statistic)
    rows = SCENARIOS["binomial-equal-rates"].sample(200, 0)
    fits = [BINOMIAL.fit(**rows, params={"n_jobs": k}) for k in (1, 2)]
    assert fits[0].homogeneity_test().p_value == fits[1].homogeneity_test().p_value > 0.05


@pytest.mark.parametrize(("counts", "trials"), [([0, 0], 5), ([5, 5], 5), ([3], 9)])
def test_counts_that_cannot_differ_are_homogeneous(counts, trials):
    assert BINOMIAL.fit(counts, trials).homogeneity_test().p_value == 1


@pytest.mark.parametrize("binomial", [True, False])
def test_the_moments_are_those_of_direct_sums(binomial):
    sizes, weights, rate = np.array([2.0, 7, 30]), np.array([500.0, 300, 200]), 0.15
    counts = np.arange(80)[:, None]
    law = stats.binom(sizes, rate) if binomial else stats.poisson(sizes * rate)
    chances = law.pmf(counts) * weights
    deviations = counts - law.mean()
    squares = deviations**2 / law.var() - 1
    slope = (chances * squares * deviations).sum() / (chances * deviations**2).sum()
    remainders = squares - slope * deviations
    second, third, fourth = ((chances * remainders**k).sum() for k in (2, 3, 4))
    found = moments_of_pearson(Units(sizes, sizes, weights), binomial, rate)
    expected = second * 0.999, third / second**1.5, fourth / second**2
    np.testing.assert_allclose(found[1:], expected, rtol=1e-9)


@pytest.mark.parametrize("n_full", [190, 200, 212, 220])
def test_three_moments_give_the_exact_tail_for_two_trials_a_unit(n_full):
    """Given the total, the statistic rises with the units in which both trials succeed."""
    n, total = 5000, 2000
    full = np.arange(total // 2)
    tables = np.c_[n - total + full, total - 2 * full, full]
    chances = stats.multinomial(n, [0.64, 0.32, 0.04]).pmf(tables)
    exact = chances[n_full:].sum() / chances.sum()
    result = homogeneity_test(read_binomial([0, 1, 2], 2, tables[n_full]), 9999, 0, 1, False)
    assert (result.null_distribution, result.n_simulations) == ("three moments", 0)
    assert result.p_value == pytest.approx(exact, abs=0.001)


def test_a_statistic_that_rests_on_a_few_units_is_simulated_however_many_there_are():
    rare = read_poisson([0, 1, 2], 1, [29_800, 198, 2])
    assert homogeneity_test(rare, 19, 0, 1, False).null_distribution == "simulated"


def test_single_trials_say_nothing_about_the_spread_of_rates():
    assert homogeneity_test(read_binomial([0, 1], 1, [9000, 3000]), 99, 0, 1, False).p_value == 1


def test_rounding_over_a_million_units_breaks_no_tie():
    """No table with this total has a smaller statistic."""
    least_spread = read_poisson([0, 1], 1, [999_000, 1000])
    assert homogeneity_test(least_spread, 5, 0, 1, False).p_value == 1
