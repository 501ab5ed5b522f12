"""Who is at risk at each time, for data censored on one side."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.data.instants import just_before
from fidsurv._core.data.observations import Observations, distinct
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning

_EARLY_SHARE = 1 / 3


class RiskSets(NamedTuple):
    """Counts at each distinct time: rising times for right censoring, falling ones for left."""

    times: Array
    deaths: Array
    censored: Array
    at_risk: Array

    def jumps(self, events: Array) -> Array:
        """The rises of Aalen and Johansen's estimate for these events, which are among the deaths.

        For all of the deaths, they are the falls of Kaplan and Meier's.
        """
        free = np.cumprod(np.r_[1, 1 - self.deaths / self.at_risk])[:-1]
        return free * events / self.at_risk


def risk_sets(data: Observations) -> RiskSets:
    """Failures come before censorings at the same time, and entries after both."""
    order = slice(None, None, -1 if data.censoring == "left" else 1)
    times, deaths, censored = (column[order] for column in data.tally)
    at_risk = np.cumsum((deaths + censored)[::-1])[::-1]
    if data.entry is not None:
        at_risk = np.maximum(at_risk - _yet_to_enter(data, times), deaths + censored)
    return RiskSets(times, deaths, censored, at_risk)


def at_risk_from(data: Observations) -> Array:
    """Each row is at risk after this time.

    As in lifelines, the first entrants are at risk at once. So is one who leaves on entering.
    """
    entry = data.entry
    if entry is None:
        return np.full(len(data.lower), -np.inf)
    at_once = (entry == entry.min()) | (entry == data.lower)
    return np.where(at_once, just_before(entry), entry)


def _yet_to_enter(data: Observations, times: Array) -> Array:
    entries, position = distinct(at_risk_from(data))
    from_here = np.cumsum(np.bincount(position, data.weights)[::-1])[::-1]
    return np.r_[from_here, 0.0][entries.searchsorted(times)]


def net_risk_sets(data: Observations) -> RiskSets:
    """The risk sets, less each censoring that an entry at the same time makes good.

    A subject cut into start-stop rows then leaves no trace of the cuts.
    """
    risk = risk_sets(data)
    if data.entry is None:
        return risk
    entry = at_risk_from(data)
    matched = np.isin(entry, risk.times)
    position = risk.times.searchsorted(entry[matched])
    entering = np.bincount(position, data.weights[matched], len(risk.times))
    risk = risk._replace(censored=np.maximum(risk.censored - entering, 0))
    return RiskSets(*(column[risk.deaths + risk.censored > 0] for column in risk))


def most_enter_late(data: Observations) -> bool:
    """Whether few of the subjects are there from the start. Start-stop rows count once."""
    if data.entry is None:
        return False
    risk = net_risk_sets(data)
    subjects = risk.deaths + risk.censored
    return data.weights[data.entry == data.entry.min()].sum() < _EARLY_SHARE * subjects.sum()


def exposure(data: Observations, risk: RiskSets) -> Array:
    """The smaller of the number at risk and its mean since the last failure, at each time.

    A wait without failures says less about the hazard if fewer were watching for part of it.
    """
    if data.entry is None:
        return risk.at_risk
    edges, position = distinct(np.r_[data.entry, data.lower])
    watching = np.cumsum(np.bincount(position, np.r_[data.weights, -data.weights]))[:-1]
    failures = risk.times[risk.deaths > 0]
    waits = failures.searchsorted(edges[:-1], side="right")
    # Each wait has its own running sums, so that a short one is not lost in the rounding.
    spans = pd.DataFrame({"time": np.diff(edges), "person_time": watching * np.diff(edges)})
    sums = spans.groupby(waits).cumsum()
    mean = np.r_[np.inf, sums.person_time / sums.time][edges.searchsorted(risk.times)]
    # Rounding must not make equal risk sets look different.
    shortfall = np.maximum(risk.at_risk - mean, 0).round(6)
    return np.maximum(risk.at_risk - shortfall, np.minimum(risk.at_risk, 1))


def warn_of_empty_risk_set(data: Observations) -> None:
    """Warn if delayed entry leaves a stretch of time with nobody under observation."""
    if data.entry is None:
        return
    order = np.argsort(data.entry)
    entries = data.entry[order]
    covered = np.maximum.accumulate(data.exit_times[order])
    gaps = np.flatnonzero(entries[1:] > covered[:-1])
    if len(gaps):
        warn(
            f"With this entry, nobody is at risk from {covered[gaps[0]]:g} to "
            f"{entries[gaps[0] + 1]:g}. The curve assumes that no event could happen there, and "
            f"may be too high afterwards. Fit the subjects who enter from "
            f"{entries[gaps[-1] + 1]:g} on, for survival conditional on reaching that time.",
            StatisticalWarning,
        )
