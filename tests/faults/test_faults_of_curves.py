"""Inputs on which release 0.4.0 gave a wrong curve or test, each beside its right result."""

import numpy as np
import pandas as pd
import pytest
from montecarlo import share_error
from scipy import stats

import fidsurv
from fidsurv import statistics
from fidsurv.exceptions import LimitError, StatisticalWarning
from fidsurv.simulation import Scenario, coverage_study

SEEDED = {"random_state": 0, "n_jobs": 1}


def at_quantiles(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


def test_a_smooth_hazard_follows_a_few_very_early_failures():
    times = np.r_[1:6, at_quantiles(stats.weibull_min(3, scale=5000), 495)]
    fit = fidsurv.SmoothHazardFitter(**SEEDED).fit(times)
    binomial_error = np.sqrt(0.01 * 0.99 / 500)
    assert 1 - fit.predict(10) == pytest.approx(0.01, abs=binomial_error / 2)


def non_detects():
    values = np.repeat([5.0, 5, 6, 7, 8, 9], [40, 20, 15, 10, 10, 5])
    return values, np.arange(100) >= 40


@pytest.mark.parametrize("fitter", [fidsurv.IntervalFiducialFitter, fidsurv.SmoothHazardFitter])
def test_below_a_limit_excludes_the_limit(fitter):
    fit = fitter(**SEEDED).fit_left_censoring(*non_detects())
    assert fit.predict(4.99) == pytest.approx(0.6, abs=np.sqrt(0.6 * 0.4 / 100) / 2)


def test_below_a_limit_excludes_the_limit_in_a_cox_fit():
    values, detected = non_detects()
    table = pd.DataFrame({"value": values, "detected": detected})
    table = pd.concat([table.assign(x=0), table.assign(x=1)])
    cox = fidsurv.CoxRankFitter(**SEEDED).fit_left_censoring(table, "value", "detected")
    predicted = cox.predict_survival_function({"x": 0}, [4.99, 5, 6]).iloc[:, 0]
    tolerance = np.sqrt(0.6 * 0.4 / 100) / 2
    np.testing.assert_allclose(predicted, [0.6, 0.4, 0.25], atol=tolerance)
    np.testing.assert_allclose(cox.curve_for({"x": 0}).predict(4.99), 0.6, atol=tolerance)
    assert cox.predict_median({"x": 0}).item() == 5
    assert cox.predict_percentile({"x": 0}, 0.3).item() == 6


def test_pairs_seen_at_different_times_follow_one_law():
    outcomes = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], [15, 15, 35, 35], axis=0)
    table = pd.DataFrame({"positive": outcomes.ravel(), "pair": np.arange(200) // 2})
    table = table.assign(arm=[*"AB"] * 100, age=[1, 2] * 100)
    columns = {"times": "age", "event_occurred": "positive", "strata": "pair"}
    assert statistics.rank_test(table, "arm", random_state=0, **columns).p_value > 0.5


def test_small_strata_that_differ_in_risk_and_in_shares_leave_no_bias():
    """The early arm fills the risky strata, so a plainly pooled curve would make it look worse."""
    rng = np.random.default_rng(0)
    stratum = np.arange(40_000) // 4
    is_risky = stratum % 2 == 0
    is_early = np.arange(40_000) % 4 < np.where(is_risky, 3, 1)
    ages = np.where(is_early, 1, 2) + rng.integers(2, size=40_000)
    positive = rng.exponential(np.where(is_risky, 1, 6)) < ages
    table = pd.DataFrame({"stratum": stratum, "arm": is_early, "age": ages, "positive": positive})
    columns = {"times": "age", "event_occurred": "positive", "strata": "stratum"}
    assert statistics.rank_test(table, "arm", random_state=0, **columns).p_value > 1e-3


@pytest.mark.parametrize("by_entry", [True, False])
def test_a_test_of_fit_conditions_the_law_as_the_curve_is(by_entry):
    law = stats.expon(scale=10)
    fitter = fidsurv.RightCensoredFiducialFitter(**SEEDED)
    if by_entry:
        fit = fitter.fit(5 + at_quantiles(law, 100), entry=np.full(100, 5))
    else:
        fit = fitter.fit(at_quantiles(law, 160)).given_survival_to(5)
    assert statistics.goodness_of_fit(fit, law).p_value > 0.9
    assert statistics.goodness_of_fit(fit, stats.expon(scale=5)).p_value < 0.01


def test_a_test_of_a_late_incidence_refuses_a_curve_from_0():
    fitter = fidsurv.CompetingRisksFiducialFitter(**SEEDED)
    fit = fitter.fit(np.arange(6, 26), [1, 2] * 10, 1, entry=np.full(20, 5))
    with pytest.raises(ValueError, match="free of every cause at 5"):
        statistics.goodness_of_fit(fit, stats.expon(scale=30))


@pytest.mark.parametrize("competing", [False, True])
def test_a_coverage_study_conditions_the_truth_on_the_first_entry(competing):
    law = stats.expon(scale=10)
    late = {"entry": stats.uniform(5, 1), "times": [8, 12]}
    if competing:
        fitter = fidsurv.CompetingRisksFiducialFitter(n_samples=400)
        scenario = Scenario.competing_risks(law, law, 0.5, 20, **late)
        truth = law.cdf([3, 7]) / 2
    else:
        fitter = fidsurv.RightCensoredFiducialFitter(n_samples=400)
        scenario = Scenario.right_censored(law, 20, **late)
        truth = law.sf([3, 7])
    study = coverage_study(fitter, scenario, 100, replicates=60, random_state=0)
    np.testing.assert_allclose(study.truth, truth, atol=0.002)
    assert study.coverage.min() > 0.95 - share_error(0.95, 60)


@pytest.mark.parametrize("method", ["valid", "aba", "aba-midp", "likelihood-ratio"])
def test_a_falling_share_warns_and_its_limits_have_width(method):
    fitter = fidsurv.CurrentStatusBinomialCI(method=method)
    with pytest.warns(StatisticalWarning, match="falls with time"):
        fitter.fit([1, 2, 3, 4], [90, 60, 30, 10], trials=100)
    limits = fitter.confidence_interval_at_times([1, 2, 3])
    assert (limits.upper - limits.lower > np.sqrt(0.25 / 400)).all()


def test_a_falling_share_warns_in_the_interval_fitter_too():
    fitter = fidsurv.IntervalFiducialFitter(**SEEDED)
    with pytest.warns(StatisticalWarning, match="falls with time"):
        fitter.fit_current_status([1, 2, 3, 4], [90, 60, 30, 10], trials=100)
    fitter.fit_current_status([1, 2, 3, 4], [52, 50, 49, 47], trials=100)


def test_fewer_draws_take_no_longer():
    rng = np.random.default_rng(0)
    ages = rng.exponential(size=600)
    positive = rng.exponential(size=600) < ages
    sweeps = [
        fidsurv.IntervalFiducialFitter(n_samples=size, **SEEDED)
        .fit_current_status(ages, positive)
        .diagnostics_.n_sweeps
        for size in (400, 2000)
    ]
    assert sweeps[0] <= sweeps[1]


@pytest.mark.parametrize("entry", [None, "entry"])
def test_too_many_permutations_are_refused_at_once(entry):
    table = pd.DataFrame({"t": range(2, 22), "arm": [0, 1] * 10, "entry": [0, 0, 1, 1] * 5})
    with pytest.raises(LimitError, match="n_permutations"):
        statistics.rank_test(table, "arm", durations="t", entry=entry, n_permutations=10**10)
