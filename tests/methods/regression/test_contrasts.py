"""A contrast is the coefficient of a fit that is coded to have it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from montecarlo import Z

from fidsurv import CoxRankFitter, PossibilityAFTFitter
from fidsurv._methods.regression import contrasts

FITS = {
    "profile": (CoxRankFitter, False, {}),
    "robust": (CoxRankFitter, False, {"cluster_col": "site"}),
    "strata": (CoxRankFitter, False, {"strata": "half"}),
    "calibrated": (CoxRankFitter, True, {}),
    "accelerated": (PossibilityAFTFitter, False, {}),
}


def cohort(n=90):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": rng.choice([*"abc"], n), "age": rng.normal(50, 10, n)})
    times = 5 * rng.exponential(size=n) / np.exp(0.7 * (frame.g == "b") + 0.03 * (frame.age - 50))
    return frame.assign(
        lower=np.minimum(times, 8),
        upper=times.where(times < 8, np.inf),
        site=np.arange(n) // 3,
        half=np.arange(n) % 2,
    )


def fitted(kind, formula, frame=None, seed=0):
    (cls, at_visits, options), frame = FITS[kind], cohort() if frame is None else frame
    if at_visits:
        frame = frame.assign(lower=np.floor(frame.lower), upper=np.ceil(frame.upper))
    fitter = cls(random_state=seed, n_jobs=1)
    return fitter.fit_interval_censoring(frame, "lower", "upper", formula=formula, **options)


def row_of(fit, term):
    return fit.summary[fit.summary.index.get_level_values(-1) == term].reset_index(drop=True)


def both_ways(kind, formula, n, seed=0):
    frame = cohort(n)
    recoded = frame.assign(g=pd.Categorical(frame.g, [*"cab"]), age=frame.age - 60)
    found = fitted(kind, formula, frame, seed).contrast(
        {"g": "b", "age": 60}, {"g": "c", "age": 60}
    )
    return found, row_of(fitted(kind, formula, recoded, seed), "g[T.b]")


@pytest.mark.parametrize("formula", ["g + age", "g * age"])
@pytest.mark.parametrize("kind", ["profile", "robust", "strata", "accelerated"])
def test_a_contrast_is_the_coefficient_of_a_recoded_fit(kind, formula):
    """Accelerated times need many rows before nothing is simulated."""
    found, expected = both_ways(kind, formula, 4000 if kind == "accelerated" else 90)
    limits = ["coef", "coef lower 95%", "coef upper 95%"]
    np.testing.assert_allclose(found[limits], expected[limits], rtol=0, atol=1e-4)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)


@pytest.mark.parametrize("kind", ["calibrated", "accelerated"])
def test_a_calibrated_contrast_agrees_within_monte_carlo_error(kind):
    runs = [both_ways(kind, "g + age", 30, seed) for seed in range(8)]
    found, expected = (pd.concat(x).filter(regex="^coef") for x in zip(*runs, strict=True))
    errors = np.sqrt((found.var() + expected.var()) / len(runs))
    assert (np.abs(found.mean() - expected.mean()) <= Z * errors + 1e-9).all()
    assert (found.std().iloc[1:] > 1e-4).all()


def test_a_column_left_out_is_typical_and_rows_may_have_their_own_references():
    fit, age = fitted("profile", "g * age + I(age**2)"), cohort().age.median()
    found = fit.contrast({"g": ["b", "c"]}, {"g": ["a", "b"]})
    scores = fit.predict(pd.DataFrame({"g": [*"abc"], "age": age}))
    np.testing.assert_allclose(found.coef, np.diff(scores))
    table = cohort().head(3).set_axis([*"xyz"])
    found = fit.contrast(table, table.loc["x"])
    np.testing.assert_allclose(found.coef, fit.predict(table) - fit.predict(table)[0], atol=1e-9)
    assert found.loc["x"].filter(like="exp").eq(1).all()
    assert found.p.isna().tolist() == [True, False, False]


def test_the_ratio_of_accelerated_times_is_that_of_the_lives():
    fit = fitted("accelerated", "I(1000 / (age + 273))")
    use, test = {"age": 20}, {"age": 70}
    lives = fit.predict_median(use).item() / fit.predict_median(test).item()
    assert fit.contrast(use, test)["exp(coef)"].item() == pytest.approx(lives)


@pytest.mark.parametrize(("side", "other"), [("lower", "upper"), ("upper", "lower")])
def test_a_one_sided_limit_is_0_at_its_own_p_value(side, other):
    fit, rows = fitted("profile", "g + age"), [{"g": "b"}, {"g": "a"}]
    rows = rows if side == "lower" else rows[::-1]
    found = fit.contrast(*rows, side=side, alpha=fit.contrast(*rows, side=side).p.item())
    assert found.filter(like=f"coef {side}").squeeze() == pytest.approx(0, abs=1e-3)
    assert np.isinf(found.filter(like=f"coef {other}").squeeze())


def test_a_saved_fit_keeps_its_contrasts(monkeypatch):
    fit = fitted("calibrated", "g")
    expected, opened = fit.contrast({"g": "b"}, {"g": "c"}), pickle.loads(pickle.dumps(fit))
    monkeypatch.delattr(contrasts, "_solve")
    pd.testing.assert_frame_equal(opened.contrast({"g": "b"}, {"g": "c"}), expected)


@pytest.mark.parametrize(
    ("rows", "reference", "message"),
    [
        ({"g": "z"}, {"g": "a"}, "'g' has an unseen category"),
        ({"g": "b", "age": 40}, {"g": "a"}, r"\['age'\] in both"),
        ({"site": 1}, {"site": 2}, r"\['site'\] is not among"),
        ({"half": 0}, {"half": 1}, r"differ in the strata \['half'\]"),
        ({"age": [1, 2, 3]}, {"age": [1, 2]}, "one for each of 3"),
    ],
)
def test_a_contrast_without_meaning_is_refused(rows, reference, message):
    with pytest.raises(ValueError, match=message):
        fitted("strata", "g + age").contrast(rows, reference)


def test_the_plots_show_the_contrasts():
    fit = fitted("profile", "g + bs(age, df=3)")
    ax = fit.plot_contrast("age", 45)
    ages, ratios = ax.lines[0].get_data()
    np.testing.assert_allclose(ratios, fit.contrast({"age": ages}, {"age": 45})["exp(coef)"])
    ax.clear()
    ratios = fit.plot_contrast("g", "a").lines[0].get_xdata().astype(float)
    np.testing.assert_allclose(ratios, [1, *fit.hazard_ratios_.filter(like="g[")])
    with pytest.raises(ValueError, match="'site'"):
        fit.plot_contrast("site")
