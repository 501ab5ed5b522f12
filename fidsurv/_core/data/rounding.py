"""Tied exact times as the intervals that they were rounded from, for a smooth model.

Read as exact, they would put the fitted curve through the middle of each jump.
"""

from dataclasses import replace

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array


def rounding_grid(data: Observations, counts: Array) -> Array:
    """If most exact times are tied: those times, after the start of the first one's interval."""
    times, position = np.unique(data.lower[data.exact], return_inverse=True)
    tied = np.bincount(position, counts[data.exact], len(times))
    if len(times) < 2 or tied[tied > 1].sum() <= tied.sum() / 2:
        return times[:0]
    return np.r_[0 if data.origin == 0 < times[0] else 2 * times[0] - times[1], times]


def as_intervals(data: Observations, grid: Array) -> Observations:
    """Each exact time on the grid becomes the interval since the point before it."""
    rounded = data.exact & np.isin(data.lower, grid[1:])
    if not rounded.any():
        return data
    lower = np.where(rounded, grid[grid.searchsorted(data.lower) - 1], data.lower)
    return replace(data, lower=lower, censoring="interval").alive_at_entry()
