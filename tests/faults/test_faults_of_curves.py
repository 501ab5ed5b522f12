"""Inputs on which release 0.4.0 gave a wrong curve or test, each beside its right result."""

import numpy as np
import pytest
from scipy import stats

import fidsurv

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
