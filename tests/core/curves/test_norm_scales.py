"""How much each time counts in a guarded norm."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fidsurv._core.curves.bands import guarded_scale

SHARES = st.integers(0, 1000).map(lambda k: k / 1000)


@pytest.mark.parametrize("norm", ["sup", "standardized"])
@given(st.lists(st.tuples(SHARES, SHARES, st.booleans()), min_size=1, max_size=20))
def test_between_inspections_the_scale_is_at_least_that_on_either_side(norm, nodes):
    slack, deviation, counted = map(np.array, zip(*nodes, strict=True))
    counted[[0, -1]] = True
    scale, seen = guarded_scale(slack, deviation, counted, norm), np.flatnonzero(counted)
    assert ((scale > 0) & np.isfinite(scale)).all()
    for k in np.flatnonzero(~counted):
        assert scale[k] >= max(scale[seen[seen < k][-1]], scale[seen[seen > k][0]])


def test_neither_a_flat_tail_nor_times_that_one_group_saw_pass_for_typical():
    deviation = np.repeat([0.001, 0.05, 0.2], [100, 10, 10])
    slack = np.repeat([0, 0, 1], [100, 10, 10])
    scale = guarded_scale(slack, deviation, np.ones(120, bool), "sup")
    np.testing.assert_allclose(scale, np.repeat([1, 1, 4], [100, 10, 10]))
