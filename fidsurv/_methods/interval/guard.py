"""The guarded interval, which allows for what the inspections did not see."""

from collections.abc import Callable

import numpy as np

from fidsurv._core.curves import pointwise, quantiles
from fidsurv._core.curves.conditional import condition
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.estimate import Estimate, median, middle_ranks, tail_rank
from fidsurv._core.curves.kinds import Interpolated, Pair, widen_outside
from fidsurv._core.curves.pointwise import CURVE
from fidsurv._core.runtime.types import Array
from fidsurv._methods.interval.safe_times import SafeTimes

# The safe times for draws that are held at the given knots.
SafeTimesAt = Callable[[Array], SafeTimes]


class TimeGuard(Interpolated):
    """For interval data: each limit is read from the curves at a safer time."""

    has_steps = True

    def __init__(self, draws: Draws, n_jobs: int | None, safe_times: SafeTimesAt) -> None:
        super().__init__(draws, n_jobs)
        self.inspections = draws.knots
        self.safe_times = safe_times
        self._safe = safe_times(draws.knots)

    def envelope(self, times: Array) -> Pair:
        early, late = self._safe.at(times)
        low = self.draws.at(early, "interpolated")
        high = self.draws.at(late, "interpolated")
        return widen_outside(self, times, *self._open_ends(times, early, late, low, high))

    def slack(self, times: Array) -> Pair:
        early, late = self._safe.at(times)
        medians = self._between_knots([early, times, late], middle_ranks(self.n_samples))
        low, centre, high = (pair.mean(axis=0) for pair in medians)
        low, high = self._open_ends(times, early, late, low, high)
        return np.maximum(centre - low, 0), np.maximum(high - centre, 0)

    def crossings(self, level: float) -> Pair:
        reached = quantiles.crossings(self.draws, level, CURVE)
        return self._read_back(reached, reached)

    def quantile_interval(self, level: float, alpha: float) -> Estimate:
        reached = np.sort(quantiles.crossings(self.draws, level, CURVE))
        rank = tail_rank(self.n_samples, alpha / 2)
        centre = median(reached)
        ends = reached[[rank, -1 - rank]]
        # The pointwise limits are straight between knots, where the draws' crossings are not.
        for side, opposite in enumerate([-1 - rank, rank]):
            if np.isfinite(ends[side]) and ends[side] not in self.knots:
                gap = self.knots[self.knots.searchsorted(ends[side]) - 1 :][:2]
                ends[side] = np.interp(level, self._ranked(gap, CURVE, [opposite])[0], gap)
        (lower,), (upper,) = self._read_back(ends[:1], ends[1:])
        return Estimate(centre, min(float(lower), centre), max(float(upper), centre))

    def _read_back(self, soonest: Array, latest: Array) -> Pair:
        """The times whose limits are read from the curves at these."""
        soonest = self._safe.first_late_at(soonest)
        latest = self._safe.first_early_at(latest)
        latest = np.where(latest > self.last, np.inf, np.maximum(latest, self.first))
        return np.where(soonest < self.first, self.origin, np.minimum(soonest, self.last)), latest

    def _limits_within(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        early, late = self._safe.at(times)
        rank = tail_rank(self.n_samples, alpha / 2)
        ranks = [rank, -1 - rank, *middle_ranks(self.n_samples)]
        before, here, after = self._between_knots([early, times, late], ranks)
        centre = here[2:].mean(axis=0)
        if not self.draws.thinned:
            between = ~np.isin(times, self.knots)
            centre[between] = pointwise.estimate(self.draws, times[between], self.n_jobs)
        return centre, *self._open_ends(times, early, late, before[0], after[1])

    def _between_knots(self, times: list[Array], ranks: list[int]) -> list[Array]:
        """The curves' order statistics at several sets of times, from those at the knots."""
        ranked = pointwise.between_knots(self.draws, np.concatenate(times), ranks, self.n_jobs)
        return np.split(ranked, len(times), axis=1)

    def _open_ends(self, times: Array, early: Array, late: Array, low: Array, high: Array) -> Pair:
        """A safe time outside follow-up leaves that side without a limit."""
        low[early < self.first] = 0
        high[late > self.last] = 1
        high[times < self.origin] = 0
        return low, high


class ConditionalGuard(Interpolated):
    """The guard at both times: each limit divides by the safe value at `start` on its own side."""

    has_steps = True

    def __init__(self, given: Draws, whole: TimeGuard, start: float) -> None:
        super().__init__(given, whole.n_jobs)
        self.inspections = given.knots
        self._start = start
        self._high, self._low = (
            TimeGuard(condition(whole.draws, start, failed), whole.n_jobs, whole.safe_times)
            for failed in whole.envelope(np.r_[start])
        )

    def envelope(self, times: Array) -> Pair:
        after = (times > self._start)[:, None]
        return self._low.envelope(times)[0] * after, self._high.envelope(times)[1] * after

    def slack(self, times: Array) -> Pair:
        low, centre, high = (
            pointwise.estimate(x.draws, times, self.n_jobs) for x in (self._low, self, self._high)
        )
        below = centre - low + self._low.slack(times)[0]
        above = (high + self._high.slack(times)[1] - centre) * (times > self._start)
        return np.maximum(below, 0), np.maximum(above, 0)

    def crossings(self, level: float) -> Pair:
        soonest = self._high.crossings(level)[0]
        latest = self._low.crossings(level)[1]
        return np.maximum(soonest, self._start), latest

    def quantile_interval(self, level: float, alpha: float) -> Estimate:
        centre = quantiles.quantile(self.draws, level)
        lower = max(self._high.quantile_interval(level, alpha).lower, self._start)
        upper = self._low.quantile_interval(level, alpha).upper
        return Estimate(centre, min(lower, centre), max(upper, centre))

    def _limits_within(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        lower = self._low.limits(times, alpha)[1]
        upper = self._high.limits(times, alpha)[2]
        centre = pointwise.estimate(self.draws, times, self.n_jobs)
        return centre, lower, upper * (times > self._start)
