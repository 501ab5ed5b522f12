"""Accelerated failure times against R, lifelines, closed forms, and the one-sample fitter."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import lifelines
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines.datasets import load_rossi
from scipy import integrate, stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fidsurv import PossibilityAFTFitter, PossibilityParametricFitter
from fidsurv._core.likelihood.calibration import Calibration
from fidsurv.exceptions import NoEstimateError, NotFittedError, StatisticalWarning
from fidsurv.simulation import SCENARIOS, coverage_study

PEERS = {
    "weibull": lifelines.WeibullAFTFitter,
    "lognormal": lifelines.LogNormalAFTFitter,
    "loglogistic": lifelines.LogLogisticAFTFitter,
}
# The coolest level has no failure.
TEST = pd.DataFrame(
    {
        "volts": np.repeat([20, 30, 40], 5),
        "hours": [900] * 5 + [310, 520, 700, 800, 800, 60, 95, 150, 170, 260],
        "failed": [0] * 5 + [1, 1, 1, 0, 0] + [1] * 5,
    }
)


def life_test(frame=TEST, formula=None, **params):
    return PossibilityAFTFitter(random_state=0, n_samples=200, **params).fit(
        frame, "hours", "failed", formula=formula
    )


@pytest.fixture
def uncalibrated(monkeypatch):
    monkeypatch.setattr(Calibration, "share", 0.0)


def as_in_r(shared, case, distribution):
    frame, fitter = shared(f"data/{case}"), PossibilityAFTFitter(distribution=distribution)
    if case == "breast_cosmesis":
        return fitter.fit_interval_censoring(frame, "lower", "upper")
    formula = "I(11605 / (temp + 273.15))" if case == "imotor" else "age + sex"
    return fitter.fit(frame, frame.columns[0], "event", formula=formula)


def test_estimates_and_plain_profiles_are_survregs(shared, uncalibrated):
    for key, rows in shared("reference/survreg_regression").groupby(["case", "distribution"]):
        fit = as_in_r(shared, *key)
        ours = fit.summary.iloc[[1, 0, 2]] if key[0] == "breast_cosmesis" else fit.summary
        if key[1] != "lognormal":  # R's last row is log sigma
            ours.iloc[-1, [0, 3, 4]] = -ours.iloc[-1, [0, 4, 3]].to_numpy()
        np.testing.assert_allclose(ours[["coef", "se(coef)"]], rows[["coef", "se"]], atol=1e-5)
        expected = rows[["lower", "upper", "p"]].to_numpy()
        known = ~np.isnan(expected)
        np.testing.assert_allclose(
            ours.iloc[:, [3, 4, 9]].to_numpy()[known], expected[known], atol=1e-3
        )
        assert fit.log_likelihood_ == pytest.approx(rows.loglik.iloc[0], abs=1e-5)


def test_a_quantile_and_the_curve_there_have_survregs_profile(shared, uncalibrated):
    for row in shared("reference/survreg_quantile").itertuples():
        curve = as_in_r(shared, row.case, row.distribution).curve_for({"temp": row.temp})
        found = vars(curve.quantile_interval(1 - row.prob)).values()
        assert list(found) == pytest.approx([row.quantile, row.lower, row.upper], rel=1e-3)
        limits = curve.confidence_interval_at_times([row.lower, row.upper])
        assert np.diag(limits) == pytest.approx(1 - row.prob, abs=1e-3)


@pytest.mark.parametrize(
    "params", [{"distribution": x} for x in (*PEERS, "exponential")] + [{"fixed": {"rho_": 3}}]
)
def test_without_covariates_it_is_the_one_sample_fit(params):
    frame = pd.DataFrame({"l": [0, 1, 2, 3, 5, 6], "u": [2, 1, 4, np.inf, 5, 9]})
    frame = frame.assign(entry=[0, 0, 1, 2, 0, 4], w=[1, 2, 3, 1, 2, 1])
    ours = PossibilityAFTFitter(**params).fit_interval_censoring(
        frame, "l", "u", weights_col="w", entry_col="entry"
    )
    theirs = PossibilityParametricFitter(**params).fit_interval_censoring(
        frame.l, frame.u, weights=frame.w, entry=frame.entry
    )
    np.testing.assert_allclose(
        ours.curve_for({}).predict([1, 4]), theirs.predict([1, 4]), atol=1e-6
    )
    found = ours.log_likelihood_, ours.AIC_, ours.BIC_, ours.median_survival_time_
    assert found == pytest.approx(
        (theirs.log_likelihood_, theirs.AIC_, theirs.BIC_, theirs.median_survival_time_)
    )
    assert ours.plot_probability().lines
    ours.print_summary()


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize("formula", [None, "prio + C(fin) + age"])
def test_a_lifelines_script_gives_the_same(name, formula):
    rossi = load_rossi()

    def script(aft):
        aft.fit(
            rossi,
            duration_col="week",
            event_col="arrest",
            formula=formula,
            fit_options={"ftol": 1e-15},
        )
        aft.print_summary(3)
        aft.plot()
        aft.plot_partial_effects_on_outcome("prio", range(0, 16, 3), cmap="coolwarm")
        rows, times, after = rossi.iloc[:4], [5.0, 40.0], np.array([0.0, 3, 20, 52])
        tables = [aft.params_, aft.standard_errors_, aft.summary.z, aft.predict_expectation(rows)]
        tables += [
            aft.predict_median(rows, conditional_after=after),
            aft.predict_percentile(rows, p=0.9),
        ]
        tables += [aft.predict_survival_function(rows, times=times, conditional_after=after)]
        tables += [
            aft.predict_cumulative_hazard(rows, times=times),
            aft.predict_hazard(rows, times=times),
        ]
        numbers = [aft.log_likelihood_, aft.AIC_, aft.concordance_index_, aft.median_survival_time_]
        numbers += [aft.score(rossi, scoring_method="log_likelihood")]
        return [*tables, pd.Series(numbers)], list(aft.summary)

    ours, columns = script(PossibilityAFTFitter(distribution=name, n_samples=200, random_state=0))
    with np.errstate(all="ignore"):
        theirs, their_columns = script(PEERS[name]())
    assert columns == their_columns
    for mine, other in zip(ours, theirs, strict=True):
        assert list(mine.index) == list(other.index)
        np.testing.assert_allclose(mine, other, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("params", "options"),
    [
        ({}, {"ancillary": True}),
        ({}, {"ancillary": TEST[["volts"]]}),
        ({}, {"ancillary": "volts"}),
        ({}, {"robust": True}),
        ({}, {"formula": "volts - 1"}),
        ({"penalizer": 0.1}, {}),
        ({"fit_intercept": False}, {}),
    ],
)
def test_what_is_not_offered_is_named(params, options):
    with pytest.raises(ValueError, match=f"{next(iter(params | options))}.* is not offered"):
        PossibilityAFTFitter(**params).fit(TEST, "hours", "failed", **options)


def test_a_normal_regression_has_students_limits_for_a_mean_and_a_percentile():
    rng, n = np.random.default_rng(0), 12
    x, logs = np.linspace(0, 1, n), rng.normal(size=n)
    fit = PossibilityAFTFitter(distribution="lognormal", n_samples=5000, random_state=0)
    curve = fit.fit(pd.DataFrame({"x": x, "t": np.exp(logs)}), "t").curve_for({"x": 1.5})
    (slope, level), squares = np.polyfit(x, logs, 1, full=True)[:2]
    spread, leverage = np.sqrt(squares[0] / (n - 2)), np.sqrt(1 / n + 1 / (n * x.var()))
    for p in (0.5, 0.9):
        law, found = stats.nct(n - 2, stats.norm.isf(p) / leverage), curve.quantile_interval(p)
        scores = (np.log([found.lower, found.upper]) - level - 1.5 * slope) / spread / leverage
        # Each tail, to its Monte Carlo error. The plain profile's is 0.043.
        np.testing.assert_allclose([law.cdf(scores[0]), law.sf(scores[1])], 0.025, atol=0.006)


@pytest.mark.parametrize("name", PEERS)
def test_limits_contours_sides_and_conditional_curves_agree(name):
    fit = life_test(distribution=name)
    for row, limits in fit.confidence_intervals_.iterrows():
        np.testing.assert_allclose(fit.marginal(row, limits), 0.05, atol=1e-3)
    assert fit.marginal("volts", 0).item() == pytest.approx(fit.summary.p.iloc[0])
    curve = fit.curve_for({"volts": 25})
    one, both = curve.quantile_interval(0.9, side="lower"), curve.quantile_interval(0.9, 0.1)
    assert (one.lower, one.upper) == (both.lower, np.inf)
    limits = curve.confidence_interval_at_times(one.lower, side="lower").iloc[0].tolist()
    assert limits == pytest.approx([0.9, 1], abs=0.01)
    later = curve.given_survival_to(500)
    assert later.predict(900) == pytest.approx(curve.predict(900) / curve.predict(500))
    lower = later.quantile_interval().lower
    assert later.confidence_interval_at_times(lower).lower.item() == pytest.approx(0.5)
    mean = curve.restricted_mean(900)
    assert mean.lower < mean.estimate == pytest.approx(integrate.quad(curve.predict, 0, 900)[0])
    left = integrate.quad(lambda u: later.percentile(u) - 500, 0, 1)[0]
    assert fit.predict_expectation({"volts": 25}, 500).item() == pytest.approx(left, rel=1e-4)


def test_a_level_without_failures_fits_and_a_free_slope_is_open():
    assert np.isfinite(life_test().summary).all().all()
    with pytest.warns(StatisticalWarning, match=r"no limit on one side of \['volts'\]"):
        fit = life_test(TEST[TEST.volts != 30])
    lower, upper = fit.confidence_intervals_.loc[("lambda_", "volts")]
    assert lower == -np.inf < upper < -0.05
    life = fit.curve_for({"volts": 20}).quantile_interval()
    assert 900 < life.lower < life.estimate == life.upper == np.inf == fit.predict({"volts": 20})
    assert fit.curve_for({"volts": 20}).confidence_interval_at_times(900).lower.item() > 0.5
    assert fit.curve_for({"volts": 40}).quantile_interval().upper < 400
    assert np.isfinite((ax := fit.plot_life("volts")).get_ylim()).all()
    assert fit.plot_marginal("volts", ax.figure.add_subplot()).lines[0].get_ydata()[0] > 0.5


@pytest.mark.parametrize(
    ("frame", "error", "message"),
    [
        (TEST.assign(failed=0), NoEstimateError, "no events"),
        (TEST.iloc[[5, 10]], NoEstimateError, "account for every time"),
        (TEST.assign(hours=TEST.hours * (TEST.index != 11)), ValueError, "time 0, in row 11"),
        (TEST.assign(Intercept=TEST.index), ValueError, "named 'Intercept'"),
    ],
)
def test_data_without_an_estimate_are_refused(frame, error, message):
    with pytest.raises(error, match=message):
        life_test(frame)


@given(st.floats(-20, 20), st.floats(-1e4, 1e4), st.sampled_from(list(PEERS)))
def test_units_of_time_and_stress_change_no_conclusion(log_unit, shift, name):
    moved = TEST.assign(hours=TEST.hours * np.exp(log_unit), volts=shift - TEST.volts)
    plain = life_test(distribution=name).curve_for({"volts": 10}).quantile_interval(0.9)
    found = life_test(moved.assign(volts=shift + 2 * TEST.volts), distribution=name)
    found = found.curve_for({"volts": shift + 20}).quantile_interval(0.9)
    np.testing.assert_allclose(
        np.log(list(vars(found).values())) - log_unit, np.log(list(vars(plain).values())), atol=2e-3
    )


def test_the_plots_show_each_level_and_the_life_with_its_limits():
    fit = life_test()
    ax = fit.plot_probability()
    assert [x.get_text() for x in ax.get_legend().texts] == ["volts=20", "volts=30", "volts=40"]
    np.testing.assert_allclose(
        ax.lines[-1].get_xydata(), np.c_[TEST.hours[10:], np.arange(0.1, 1, 0.2)]
    )
    ax = fit.plot_life("volts", 0.9, ax.figure.add_subplot(), values=[10, 40])
    life = fit.curve_for({"volts": 10}).quantile_interval(0.9)
    corners = ax.collections[0].get_paths()[0].vertices
    assert ax.lines[0].get_ydata()[0] == pytest.approx(life.estimate)
    assert np.unique(corners[corners[:, 0] == 10, 1]) == pytest.approx([life.lower, life.upper])
    assert sum(len(line.get_xdata()) for line in ax.lines[1:]) == len(TEST)
    with pytest.raises(ValueError, match="by must be one of"):
        fit.plot_probability("amps")


def test_a_study_judges_time_ratios():
    scenario = replace(SCENARIOS["parametric-weibull"], effects={"z": (0.5, stats.norm())})
    options = {"replicates": 3, "random_state": 0}
    study = coverage_study(
        PossibilityAFTFitter(), replace(scenario, accelerated=True), 2000, **options
    )
    assert study.mse["z"] < (study.width["z"] / 2) ** 2 < 0.01
    with pytest.raises(TypeError, match="accelerated=True"):
        coverage_study(PossibilityAFTFitter(), scenario, 50, **options)


@given(st.permutations(range(15)), st.lists(st.integers(0, 3), min_size=4, max_size=4))
def test_order_weights_threads_and_library_change_nothing(order, weights):
    weights = np.r_[weights, np.ones(11, int)]
    table = pl.DataFrame(TEST.assign(w=weights).iloc[order].to_dict("list"))
    weighted = PossibilityAFTFitter(random_state=0, n_samples=200, n_jobs=2).fit(
        table, "hours", "failed", weights_col="w"
    )
    repeated = life_test(TEST.loc[TEST.index.repeat(weights)], n_jobs=1)
    np.testing.assert_allclose(weighted.summary, repeated.summary, rtol=1e-3)


def test_the_life_cycle_of_the_other_estimators(capsys):
    def answers(fit):
        return [x.summary.to_numpy().tolist() for x in (fit, fit.curve_for({"volts": 15}))]

    fit = life_test(formula="np.log(volts)", progress=True)
    saved, expected = pickle.dumps(fit), answers(fit)
    assert "fidsurv calibration" in capsys.readouterr().err
    assert b"fidsurv._" not in saved + pickle.dumps(fit.curve_for({"volts": 15}))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answers, [pickle.loads(saved)] * 4)) == [expected] * 4
    with pytest.raises(NoEstimateError):
        fit.fit(TEST.assign(failed=0), "hours", "failed")
    assert answers(fit) == expected
    with pytest.raises(NotFittedError):
        clone(fit).predict(TEST)
    days = life_test(TEST.assign(hours=pd.to_timedelta(TEST.hours, "D")), "np.log(volts)")
    assert answers(days) == expected
    bounds = np.c_[TEST.hours, np.where(TEST.failed, TEST.hours, np.inf)]
    pipeline = make_pipeline(StandardScaler(), PossibilityAFTFitter()).fit(TEST[["volts"]], bounds)
    np.testing.assert_allclose(pipeline.predict(TEST[["volts"]]), life_test().predict(TEST))
