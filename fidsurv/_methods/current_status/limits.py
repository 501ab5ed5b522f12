"""Deterministic limits of F for current-status data.

Everything is a step function. Position i holds from the i-th distinct assessment time until the
next, and position 0 before the first.
"""

import numpy as np
from scipy import special
from scipy.optimize import elementwise, isotonic_regression

from fidsurv._core.curves.kinds import Pair
from fidsurv._core.data.instants import just_before
from fidsurv._core.data.observations import Tally, distinct_pairs
from fidsurv._core.runtime.special import beta_quantile
from fidsurv._core.runtime.threads import chunks
from fidsurv._core.runtime.types import Array
from fidsurv._methods.current_status.kernels import find_limits, fit_prefixes
from fidsurv._methods.current_status.window_size import window_sizes

METHODS = ("valid", "aba", "aba-midp", "likelihood-ratio")
# Quantiles of the limit law of Banerjee and Wellner (2001), by alpha, as in R's csci package.
CRITICAL_VALUES = {0.2: 0.98729, 0.15: 1.22756, 0.1: 1.60246, 0.05: 2.26916, 0.01: 3.8363}


class Assessments:
    """Counts of positives at each distinct time, with their isotonic fit."""

    def __init__(self, tally: Tally, window: int | None, time_scale: float | None) -> None:
        self.times = tally.times
        self._positives = tally.observed
        self._totals = tally.observed + tally.censored
        self._window = window
        self._time_scale = time_scale
        self._seen = np.r_[0, np.cumsum(self._totals)]
        fit = isotonic_regression(self._positives / self._totals, weights=self._totals)
        # Recomputed from the counts, so that a block of exactly one half is exactly one half.
        hits, trials = np.add.reduceat([self._positives, self._totals], fit.blocks[:-1], axis=1)
        self.estimate = np.r_[0, np.repeat(hits / trials, np.diff(fit.blocks))]

    def limits(self, alpha: float, method: str) -> tuple[Array, Array]:
        """The lower and upper limits at each position."""
        if method == "valid":
            return self._one_sided_windows(alpha)
        if method == "likelihood-ratio":
            return self._likelihood_ratio(alpha)
        return self._straddling_window(alpha, mid_p=method == "aba-midp")

    def _fixed_window(self) -> int:
        if self._window is not None:
            return self._window
        # The ceiling of n^(2/3), in integers, where perfect cubes cannot round the wrong way.
        n = int(self._seen[-1])
        nearest = round(n ** (2 / 3))
        return nearest + (nearest**3 < n**2)

    def _reach_back(self, count: Array | int) -> Array:
        """Where the `count` latest assessments before each position start, ties taken whole."""
        return np.maximum(self._seen.searchsorted(self._seen - count, side="right") - 1, 0)

    def _reach_on(self, count: Array | int) -> Array:
        return np.minimum(self._seen.searchsorted(self._seen + count), len(self.times))

    def _counts(self, start: Array, stop: Array) -> tuple[Array, Array]:
        hits = np.r_[0, np.cumsum(self._positives)]
        return hits[stop] - hits[start], self._seen[stop] - self._seen[start]

    def _one_sided_windows(self, alpha: float) -> tuple[Array, Array]:
        here = np.arange(len(self._seen))
        size = self._fixed_window()
        lower = lower_limit(*self._counts(self._reach_back(size), here), alpha / 2)
        upper = upper_limit(*self._counts(here, self._reach_on(size)), alpha / 2)
        return self._uncrossed(lower > upper, (lower, upper), (lower, upper))

    def _uncrossed(self, crossed: Array, limits: Pair, exact: Pair) -> Pair:
        """Where the windows contradict each other, take in both of their `exact` limits.

        One of them is wrong, and nothing says which. A point would claim to know F exactly.
        """
        lower = np.where(crossed, np.minimum(exact[1], self.estimate), limits[0])
        upper = np.where(crossed, np.maximum(exact[0], self.estimate), limits[1])
        return lower, upper

    def _straddling_window(self, alpha: float, mid_p: bool) -> tuple[Array, Array]:
        seen = self._seen
        here = np.arange(len(self._seen))
        if self._window is None and len(self.times) > 1:
            points = np.r_[min(0.0, float(just_before(self.times[0]))), self.times]
            rows = self.times, self._totals, self.estimate[1:]
            size = window_sizes(points, *rows, self._time_scale)
        else:
            size = np.full(len(seen), self._fixed_window())
        each_side = np.minimum(np.ceil(size / 2), np.minimum(seen, seen[-1] - seen))
        # The assessments at the time itself and at the next always count.
        each_side = np.maximum(each_side, 1)
        enough_here = np.r_[0, self._totals] >= size
        start = np.where(enough_here, here - 1, self._reach_back(each_side))
        counts = self._counts(start, np.where(enough_here, here, self._reach_on(each_side)))
        lower = lower_limit(*counts, alpha / 2, mid_p)
        upper = upper_limit(*counts, alpha / 2, mid_p)
        upper[-1] = 1
        # F rises, so a lower limit holds at all later times, and an upper one at all earlier.
        floor = np.maximum.accumulate(lower)
        ceiling = np.minimum.accumulate(upper[::-1])[::-1]
        lower = np.maximum.accumulate(np.minimum(lower, self.estimate))
        upper = np.minimum.accumulate(np.maximum(upper, self.estimate)[::-1])[::-1]
        lower, upper = self._uncrossed(lower >= upper, (lower, upper), (floor, ceiling))
        return np.minimum.accumulate(lower[::-1])[::-1], np.maximum.accumulate(upper)

    def _likelihood_ratio(self, alpha: float) -> tuple[Array, Array]:
        critical = CRITICAL_VALUES.get(round(alpha, 12))
        if critical is None:
            raise ValueError(
                f"The likelihood-ratio method has no critical value for alpha={alpha:g}. Use one "
                f"of {', '.join(map(str, CRITICAL_VALUES))}, or another method."
            )
        forward = fit_prefixes(self._positives, self._totals)
        backward = fit_prefixes((self._totals - self._positives)[::-1], self._totals[::-1])
        limits = np.empty((len(self.estimate), 2))
        for rows in chunks(len(limits), 10_000):
            find_limits(forward, backward, self.estimate, critical, rows.start, limits[rows])
        return limits[:, 0], limits[:, 1]


