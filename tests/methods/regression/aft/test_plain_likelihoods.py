"""Accelerated failure times, held to closed forms and to likelihoods that are written plainly."""

import numpy as np
import pandas as pd
import pytest
from montecarlo import Z
from scipy import optimize, stats

from fidsurv import PossibilityAFTFitter
from fidsurv.exceptions import NoEstimateError, StatisticalWarning

# The standard error of a calibrated root.
ROOT_ERROR = 0.03


def aft(frame, distribution="weibull", **columns):
    fitter = PossibilityAFTFitter(distribution=distribution, random_state=0)
    return fitter.fit(frame, "t", "e" if "e" in frame else None, **columns)


def two_shapes(n):
    rng = np.random.default_rng(0)
    group, z = np.arange(n) % 2, rng.normal(size=n)
    times = np.exp(z) * rng.weibull(np.where(group, 4, 1.5))
    return pd.DataFrame({"group": group, "z": z, "t": times})


def test_levels_with_their_own_shapes_share_the_slopes_of_log_time():
    rows = two_shapes(600)

    def loss(slope, centres, log_shapes):
        shapes = np.exp(log_shapes)[rows.group]
        scales = np.exp(slope * rows.z + centres[rows.group])
        return -stats.weibull_min.logpdf(rows.t, shapes, scale=scales).sum()

    free = optimize.minimize(lambda v: loss(v[0], v[1:3], v[3:]), [1, 0, 0, 0.5, 1])
    null = optimize.minimize(lambda v: loss(v[0], v[1:3], v[[3, 3]]), [1, 0, 0, 0.5])
    fit = aft(rows)
    result = fit.common_shape_test("group")
    assert list(result.shapes.values()) == pytest.approx(np.exp(free.x[3:]), rel=1e-4)
    # The Bartlett factor is 1 but for the error of a root at the critical value.
    deviance = 2 * (null.fun - free.fun)
    assert result.test_statistic == pytest.approx(deviance, rel=Z * ROOT_ERROR)


def test_sigma_with_many_terms_has_the_chi_square_limits():
    rng, n, p = np.random.default_rng(0), 2000, 40
    rows = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    logs = rng.normal(size=n)
    squares = np.linalg.lstsq(rows.assign(one=1), logs)[1][0]
    fit = aft(rows.assign(t=np.exp(logs)), "lognormal")
    limits = np.exp(fit.confidence_intervals_.iloc[-1])
    scores = stats.norm.ppf(stats.chi2.sf(squares / limits**2, n - p - 1))
    np.testing.assert_allclose(scores, [-1.96, 1.96], atol=Z * ROOT_ERROR)


def test_a_bias_that_is_too_costly_to_simulate_is_warned_of():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(60, 4))).add_prefix("x")
    failed = np.arange(60) < 30
    rows = rows.assign(t=rng.weibull(2, 60), e=failed, count=np.where(failed, 1, 1000))
    with pytest.warns(StatisticalWarning, match="too many to simulate"):
        aft(rows, weights_col="count")


@pytest.mark.parametrize("n_cells", [12, 13, 30])
def test_any_number_of_cells_may_stop_at_a_count(n_cells, capsys):
    cells = np.repeat(np.arange(n_cells), 6)
    times = np.tile([1, 2, 3, 3, 3, 3], n_cells) * np.exp(cells / 10)
    rows = pd.DataFrame({"x": cells, "t": times, "e": np.tile([1, 1, 1, 0, 0, 0], n_cells)})
    fit = aft(rows, "exponential")
    fit.print_summary()
    assert "count (at failure 3, 3, " in capsys.readouterr().out


def test_a_curve_after_entry_in_a_narrow_window_has_the_limits_of_its_profile():
    lives = 70 + stats.expon(scale=10).ppf((np.arange(1000) + 0.5) / 1000)
    rows = pd.DataFrame({"t": np.minimum(lives, 73), "e": lives <= 73, "start": 70})
    logs, events = np.log(rows.t.to_numpy() / 70), rows.e.to_numpy()

    def loss(hazard, time):
        """The least, over the shapes that give this cumulative hazard from 70 to that time."""

        def at(shape):
            rate = hazard / np.expm1(shape * np.log(time / 70))
            failures = np.log(rate * shape) + shape * logs[events]
            return rate * np.expm1(shape * logs).sum() - failures.sum()

        return optimize.minimize_scalar(at, bounds=(1e-6, 40))

    fit = aft(rows, entry_col="start", formula="1")
    curve = fit.curve_for(rows.head(1)).given_survival_to(70)
    for time in (71.5, 76):
        limits = curve.confidence_interval_at_times([time]).iloc[0]
        losses = np.array([loss(-np.log(x), time).fun for x in (curve.predict(time), *limits)])
        np.testing.assert_allclose(np.sqrt(2 * (losses[1:] - losses[0])), 1.96, atol=0.03)


def in_a_narrow_window(shape, n=1000):
    """Lives from 70 at even quantiles, with a hazard of 0.1 there that goes as t^(shape - 1)."""
    hazards = stats.expon.ppf((np.arange(n) + 0.5) / n)
    lives = 70 * np.maximum(1 + shape / 7 * hazards, 1e-9) ** (1 / shape)
    return pd.DataFrame({"t": np.minimum(lives, 73), "e": lives <= 73, "start": 70})


@pytest.mark.parametrize("shape", range(2, 9))
def test_a_shape_that_may_be_0_has_that_limit_without_a_warning(shape):
    rows = in_a_narrow_window(shape)
    logs, events = np.log(rows.t.to_numpy() / 70), rows.e.to_numpy()

    def profile(shape):
        rate = events.sum() / np.expm1(shape * logs).sum()
        return (np.log(rate * shape) + shape * logs[events]).sum()

    fit = aft(rows, entry_col="start", formula="1")
    lower, upper = np.exp(fit.confidence_intervals_.iloc[-1])
    peak = profile(np.exp(fit.params_.iloc[-1]))
    assert lower == 0
    assert 2 * (peak - profile(1e-6)) < 3.84
    assert np.sqrt(2 * (peak - profile(upper))) == pytest.approx(1.96, abs=ROOT_ERROR)


@pytest.mark.parametrize("shape", [-0.5, -1, -3, -8])
def test_a_hazard_that_falls_faster_than_any_weibulls_has_no_estimate(shape):
    with pytest.raises(NoEstimateError):
        aft(in_a_narrow_window(shape), entry_col="start", formula="1")
