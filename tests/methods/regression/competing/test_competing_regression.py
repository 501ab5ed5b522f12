"""Cause-specific and Fine-Gray regression, against R and against plain versions."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_is_quantile
from scipy import stats
from sklearn.base import clone

from fidsurv import (
    CauseSpecificCoxFitter,
    CompetingRisksFiducialFitter,
    CoxRankFitter,
    FineGrayFitter,
    fit_groups,
)
from fidsurv._methods.regression.competing.kernels import follow_rows
from fidsurv.exceptions import FollowUpError, NoEstimateError, StatisticalWarning
from fidsurv.simulation import SCENARIOS, coverage_study
from fidsurv.statistics import compare, subgroup_effects

both = pytest.mark.parametrize("fitter", [CauseSpecificCoxFitter, FineGrayFitter])
QUICK = {"n_samples": 400, "random_state": 0, "n_jobs": 1}
ROW, TIMES = {"b": 1, "z": 0.5}, [1.0, 3.0, 6.0]


def cohort(n=120, seed=0, causes=2, censor=lambda b: 16):
    rng = np.random.default_rng(seed)
    b, z = np.arange(n) % 2, rng.normal(size=n)
    rates = np.array([0.08 * np.exp(0.7 * b - 0.5 * z), 0.12 * np.exp(0.5 * z), 0.05 + 0 * z])
    times = np.vstack([rng.random(n) * censor(b), rng.exponential(1 / rates[:causes])])
    return pd.DataFrame({"t": times.min(0), "cause": times.argmin(0), "b": b, "z": z})


def fitted(fitter, frame=None, cause=1, params=None, **options):
    frame = cohort() if frame is None else frame
    return fitter(**QUICK | (params or {})).fit(frame, "t", "cause", cause, **options)


@pytest.mark.parametrize("cause", [1, 2])
@pytest.mark.parametrize(
    ("fitter", "model", "predictor"),
    [
        (CauseSpecificCoxFitter, "cause-specific", "cause-specific"),
        (FineGrayFitter, "finegray", "crr"),
    ],
)
@pytest.mark.filterwarnings("ignore:Censoring goes with 'mtx'")
def test_the_plain_fit_is_rs(shared, fitter, model, predictor, cause):
    fit = fitter(firth=False).fit(shared("data/bmt"), "days", "cause", cause)
    expected = shared("reference/competing_regression").query("model == @model and cause == @cause")
    np.testing.assert_allclose(
        fit.summary[["coef", "se(coef)"]], expected[["coef", "se"]], atol=1e-4
    )
    rows = pd.DataFrame({"group": ["all", "aml_high"], "age": [20, 40], "mtx": [0, 1]})
    risks = shared("reference/competing_risk_predictions").query(
        "model == @predictor and cause == @cause"
    )
    found = fit.predict_cumulative_incidence(rows, [100, 365, 730])
    np.testing.assert_allclose(found.T.to_numpy().ravel(), risks.risk, atol=0.01)


def expanded(frame, groups):
    """Geskus's start-stop rows, whose weights fall at each censoring of the row's group."""
    rows = []
    for i, row in frame.iterrows():
        base = {"b": row.b, "z": row.z, "id": i}
        rows.append(base | {"start": 0, "t": row.t, "e": row.cause == 1, "w": 1.0})
        own, start, weight = frame[groups == groups[i]], row.t, 1.0
        for time in [*np.unique(own.t[(own.cause == 0) & (own.t >= row.t)]), frame.t.max()] * int(
            row.cause > 1
        ):
            if time > start and weight > 0:
                rows.append(base | {"start": start, "t": time, "e": False, "w": weight})
            lost = ((own.t == time) & (own.cause == 0)).sum()
            start, weight = time, weight * (1 - lost / max(lost + (own.t > time).sum(), 1))
    return pd.DataFrame(rows)


@pytest.mark.parametrize("by_arm", [False, True])
@pytest.mark.parametrize("rounded", [False, True])
def test_fine_and_gray_is_cox_on_expanded_rows(by_arm, rounded):
    frame = cohort(60)
    frame["t"] = np.ceil(frame.t) if rounded else frame.t
    frame["id"] = frame.index
    options = {"formula": "b + z", "cluster_col": "id"}
    by = "b" if by_arm else None
    fit = fitted(FineGrayFitter, frame, params={"firth": False}, censoring_strata=by, **options)
    rows = expanded(frame, frame.b * by_arm)
    cox = CoxRankFitter(firth=False).fit(
        rows, "t", "e", entry_col="start", weights_col="w", **options
    )
    pd.testing.assert_frame_equal(fit.summary, cox.summary, rtol=1e-5)
    if not rounded:  # with ties a plain Cox fit predicts by Breslow's baseline, as lifelines does
        expected = 1 - cox.predict_survival_function(ROW, TIMES)
        np.testing.assert_allclose(
            fit.predict_cumulative_incidence(ROW, TIMES), expected, rtol=1e-5
        )
    residuals = cox.compute_residuals().martingale * rows.w
    np.testing.assert_allclose(
        fit.compute_residuals().martingale.sort_index(), residuals.groupby(rows.id).sum(), atol=1e-5
    )


@both
@pytest.mark.parametrize("options", [{}, {"cluster_col": "id"}])
def test_without_another_cause_it_is_cox(fitter, options):
    frame, options = cohort(causes=1).assign(id=np.arange(120) // 2), options | {"formula": "b + z"}
    fit, cox = (
        fitted(fitter, frame, **options),
        CoxRankFitter(**QUICK).fit(frame, "t", "cause", **options),
    )
    pd.testing.assert_frame_equal(fit.summary, cox.summary)
    pd.testing.assert_frame_equal(fit.proportional_hazard_test(), cox.proportional_hazard_test())
    curve, survival = fit.curve_for(ROW), cox.curve_for(ROW).confidence_interval_at_times(TIMES)
    np.testing.assert_allclose(
        curve.predict(TIMES), 1 - cox.predict_survival_function(ROW, TIMES)[0]
    )
    np.testing.assert_allclose(
        curve.confidence_interval_at_times(TIMES), 1 - survival[["upper", "lower"]], atol=1e-5
    )


@both
def test_without_effects_the_limits_are_those_of_one_sample(fitter):
    frame, many = cohort(80), {"n_samples": 4000, "random_state": 1}
    curve = fitted(fitter, frame, params=many | {"penalizer": 1e6}).curve_for(ROW)
    one = CompetingRisksFiducialFitter(**many).fit(frame.t, frame.cause, 1)
    np.testing.assert_allclose(curve.predict(TIMES), one.predict(TIMES), atol=0.005)
    for time, limits in curve.confidence_interval_at_times(TIMES).iterrows():
        # Fine and Gray's weights count as whole subjects, which holds only to first order.
        slack = 0.01 * (fitter is FineGrayFitter)
        assert_is_quantile(limits.lower, one.draws(time, "lower")[:, 0], 0.025, 2000, slack)
        assert_is_quantile(limits.upper, one.draws(time, "upper")[:, 0], 0.975, 2000, slack)


def test_the_risks_of_all_causes_and_the_event_free_share_add_up():
    frame = cohort(causes=3)
    fits = [fitted(CauseSpecificCoxFitter, frame, cause) for cause in (1, 2, 3)]
    risks = [fit.predict_cumulative_incidence(ROW, TIMES)[0] for fit in fits]
    free = np.prod(
        [x.predict_survival_function(ROW, TIMES)[0] for x in fits[0].causes_.values()], axis=0
    )
    np.testing.assert_allclose(sum(risks) + free, 1)
    table = fits[0].curve_for(ROW).incidences_.asof(TIMES)
    np.testing.assert_allclose(table, np.transpose([*risks, free]))
    assert (sum(fit.curve_for(ROW).draws(1e9, "lower") for fit in fits) <= 1 + 1e-6).all()
    pd.testing.assert_frame_equal(fits[0].causes_[2].summary, fits[1].summary)


@both
@pytest.mark.parametrize("n", [50, 1500])
def test_a_standardized_curve_is_the_mean_of_the_rows(fitter, n):
    frame = cohort(n)
    fit = fitted(fitter, frame, params={"n_samples": 200})
    curves = fit.standardized_curves("b")
    mean = fit.predict_cumulative_incidence(frame.assign(b=1), TIMES).mean(axis=1)
    np.testing.assert_allclose(curves[1].predict(TIMES), mean, atol=0.003)
    draws = curves[1].draws(TIMES)
    assert (np.abs(np.median(draws, axis=0) - mean) < 0.5 * draws.std(axis=0)).all()
    effect = compare(curves[1], curves[0]).at(TIMES)
    apart = np.hypot(
        *(np.diff(x.confidence_interval_at_times(TIMES))[:, 0] for x in curves.values())
    )
    assert (effect.upper - effect.lower < 1.5 * apart).all()
    assert (effect.lower > 0).all() or n < 100


@both
def test_curves_of_two_fits_to_the_same_rows_are_not_compared(fitter):
    with pytest.raises(TypeError, match="same rows"):
        compare(*(fitted(fitter, cause=cause).curve_for(ROW) for cause in (1, 2)))


def test_time_lost_is_the_area_under_the_incidence():
    frame = cohort()
    for curve in (
        CompetingRisksFiducialFitter(**QUICK).fit(frame.t, frame.cause, 1),
        fitted(FineGrayFitter).curve_for(ROW),
    ):
        times, lost = np.arange(0.0005, 5, 0.001), curve.time_lost(5)
        assert lost.estimate == pytest.approx(5 * curve.predict(times).mean(), abs=1e-3)
        areas = 5 * curve.draws(times, "upper").mean(axis=1)
        assert lost.lower < lost.estimate < lost.upper <= np.quantile(areas, 0.98)
        with pytest.raises(FollowUpError):
            curve.time_lost(100)


def test_censoring_that_goes_with_a_covariate_warns_until_it_is_named():
    frame = cohort(400, censor=lambda b: 16 - 12 * b)
    with pytest.warns(StatisticalWarning, match="Censoring goes with 'b'"):
        fitted(FineGrayFitter, frame)
    fitted(FineGrayFitter, frame, censoring_strata="b")


@both
def test_a_level_without_events_is_finite_or_named(fitter):
    frame = cohort()
    frame["cause"] = frame.cause.mask((frame.cause == 1) & (frame.b == 0), 2)
    assert np.isfinite(fitted(fitter, frame).summary).all(axis=None)
    with pytest.warns(StatisticalWarning, match=r"Cause 1: .*\['b'\]"):
        fitted(fitter, frame, params={"firth": False})


def test_what_is_refused_names_the_way_out():
    frame = cohort()
    for options in ({"entry_col": "b"}, {"strata": "b"}):
        with pytest.raises(ValueError, match="CauseSpecificCoxFitter takes"):
            fitted(FineGrayFitter, **options)
    with pytest.raises(ValueError, match="CauseSpecificCoxFitter or FineGrayFitter"):
        CoxRankFitter().fit(frame, "t", "cause")
    with pytest.raises(TypeError, match="intervals"):
        FineGrayFitter().fit(frame, frame[["t", "t"]].to_numpy(), "cause", 1)
    with pytest.raises(NoEstimateError, match=r"never occurs.*\[1, 2\]"):
        fitted(CauseSpecificCoxFitter, cause=3)
    with pytest.raises(ValueError, match="is part of the outcome"):
        fitted(FineGrayFitter, formula="z + cause")
    with pytest.raises(ValueError, match="negative in row 0"):
        fitted(FineGrayFitter, frame.assign(t=frame.t - 9 * (frame.index == 0)))
    with pytest.raises(AttributeError, match="one cause"):
        fitted(FineGrayFitter).curve_for(ROW).plot_stacked()


@both
def test_words_and_rows_of_weight_zero_change_nothing(fitter):
    frame = cohort()
    words = frame.assign(cause=frame.cause.map({0: "alive", 1: "a", 2: "b"}), w=1)
    words = pd.concat([words.head(3).assign(w=0, cause="c"), words])
    fit, plain = fitted(fitter, words, "a", censored="alive", weights_col="w"), fitted(fitter)
    pd.testing.assert_frame_equal(fit.summary, plain.summary)
    np.testing.assert_allclose(fit.curve_for(ROW).draws(TIMES), plain.curve_for(ROW).draws(TIMES))
    assert fit.score(words) == pytest.approx(plain.concordance_index_)


@both
def test_it_joins_what_every_regression_has(fitter, capsys):
    frame = cohort().assign(site=np.arange(120) // 60)
    fit = fitted(fitter, frame, formula="b + z")
    opened, curve = pickle.loads(pickle.dumps((fit, fit.curve_for(ROW))))
    np.testing.assert_array_equal(opened.curve_for(ROW).draws(TIMES), curve.draws(TIMES))
    assert curve.predict(3) == pytest.approx(
        fit.predict_cumulative_incidence(ROW, 3).iloc[0, 0], 1e-12
    )
    assert fit.contrast({"b": 1}, {"b": 0}).coef.item() == pytest.approx(fit.params_["b"])
    fit.print_summary()
    assert ("cause-specific", "subdistribution")[
        fitter is FineGrayFitter
    ] in capsys.readouterr().out
    columns = {
        "duration_col": "t",
        "event_col": "cause",
        "event_of_interest": 1,
        "formula": "b + z",
    }
    groups = fit_groups(clone(fit), frame, "site", **columns)
    table = subgroup_effects(clone(fit), frame, "b", "site", **columns).summary
    assert table.loc["site", 1].iloc[2] == pytest.approx(groups[1].hazard_ratios_["b"])
    assert len(fit.standardized_curves("b").plot(at_risk_counts=True).lines) >= 2


@both
def test_a_coverage_study_takes_one_cause(fitter):
    scenario = replace(SCENARIOS["right-moderate-censoring"], effects={"x": (0.5, stats.norm())})
    found, cox = (
        coverage_study(x(), scenario, 40, replicates=5, random_state=0, n_jobs=1)
        for x in (fitter, CoxRankFitter)
    )
    pd.testing.assert_frame_equal(found, cox)


@both
@pytest.mark.parametrize("firth", [True, False])
def test_with_ties_and_no_effects_the_estimate_is_aalen_and_johansens(fitter, firth):
    frame = cohort(400).assign(t=lambda x: np.ceil(x.t / 2))
    fit, one = (
        fitted(fitter, frame, params={"penalizer": 1e6, "firth": firth}),
        CompetingRisksFiducialFitter(**QUICK),
    )
    expected = one.fit(frame.t, frame.cause, 1).predict(TIMES)
    np.testing.assert_allclose(fit.curve_for(ROW).predict(TIMES), expected, atol=0.003)


def test_other_rows_are_read_by_the_coding_of_the_fit():
    words = cohort().replace({"cause": {0: "censored", 1: "a", 2: "b"}})
    fit, failed = fitted(FineGrayFitter, words, "a"), words.cause != "censored"
    assert fit.score(words[failed]) == fitted(FineGrayFitter).score(cohort()[failed])
    with pytest.raises(ValueError, match=r"'A'.* not among the fitted causes"):
        fit.score(words.replace({"cause": {"a": "A"}}))


@pytest.mark.parametrize("cls", [CauseSpecificCoxFitter, FineGrayFitter])
def test_a_standardized_incidence_is_the_mean_prediction_under_the_weights(cls):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=100), "arm": np.arange(100) % 2})
    rows = rows.assign(t=rng.exponential(np.exp(-rows.x)), cause=rng.choice([1, 1, 2], 100))
    rows["count"] = np.where(rows.x > 0, 5, 1)
    fit = cls(random_state=0, n_samples=100).fit(rows, "t", "cause", 1, weights_col="count")
    predicted = fit.predict_cumulative_incidence(rows.assign(arm=1), [0.5]).iloc[0]
    expected = np.average(predicted, weights=rows["count"])
    assert fit.standardized_curves("arm")[1].predict(0.5) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("spread", [0.1, 30])
def test_rows_are_followed_as_by_plain_products(spread):
    rng = np.random.default_rng(0)
    rates = np.exp(spread * rng.normal(size=(3, 21)))
    rises = rng.exponential(0.01, (3, 50)) * (rng.random((3, 50)) < 0.5)
    stops, found = np.array([0, 7, 7, 50]), np.empty((3, 4, 21))
    follow_rows(rates, rises, stops, np.zeros((4, 3, 21)), found)
    free, risks = np.ones(21), [np.zeros((3, 21))]
    for rise in rises.T:
        chances = -np.expm1(-rates * rise[:, None])
        chances /= np.maximum(chances.sum(axis=0), 1)
        risks.append(risks[-1] + free * chances)
        free = free * np.maximum(1 - chances.sum(axis=0), 0)
    np.testing.assert_allclose(found.swapaxes(0, 1), np.array(risks)[stops], 1e-8, 1e-14)
