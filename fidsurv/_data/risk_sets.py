"""Who is at risk at each time, for data censored on one side."""

from typing import NamedTuple

import numpy as np

from fidsurv._data.instants import just_before
from fidsurv._data.observations import Observations, distinct
from fidsurv._typing import Array
from fidsurv._warn import warn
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


def exposed(data: Observations, risk: RiskSets) -> Array:
    """The number at risk, counting each by its share of the time since the last failure.

    A wait without failures says less about the hazard if many of those now at risk came late.
    """
    if data.entry is None:
        return risk.at_risk
    times, failures = risk.times, np.flatnonzero(risk.deaths)
    since = np.r_[data.entry.min(), times[failures]]
    order = np.lexsort((data.weights, data.lower, data.entry))  # a fixed order of summation
    entry, exits, weights = data.entry[order], data.lower[order], data.weights[order]
    wait = times[failures].searchsorted(entry, side="right")
    # A late entrant counts at the times after its entry, until it leaves or its first wait ends.
    start = times.searchsorted(entry, side="right")
    stop = np.minimum(times.searchsorted(exits), np.r_[failures, len(times)][wait]) + 1
    late = (entry - since[wait]) * weights * (stop > start)
    absence = np.cumsum(
        np.bincount(start, late, len(times) + 1) - np.bincount(stop, late, len(times) + 1)
    )
    length = times - since[failures.searchsorted(np.arange(len(times)))]
    missing = np.divide(absence[:-1], length, out=np.zeros(len(times)), where=length > 0)
    # Rounding in the running sum must not make equal risk sets look different.
    return np.maximum(risk.at_risk - np.maximum(missing, 0).round(6), np.minimum(risk.at_risk, 1))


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
