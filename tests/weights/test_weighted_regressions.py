"""The curves of robust Cox, cause-specific and Fine-Gray fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi
from montecarlo import law_distance

from fidsurv import CauseSpecificCoxFitter, CoxRankFitter, FineGrayFitter, fit_groups
from fidsurv.exceptions import StatisticalWarning
from fidsurv.statistics import subgroup_effects

FITTERS = [CoxRankFitter, CauseSpecificCoxFitter, FineGrayFitter]
TIMES = [0.2, 0.5, 1.0]


def cohort(n=300, frailty=False):
    rng = np.random.default_rng(0)
    cluster, z = np.arange(n) // 5, rng.normal(size=n)
    arm = rng.integers(2, size=n)
    rates = np.exp(0.5 * z - 0.4 * arm) * (rng.gamma(1, 1, n)[cluster] if frailty else 1)
    waits = np.array([rng.uniform(0, 4, n), rng.exponential(1 / rates), rng.exponential(3, n)])
    rows = {"time": waits.min(axis=0), "cause": waits.argmin(axis=0), "arm": arm, "z": z}
    return pd.DataFrame(rows | {"w": np.exp(0.5 * z), "cluster": cluster})


def fitted(fitter, rows, n_samples=1000, **columns):
    estimator = fitter(random_state=0, n_samples=n_samples, ci_method="interpolated")
    columns.setdefault("formula", "arm + z")
    if fitter is CoxRankFitter:
        return estimator.fit(rows.assign(event=rows.cause == 1), "time", "event", **columns)
    return estimator.fit(rows, "time", "cause", 1, **columns)


def predicted(fit, rows):
    if isinstance(fit, CoxRankFitter):
        return fit.predict_survival_function(rows, TIMES).to_numpy()
    return fit.predict_cumulative_incidence(rows, TIMES).to_numpy()


def test_one_stratum_s_weights_leave_another_s_curve_alone():
    rossi = load_rossi()

    def limits(weight):
        rows = rossi.assign(w=np.where(rossi.fin, weight, 1))
        columns = {"formula": "prio", "strata": "fin", "weights_col": "w", "robust": True}
        cox = CoxRankFitter(random_state=0).fit(rows, "week", "arrest", **columns)
        return cox.curve_for({"prio": 3, "fin": 0}).confidence_interval_at_times(40)

    np.testing.assert_allclose(limits(10), limits(1), atol=0.015)


def test_on_interval_rows_too_each_stratum_has_its_own_width():
    rows = cohort()
    rows = rows.assign(lower=np.floor(4 * rows.time) / 4)
    rows = rows.assign(upper=np.where(rows.cause == 1, rows.lower + 0.25, np.inf))

    def width(weight):
        weighted = rows.assign(w=np.where(rows.arm, weight, 1))
        columns = {"formula": "z", "strata": "arm", "weights_col": "w", "robust": True}
        cox = CoxRankFitter(random_state=0, n_samples=800)
        cox.fit_interval_censoring(weighted, "lower", "upper", **columns)
        return cox.curve_for({"z": 0, "arm": 0}).draws([0.5]).std()

    assert width(10) == pytest.approx(width(1), rel=0.2)


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("clustered", [False, True])
def test_curves_have_the_error_of_a_jackknife_of_the_units(fitter, clustered):
    rows = cohort(frailty=clustered)
    columns = {"weights_col": "w"} | ({"cluster_col": "cluster"} if clustered else {})
    row = pd.DataFrame({"arm": [1], "z": [0.5]})

    def estimates(some):
        fit = fitted(fitter, some, **columns)
        means = [predicted(fit, some.assign(arm=x)) @ some.w / some.w.sum() for x in (0, 1)]
        return np.r_[predicted(fit, row)[:, 0], means[1], means[1] - means[0]]

    units = rows.cluster if clustered else rows.index // 3
    left_out = np.array([estimates(rows[units != k]) for k in units.unique()])
    errors = left_out.std(axis=0) * np.sqrt(len(left_out) - 1)

    fit = fitted(fitter, rows, **columns)
    untreated, treated = (x.draws(TIMES) for x in fit.standardized_curves("arm").values())
    draws = np.c_[fit.curve_for(row).draws(TIMES), treated, treated - untreated]
    # A jackknife of m groups has a relative error of 1 / sqrt(2 m).
    np.testing.assert_allclose(draws.std(axis=0), errors, rtol=3 / np.sqrt(2 * len(left_out)))
    assert (np.abs(np.median(draws, axis=0) - estimates(rows)) < errors / 2).all()


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("clustered", [False, True])
def test_the_scale_of_the_weights_and_the_order_of_the_rows_change_nothing(fitter, clustered):
    rows = cohort(100).assign(time=lambda x: np.ceil(20 * x.time) / 20)
    columns = {"weights_col": "w"} | ({"cluster_col": "cluster"} if clustered else {})
    others = [rows.assign(w=scale * rows.w).sample(frac=1, random_state=0) for scale in (1e-9, 1e9)]
    first, *rest = (fitted(fitter, x, 100, **columns) for x in (rows, *others))
    for fit in rest:
        np.testing.assert_allclose(fit.summary, first.summary, rtol=1e-5)
        for curve in (
            lambda x: x.curve_for({"arm": 1, "z": 0}),
            lambda x: x.standardized_curves("arm")[1],
        ):
            np.testing.assert_allclose(
                curve(fit).draws(TIMES), curve(first).draws(TIMES), atol=1e-4
            )


@pytest.mark.parametrize("fitter", [CauseSpecificCoxFitter, FineGrayFitter])
def test_fractional_weights_give_a_robust_fit_of_competing_risks(fitter):
    rows = cohort().assign(cause=lambda x: x.cause.clip(upper=1))
    cox = fitted(CoxRankFitter, rows, weights_col="w", robust=True)
    for options in ({}, {"robust": True}):
        fit = pickle.loads(pickle.dumps(fitted(fitter, rows, weights_col="w", **options)))
        np.testing.assert_allclose(fit.summary, cox.summary, rtol=1e-6)
    with pytest.raises(ValueError, match="robust=True"):
        fitted(fitter, rows, weights_col="w", robust=False)


def test_a_stratum_within_one_cluster_keeps_its_own_noise():
    rows = cohort().assign(site=lambda x: x.index % 20)
    row = {"arm": 1, "z": 0, "site": 0}
    plain = fitted(CoxRankFitter, rows, strata="site").curve_for(row)
    with pytest.warns(StatisticalWarning, match="This stratum's 15 subjects"):
        curve = fitted(CoxRankFitter, rows, strata="site", cluster_col="site").curve_for(row)
    assert law_distance(curve.draws(TIMES), plain.draws(TIMES)) < 1


@pytest.mark.parametrize("fitter", FITTERS)
def test_one_dominant_weight_is_warned_of(fitter):
    rows = cohort()
    with pytest.warns(StatisticalWarning, match="4.0 effective units"):
        fitted(fitter, rows.assign(w=np.where(rows.index == 3, 300.5, 1)), weights_col="w")


def test_auto_is_decided_for_the_whole_table():
    rows = cohort().assign(event=lambda x: x.cause == 1, old=lambda x: x.index % 2)
    rows["w"] = np.where(rows.old, 3, rows.w)
    columns = {"duration_col": "time", "event_col": "event", "weights_col": "w", "formula": "arm"}
    alone = CoxRankFitter().fit(rows[rows.old == 1], robust=True, **columns)
    grouped = fit_groups(CoxRankFitter(), rows, "old", **columns)[1]
    np.testing.assert_allclose(grouped.summary, alone.summary)
    table = subgroup_effects(CoxRankFitter(), rows, "arm", "old", **columns).summary
    np.testing.assert_allclose(table.lower.iloc[-1], alone.summary["exp(coef) lower 95%"])


def test_a_weight_that_leaves_firth_s_penalty_in_charge_is_named():
    rows = pd.DataFrame({"t": np.arange(1, 13), "arm": [0, 1] * 6, "w": 1.0})
    rows.loc[3, "w"] = 100.5
    with pytest.warns(StatisticalWarning) as caught:
        CoxRankFitter().fit(rows, "t", weights_col="w")
    messages = " ".join(str(x.message) for x in caught)
    assert "wrong sign" in messages
    assert "12 subjects are too few" in messages


def test_arms_that_are_alike_within_every_pair_give_no_evidence():
    rows = pd.DataFrame({"t": np.arange(1, 61), "pair": range(60)})
    twins = pd.concat([rows.assign(arm=0), rows.assign(arm=1)])
    assert CoxRankFitter().fit(twins, "t", cluster_col="pair").summary.p["arm"] > 0.5
