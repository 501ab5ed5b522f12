"""A fit from an earlier release warns of the wrong results that it stored, and only of those."""

import pickle

import numpy as np
import pandas as pd
import pytest

from fidsurv import PossibilityAFTFitter
from fidsurv.exceptions import StatisticalWarning


def as_if_saved_in(fit, origin_format, **fields):
    state = pickle.loads(pickle.dumps(fit.__getstate__())) | {"format": 4}
    state["fit"]["model"] |= {"origin_format": origin_format, **fields}
    old = PossibilityAFTFitter.__new__(PossibilityAFTFitter)
    old.__setstate__(state)
    return old


def aft(rows, **columns):
    return PossibilityAFTFitter(n_samples=50, random_state=0).fit(rows, "t", "e", **columns)


def lives(n, n_terms):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(n, n_terms))).add_prefix("x")
    return rows.assign(group=np.arange(n) % 2, t=1 + rng.weibull(2, n), e=True)


def cells_stopped_at_a_count(n_cells):
    cells = np.repeat(np.arange(n_cells), 6)
    times = np.tile([1, 2, 3, 3, 3, 3], n_cells) * np.exp(cells / 10)
    return pd.DataFrame({"x": cells, "t": times, "e": np.tile([1, 1, 1, 0, 0, 0], n_cells)})


def summary(fit):
    return fit.summary


def shape_test(fit):
    return fit.common_shape_test("group").p_value


def curve(fit):
    return fit.curve_for({"group": 1}).confidence_interval_at_times([2])


def median(fit):
    return fit.curve_for({"group": 1}).quantile_interval().lower


@pytest.mark.parametrize(
    ("rows", "columns", "ask", "fault"),
    [
        (lives(1200, 20), {}, summary, "so many terms"),
        (lives(60, 1), {}, shape_test, "common shape"),
        (lives(60, 0).assign(start=1), {"entry_col": "start"}, curve, "late entry"),
        (lives(60, 0).assign(start=1), {"entry_col": "start"}, median, "late entry"),
        (cells_stopped_at_a_count(13), {}, summary, "stop at a failure"),
    ],
)
def test_a_fit_warns_if_it_stored_the_result_before_the_correction(rows, columns, ask, fault):
    fit = aft(rows, **columns)
    bare = as_if_saved_in(fit, 4)
    np.testing.assert_array_equal(ask(bare), ask(fit))
    pickle.loads(pickle.dumps(bare))
    with pytest.warns(StatisticalWarning, match=f"{fault}.*Fit the data again"):
        old = as_if_saved_in(fit, 4)
    with pytest.warns(StatisticalWarning, match=fault):
        pickle.loads(pickle.dumps(old))


@pytest.mark.parametrize(
    ("rows", "ask"),
    [
        (lives(1200, 2), summary),
        (lives(60, 0), shape_test),
        (lives(60, 0), curve),
        (lives(60, 0), median),
        (cells_stopped_at_a_count(12), summary),
    ],
)
@pytest.mark.filterwarnings("error")
def test_results_that_were_right_open_in_silence(rows, ask):
    ask(fit := aft(rows))
    as_if_saved_in(fit, 4)


def test_a_fit_of_format_3_tells_its_stop_from_the_rows():
    fit = aft(cells_stopped_at_a_count(3))
    bare = as_if_saved_in(fit, 3, stopping="time")
    assert bare.summary.equals(fit.summary)
    with pytest.warns(StatisticalWarning, match="stop at a failure"):
        as_if_saved_in(fit, 3, stopping="time")
