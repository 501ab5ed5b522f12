"""Extreme scales and counts keep their precision, and no NaN becomes a result."""

import numpy as np
import pytest
from cases import BINOMIAL, FIDUCIAL, INTERVAL, LEFT, RIGHT, across
from montecarlo import assert_clopper_pearson, effective_size, share_error
from scipy import stats

from fidsurv import CurrentStatusBinomialCI
from fidsurv.exceptions import FollowUpError
from fidsurv.statistics import compare


@across(FIDUCIAL)
@pytest.mark.parametrize("huge", [1e17, 1e140])
def test_one_huge_time_leaves_the_small_ones_apart(case, huge):
    def fit(last):
        times = np.array([1, 2, 3, last])
        return case.fit(times, times * [1, 1.2, 1, 1] if case is INTERVAL else [1, 0, 1, 1])

    far = fit(huge)
    assert np.isfinite(far.summary).all(axis=None)
    assert compare(far, far).p_value > 0.5
    for kind in ("lower", "upper"):
        np.testing.assert_array_equal(far.draws([1, 2, 3], kind), fit(4).draws([1, 2, 3], kind))


def test_a_nan_never_becomes_a_p_value():
    fit = RIGHT.fit()
    fit._model.draws.values[0] = np.nan
    with pytest.raises(FloatingPointError):
        compare(fit, RIGHT.fit())


@across([INTERVAL, RIGHT])
@pytest.mark.parametrize("survivors", [5, 10**9 - 5])
def test_a_few_among_a_billion(case, survivors):
    params = {"ci_method": "conservative", "n_samples": 4000}
    rows = [[1, 1], [2, np.inf]]
    fit = case.fit(rows, weights=[10**9 - survivors, survivors], params=params)
    assert_clopper_pearson(fit.confidence_interval_at_times(1), survivors, 1e9, effective_size(fit))


@pytest.mark.parametrize("method", ["valid", "aba", "aba-midp"])
def test_counts_at_which_scipys_beta_quantile_fails(method):
    fit = CurrentStatusBinomialCI(method=method).fit([1], [1000], trials=3e8)
    lower = fit.confidence_interval_cumulative_density_.iloc[-1, 0]
    assert lower == pytest.approx(stats.gamma.ppf(0.025, 1000) / 3e8, rel=1e-3)


def test_deconvolution_at_those_counts():
    fit = BINOMIAL.fit([999, 1000] * 10, 3e8)
    assert fit.quantile_interval().estimate == pytest.approx(1000 / 3e8, rel=0.05)
    np.testing.assert_allclose(fit.unit_estimates_, 1000 / 3e8, rtol=0.1)


@pytest.mark.parametrize("norm", ["sup", "standardized", "l2"])
def test_groups_that_do_not_overlap_differ(norm):
    events = [0, 1, 1, 1, 1, 1, 1, 1, 1, 1]
    low, high = (LEFT.fit(np.arange(10) + start, events) for start in (1, 21))
    result = compare(low, high, norm=norm)
    assert result.p_value < share_error(0.001, 400)
    assert result.window == (10, 21)
    assert (result.difference.upper < 0).all()
    assert compare(LEFT.fit([1]), LEFT.fit([5]), norm=norm).p_value > 0.05


def test_curves_from_different_entries_are_not_compared():
    with pytest.raises(FollowUpError, match="share no follow-up"):
        compare(RIGHT.fit([1, 2]), RIGHT.fit([7, 8], entry=[5, 5]))
