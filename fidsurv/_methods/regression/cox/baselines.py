"""The baseline cumulative hazard behind predictions: steps, or the smooth curve.

Each is that of a stratum's mean covariates, and is held after that stratum's follow-up.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, Protocol

import numpy as np

from fidsurv._core.data.frames import members_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.axis import Axis, has_logarithm, on_scale, range_of
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.risk_sums import RiskSums

# In standard errors. So small a bias costs a 95% interval under one point of coverage.
_LARGEST_SHORTFALL = 0.25


class Baseline(Protocol):
    """What a prediction asks of a baseline. It runs from `start`, which may be -inf."""

    def between(self, stratum: int, start: Array, times: Array) -> Array:
        """The cumulative hazard."""

    def reaching(self, stratum: int, start: Array, hazards: Array) -> Array:
        """The first time at which it is this high; inf if after follow-up."""


def breslow_jumps(sums: RiskSums, totals: Array) -> Array:
    """At each event time, the events over the summed rates at risk, which are `totals`."""
    return sums.deaths / totals[sums.firsts]


def efron_jumps(sums: RiskSums, totals: Array) -> Array:
    """The same with each tied event leaving the risk set by degrees, as in Efron's likelihood."""
    return sums.by_slot(sums.weights / totals)


def breslow_jumps_near_efron(sums: RiskSums, totals: Array) -> Array:
    """Breslow's, as lifelines has them, for as long as ties leave them right.

    Where a large share of a risk set fails at once they are far too small: 0.5 for log 2, if half
    do. So their sum may fall only a fraction of its standard error below that of Efron's.
    """
    jumps = breslow_jumps(sums, totals)
    shortfalls = efron_jumps(sums, totals) - jumps
    variances = jumps / totals[sums.firsts]
    for own in members_of(sums.strata) if shortfalls.any() else []:
        in_time = own[::-1]
        allowed = _LARGEST_SHORTFALL * np.sqrt(np.cumsum(variances[in_time]))
        excess = np.maximum(np.cumsum(shortfalls[in_time]) - allowed, 0)
        jumps[in_time] += np.diff(np.maximum.accumulate(excess), prepend=0)
    return jumps


JumpRule = Callable[[RiskSums, Array], Array]


class StepBaseline:
    """A jump at each event time, by one of the rules above."""

    def __init__(self, sums: RiskSums, log_rates: Array, rule: JumpRule) -> None:
        totals = sums.for_rates(log_rates).at_risk(np.exp(log_rates))
        self._sums = sums
        self._jumps = rule(sums, totals)

    def _steps(self, stratum: int) -> tuple[Array, Array, Array]:
        """The event times, and the hazard up to each and beyond it, from before the first on.

        After late entry the early jumps may dwarf the later ones. Differences are then taken in
        the second sum, which does not hold them.
        """
        own = slice(*self._sums.strata.searchsorted([stratum, stratum + 1]))
        jumps = self._jumps[own]
        spent = np.r_[0, np.cumsum(jumps[::-1])]
        left = np.r_[np.cumsum(jumps)[::-1], 0]
        return self._sums.times[own][::-1], spent, left

    def between(self, stratum: int, start: Array, times: Array) -> Array:
        events, spent, left = self._steps(stratum)
        first, last = (events.searchsorted(x, side="right") for x in (start, times))
        forwards = spent[last] - spent[first]
        backwards = left[first] - left[last]
        return np.maximum(np.where(spent[first] <= left[first], forwards, backwards), 0)

    def reaching(self, stratum: int, start: Array, hazards: Array) -> Array:
        events, spent, left = self._steps(stratum)
        first = events.searchsorted(start, side="right")
        forwards = spent[1:].searchsorted(spent[first] + hazards)
        backwards = (-left[1:]).searchsorted(hazards - left[first])
        return np.r_[events, np.inf][np.where(spent[first] <= left[first], forwards, backwards)]


