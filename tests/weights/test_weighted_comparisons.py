"""Groups with sampling weights or shared clusters: paired curves, and the robust score test."""

import pickle

import numpy as np
import pandas as pd
import pytest
from montecarlo import share_error
from scipy import stats

import fidsurv
from fidsurv import CompetingRisksFiducialFitter, RightCensoredFiducialFitter, fit_groups
from fidsurv.exceptions import StatisticalWarning
from fidsurv.statistics import compare, rank_test

COLUMNS = {"durations": "time", "event_observed": "event"}


def pairs(n=400, seed=0):
    rng = np.random.default_rng(seed)
    pair = np.arange(n) // 2
    frailty = rng.gamma(0.3, 1 / 0.3, n)[pair]
    waits = np.array([rng.uniform(1, 4, n), rng.exponential(1 / frailty), rng.exponential(4, n)])
    rows = {"time": waits.min(axis=0), "cause": waits.argmin(axis=0), "pair": pair}
    rows = pd.DataFrame(rows | {"arm": np.arange(n) % 2, "w": rng.uniform(1, 3, n)})
    return rows.assign(event=rows.cause == 1)


@pytest.mark.parametrize("several", [False, True])
def test_matched_groups_are_compared_pair_by_pair(several):
    rows = pairs()
    fitter = (CompetingRisksFiducialFitter if several else RightCensoredFiducialFitter)(
        random_state=0
    )
    columns = COLUMNS | ({"event_observed": "cause", "event_of_interest": 1} if several else {})
    if not several:  # nobody is then censored before 1, and a curve there is a share
        rows = rows.assign(time=rows.time.where(rows.cause < 2, 4))
    fits = pickle.loads(pickle.dumps(fit_groups(fitter, rows, "arm", clusters="pair", **columns)))
    failed = (rows.event & (rows.time <= 0.9)).to_numpy(float).reshape(-1, 2)
    error = np.diff(failed).std() / np.sqrt(len(failed))
    assert error < 0.8 * np.sqrt(failed.var(axis=0).sum() / len(failed))
    found = compare(fits[0], fits[1]).at(0.9).iloc[0]
    assert found.upper - found.lower == pytest.approx(3.92 * error, rel=0.12)


def test_fits_of_separate_calls_are_independent():
    fitter = RightCensoredFiducialFitter(random_state=0, n_samples=100)
    first, second = (
        fit_groups(fitter, pairs(100, seed), "arm", clusters="pair", **COLUMNS) for seed in (0, 1)
    )
    later = [fit.given_survival_to(0.1) for fit in first.values()]
    assert compare(*later).draws == "paired"
    assert not hasattr(compare(first[0], second[1]), "draws")


def test_grouped_fits_ignore_the_order_of_rows_and_read_weights_alike():
    rows = pairs(100).assign(w=lambda x: x.w.where(x.arm == 0, 5))
    fitter = RightCensoredFiducialFitter(random_state=0, n_samples=100)
    assert fit_groups(fitter, rows, "arm", weights="w", **COLUMNS).summary.n.tolist() == [50, 50]
    first, second = (
        fit_groups(fitter, x, "arm", weights="w", clusters="pair", **COLUMNS)[0].draws([0.5])
        for x in (rows, rows[::-1].assign(pair=-rows.pair))
    )
    np.testing.assert_allclose(first, second, atol=1e-6)


def test_groups_of_an_estimator_without_clusters_name_one_with():
    with pytest.raises(TypeError, match="use RightCensoredFiducialFitter"):
        fit_groups(fidsurv.SmoothHazardFitter(), pairs(), "arm", clusters="pair", **COLUMNS)


def test_the_score_test_and_the_curves_are_those_of_r(shared):
    right = shared("reference/robust_curves")
    veteran = shared("data/veteran").assign(w=lambda x: 0.5 + 0.3 * (x.age % 5))
    for name, rows, by, more in [
        ("veteran", veteran, "treatment", {"weights": "w"}),
        ("rats", shared("data/rats"), "rx", {"clusters": "litter"}),
    ]:
        own, columns = right[right.data == name], {"durations": "days", "event_observed": "event"}
        statistic = rank_test(rows, by, **columns, **more).test_statistic
        assert statistic == pytest.approx(own.estimate.iloc[-1], abs=1e-6)
        fits = fit_groups(RightCensoredFiducialFitter(random_state=0), rows, by, **columns, **more)
        for arm, fit in fits.items():
            curve = own[own.arm == str(arm)]
            found = fit.npmle_.iloc[:, 0].asof(curve.time.tolist())
            np.testing.assert_allclose(found, curve.estimate, atol=1e-6)
            assert (
                np.abs(fit.predict(curve.time) - curve.estimate.to_numpy())
                < curve.se.to_numpy() / 2
            ).all()


def crossed():
    rng = np.random.default_rng(3)
    rows = pairs(240).assign(site=rng.integers(2, size=240), dose=rng.integers(3, size=240))
    rows["time"] = np.ceil(10 * rows.time) / 10
    return rows.assign(entry=np.minimum(rng.integers(0, 4, 240) / 10, rows.time - 0.1).round(1))


def test_strata_entry_ties_and_causes_give_r_s_robust_score():
    rows, more = crossed(), {"weights": "w", "clusters": "pair"}
    # coxph(Surv(entry, time, event) ~ factor(dose) + strata(site), weights = w, cluster = pair,
    #       ties = "breslow")$rscore
    test = rank_test(rows, "dose", strata="site", entry="entry", **COLUMNS, **more)
    assert test.test_statistic == pytest.approx(0.1428965526, abs=1e-6)
    # The same on Fine and Gray's rows, weighted by each dose's own censoring, without strata.
    test = rank_test(rows, "dose", durations="time", event_observed="cause", cause=1, **more)
    assert test.test_statistic == pytest.approx(0.5944192633, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"scores": "wilcoxon"}, {"trend": [0, 1, 3]}])
