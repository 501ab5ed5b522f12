"""The draws behind predicted curves, against the one-sample fitters and plain simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi
from lifelines.utils import restricted_mean_survival_time
from montecarlo import assert_is_quantile, law_distance, with_contrasts

from fidsurv import CoxRankFitter, IntervalFiducialFitter, RightCensoredFiducialFitter
from fidsurv._core.data.censored import read_durations, read_intervals
from fidsurv._core.runtime.seeds import Settings
from fidsurv._methods.regression.cox.risk_set_sampler import RowsAtRisk, draw_from_risk_sets
from fidsurv._methods.regression.cox.sampler import (
    run_baseline_chains,
)
from fidsurv.exceptions import ConvergenceWarning
from fidsurv.statistics import compare

LOWER = np.array([0, 1, 2, 1, 3, 4, 2.0])
UPPER = np.array([2, 3, 2, np.inf, 6, np.inf, 5])
X = np.array([0.3, -1, 1.2, 0.1, -0.4, 0.5, 2])
TIMES, SIZE = np.array([0.5, 2, 2.5, 3, 5]), 20_000
SETTINGS = Settings(SIZE, 0, None, False)
KINDS = {"lower": "upper", "upper": "lower", "interpolated": "interpolated"}


def survival(baseline, kinds=KINDS, times=TIMES):
    draws = baseline.times(np.zeros(SIZE))
    return with_contrasts(*(1 - draws.at(times, kind).T for kind in kinds))


def test_with_no_effects_the_chain_is_the_interval_fitters():
    ours = run_baseline_chains(read_intervals(LOWER, UPPER), np.zeros(7), SETTINGS)
    plain = IntervalFiducialFitter(n_samples=SIZE, random_state=1).fit(LOWER, UPPER)
    theirs = with_contrasts(*(plain.draws(TIMES, kind) for kind in KINDS.values()))
    assert (
        law_distance(
            survival(ours).round(4), theirs.round(4), ours.diagnostics.ess, plain.diagnostics_.ess
        )
        < 1
    )


def test_with_effects_the_chain_is_rejection_sampling():
    hazards = np.random.default_rng(0).exponential(np.exp(-X), (1_500_000, 7))
    left = np.where(LOWER == UPPER, LOWER - 1e-9, LOWER)
    for i, j in itertools.permutations(range(7), 2):
        if UPPER[i] <= left[j]:
            hazards = hazards[hazards[:, i] < hazards[:, j]]
    low = [hazards[:, t >= UPPER].max(axis=1, initial=0) for t in TIMES]
    high = [hazards[:, t <= left].min(axis=1, initial=np.inf) for t in TIMES]
    theirs = with_contrasts(*(np.exp(-np.transpose(x)) for x in (low, high)))
    for slope in (1, 0):  # no effects must be told apart
        ours = run_baseline_chains(read_intervals(LOWER, UPPER), slope * X, SETTINGS)
        distance = law_distance(
            survival(ours, ["lower", "upper"]).round(4), theirs.round(4), ours.diagnostics.ess
        )
        assert (distance < 1) == bool(slope)


@pytest.mark.parametrize("entry", [None, np.array([0, 0, 0, 1.2, 2.2, 0, 0.7])])
def test_with_no_effects_risk_sets_give_the_right_censored_fitters_draws(entry):
    times, events = np.array([1, 2, 2, 2.7, 3, 4, 6]), np.array([1, 1, 1, 0, 1, 0, 1])
    data = read_durations(times, events, censoring="right", entry=entry)
    ours = draw_from_risk_sets(RowsAtRisk(data), X[:, None], np.zeros((SIZE, 1)), SETTINGS)
    plain = RightCensoredFiducialFitter(n_samples=SIZE, random_state=1).fit(
        times, events, entry=entry
    )
    theirs = with_contrasts(*(plain.draws(TIMES, kind) for kind in KINDS.values()))
    assert law_distance(survival(ours).round(4), theirs.round(4)) < 1


@pytest.mark.parametrize(
    ("entry", "chain"),
    [(np.zeros(7), False), (np.zeros(7), True), (np.array([0, 0, 0, 1.2, 2.2, 0, 0.7]), False)],
)
def test_each_wait_is_exponential_with_the_summed_rate_at_risk(entry, chain):
    times, events = np.array([1, 1.9, 2.1, 2.7, 2.9, 4, 6]), np.array([1, 1, 1, 0, 1, 0, 1])
    rates = np.array([np.exp(X) @ ((times >= t) & (entry < t)) for t in times[events == 1]])
    waits = np.random.default_rng(0).exponential(1 / rates, (SIZE, len(rates)))
    theirs = with_contrasts(np.exp(-waits @ (times[events == 1, None] <= TIMES)))
    if chain:
        data = read_intervals(times, np.where(events, times, np.inf))
        ours = run_baseline_chains(data, X, SETTINGS)
    else:
        data = read_durations(times, events, censoring="right", entry=entry)
        ours = draw_from_risk_sets(RowsAtRisk(data), X[:, None], np.ones((SIZE, 1)), SETTINGS)
    assert law_distance(survival(ours, ["lower"]), theirs, ours.diagnostics.ess) < 1


def visits(n, seed=0):
    rng = np.random.default_rng(seed)
    x, first = rng.normal(size=n), rng.random(n)
    upper = first + np.ceil(rng.exponential(2 * np.exp(-x / 2)) - first)
    return pd.DataFrame(
        {"x": x, "rare": np.arange(n) < 4, "lower": np.maximum(upper - 1, 0), "upper": upper}
    )


@pytest.mark.parametrize("exact", [True, False])
def test_the_draws_quantiles_are_the_limits(exact):
    frame, fit = visits(40), CoxRankFitter(n_samples=40_000, random_state=0)
    fit.fit(frame[["x", "rare"]], frame[["upper" if exact else "lower", "upper"]].to_numpy())
    for level, values in zip(
        (0.025, 0.975, 0.5), [*fit.confidence_intervals_.T.values, fit.coef_], strict=True
    ):
        assert_is_quantile(values, fit.coefficient_draws_.to_numpy(), level)


def test_only_a_curve_runs_a_chain(monkeypatch):
    monkeypatch.setattr("fidsurv._methods.regression.cox.sampler.run_chains", None)
    frame = visits(40)
    fit = CoxRankFitter().fit_interval_censoring(frame, "lower", "upper")
    assert np.isfinite([fit.score(frame), *fit.summary.p, *fit.predict_expectation(frame)]).all()
    with pytest.raises(TypeError, match="not callable"):
        fit.curve_for(frame.iloc[0])
    monkeypatch.undo()
    fit.set_params(thin=1, min_ess=4000).fit_interval_censoring(frame, "lower", "upper")
    with pytest.warns(ConvergenceWarning):
        assert fit.diagnostics_.ess < 4000


@pytest.mark.parametrize("exact", [True, False])
def test_copies_in_a_cluster_and_the_unit_of_weights_add_nothing(exact):
    frame, times = visits(150).drop(columns="rare").reset_index(), [1, 2]
    frame["lower"] = frame.upper if exact else frame.lower

    def widths(frame, **options):
        fit = CoxRankFitter(random_state=0).fit_interval_censoring(
            frame, "lower", "upper", formula="x", **options
        )
        limits = fit.curve_for({"x": 1}).confidence_interval_at_times(times, method="interpolated")
        return np.diff(np.r_[fit.confidence_intervals_, limits])[:, 0]

    plain = widths(frame, robust=True)
    np.testing.assert_allclose(
        widths(frame.assign(w=700.5), weights_col="w", robust=True), plain, rtol=0.1
    )
    # Ignoring the clusters would halve them.
    np.testing.assert_allclose(
        widths(pd.concat([frame] * 4), cluster_col="index"), plain, rtol=0.25
    )


def test_a_curve_from_intervals_respects_late_entry():
    rng, n = np.random.default_rng(0), 3000
    x, entry, gaps = rng.normal(size=n), rng.uniform(0, 4, n), rng.uniform(1, 3, n)
    steps = np.ceil(rng.exponential(4 * np.exp(-x / 2)) / gaps)  # without memory, from the entry
    frame = pd.DataFrame(
        {"x": x, "entry": entry, "l": entry + gaps * (steps - 1), "u": entry + gaps * steps}
    )
    fit = CoxRankFitter(random_state=0).fit_interval_censoring(frame, "l", "u", entry_col="entry")
    times = np.array([0.5, 2, 5])
    limits = fit.curve_for({"x": 0}).confidence_interval_at_times(times, 0.002, "interpolated")
    for values in (np.exp(-times / 4), fit.predict_survival_function({"x": 0}, times)[0]):
        assert ((limits.lower < values) & (values < limits.upper)).all()


def test_curves_of_separate_data_can_be_compared_and_integrated():
    rossi = load_rossi()
    fits = [
        CoxRankFitter(random_state=0).fit(x, "week", "arrest", formula="prio")
        for _, x in rossi.groupby("fin")
    ]
    high, low = fits[0].curve_for({"prio": 12}), fits[1].curve_for({"prio": 0})
    assert compare(high, low).p_value < 0.05
    assert restricted_mean_survival_time(low) == np.inf
    assert restricted_mean_survival_time(low, 50) == pytest.approx(
        low.restricted_mean(50).estimate, rel=0.01
    )


def test_a_stratum_whose_covariates_lie_elsewhere_has_its_own_prediction():
    rng = np.random.default_rng(0)
    site = np.arange(600) % 2
    rows = pd.DataFrame({"site": site, "x": rng.normal(size=600) + 3 * site})
    rows["t"] = rng.exponential(np.exp(3 * site - rows.x))
    fit = CoxRankFitter(random_state=0, n_samples=400).fit(rows, "t", strata="site")
    drawn = fit.curve_for({"x": 3, "site": 1}).draws([0.7])
    # The truth is exp(-0.7), and 300 subjects give it an error of about 0.03.
    assert np.median(drawn) == pytest.approx(np.exp(-0.7), abs=3 * 0.03)
