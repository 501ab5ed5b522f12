"""Rank tests with late entry, competing causes, and more subjects than can be relabelled."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.statistics import multivariate_logrank_test
from montecarlo import share_error
from scipy import stats

from fidsurv._analyses.comparisons import ranks
from fidsurv.exceptions import LimitError
from fidsurv.statistics import rank_test

DURATIONS = {"durations": "days", "event_observed": "event", "random_state": 0}


def test_late_entry_gives_rs_log_rank_sums(shared):
    row = shared("reference/logrank_entry").query("method == 'direct'").iloc[0]
    result = rank_test(
        shared("data/channing").rename(columns={"exit": "days"}), "male", entry="entry", **DURATIONS
    )
    assert result.test_statistic == pytest.approx(row.chisq, abs=1e-6)
    assert result.groups.score_sum[1] == pytest.approx(row.observed - row.expected)
    assert result.p_value == pytest.approx(row.p, abs=share_error(row.p, 9999))


def test_grays_test_is_cmprsks(shared):
    for row in shared("reference/gray").itertuples():
        name, by, *strata = row.case.split("_")
        frame = shared(f"data/{name}").rename(columns={"months": "days", "cause": "event"})
        result = rank_test(
            frame, by, strata=strata[-1] if strata else None, cause=row.cause, **DURATIONS
        )
        found = result.test_statistic, result.degrees_of_freedom, result.p_value
        assert found == pytest.approx((row.chisq, row.df, row.p), abs=1e-6)


def cohort(n=90):
    rng, arm = np.random.default_rng(0), np.arange(n) % 3
    entry = rng.integers(0, 2 + arm)
    days = entry + rng.geometric(0.1 * (1 + arm))
    return pd.DataFrame(
        {"entry": entry, "days": days, "event": rng.choice([0, 1, 1, 2], n), "arm": arm}
    )


@pytest.mark.parametrize(
    "options", [{"cause": 1}, {"cause": 1, "entry": "entry"}, {"entry": "entry"}]
)
@pytest.mark.parametrize("scores", ["logrank", "wilcoxon"])
def test_trends_pairs_weights_and_pickles(options, scores):
    frame = cohort() if "cause" in options else cohort().eval("event = event > 0")

    def run(frame, **more):
        return rank_test(frame, "arm", scores=scores, **DURATIONS, **options, **more)

    result, pair = run(frame), run(frame[frame.arm != 1])
    assert pickle.loads(pickle.dumps(result)).pairwise().loc[(0, 2)].tolist()[:2] == pytest.approx(
        [pair.test_statistic, pair.p_value]
    )
    rising, falling = (run(frame, trend=[0, 1, 2], alternative=x) for x in ("greater", "less"))
    assert rising.p_value < 0.2 < 0.8 < falling.p_value
    assert rising.test_statistic**2 <= result.test_statistic
    weights = np.arange(90) % 4
    weighted, repeated = (
        run(frame.assign(w=weights), weights="w"),
        run(frame.loc[frame.index.repeat(weights)]),
    )
    assert (weighted.test_statistic, weighted.p_value) == pytest.approx(
        (repeated.test_statistic, repeated.p_value)
    )


def test_causes_may_be_words():
    frame = cohort()
    words = frame.assign(event=np.array(["alive", "relapse", "death"])[frame.event])
    result = rank_test(words, "arm", cause="relapse", censored="alive", **DURATIONS)
    assert result.p_value == rank_test(frame, "arm", cause=1, **DURATIONS).p_value
    assert "incidence of relapse differs among 0, 1, 2" in repr(result)


def unequally_followed(n):
    """A tenth at rate 1.4 followed to 0.05, and the rest at rate 1 followed to 2."""
    parts = []
    for size, rate, end in [(n // 10, 1.4, 0.05), (n - n // 10, 1, 2)]:
        times = stats.expon(scale=1 / rate).ppf((np.arange(size) + 0.5) / size)
        parts.append(
            pd.DataFrame({"days": np.minimum(times, end), "event": times < end, "arm": rate})
        )
    return pd.concat(parts).assign(upper=lambda x: x.days.where(x.event, np.inf))


def test_unequal_follow_up_keeps_its_power_in_a_large_sample():
    frame = unequally_followed(30_000)
    expected = multivariate_logrank_test(frame.days, frame.arm, frame.event).p_value
    assert (
        rank_test(frame, "arm", **DURATIONS).p_value
        == pytest.approx(expected)
        == pytest.approx(7e-6, abs=1e-6)
    )
    bounds = {"lower_bound": "days", "upper_bound": "upper"}
    assert rank_test(frame, "arm", **bounds).p_value == pytest.approx(expected)
    # True intervals have the groups' own variance, which errs on the safe side here.
    assert (
        rank_test(frame.assign(days=frame.days - 1e-9 * frame.event), "arm", **bounds).p_value
        < 0.05
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scores": "wilcoxon", "alternative": "less"},
        {"censoring": "left", "alternative": "greater"},
    ],
)
@pytest.mark.parametrize("digits", [2, 9])
def test_nothing_jumps_where_relabelling_stops(options, digits, monkeypatch):
    frame = unequally_followed(3000).round(digits)
    frame["days"] = 3 - frame.days if "censoring" in options else frame.days
    relabelled = rank_test(frame, "arm", **DURATIONS, **options)
    monkeypatch.setattr(ranks, "MOST_SHUFFLED", 0)
    counted = rank_test(frame, "arm", **DURATIONS, **options)
    assert counted.null_distribution != relabelled.null_distribution
    assert counted.test_statistic == pytest.approx(relabelled.test_statistic)
    np.testing.assert_allclose(counted.groups, relabelled.groups, atol=1e-6)
    assert counted.p_value == pytest.approx(
        relabelled.p_value, abs=share_error(relabelled.p_value, 5000)
    )


def test_rare_events_among_very_many_have_the_exact_law():
    frame = pd.DataFrame(
        {"days": 1, "event": [1, 0] * 2, "arm": [0, 0, 1, 1], "w": [2, 1998, 7, 97_993]}
    )
    result = rank_test(
        frame, "arm", weights="w", alternative="greater", n_permutations=99_999, **DURATIONS
    )
    exact = stats.hypergeom.sf(1, 100_000, 9, 2000)
    assert result.p_value == pytest.approx(exact, abs=share_error(exact, 99_999))


def test_an_identifier_is_no_group():
    with pytest.raises(LimitError, match=r"groups is 201, above the limit of 200.*identifier"):
        rank_test(
            cohort(201).eval("event = event > 0").reset_index(),
            "index",
            n_permutations=1,
            **DURATIONS,
        )