@pytest.mark.parametrize("form", [{"entry": "entry"}, {"censoring": "left"}, {"cause": 1}])
def test_the_test_ignores_the_scale_of_weights_and_nears_the_plain_one(options, form):
    rows = pd.concat([crossed()] * 2, ignore_index=True)
    rng = np.random.default_rng(0)
    rows["time"] += rng.uniform(0, 0.1, 480)
    columns = COLUMNS | ({"event_observed": "cause"} if "cause" in form else {}) | form | options
    first, second = (
        rank_test(rows.assign(w=scale * rows.w), "dose", weights="w", **columns)
        for scale in (1e-7, 1e7)
    )
    assert first.p_value == pytest.approx(second.p_value)
    reopened = pickle.loads(pickle.dumps(first))
    np.testing.assert_allclose(reopened.pairwise(), second.pairwise())
    plain, robust = (rank_test(rows, "dose", robust=x, **columns) for x in (False, True))
    assert robust.test_statistic == pytest.approx(plain.test_statistic, rel=0.15)
    assert (np.sign(robust.groups.score_sum) == np.sign(plain.groups.score_sum)).all()


def test_a_small_group_without_events_is_no_evidence():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"arm": 1 * (np.arange(1200) < 30), "w": rng.uniform(1, 2, 1200)})
    rows = rows.assign(
        event=rows.index >= 1180, time=np.where(rows.index >= 1180, rng.random(1200), 1)
    )
    test = rank_test(rows, "arm", weights="w", **COLUMNS)
    assert test.test_statistic > 8  # its residuals are all alike, and tiny
    assert test.p_value > 0.3  # half an event was expected


@pytest.mark.parametrize("more", [{"weights": "w"}, {"clusters": "pair"}])
def test_the_size_of_the_test(more):
    p_values = [
        rank_test(pairs(200, seed), "arm", **COLUMNS, **more).p_value for seed in range(200)
    ]
    if "clusters" in more:
        assert abs(np.mean(np.array(p_values) < 0.5) - 0.5) < share_error(0.5, 200)
    assert np.mean(np.array(p_values) < 0.05) < 0.05 + share_error(0.05, 200)


def test_what_the_test_cannot_take_is_refused_or_warned_of():
    rows = pairs().assign(upper=lambda x: x.time + 1, one=1, few=lambda x: x.pair % 4)
    with pytest.raises(ValueError, match="Use CoxRankFitter"):
        rank_test(rows, "arm", lower_bound="time", upper_bound="upper", weights="w")
    with pytest.raises(ValueError, match="two clusters or more"):
        rank_test(rows, "arm", clusters="one", **COLUMNS)
    with pytest.raises(ValueError, match="not a whole number"):
        rank_test(rows, "arm", weights="w", robust=False, **COLUMNS)
    with pytest.warns(StatisticalWarning, match="4.0 effective units"):
        rank_test(rows, "arm", clusters="few", **COLUMNS)


def test_the_p_value_raises_each_residual_by_its_leverage_and_follows_the_f_law():
    """Plain loops, on untied events that are too many for the model's variance to count."""
    n = 120
    rng = np.random.default_rng(0)
    arm, w = np.arange(n) % 2, rng.uniform(1, 3, n)
    time = rng.exponential(1 + 0.5 * arm)
    residuals = np.zeros(n)
    for i in range(n):
        at_risk = time >= time[i]
        centred = arm - np.average(arm, weights=w * at_risk)
        residuals -= at_risk * centred * w[i] / (w @ at_risk)
        residuals[i] += centred[i]
    leverages = w / np.bincount(arm, w)[arm]
    statistic = (w @ residuals) ** 2 / ((w * residuals) ** 2 / (1 - leverages)).sum()
    degrees_of_freedom = (leverages**2).sum() ** 2 / (leverages**4).sum()

    rows = pd.DataFrame({"time": time, "arm": arm, "w": w})
    found = rank_test(rows, "arm", durations="time", weights="w").p_value
    assert found == pytest.approx(stats.f.sf(statistic, 1, degrees_of_freedom), rel=1e-6)


def test_paired_groups_may_have_different_kinds_of_interval():
    rows = pairs()
    rows["entry"] = rows.time * np.linspace(0, 0.5, len(rows)) * rows.arm
    fitter = CompetingRisksFiducialFitter(random_state=0, n_samples=400)
    columns = {"durations": "time", "event_observed": "cause", "event_of_interest": 1}
    fits = fit_groups(fitter, rows, "arm", clusters="pair", entry="entry", **columns)
    result = compare(fits[0], fits[1])
    found = result.at(1).iloc[0]
    assert found.lower < fits[0].predict(1) - fits[1].predict(1) < found.upper
    assert 0 < result.p_value <= 1


@pytest.mark.parametrize("tied", [False, True])
def test_three_pairs_of_one_sign_are_no_evidence_though_a_partner_fails_next(tied):
    """McNemar's mid-p value is 0.125."""
    times = np.random.default_rng(0).uniform(2, 9, (30, 2))
    times[:3, 0] = 1 if tied else [0.8, 0.9, 1]
    times[0, 1] = 1.1
    rows = pd.DataFrame({"time": times.ravel(), "arm": [0, 1] * 30, "pair": np.arange(60) // 2})
    fitter = RightCensoredFiducialFitter(random_state=0)
    fits = fit_groups(fitter, rows, "arm", durations="time", clusters="pair")
    assert compare(fits[0], fits[1]).at(1).p_value.iloc[0] > 0.05
