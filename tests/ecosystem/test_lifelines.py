"""Swapping the class name leaves a lifelines program working."""

import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import FIDUCIAL, INTERVAL, PARAMETRIC, RIGHT, SURVIVAL, across
from lifelines import AalenJohansenFitter, KaplanMeierFitter, LogNormalFitter, WeibullFitter
from lifelines.datasets import load_waltons
from lifelines.exceptions import ApproximationWarning
from lifelines.plotting import add_at_risk_counts, cdf_plot, loglogs_plot, qq_plot, rmst_plot
from lifelines.statistics import survival_difference_at_fixed_point_in_time_test
from lifelines.utils import median_survival_times, qth_survival_time, restricted_mean_survival_time
from scipy import stats

from fidsurv import (
    CompetingRisksFiducialFitter,
    CurrentStatusBinomialCI,
    IntervalFiducialFitter,
    RightCensoredFiducialFitter,
)
from fidsurv.simulation import Scenario

TABLES = [
    "survival_function_",
    "cumulative_density_",
    "confidence_interval_",
    "confidence_interval_survival_function_",
    "confidence_interval_cumulative_density_",
    "conditional_time_to_event_",
    "event_table",
    "timeline",
    "median_survival_time_",
    "durations",
    "event_observed",
    "weights",
]


def new_axes():
    return plt.subplots()[1]


def workflow(make, method, **options):
    (_, a), (_, b) = load_waltons().groupby("group")
    fit = getattr(make(), method)(a["T"], a["E"], label="control", **options)
    other = getattr(make(), method)(b["T"], event_observed=b["E"], label="miR", **options)
    results = {name: getattr(fit, name) for name in TABLES}
    ax = fit.plot_survival_function(ax=new_axes(), show_censors=True, loc=slice(5, 50), ls="--")
    return results | {
        "one": fit.predict(30),
        "several": fit.predict([10.0, 30.5]),
        "at_times": fit.survival_function_at_times([10.0, 30.5], label="S"),
        "density_at_times": fit.cumulative_density_at_times(10.0),
        "percentile": fit.percentile(0.75),
        "subtract": fit.subtract(other),
        "divide": fit.divide(other),
        "median": median_survival_times(fit),
        "median_limits": median_survival_times(fit.confidence_interval_),
        "qth": qth_survival_time(0.75, fit),
        "rmst": restricted_mean_survival_time(fit, t=50),
        "test": survival_difference_at_fixed_point_in_time_test(20, fit, other).summary,
        "plot": ax,
        "counts": add_at_risk_counts(fit, other, ax=ax),
        "own_counts": fit.plot_cumulative_density(
            ax=new_axes(), at_risk_counts=True, iloc=slice(9)
        ),
        "rmst_plot": rmst_plot(fit, other, t=50, ax=new_axes()),
        "one_rmst_plot": rmst_plot(fit, t=50, ax=new_axes()),
        "loglogs": loglogs_plot(fit, ax=new_axes(), show_censors=True),
    }


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.ApproximationWarning")
@pytest.mark.parametrize(
    ("cls", "method", "options"),
    [
        (RightCensoredFiducialFitter, "fit", {}),
        (RightCensoredFiducialFitter, "fit", {"alpha": 0.1, "timeline": range(0, 80, 2)}),
        (RightCensoredFiducialFitter, "fit", {"ci_labels": ["low", "high"]}),
        (RightCensoredFiducialFitter, "fit_left_censoring", {}),
        (IntervalFiducialFitter, "fit_right_censoring", {}),
    ],
)
def test_the_same_workflow_gives_the_same_shapes(cls, method, options):
    with np.errstate(all="ignore"):
        theirs = workflow(KaplanMeierFitter, method, **options)
        plt.close("all")
        ours = workflow(lambda: cls(random_state=0), method, **options)
    for name, expected in theirs.items():
        result = ours[name]
        assert isinstance(result, float if isinstance(expected, float) else type(expected)), name
        if isinstance(expected, pd.Series | pd.DataFrame):
            # lifelines names the index of some of its tables and not of others.
            pd.testing.assert_index_equal(result.index, expected.index, check_names=False, obj=name)
        if isinstance(expected, pd.DataFrame):
            pd.testing.assert_series_equal(result.dtypes, expected.dtypes, obj=name)
        elif isinstance(expected, pd.Series):
            assert result.name == expected.name
        elif isinstance(expected, np.ndarray):
            np.testing.assert_array_equal(result, expected)
    pd.testing.assert_frame_equal(ours["event_table"], theirs["event_table"])
    assert ours["one"] == pytest.approx(theirs["one"], abs=0.02)
    assert ours["rmst"] == pytest.approx(theirs["rmst"], rel=0.02)
    if method != "fit_left_censoring":  # there lifelines takes the variance of log F for log S
        statistics = [side["test"].test_statistic.item() for side in (ours, theirs)]
        assert statistics[0] == pytest.approx(statistics[1], rel=0.3)


