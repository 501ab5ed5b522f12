"""Workflows of lifelines, scikit-learn and scikit-survival, with only the class changed."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.calibration import survival_probability_calibration
from lifelines.datasets import load_diabetes, load_rossi
from lifelines.exceptions import ProportionalHazardAssumptionError
from lifelines.statistics import proportional_hazard_test
from lifelines.utils import k_fold_cross_validation
from sklearn.feature_selection import RFE
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import as_integrated_brier_score_scorer
from sksurv.util import Surv

from fidsurv import CoxRankFitter
from fidsurv.exceptions import StatisticalWarning

ROSSI, WEEKS = load_rossi(), ("week", "arrest")
# lifelines' robust errors are wrong with ties, so these times have none.
UNTIED = ROSSI.assign(
    week=ROSSI.week + np.arange(432) / 1000, w=1 + ROSSI.age % 3, family=np.arange(432) // 3
)
X, Y = ROSSI.drop(columns=list(WEEKS)), Surv.from_dataframe("arrest", "week", ROSSI)


def plain(**params):
    return CoxRankFitter(firth=False, random_state=0, **params)


def script(make, frame, params, options):
    cph = make(**params).fit(
        frame,
        "week",
        "arrest",
        show_progress=False,
        batch_mode=None,
        fit_options={"precision": 1e-12, "r_precision": 1e-14},
        **options,
    )
    cph.print_summary(model="an ordinary script", decimals=3)
    rows, times = frame.iloc[10:16], np.sort(frame.week.unique())[::7]
    found = {
        "summary": cph.summary[["coef", "exp(coef)", "se(coef)", "z"]],
        "partial hazard": cph.predict_partial_hazard(rows),
        "survival": cph.predict_survival_function(rows, times)[rows.index],
        "hazard": cph.predict_cumulative_hazard(rows, times)[rows.index],
        "percentile": cph.predict_percentile(rows, p=0.9)[rows.index],
        "baseline": cph.baseline_hazard_.loc[times],
        "baseline survival": cph.baseline_survival_.loc[times],
        "rows": pd.concat([cph.durations, cph.event_observed, cph.weights], axis=1)
        .sum()
        .reset_index(drop=True),
    }
    if "weights_col" in options:  # lifelines leaves weights out of its mean row, and out of these
        found = {name: x for name, x in found.items() if not name.startswith(("base", "partial"))}
    else:
        for kind in ("martingale", "deviance", "schoenfeld", "scaled_schoenfeld"):
            found[kind] = cph.compute_residuals(frame, kind).sort_index().astype(float)
        found["test"] = proportional_hazard_test(cph, frame, time_transform="km").summary
        found["concordance"] = pd.Series([cph.concordance_index_])
    if not params:  # its log-likelihood includes the penalty
        found["fit"] = pd.Series([cph.log_likelihood_, cph.AIC_partial_])
    if frame is ROSSI:
        later = cph.predict_survival_function(rows, [5.0, 20], conditional_after=[10.0] * 6)
        found["later"] = later[rows.index]
    cph.plot(hazard_ratios=True)
    cph.plot_partial_effects_on_outcome(
        "prio", [0, 2, 4, 6, 8, 10], cmap="coolwarm", y="cumulative_hazard"
    )
    return found


@pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore:DataFrame Index is not unique"
)
@pytest.mark.parametrize(
    ("frame", "params", "options"),
    [
        (ROSSI, {}, {}),
        (ROSSI, {}, {"formula": "fin * wexp + age + prio", "strata": ["mar"]}),
        (ROSSI, {"penalizer": 0.05, "strata": "wexp"}, {}),
        (UNTIED, {}, {"formula": "fin + age + prio", "cluster_col": "family"}),
        (
            UNTIED,
            {},
            {
                "formula": "age + prio",
                "strata": "fin",
                "weights_col": "w",
                "cluster_col": "family",
                "robust": True,
            },
        ),
    ],
)
def test_one_script_gives_the_same_through_both_classes(frame, params, options):
    ours = script(plain, frame, params, options)
    with np.errstate(all="ignore"):
        theirs = script(CoxPHFitter, frame, params, options)
    for name, table in ours.items():
        assert list(table.index) == list(theirs[name].index), name
        assert table.ndim == 1 or list(table) == list(theirs[name]), name
        np.testing.assert_allclose(table, theirs[name], atol=1e-4, rtol=1e-4, err_msg=name)


def test_lifelines_cross_validation_and_calibration_take_the_fit():
    def results(cph):
        scores = k_fold_cross_validation(cph, ROSSI, *WEEKS, k=3, seed=0)
        return [*scores, *survival_probability_calibration(cph.fit(ROSSI, *WEEKS), ROSSI, 30)[1:]]

    state = np.random.get_state()  # noqa: NPY002, as lifelines seeds the global generator
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(results(plain()), results(CoxPHFitter()), atol=1e-3)
    np.random.set_state(state)  # noqa: NPY002


def test_the_expectation_is_the_area_under_lifelines_steps():
    fit, theirs = plain().fit(ROSSI, *WEEKS), CoxPHFitter().fit(ROSSI, *WEEKS)
    steps = theirs.predict_survival_function(ROSSI[:5]).reindex(range(52)).ffill().fillna(1)
    np.testing.assert_allclose(fit.predict_expectation(ROSSI[:5]), steps.sum(), atol=0.01)
    later = fit.predict_survival_function(ROSSI[:5], [0, 1, 2], conditional_after=49)
    np.testing.assert_allclose(fit.predict_expectation(ROSSI[:5], 49), later.sum())
    wait = fit.predict_percentile(ROSSI[1:2], 0.9, conditional_after=20).item()
    before, at = fit.predict_survival_function(ROSSI[1:2], [wait - 0.5, wait], 20).iloc[:, 0]
    assert before > 0.9 >= at


@pytest.mark.parametrize("width", [0, 3])
def test_delta_beta_is_about_what_leaving_a_row_out_changes(width):
    frame = ROSSI[["age", "fin"]].assign(
        l=ROSSI.week, u=np.where(ROSSI.arrest, ROSSI.week + width, np.inf)
    )

    def fit(rows):
        return plain().fit_interval_censoring(rows, "l", "u", robust=True)

    whole, rows = fit(frame), [0, 1, 3, 4, 6]
    changes = np.array([whole.coef_ - fit(frame.drop(k)).coef_ for k in rows])
    influences = whole.compute_residuals(frame, "delta_beta")
    np.testing.assert_allclose(influences.loc[rows], changes, rtol=0.1, atol=1e-4)
    np.testing.assert_allclose(influences.T @ influences, whole.variance_matrix_)
    pull = 1e-3 * np.abs(whole._model.profile().point).sum()  # of the faint ridge on each parameter
    for kind in ("score", "martingale"):
        residuals = whole.compute_residuals(kind=kind).iloc[:, -1]
        assert abs(residuals.sum()) < pull < residuals.std() / 5


def test_interval_rows_refuse_the_checks_that_need_exact_times():
    fit = plain().fit_interval_censoring(load_diabetes(), "left", "right")
    for ask in (
        lambda: fit.compute_residuals(kind="schoenfeld"),
        lambda: fit.check_assumptions(show_plots=True),
    ):
        with pytest.raises(ValueError, match="exact and right-censored rows"):
            ask()


def test_the_interval_test_finds_the_term_whose_hazards_cross():
    rng, arm = np.random.default_rng(0), np.arange(600) % 2
    upper = np.ceil(4 * rng.weibull(1 + arm))
    frame = pd.DataFrame(
        {"arm": arm, "site": rng.choice([*"abc"], 600), "l": upper - 1, "u": upper}
    )
    table = plain().fit_interval_censoring(frame, "l", "u").proportional_hazard_test()
    assert table.df.to_dict() == {"arm": 1, "site": 2, "global": 3}
    assert table.p.arm < 1e-10 < 1e-3 < table.p.site


def test_check_assumptions_says_what_to_do_and_plots(capsys):
    fit = plain().fit(ROSSI, *WEEKS)
    ((ax,),) = fit.check_assumptions(ROSSI, show_plots=True, columns=["age"])
    assert "The effect of age changes with time: put it in strata=" in capsys.readouterr().out
    points, means = ax.lines[0].get_ydata(), ax.lines[1].get_ydata()
    assert (len(points), points.mean()) == pytest.approx((114, fit.params_.age))
    assert means[0] > means[-1]
    fit.check_assumptions(p_value_threshold=0.001, raise_on_fail=True)
    assert "No term fails" in capsys.readouterr().out
    with pytest.raises(ProportionalHazardAssumptionError):
        fit.check_assumptions(raise_on_fail=True)


def test_a_factor_is_tested_as_a_whole():
    frame = ROSSI.assign(k=ROSSI.prio.clip(0, 2))
    whole, less = (plain().fit(frame, *WEEKS, formula=x) for x in ("age + C(k)", "age"))
    for name in ("k", "C(k)", ["C(k)[T.1]", "C(k)[T.2]"]):
        test = whole.log_likelihood_ratio_test(name)
        assert test.degrees_freedom == 2
        assert test.test_statistic == pytest.approx(
            2 * (whole.log_likelihood_ - less.log_likelihood_), abs=1e-5
        )
    robust = CoxRankFitter().fit(UNTIED, *WEEKS, formula="age + fin", cluster_col="family")
    assert robust.log_likelihood_ratio_test("fin").p_value == pytest.approx(robust.summary.p.fin)
    with pytest.raises(ValueError, match=r"\['agee'\] is not among"):
        whole.log_likelihood_ratio_test("agee")


def test_scikit_learn_and_scikit_survival_take_it():
    def results(model):
        chosen = RFE(model, n_features_to_select=3).fit(X / X.std(), Y).support_
        scorer = as_integrated_brier_score_scorer(
            make_pipeline(StandardScaler(), model), np.arange(10, 50)
        )
        functions = model.fit(X, Y).predict_survival_function(X[:3], return_array=False)
        table = model.predict_survival_function(X[:3], return_array=True)
        return [
            *chosen,
            scorer.fit(X, Y).score(X, Y),
            *model.coef_,
            functions[1](30),
            *table[:, -1],
        ]

    np.testing.assert_allclose(
        results(plain()), results(CoxPHSurvivalAnalysis(ties="efron")), atol=1e-4
    )
    search = GridSearchCV(plain(), {"penalizer": [0.01, 10]}, cv=3).fit(X, Y)
    assert (search.n_features_in_, list(search.feature_names_in_)) == (7, list(X))
    assert not hasattr(plain().fit(X.to_numpy(), Y), "feature_names_in_")


@pytest.mark.parametrize(
    "params",
    [{"l1_ratio": 0.5}, {"baseline_estimation_method": "spline"}, {"breakpoints": [20, 35]}],
)
def test_what_is_not_offered_is_named(params):
    with pytest.raises(ValueError, match=f"{next(iter(params))}.* is not offered"):
        plain(**params).fit(ROSSI, *WEEKS)
    with pytest.raises(TypeError, match="'weight_col'"):
        plain().fit(ROSSI, *WEEKS, weight_col="age")


def test_printed_summaries_fit_the_page_and_say_what_they_show(capsys):
    frame = ROSSI.rename(columns={"age": "age_at_release_" * 8})
    fit = plain().fit(frame, *WEEKS)
    fit.print_summary()
    fit.print_summary(columns=list(fit.summary))
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 100
    assert "concordance = 0.640" in text
    assert "ratio test = 33.266 on 7 df" in text
    assert "strata" not in text
    fit = plain().fit(ROSSI, *WEEKS, formula="age", strata="fin")
    fit.print_summary(columns=["z"])
    assert "strata = 2, by fin" in capsys.readouterr().out
    fit.curve_for({"age": 30.0, "fin": 1, "other": 3}).print_summary()
    assert "covariates = age=30, fin=1\n" in (text := capsys.readouterr().out)
    assert "observations" not in text
    for style, mark in (("html", "<table"), ("latex", r"lower 95\%")):
        fit.print_summary(style=style)
        assert mark in capsys.readouterr().out


def test_six_partial_effects_are_lines_without_shading():
    fit = plain().fit(ROSSI, *WEEKS)
    ax = fit.plot_partial_effects_on_outcome(
        "prio", range(6), cmap="viridis", y="cumulative_hazard"
    )
    assert (len({line.get_color() for line in ax.lines}), len(ax.collections)) == (7, 0)
    row = X.median().to_dict() | {"prio": 5, "fin": 0}
    assert ax.lines[5].get_ydata()[-1] == pytest.approx(
        fit.predict_cumulative_hazard(row, 52).iloc[0, 0], rel=0.03
    )
    assert len(fit.plot_partial_effects_on_outcome("fin", [0, 1]).collections) == 2


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (
            UNTIED.assign(family=UNTIED.family % 6),
            {"formula": "age", "cluster_col": "family"},
            "6 clusters are too few",
        ),
        (ROSSI[:60], {}, "7 parameters are many for 60 subjects"),
    ],
)
def test_too_little_for_the_model_warns(rows, options, message):
    with pytest.warns(StatisticalWarning, match=message):
        CoxRankFitter().fit(rows, *WEEKS, **options)


def test_matched_pairs_of_intervals_warn():
    frame = load_diabetes()[:80].assign(pair=np.arange(80) // 2)
    with pytest.warns(StatisticalWarning, match="use cluster_col in place of strata"):
        CoxRankFitter().fit_interval_censoring(frame, "left", "right", strata="pair")
