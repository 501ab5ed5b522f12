"""Inputs on which two features meet, each with a result that is known apart from the library."""

import pickle
import subprocess
import sys

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_diabetes, load_rossi
from scipy import stats
from sklearn.feature_selection import SelectFromModel

import fidsurv
from fidsurv import CoxRankFitter, PossibilityAFTFitter
from fidsurv.exceptions import LimitError, LookAlikeWarning, StatisticalWarning
from fidsurv.statistics import rank_test

RIGHT = fidsurv.RightCensoredFiducialFitter(random_state=0)
INCIDENCE = fidsurv.CompetingRisksFiducialFitter(random_state=0)
ROSSI = load_rossi()
TIED = pd.DataFrame({"t": [10, 20, 30, 40] * 10, "x": np.repeat([0, 1], 20)})


def cut(frame, time, event, step):
    """Start-stop rows of length `step`."""
    rows = frame.loc[frame.index.repeat(np.ceil(frame[time] / step))]
    start = step * rows.groupby(level=0).cumcount()
    stop = np.minimum(start + step, rows[time])
    return rows.assign(start=start, **{event: rows[event] * (stop == rows[time]), time: stop})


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
    with pytest.warns(StatisticalWarning, match=r"\['x'\] rest on under 5 events"):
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
    options = {"formula": "x", "cluster_col": "id"}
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


def test_lifelines_test_of_the_model_refuses_weights():
    frame = ROSSI.assign(w=9)
    fit = CoxRankFitter().fit(frame, "week", "arrest", formula="fin", weights_col="w")
    with pytest.raises(ValueError, match="fit's own proportional_hazard_test"):
        lifelines.statistics.proportional_hazard_test(fit, frame)
    assert fit.weights.sum() == 9 * 432


def test_scikit_survivals_scorers_and_scikit_learns_selector_read_the_right_thing():
    metrics = pytest.importorskip("sksurv.metrics")
    X, y = ROSSI[["fin", "prio"]], ROSSI[["arrest", "week"]].astype({"arrest": bool})
    y = y.to_records(index=False)
    cox, aft = (
        metrics.as_concordance_index_ipcw_scorer(fitter, tau=50).fit(X, y)
        for fitter in (CoxRankFitter(), PossibilityAFTFitter())
    )
    assert aft.score(X, y) == pytest.approx(cox.score(X, y), abs=0.01)
    assert (aft.predict(X) > 10).all()

    fit = CoxRankFitter().fit(X, y, formula="prio + fin")
    assert SelectFromModel(fit, prefit=True).get_support().tolist() == [True, False]
    with pytest.raises(ValueError, match="one coefficient for each"):
        SelectFromModel(CoxRankFitter()).fit(X.assign(k=[*"abc"] * 144), y).get_support()


def test_a_penalizer_in_the_place_of_the_label_is_refused():
    with pytest.raises(TypeError, match="penalizer"):
        PossibilityAFTFitter(0.05, 1.0)
    assert PossibilityAFTFitter(0.05, label=1.0).label == 1