@pytest.mark.parametrize("method", ["fit", "fit_left_censoring"])
def test_npmle_and_event_table_are_kaplan_meiers(method):
    rng = np.random.default_rng(0)
    times = rng.integers(3, 20, 60).astype(float)
    data = {"event_observed": rng.random(60) < 0.7, "weights": rng.integers(1, 4, 60)}
    data |= {"entry": rng.integers(0, times)} if method == "fit" else {}
    with np.errstate():
        theirs = getattr(KaplanMeierFitter(label="x"), method)(times, **data)
    ours = getattr(RightCensoredFiducialFitter(label="x"), method)(times, **data)
    pd.testing.assert_frame_equal(ours.event_table, theirs.event_table)
    pd.testing.assert_frame_equal(ours.npmle_, theirs.survival_function_)


@pytest.mark.parametrize(
    ("cls", "method"),
    [
        (RightCensoredFiducialFitter, "fit"),
        (RightCensoredFiducialFitter, "fit_left_censoring"),
        (IntervalFiducialFitter, "fit_left_censoring"),
        (IntervalFiducialFitter, "fit_interval_censoring"),
        (CompetingRisksFiducialFitter, "fit"),
    ],
)
def test_signatures_are_lifelines(cls, method):
    peer = AalenJohansenFitter if cls is CompetingRisksFiducialFitter else KaplanMeierFitter
    assert set(inspect.signature(peer).parameters) - {"kwargs"} <= set(cls().get_params())
    ours, theirs = (
        [
            (p.name, p.kind, p.default)
            for p in inspect.signature(getattr(c, method)).parameters.values()
            if p.kind not in (p.VAR_KEYWORD, p.KEYWORD_ONLY)
        ]
        for c in (cls, peer)
    )
    assert ours == theirs


@across([RIGHT, INTERVAL, PARAMETRIC[0]])
def test_no_inherited_method_gives_a_result(case):
    fit, parent = case.fit(), WeibullFitter.__base__ if case in PARAMETRIC else KaplanMeierFitter
    for name in dir(parent):
        member = inspect.getattr_static(type(fit), name)
        if not name.startswith("_") and member is inspect.getattr_static(parent, name):
            with pytest.raises(NotImplementedError):
                member(fit, *[1] * name.endswith("times"))


def test_interval_data_are_refused_by_the_right_censored_fitter():
    with pytest.raises(TypeError, match="IntervalFiducialFitter"):
        RightCensoredFiducialFitter().fit_interval_censoring([0], [1])


def test_event_table_of_interval_data():
    table = INTERVAL.fit([0, 1, 2, 2], [2, 3, 2, np.inf]).event_table
    assert table.index.tolist() == [0, 2, 3]
    assert table.to_numpy().tolist() == [[0, 0, 0, 4, 4], [3, 2, 1, 0, 4], [1, 1, 0, 0, 1]]


def test_interval_censoring_checks_event_observed():
    fit = IntervalFiducialFitter().fit_interval_censoring([0, 2], [1, 2], [0, 1])
    with pytest.raises(ValueError, match="event_observed contradicts the bounds in row 0"):
        fit.fit_interval_censoring([0, 2], [1, 2], [1, 1])


@across(FIDUCIAL)
def test_percentiles_invert_the_estimate(case):
    fit = case.fit()
    for time, (left,) in fit.conditional_time_to_event_.iterrows():
        half = fit.predict(time) / 2
        ends = [time + left, fit.percentile(half)]
        # Where the curve is nearly flat, the two middle draws reach a level far apart.
        assert ends[0] == pytest.approx(ends[1], abs=0.03) or np.ptp(fit.predict(ends)) < 1e-3
    median = fit.median_survival_time_
    assert fit.predict(median - 0.05) > 0.5 > fit.predict(median + 0.05)
    assert median == fit.quantile_interval().estimate


