"""What a kind of interval answers, the papers' three kinds, and what a guard adds to them."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import ClassVar

import numpy as np

from fidsurv._core.curves import pointwise, quantiles
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.estimate import Estimate, estimate_from, middle_ranks, tail_rank
from fidsurv._core.curves.pointwise import BOTH_BOUNDS, CURVE
from fidsurv._core.runtime.types import Array

Pair = tuple[Array, Array]
Pooled = tuple[str, ...]  # the kinds of draw that are read together
# For each name, a function that gives its kind, so that a guard is worked out on first use.
Kinds = Mapping[str, Callable[[], "Kind"]]
BY_CAUTION = ("interpolated", "mixture", "guarded", "conservative")


class Kind:
    """A way to read limits of F from a fit's draws.

    The papers' kinds differ only in which draws give the lower limit, `low`, and which the
    upper, `high`. Outside follow-up only the bounds are evidence, so every kind uses them there.

    Attributes
    ----------
    has_steps : bool
        Whether the envelope may jump on either side of a knot.
    inspections : ndarray or None
        The only times at which the data saw the curve, if the kind takes account of that.
    first_seen : float
        Where the data begin to speak, if that is after the start of follow-up.
    """

    low: ClassVar[Pooled]
    high: ClassVar[Pooled]
    has_steps = True
    inspections: Array | None = None

    def __init__(self, draws: Draws, n_jobs: int | None) -> None:
        self.draws = draws
        self.n_jobs = n_jobs
        self.n_samples = draws.n_samples
        self.origin = draws.origin
        self.first = draws.first
        self.last = draws.last
        self.first_seen = draws.first

    @property
    def knots(self) -> Array:
        """The times between which the envelope is smooth."""
        return self.draws.knots

    def central(self, times: Array) -> Array:
        """The draws whose median is the estimate, as (time, draw)."""
        values = self._pooled(times, self.draws.centre)
        if self.draws.estimate is not None:
            values += (self.draws.estimate.at(times) - np.median(values, axis=1))[:, None]
        return values

    def curves(self, times: Array) -> Array:
        """The draws whose differences estimate the difference of two fits, as (time, draw)."""
        return self.draws.at(times, "interpolated")

    def bounds(self, times: Array) -> Pair:
        """Each draw's lower and upper bound, as (time, draw)."""
        return self.draws.at(times, "lower"), self.draws.at(times, "upper")

    def envelope(self, times: Array) -> Pair:
        """The lowest and the highest value that this kind allows each draw, as (time, draw)."""
        low = self._pooled(times, self.low)
        high = low if self.low == self.high else self._pooled(times, self.high)
        return widen_outside(self, times, low, high)

    def slack(self, times: Array) -> Pair:
        """How far below and above the estimate F may lie for reasons other than noise."""
        return np.zeros(len(times)), np.zeros(len(times))

    def limits(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        """The estimate and its pointwise limits."""
        centre, lower, upper = self._limits_within(times, alpha)
        outside = (times < self.first) | (times > self.last)
        if outside.any():
            low, high = self._tails(times[outside], alpha, ("lower",), ("upper",))
            lower[outside] = np.minimum(lower[outside], low)
            upper[outside] = np.maximum(upper[outside], high)
            # F rises, so a lower limit holds at all later times, and an upper one at all earlier.
            _, at_ends, most = self._limits_within(np.array([self.first, self.last]), alpha)
            lower[times > self.last] = np.maximum(lower[times > self.last], at_ends[1])
            upper[times < self.first] = np.minimum(upper[times < self.first], most[0])
        return centre, np.minimum(lower, centre), np.maximum(upper, centre)

    def crossings(self, level: float) -> Pair:
        """The soonest and the latest that each draw's envelope reaches `level`."""
        # Outside follow-up the level may be reached at any time.
        soonest = np.minimum(quantiles.crossings(self.draws, level, self.high), self.last)
        return soonest, np.maximum(quantiles.crossings(self.draws, level, self.low), self.first)

    def quantile(self, level: float) -> float:
        """Where the estimate reaches `level`."""
        return quantiles.quantile(self.draws, level)

    def quantile_interval(self, level: float, alpha: float) -> Estimate:
        """Invert the pointwise interval: the higher F is, the sooner it reaches the level."""
        return estimate_from(self.quantile(level), *self.crossings(level), alpha)

    def _pooled(self, times: Array, kinds: Pooled) -> Array:
        parts = [self.draws.at(times, kind) for kind in kinds]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _ranked(self, times: Array, kinds: Pooled, ranks: list[int]) -> Array:
        return pointwise.order_statistics(self.draws, times, kinds, ranks, self.n_jobs)

    def _limits_within(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        if self.draws.estimate is not None or not self.low == self.high == self.draws.centre:
            centre = pointwise.estimate(self.draws, times, self.n_jobs)
            return centre, *self._tails(times, alpha, self.low, self.high)
        n_draws = self.n_samples * len(self.low)  # one reading serves all three
        rank = tail_rank(n_draws, alpha / 2)
        ranks = [rank, -1 - rank, *middle_ranks(n_draws)]
        lower, upper, below, above = self._ranked(times, self.low, ranks)
        return (below + above) / 2, lower, upper

    def _tails(self, times: Array, alpha: float, low: Pooled, high: Pooled) -> Pair:
        rank = tail_rank(self.n_samples * len(low), alpha / 2)
        if low == high:
            lower, upper = self._ranked(times, low, [rank, -1 - rank])
            return lower, upper
        return self._ranked(times, low, [rank])[0], self._ranked(times, high, [-1 - rank])[0]


class Interpolated(Kind):
    """Limits from the curve of each draw."""

    low = high = CURVE
    has_steps = False


class Mixture(Kind):
    """Limits from both bounds of each draw, pooled."""

    low = high = BOTH_BOUNDS


class Bounds(Kind):
    """The papers' conservative interval: each limit from the bound on its own side."""

    low = ("lower",)
    high = ("upper",)


def widen_outside(curve: "Kind", times: Array, low: Array, high: Array) -> Pair:
    """Widen an envelope to the bounds, at the times outside follow-up."""
    outside = (times < curve.first) | (times > curve.last)
    if not outside.any():
        return low, high
    low = low.copy()
    high = high.copy()
    low[outside], high[outside] = hull((low[outside], high[outside]), curve.bounds(times[outside]))
    return low, high


def hull(pooled: Pair, single: Pair) -> Pair:
    """The wider of two envelopes, draw by draw. The first may hold each draw twice."""
    copies = pooled[0].shape[-1] // single[0].shape[-1]
    low, high = (np.tile(side, copies) for side in single)
    return np.minimum(pooled[0], low), np.maximum(pooled[1], high)


class GuardAndBounds(Bounds):
    """The widest kind: whatever a guard allows, and whatever the bounds do."""

    def __init__(self, guard: Kind) -> None:
        super().__init__(guard.draws, guard.n_jobs)
        self._guard = guard
        self.inspections = guard.inspections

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
        lower = min(guarded.lower, plain.lower)
        upper = max(guarded.upper, plain.upper)
        return Estimate(plain.estimate, lower, upper)

    def _limits_within(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        centre, lower, upper = self._guard.limits(times, alpha)
        return centre, *hull((lower, upper), self._tails(times, alpha, self.low, self.high))


def with_guard(draws: Draws, n_jobs: int | None, make_guard: Callable[[], Kind]) -> Kinds:
    """The papers' kinds, and those that rest on a guard."""
    guard = cache(make_guard)
    return {
        "interpolated": lambda: Interpolated(draws, n_jobs),
        "mixture": lambda: Mixture(draws, n_jobs),
        "guarded": guard,
        "conservative": lambda: GuardAndBounds(guard()),
    }
