"""Newton's method and the profile search, on likelihoods with a closed form."""

import numpy as np
import pytest
from scipy import linalg, optimize

from fidsurv._core.likelihood.newton import Expansion, Likelihood, maximise
from fidsurv._core.likelihood.profile import Profile, Quantities


class Poisson(Likelihood):
    """Independent counts, each with its own log mean."""

    ridge = 1e-9

    def __init__(self, counts):
        self.counts = np.array(counts, float)
        self.start, self.ranges = np.zeros(len(counts)), np.ones(len(counts))

    def expand(self, points, members):
        means, (size, p) = np.exp(points), points.shape
        value = (self.counts * points - means - self.ridge * points**2 / 2).sum(axis=1)
        gradient = self.counts - means - self.ridge * points
        dense = (means + self.ridge)[:, None] * np.eye(p)
        return Expansion(
            value, gradient, dense, np.empty((size, 0, 0, p)), np.empty((size, 0, 0, 0))
        )


def test_strata_are_eliminated_as_a_dense_solve_would():
    rng = np.random.default_rng(0)
    blocks = 5 * np.eye(2) + np.ones((3, 2, 2))
    cross, right = rng.normal(size=(3, 2, 4)) / 2, rng.normal(size=(10, 2))
    whole = linalg.block_diag(9 * np.eye(4), *blocks)
    whole[4:, :4] = cross.reshape(6, 4)
    whole[:4, 4:] = whole[4:, :4].T
    here = Expansion(None, None, whole[None, :4, :4], cross[None], blocks[None])
    np.testing.assert_allclose(here.solve(right[None])[0], np.linalg.solve(whole, right))
    assert here.information_along(right[:, 0])[0] == pytest.approx(
        right[:, 0] @ whole @ right[:, 0]
    )


def test_each_member_climbs_from_afar_along_its_own_constraint():
    starts, held = np.array([[-30.0, -30], [20, 20 + np.log(3)]]), np.array([[[1.0, -1]]] * 2)
    found = maximise(Poisson([3, 9]), starts, held, 1e-12)
    assert found.converged.all()
    np.testing.assert_allclose(np.exp(found.points), [[6, 6], [3, 9]], rtol=1e-6)


def test_the_profile_of_a_ratio_of_rates_is_the_binomials():
    profile, ratio = Profile(Poisson([2, 11])), Quantities.linear(np.array([[1.0, -1]] * 2), 2)

    def loss(b):
        return 2 * np.log(2 / 13) + 11 * np.log(11 / 13) - 2 * b + 13 * np.log1p(np.exp(b))

    expected = [optimize.brentq(lambda b: loss(b) - 2, np.log(2 / 11), end) for end in (-20, 20)]
    found = profile.values_at(ratio, np.array([2.0, -2]), profile.open_sides(ratio))[0]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(profile.roots_at(ratio, np.array(expected)), [2, -2], atol=1e-4)
    assert profile.covariance(ratio)[0, 0] == pytest.approx(1 / 2 + 1 / 11)


def test_a_count_of_0_leaves_one_side_open():
    profile, first = Profile(Poisson([0, 4])), Quantities.linear(np.array([[1.0, 0]] * 2), 2)
    found = profile.values_at(first, np.array([2.0, -2]), profile.open_sides(first))[0]
    np.testing.assert_allclose(found, [-np.inf, np.log(2)], atol=1e-4)


def test_a_limit_is_found_beyond_a_second_and_higher_peak():
    class TwoPeaks(Likelihood):
        start, ranges, ridge = np.zeros(1), np.ones(1), 0.0

        def expand(self, points, members):
            x, empty = points[:, 0], np.empty((len(points), 0, 0, 1))
            bump = 3 * np.exp(-8 * (x - 2) ** 2)
            gradient, dense = -x - 16 * (x - 2) * bump, np.ones((len(x), 1, 1))
            return Expansion(bump - x**2 / 2, gradient[:, None], dense, empty, empty[..., :0])

    quantity, closed = Quantities.linear(np.ones((1, 1)), 1), np.zeros((1, 2), bool)
    (limit,), _ = Profile(TwoPeaks()).values_at(quantity, np.array([-2.0]), closed)
    assert limit**2 / 2 - 3 * np.exp(-8 * (limit - 2) ** 2) == pytest.approx(2, abs=0.01)