def test_too_many_curves_are_refused_before_the_memory_runs_out(monkeypatch):
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame({"t": rng.random(60_000), "x": rng.random(60_000)})
    fit = CoxRankFitter().fit(pairs.assign(pair=pairs.index // 2), "t", strata="pair")
    empty = np.empty

    def scarce(shape, *args, **kwargs):
        if np.prod(shape) > 1e8:
            raise MemoryError
        return empty(shape, *args, **kwargs)

    monkeypatch.setattr(np, "empty", scarce)
    with pytest.raises(LimitError, match="above the limit"):
        fit.baseline_survival_  # noqa: B018
    with pytest.raises(LimitError, match="memory"):
        fit.predict_survival_function(pairs.head(4000).assign(pair=0))


@pytest.mark.parametrize("fitter", [CoxRankFitter, PossibilityAFTFitter])
def test_the_largest_total_weight_is_fitted(fitter):
    frame = load_diabetes().set_axis(["lower", "upper", "g"], axis=1)
    light, heavy = (
        fitter()
        .fit_interval_censoring(frame.assign(w=w), "lower", "upper", weights_col="w")
        .summary
        for w in (12_312, 1_231_200)
    )
    np.testing.assert_allclose(heavy.coef, light.coef, atol=1e-3)
    np.testing.assert_allclose(10 * heavy["se(coef)"], light["se(coef)"], rtol=1e-3)


def test_a_users_own_numba_class_compiles():
    program = """
import fidsurv, numba
@numba.experimental.jitclass([("x", numba.float64)])
class Own:
    def __init__(self, x):
        self.x = x
assert Own(2.0).x == 2
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def counts_under(ax):
    return [label.get_text() for label in ax.figure.axes[-1].get_xticklabels()]


def test_the_counts_under_an_incidence_add_up():
    ax = INCIDENCE.fit(range(1, 13), [2, 1, 0] * 4, 1).plot(at_risk_counts=True)
    first, *later = counts_under(ax)
    assert "Other causes" in first
    assert {sum(map(int, column.split())) for column in later} == {12}


@pytest.mark.parametrize("fitter", [CoxRankFitter, PossibilityAFTFitter])
def test_the_counts_under_a_predicted_curve_say_whose_they_are(fitter):
    curve = fitter().fit(ROSSI, "week", "arrest", formula="age").curve_for({"age": 30})
    assert "All fitted rows" in counts_under(curve.plot(at_risk_counts=True, ci_show=False))[0]


def test_one_row_of_counts():
    counts = counts_under(
        RIGHT.fit(range(1, 9)).plot(at_risk_counts=True, rows_to_show=["At risk"])
    )
    assert "At risk" in counts[0]
    assert "Events" not in counts[0]


def test_a_forest_plot_has_whole_labels_and_a_weighted_summary_whole_counts(capsys):
    frame = ROSSI.rename(columns={"prio": "number of earlier convictions"})
    frame["w"] = 0.5 + np.sqrt(frame.age)
    fit = CoxRankFitter().fit(frame, "week", "arrest", weights_col="w", robust=True)
    ax = fit.plot()
    ax.figure.canvas.draw()
    assert min(label.get_window_extent().x0 for label in ax.get_yticklabels()) >= 0
    fit.print_summary()
    assert f"events = 114, of weight {frame.w @ frame.arrest:.4g}\n" in capsys.readouterr().out


def test_a_curve_without_a_hazard_says_what_has_one():
    with pytest.raises(NotImplementedError, match="PossibilityParametricFitter"):
        RIGHT.fit([1, 2]).hazard_at_times(1)


def test_lifelines_calls_work(capsys):
    fit = CoxRankFitter().fit(ROSSI, "week", "arrest")
    assert fit.predict_median(df=ROSSI).equals(fit.predict_median(ROSSI))
    assert [label.get_text() for label in fit.plot(["age"]).get_yticklabels()] == ["age"]
    fit.check_assumptions(ROSSI, True)
    assert "changes with time: put it" in capsys.readouterr().out
    RIGHT.fit([1, 2]).print_summary(style="latex")
    assert capsys.readouterr().out.startswith(r"\begin{tabular}")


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


def test_grays_test_warns_when_a_late_group_leaves_out_most_events():
    frame = pd.DataFrame(
        {"t": np.arange(1, 42), "e": [1, 2] * 20 + [0], "g": [*"aabb"] * 10 + ["c"]}
    )
    frame["start"] = 30 * (frame.g == "c")
    with pytest.warns(StatisticalWarning, match="leaves out 15 of the 20 events"):
        rank_test(frame, "g", durations="t", event_observed="e", entry="start", cause=1)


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


def test_compare_warns_when_the_curves_start_from_different_entries():
    rng = np.random.default_rng(0)
    times = rng.exponential(5, (2, 300))
    early = fidsurv.RightCensoredFiducialFitter(random_state=0).fit(times[0])
    late = fidsurv.RightCensoredFiducialFitter(random_state=1).fit(2 + times[1], entry=[2] * 300)
    with pytest.warns(StatisticalWarning, match=r"equal hazards.*given_survival_to\(2\)"):
        assert fidsurv.statistics.compare(early, late).p_value < 0.01
    fair = fidsurv.statistics.compare(early.given_survival_to(2), late.given_survival_to(2))
    assert fair.p_value > 0.01


def test_a_clustered_fit_counts_every_row_under_its_curves():
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame({"t": rng.exponential(size=40), "x": rng.normal(size=40), "id": range(40)})
    fit = fidsurv.CoxRankFitter(random_state=0).fit(pd.concat([pairs] * 2), "t", cluster_col="id")
    assert fit.curve_for({"x": 0}).event_table.at_risk.iloc[0] == 80
