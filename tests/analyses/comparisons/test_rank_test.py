"""The rank test against R, lifelines, and enumeration."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines.statistics import multivariate_logrank_test
from montecarlo import share_error
from scipy import stats

from fidsurv._analyses.comparisons import permutation, ranks
from fidsurv.simulation import Scenario
from fidsurv.statistics import rank_test

BOUNDS = {"lower_bound": "lower", "upper_bound": "upper"}
DURATIONS = {"durations": "days", "event_observed": "event"}
SMALL = pd.DataFrame(
    {
        "days": [1, 2, 2, 3, 4, 4, 6, 7, 9.0],
        "event": [1, 1, 1, 0, 1, 0, 1, 1, 0],
        "arm": [*"aabacbbcc"],
        "site": [0, 1, 0, 1, 0, 1, 0, 1, 0],
    }
).assign(lower=lambda x: x.days - x.event / 2, upper=lambda x: x.days.where(x.event == 1, np.inf))


def run(frame=SMALL, by="arm", columns=DURATIONS, **options):
    return rank_test(frame, by, **columns, **({"random_state": 0} | options))


def test_scores_and_p_values_match_ictest(shared):
    forms = {"mice": {"times": "age", "event_occurred": "tumor"}, "veteran": DURATIONS}
    for (name, scores), rows in shared("reference/ictest").groupby(["data", "scores"]):
        by = "cell" if name == "veteran" else "group"
        result = run(shared(f"data/{name}"), by, forms.get(name, BOUNDS), scores=scores)
        np.testing.assert_allclose(result.groups.score_sum[rows.group], rows.score_sum, atol=1e-4)
        expected = rows.p_value.iloc[0]
        assert result.p_value == pytest.approx(expected, abs=share_error(expected, 9999) + 2e-4)


def test_the_stratified_statistic_is_survdiffs(shared):
    result = run(shared("data/veteran"), "cell", strata="treatment")
    assert (round(result.test_statistic, 1), result.degrees_of_freedom) == (22.8, 3)


def test_sums_are_observed_less_expected_and_the_statistic_is_lifelines():
    expected = dict.fromkeys("abc", 0.0)
    for day in SMALL.days[SMALL.event == 1]:
        for arm, share in SMALL.arm[SMALL.days >= day].value_counts(normalize=True).items():
            expected[arm] += share
    observed = SMALL.groupby("arm").event.sum()
    for columns in (DURATIONS, BOUNDS):
        sums = run(columns=columns).groups.score_sum
        np.testing.assert_allclose(sums, observed - pd.Series(expected), atol=1e-6)
    theirs = multivariate_logrank_test(SMALL.days, SMALL.arm, SMALL.event)
    assert run().test_statistic == pytest.approx(theirs.test_statistic)
    mirrored = run(SMALL.assign(days=10 - SMALL.days), censoring="left")
    assert mirrored.test_statistic == pytest.approx(theirs.test_statistic)
    np.testing.assert_allclose(mirrored.groups.score_sum, -run().groups.score_sum)


@pytest.mark.parametrize("columns", [DURATIONS, BOUNDS])
@pytest.mark.parametrize("options", [{}, {"trend": [0, 1, 5], "alternative": "less"}])
@pytest.mark.slow
def test_the_p_value_matches_enumeration_within_strata(columns, options, monkeypatch):
    monkeypatch.setattr(permutation, "_GUARDED_BELOW", 0)
    orders = [set(itertools.permutations(rows.arm)) for _, rows in SMALL.groupby("site")]
    frame, options = SMALL.sort_values("site", kind="stable"), options | {"strata": "site"}
    statistics = np.array(
        [
            run(
                frame.assign(arm=a + b), columns=columns, n_permutations=1, **options
            ).test_statistic
            for a, b in itertools.product(*orders)
        ]
    )
    result, sign = (
        run(columns=columns, n_permutations=40_000, **options),
        -1 if len(options) > 1 else 1,
    )
    exact = (sign * statistics >= sign * result.test_statistic - 1e-7).mean()
    assert result.p_value == pytest.approx(exact, abs=share_error(exact, 40_000))


def test_heavy_weights_are_dealt_out_exactly():
    frame = pd.DataFrame({"age": 1, "ill": [6, 3], "seen": [200_000, 800_000], "arm": ["a", "b"]})
    columns = {"times": "age", "event_occurred": "ill", "trials": "seen"}
    result = run(frame, columns=columns, alternative="greater", n_permutations=99_999)
    exact = stats.hypergeom.sf(5, 10**6, 9, 200_000)
    assert result.groups.n.tolist() == [200_000, 800_000]
    assert result.p_value == pytest.approx(exact, abs=share_error(exact, 99_999))


@pytest.mark.parametrize(
    ("ill", "seen", "law"),
    [
        ([40_300, 160_000], [200_000, 800_000], "normal"),
        ([12, 200_000], [40, 10**6], "permutation"),
    ],
)
def test_heavy_weights_are_dealt_out_only_where_the_normal_law_errs(ill, seen, law):
    frame = pd.DataFrame({"age": 1, "ill": ill, "seen": seen, "arm": ["a", "b"]})
    columns = {"times": "age", "event_occurred": "ill", "trials": "seen"}
    result = run(frame, columns=columns, alternative="greater")
    exact = stats.hypergeom.sf(ill[0] - 1, sum(seen), sum(ill), seen[0])
    assert result.null_distribution == law
    assert result.p_value == pytest.approx(exact, abs=share_error(exact, 10_000))


def test_large_data_use_the_chi_square_law():
    frame = Scenario.right_censored(stats.expon(), stats.expon()).sample(30_000, 0)
    frame = frame.set_axis(["days", "event"], axis=1).assign(arm=np.arange(30_000) % 3)
    result, theirs = run(frame), multivariate_logrank_test(frame.days, frame.arm, frame.event)
    assert result.null_distribution == "chi squared"
    assert result.p_value == pytest.approx(theirs.p_value, abs=0.01)


@pytest.mark.parametrize("columns", [DURATIONS, BOUNDS])
@pytest.mark.parametrize("options", [{}, {"trend": [0, 1, 2], "alternative": "less"}])
def test_the_large_sample_law_agrees_with_relabelling(columns, options, monkeypatch):
    rng, arm = np.random.default_rng(0), np.arange(1500) % 3
    days, event = rng.exponential(1 + 0.1 * arm), rng.random(1500) < 0.8
    frame = pd.DataFrame({"days": days, "event": event, "arm": arm, "lower": days - 1e-9 * event})
    frame["upper"] = frame.days.where(frame.event, np.inf)
    relabelled = run(frame, columns=columns, n_permutations=40_000, **options)
    monkeypatch.setattr(permutation, "MOST_SHUFFLED", 0)
    monkeypatch.setattr(ranks, "MOST_SHUFFLED", 0)
    large = run(frame, columns=columns, **options)
    assert large.null_distribution == ("normal" if options else "chi squared")
    assert 0.001 < relabelled.p_value < 0.2  # where a wrong law would show
    assert large.p_value == pytest.approx(
        relabelled.p_value, abs=share_error(relabelled.p_value, 40_000)
    )


def test_the_wilcoxon_statistic_has_its_own_variance():
    survival, sums, variance = 1.0, 0.0, 0.0
    frame = SMALL.assign(arm=SMALL.arm == "a")
    for day in sorted(set(frame.days[frame.event == 1])):
        at_risk, died = frame.arm[frame.days >= day], frame.arm[(frame.days == day) & frame.event]
        n, d, share = len(at_risk), len(died), at_risk.mean()
        sums += survival * (died.sum() - d * share)
        variance += survival**2 * share * (1 - share) * d * (n - d) / (n - 1)
        survival *= 1 - d / n
    assert run(frame, scores="wilcoxon").test_statistic == pytest.approx(sums**2 / variance)


@pytest.mark.slow
def test_a_small_group_followed_longer_is_not_rejected_too_often():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(300):
        frame = pd.concat(
            Scenario.interval_censored(stats.expon(scale=8), visits).sample(n, rng).assign(arm=n)
            for n, visits in [
                (30, range(1, 16)),
                (300, lambda n, rng: np.c_[np.ones(n), rng.choice([1, 1, 1, 1, 15], n)]),
            ]
        )
        columns = {name: name for name in frame.columns[:2]}
        rejected.append(run(frame, columns=columns, n_permutations=199).p_value <= 0.05)
    assert np.mean(rejected) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 300)


def test_pairs_are_tested_alone_and_adjusted():
    result = run(pd.concat([SMALL] * 3))
    pairs, alone = result.pairwise(), run(pd.concat([SMALL] * 3).query("arm != 'b'"))
    assert pairs.loc[("a", "c")].tolist()[:2] == pytest.approx(
        [alone.test_statistic, alone.p_value]
    )
    ordered = pairs.sort_values("p_value")
    assert ordered.p_adjusted.tolist() == (ordered.p_value * [3, 2, 1]).cummax().clip(0, 1).tolist()
    assert (
        result.pairwise("bonferroni").p_adjusted.tolist() == (3 * pairs.p_value).clip(0, 1).tolist()
    )
    for none in ("none", None):
        assert result.pairwise(none).p_adjusted.tolist() == pairs.p_value.tolist()
    saved = pickle.dumps(result)
    assert b"fidsurv._" not in saved
    assert pickle.loads(saved).pairwise().equals(pairs)


def test_one_sided_tests_point_the_right_way():
    frame = pd.concat([SMALL] * 3).query("arm != 'b'")
    assert (
        run(frame, alternative="greater").p_value
        < 0.01
        < 0.99
        < run(frame, alternative="less").p_value
    )
    doses = {"c": 0, "b": 1, "a": 2}
    assert run(pd.concat([SMALL] * 3), trend=doses, alternative="greater").p_value < 0.01


@given(
    st.permutations(range(9)), st.lists(st.integers(1, 3), min_size=9, max_size=9), st.booleans()
)
def test_order_weights_and_library_change_nothing(order, weights, as_bounds):
    options = {
        "columns": BOUNDS if as_bounds else DURATIONS,
        "strata": "site",
        "n_permutations": 99,
    }
    repeated = run(SMALL.loc[SMALL.index.repeat(weights)], **options)
    table = pl.DataFrame(SMALL.assign(w=weights).iloc[order].to_dict("list"))
    weighted = run(table, weights="w", **options)
    assert weighted.p_value == repeated.p_value
    np.testing.assert_allclose(weighted.groups, repeated.groups, atol=1e-9)


@pytest.mark.parametrize("columns", [DURATIONS, BOUNDS])
def test_groups_and_strata_that_say_nothing(columns):
    lone = SMALL.query("arm == 'a'").assign(site=7)
    with_lone, without = (
        run(x, columns=columns, strata="site") for x in (pd.concat([SMALL, lone]), SMALL)
    )
    assert with_lone.test_statistic == pytest.approx(without.test_statistic)
    assert run(columns=columns, strata="arm").p_value == 1
    assert run(SMALL.assign(event=0, upper=np.inf), columns=columns).p_value == 1
    spared = SMALL.assign(arm=SMALL.event)
    assert run(spared, columns=columns).groups.score_sum[0] < 0


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (SMALL.assign(arm="a"), {}, "only one group"),
        (SMALL.assign(arm=[None, *"aabbccab"]), {}, "by='arm' is missing in row 0"),
        (SMALL.assign(site=np.nan), {"strata": "site"}, "strata='site' is missing"),
        (SMALL, {"alternative": "less"}, "two groups, or a trend"),
        (SMALL, {"trend": [1, 2]}, "a number for each of"),
        (SMALL, {"entry": "site", "censoring": "left"}, "entry needs right-censored"),
        (SMALL, {"censored": 0}, "censored goes with cause"),
    ],
)
def test_bad_input(frame, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(frame, **options)
