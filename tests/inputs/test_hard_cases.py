"""Small data sets on which the usual intervals go wrong, solved on paper."""

import numpy as np
import pandas as pd
import pytest
from cases import ALL, FIDUCIAL, INTERVAL, RIGHT, STATUS, SURVIVAL, across, assert_same
from montecarlo import assert_clopper_pearson, assert_is_quantile, effective_size, law_distance

from fidsurv import CurrentStatusBinomialCI, IntervalFiducialFitter, RightCensoredFiducialFitter
from fidsurv.statistics import compare

INF = np.inf
both = pytest.mark.parametrize("cls", [RightCensoredFiducialFitter, IntervalFiducialFitter])


def conservative(cls=IntervalFiducialFitter):
    return cls(ci_method="conservative", n_samples=20_000, random_state=0)


def assert_binomial(fit, time, survivors, n):
    assert_clopper_pearson(
        fit.confidence_interval_at_times(time), survivors, n, effective_size(fit)
    )


@both
def test_all_censored(cls):
    fit = conservative(cls).fit_right_censoring([5] * 10, [0] * 10)
    assert_binomial(fit, 5, 10, 10)
    assert fit.median_survival_time_ == INF
    lower, upper = fit.confidence_interval_at_times(5, method="interpolated").iloc[0]
    assert lower < 0.85
    if cls is RightCensoredFiducialFitter:
        assert upper > 0.999
    else:  # F takes two arcsine steps towards the least of ten uniforms
        rng = np.random.default_rng(0)
        failed = rng.beta(1, 10, 10**6) * (1 - rng.beta(0.5, 0.5, (2, 10**6)).prod(axis=0))
        assert_is_quantile(1 - upper, failed, 0.025, effective_size(fit))


@both
def test_all_events(cls):
    assert_binomial(conservative(cls).fit_right_censoring([1, 2, 3]), 3, 0, 3)


def test_exact_times_as_intervals():
    fit, times = conservative().fit([1, 2, 3], [1, 2, 3]), np.arange(0.5, 4, 0.5)
    right = conservative(RightCensoredFiducialFitter).fit([1, 2, 3])
    for kind in ("lower", "upper"):
        assert (
            law_distance(fit.draws(times, kind), right.draws(times, kind), effective_size(fit)) < 1
        )
    np.testing.assert_allclose(fit.npmle_.iloc[:, 0], [1, 2 / 3, 1 / 3, 0], atol=1e-9)


def test_touching_intervals():
    fit = conservative().fit([0, 2], [2, 4])
    assert fit.npmle_.loc[2].item() == pytest.approx(0.5)
    assert_binomial(fit, 2, 1, 2)


def test_one_age():
    fit = conservative().fit_current_status([3] * 4, [1, 0, 0, 0])
    assert fit.npmle_.loc[3].item() == pytest.approx(0.75)
    assert_binomial(fit, 3, 3, 4)
    # The binomial method's windows leave out those seen at t itself when they bound S below.
    valid = CurrentStatusBinomialCI().fit([3] * 4, [1, 0, 0, 0]).summary.loc[3]
    assert valid.round(3).tolist() == [0.75, 0, 0.994]


@pytest.mark.parametrize(
    ("lower", "upper"), [([0, 1, 2], [5, 6, 7]), ([1], [5]), ([0, 0, 0], [4, 5, 6])]
)
def test_uninformative_intervals_give_a_wide_interval(lower, upper):
    fit = conservative().fit(lower, upper)
    assert fit.confidence_interval_at_times(3).iloc[0].tolist() == [0, 1]
    lower, upper = fit.confidence_interval_at_times(3, method="interpolated").iloc[0]
    assert upper - lower > 0.5


@both
@pytest.mark.parametrize("method", ["interpolated", "conservative"])
def test_left_censored_below_the_limit(cls, method):
    fit = cls(ci_method=method, random_state=0).fit_left_censoring(
        [2, 4, 6, 8, 10], [0, 1, 1, 1, 1]
    )
    table, median = fit.summary, fit.quantile_interval()
    assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()
    assert median.lower < 4 < median.estimate < 8 < median.upper
    assert fit.npmle_.iloc[1:, 0].round(9).tolist() == [0.8, 0.6, 0.4, 0.2, 0]


def test_the_axis_may_be_negative():
    lower, upper = np.array([-INF, -INF, -2, -1, 0.5]), np.array([-3, -1, -2, 2, INF])
    fit, shifted = INTERVAL.fit(lower, upper), INTERVAL.fit(lower - 10, upper - 10)
    np.testing.assert_allclose(fit.summary, shifted.summary, atol=1e-6)
    assert fit.timeline[0] == -3
    assert fit.predict(-100) == fit.predict(-3) < 1
    before = fit.confidence_interval_at_times(-100)
    assert before.lower.item() == fit.confidence_interval_at_times(-3).lower.item()
    assert before.upper.item() == 1
    assert fit.quantile_interval(0.95).lower == -INF


def test_minus_infinity_is_0_on_a_positive_axis():
    assert_same(INTERVAL.fit([-INF, 1], [2, 3]), INTERVAL.fit([0, 1], [2, 3]))


@across(SURVIVAL)
def test_timeline_changes_no_result(case):
    times = [0, 0.7, 4.2, 10, 99]
    fit, chosen = case.fit(), case.fit(timeline=times)
    np.testing.assert_array_equal(
        fit.confidence_interval_at_times(times), chosen.confidence_interval_
    )
    np.testing.assert_array_equal(fit.predict(times), chosen.survival_function_.iloc[:, 0])
    np.testing.assert_array_equal(fit.predict(times[::-1]), fit.predict(times)[::-1])
    assert chosen.median_survival_time_ == fit.median_survival_time_
    assert chosen.npmle_.index.tolist() == times


@across([*FIDUCIAL, STATUS])
def test_far_past_follow_up(case):
    fit = case.fit()
    for method in fit._methods:
        limits = fit.confidence_interval_at_times([fit.timeline[-1], 100, 1e9, INF], method=method)
        assert (limits.lower.iloc[1:] == 0).all()
        assert limits.upper.is_monotonic_increasing


@across([INTERVAL, RIGHT])
def test_repeating_the_data_narrows_the_restricted_mean(case):
    times = np.arange(1, 41) / 4
    arguments = (times, times) if case is INTERVAL else (times,)
    once, repeated = (
        case.fit(*arguments, weights=[k] * 40, params={"n_samples": 2000}).restricted_mean(9)
        for k in (1, 100)
    )
    ratio = (repeated.upper - repeated.lower) / (once.upper - once.lower)
    assert ratio == pytest.approx(0.1, rel=0.2)


@both
def test_no_deaths_against_nine(cls):
    none = cls(random_state=0).fit_right_censoring([10] * 10, [0] * 10)
    nine = cls(random_state=0).fit_right_censoring(range(1, 11), [1] * 9 + [0])
    assert 0 < compare(none, nine).p_value < 0.01


@across(ALL)
def test_a_second_fit_keeps_nothing(case):
    fit = case.fit(**{n: column[1:7] for n, column in case.data.items()}, label="old", alpha=0.2)
    for name in dir(fit):
        if name.endswith("_") and not name.startswith("_"):
            getattr(fit, name, None)
    getattr(fit, case.method)(**case.data, **case.options)
    fresh = case.fit()
    assert_same(fit, fresh)
    pd.testing.assert_frame_equal(fit.npmle_, fresh.npmle_)
    pd.testing.assert_frame_equal(fit.summary, fresh.summary)
