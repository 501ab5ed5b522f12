"""Benchmarks at the sizes between the small samples and the very large ones."""

from dataclasses import replace
from functools import partial

import lifelines
import numpy as np
import pandas as pd
from fitting import GB
from measure import at_most, peak_mb, seconds, side_by_side
from regressions import summary, table
from scipy import stats

import fidsurv
from fidsurv.simulation import SCENARIOS


def cohort(n, entry, seed=0):
    """Weibull times with three covariates, seen exactly and at uneven visits."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"arm": rng.integers(0, 2, n), "a": rng.normal(size=n), "b": rng.random(n)})
    start = rng.uniform(0, 1, n) * entry
    life = (start**1.5 + rng.exponential(3, n) / np.exp(x @ [0.5, 0.3, 0.2])) ** (1 / 1.5)
    end, gap = start + rng.uniform(0.5, 4, n), rng.uniform(0.2, 0.5, n)
    failed, before = life <= end, start + gap * np.floor((life - start) / gap)
    return x.assign(
        entry=start,
        time=np.minimum(life, end),
        event=failed,
        lower=np.where(failed, before, end),
        upper=np.where(failed, before + gap, np.inf),
    )


def parametric_sizes():
    def works(method, *columns, **more):
        each = (fidsurv.PossibilityParametricFitter, lifelines.WeibullFitter)
        fits = [lambda cls=cls: getattr(cls(), method)(*columns, **more).summary for cls in each]
        fits[0]()
        return side_by_side(*fits)

    peer = "lifelines' WeibullFitter"
    for n, target in [(130, 10), (600, 10), (5000, 2), (50_000, 2)]:
        rows = cohort(n, False)
        times = works("fit", rows.time, rows.event)
        yield at_most(f"Parametric, {n:,} rows / {peer}", *times, target, peak_mb(), GB)
    early = rows.time < rows.time.quantile(20 / len(rows))
    times = works("fit", rows.time.clip(upper=rows.time[early].max() * 1.01), early)
    yield at_most(f"Parametric, 20 failures in 50,000 rows / {peer}", *times, 10, peak_mb(), GB)
    rows = cohort(600, True)
    lower = rows.lower.clip(lower=rows.entry + 1e-9)  # the peer wants them after the entry
    times = works("fit_interval_censoring", lower, rows.upper, entry=rows.entry)
    yield at_most(f"Parametric, 600 intervals with entry / {peer}", *times, 20, peak_mb(), GB)


def many_terms():
    for name, n, p, target, classes in [
        ("Cox", 3000, 200, 1.5, (fidsurv.CoxRankFitter, lifelines.CoxPHFitter)),
        ("AFT", 1000, 50, 10, (fidsurv.PossibilityAFTFitter, lifelines.WeibullAFTFitter)),
    ]:
        effects = {f"z{k}": (0.3 * (5 / p) ** 0.5, stats.norm()) for k in range(p)}
        frame = replace(SCENARIOS["right-moderate-censoring"], effects=effects).sample(n, 0)
        summary(classes[0], table("right-moderate-censoring", 40, 1))
        times = side_by_side(*(partial(summary, cls, frame) for cls in classes), budget=10)
        work = f"{name}, {n:,} x {p} / lifelines' {classes[1].__name__}"
        yield at_most(work, *times, target, peak_mb(), GB)


def cox_predictions():
    def curve(rows):
        fit = fidsurv.CoxRankFitter().fit_interval_censoring
        return fit(rows, "lower", "upper", formula="arm + a + b").curve_for(rows.head(1)).summary

    def one_sample(rows):
        return fidsurv.IntervalFiducialFitter().fit(rows.lower, rows.upper).summary

    rows = cohort(30_000, False)
    curve(rows.head(100)), one_sample(rows.head(5000))
    times = side_by_side(partial(curve, rows), partial(one_sample, rows), budget=15)
    work = "Cox, `curve_for` on 30,000 intervals / IntervalFiducialFitter"
    yield at_most(work, *times, 4, peak_mb(), GB)
    frame = table("right-moderate-censoring", 100_000, 10)
    fit = fidsurv.CoxRankFitter().fit(frame, *frame.columns[:2])
    ours = seconds(partial(fit.predict_expectation, frame.head(10_000)))
    theirs = seconds(partial(summary, fidsurv.CoxRankFitter, frame))
    yield at_most("Cox, 10,000 expectations / their fit of 100,000", ours, theirs, 1, peak_mb(), GB)
