"""The uniform values that kernels make for themselves."""

import numba
import numpy as np
import pytest
from scipy import stats

from fidsurv._core.runtime.streams import next_uniform, start_stream


@numba.njit
def draw(rng, n_streams, length):
    values = np.empty((n_streams, length))
    for row in values:
        stream = start_stream(rng)
        for k in range(length):
            stream, row[k] = next_uniform(stream)
    return values


def test_the_first_value_from_state_0_is_that_of_splitmix64():
    assert next_uniform(np.uint64(0))[1] == (0xE220A8397B1DCDAF >> 11) / 2**53


@pytest.mark.parametrize("axis", [0, 1])
def test_neighbours_are_independent_and_uniform_within_and_between_streams(axis):
    values = np.moveaxis(draw(np.random.default_rng(0), 1000, 1000), axis, 0)
    counts = np.histogram2d(values[::2].ravel(), values[1::2].ravel(), 50, [(0, 1), (0, 1)])[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-4
