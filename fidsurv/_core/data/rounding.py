"""Times that were rounded: by the computer's arithmetic, or by whoever recorded them."""

from dataclasses import replace

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array

# Subtracting two ages or dates leaves an error of about this size, relative to the result.
_ARITHMETIC_ERROR = 1e-12


def _is_near_last(values: Array) -> Array:
    """For sorted distinct values, whether each differs from the one before only by that error."""
    near = np.diff(values) <= _ARITHMETIC_ERROR * np.minimum(np.abs(values[1:]), np.ptp(values))
    return np.r_[False, near]


def restore_ties(columns: list[Array]) -> list[Array]:
    """Make times equal that differ only by the error of arithmetic, as R's ``timefix`` does.

    `columns` rise along each row, and a row whose own times are that close is left as it is.
    """
    table = np.array(columns)
    finite = np.isfinite(table)
    values = np.unique(table[finite])
    if len(values) < 2 or not _is_near_last(values).any():
        return columns
    position = values.searchsorted(table[finite])
    group = np.cumsum(~_is_near_last(values)) - 1
    firsts = values[np.flatnonzero(np.diff(group, prepend=-1))]
    merged = np.bincount(group) > 1
    firsts[merged] = [float(f"{time:.12g}") for time in firsts[merged]]
    tied = table.copy()
    tied[finite] = firsts[group[position]]
    collapses = ((tied[1:] <= tied[:-1]) & (table[1:] > table[:-1])).any(axis=0)
    return list(np.where(collapses, table, tied))


def rounding_grid(data: Observations, counts: Array) -> Array:
    """The times to which exact times were rounded, if most are tied, and one point more.

    Read as exact, they would put a smooth curve through the middle of each jump. They are taken as
    rounded up, so the extra point comes first. Beside rows that exclude their upper bounds they are
    taken as rounded down, so that "below 5" lies below every 5.
    """
    times, position = np.unique(data.lower[data.exact], return_inverse=True)
    weights = np.bincount(position, counts[data.exact], len(times))
    tied = times[weights > 1]
    if len(tied) < 2 or weights[weights > 1].sum() <= weights.sum() / 2:
        return times[:0]
    # A lone time that is less than a step from a tied one was not rounded.
    around = np.r_[-np.inf, tied, np.inf]
    step = np.diff(tied).min()
    after = around.searchsorted(times)
    distance = np.minimum(times - around[after - 1], around[after] - times)
    grid = times[(weights > 1) | (distance > 0.99 * step)]
    if data.excludes_upper_bounds:
        return np.r_[grid, 2 * grid[-1] - grid[-2]]
    before = 2 * grid[0] - grid[1]
    return np.r_[max(before, 0) if data.origin == 0 < grid[0] else before, grid]


def as_intervals(data: Observations, grid: Array) -> Observations:
    """Each exact time on the grid becomes the interval that was rounded to it."""
    is_rounded_down = data.excludes_upper_bounds
    recorded = grid[:-1] if is_rounded_down else grid[1:]
    rounded = data.exact & np.isin(data.lower, recorded)
    if not rounded.any():
        return data
    lower = data.lower.copy()
    upper = data.upper.copy()
    places = grid.searchsorted(data.lower[rounded])
    if is_rounded_down:
        upper[rounded] = grid[places + 1]
    else:
        lower[rounded] = grid[places - 1]
    return replace(data, lower=lower, upper=upper, censoring="interval").alive_at_entry()
