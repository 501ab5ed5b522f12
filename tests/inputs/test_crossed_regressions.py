"""Regressions, on inputs where two features meet. Each result is known without the library."""

import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest
from cases import cut
from lifelines.datasets import load_rossi

import fidsurv
from fidsurv import CoxRankFitter
from fidsurv.exceptions import LookAlikeWarning, StatisticalWarning

ROSSI = load_rossi()
TIED = pd.DataFrame({"t": [10, 20, 30, 40] * 10, "x": np.repeat([0, 1], 20)})


@pytest.mark.parametrize("formula", ["scale(x)", "bs(x, df=4)"])
def test_a_long_table_has_lifelines_terms(formula):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=5000)
    frame = pd.DataFrame({"x": x, "t": rng.exponential(np.exp(-0.1 * x))})
    ours = CoxRankFitter(firth=False).fit(frame, "t", formula=formula)
    theirs = lifelines.CoxPHFitter().fit(frame, "t", formula=formula)
    np.testing.assert_allclose(ours.params_, theirs.params_, rtol=2e-3)


@pytest.mark.parametrize("option", [{"robust": True}, {"cluster_col": "id"}])
def test_a_robust_fit_finds_nothing_in_eight_rows_without_events(option):
    frame = pd.DataFrame({"t": [*range(1, 41)] + [50] * 118, "x": [0] * 150 + [1] * 8})
    frame = frame.assign(e=frame.t < 50, id=np.arange(158) // 2)
    fit = CoxRankFitter().fit(frame, "t", "e", formula="x", **option)
    assert fit.summary.p.item() >= 0.13
    assert fit.log_likelihood_ratio_test().p_value == pytest.approx(fit.summary.p.item())
    frame.loc[0, "x"] = 1
    with pytest.warns(StatisticalWarning, match=r"\['x'\] rest on under 5 effective events"):
        CoxRankFitter(firth=False).fit(frame, "t", "e", formula="x", **option)


@pytest.mark.parametrize("trend", [2, 10, 100])
def test_a_trend_that_all_rows_share_changes_no_coefficient(trend):
    rows = cut(ROSSI, "week", "arrest", 4).eval(f"x = prio + {trend} * start")
    fit = CoxRankFitter(firth=False).fit(rows, "week", "arrest", formula="x", entry_col="start")
    plain = CoxRankFitter(firth=False).fit(ROSSI, "week", "arrest", formula="prio")
    np.testing.assert_allclose(fit.summary, plain.summary, rtol=1e-3)


@pytest.mark.parametrize("width", [0, 0.5])
def test_a_reference_level_without_events_leaves_the_other_curves(width):
    times = np.r_[[30] * 20, 1:21, 2:22]
    frame = pd.DataFrame({"g": np.repeat([*"abc"], 20), "lower": times - width * (times < 30)})
    frame["upper"], limits = np.where(times < 30, times, np.inf), []
    for levels in ("abc", "bac"):
        frame["g"] = pd.Categorical(frame.g, [*levels])
        with pytest.warns(StatisticalWarning, match="no limit"):
            fit = CoxRankFitter(firth=False, random_state=0).fit_interval_censoring(
                frame, "lower", "upper"
            )
        limits.append(fit.curve_for({"g": "b"}).confidence_interval_at_times(10).iloc[0])
    np.testing.assert_allclose(limits, [[0.30, 0.68]] * 2, atol=0.05)


@pytest.mark.parametrize("width", [0, 1])
def test_predictions_on_tied_times_follow_their_own_curve(width):
    frame = pd.concat([TIED] * (1 + 24 * width), ignore_index=True)  # a smooth fit needs more rows
    frame["lower"] = frame.t - width * (frame.index == 0)
    fit = CoxRankFitter(random_state=0).fit_interval_censoring(frame, "lower", "t")
    times = np.arange(0.005, 40, 0.01)
    area = 0.01 * fit.predict_survival_function({"x": 0}, times).sum().item()
    assert fit.predict_expectation({"x": 0}).item() == pytest.approx(area, abs=0.02)
    assert fit.predict_survival_function({"x": 0}, 20).iloc[0, 0] == pytest.approx(0.51, abs=0.02)


def interval_rows(n=60):
    rng = np.random.default_rng(0)
    lower = np.floor(rng.exponential(6, n)) + 1
    return pd.DataFrame({"lower": lower, "upper": lower + 1, "x": rng.normal(size=n)})


def test_nobody_fails_before_the_first_entry():
    frame = interval_rows().eval("lower = lower + 20\nupper = upper + 20\nstart = 20")
    fit = CoxRankFitter().fit_interval_censoring(frame, "lower", "upper", entry_col="start")
    assert fit.curve_for({"x": 0}).predict(19) == 1


def test_clustered_interval_rows_count_their_weights():
    frame = interval_rows(20).assign(w=5, id=range(20))
    options = {"formula": "x", "cluster_col": "id", "robust": False}
    weighted, repeated = (
        CoxRankFitter().fit_interval_censoring(rows, "lower", "upper", **options, **more)
        for rows, more in [(frame, {"weights_col": "w"}), (pd.concat([frame] * 5), {})]
    )
    np.testing.assert_allclose(weighted.standard_errors_, repeated.standard_errors_, rtol=1e-5)


def test_a_tiny_unit_of_time_changes_no_coefficient():
    frame = interval_rows()
    plain, tiny = (
        CoxRankFitter(random_state=0).fit_interval_censoring(
            frame * [unit, unit, 1], "lower", "upper"
        )
        for unit in (1, 1e-120)
    )
    np.testing.assert_allclose(tiny.confidence_intervals_, plain.confidence_intervals_, atol=1e-3)


@pytest.mark.parametrize(
    "formula",
    ["1 / age", "age + age^2", "age + age**2", "(age)**2", "np.log(age)^2", "age / 10", "2 * age"],
)
def test_arithmetic_outside_i_is_refused(formula):
    with pytest.raises(ValueError, match=r"I\(age\*\*2\)"):
        CoxRankFitter().fit(ROSSI, "week", "arrest", formula=formula)


@pytest.mark.parametrize(
    "formula",
    [
        "k.map({'lo': 0, 'mid': 1, 'hi': 5})",
        "I(fin & wexp)",
        "I(k > 'lo')",
        "I(grade >= 'unused')",
        "(fin + age + prio)**2",
        "I(100 / age) + fin * I(prio**2) + k",
    ],
)
def test_a_formula_sees_the_users_own_columns(formula):
    frame = ROSSI.assign(k=np.array(["lo", "mid", "hi"])[ROSSI.age % 3])
    frame["grade"] = pd.Categorical(frame.k, ["lo", "unused", "mid", "hi"], ordered=True)
    ours = CoxRankFitter(firth=False).fit(frame, "week", "arrest", formula=formula)
    theirs = lifelines.CoxPHFitter().fit(frame, "week", "arrest", formula=formula)
    np.testing.assert_allclose(
        ours.params_, theirs.params_[ours.params_.index], atol=1e-4, rtol=2e-3
    )
    reopened = pickle.loads(pickle.dumps(ours))
    np.testing.assert_allclose(reopened.predict(frame.head(3)), ours.predict(frame)[:3])


@pytest.mark.parametrize(
    "pair", [("caf\u00e9", "cafe\u0301"), ("AB", "\uff21\uff22"), ("pos", "pos.")]
)
def test_levels_that_differ_only_in_encoding_look_alike(pair):
    with pytest.warns(LookAlikeWarning):
        CoxRankFitter().fit(ROSSI.assign(k=[*pair] * 216), "week", "arrest", formula="k")


@pytest.mark.parametrize("formula", ["cr(age, df=4)", "ns(age, 3)"])
def test_the_error_gives_the_natural_spline_that_works(formula):
    pytest.importorskip("formulaic", "1.1")
    with pytest.raises(ValueError, match=r"cr\(age, df=4, constraints='center'\)"):
        CoxRankFitter().fit(ROSSI, "week", "arrest", formula=formula)
    works = "cr(age, df=4, constraints='center')"
    assert len(CoxRankFitter().fit(ROSSI, "week", "arrest", formula=works).params_) == 4


def test_a_wait_in_decimals_reaches_a_tied_time():
    frame = pd.DataFrame({"t": [7, 8, 8, 8, 9, 10], "x": [0, 1] * 3})
    whole, tenths = (
        CoxRankFitter()
        .fit(frame.assign(t=frame.t / k), "t")
        .predict_survival_function({"x": 0}, [1 / k], 7 / k)
        for k in (1, 10)
    )
    np.testing.assert_allclose(tenths, whole)


def test_a_few_times_off_the_grid_leave_the_others_rounded():
    times = np.ceil(np.random.default_rng(0).exponential(3, 2000))
    fit = fidsurv.SmoothHazardFitter().fit(np.r_[times, 1.9, 2.9])
    assert fit.predict(3) == pytest.approx(np.mean(times > 3), abs=0.01)
    with pytest.warns(StatisticalWarning, match="abruptly"):
        fit.fit_right_censoring([300, 300] + [365] * 20, [1, 1] + [0] * 20)
    assert fit.predict(100) > 0.99


def test_an_exposure_in_one_cluster_warns_and_gets_the_models_variance():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"t": rng.exponential(size=500), "id": np.arange(500) // 25})
    frame["x"] = (frame.id == 0) * 1
    with pytest.warns(StatisticalWarning, match="one or two clusters"):
        fit = CoxRankFitter().fit(frame, "t", formula="x", cluster_col="id")
    assert fit.summary.p.item() >= CoxRankFitter().fit(frame, "t", formula="x").summary.p.item()


def test_the_scale_of_sampling_weights_changes_no_curve():
    frame = interval_rows().assign(start=0.5)
    frame.loc[:20, "lower"] = frame.loc[:20, "upper"] = frame.upper - np.arange(60) / 100
    options = {"formula": "x", "entry_col": "start", "weights_col": "w", "robust": True}
    found = [
        CoxRankFitter(random_state=0)
        .fit_interval_censoring(frame.assign(w=w), "lower", "upper", **options)
        .curve_for({"x": 0})
        .confidence_interval_at_times(2)
        for w in (1, 0.3, 7.3)
    ]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-4)
