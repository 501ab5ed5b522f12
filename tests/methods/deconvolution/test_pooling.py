"""Pooled exposures say what the true ones say."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from fidsurv._methods.deconvolution.data import read_poisson
from fidsurv._methods.deconvolution.pooling import pool_exposures


@given(st.lists(st.tuples(st.integers(0, 3), st.floats(0.5, 4), st.integers(1, 1000)), min_size=1))
def test_each_count_keeps_its_units_and_two_moments_of_their_exposures(rows):
    units = read_poisson(*np.array(rows).T).units
    pooled = pool_exposures(units)
    assert (pooled.sizes > 0).all()
    assert (pooled.weights == np.maximum(pooled.weights.round(), 1)).all()
    for power in range(3):
        ours, true = (np.bincount(x.astype(int), w * e**power) for x, e, w in (pooled, units))
        np.testing.assert_allclose(ours, true, rtol=1e-9)


def test_two_exposures_are_left_as_they_are():
    units = read_poisson([3, 3, 9], [1, 1.1, 1], [90, 10, 5]).units
    np.testing.assert_allclose(pool_exposures(units), units)


@pytest.mark.parametrize("n", [2000, 50_000])
@pytest.mark.parametrize(
    ("rates", "exposures"),
    [
        ([5], stats.uniform(1, 4)),
        ([1, 3, 6, 12], stats.uniform(1, 4)),
        ([0.2, 0.3], stats.lognorm(2)),
        ([99, 101], stats.expon(scale=20)),
    ],
)
def test_no_share_of_rates_moves_by_a_fifth_of_its_standard_error(n, rates, exposures):
    rng = np.random.default_rng(0)
    sizes = exposures.rvs(n, rng)
    units = read_poisson(rng.poisson(sizes * rng.choice(rates, n)), sizes, None).units
    others = np.outer(rates, [0.5, 0.8, 0.95, 0.99, 1.01, 1.05, 1.25, 2]).ravel()

    def scores(counts, sizes, weights):
        """For moving a share of 1 / sqrt(n) to each other rate: the mean, and the spread."""
        logs = stats.poisson.logpmf(counts, np.outer(np.r_[rates, others], sizes))
        true = special.logsumexp(logs[: len(rates)], axis=0) - np.log(len(rates))
        gains = np.logaddexp(logs[len(rates) :] - true - np.log(n) / 2, np.log1p(-(n**-0.5)))
        return gains @ weights, np.sqrt(gains**2 @ weights)

    pooled = pool_exposures(units)
    (exact, error), (ours, _) = scores(*units), scores(*pooled)
    assert (np.abs(ours - exact) < error / 5).all()
    assert len(pooled.counts) < n
