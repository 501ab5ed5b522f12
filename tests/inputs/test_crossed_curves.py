"""Curves and tests, on inputs where two features meet. Each result is known without the library."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from cases import cut
from lifelines.datasets import load_diabetes, load_rossi
from scipy import stats

import fidsurv
from fidsurv import CoxRankFitter
from fidsurv.exceptions import StatisticalWarning
from fidsurv.statistics import rank_test

RIGHT = fidsurv.RightCensoredFiducialFitter(random_state=0)
INCIDENCE = fidsurv.CompetingRisksFiducialFitter(random_state=0)
ROSSI = load_rossi()
TIED = pd.DataFrame({"t": [10, 20, 30, 40] * 10, "x": np.repeat([0, 1], 20)})


def test_start_stop_rows_give_the_curves_of_the_whole_rows():
    whole = pd.DataFrame({"t": np.arange(5, 101, 5), "e": 1, "x": [0, 1] * 10})
    whole["cause"] = whole.x + 1
    rows = cut(whole, "t", "e", 1)
    assert RIGHT.fit(rows.t, rows.e, entry=rows.start).predict(50) == pytest.approx(0.53, abs=0.02)
    found, expected = (
        [
            INCIDENCE.fit(x.t, x.e * x.cause, 1, entry=x.get("start")).confidence_interval_at_times(
                50
            ),
            CoxRankFitter(random_state=0)
            .fit(x, "t", "e", formula="x", entry_col="start" if "start" in x else None)
            .curve_for({"x": 0})
            .confidence_interval_at_times(50),
        ]
        for x in (rows, whole)
    )
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_an_open_cohort_is_close_to_kaplan_meier():
    rng = np.random.default_rng(0)
    entry, stay, life = rng.uniform(0, 10, 600), rng.uniform(0, 0.6, 600), rng.exponential(10, 600)
    entry[:20] = 0
    fit = RIGHT.fit(entry + np.minimum(stay, life), life < stay, entry=entry, timeline=[8])
    assert fit.predict(8) == pytest.approx(fit.npmle_.iloc[0, 0], abs=0.02)


def test_a_safe_time_does_not_step_back_over_a_known_jump():
    women = load_diabetes().query("gender == 'female'")
    fit = fidsurv.IntervalFiducialFitter(random_state=0).fit(women.left, women.right)
    assert fit.confidence_interval_at_times(15).upper.item() == pytest.approx(0.55, abs=0.015)
    assert fit.quantile_interval(0.58).upper == 15


def test_grays_test_starts_the_incidences_together():
    times = stats.expon(scale=10).ppf((np.arange(300) + 0.5) / 300)
    frame = pd.DataFrame({"t": np.r_[times, times + 5], "e": [1, 2] * 300})
    frame["start"] = np.repeat([0, 5], 300)
    result = rank_test(frame, "start", durations="t", event_observed="e", entry="start", cause=1)
    assert result.p_value > 0.8
    text = result.to_ascii()
    assert "event_free_at = 5" in text
    assert "Gray's test" in text
    assert "permutations" not in text
    assert "logrank" not in text


def test_one_early_failure_leaves_wilcoxons_weights():
    frame = pd.DataFrame({"t": [1, *range(3, 43)], "start": [0] + [2] * 40})
    frame["g"] = frame.t > 22
    options = {"durations": "t", "entry": "start", "scores": "wilcoxon", "random_state": 0}
    result = rank_test(frame, "g", **options)
    assert result.p_value < 2e-4
    assert result.test_statistic == pytest.approx(
        rank_test(frame[1:], "g", **options).test_statistic
    )


def test_no_test_prints_a_small_p_value_as_a_bound():
    tests = [
        rank_test(TIED.assign(t=range(40)), "x", durations="t", n_permutations=1999),
        fidsurv.statistics.fiducial_test(range(1, 21), range(21, 41), n_samples=1999),
    ]
    for test in tests:
        assert all("0.0005" in text for text in (test.to_ascii(), test.to_html(), test.to_latex()))
    assert (
        "<0.005"
        not in CoxRankFitter().fit(ROSSI, "week", "arrest").log_likelihood_ratio_test().to_ascii()
    )


def test_an_incidences_limits_never_fall():
    fit = INCIDENCE.fit(range(1, 11), [2, 1] * 5, 1)
    assert (fit.confidence_interval_at_times([9, 10, 11, 99]).diff().dropna() >= 0).all(axis=None)


@pytest.mark.parametrize("horizon", [1e3, 1e18, np.inf])
def test_a_far_restricted_mean_is_the_mean(horizon):
    fit = fidsurv.PossibilityParametricFitter(n_samples=200).fit([1, 2, 3, 4, 5])
    assert fit.restricted_mean(horizon).estimate == pytest.approx(3.007, abs=5e-4)
    law = stats.weibull_min(fit.rho_, scale=fit.lambda_)
    later = fit.given_survival_to(2).restricted_mean(horizon).estimate
    assert later == pytest.approx(law.expect(lb=2, conditional=True), rel=1e-6)


def test_times_that_differ_by_the_error_of_a_subtraction_are_tied():
    rng = np.random.default_rng(0)
    start, wait = rng.integers(6, size=500), np.ceil(rng.exponential(3, 500))
    age, x = rng.uniform(50, 70, 500).round(1), rng.integers(2, size=500)
    entry, times = ((age + steps / 10).round(1) - age for steps in (start, start + wait))
    frame = pd.DataFrame({"x": x, "start": entry, "t": times})
    assert frame.t.nunique() > frame.t.round(6).nunique()
    found, expected = (
        [
            RIGHT.fit(rows.t, entry=rows.start).predict(0.3),
            fidsurv.SmoothHazardFitter().fit(rows.t, entry=rows.start).predict(0.3),
            CoxRankFitter().fit(rows, "t", entry_col="start").params_.item(),
        ]
        for rows in (frame, frame.round(6))
    )
    np.testing.assert_allclose(found, expected)


def test_grays_test_warns_when_a_late_group_leaves_out_most_events():
    frame = pd.DataFrame(
        {"t": np.arange(1, 42), "e": [1, 2] * 20 + [0], "g": [*"aabb"] * 10 + ["c"]}
    )
    frame["start"] = 30 * (frame.g == "c")
    with pytest.warns(StatisticalWarning, match="leaves out 15 of the 20 events"):
        rank_test(frame, "g", durations="t", event_observed="e", entry="start", cause=1)


def test_compare_warns_when_the_curves_start_from_different_entries():
    rng = np.random.default_rng(0)
    times = rng.exponential(5, (2, 300))
    early = fidsurv.RightCensoredFiducialFitter(random_state=0).fit(times[0])
    late = fidsurv.RightCensoredFiducialFitter(random_state=1).fit(2 + times[1], entry=[2] * 300)
    with pytest.warns(StatisticalWarning, match=r"equal hazards.*given_survival_to\(2\)"):
        assert fidsurv.statistics.compare(early, late).p_value < 0.01
    fair = fidsurv.statistics.compare(early.given_survival_to(2), late.given_survival_to(2))
    assert fair.p_value > 0.01


@pytest.mark.parametrize(("n", "decimals"), [(900, 0), (900, 1), (9000, 9)])
def test_one_early_entrant_moves_no_estimate_on_rounded_or_thinned_times(n, decimals):
    rng = np.random.default_rng(0)
    entry = rng.uniform(50, 70, n).round(decimals)
    deaths = entry + (0.6 + rng.exponential(40, n)).round(decimals)
    rows = pd.DataFrame({"entry": entry, "exit": np.minimum(deaths, entry + 12).round(decimals)})
    rows = rows.assign(died=deaths <= entry + 12, x=np.arange(n) % 2 - 0.5)
    rows.loc[0, ["entry", "exit", "died"]] = 40, 55, False
    fit = RIGHT.fit(rows.exit, rows.died, entry=rows.entry)
    cox = fidsurv.CoxRankFitter(random_state=0).fit(rows, "exit", "died", entry_col="entry")
    classical = lifelines.KaplanMeierFitter().fit(rows.exit, rows.died, entry=rows.entry + 1e-9)
    for curve in (fit, cox.curve_for({"x": 0})):
        np.testing.assert_allclose(curve.predict([60, 70]), classical.predict([60, 70]), atol=0.015)
