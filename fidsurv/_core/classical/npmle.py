"""The classical nonparametric estimates of F, as steps."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from fidsurv._core.classical.truncated_npmle import truncated_turnbull
from fidsurv._core.data.observations import DistinctIntervals, Observations, distinct_pairs
from fidsurv._core.data.risk_sets import risk_sets
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import ConvergenceWarning

# The log-likelihood is certified to within this much for each subject.
_TOLERANCE = 1e-10
_MAX_ITERATIONS = 10_000


class Steps(NamedTuple):
    """A right-continuous step function: `values[k]` holds up to `times[k]`, and the last after."""

    times: Array
    values: Array

    def at(self, times: Array) -> Array:
        """The value at each time."""
        return self.values[self.times.searchsorted(times, side="right")]

    def quantile(self, level: float, origin: float) -> float:
        """The first time at which it reaches `level`, despite rounding."""
        return float(np.r_[origin, self.times, np.inf][self.values.searchsorted(level - 1e-12)])

    def given(self, start: float | None) -> "Steps":
        """The distribution function of those who outlive `start`."""
        if start is None:
            return self
        failed = self.at(np.r_[start])
        risen = np.maximum(self.values - failed, 0)
        # If the estimate leaves nobody, it says nothing of those who would be left.
        unknown = np.where(np.r_[-np.inf, self.times] < start, 0, np.nan)
        return Steps(self.times, risen / (1 - failed) if failed < 1 else unknown)


def nonparametric_estimate(data: Observations) -> Steps:
    """Turnbull's estimate for interval data, and otherwise Kaplan-Meier's."""
    if data.censoring == "interval" and data.has_late_entry:
        times, values, converged = truncated_turnbull(data, data.entry_times)
        if not converged:
            warn(
                "Turnbull's estimate under delayed entry had not quite settled. Only npmle_ and "
                "the points of plots are affected.",
                ConvergenceWarning,
            )
        return Steps(times, values)
    if data.censoring == "interval":
        return turnbull(data.intervals)
    risk = risk_sets(data)
    product = np.r_[1.0, np.cumprod(np.maximum(1 - risk.deaths / risk.at_risk, 0))]
    if data.censoring == "right":
        return Steps(risk.times, 1 - product)
    return Steps(risk.times[::-1], product[::-1])


def turnbull(intervals: DistinctIntervals) -> Steps:
    """Alternate EM and iterative convex minorant steps (Wellner and Zhan, 1997).

    The likelihood leaves open where in an innermost interval its mass lies; it is put at the
    right end.
    """
    first, after, ends = innermost_cells(intervals)
    n_cells = len(ends)
    first, after, position = distinct_pairs(first, after)
    weights = np.bincount(position, intervals.weights) / intervals.weights.sum()
    problem = _Likelihood(first, after, weights, n_cells)

    cdf = np.linspace(0, 1, n_cells + 1)
    for _ in range(_MAX_ITERATIONS):
        gain = problem.gain(cdf)
        # By concavity, the largest gain less 1 bounds the shortfall of the log-likelihood.
        if gain.max() - 1 < problem.resolution(cdf):
            break
        cdf = np.r_[0, np.cumsum(np.diff(cdf) * gain)]
        cdf = problem.convex_minorant_step(cdf / cdf[-1])
    else:
        warn(
            f"The Turnbull estimate stopped after {_MAX_ITERATIONS:,} iterations, within "
            f"{gain.max() - 1:.1g} a subject of the largest log-likelihood. Only npmle_ is "
            "affected; rounding the times helps.",
            ConvergenceWarning,
        )
    finite = np.isfinite(ends)
    return Steps(ends[finite], cdf[: finite.sum() + 1])


class _Likelihood(NamedTuple):
    """Row i has probability ``cdf[after[i]] - cdf[first[i]]``. The weights add up to 1."""

    first: Array
    after: Array
    weights: Array
    n_cells: int

    def probabilities(self, cdf: Array) -> Array:
        return cdf[self.after] - cdf[self.first]

    def sums(self, terms: Array) -> tuple[Array, Array]:
        """Add up terms by where their rows start, and by where they end."""
        size = self.n_cells + 1
        return np.bincount(self.first, terms, size), np.bincount(self.after, terms, size)

    def gain(self, cdf: Array) -> Array:
        """The derivative by each cell's mass, which is at most 1 at the maximum."""
        starting, ending = self.sums(self.weights / self.probabilities(cdf))
        return np.maximum(np.cumsum(starting - ending)[:-1], 0)

    def resolution(self, cdf: Array) -> float:
        """The tolerance, or the rounding error of the smallest mass if that is larger."""
        return max(_TOLERANCE, 8 * np.finfo(float).eps / self.probabilities(cdf).min())

    def convex_minorant_step(self, cdf: Array) -> Array:
        """A diagonal Newton step kept monotone, halved until the likelihood rises."""
        probabilities = self.probabilities(cdf)
        starting, ending = self.sums(self.weights / probabilities)
        curvature = np.add(*self.sums(self.weights / probabilities**2))[1:-1]
        target = cdf[1:-1] + (ending - starting)[1:-1] / curvature
        proposal = np.clip(isotonic_regression(target, weights=curvature).x, 0, 1)
        step = np.r_[0, proposal - cdf[1:-1], 0]
        change = self.probabilities(step) / probabilities
        for length in 0.5 ** np.arange(30):
            moved = length * change
            if moved.min() > -0.999 and (self.weights * np.log1p(moved)).sum() > 0:
                return np.maximum.accumulate(cdf + length * step)
        return cdf


def innermost_cells(intervals: DistinctIntervals) -> tuple[Array, Array, Array]:
    """Turnbull's innermost intervals: each row's first cell, the cell after its last, and the
    right end of each cell."""
    lefts = np.unique(intervals.left)
    rights = np.unique(intervals.right)
    # A cell ends at the first right end after a left end.
    ends = np.unique(rights[rights.searchsorted(lefts, side="right")])
    first = ends.searchsorted(intervals.left, side="right")
    return first, ends.searchsorted(intervals.right, side="right"), ends
