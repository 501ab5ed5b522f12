"""Kinds of interval that allow for the bias of the papers' own."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fidsurv._data.observations import Observations
from fidsurv._inference import pointwise, quantiles
from fidsurv._inference.estimate import Estimate
from fidsurv._inference.kinds.published import (
    Bounds,
    Interpolated,
    Kind,
    Mixture,
    Pair,
    hull,
    widen_outside,
)
from fidsurv._inference.pointwise import CURVE
from fidsurv._inference.ranks import median, middle_ranks, tail_rank
from fidsurv._methods.deconvolution.guard import Range
from fidsurv._methods.interval.safe_times import SafeTimes
from fidsurv._sampling.draws import Draws
from fidsurv._typing import Array

# Bands and p-values serve every level at once, so their slack is taken at this one.
_SLACK_ALPHA = 0.05


class TimeGuard(Interpolated):
    """For interval data: each limit is read from the curves at a safer time."""

    has_steps = True

    def __init__(self, draws: Draws, n_jobs: int | None, data: Observations) -> None:
        super().__init__(draws, n_jobs)
        self.inspections = draws.knots
        self._safe = SafeTimes(data, draws.knots)

    def envelope(self, times: Array) -> Pair:
        early, late = self._safe.at(times)
        low, high = self.draws.at(early, "interpolated"), self.draws.at(late, "interpolated")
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
        rank, centre = tail_rank(self.n_samples, alpha / 2), median(reached)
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
        soonest, latest = self._safe.first_late_at(soonest), self._safe.first_early_at(latest)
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


class RangeGuard(Mixture):
    """For counts: the mixture interval, widened to the range that the likelihood allows."""

    def __init__(
        self, draws: Draws, n_jobs: int | None, range_at: Callable[[float], Range]
    ) -> None:
        super().__init__(draws, n_jobs)
        self._range_at = range_at

    @cached_property
    def knots(self) -> Array:
        return np.union1d(self.draws.knots, self._range_at(_SLACK_ALPHA).rates)

    def envelope(self, times: Array) -> Pair:
        (low, high), (below, above) = super().envelope(times), self.slack(times)
        return np.maximum(low - below[:, None], 0), np.minimum(high + above[:, None], 1)

    def slack(self, times: Array) -> Pair:
        lower, upper = self._tails(times, _SLACK_ALPHA, self.low, self.high)
        least, most = self._range_at(_SLACK_ALPHA).at(times)
        return np.maximum(lower - least, 0), np.maximum(most - upper, 0)

    def crossings(self, level: float) -> Pair:
        soonest, latest = super().crossings(level)
        plain = Mixture(self.draws, self.n_jobs).quantile_interval(level, _SLACK_ALPHA)
        first, last = self._range_at(_SLACK_ALPHA).crossings(level)
        sooner, later = max(plain.lower - first, 0), max(last - plain.upper, 0)
        return np.maximum(soonest - sooner, 0), latest + later

    def quantile_interval(self, level: float, alpha: float) -> Estimate:
        plain = Mixture(self.draws, self.n_jobs).quantile_interval(level, alpha)
        first, last = self._range_at(alpha).crossings(level)
        return Estimate(plain.estimate, min(plain.lower, first), max(plain.upper, last))

    def _limits_within(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        centre, lower, upper = super()._limits_within(times, alpha)
        return centre, *hull((lower, upper), self._range_at(alpha).at(times))


class GuardAndBounds(Bounds):
    """The widest kind: whatever a guard allows, and whatever the bounds do."""

    def __init__(self, guard: Kind) -> None:
        super().__init__(guard.draws, guard.n_jobs)
        self._guard, self.inspections = guard, guard.inspections

    @property
    def knots(self) -> Array:
        return self._guard.knots

    def envelope(self, times: Array) -> Pair:
        return hull(self._guard.envelope(times), self.bounds(times))

    def slack(self, times: Array) -> Pair:
        return self._guard.slack(times)

    def crossings(self, level: float) -> Pair:
        return hull(self._guard.crossings(level), super().crossings(level))

    def quantile_interval(self, level: float, alpha: float) -> Estimate:
        guarded = self._guard.quantile_interval(level, alpha)
        plain = Bounds(self.draws, self.n_jobs).quantile_interval(level, alpha)
        lower, upper = min(guarded.lower, plain.lower), max(guarded.upper, plain.upper)
        return Estimate(plain.estimate, lower, upper)

    def _limits_within(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        centre, lower, upper = self._guard.limits(times, alpha)
        return centre, *hull((lower, upper), self._tails(times, alpha, self.low, self.high))


class TowardsBounds(Kind):
    """For an incidence: each limit leans two to one to its own bound. The mid-p rule, at one to
    one, covers too seldom at some values."""

    low, high = ("lower", "lower", "upper"), ("upper", "upper", "lower")


class LateEntry(Bounds):
    """For risk sets that start small: a curve through so few is no guide, so use the bounds."""

    def limits(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        centre, lower, upper = super().limits(times, alpha)
        upper[(times > 0) & (times < self.first)] = 1  # nobody was watched
        return centre, lower, upper
