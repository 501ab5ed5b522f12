"""Predicted and standardized curves that release 0.4.0 got wrong, each beside its right result."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi
from montecarlo import Z

import fidsurv
from fidsurv import CoxRankFitter, RightCensoredFiducialFitter
from fidsurv.exceptions import StatisticalWarning

ROSSI = load_rossi()
WEEKS = "week", "arrest"
REGRESSIONS = [CoxRankFitter, fidsurv.CauseSpecificCoxFitter]


def fitted(fitter, rows, time, event, **columns):
    cause = () if fitter is CoxRankFitter else (1,)
    return fitter(random_state=0, n_samples=500).fit(rows, time, event, *cause, **columns)


def mean_predicted_risk(fit, rows, time):
    if isinstance(fit, CoxRankFitter):
        return 1 - fit.predict_survival_function(rows, [time]).to_numpy().mean()
    return fit.predict_cumulative_incidence(rows, [time]).to_numpy().mean()


def drawn_risks(curve, time):
    draws = curve.draws([time])[:, 0]
    return 1 - draws if isinstance(curve, fidsurv.PredictedCurve) else draws


@pytest.mark.parametrize("fitter", REGRESSIONS)
def test_a_mean_over_strata_keeps_one_stratum_s_jump(fitter):
    times = np.arange(1, 6001) / 100
    site = np.arange(6000) % 2
    times[(site == 0) & (times > 30) & (times <= 55)] = 30.01
    rows = pd.DataFrame({"t": times, "e": 1, "site": site, "x": np.arange(6000) // 2 % 2})
    fit = fitted(fitter, rows, "t", "e", strata="site")
    curve = fit.standardized_curves("x")[0]
    for time in (30.0, 30.01):
        right = mean_predicted_risk(fit, rows.assign(x=0), time)
        assert curve.cumulative_density_at_times(time).item() == pytest.approx(right, abs=0.003)
        assert np.median(drawn_risks(curve, time)) == pytest.approx(right, abs=0.003)


@pytest.mark.filterwarnings("ignore:.*parameters are many")
@pytest.mark.parametrize("fitter", REGRESSIONS)
def test_a_mean_over_many_strata_holds_one_extra_subject(fitter):
    rows = ROSSI.assign(site=ROSSI.index % 40)
    fit = fitted(fitter, rows, *WEEKS, strata="site", formula="fin + age + prio")
    curve = fit.standardized_curves("fin")[0]
    right = mean_predicted_risk(fit, rows.assign(fin=0), 10)
    assert curve.cumulative_density_at_times(10).item() == pytest.approx(right, abs=1e-3)
    binomial_error = np.sqrt(right * (1 - right) / len(rows))
    assert abs(np.median(drawn_risks(curve, 10)) - right) < binomial_error / 2


@pytest.mark.parametrize("fitter", REGRESSIONS)
def test_strata_in_a_mean_share_one_origin(fitter):
    survivors = ROSSI[ROSSI.week > 26]
    rows = pd.concat([ROSSI.assign(site=0, start=0), survivors.assign(site=1, start=26)])
    fit = fitted(fitter, rows, *WEEKS, strata="site", entry_col="start", formula="fin")
    with pytest.warns(StatisticalWarning, match="watched only from 26"):
        curve = fit.standardized_curves("fin", [0], over=rows)[0]
    assert curve.cumulative_density_at_times(26).item() == 0
    # From then on the two strata are the same people.
    alone = fitted(fitter, survivors, *WEEKS, formula="fin")
    right = mean_predicted_risk(alone, survivors.assign(fin=0), 50)
    assert curve.cumulative_density_at_times(50).item() == pytest.approx(right, abs=0.01)


@pytest.mark.parametrize("fitter", REGRESSIONS)
def test_the_memory_of_a_mean_does_not_grow_with_the_strata(fitter):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": rng.exponential(size=4000), "e": 1, "x": rng.integers(2, size=4000)})

    def peak_with(n_strata):
        some = rows[: 100 * n_strata].assign(site=np.arange(100 * n_strata) % n_strata)
        fit = fitted(fitter, some, "t", "e", strata="site")
        tracemalloc.start()
        fit.standardized_curves("x", [1])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_with(2)  # this compiles the kernels
    assert peak_with(40) < 1.25 * peak_with(20)


def test_a_predicted_curve_given_survival_forgets_a_thin_start():
    rng = np.random.default_rng(0)
    entry = 10 + np.arange(400) / 40
    rows = pd.DataFrame({"start": entry, "t": entry + rng.exponential(30, 400)})
    rows = pd.concat([rows, pd.DataFrame({"start": 0, "t": [5, 15]})], ignore_index=True)
    rows = rows.assign(x=rng.normal(size=402))
    cox = CoxRankFitter(random_state=0).fit(rows, "t", entry_col="start")
    found = cox.curve_for({"x": 0}).given_survival_to(20).confidence_interval_at_times(30)
    plain = RightCensoredFiducialFitter(random_state=0).fit(rows.t[rows.t > 20])
    np.testing.assert_allclose(found, plain.confidence_interval_at_times(30), atol=0.015)


def test_a_mean_over_many_small_strata_warns_of_its_bias_and_the_advice_mends_it():
    rng = np.random.default_rng(0)
    n = 900
    lives = rng.exponential(size=n)
    rows = pd.DataFrame({"t": lives, "arm": rng.integers(2, size=n), "site": np.arange(n) // 10})
    cox = fidsurv.CoxRankFitter(random_state=0, n_samples=200)
    with pytest.warns(StatisticalWarning, match="90 strata hold about 10.*cluster_col"):
        biased = cox.fit(rows, "t", strata="site").standardized_curves("arm")
    advised = cox.fit(rows, "t", cluster_col="site").standardized_curves("arm")
    share = (lives > 1).mean()
    error = np.sqrt(share * (1 - share) / n)
    assert np.mean([curve.predict(1) for curve in biased.values()]) > share + error
    assert np.mean([x.predict(1) for x in advised.values()]) == pytest.approx(share, abs=error / 4)


def null_cohort(n, n_terms):
    """No term changes the hazard, and follow-up ends at 0.5."""
    rng = np.random.default_rng(0)
    lives = rng.exponential(size=n)
    rows = pd.DataFrame(rng.normal(size=(n, n_terms))).add_prefix("x")
    return rows.assign(t=np.minimum(lives, 0.5), e=lives < 0.5)


@pytest.mark.filterwarnings("ignore:.*parameters are many")
@pytest.mark.parametrize(("n_strata", "n_terms"), [(50, 1), (1, 40)])
def test_the_draws_of_a_mean_centre_on_the_share_that_failed(n_strata, n_terms):
    rows = null_cohort(400, n_terms).assign(site=np.arange(400) % n_strata)
    curve = fitted(CoxRankFitter, rows, "t", "e", strata="site").standardized_curves("x0", [0])[0]
    share = (rows.t < 0.3).mean()
    error = np.sqrt(share * (1 - share) / len(rows))
    assert np.median(drawn_risks(curve, 0.3)) == pytest.approx(share, abs=error / 2)


def test_the_extra_subject_goes_to_each_stratum_by_its_share_of_the_population():
    rows = null_cohort(420, 1).assign(site=np.arange(420) < 20)
    fit = CoxRankFitter(random_state=0, penalizer=100).fit(rows, "t", "e", strata="site")
    over = pd.DataFrame({"site": [True] * 900 + [False] * 100})
    curve = fit.standardized_curves("x0", [0], over=over)[0]
    # Before any failure, a stratum of m that holds the extra subject has the bound Beta(1, m).
    risks = 1 - curve.draws([1e-9], "lower")
    expected = 0.9**2 / 21 + 0.1**2 / 401
    assert risks.mean() == pytest.approx(expected, abs=Z * risks.std() / np.sqrt(len(risks)))


@pytest.mark.filterwarnings("ignore:.*parameters are many")
def test_a_mean_over_small_strata_seen_once_after_late_entry_finds_the_truth():
    rng = np.random.default_rng(0)
    n = 400
    start = rng.uniform(0, 0.5, n) * (np.arange(n) >= 200)
    seen = start + rng.uniform(0.05, 1.5, n)
    failed = start + rng.exponential(size=n) <= seen
    rows = pd.DataFrame({"start": start, "site": np.arange(n) % 20, "x": rng.normal(size=n)})
    rows["lower"] = np.where(failed, start, seen)
    rows["upper"] = np.where(failed, seen, np.inf)
    fit = CoxRankFitter(random_state=0, n_samples=400)
    fit.fit_interval_censoring(rows, "lower", "upper", strata="site", entry_col="start")
    curve = fit.standardized_curves("x", [0], over=rows)[0]
    # Three errors of a share among the 120 or so who are seen near that time.
    assert curve.predict(0.8) == pytest.approx(np.exp(-0.8), abs=3 * np.sqrt(0.25 / 120))
