"""Benchmarks of large count tables, surveys, rank tests and competing risks."""

import warnings

import lifelines
import numpy as np
import pandas as pd
from fitting import GB, sample, shared, time_fit, time_kaplan_meier
from lifelines.statistics import multivariate_logrank_test
from measure import at_most, peak_mb, seconds, side_by_side
from scipy import stats

import fidsurv
from fidsurv.simulation import SCENARIOS, Scenario


def deconvolution_scaling():
    def units(n):
        rng = np.random.default_rng(0)
        trials = rng.integers(5, 41, n)
        return rng.binomial(trials, rng.beta(2, 4, n)), trials

    fidsurv.BinomialDeconvolver(n_samples=16, min_ess=0).fit(*units(5000))  # compiles the atoms
    base = time_fit(fidsurv.BinomialDeconvolver, units(1000), 3.0)
    for n, target in [(20_000, 12), (100_000, 40), (1_000_000, 400)]:
        ours = time_fit(fidsurv.BinomialDeconvolver, units(n), 1.0)
        yield at_most(f"Deconvolution, {n:,} units / 1,000", ours, base, target, peak_mb(), GB)


def deconvolution_many_trials():
    def units(n):
        rng = np.random.default_rng(0)
        trials = rng.integers(10, 201, n)
        return rng.binomial(trials, rng.beta(2, 5, n)), trials

    fidsurv.BinomialDeconvolver(n_samples=400, min_ess=0).fit(*units(3000)).summary  # noqa: B018
    fewer, more = (time_fit(fidsurv.BinomialDeconvolver, units(n), 1.0) for n in (3000, 30_000))
    work = "Deconvolution, 10 to 200 trials, 30,000 units / 3,000"
    yield at_most(work, more, fewer, 6, peak_mb())


def deconvolution_distinct():
    scenario = Scenario.poisson(stats.gamma(2, scale=3), stats.uniform(1, 4))
    cls = fidsurv.PoissonDeconvolver
    for n in (500, 9000):  # compiles both samplers
        cls(n_samples=16, min_ess=0).fit(*sample(scenario, n))
    previous, fewer = time_fit(cls, sample(scenario, 500), 3.0), 500
    for n, target in [(2000, 4), (50_000, 10)]:
        ours = time_fit(cls, sample(scenario, n), 3.0)
        work = f"Poisson, every exposure distinct, {n:,} units / {fewer:,}"
        yield at_most(work, ours, previous, target, peak_mb())
        previous, fewer = ours, n


def survey():
    def time_survey(n):
        ages, fitter = np.arange(1, 61), fidsurv.IntervalFiducialFitter()
        positive = np.random.default_rng(0).binomial(n // 60, -np.expm1(-ages / 20))
        return seconds(lambda: fitter.fit_current_status(ages, positive, trials=n // 60).summary)

    time_survey(6000)
    yield at_most("Survey at 60 ages, 600,000 / 6,000", time_survey(600_000), time_survey(6000), 5)


def weighted_curve():
    rng = np.random.default_rng(0)
    times, events = sample("right-moderate-censoring", 100_000)
    weights = rng.uniform(0.5, 5, len(times))

    def ours(rows=slice(None)):
        fitter = fidsurv.RightCensoredFiducialFitter(progress=False)
        return fitter.fit(times[rows], events[rows], weights=weights[rows]).confidence_interval_

    def theirs():
        with warnings.catch_warnings(action="ignore"):  # of the fractions
            return lifelines.KaplanMeierFitter().fit(times, events, weights=weights)

    ours(slice(50))
    work = "Weighted curve, 100,000 rows / weighted Kaplan-Meier"
    yield at_most(work, *side_by_side(ours, theirs), 30, peak_mb(), GB)


def report():
    def table(n):
        times, events = sample("right-moderate-censoring", n)
        return pd.DataFrame({"time": times, "event": events, "arm": np.arange(n) % 2})

    def ours(rows):
        fitter = fidsurv.RightCensoredFiducialFitter(progress=False)
        columns = {"durations": "time", "event_observed": "event"}
        asked = {"times": [2, 5, 10], "restricted_mean": 10}
        return fidsurv.statistics.survival_report(fitter, rows, "arm", **asked, **columns).table()

    def theirs(rows):
        for _, arm in rows.groupby("arm"):
            lifelines.KaplanMeierFitter().fit(arm.time, arm.event)
        lifelines.CoxPHFitter().fit(rows, "time", "event")
        multivariate_logrank_test(rows.time, rows.arm, rows.event)

    small, large = table(1000), table(100_000)
    ours(small)
    work = "Report, two arms of 500 / lifelines' curves, Cox fit and test"
    yield at_most(work, *side_by_side(lambda: ours(small), lambda: theirs(small)), 4)
    elapsed, peak = seconds(lambda: ours(large), 1.0), peak_mb()
    yield at_most(
        "The same, 100,000 rows", elapsed, seconds(lambda: theirs(large), 1.0), 4, peak, GB
    )


def ranks():
    def test(n, **columns):
        frame = SCENARIOS["interval-trial"].sample(n, 0).assign(arm=np.arange(n) % 3, weight=1000)
        columns |= {"lower_bound": "lower_bound", "upper_bound": "upper_bound"}
        return seconds(lambda: fidsurv.statistics.rank_test(frame, "arm", **columns), 1.5)

    test(1000)
    fit = time_fit(fidsurv.IntervalFiducialFitter, sample("interval-trial", 1000))
    yield at_most("Rank test, three groups, n = 1,000 / one fit", test(1000), fit, 1)
    large = test(100_000)
    yield at_most(
        "Rank test, a weight of 1e6 / n = 100,000",
        test(1000, weights="weight"),
        large,
        1,
        peak_mb(),
        GB,
    )


def competing_risks():
    def fit(data):
        return fidsurv.CompetingRisksFiducialFitter().fit(*data, 1).summary

    small, large = (sample("competing-risks", n) for n in (1000, 1_000_000))
    fit(small)
    times = side_by_side(lambda: fit(small), lambda: lifelines.AalenJohansenFitter().fit(*small, 1))
    yield at_most("Competing risks, n = 1,000 / AalenJohansenFitter", *times, 0.7, peak_mb())
    ours, peak = seconds(lambda: fit(large), 2), peak_mb()
    theirs = time_kaplan_meier(large[0], large[1] > 0)
    yield at_most("Competing risks, n = 1,000,000 / Kaplan-Meier", ours, theirs, 3, peak, GB)


def read_outs():
    lower, upper, parts = shared("cracks").to_numpy().T
    fitter, peer = fidsurv.PossibilityParametricFitter(), lifelines.WeibullFitter()
    works = (
        lambda: fitter.fit_interval_censoring(lower, upper, weights=parts).summary,
        lambda: peer.fit_interval_censoring(lower + 1e-9, upper, weights=parts),
    )
    side_by_side(*works, budget=0.1)
    yield at_most(
        "Possibility, cracks fit and summary / lifelines' WeibullFitter", *side_by_side(*works), 3
    )
