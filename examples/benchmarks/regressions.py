"""Benchmarks of Cox regression and accelerated failure times."""

from dataclasses import replace
from functools import partial

import lifelines
import numpy as np
import pandas as pd
from fitting import GB
from measure import at_most, peak_mb, seconds, side_by_side
from scipy import stats

import fidsurv
from fidsurv.simulation import SCENARIOS


def table(design, n, p):
    """Made in pieces, so that the peak memory is the fit's."""
    scenario = replace(SCENARIOS[design], effects={f"z{k}": (0.3, stats.norm()) for k in range(p)})
    parts = [scenario.sample(min(n, 100_000), k) for k in range(max(n // 100_000, 1))]
    return pd.concat(parts, ignore_index=True)


def summary(cls, frame, method="fit"):
    return getattr(cls(), method)(frame, *frame.columns[:2]).summary


def cox_right_censored():
    import surpyval

    for n, p in [(1000, 5), (10_000, 10), (100_000, 10)]:
        frame, size = table("right-moderate-censoring", n, p), f"{n:,} x {p}"
        works = [
            partial(summary, cls, frame) for cls in (fidsurv.CoxRankFitter, lifelines.CoxPHFitter)
        ]
        works[0]()
        peak = peak_mb()
        yield at_most(
            f"Cox, right-censored, {size} / lifelines", *side_by_side(*works), 1 / 3, peak
        )
        times, x, censored = (
            frame.durations.to_numpy(),
            frame.iloc[:, 2:].to_numpy(),
            1 - frame.event_observed.to_numpy(),
        )
        ours = partial(fidsurv.CoxRankFitter().fit, frame, *frame.columns[:2])
        theirs = partial(surpyval.CoxPH.fit, times, x, c=censored)
        yield at_most("The same, `fit` alone / surpyval's CoxPH", *side_by_side(ours, theirs), 2)


def cox_intervals():
    def ours(n):
        return partial(
            summary, fidsurv.CoxRankFitter, table("interval-trial", n, 5), "fit_interval_censoring"
        )

    ours(1000)()
    previous = seconds(ours(1000))
    for n in (10_000, 100_000, 1_000_000):
        time = seconds(ours(n))
        yield at_most(f"Cox, intervals, {n:,} x 5 / {n // 10:,}", time, previous, 12, peak_mb(), GB)
        previous = time

    import surpyval

    lower, upper, *x = table("interval-trial", 1000, 5).to_numpy().T
    codes = np.select([np.isinf(upper), lower == 0], [1, -1], 2)
    bounds = np.c_[np.where(codes == -1, upper, lower), np.where(codes == 1, lower, upper)]
    times = side_by_side(
        ours(1000),
        lambda: surpyval.IntervalCoxPH.fit(bounds, np.transpose(x), c=codes).standard_errors(),
    )
    yield at_most("Cox, intervals, 1,000 x 5 / surpyval's IntervalCoxPH", *times, 0.1)


def accelerated_life():
    classes, times = (fidsurv.PossibilityAFTFitter, lifelines.WeibullAFTFitter), {}
    for n, p, target in [(40, 1, 3), (40, 5, 10), (10_000, 5, 0.1)]:
        frame = table("right-moderate-censoring", n, p)
        works = [partial(summary, cls, frame) for cls in classes]
        side_by_side(*works, budget=0.01)
        times = side_by_side(*works)
        yield at_most(f"AFT, {n:,} x {p} / lifelines' WeibullAFTFitter", *times, target, peak_mb())
    ours = seconds(partial(summary, classes[0], table("right-moderate-censoring", 1_000_000, 5)))
    yield at_most("AFT, 1,000,000 x 5 / 10,000", ours, times[0], 144, peak_mb(), GB)


def cox_standardized():
    frame = table("right-moderate-censoring", 100_000, 10)
    frame["z0"] = frame.z0 > 0

    def ours(rows=frame):
        fit = fidsurv.CoxRankFitter().fit(rows, *frame.columns[:2])
        return fit.standardized_curves("z0").to_frame()

    ours(frame.head(100))
    elapsed, peak = seconds(ours), peak_mb()
    theirs = seconds(partial(summary, lifelines.CoxPHFitter, frame))
    work = "Cox fit and two standardized curves, 100,000 x 10 / lifelines' Cox fit"
    yield at_most(work, elapsed, theirs, 1.5, peak, GB)


def fine_gray():
    import surpyval

    def rows(n):
        frame = table("right-moderate-censoring", n, 10)
        causes = frame.event_observed * np.random.default_rng(0).integers(1, 3, n)
        return frame.assign(event_observed=causes)

    def ours(frame):
        return lambda: fidsurv.FineGrayFitter().fit(frame, *frame.columns[:2], 1).summary

    frame = rows(10_000)
    cox = partial(
        summary, fidsurv.CoxRankFitter, frame.assign(event_observed=frame.event_observed == 1)
    )
    ours(frame)(), cox()
    previous, theirs = side_by_side(ours(frame), cox)
    yield at_most("Fine-Gray, 10,000 x 10 / our Cox fit", previous, theirs, 2, peak_mb())
    for n in (100_000, 1_000_000):
        time = seconds(ours(rows(n)))
        yield at_most(f"Fine-Gray, {n:,} x 10 / {n // 10:,}", time, previous, 12, peak_mb(), GB)
        previous = time
    causes = [x or None for x in frame.event_observed]
    fit = partial(
        surpyval.FineGray.fit,
        frame.durations.to_numpy(),
        frame.iloc[:, 2:].to_numpy(),
        causes,
        event=1,
    )
    yield at_most("Fine-Gray, 10,000 x 10 / surpyval's fit", *side_by_side(ours(frame), fit), 1)
