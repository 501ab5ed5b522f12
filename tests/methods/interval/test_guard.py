"""The guarded interval for interval data, and the default under late entry."""

import naive
import numpy as np
import pytest
from cases import BINOMIAL, DECONVOLVERS, FIDUCIAL, INTERVAL, RIGHT, across, assert_same
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import assert_clopper_pearson, effective_size, share_error
from scipy import stats

from fidsurv import IntervalFiducialFitter
from fidsurv._core.data.censored import read_intervals
from fidsurv._methods.interval import safe_times
from fidsurv.simulation import SCENARIOS, Scenario, coverage_by_method
from fidsurv.statistics import compare, goodness_of_fit

GUARDED = [case for case in [*FIDUCIAL, *DECONVOLVERS] if "guarded" in case.estimator._methods]
WEIBULL = stats.weibull_min(2, scale=3)


def fit_visits(visits, n, rng, law=WEIBULL, **params):
    rows = Scenario.interval_censored(law, visits).sample(n, rng)
    return INTERVAL.fit(**rows, params={"random_state": rng} | params)


def test_safe_times_match_the_plain_recipe(monkeypatch):
    monkeypatch.setattr(safe_times, "_RANK_MARGIN", 0)
    rng = np.random.default_rng(0)
    times = rng.choice([1, 2, 6], 256) + rng.normal(0, 0.05, 256)  # so the window is 64
    positive = rng.random(256) < 0.5
    data = read_intervals(np.where(positive, 0, times), np.where(positive, times, np.inf))
    points = np.linspace(0.5, times.max(), 200)
    found = safe_times.SafeTimes(data, np.r_[0, np.sort(times)]).at(points)
    np.testing.assert_allclose(found, naive.safe_times(times, 64, points), atol=1e-9)


def test_the_default_covers_a_trial_with_scheduled_visits():
    scenario = SCENARIOS["interval-trial"]
    options = {"replicates": 100, "random_state": 0, "progress": False}
    study = coverage_by_method(
        INTERVAL.estimator,
        scenario,
        600,
        ["interpolated", "guarded"],
        times=[0.85, 1.15],
        **options,
    )
    assert INTERVAL.estimator.ci_method == "guarded"
    assert study.coverage["interpolated"].min() < 0.95 - share_error(0.95, 100)
    assert study.coverage["guarded"].min() >= 0.95


@pytest.mark.slow
def test_the_default_covers_between_narrow_waves_of_single_inspections():
    scenario, runs = SCENARIOS["interval-three-waves"], 200
    times = scenario.distribution.ppf(np.linspace(0.05, 0.95, 37))
    options = {"replicates": runs, "random_state": 0, "progress": False, "n_jobs": 2}
    study = coverage_by_method(
        INTERVAL.estimator, scenario, 2000, ["guarded"], times=times, **options
    )
    assert study.coverage.min() >= 0.95 - share_error(0.95, runs)


def test_between_common_visits_the_limits_are_those_of_the_visits_on_either_side():
    fit = fit_visits([2, 4, 6], 200, np.random.default_rng(0))
    at_visits = fit.confidence_interval_at_times([2, 4], method="interpolated").to_numpy()
    limits = fit.confidence_interval_at_times([1, 2, 3]).to_numpy()
    expected = [[at_visits[0, 0], 1], at_visits[0], [at_visits[1, 0], at_visits[0, 1]]]
    np.testing.assert_allclose(limits, expected, atol=1e-7)
    median, mean = fit.quantile_interval(), fit.restricted_mean(4)
    assert (median.lower, median.upper) == (2, 4)
    areas = np.sort([fit.draws([2, 4]).sum(axis=1), 1 + fit.draws(2)[:, 0]]) * 2
    assert (mean.lower, mean.upper) == pytest.approx((areas[0, 9], areas[1, -10]), abs=1e-6)
    band = fit.confidence_band(window=(2.5, 3.5))
    assert (band.lower <= at_visits[1, 0]).all()
    assert (band.upper >= at_visits[0, 1]).all()


def test_conservative_limits_at_common_visits_stay_clopper_pearson():
    rows = {"lower_bound": [0, 1, 5], "upper_bound": [1, 5, np.inf], "weights": [3, 12, 5]}
    fit = IntervalFiducialFitter(ci_method="conservative", n_samples=20_000, random_state=0)
    limits = fit.fit(**rows).confidence_interval_at_times([1, 5])
    assert_clopper_pearson(limits, [17, 5], 20, effective_size(fit))


