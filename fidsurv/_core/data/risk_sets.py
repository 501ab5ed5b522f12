"""Who is at risk at each time, for data censored on one side."""

from typing import NamedTuple

import numpy as np

from fidsurv._core.data.instants import just_before
from fidsurv._core.data.observations import Observations, distinct
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning


class RiskSets(NamedTuple):
    """Counts at each distinct time: rising times for right censoring, falling ones for left."""

    times: Array
    deaths: Array
    censored: Array
    at_risk: Array


def risk_sets(data: Observations) -> RiskSets:
    """Failures come before censorings at the same time, and entries after both."""
    order = slice(None, None, -1 if data.censoring == "left" else 1)
    times, deaths, censored = (column[order] for column in data.tally)
    at_risk = np.cumsum((deaths + censored)[::-1])[::-1]
    if data.entry is not None:
        at_risk = np.maximum(at_risk - _yet_to_enter(data, data.entry, times), deaths + censored)
    return RiskSets(times, deaths, censored, at_risk)


def _yet_to_enter(data: Observations, entry: Array, times: Array) -> Array:
    # As in lifelines, the first entrants are at risk at once. So is one who leaves on entering.
    at_once = (entry == entry.min()) | (entry == data.lower)
    entries, position = distinct(np.where(at_once, just_before(entry), entry))
    from_here = np.cumsum(np.bincount(position, data.weights)[::-1])[::-1]
    return np.r_[from_here, 0.0][entries.searchsorted(times)]


def warn_of_empty_risk_set(data: Observations) -> None:
    """Warn if delayed entry leaves a stretch of time with nobody under observation."""
    if data.entry is None:
        return
    order = np.argsort(data.entry)
    entries, covered = data.entry[order], np.maximum.accumulate(data.lower[order])
    gaps = np.flatnonzero(entries[1:] > covered[:-1])
    if len(gaps):
        warn(
            f"With this entry, nobody is at risk from {covered[gaps[0]]:g} to "
            f"{entries[gaps[0] + 1]:g}. The curve assumes that no event could happen there, and "
            f"may be too high afterwards. Fit the subjects who enter from "
            f"{entries[gaps[-1] + 1]:g} on, for survival conditional on reaching that time.",
            StatisticalWarning,
        )
