"""One-sided limits, survival given survival so far, new units, and the table of groups."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import (
    ALL,
    BINOMIAL,
    COMPETING,
    COUNTS,
    DECONVOLVERS,
    FIDUCIAL,
    INTERVAL,
    PARAMETRIC,
    RIGHT,
    SURVIVAL,
    TIMES,
    across,
    answers,
)
from montecarlo import assert_clopper_pearson, share_error

from fidsurv import fit_groups
from fidsurv.exceptions import FollowUpError
from fidsurv.statistics import compare

CONSERVATIVE = {"ci_method": "conservative", "n_samples": 20_000}


def test_29_subjects_without_an_event():
    fit = RIGHT.fit([1] * 29, [0] * 29, params=CONSERVATIVE)
    lower, upper = fit.confidence_interval_at_times(1, side="lower").iloc[0]
    assert lower**29 == pytest.approx(0.05, abs=share_error(0.05, 20_000))
    assert (round(lower, 2), upper) == (0.9, 1)


@across([case for case in ALL if case not in PARAMETRIC])
def test_one_side_is_that_side_at_twice_alpha(case):
    fit = case.fit()
    ask = getattr(fit, "confidence_interval_at", None) or fit.confidence_interval_at_times
    both = ask([0.4, 5], 0.1)
    assert ask([0.4, 5], side="lower").equals(both.assign(upper=1.0))
    assert ask([0.4, 5], side="upper").equals(both.assign(lower=0.0))
    questions = [(fit.quantile_interval, 0.5, 1 if case is BINOMIAL else np.inf)]
    for ask, value, end in questions + ([(fit.restricted_mean, 8, 8)] if case in FIDUCIAL else []):
        lower, upper, both = ask(value, side="lower"), ask(value, side="upper"), ask(value, 0.1)
        assert (lower.lower, lower.upper, upper.lower, upper.upper) == (
            both.lower,
            end,
            0,
            both.upper,
        )
    with pytest.raises(ValueError, match="side must be one of"):
        fit.quantile_interval(side="left")
    with pytest.raises(ValueError, match=r"below 0\.5"):
        fit.quantile_interval(alpha=0.5, side="lower")


@across(SURVIVAL)
def test_a_conditional_curve_is_a_whole_fit(case):
    fit = case.fit(weights=[5] * 10)
    before, given = answers(fit), fit.given_survival_to(2.5)
    assert answers(fit) == before
    assert (given.confidence_interval_at_times([1, 2.5]) == 1).all(axis=None)
    assert given.summary.iloc[0].name == 2.5 or case in PARAMETRIC
    np.testing.assert_allclose(
        given.predict([5, 8]), fit.predict([5, 8]) / fit.predict(2.5), atol=0.07
    )
    classical = fit.npmle_.iloc[:, 0]
    assert given.npmle_.iloc[:, 0][8] == pytest.approx(classical[8] / classical.asof(2.5))
    limits = given.confidence_interval_at_times([3, 5, 8])
    assert given.predict([3, 5, 8]).between(limits.lower, limits.upper).all()
    median = given.quantile_interval()
    assert 2.5 <= median.lower <= median.estimate == given.median_survival_time_ <= median.upper
    assert answers(pickle.loads(pickle.dumps(given))) == answers(given)
    assert given.given_survival_to(1).predict(8) == pytest.approx(given.predict(8), abs=0.03)
    assert given.plot(show_npmle=True).lines[0].get_xdata()[0] == 2.5
    if case in FIDUCIAL:
        mean, area = given.restricted_mean(8), given.predict(np.arange(0.005, 8, 0.01)).sum() / 100
        assert 2.5 < mean.lower < area < mean.upper <= 8
        assert compare(given, given).p_value > 0.5
        assert (given.confidence_band().lower.iloc[1:] < 1).all()
    if case not in PARAMETRIC:
        with pytest.raises(FollowUpError, match="Nobody is known"):
            fit.given_survival_to(12)


def test_given_survival_the_conservative_limits_are_those_of_the_survivors():
    given = RIGHT.fit(range(1, 21), params=CONSERVATIVE).given_survival_to(8.5)
    assert_clopper_pearson(given.confidence_interval_at_times([9.5, 15]), [11, 5], 12, 20_000)


def test_conditioning_between_visits_allows_for_either_visit():
    fit = INTERVAL.fit([0, 2, 4, 6], [2, 4, 6, np.inf], weights=[50] * 4)
    at_2, at_4, at_6 = fit.draws([2, 4, 6]).T
    limits = fit.given_survival_to(3).confidence_interval_at_times([3.5, 6]).to_numpy()
    low, high = np.sort([at_4 / at_2, at_6 / at_2])[:, 9], np.sort(at_6 / at_4)[-10]
    np.testing.assert_allclose(limits, [[low[0], 1], [low[1], high]], atol=1e-6)


@across(DECONVOLVERS)
def test_new_units(case):
    fit = case.fit()
    pd.testing.assert_frame_equal(fit.predict_unit(COUNTS, TIMES), fit.unit_estimates_)
    new = fit.predict_unit(pd.Series([0, 0, 300], list("abc")), [0, 5, 1000])
    assert new.estimate["c"] == pytest.approx(0.3, abs=0.005)
    assert new.estimate["b"] < new.estimate["a"]
    one_sided = fit.predict_unit(2, 7, side="upper").iloc[0]
    assert (one_sided.lower, one_sided.upper) == (0, fit.predict_unit(2, 7, alpha=0.1).upper.item())


@across(ALL)
def test_the_summary_of_groups(case):
    frame = pd.concat([pd.DataFrame(case.data).assign(g=g, w=w) for g, w in [("x", 1), ("y", 2)]])
    columns = {name: name for name in case.data} | case.options
    fits = fit_groups(case.estimator, frame, "g", fit_method=case.method, weights="w", **columns)
    events = COUNTS.sum() if case in DECONVOLVERS else fits["x"].event_table.observed.sum()
    events -= 3 * (case is COMPETING)
    assert fits.summary.loc["y"].tolist() == [
        20,
        2 * events,
        *vars(fits["y"].quantile_interval()).values(),
    ]
    assert list(fits.summary.reset_index()) == ["g", "n", "events", "median", "lower", "upper"]


def test_a_conditional_bound_divides_by_the_opposite_bound():
    fit = INTERVAL.fit([0, 2, 4, 6], [2, 4, 6, np.inf], weights=[50] * 4)
    given = fit.given_survival_to(3)
    for kind, opposite in [("lower", "upper"), ("upper", "lower")]:
        expected = fit.draws([6], kind) / fit.draws([3], opposite)
        np.testing.assert_allclose(given.draws([6], kind), expected, atol=1e-6)
