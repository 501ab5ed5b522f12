"""Reduce rows to what the likelihood needs: the size of the risk set, and the events."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fidsurv._core.data.observations import Observations, distinct, distinct_pairs
from fidsurv._core.data.rounding import as_intervals
from fidsurv._core.runtime.types import Array


class Exposures(NamedTuple):
    """Times run from `start`, and rates are relative to that of a typical event, `exp(log_rate)`.

    `at_risk` sums weight times rate over those known to be free of the event up to each of `times`.
    The last four arrays describe the distinct events. Cutting a row in two changes none of them.
    """

    start: float
    log_rate: float
    times: Array
    at_risk: Array
    lower: Array
    upper: Array
    weights: Array
    rates: Array


def reduce_rows(
    data: Observations, rates: Array | None = None, grid: Array | None = None
) -> Exposures:
    """There must be an event, and none at or before the first entry.

    Exact times on the `grid` were rounded to it.
    """
    entry = data.entry_times
    start = float(entry.min())
    failed = np.isfinite(data.upper)
    lower = np.maximum(data.lower, entry)
    upper = data.upper
    if grid is not None:
        widened = as_intervals(replace(data, entry=None), grid)
        lower = np.where(data.exact, np.maximum(widened.lower, start), lower)
        upper = widened.upper

    rates = np.ones(len(lower)) if rates is None else rates
    log_rate = float(np.average(np.log(rates[failed]), weights=data.weights[failed]))
    rates = rates / np.exp(log_rate)
    times, position = distinct(np.r_[lower, entry])
    exits = np.bincount(position, np.r_[data.weights * rates, -data.weights * rates])
    kept = (exits != 0) & (times > start)
    # A rounded time may reach back before its row's entry, but no risk set is negative.
    at_risk = np.maximum(np.cumsum(exits[kept][::-1])[::-1], 0)

    lower, upper, position = distinct_pairs(lower[failed], upper[failed])
    pair, rates, position = distinct_pairs(position, rates[failed])
    events = lower[pair] - start, upper[pair] - start, np.bincount(position, data.weights[failed])
    return Exposures(start, log_rate, times[kept] - start, at_risk, *events, rates)
