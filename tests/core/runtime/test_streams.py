"""The random values, exponentials and logarithms that kernels make for themselves."""

import numba
import numpy as np
import pytest
from scipy import stats

from fidsurv._core.runtime import elementary
from fidsurv._core.runtime.multipliers import Multipliers
from fidsurv._core.runtime.streams import fill_exponentials, next_gamma, next_uniform, start_stream


@numba.njit
def draw(rng, n_streams, length):
    values = np.empty((n_streams, length))
    for row in values:
        stream = start_stream(rng)
        for k in range(length):
            stream, row[k] = next_uniform(stream)
    return values


def test_the_first_value_from_state_0_is_that_of_splitmix64():
    first = numba.njit(lambda: next_uniform(np.uint64(0))[1])()
    assert first == (0xE220A8397B1DCDAF >> 11) / 2**53


@pytest.mark.parametrize("axis", [0, 1])
def test_neighbours_are_independent_and_uniform_within_and_between_streams(axis):
    values = np.moveaxis(draw(np.random.default_rng(0), 1000, 1000), axis, 0)
    counts = np.histogram2d(values[::2].ravel(), values[1::2].ravel(), 50, [(0, 1), (0, 1)])[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-4


@numba.njit
def gammas(stream, shape, values):
    for k in range(len(values)):
        stream, values[k] = next_gamma(stream, shape)
    return values


@pytest.mark.parametrize("shape", [1.0, 2.0, 7.0, 1e8])
def test_gamma_values_have_the_gamma_law(shape):
    values = gammas(np.uint64(1), shape, np.empty(500_000))
    assert stats.kstest(values, stats.gamma(shape).cdf).pvalue > 1e-4


def test_exponentials_are_independent_though_two_share_a_state():
    values = np.full(1_000_001, np.nan)
    numba.njit(lambda out: fill_exponentials(np.uint64(2), out))(values)
    assert stats.kstest(values, "expon").pvalue > 1e-4
    pairs = np.exp(-values[:500_000]), np.exp(-values[500_000:-1])
    counts = np.histogram2d(*pairs, 50, [(0, 1), (0, 1)])[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-4


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", np.r_[np.linspace(-700, 700, 100_001), np.linspace(-1, 1, 10_001)]),
        ("log", np.r_[np.geomspace(1e-300, 1e300, 100_001), np.linspace(0.5, 2, 10_001)]),
    ],
)
def test_exp_and_log_are_right_to_ten_digits(name, points):
    function = getattr(elementary, name)
    found = numba.njit(lambda xs: np.array([function(x) for x in xs]))(points)
    np.testing.assert_allclose(found, getattr(np, name)(points), rtol=1e-10)


@pytest.mark.parametrize("variance", [1, 2.5])
def test_multipliers_are_independent_gamma_values_that_any_part_repeats(variance):
    multipliers = Multipliers(3, variance)
    values = multipliers.of(np.arange(200), range(500))
    law = stats.gamma(1 / variance, scale=variance)
    assert stats.kstest(values.ravel(), law.cdf).pvalue > 1e-3
    for first, second in (values[1:], values[:-1]), (values[:, 1:], values[:, :-1]):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 4 / np.sqrt(first.size)
    again = multipliers.of(np.array([7, 2]), range(100, 130))
    np.testing.assert_array_equal(again, values[[7, 2], 100:130])