@pytest.mark.parametrize("norm", ["sup", "standardized", "l2"])
@pytest.mark.slow
def test_unequal_schedules_are_not_taken_for_unequal_curves(norm):
    rng, faster = np.random.default_rng(1), stats.weibull_min(2, scale=3 / np.sqrt(2))

    def rejected(law, method):
        pairs = (
            [
                fit_visits(range(1, 7), 400, rng, ci_method=method),
                fit_visits([2, 6], 400, rng, law, ci_method=method),
            ]
            for _ in range(60)
        )
        return np.mean([compare(*pair, norm=norm).p_value <= 0.05 for pair in pairs])

    assert rejected(WEIBULL, "guarded") <= 0.05 + share_error(0.05, 60)
    assert norm == "sup" or rejected(WEIBULL, "interpolated") > 0.5  # "sup" is weak either way
    assert rejected(faster, "guarded") > 0.9


def test_a_true_curve_that_bends_between_visits_is_not_rejected():
    fit = fit_visits([2, 4, 6], 2000, np.random.default_rng(2))
    assert min(goodness_of_fit(fit, WEIBULL, norm=x).p_value for x in ("sup", "l2")) > 0.05
    assert goodness_of_fit(fit.with_ci_method("interpolated"), WEIBULL, norm="l2").p_value < 0.01
    assert goodness_of_fit(fit, stats.weibull_min(2, scale=3.3)).p_value < 0.01


def intervals_of(fit, alpha):
    found = [fit.summary[["lower", "upper"]], fit.confidence_band(alpha)]
    found += [fit.confidence_band(alpha, norm="standardized")]
    estimates = [fit.quantile_interval(p, alpha) for p in (0.2, 0.5, 0.9)]
    if hasattr(fit, "restricted_mean") and fit._model.draws.origin == 0:
        estimates.append(fit.restricted_mean(fit._model.draws.last, alpha))
    return np.vstack([*found, [(e.lower, e.upper) for e in estimates]])


def assert_nested(fit, alpha=None):
    wide, narrow = (intervals_of(fit.with_ci_method(m), alpha) for m in ("conservative", "guarded"))
    assert (wide[:, 0] <= narrow[:, 0] + 1e-7).all()
    assert (wide[:, 1] >= narrow[:, 1] - 1e-7).all()


@across(GUARDED)
def test_conservative_is_never_narrower_than_guarded(case):
    assert_nested(case.fit())


@given(
    st.lists(
        st.tuples(st.integers(-2, 8), st.sampled_from([0, 0.5, 3, np.inf])), min_size=1, max_size=12
    ),
    st.sampled_from(["right", "both"]),
    st.sampled_from([None, 7]),
)
def test_the_guard_widens_the_papers_interval_and_keeps_its_estimate(rows, closed, grid):
    lower, length = np.transpose(rows)
    fit = INTERVAL.fit(lower, lower + length, params={"closed": closed, "grid": grid})
    times = np.union1d(np.arange(-3, 13, 0.25), fit._model.draws.knots[1:-1])
    guarded = fit.confidence_interval_at_times(times)
    assert guarded.lower.is_monotonic_decreasing or fit._model.draws.origin < 0
    assert (guarded.lower <= fit.predict(times)).all()
    assert (guarded.upper >= fit.predict(times)).all()
    knots = fit._model.draws.knots[1:-1]
    plain = fit.confidence_interval_at_times(knots, method="interpolated")
    assert (guarded.lower[knots] <= plain.lower).all()
    assert (guarded.upper[knots] >= plain.upper).all()
    assert_nested(fit, 0.2)


@across([INTERVAL, BINOMIAL])
@pytest.mark.parametrize("method", ["interpolated", "mixture", "conservative"])
def test_another_method_is_what_a_refit_would_give(case, method):
    fit = case.fit(params={"ci_method": method})
    assert_same(fit.with_ci_method("guarded"), case.fit())
    assert_same(case.fit().with_ci_method(method), fit)
    assert fit.ci_method == method
    with pytest.raises(ValueError, match="ci_method must be one of"):
        fit.with_ci_method("guard")


def test_when_everyone_enters_late_the_default_uses_the_bounds():
    rows = SCENARIOS["right-late-entry"].sample(40, 0)
    assert_same(RIGHT.fit(**rows), RIGHT.fit(**rows, params={"ci_method": "conservative"}))
    unwatched = RIGHT.fit(**rows).confidence_interval_at_times(rows.entry.min() / 2)
    assert unwatched.iloc[0].tolist() == [0, 1]
    rows.loc[:20, "entry"] = 0
    default, wide = (
        RIGHT.fit(**rows, params={"ci_method": m}).summary for m in ("interpolated", "conservative")
    )
    assert (default.upper - default.lower).mean() < 0.95 * (wide.upper - wide.lower).mean()
