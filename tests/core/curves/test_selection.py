"""Order statistics without sorting."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from fidsurv._core.curves.selection import select_ranks


def assert_as_sorting(rows, ranks):
    found = select_ranks(rows.copy(), ranks)
    assert found.dtype == rows.dtype
    np.testing.assert_array_equal(found, np.sort(rows)[:, ranks].T)


@given(
    arrays.arrays(
        st.sampled_from([np.float32, np.float64]),
        arrays.array_shapes(min_dims=2, max_dims=2, max_side=40),
        elements={"allow_nan": False},
    ),
    st.data(),
)
def test_any_floats_give_what_sorting_gives(rows, data):
    size = rows.shape[1]
    assert_as_sorting(rows, data.draw(st.lists(st.integers(-size, size - 1), min_size=1)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_drifting_rows_with_ties_and_jumps_give_what_sorting_gives(dtype):
    rng = np.random.default_rng(0)
    steps = rng.standard_cauchy((300, 2001)) * (rng.random((300, 2001)) < 0.02)
    rows = steps.cumsum(axis=0).astype(dtype)
    for shaped in (rows, rows.round(), rows.clip(0, 1), -np.abs(rows), rng.permutation(rows)):
        assert_as_sorting(shaped, [49, -50, 999, 1000, 0, -1])
