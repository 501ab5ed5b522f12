"""The small-sample corrections, which R has nothing to compare with."""

import numpy as np
import pandas as pd
import pytest
from montecarlo import Z
from scipy import special, stats

from fidsurv import CoxRankFitter, PossibilityAFTFitter


def visited(seed, n, effect, hazard_to_time=np.asarray, gap=0.3):
    """Proportional hazards in a normal x, seen at each subject's own regular visits."""
    rng = np.random.default_rng(seed)
    x, gaps = rng.normal(size=n), gap * rng.uniform(0.5, 1.5, n)
    times = hazard_to_time(rng.exponential(size=n) / np.exp(effect * x))
    lower = gaps * np.floor(times / gaps)
    return pd.DataFrame({"x": x, "t": times, "lower": lower, "upper": lower + gaps})


def cox_of(frame, **params):
    fitter = CoxRankFitter(random_state=0, **params)
    return fitter.fit_interval_censoring(
        frame, "lower", "upper", formula="x", entry_col="entry" if "entry" in frame else None
    )


def test_bartletts_factor_is_that_of_the_normal_linear_model():
    (n, q), rng = (10, 3), np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, q + 1)), columns=[*"abct"])
    residuals = np.linalg.lstsq(np.c_[np.ones(n), frame[[*"abc"]]], frame.t)[1].item()
    deviance = n * np.log(n * frame.t.var(ddof=0) / residuals)
    # The ratio of the two sums of squares has a beta law.
    shapes = (n - 1) / 2, (n - q - 1) / 2
    mean = n * np.subtract(*special.digamma(shapes))
    fitter = PossibilityAFTFitter(distribution="lognormal", random_state=0)
    found = fitter.fit(frame.assign(t=np.exp(frame.t)), "t").log_likelihood_ratio_test()
    error = Z * 2 * 0.03 / np.sqrt(stats.chi2.isf(0.05, q))
    assert found.test_statistic == pytest.approx(deviance * q / mean, rel=error)


@pytest.mark.parametrize("ends", [("t", "t"), ("lower", "upper")])
def test_the_sandwich_counts_what_the_parameters_use_up(ends):
    frame = visited(0, 160, 0.5).assign(id=np.arange(160) // 8)
    fit = CoxRankFitter().fit_interval_censoring(frame, *ends, formula="x", cluster_col="id")
    influences = fit.compute_residuals(kind="delta_beta").x.groupby(frame.id).sum()
    knots = (fit.AIC_partial_ + 2 * fit.log_likelihood_) / 2 - 1
    variance = (influences**2).sum() * 20 / 18 * 160 / (160 - knots)
    assert fit.standard_errors_.item() ** 2 == pytest.approx(variance, rel=1e-6)
    limits = stats.t(18, fit.params_.item(), np.sqrt(variance)).interval(0.95)
    np.testing.assert_allclose(fit.confidence_intervals_.iloc[0], limits, rtol=1e-6)


@pytest.mark.parametrize("late", [False, True])
def test_the_baseline_moves_with_the_coefficient_as_that_of_exact_times_does(late):
    frame = visited(0, 400, 1.5, gap=0.01)
    frame["entry"] = 1e-6 * late * (frame.lower > 1)
    slopes = []
    for fit in (cox_of(frame), cox_of(frame.assign(lower=frame.t, upper=frame.t))):
        logs = np.log(-np.log(fit.curve_for({"x": 0}).draws([0.1])[:, 0]))
        slopes.append(stats.linregress(fit.coefficient_draws_.x, logs))
    assert slopes[1].slope < -0.5
    error = Z * np.hypot(slopes[0].stderr, slopes[1].stderr)
    assert slopes[0].slope == pytest.approx(slopes[1].slope, abs=error)


def test_the_drift_statistic_of_a_true_model_has_the_mean_of_its_law():
    runs = 120
    tests = [cox_of(visited(seed, 150, 0.5)).proportional_hazard_test() for seed in range(runs)]
    mean = np.mean([test.test_statistic["x"] for test in tests])
    assert mean == pytest.approx(1, abs=Z * np.sqrt(2 / runs))


def test_the_knots_follow_a_hazard_that_no_weibull_does():
    n, hazards = 3000, np.array([0.05, 0.3, 0.35, 1.0, 2.5])
    times = np.array([1, 2, 6, 7, 12.0])
    frame = visited(0, n, 0.3, lambda h: np.interp(h, np.r_[0, hazards, 99], np.r_[0, times, 99]))
    predicted = cox_of(frame).predict_survival_function({"x": 0}, times).iloc[:, 0]
    np.testing.assert_allclose(predicted, np.exp(-hazards), atol=Z * 0.5 / np.sqrt(n))


def test_a_calibrated_limit_of_the_spread_is_the_chi_square_one():
    n, rng = 12, np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=n), "t": rng.lognormal(size=n)})
    squares = np.linalg.lstsq(np.c_[np.ones(n), frame.x], np.log(frame.t))[1].item()
    exact = np.log(squares / stats.chi2.ppf([0.975, 0.025], n - 2)) / 2
    fitter = PossibilityAFTFitter(distribution="lognormal", random_state=0)
    found = fitter.fit(frame, "t").confidence_intervals_.loc["sigma_"].iloc[0]
    np.testing.assert_allclose(found, exact, atol=Z * 0.03 * np.ptp(exact) / 3.92)