class SmoothBaseline:
    """exp(g), from the stratum's first entry. `heights` are g at the knots.

    Times may have been rounded to a `grid`. The events that were recorded as exact then lie on it,
    so their share of each cell's hazard comes as a jump: at the cell's end if they were rounded up,
    and at its start if down.
    """

    def __init__(
        self, axis: Axis, heights: Array, data: Observations, strata: Array, grid: Array
    ) -> None:
        self._axis = axis
        self._heights = heights
        self._grid = grid
        self._first, self._last = np.full((2, len(heights)), [[np.inf], [-np.inf]])
        np.minimum.at(self._first, strata, data.truncation_times)
        np.maximum.at(self._last, strata, data.exit_times)
        self._origin = data.origin
        self._is_rounded_down = data.excludes_upper_bounds
        self._jump_share = 0.0
        if len(grid):
            may_lie_on_grid = data.exact | (np.isfinite(data.upper) & (data.upper > grid[0]))
            self._jump_share = (data.weights @ data.exact) / (data.weights @ may_lie_on_grid)

    def smooth(self, stratum: int, times: Array) -> Array:
        """exp(g) itself, held after follow-up."""
        positions = self._axis.positions(np.minimum(times, self._last[stratum]), stratum)
        with np.errstate(over="ignore", under="ignore"):
            hazards = np.exp(self._axis.follow(self._heights, positions, stratum))
        return hazards * (times >= self._origin)

    def _cell(self, times: Array, side: Literal["left", "right"]) -> tuple[Array, Array]:
        """The points of the grid on either side of each time. Outside the grid both are itself."""
        after = self._grid.searchsorted(times, side=side)
        inside = (after > 0) & (after < len(self._grid))
        padded = np.r_[0, self._grid, 0]
        return np.where(inside, padded[after], times), np.where(inside, padded[after + 1], times)

    def with_jumps(self, smooth: Callable[[Array], Array], times: Array) -> Array:
        """Any smooth cumulative hazard, with that share of each cell's rise made a jump."""
        if not (share := self._jump_share):
            return smooth(times)
        before, after = self._cell(times, "right")
        both = np.concatenate([after if self._is_rounded_down else before, times])
        at_grid, at_times = np.split(smooth(both), 2, axis=-1)
        return share * at_grid + (1 - share) * at_times

    def _whole(self, stratum: int, times: Array) -> Array:
        times = np.maximum(times, self._first[stratum])
        return self.with_jumps(partial(self.smooth, stratum), times.ravel()).reshape(times.shape)

    def between(self, stratum: int, start: Array, times: Array) -> Array:
        return np.maximum(self._whole(stratum, times) - self._whole(stratum, start), 0)

    @np.errstate(divide="ignore", invalid="ignore")
    def reaching(self, stratum: int, start: Array, hazards: Array) -> Array:
        def inverse(values: Array) -> Array:
            positions = self._axis.invert(self._heights, np.log(values), stratum)
            return self._axis.times(positions, stratum)

        wanted = hazards + self._whole(stratum, start)
        before, after = self._cell(inverse(wanted), "left")
        if self._jump_share:
            reached = self.smooth(stratum, after if self._is_rounded_down else before)
            needed = reached + (wanted - reached) / (1 - self._jump_share)
            # A jump at the cell's start may pass the wanted hazard by itself.
            needed = np.nan_to_num(np.maximum(needed, 0), nan=np.inf, posinf=np.inf)
            after = np.clip(np.nan_to_num(inverse(needed), nan=np.inf), before, after)
        return np.where(after <= self._last[stratum], np.maximum(after, self._origin), np.inf)


def place_knots(data: Observations, strata: Array, doublings: int = 0) -> Axis:
    """n^(1/4) segments in each stratum, each halved so many times, between quantiles of the bounds.

    Nothing fixes the curve before the first upper bound, or after the last lower one.
    """
    logged = has_logarithm(data)
    each = [_knots_of_stratum(data.take(own), logged, doublings) for own in members_of(strata)]
    sizes = np.array([len(knots) for knots in each])
    # The strata share one array, so the shorter ones go on with knots that no row reaches.
    padded = np.empty((len(each), sizes.max()))
    for row, knots in zip(padded, each, strict=True):
        n_spare = len(row) - len(knots)
        row[:] = np.r_[knots, knots[-1] + np.ptp(knots) * np.arange(1, 1 + n_spare)]
    return Axis(logged, padded, sizes)


def _knots_of_stratum(rows: Observations, logged: bool, doublings: int) -> Array:
    lower = on_scale(rows.lower, logged)
    upper = on_scale(rows.upper, logged)
    counts = subjects_in(rows)
    # An exact time counts as one bound.
    bounds = np.r_[lower, np.where(upper > lower, upper, np.inf)]
    weights = np.tile(counts, 2)
    ends = range_of(bounds[weights > 0])
    is_informative = (bounds >= upper.min()) & (bounds <= lower.max()) & (weights > 0)

    knots = np.empty(0)
    if is_informative.any():
        bounds = bounds[is_informative]
        order = np.argsort(bounds)
        totals = np.cumsum(weights[is_informative][order]).round(6)
        n_segments = round(counts.sum() ** 0.25) * 2**doublings
        levels = np.linspace(0, 1, 1 + n_segments)
        knots = np.unique(bounds[order][totals.searchsorted(levels * totals[-1])])
    if doublings:  # a segment beyond each end frees the others from fitting that tail too
        knots = np.union1d(knots, ends)
    return knots if len(knots) > 1 else ends


def subjects_in(data: Observations) -> Array:
    """Each row's weight, less the part that goes on in another row, as start-stop rows do."""
    if data.entry is None:
        return data.weights
    is_censored = np.isinf(data.upper)
    times, position = np.unique(np.r_[data.lower, data.entry], return_inverse=True)
    exits, entries = position.reshape(2, -1)
    leaving = np.bincount(exits, data.weights * is_censored, len(times))
    entering = np.bincount(entries, data.weights * (data.entry > 0), len(times))
    going_on = np.minimum(entering / np.maximum(leaving, 1e-300), 1)[exits]
    return data.weights * (1 - is_censored * going_on).round(12)