def test_the_fixed_time_test_uses_the_variance_of_the_draws():
    fits = RIGHT.fit(), RIGHT.fit(range(3, 13))
    logs = np.log([fit.predict(5) for fit in fits])
    variances = np.array([np.log(fit.draws(5)).var() for fit in fits])
    expected = np.diff(np.log(-logs)).item() ** 2 / (variances / logs**2).sum()
    result = survival_difference_at_fixed_point_in_time_test(5, *fits)
    assert result.test_statistic == pytest.approx(expected)


def test_the_fixed_time_test_allows_for_unequal_visits():
    law = stats.weibull_min(2, scale=3)
    fits = [
        INTERVAL.fit(**Scenario.interval_censored(law, visits).sample(1000, seed))
        for seed, visits in enumerate([[2, 4, 6], [2, 6]])
    ]
    assert survival_difference_at_fixed_point_in_time_test(4, *fits).p_value > 0.05
    plain = [fit.with_ci_method("interpolated") for fit in fits]
    assert survival_difference_at_fixed_point_in_time_test(4, *plain).p_value < 0.001


@across(SURVIVAL)
@pytest.mark.parametrize("t", [4, 11.5, 20])
def test_the_restricted_mean_is_that_of_the_fitted_curve(case, t):
    fit, times = case.fit(timeline=[0, 10]), (np.arange(20_000) + 0.5) * t / 20_000
    survival = fit.predict(times).to_numpy()
    mean, square = t * survival.mean(), t * (2 * times * survival).mean()
    found = restricted_mean_survival_time(fit, t, return_variance=True)
    assert found == pytest.approx((mean, square - mean**2), rel=2e-3)


def test_the_restricted_mean_is_near_kaplan_meiers_and_leaves_theirs_alone():
    theirs, ours = KaplanMeierFitter().fit(range(1, 6)), RIGHT.fit(range(1, 6))
    assert restricted_mean_survival_time(theirs, 4) == pytest.approx(2.8)
    found = restricted_mean_survival_time(ours, 4, return_variance=True)
    assert found == pytest.approx((2.8, 1.36), rel=0.25)
    assert restricted_mean_survival_time(ours) == restricted_mean_survival_time(ours, 5)
    assert restricted_mean_survival_time(RIGHT.fit([1, 2], [1, 0])) == np.inf


@across(SURVIVAL)
def test_several_percentiles_and_the_label(case):
    fit, theirs = case.fit(label="x"), KaplanMeierFitter(label="x").fit([1, 2, 3])
    with pytest.warns(ApproximationWarning):
        expected = theirs.percentile([0.75, 0.5]).assign(x=[*map(fit.percentile, [0.75, 0.5])])
    pd.testing.assert_frame_equal(fit.percentile([0.75, 0.5]), expected)
    assert fit.survival_function_[fit.label_].name == "x"


@across(PARAMETRIC[:2])
@pytest.mark.parametrize("peer", [WeibullFitter, LogNormalFitter])
def test_lifelines_helpers_take_a_parametric_fit(case, peer):
    name = peer.__name__.removesuffix("Fitter").lower()
    ours, theirs = case.fit(params={"distribution": name}), peer()
    with np.errstate(all="ignore"):
        getattr(theirs, case.method)(**case.data, timeline=ours.timeline[1:])
        lines = [
            cdf_plot(f, theirs.timeline, new_axes()).lines[1].get_ydata() for f in (ours, theirs)
        ]
        dots = [qq_plot(fit, new_axes()).collections[0].get_offsets() for fit in (ours, theirs)]
    np.testing.assert_allclose(*lines, atol=1e-3)
    np.testing.assert_allclose(*dots, rtol=2e-3)
    assert median_survival_times(ours) == pytest.approx(median_survival_times(theirs), rel=1e-3)
    other = case.fit(params={"distribution": name}, durations=2 * case.data["durations"])
    variance = theirs._compute_variance_of_transform(theirs._cumulative_hazard, np.array([5, 2.5]))
    logs = np.log(ours.predict([5, 2.5]).to_numpy())
    expected = np.diff(np.log(-logs)).item() ** 2 / (variance.to_numpy() / logs**2).sum()
    result = survival_difference_at_fixed_point_in_time_test(5, ours, other)
    assert result.test_statistic == pytest.approx(expected, rel=0.01)


def test_lifelines_adds_the_counts_of_a_current_status_fit():
    fit = CurrentStatusBinomialCI(label="survey").fit([1, 2, 3, 4], [0, 1, 0, 1])
    add_at_risk_counts(fit, ax=(ax := fit.plot()))
    assert "survey" in ax.figure.axes[-1].get_xticklabels()[0].get_text()
