"""Bands, quantiles and restricted means, against direct computations on the draws."""

import numpy as np
import pytest
from cases import BINOMIAL, FIDUCIAL, INTERVAL, LEFT, RIGHT, across
from montecarlo import share_error
from scipy import stats

from fidsurv import RightCensoredFiducialFitter
from fidsurv.exceptions import FollowUpError

each_method = pytest.mark.parametrize("method", ["interpolated", "conservative"])


def is_guarded(fit):
    """Whether its interval also takes in the guard's, and so is wider than the draws show."""
    return fit.ci_method == "conservative" and "guarded" in fit._methods


def sides(fit, times, method):
    kinds = ("lower", "upper") if method == "conservative" else ("interpolated",) * 2
    return [fit.draws(times, kind) for kind in kinds]


@across([INTERVAL, RIGHT, LEFT, BINOMIAL])
@each_method
@pytest.mark.parametrize("norm", ["sup", "standardized"])
def test_the_band_holds_its_share_of_whole_draws(case, method, norm):
    window = (0.1, 0.9) if case is BINOMIAL else (1.5, 9)
    # These take in the data's whole times. Every thirtieth is a node, at which the band is exact.
    rows = np.linspace(*window, 1921)
    params = {"ci_method": method, "n_samples": 2000}
    fit = (
        case.fit(params=params | {"grid": rows})
        if case is BINOMIAL
        else case.fit(params=params, timeline=rows)
    )
    band = fit.confidence_band(0.2, window, norm=norm)
    low, high = sides(fit, band.index, method)
    beyond = np.maximum(band.lower.to_numpy() - low, high - band.upper.to_numpy())
    inside = beyond[:, np.isin(band.index, rows[::30])].max(axis=1) < 1e-6
    assert inside.mean() >= 0.8
    # Between nodes a chord misses exp(s t) by up to (s h)^2 / 8, which is 0.002 at s h = 1/8.
    assert (beyond.max(axis=1) < 0.002).mean() >= 0.8
    # It holds a little more where it was widened to the pointwise limits.
    assert (beyond.max(axis=1) < 1e-4).mean() < 0.86


def test_the_band_is_the_papers_and_ignores_the_timeline():
    times = np.arange(1, 201.0)
    fit = RIGHT.fit(times, params={"n_samples": 1999})
    band, draws = fit.confidence_band(window=(50, 150)), fit.draws(times[49:150])
    centre = np.median(draws, axis=0)
    radius = np.sort(np.abs(draws - centre).max(axis=1))[-100]
    np.testing.assert_allclose(band, np.c_[centre - radius, centre + radius], atol=1e-4)
    sparse = RIGHT.fit(times, timeline=[0, 100], params={"n_samples": 1999})
    assert sparse.confidence_band(window=(50, 150)).equals(band.loc[[50, 100, 150]])


@pytest.mark.parametrize(
    ("case", "method"),
    [(case, method) for case in FIDUCIAL for method in case.estimator._methods],
    ids=lambda value: getattr(value, "name", value),
)
def test_quantile_intervals_invert_the_pointwise_ones(case, method):
    fit = case.fit(params={"ci_method": method}, weights=[4] * 10)
    times = np.arange(0, 16, 1 / 128)
    limits, result = fit.confidence_interval_at_times(times), fit.quantile_interval(0.3)
    for found, column in [(result.lower, limits.lower), (result.upper, limits.upper)]:
        assert found == pytest.approx(times[column <= 0.3].min(initial=np.inf), abs=1 / 127)


def test_the_conservative_median_is_the_sign_test_interval():
    fit = RightCensoredFiducialFitter(ci_method="conservative", n_samples=50_000, random_state=0)
    expected = stats.quantile_test(np.arange(1, 31)).confidence_interval()
    median = fit.fit(np.arange(1, 31)).quantile_interval()
    assert (median.lower, median.upper) == (expected.low, expected.high)


@across(FIDUCIAL)
@each_method
def test_restricted_mean_is_the_area_under_each_draw(case, method):
    fit = case.fit(params={"ci_method": method, "n_samples": 399})
    times = (np.arange(8500) + 0.5) / 1000
    low, high = sides(fit, times, method)
    if case is LEFT:  # below the smallest value, only the bounds are evidence
        low[:, :1000], high[:, :1000] = sides(fit, times[:1000], "conservative")
    low, high = (np.sort(draws.sum(axis=1)) / 1000 for draws in (low, high))
    expected = [np.median(fit.draws(times).sum(axis=1)) / 1000, low[9], high[-10]]
    mean = fit.restricted_mean(8.5)
    if is_guarded(fit):
        assert mean.lower <= expected[1] + 1e-3
        assert mean.upper >= expected[2] - 1e-3
    else:
        assert list(vars(mean).values()) == pytest.approx(expected, abs=1e-3)


@across([INTERVAL, RIGHT])
def test_nothing_is_extrapolated_silently(case):
    fit = case.fit(np.c_[[1, 2, 3, 4, 4, 4], [1, 2, np.inf, np.inf, np.inf, np.inf]])
    with pytest.raises(FollowUpError, match="beyond follow-up, which ends at 4"):
        fit.restricted_mean(4.1)
    with pytest.raises(FollowUpError, match="runs from 0 to 4"):
        fit.confidence_band(window=(1, 5))
    late = fit.quantile_interval(0.01)
    assert (late.estimate, late.lower, late.upper) == (np.inf, 4, np.inf)
    with pytest.raises(ValueError, match="runs below 0"):
        INTERVAL.fit([-2, 1], [3, 4]).restricted_mean(2)


@across([INTERVAL, BINOMIAL])
def test_mixture_limits_cut_the_pooled_bounds(case):
    fit, points = (
        case.fit(params={"ci_method": "mixture"}),
        [0.3, 0.5] if case is BINOMIAL else [4, 7],
    )
    pooled = np.vstack(sides(fit, points, "conservative"))
    limits = fit._limits_at(np.array(points, float), None, None)
    np.testing.assert_array_equal(limits.T, np.sort(pooled, axis=0)[[19, -20]])


@pytest.mark.slow
def test_limits_of_a_pivot_cover_exactly_even_with_few_draws():
    # With one exact time, F there is uniform, and so is every draw.
    rng, misses = np.random.default_rng(0), []
    fitter = RightCensoredFiducialFitter(n_samples=39, random_state=rng, n_jobs=1)
    for _ in range(1500):
        lower, upper = fitter.fit([1.0]).confidence_interval_at_times(1).iloc[0]
        misses.append(1 - (upper - lower))
    assert np.mean(misses) == pytest.approx(0.05, abs=share_error(0.05, 1500 * 41))


def test_the_score_of_a_held_out_interval_is_the_log_of_its_share_of_the_draws():
    fit = RightCensoredFiducialFitter(random_state=0).fit(np.arange(1, 21))
    at_4, at_15 = fit.draws([4, 15]).mean(axis=0)
    expected = np.mean(np.log([at_4 - at_15, at_15]))
    assert fit.score(np.array([[4, 15], [15, np.inf]])) == pytest.approx(expected, rel=1e-5)
