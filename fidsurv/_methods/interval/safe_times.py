"""The times at which the guarded interval reads its limits. See docs/interval-censored.md.

The fiducial law sees only the order of the inspections, so its curve at one of them estimates F
averaged over the neighbours in rank. Those may lie far off in time, as between scheduled visits.
"""

from typing import Literal

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array

# The neighbours of an inspection are N ** this of all N.
_WINDOW_POWER = 0.75
# Their pull fades exponentially with rank. These stacked windows follow that law: each has a
# length, as a multiple of the whole window's, and a share of the pull.
_LAYERS = ((0.5, 0.58), (1.5, 0.40), (4.0, 0.02))
# Only rows that straddle a time blur the curve there, so a window is at most this many for each.
_NEIGHBOURS_PER_ROW = 4
# Limits are also read this share of a window away, for the bias of a curve's bend.
_RANK_MARGIN = 0.01


class SafeTimes:
    """For each time t, an earlier time for the lower limit of F and a later one for the upper.

    They are infinite where no inspection is far enough away. The earlier time never steps back
    over a jump that exact times show.
    """

    def __init__(self, data: Observations, knots: Array) -> None:
        times, weights, straddling, exact = _inspections(data)
        # The straddling rows blur the curve by about the root of their number. A jump that is
        # larger would cost more width than the guard is there to add.
        is_jump = exact > np.sqrt(np.maximum(straddling, 1))
        self._jumps = np.r_[-np.inf, times[is_jump & np.isin(times, knots)], np.inf]
        window = np.minimum(weights.sum() ** _WINDOW_POWER, _NEIGHBOURS_PER_ROW * straddling)
        self._origin = data.origin
        self._times = times
        self._estimated = _window_means(times, weights, window, data.origin)

        ends = np.r_[times, data.intervals.left, data.intervals.right]
        self._ends = ends = np.unique(ends[np.isfinite(ends)])
        back, ahead = _step_aside(times, weights, _RANK_MARGIN * window)
        position = np.minimum(times.searchsorted(ends), len(times) - 1)
        back, ahead = (np.where(x == times, np.nan, x)[position] for x in (back, ahead))
        back = np.maximum(np.fmin(ends, back), np.minimum(ends, data.origin))
        back = np.minimum.accumulate(back[::-1])[::-1]
        ahead = np.maximum.accumulate(np.fmax(ends, ahead))
        # On a grid, or among thinned times, the draws are known only at the knots.
        outer = np.r_[-np.inf, knots, np.inf]
        self._back = np.r_[-np.inf, outer[outer.searchsorted(back, side="right") - 1]]
        self._ahead = np.r_[outer[outer.searchsorted(ahead)], np.inf]

    def at(self, times: Array) -> tuple[Array, Array]:
        """The earlier and the later time. Both rise with t, but not beyond the inspections."""
        held = np.minimum(times, self._times[-1]), np.maximum(times, self._times[0])
        back = self._back[self._ends.searchsorted(held[0], side="right")]
        ahead = self._ahead[self._ends.searchsorted(held[1])]
        soonest = _inverse(held[0], self._estimated, self._times, "right")
        latest = _inverse(held[1], self._estimated, self._times, "left")
        soonest[held[0] < self._estimated[0]] = -np.inf
        latest[held[1] > self._estimated[-1]] = np.inf
        last_jump = self._jumps[self._jumps.searchsorted(held[0], side="right") - 1]
        return np.maximum(np.minimum(back, soonest), last_jump), np.maximum(ahead, latest)

    def first_early_at(self, times: Array) -> Array:
        """The first t whose earlier time is at least each of `times`."""
        stepped = np.r_[-np.inf, self._ends, np.inf][self._back.searchsorted(times)]
        next_jump = self._jumps[np.maximum(self._jumps.searchsorted(times), 1)]
        return np.minimum(np.maximum(stepped, self._estimated_at(times)), next_jump)

    def first_late_at(self, times: Array) -> Array:
        """The first t whose later time is at least each of `times`."""
        stepped = np.r_[-np.inf, self._ends][self._ahead.searchsorted(times)]
        return np.maximum(np.minimum(stepped, self._estimated_at(times)), self._origin)

    def _estimated_at(self, times: Array) -> Array:
        return np.interp(times, self._times, self._estimated)


def _inspections(data: Observations) -> tuple[Array, Array, Array, Array]:
    """Each distinct finite bound, and the weight at it, straddling it, and exactly at it."""
    times, ending, starting = data.endpoints
    lower, upper, weights = data.distinct_rows
    exact = lower == upper
    size = len(times)
    counted_twice = exact & (upper != data.origin)
    twice = np.bincount(times.searchsorted(upper[counted_twice]), weights[counted_twice], size)
    lower = lower[~exact]
    upper = upper[~exact]
    weights = weights[~exact]
    begun = np.bincount(times.searchsorted(lower, side="right"), weights, size + 1)
    ended = np.bincount(times.searchsorted(upper), weights, size + 1)
    straddling = np.cumsum(begun - ended)[:size] * (times > data.origin)
    return times, ending + starting - twice, straddling, twice


def _window_means(times: Array, weights: Array, window: Array, origin: float) -> Array:
    """The time that the curve estimates at each inspection: a mean of those around it."""
    start = times[0]
    span = times[-1] - times[0] or 1.0
    places = (times - start) / span  # so that no sum overflows
    count = np.r_[0, np.cumsum(weights)]
    total = np.r_[0, np.cumsum(weights * places)]

    def sum_up_to(rank: Array) -> Array:
        # Beyond its ends, the list of inspections goes on at the origin, or one span away.
        before = np.maximum(-rank, 0) * (origin < start)
        return np.interp(rank, count, total) + before + 2 * np.maximum(rank - count[-1], 0)

    middle = count[:-1] + weights / 2
    means = np.zeros(len(times))
    for length, share in _LAYERS:
        reach = np.maximum(length * window, 1) / 2
        means += share * (sum_up_to(middle + reach) - sum_up_to(middle - reach)) / (2 * reach)
    return np.maximum.accumulate(np.where(weights >= window, times, start + span * means))


def _step_aside(times: Array, weights: Array, margin: Array) -> tuple[Array, Array]:
    """The inspections reached by passing up to `margin` of weight, backwards and forwards."""
    count = np.r_[0, np.cumsum(weights)]
    outer = np.r_[-np.inf, times, np.inf]
    position = np.arange(1, len(count))
    back = count.searchsorted(count[1:] - margin)
    ahead = count.searchsorted(count[:-1] + margin, side="right")
    still = margin == 0
    return outer[np.where(still, position, back)], outer[np.where(still, position, ahead)]


def _inverse(values: Array, rising: Array, times: Array, side: Literal["left", "right"]) -> Array:
    """The time at which `rising` has each value; where it is flat, the end on that `side`."""
    after = rising.searchsorted(values, side=side)
    inside = (after > 0) & (after < len(times))
    found = np.where(after == 0, times[0], times[-1])
    right = after[inside]
    share = (values[inside] - rising[right - 1]) / (rising[right] - rising[right - 1])
    between = times[right - 1] + share * (times[right] - times[right - 1])
    found[inside] = np.where(share == 1, times[right], between)
    return found
