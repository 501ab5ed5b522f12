"""Inputs on which a plausible wrong number, or useless advice, is easy to give."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import BINOMIAL, CHAINS, COMPETING, INTERVAL, POISSON, POSSIBILITY, QUICK, RIGHT, TIMES
from lifelines.datasets import load_waltons
from scipy import stats

import fidsurv
from fidsurv import PossibilityParametricFitter, fit_groups
from fidsurv.statistics import rank_test


def test_a_limit_that_no_scale_reaches_is_the_end_of_the_range():
    fitter = PossibilityParametricFitter(distribution="loglogistic", fixed={"beta_": 3})
    fit = fitter.fit([55] * 6, [0] * 6, entry=[50] * 6)
    assert fit.confidence_interval_at_times(55).iloc[0].tolist() == [0, 1]
    assert (fit.quantile_interval().lower, fit.summary.lower.item()) == (0, 0)
    # However short the scale, each survives with chance (50 / 55)^3.
    assert fit.given_survival_to(50).confidence_interval_at_times(55).lower.item() == pytest.approx(
        (50 / 55) ** 3
    )
    assert fit.possibility_of(lambda alpha_: alpha_ < 1e-3) == pytest.approx(
        (50 / 55) ** 18, abs=0.01
    )
    assert 0 < fit.confidence_interval_at_times(55, alpha=0.5).lower.item() < 1


@pytest.mark.parametrize("options", [{}, {"method": "profile"}, {"side": "lower"}])
def test_a_quantity_that_is_undefined_in_the_region_is_refused(options):
    fit = POSSIBILITY.fit()
    edge = 0.9 * fit.lambda_
    with pytest.raises(
        ValueError, match=r"NaN at parameters that the data allow|monotone in the scale"
    ):
        fit.marginal_interval(lambda lambda_, rho_: np.sqrt(lambda_ - edge), **options)


def test_a_new_unit_beyond_all_the_fitted_rates_is_near_its_own():
    fit = fidsurv.PoissonDeconvolver(**CHAINS).fit([1, 1, 3, 4, 6])
    table = fit.predict_unit([3, 15, 20, 25, 30, 80, 10**6])
    assert (table.diff()[1:] > 0).all().all()
    for count, (estimate, lower, upper) in zip([30, 80, 10**6], table.to_numpy()[-3:], strict=True):
        assert lower < count < upper
        assert abs(estimate - count) < np.sqrt(count)
    assert table.iloc[-2, 1:].tolist() == pytest.approx(stats.gamma(80).interval(0.95), rel=0.03)
    pd.testing.assert_frame_equal(table[:1], fit.predict_unit([3]))


@pytest.mark.parametrize("count", [3, 10**9])
def test_a_huge_exposure_gives_no_warning(count):
    with np.errstate(all="warn", under="ignore"):
        fit = POISSON.fit([1, 2, 3, count] * 5, [1, 1, 2, 1e12] * 5)
    assert np.isfinite(fit.unit_estimates_).all().all()


def test_events_beside_times_are_not_read_as_bounds():
    flies = load_waltons()
    both = flies[["E", "T"]]
    for ask in (
        lambda: INTERVAL.fit(both),
        lambda: INTERVAL.fit(both.to_numpy()),
        lambda: POSSIBILITY.fit(both),
        lambda: fidsurv.CoxRankFitter().fit(flies[["group"]], both),
    ):
        with pytest.raises(
            ValueError, match=r"Is it an event flag\? Then call fit_right_censoring"
        ):
            ask()
    assert INTERVAL.fit(flies.E, flies["T"]).predict(100) < 0.1


def test_look_alike_labels_give_one_warning():
    frame = pd.DataFrame(
        {"t": range(1, 13), "site": ["North", "north", "North "] * 4, "arm": [0, 1] * 6}
    )
    causes = {
        "durations": "t",
        "event_observed": "site",
        "event_of_interest": "North",
        "censored": [],
    }
    for ask in (
        lambda: fit_groups(RIGHT.estimator, frame, "site", durations="t"),
        lambda: rank_test(frame, "site", durations="t"),
        lambda: rank_test(frame, "arm", strata="site", durations="t"),
        lambda: COMPETING.fit(frame.t, frame.site, event_of_interest="North", censored=[]),
        lambda: fit_groups(COMPETING.estimator, frame, "arm", **causes),
    ):
        with pytest.warns(UserWarning, match=r"look alike.*'North'.*'north'") as caught:
            ask()
        assert len(caught) == 1


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_bad_cell_has_its_number_in_the_users_table(n_jobs):
    frame = pd.DataFrame(
        {"t": TIMES, "u": TIMES, "g": [0, 1] * 5, "x": range(10), "w": [0] * 4 + [1] * 6}
    )
    bad = frame.assign(t=frame.t.mask(frame.index == 7))
    for estimator, columns in [
        (RIGHT.estimator, {"durations": "t"}),
        (BINOMIAL.estimator, {"successes": "w", "trials": "t"}),
        (fidsurv.CoxRankFitter(), {"duration_col": "t", "formula": "x"}),
    ]:
        with pytest.raises(ValueError, match=r"Group g=1: .* missing in row 7,"):
            fit_groups(estimator, bad, "g", n_jobs=n_jobs, **columns)
    zero = frame.assign(t=frame.t.mask(frame.index == 7, 0), u=frame.u.mask(frame.index == 7, 0))
    fitter, bounds = (
        PossibilityParametricFitter(**QUICK),
        {"lower_bound": "t", "upper_bound": "u", "weights": "w"},
    )
    for ask in (
        lambda: fitter.fit_interval_censoring(zero.t, zero.u, weights=zero.w),
        lambda: fitter.fit_current_status(zero.t, zero.w, trials=zero.w),
        lambda: fit_groups(fitter, zero, "g", n_jobs=n_jobs, **bounds),
    ):
        with pytest.raises(ValueError, match=r"(time 0,|at 0 or below) in row 7,"):
            ask()


@pytest.mark.parametrize("blank", [None, "", "n/a"])
def test_a_blank_event_gets_advice_about_events(blank):
    with pytest.raises(
        ValueError, match=r"event_observed is missing in row 1.*no event was seen, fill in 0"
    ):
        RIGHT.fit([1, 2, 3], ["yes", blank, "no"])


def test_periods_get_advice_about_periods():
    months = pd.Series(pd.period_range("2020-01", periods=4, freq="M"))
    with pytest.raises(TypeError, match=r"differences of periods.*lambda x: x.n"):
        RIGHT.fit(months - months[0])
    with pytest.raises(TypeError, match="Subtract the start date"):
        RIGHT.fit(months)


def test_the_import_survives_lifelines_renaming_its_helpers():
    code = """
import lifelines.utils as utils
del utils._expected_value_of_survival_up_to_t, utils._expected_value_of_survival_squared_up_to_t
import fidsurv
fidsurv.RightCensoredFiducialFitter, fidsurv.CurrentStatusBinomialCI
assert not hasattr(utils, "_expected_value_of_survival_up_to_t")
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", ["hazard", "density", "cumulative_hazard", "probability"])
def test_parametric_plots_mark_censoring_and_start_near_0(name):
    fit = POSSIBILITY.fit(
        [50, 60, 70, 80, 100], [1, 1, 0, 1, 0], show_progress=False, initial_point=None
    )
    ax = getattr(fit, f"plot_{name}")(show_censors=True, at_risk_counts=name != "probability")
    assert ax.lines[1].get_xdata().tolist() == [70, 100]
    assert name == "probability" or 0 < ax.lines[0].get_xdata()[0] < 1
