"""CoxRankFitter's inputs, tables, predictions and conventions."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import CHAINS
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import law_distance
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fidsurv import CoxRankFitter, fit_groups
from fidsurv.exceptions import LimitError, NotFittedError
from fidsurv.simulation import SCENARIOS, coverage_study
from fidsurv.statistics import compare

EFFECTS = {"z": (0.8, stats.norm())}
FRAME = (
    replace(SCENARIOS["interval-some-exact"], effects=EFFECTS)
    .sample(40, 0)
    .set_axis(["lower", "upper", "z"], axis=1)
    .assign(arm=["a", "b", "c", "a"] * 10, site=[0] * 20 + [1] * 20)
)
ROW = {"z": 0.5, "arm": "b", "site": 1}


def fit(frame=FRAME, params=None, **options):
    fitter = CoxRankFitter(**(CHAINS | (params or {})))
    return fitter.fit_interval_censoring(frame, "lower", "upper", **options)


def answers(cox):
    tables = (
        cox.summary,
        cox.baseline_survival_,
        cox.predict_median(FRAME),
        cox.curve_for(ROW).summary,
    )
    return [table.to_numpy().tolist() for table in tables]


def test_predictions_agree_with_each_other():
    cox = fit(strata="site")
    curve, median = cox.curve_for(ROW), cox.predict_median(ROW).item()
    assert cox.predict_survival_function(ROW, median).iloc[0, 0] == pytest.approx(0.5, abs=1e-3)
    assert curve.predict(median) == pytest.approx(0.5, abs=0.05)
    guarded, plain = (
        curve.confidence_interval_at_times(2.5, method=m) for m in (None, "interpolated")
    )
    assert (guarded.lower < plain.lower).all()
    assert curve.quantile_interval().lower < median < curve.quantile_interval().upper
    assert 0 < curve.restricted_mean(4).lower < curve.given_survival_to(1).restricted_mean(4).upper
    assert pickle.loads(pickle.dumps(curve)).summary.equals(curve.summary)
    assert not hasattr(curve, "npmle_")
    assert compare(curve, cox.curve_for(ROW | {"arm": "a"})).draws == "paired"


def test_curves_far_from_the_mean_covariates_keep_their_precision():
    z = np.linspace(-3, 3, 400)
    times = np.random.default_rng(0).exponential(np.exp(-3 * z))
    cox = CoxRankFitter(**CHAINS).fit(pd.DataFrame({"z": z, "t": times}), "t")
    for value in (-2.5, 2.5):
        row, time = {"z": value}, np.exp(-3 * value)
        lower, upper = cox.curve_for(row).confidence_interval_at_times(time).iloc[0]
        assert upper - 0.3 < lower < cox.predict_survival_function(row, time).iloc[0, 0] < upper


@given(st.permutations(range(40)), st.lists(st.integers(0, 2), min_size=10, max_size=10))
def test_order_weights_threads_and_library_change_nothing(order, weights):
    weights = np.r_[weights, np.ones(30, int)]
    repeated = fit(FRAME.loc[FRAME.index.repeat(weights)], {"n_samples": 40}, strata="site")
    table = pl.DataFrame(FRAME.assign(w=weights).iloc[order].to_dict("list"))
    weighted = fit(table, {"n_samples": 40, "n_jobs": 2}, strata="site", weights_col="w")
    np.testing.assert_allclose(weighted.coefficient_draws_, repeated.coefficient_draws_, atol=1e-5)


def test_centring_and_rescaling_change_no_conclusion():
    plain, moved = (
        fit(x, {"n_samples": 4000}) for x in (FRAME, FRAME.assign(z=1e6 + 1e3 * FRAME.z))
    )
    ours = (
        moved.coefficient_draws_ * [1e3, 1, 1, 1],
        moved.curve_for(ROW | {"z": 1e6 + 500}).draws([2, 4]),
    )
    theirs = plain.coefficient_draws_, plain.curve_for(ROW).draws([2, 4])
    sizes = moved.diagnostics_.ess, plain.diagnostics_.ess
    assert law_distance(np.hstack(ours), np.hstack(theirs), *sizes) < 1


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"k": 3}, {}, "'k' is constant"),
        ({"k": "x"}, {}, r"'k\[T.x\]' is constant"),
        ({"k": 2 * FRAME.z - FRAME.site}, {}, r"'k' is collinear with \['z', 'site'\]"),
        ({"k": FRAME.site}, {"strata": "site"}, "'k' is constant within each stratum"),
        ({"z": FRAME.z.mask(FRAME.index == 3)}, {}, "'z' is missing in row 3"),
        (
            {"arm": FRAME.arm.mask(FRAME.index == 3)},
            {"formula": "arm"},
            "'arm' is missing in row 3",
        ),
        (
            {"site": FRAME.site.mask(FRAME.index == 3)},
            {"strata": "site"},
            "'site' is missing in row 3",
        ),
        ({"k": "id" + FRAME.z.astype(str)}, {}, "'k' has 40 labels"),
        ({}, {"formula": "np.log(z)"}, r"'np.log\(z\)' is not finite"),
        ({}, {"formula": "z + age"}, "'age' is not a column"),
        ({"w": 0.5}, {"weights_col": "w", "robust": False}, "not a whole number"),
    ],
)
def test_bad_covariates_are_named(changes, options, message):
    with pytest.raises(ValueError, match=message):
        fit(FRAME.assign(**changes), **options)


@pytest.mark.parametrize("options", [{"strata": "site"}, {"formula": "z + arm + C(site)"}])
def test_bad_new_rows_are_named(options):
    cox = fit(**options)
    for change, message in [
        ({"arm": "d"}, "'arm' has an unseen"),
        ({"site": 2}, "site.*unseen"),
        ({"z": None}, "'z' is missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            cox.curve_for(ROW | change)
    with pytest.raises(ValueError, match="'z' is not among"):
        cox.predict(FRAME.drop(columns="z"))


def test_pipelines_and_cross_validation():
    rows = replace(SCENARIOS["right-light-censoring"], effects=EFFECTS).sample(150, 0)
    records = np.rec.fromarrays([rows.event_observed, rows.durations]).view(np.ndarray)
    bounds = np.c_[rows.durations, rows.durations.where(rows.event_observed, np.inf)]
    pipeline = make_pipeline(StandardScaler(), CoxRankFitter(**CHAINS))
    scores = [cross_val_score(pipeline, rows[["z"]], y, cv=3) for y in (records, bounds)]
    np.testing.assert_array_equal(*scores)
    assert 0.6 < scores[0].mean() < 0.8


def test_the_life_cycle_of_the_other_estimators():
    cox = fit(formula="bs(z, df=3) + arm", strata="site")
    saved, expected = pickle.dumps(cox), answers(cox)
    assert b"fidsurv._" not in saved
    assert b"formulaic" not in saved
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answers, [pickle.loads(saved)] * 4)) == [expected] * 4
    with pytest.raises(LimitError):
        cox.fit_interval_censoring(FRAME.assign(w=10**9), "lower", "upper", weights_col="w")
    assert answers(cox) == expected
    with pytest.raises(NotFittedError):
        clone(cox).predict(FRAME)
    assert "CoxRankFitter" in cox._repr_mimebundle_()["text/html"]


def test_groups_studies_and_plots():
    bounds = {"lower_bound_col": "lower", "upper_bound_col": "upper"}
    fits = fit_groups(CoxRankFitter(**CHAINS), FRAME, "site", **bounds)
    assert fits.summary.loc[1].equals(fits[1].summary)
    assert len(fits.plot().containers) == 2
    ax = fit().plot(hazard_ratios=True, columns=["z"])
    assert ax.containers[-1].lines[0].get_xdata() == fit().hazard_ratios_["z"]
    scenario = replace(SCENARIOS["interval-trial"], effects=EFFECTS)
    study = coverage_study(CoxRankFitter(**CHAINS), scenario, 200, replicates=3, random_state=0)
    assert (study.truth["z"], study.mse["z"] < 0.05, study.width["z"] < 0.5) == (0.8, True, True)


def test_left_censoring_is_the_same_as_its_bounds():
    frame = pd.DataFrame({"t": np.arange(1.0, 13), "e": [1, 0, 1] * 4, "z": FRAME.z[:12]})
    left = CoxRankFitter(**CHAINS).fit_left_censoring(frame, "t", "e")
    bounds = CoxRankFitter(**CHAINS).fit(
        frame[["z"]], np.c_[np.where(frame.e, frame.t, -np.inf), frame.t]
    )
    assert left.summary.equals(bounds.summary)
