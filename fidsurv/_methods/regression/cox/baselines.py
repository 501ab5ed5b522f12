"""The baseline cumulative hazard behind predictions: Breslow's steps, or the smooth curve.

Each is that of a stratum's mean covariates, and is held after that stratum's follow-up.
"""

from typing import Protocol

import numpy as np

from fidsurv._core.data.frames import members_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.axis import Axis, has_logarithm, on_scale, range_of
from fidsurv._methods.regression.cox.risk_sums import RiskSums


class Baseline(Protocol):
    """What a prediction asks of a baseline."""

    def at(self, stratum: int, times: Array) -> Array:
        """The cumulative hazard."""

    def reaching(self, stratum: int, hazards: Array) -> Array:
        """The first time at which it is this high; inf if after follow-up."""


class Breslow:
    """At each event time, the events over the summed rates at risk."""

    def __init__(self, sums: RiskSums, rates: Array) -> None:
        self._sums, self._jumps = sums, sums.deaths / sums.at_risk(rates)[sums.firsts]

    def _steps(self, stratum: int) -> tuple[Array, Array]:
        own = slice(*self._sums.strata.searchsorted([stratum, stratum + 1]))
        return self._sums.times[own][::-1], np.cumsum(self._jumps[own][::-1])

    def at(self, stratum: int, times: Array) -> Array:
        events, heights = self._steps(stratum)
        return np.r_[0, heights][events.searchsorted(times, side="right")]

    def reaching(self, stratum: int, hazards: Array) -> Array:
        events, heights = self._steps(stratum)
        return np.r_[events, np.inf][heights.searchsorted(hazards)]


class Smooth:
    """exp(g), from the stratum's first entry. `heights` are g at the knots."""

    def __init__(self, axis: Axis, heights: Array, data: Observations, strata: Array) -> None:
        self._axis, self._heights = axis, heights
        self._first, self._last = np.full((2, len(heights)), [[np.inf], [-np.inf]])
        entry = np.zeros(len(strata)) if data.entry is None else data.entry
        np.minimum.at(self._first, strata, np.where(entry > 0, entry, -np.inf))
        np.maximum.at(self._last, strata, data.exit_times)
        self._origin = data.origin

    def _whole(self, stratum: int, times: Array) -> Array:
        positions = self._axis.positions(np.minimum(times, self._last[stratum]), stratum)
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(self._axis.follow(self._heights, positions, stratum)) * (
                times >= self._origin
            )

    def at(self, stratum: int, times: Array) -> Array:
        return np.maximum(
            self._whole(stratum, times) - self._whole(stratum, self._first[[stratum]]), 0
        )

    def reaching(self, stratum: int, hazards: Array) -> Array:
        with np.errstate(divide="ignore"):
            logs = np.log(hazards + self._whole(stratum, self._first[[stratum]]))
        times = self._axis.times(self._axis.invert(self._heights, logs, stratum), stratum)
        return np.where(times <= self._last[stratum], np.maximum(times, self._origin), np.inf)


def place_knots(data: Observations, strata: Array, counts: Array) -> Axis:
    """1 + n^(1/4) knots in each stratum, at quantiles of the bounds that the data can place.

    Nothing fixes the curve before the first upper bound, or after the last lower one.
    """
    logged, each = has_logarithm(data), []
    for own in members_of(strata):
        lower, upper = (on_scale(ends[own], logged) for ends in (data.lower, data.upper))
        bounds, weights = (
            np.r_[lower, np.where(upper > lower, upper, np.inf)],
            np.tile(counts[own], 2),
        )
        inside = (bounds >= upper.min()) & (bounds <= lower.max())
        knots = np.empty(0)
        if inside.any():
            order = np.argsort(bounds[inside])
            totals = np.cumsum(weights[inside][order])
            levels = np.linspace(0, 1, 1 + round(counts[own].sum() ** 0.25))
            knots = np.unique(bounds[inside][order][totals.searchsorted(levels * totals[-1])])
        each.append(knots if len(knots) > 1 else range_of(bounds))
    sizes = np.array([len(knots) for knots in each])
    padded = [np.r_[x, x[-1] + np.ptp(x) * np.arange(1, 1 + sizes.max() - len(x))] for x in each]
    return Axis(logged, np.array(padded), sizes)
