"""Turnbull's estimate under delayed entry."""

import cvxpy as cp
import numpy as np
import pytest

from fidsurv._core.classical.npmle import Steps
from fidsurv._core.classical.truncated_npmle import truncated_turnbull
from fidsurv._core.data.observations import Observations


def estimate(entry, lower, upper, weights):
    data = Observations(*np.array([lower, upper, weights], float), "interval", entry=entry)
    times, values, converged = truncated_turnbull(data, entry)
    assert converged
    return Steps(times, values)


def cohort(n, seed):
    """Half enter at 0. The others enter late, and all are seen twice."""
    rng = np.random.default_rng(seed)
    entry = rng.random(n) * (rng.random(n) < 0.5)
    life = entry + rng.exponential(2, n)
    first, second = entry + rng.uniform(0.05, 1, (2, n)).cumsum(axis=0)
    lower = np.select([life <= first, life <= second], [entry, first], second)
    upper = np.select([life <= first, life <= second], [first, second], np.inf)
    # One who outlives the others keeps every hazard finite.
    return np.r_[entry, 0], np.r_[lower, 9], np.r_[upper, np.inf], rng.integers(1, 4, n + 1)


@pytest.mark.parametrize("seed", range(4))
def test_it_reaches_the_maximum_of_a_convex_programme(seed):
    entry, lower, upper, weights = cohort(40, seed)
    failed = np.isfinite(upper)
    times = np.unique(np.r_[entry, lower, upper[failed]])
    survived = (entry[:, None] < times) & (times <= lower[:, None])
    within = ((lower[:, None] < times) & (times <= upper[:, None]))[failed]
    hazards = cp.Variable(len(times), nonneg=True)
    value = weights[failed] @ cp.log(1 - cp.exp(-within.astype(float) @ hazards))
    best = cp.Problem(cp.Maximize(value - weights @ survived @ hazards)).solve()

    curve = estimate(entry, lower, upper, weights)
    chances = (np.where(failed, curve.at(upper), 1) - curve.at(lower)) / (1 - curve.at(entry))
    assert weights @ np.log(chances) == pytest.approx(best, abs=1e-4)


def test_a_large_cohort_gives_the_true_curve():
    curve = estimate(*cohort(30_000, 0))
    times = np.array([0.5, 1, 2])
    # An estimate from inspections errs by about n^(-1/3), which is 0.03.
    np.testing.assert_allclose(curve.at(times), -np.expm1(-times / 2), atol=0.03)


def test_the_curve_ends_where_nobody_is_known_to_survive():
    curve = estimate(np.array([0.0, 0, 4]), [0, 2, 5], [1, 3, np.inf], [1, 3, 1])
    np.testing.assert_allclose(curve.at(np.array([0.5, 1, 2.5, 3, 6])), [0, 0.25, 0.25, 1, 1])


def test_a_gap_in_follow_up_holds_no_failures():
    curve = estimate(np.array([0.0, 0, 4, 4]), [0, 2, 4, 6], [1, np.inf, 5, np.inf], [1] * 4)
    np.testing.assert_allclose(curve.at(np.array([1, 4.5, 5])), [0.5, 0.5, 0.75], atol=1e-6)
