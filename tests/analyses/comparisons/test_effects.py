"""Effect sizes against melded intervals, and against the draws themselves."""

import numpy as np
import pytest
from cases import INTERVAL, RIGHT, across
from montecarlo import assert_is_quantile, share_error
from scipy import stats

from fidsurv.simulation import Scenario
from fidsurv.statistics import compare, goodness_of_fit

MELDED = {"ci_method": "conservative", "n_samples": 40_000}


def test_conservative_differences_match_bpcp(shared):
    groups = dict(list(shared("data/leukemia").groupby("group")))
    fits = [RIGHT.fit(groups[g].weeks, groups[g].event, params=MELDED) for g in ("6-MP", "placebo")]
    for row in shared("reference/bpcp2samp_leukemia").itertuples():
        found = compare(*fits).at(row.t - 1e-9).iloc[0]  # bpcp2samp reads S just before t
        error = 4 * 2.67 * (row.upper - row.lower) / 3.92 / np.sqrt(40_000)
        assert [found.lower, found.upper] == pytest.approx([row.lower, row.upper], abs=error)
        assert found.p_value == pytest.approx(
            row.p_value, abs=2 * share_error(row.p_value / 2, 40_000)
        )


@pytest.mark.parametrize("measure", ["difference", "ratio", "risk-ratio"])
def test_without_censoring_they_are_melded_binomial_intervals(measure):
    fits = [RIGHT.fit([1, 3], weights=counts, params=MELDED) for counts in ([4, 11], [9, 3])]
    found, rng = compare(*fits).at(2, measure).iloc[0], np.random.default_rng(0)
    (x, n), (y, m) = ((4, 15), (9, 12)) if measure == "risk-ratio" else ((11, 15), (3, 12))
    combine = np.subtract if measure == "difference" else np.divide
    low = combine(rng.beta(x, n - x + 1, 10**6), rng.beta(y + 1, m - y, 10**6))
    high = combine(rng.beta(x + 1, n - x, 10**6), rng.beta(y, m - y + 1, 10**6))
    assert_is_quantile(found.lower, low, 0.025, 38_000)
    assert_is_quantile(found.upper, high, 0.975, 38_000)


@across([RIGHT, INTERVAL])
def test_no_events_in_one_arm_give_an_infinite_limit(case):
    spared, other = case.fit(np.c_[[9] * 10, [np.inf] * 10]), case.fit(weights=[4] * 10)
    for a, b in [(other, spared), (spared, spared)]:
        table = compare(a, b).at([0, 6, 9], "risk-ratio")
        assert not table.isna().any(axis=None)
        assert (table.upper == np.inf).all()
    assert compare(spared, other).at(6, "risk-ratio").lower.item() == 0
    median = compare(spared, other).quantile_difference()
    assert (np.isfinite(median.lower), median.estimate, median.upper) == (True, np.inf, np.inf)


def test_effects_follow_the_guard():
    law = stats.weibull_min(2, scale=3)
    fits = [
        INTERVAL.fit(**Scenario.interval_censored(law, visits).sample(1000, seed))
        for seed, visits in enumerate([[2, 4, 6], [2, 6]])
    ]
    for method, covers in [("guarded", True), ("interpolated", False)]:
        result = compare(*(fit.with_ci_method(method) for fit in fits))
        for found, null in [
            (result.at(4).iloc[0], 0),
            (result.at(4, "ratio").iloc[0], 1),
            (result.restricted_mean_ratio(6), 1),
            (result.quantile_difference(0.2), 0),
        ]:
            assert (found.lower <= null <= found.upper) == covers


def test_summaries_are_quantiles_of_the_paired_draws():
    a, b = RIGHT.fit(), RIGHT.fit(range(3, 23))
    result, times = compare(a, b), (np.arange(4000) + 0.5) / 250
    curves = a.draws(times), b.draws(times)[::-1]
    ratios = np.sort(np.divide(*(x[:, :2500].sum(axis=1) for x in curves)))
    found = result.restricted_mean_ratio(10)
    assert [found.lower, found.upper] == pytest.approx(ratios[[9, -10]], abs=1e-3)
    gaps = np.sort(np.subtract(*((x > 0.8).sum(axis=1) / 250 for x in curves)))
    found = result.quantile_difference(0.8)
    assert [found.lower, found.upper] == pytest.approx(gaps[[9, -10]], abs=0.01)
    assert found.estimate == a.percentile(0.8) - b.percentile(0.8)


def test_one_side_spends_all_of_alpha():
    result = compare(RIGHT.fit(), RIGHT.fit(range(3, 23)))
    both, upper = result.at(5, alpha=0.1).iloc[0], result.at(5, side="upper").iloc[0]
    assert upper.tolist() == [both.estimate, -1, both.upper, both.p_value / 2]
    for ask, value, end in [
        (result.restricted_mean_difference, 9, 9),
        (result.restricted_mean_ratio, 9, np.inf),
        (result.quantile_difference, 0.5, np.inf),
    ]:
        found = ask(value, side="lower")
        assert (found.lower, found.upper) == (ask(value, 0.1).lower, end)
    with pytest.raises(TypeError, match="need two fits"):
        goodness_of_fit(RIGHT.fit(), stats.expon()).at(1)


def test_draws_that_equal_the_null_value_are_no_evidence_against_it():
    """Both curves are exactly 1 at time 0, so every draw of the difference is 0."""
    result = compare(RIGHT.fit(), RIGHT.fit(params={"random_state": 1}))
    assert result.at(0).p_value.iloc[0] == 1
