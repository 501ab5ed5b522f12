"""Fiducial draws for right-censored data (Cui and Hannig, 2019), and their mirror image."""

from functools import partial

import numpy as np

from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.knots import is_discrete, thin_times
from fidsurv._core.data.instants import TINY, just_after
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import most_enter_late, net_risk_sets
from fidsurv._core.data.units import Units
from fidsurv._core.runtime.independent import WEIGHTED_BATCH, draw_in_batches
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.types import Array
from fidsurv._methods.right_censored import kernels
from fidsurv._methods.right_censored.layout import forward_knots, mirrored_knots
from fidsurv._methods.right_censored.steps import make_steps
from fidsurv._methods.right_censored.weighted_draws import WeightedDraws
from fidsurv._methods.right_censored.weighted_sample import WeightedSample, weighted_sample

# The tail is a straight line, so a knot this many follow-ups away carries it.
_HORIZON_SPANS = 1e6


def sample_curve(data: Observations, units: Units | None, settings: Settings) -> Draws:
    """Draw the curve of independent subjects, or of a sample with these `units`."""
    rows = data if units is None else weighted_sample(data, units, data.exact)
    return sample_one_sided(rows, settings)


def sample_one_sided(rows: Observations | WeightedSample, settings: Settings) -> Draws:
    """Draw independent curves for right- or left-censored data.

    If most subjects enter late, limits come from the bounds, and the curve gives only the estimate.
    It then follows the plain risk sets, which leave no bias.
    """
    sample = rows if isinstance(rows, WeightedSample) else None
    data = rows.unweighted() if isinstance(rows, WeightedSample) else rows
    risk = net_risk_sets(data)
    mirrored = data.censoring == "left"
    rising = -risk.times if mirrored else risk.times
    rises = risk.jumps(risk.deaths) if sample is None else sample.rises(risk.times, data.exact)
    kept = thin_times(rising, risk.deaths, risk.censored, rises=rises)
    times = risk.times[kept]
    start, horizon = _start_and_horizon(data, times)
    # On discrete time, the wait for the first failure gets the mid-p rule that later waits have.
    if not mirrored and is_discrete(risk.deaths) and times[0] > just_after(start):
        times = np.r_[just_after(start), times]
    plain_curve = most_enter_late(data if sample is None else sample.data)
    steps = make_steps(data, risk, kept, times, (start, horizon), plain_curve, sample is not None)
    n_columns = int(steps.columns.max()) + 2
    if sample is None:
        values = draw_in_batches(partial(kernels.draw_curves, steps), n_columns, settings)
    else:
        values = draw_in_batches(
            WeightedDraws(sample, steps).fill, n_columns, settings, WEIGHTED_BATCH
        )

    if mirrored:
        knots, columns = mirrored_knots(steps, times, horizon, data.origin)
        scale = "log"
        first = times[-1]
        last = start
    else:
        knots, columns = forward_knots(steps, times, start, horizon)
        scale = "hazard"
        first = start
        last = times[-1]
    # Where two knots coincide, the later one has the value at that time.
    unique = np.r_[knots[1:] > knots[:-1], True]
    lower, upper, curve = columns[:, unique] % values.shape[1]
    knots = knots[unique]
    thinned = len(kept) < len(risk.times)
    return Draws(knots, values, lower, upper, curve, scale, data.origin, first, last, thinned)


def _start_and_horizon(data: Observations, times: Array) -> tuple[float, float]:
    """Where the hazard starts from 0, and the far knot. Left censoring runs down the axis."""
    if data.censoring != "left":
        start = data.entry_times.min()
        return start, times[-1] + _HORIZON_SPANS * (max(times[-1], -start) or 1.0)
    if data.origin == 0:
        return times[0], min(TINY, times[-1])
    return times[0], times[-1] - _HORIZON_SPANS * (abs(times[0]) + abs(times[-1]) or 1.0)
