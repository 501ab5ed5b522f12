"""Pooled types say what the true ones say."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from fidsurv._methods.deconvolution.data import read_binomial, read_poisson
from fidsurv._methods.deconvolution.pooling import pool_types

ROWS = st.lists(st.tuples(st.integers(0, 12), st.integers(0, 40), st.integers(1, 1000)), min_size=1)


def assert_same_totals(pooled, units):
    """Those of the units, counts and sizes, which fix the likelihood of any single rate."""
    assert (pooled.weights == np.maximum(pooled.weights.round(), 1)).all()
    assert pooled.weights.sum() == units.weights.sum()
    for ours, true in zip(pooled[:2], units[:2], strict=True):
        np.testing.assert_allclose(ours @ pooled.weights, true @ units.weights, rtol=1e-9)


@given(ROWS)
def test_poisson_pools_keep_their_totals_and_their_zeros(rows):
    counts, sizes, weights = np.transpose(rows)
    units = read_poisson(counts, 1 + sizes / 20, weights).units
    pooled = pool_types(units, "poisson")
    assert_same_totals(pooled, units)
    assert (pooled.sizes > 0).all()
    assert pooled.weights @ (pooled.counts <= 0) == units.weights @ (units.counts == 0)


@given(ROWS, st.booleans())
def test_binomial_pools_keep_their_totals_and_both_extremes(rows, mirrored):
    few, more, weights = np.transpose(rows)
    trials = few + more + 1
    units = read_binomial(trials - few if mirrored else few, trials, weights).units
    pooled = pool_types(units, "binomial")
    assert_same_totals(pooled, units)
    assert pooled.weights @ (pooled.counts <= 0) == units.weights @ (units.counts == 0)
    n_full = units.weights @ (units.counts == units.sizes)
    assert pooled.weights @ (pooled.counts >= pooled.sizes) == n_full


def test_a_few_types_are_left_as_they_are():
    units = read_poisson([3, 3, 9], [1, 1.1, 1], [90, 10, 5]).units
    np.testing.assert_array_equal(pool_types(units, "poisson"), units)


def log_likelihoods(family, counts, sizes, rates):
    """As (rate, unit), but for a term that holds no rate. Counts need not be whole."""
    rates = rates[:, None]
    rest = -sizes * rates if family == "poisson" else special.xlog1py(sizes - counts, -rates)
    return special.xlogy(counts, rates) + rest


@pytest.mark.parametrize("n", [2000, 50_000])
@pytest.mark.parametrize(
    ("family", "rates", "sizes"),
    [
        ("poisson", [5], stats.uniform(1, 4)),
        ("poisson", [1, 3, 6, 12], stats.uniform(1, 4)),
        ("poisson", [0.2, 0.3], stats.lognorm(2)),
        ("poisson", [99, 101], stats.expon(scale=20)),
        ("binomial", [0.3], stats.randint(10, 201)),
        ("binomial", [0.02, 0.2, 0.5, 0.9], stats.randint(10, 201)),
        ("binomial", [0.97, 0.99], stats.geom(0.01)),
        ("binomial", [0.1, 0.11], stats.randint(100, 5000)),
    ],
)
def test_no_share_of_rates_moves_by_a_fifth_of_its_standard_error(n, family, rates, sizes):
    rng = np.random.default_rng(0)
    sizes = sizes.rvs(n, random_state=rng)
    factors = [0.5, 0.8, 0.95, 0.99, 1.01, 1.05, 1.25, 2]
    if family == "poisson":
        units = read_poisson(rng.poisson(sizes * rng.choice(rates, n)), sizes, None).units
        others = np.outer(rates, factors).ravel()
    else:
        units = read_binomial(rng.binomial(sizes, rng.choice(rates, n)), sizes, None).units
        others = special.expit(np.add.outer(special.logit(rates), np.log(factors))).ravel()

    def scores(counts, sizes, weights):
        """For moving a share of 1 / sqrt(n) to each other rate: the mean, and the spread."""
        logs = log_likelihoods(family, counts, sizes, np.r_[rates, others])
        true = special.logsumexp(logs[: len(rates)], axis=0) - np.log(len(rates))
        gains = np.logaddexp(logs[len(rates) :] - true - np.log(n) / 2, np.log1p(-(n**-0.5)))
        return gains @ weights, np.sqrt(gains**2 @ weights)

    pooled = pool_types(units, family)
    (exact, error), (ours, _) = scores(*units), scores(*pooled)
    assert (np.abs(ours - exact) < error / 5).all()
    assert len(pooled.counts) < len(units.counts)
