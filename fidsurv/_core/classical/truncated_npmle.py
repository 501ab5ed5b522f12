"""Turnbull's estimate under delayed entry, by EM on the hazard of each cell."""

import numpy as np

from fidsurv._core.data.observations import Observations, half_open_intervals
from fidsurv._core.runtime.limits import check_limit
from fidsurv._core.runtime.types import Array

_MOST_ENTRIES = 5_000_000
_MAX_ITERATIONS = 5000
_TOLERANCE = 1e-7


def truncated_turnbull(data: Observations, entry: Array) -> tuple[Array, Array, bool]:
    """The times and values of F given survival to the first entry, and whether EM converged."""
    left, right = half_open_intervals(data.lower, data.upper, data.closed)
    entry = np.minimum(entry, left)
    rows, position = np.unique(np.c_[entry, left, right], axis=0, return_inverse=True)
    weights = np.bincount(position.ravel(), data.weights)
    entry, left, right = rows.T[..., None]
    # A cell ends at the first right end or entry after a left end (Frydman, 1994).
    stops = np.union1d(right, entry)
    ends = np.unique(stops[stops.searchsorted(left, side="right")])
    what = "For npmle_ under delayed entry, distinct rows times cells"
    check_limit(what, len(rows) * len(ends), _MOST_ENTRIES, "Round the times outwards.")
    watched = ends > entry
    possible = (ends > left) & (ends <= right)
    hazard = np.full(len(ends), 1 / len(ends))
    converged = False
    for _ in range(_MAX_ITERATIONS):
        hazard[-1] = 1
        passed = np.cumprod(np.where(possible, 1 - hazard, 1), axis=1)
        failing = possible * hazard * np.c_[np.ones(len(rows)), passed[:, :-1]]
        failing /= failing.sum(axis=1, keepdims=True)
        at_risk = weights @ (watched * np.cumsum(failing[:, ::-1], axis=1)[:, ::-1])
        previous = hazard
        hazard = (weights @ failing) / np.maximum(at_risk, 1e-300)
        if converged := np.abs(hazard - previous)[:-1].max(initial=0) < _TOLERANCE:
            break
    finite = np.isfinite(ends)
    return ends[finite], 1 - np.r_[1, np.cumprod(1 - hazard[finite])], bool(converged)
