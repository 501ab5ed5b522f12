"""SmoothHazardFitter beside the guarded fitter and lifelines' splines, and as the rows grow."""

import lifelines
import numpy as np
from fitting import GB, fitting, sample, time_fit
from measure import at_most, peak_mb, side_by_side

from fidsurv import IntervalFiducialFitter, SmoothHazardFitter


def smooth_against_peers():
    lower, upper = data = sample("interval-trial", 1000)
    knots = np.quantile(upper[np.isfinite(upper)], [0.05, 0.5, 0.95])

    def splines():
        # It needs lower bounds above 0. Its table has 100 rows, where ours has every bound.
        with np.errstate(all="ignore"):
            fit = lifelines.SplineFitter(knots).fit_interval_censoring(
                np.maximum(lower, 1e-9), upper, timeline=np.linspace(0.1, 10, 100)
            )
            return fit.survival_function_, fit.confidence_interval_survival_function_

    fits = fitting(SmoothHazardFitter, data), fitting(IntervalFiducialFitter, data)
    ours, guarded, theirs = side_by_side(*fits, splines)
    yield at_most("Smooth hazard, n = 1,000 / IntervalFiducialFitter", ours, guarded, 1)
    yield at_most("Smooth hazard, n = 1,000 / lifelines' SplineFitter", ours, theirs, 1)


def smooth_scaling():
    previous = time_fit(SmoothHazardFitter, sample("interval-two-visits", 1000))
    for n in (10_000, 100_000, 1_000_000):
        ours = time_fit(SmoothHazardFitter, sample("interval-two-visits", n))
        work = f"Smooth hazard, n = {n:,} / n = {n // 10:,}"
        yield at_most(work, ours, previous, 12, peak_mb(), GB)
        previous = ours