def lower_limit(hits: Array, trials: Array, tail: float, mid_p: bool = False) -> Array:
    """The lower limit for a proportion. It is 0 where there is no hit."""
    x, n, position = distinct_pairs(hits, trials)
    limits = np.zeros(len(x))
    some = x > 0
    x = x[some]
    n = n[some]
    limits[some] = beta_quantile(x, n - x + 1, tail)
    if mid_p:
        # The limit lies between the exact ones for this tail and for twice this tail.
        bracket = limits[some] * (1 - 1e-9), beta_quantile(x, n - x + 1, 2.000001 * tail)
        root = elementwise.find_root(
            _mid_p_excess, bracket, args=(x, n, tail), tolerances={"xrtol": 1e-10}
        )
        limits[some] = np.where(root.success, root.x, limits[some])  # the exact limit is safe
    return limits[position]


def upper_limit(hits: Array, trials: Array, tail: float, mid_p: bool = False) -> Array:
    """The upper limit for a proportion. It is 1 where there is no miss."""
    return 1 - lower_limit(trials - hits, trials, tail, mid_p)


def _mid_p_excess(p: Array, x: Array, n: Array, tail: float) -> Array:
    more = np.where(x < n, special.betainc(x + 1, np.maximum(n - x, 1), p), 0)
    return (special.betainc(x, n - x + 1, p) + more) / 2 - tail
