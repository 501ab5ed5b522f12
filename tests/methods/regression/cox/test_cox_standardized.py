"""Standardized curves, and comparisons of one fit's curves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_is_quantile, law_distance

from fidsurv import CoxRankFitter, GroupedFits
from fidsurv._methods.regression.cox.standardized import mean_failed
from fidsurv._methods.regression.population import read_population
from fidsurv.statistics import compare

TIMES, DRAWS = np.array([1.0, 2.5, 4.0]), 1000
# The error of the table in log H.
TABULATED = 2e-4


def cohort(n=80, at_visits=False):
    rng = np.random.default_rng(0)
    z = rng.normal(size=n)
    arm = np.where(z + rng.normal(size=n) > 0, "b", "a")
    times = 5 * rng.exponential(size=n) / np.exp(z - 0.8 * (arm == "b"))
    lower, upper = np.minimum(times, 8), np.where(times < 8, times, np.inf)
    lower, upper = (np.floor(lower), np.ceil(upper)) if at_visits else (lower, upper)
    return pd.DataFrame({"lower": lower, "upper": upper, "z": z, "arm": arm, "s": np.arange(n) % 2})


def fitted(frame, seed=0, formula="arm + z", method="guarded", **options):
    cox = CoxRankFitter(n_samples=DRAWS, random_state=seed, n_jobs=1, ci_method=method)
    return cox.fit_interval_censoring(frame, "lower", "upper", formula=formula, **options)


def test_the_curves_are_those_of_r(shared):
    cox = CoxRankFitter(firth=False, random_state=0)
    cox.fit(shared("data/veteran"), "days", "event", formula="treatment + cell + karnofsky")
    curves = cox.standardized_curves("treatment")
    assert isinstance(curves, GroupedFits)
    for value, rows in shared("reference/cox_standardized").groupby("treatment"):
        np.testing.assert_allclose(curves[value].predict(rows.days), rows.survival, atol=0.015)


@pytest.mark.parametrize("spread", [0.01, 1, 100])
def test_the_table_gives_the_plain_mean(spread):
    rng = np.random.default_rng(0)
    logs, rates = spread * rng.normal(size=(2, 5, 40))
    logs[:, 0], logs[:, -1], weights = -np.inf, np.inf, rng.random((5, 40))
    each = -np.expm1(-np.exp(np.clip(logs[:, :, None] + rates[:, None], -700, 700)))
    expected = (each * weights[:, None]).sum(axis=2) / weights.sum(axis=1, keepdims=True)
    found = mean_failed(logs, rates, weights)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert (found[:, 0] == 0).all()


@pytest.mark.parametrize("at_visits", [False, True])
def test_over_one_row_it_is_that_rows_curve(at_visits):
    cox, row = fitted(cohort(at_visits=at_visits), strata="s"), {"z": 0.3, "s": 1}
    found, expected = (
        cox.standardized_curves("arm", over=row)["b"],
        cox.curve_for(row | {"arm": "b"}),
    )
    for kind in ("lower", "interpolated", "upper"):
        np.testing.assert_allclose(
            found.draws(TIMES, kind), expected.draws(TIMES, kind), atol=TABULATED
        )


@pytest.mark.parametrize("at_visits", [False, True])
@pytest.mark.parametrize("units", ["rows", "clusters", "sampled"])
def test_the_draws_are_dirichlet_means_of_the_rows_curves(at_visits, units):
    """Two kinds of row, far apart and in different strata, so that their shares matter most."""
    options = {"rows": {}, "clusters": {"cluster_col": "c"}, "sampled": {"robust": True}}[units]
    frame = cohort(at_visits=at_visits).assign(c=np.arange(80) // 2, w=1)
    cox = fitted(frame, strata="s", weights_col="w", **options)
    over = pd.DataFrame({"z": [-2.0, 2.0], "s": [0, 1], "w": [12, 4], "c": [0, 1]})
    first, second = (cox.curve_for(over.assign(arm="a").loc[[k]]).draws(TIMES) for k in (0, 1))
    rng = np.random.default_rng(1)
    sizes = (
        rng.gamma([12, 4], size=(DRAWS, 2))
        if units == "rows"
        else rng.exponential([12, 4], (DRAWS, 2))
    )
    share = sizes[:, :1] / sizes.sum(axis=1, keepdims=True)
    found = cox.standardized_curves("arm", "a", over=over)["a"].draws(TIMES)
    assert law_distance((found - second) / (first - second), np.tile(share, 3)) < 1


def test_arms_share_their_weights_and_populations_do_not():
    frame = cohort()
    cox, halves = fitted(frame), [frame[frame.s == k] for k in (0, 1)]
    a, b = (cox.standardized_curves("arm", [x])[x].draws(TIMES) for x in "ab")
    is_harmful = cox.coefficient_draws_["arm[T.b]"].to_numpy()[:, None] > 0
    assert ((b < a) == is_harmful).all()

    populations = (read_population(cox._model, "arm", x) for x in halves)
    first, second = (x.drawn_weights(np.arange(20))(slice(0, 9)) for x in populations)
    assert not np.allclose(first, second)


def test_new_numbers_that_a_formula_cuts_into_labels_stay_apart():
    cox = fitted(cohort(), formula="arm + C(z > 0)")
    near, far = (
        cox.standardized_curves("arm", "a", over={"z": np.repeat([-z, z], 200)})["a"].draws(TIMES)
        for z in (0.1, 9)
    )
    halves = sum(cox.curve_for({"arm": "a", "z": z}).draws(TIMES) for z in (-1, 1)) / 2
    assert law_distance(near, halves) < 1
    assert law_distance(far, halves) < 1


def test_a_stratum_can_be_the_covariate():
    frame = cohort(300)
    cox = fitted(frame, formula="z", strata="arm")
    for arm, curve in cox.standardized_curves("arm").items():
        plain = cox.predict_survival_function(frame.assign(arm=arm), TIMES).mean(axis=1)
        assert np.all(np.abs(curve.predict(TIMES) - plain) < curve.draws(TIMES).std(axis=0) / 2)


@pytest.mark.parametrize("start", [None, 0.5])
def test_effects_are_taken_draw_by_draw(start):
    curves = pickle.loads(
        pickle.dumps(fitted(cohort(), method="interpolated").standardized_curves("arm"))
    )
    b, a = (curves[x] if start is None else curves[x].given_survival_to(start) for x in "ba")
    result = pickle.loads(pickle.dumps(compare(b, a)))
    grid = np.linspace(0, 4, 2001)
    first, second = (x.draws(grid).astype(float) for x in (b, a))
    areas = [np.trapezoid(x, grid) for x in (first, second)]
    whole = np.linspace(0, 8, 4001)
    reached = [np.r_[whole, np.inf][(x.draws(whole) > 0.85).sum(axis=1)] for x in (b, a)]
    for found, draws in [
        (result.at(4).iloc[0], first[:, -1] - second[:, -1]),
        (result.at(4, "ratio").iloc[0], first[:, -1] / second[:, -1]),
        (result.at(4, "risk-ratio").iloc[0], (1 - first[:, -1]) / (1 - second[:, -1])),
        (result.restricted_mean_difference(4), areas[0] - areas[1]),
        (result.restricted_mean_ratio(4), areas[0] / areas[1]),
        (result.quantile_difference(0.85), reached[0] - reached[1]),
    ]:
        expected = np.sort(draws)[[24, -25]]
        np.testing.assert_allclose(
            [found.lower, found.upper], expected, atol=0.02 * np.ptp(expected)
        )


@pytest.mark.parametrize("at_visits", [False, True])
def test_on_one_baseline_the_difference_has_the_coefficients_p_value(at_visits):
    cox = fitted(cohort(at_visits=at_visits))
    b, a = (cox.curve_for({"arm": x, "z": 0}) for x in "ba")
    harmful = (cox.coefficient_draws_["arm[T.b]"] > 0).sum()
    found = compare(b, a).at([2, 3.5], side="lower").p_value
    np.testing.assert_allclose(found, (1 + harmful) / (1 + DRAWS))


def test_the_limits_allow_any_baseline_that_the_bounds_do():
    """After follow-up both curves may be at 0, and on the way there the difference peaks."""
    cox = fitted(cohort())
    b, a = (cox.curve_for({"arm": x, "z": -2}) for x in "ba")
    ratios = np.exp(cox.coefficient_draws_["arm[T.b]"].to_numpy())[:, None]
    possible = a.draws(8) * np.linspace(0, 1, 50)
    peaks = (possible**ratios - possible).max(axis=1)
    assert compare(b, a).at(20).upper.item() >= np.quantile(peaks, 0.975)


def test_the_bounds_of_two_strata_do_not_move_together():
    cox = fitted(cohort(at_visits=True), method="conservative", strata="s")
    b, a = (cox.curve_for({"arm": "a", "z": 0, "s": s}) for s in (1, 0))
    widest = b.draws(2.5, "upper") - a.draws(2.5, "lower")
    assert_is_quantile(compare(b, a).at(2.5).upper.item(), widest, 0.975)


def test_curves_of_two_fits_to_the_same_rows_are_refused():
    b, a = (fitted(cohort(), seed).standardized_curves("arm")["a"] for seed in (0, 1))
    with pytest.raises(TypeError, match="not independent"):
        compare(b, a)


@pytest.mark.parametrize(
    ("arguments", "over", "message"),
    [
        (["s"], None, r"\['s'\] is not among"),
        (["z"], None, "'z' is a number"),
        (["arm", ["c"]], None, "'arm' has an unseen category"),
        (["arm", []], None, "values is empty"),
        (["arm"], {"s": [0, 1]}, "'z'"),
        (["arm"], {"z": [0, np.nan]}, "'z' is missing"),
        (["arm"], None, "Give over="),
    ],
)
def test_bad_requests_are_refused(arguments, over, message):
    frame = cohort()
    cox = fitted(frame.assign(entry=frame.s * frame.lower / 2), entry_col="entry")
    with pytest.raises(ValueError, match=message):
        cox.standardized_curves(*arguments, over=over)


def test_a_row_of_several_subjects_has_their_summed_weight():
    rows = pd.DataFrame({"z": [0.0, 1, 1, 1], "arm": "a"})
    population = read_population(fitted(cohort())._model, "arm", rows)
    weights = population.drawn_weights(np.arange(2))(slice(None))
    assert law_distance(weights[:, :1], np.random.default_rng(0).gamma(1, size=(DRAWS, 1))) < 1
    assert law_distance(weights[:, 1:], np.random.default_rng(0).gamma(3, size=(DRAWS, 1))) < 1


def test_a_curve_does_not_depend_on_the_values_asked_beside_it():
    cox = fitted(cohort(), strata="s")
    together = cox.standardized_curves("arm")["b"].draws(TIMES)
    alone = cox.standardized_curves("arm", ["b"])["b"].draws(TIMES)
    np.testing.assert_array_equal(together, alone)
