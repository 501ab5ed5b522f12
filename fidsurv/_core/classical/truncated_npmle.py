"""Turnbull's estimate under delayed entry, in terms of the cumulative hazard.

There the log-likelihood is concave. EM steps alternate with iterative convex minorant steps (Pan
and Chappell, 2002), and each costs one pass over the rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from fidsurv._core.data.observations import Observations, distinct_pairs, half_open_intervals
from fidsurv._core.runtime.types import Array

_MAX_ITERATIONS = 5000
# At the end, no cell's expected events and its exposure differ by more than this share.
_TOLERANCE = 1e-7


def truncated_turnbull(data: Observations, entry: Array) -> tuple[Array, Array, bool]:
    """The times and values of F given survival to the first entry, and whether it converged."""
    left, right = half_open_intervals(data.lower, data.upper, data.closed)
    entry = np.minimum(entry, left)
    # A cell ends at the first right end or entry after a left end (Frydman, 1994).
    stops = np.union1d(right, entry)
    ends = np.unique(stops[stops.searchsorted(left, side="right")])
    ends = ends[np.isfinite(ends)]
    entered, first, after = (ends.searchsorted(x, side="right") for x in (entry, left, right))
    failed = np.isfinite(right)

    # If somebody may have failed in a cell and nobody is known to survive it, F reaches 1 there.
    ones = np.ones(len(left))
    is_survived = _sum_over(entered, first, ones, len(ends)) > 0
    may_fail = _sum_over(first, after, ones * failed, len(ends)) > 0
    n_cells = int(np.r_[may_fail & ~is_survived, True].argmax())

    # A row that reaches that cell is certain to fail in its interval, and so counts as censored.
    counted = failed & (after <= n_cells)
    hazards = np.full(len(ends), np.inf)
    hazards[:n_cells] = 0
    converged = True
    if counted.any():
        survivors = _sum_over(entered, first, data.weights, len(ends))[:n_cells]
        first, after, position = distinct_pairs(first[counted], after[counted])
        weights = np.bincount(position, data.weights[counted])
        hazards[:n_cells], converged = _maximise(_Likelihood(first, after, weights, survivors))
    return ends, -np.expm1(-np.r_[0, np.cumsum(hazards)]), converged


def _sum_over(first: Array, after: Array, values: Array, n_cells: int) -> Array:
    """For each cell, the sum of the values of the rows whose range holds it."""
    changes = np.bincount(first, values, n_cells + 1) - np.bincount(after, values, n_cells + 1)
    return np.cumsum(changes)[:-1]


class _Likelihood(NamedTuple):
    """The failures' ranges of cells with their weights, and the weight that survives each cell.

    With h the hazard over a range, it is ``weights @ log(1 - exp(-h)) - survivors @ hazards``.
    """

    first: Array
    after: Array
    weights: Array
    survivors: Array

    def by_row(self, hazards: Array) -> Array:
        cumulative = np.r_[0, np.cumsum(hazards)]
        return cumulative[self.after] - cumulative[self.first]

    def by_cell(self, values: Array) -> Array:
        return np.maximum(_sum_over(self.first, self.after, values, len(self.survivors)), 0)

    def pull(self, hazards: Array) -> Array:
        """The failures' part of the derivative by each cell's hazard."""
        return self.by_cell(self.weights * _odds_of_surviving(self.by_row(hazards)))

    def convex_minorant_step(self, hazards: Array) -> Array:
        """A diagonal Newton step that keeps hazards positive, halved until the likelihood rises."""
        odds = _odds_of_surviving(self.by_row(hazards))
        by_hazard = self.by_cell(self.weights * odds) - self.survivors
        gradient = by_hazard - np.r_[by_hazard[1:], 0]
        terms = self.weights * odds * (1 + odds)
        size = len(hazards) + 1
        by_end = np.bincount(self.first, terms, size) + np.bincount(self.after, terms, size)
        # Where no failure's range starts or ends, the log-likelihood is linear.
        curvature = by_end[1:] + 1e-6 * self.weights.min()
        target = np.cumsum(hazards) + gradient / curvature
        proposal = np.maximum(isotonic_regression(target, weights=curvature).x, 0)
        step = np.diff(proposal, prepend=0) - hazards
        moves = self.by_row(step)
        for length in 0.5 ** np.arange(30):
            changes = -odds * np.expm1(np.minimum(-length * moves, 700))
            if changes.min() <= -0.999:
                continue
            if self.weights @ np.log1p(changes) > length * (self.survivors @ step):
                return np.maximum(hazards + length * step, 0)
        return hazards


def _odds_of_surviving(hazards: Array) -> Array:
    return 1 / np.expm1(np.minimum(hazards, 700))


def _maximise(problem: _Likelihood) -> tuple[Array, bool]:
    """Each cell's hazard, and whether the conditions for a maximum were met."""
    may_fail = problem.by_cell(np.ones(len(problem.weights))) > 0
    failing = problem.by_cell(problem.weights)
    at_risk = np.where(may_fail, problem.survivors + failing, 1)
    hazards = may_fail / may_fail.sum()
    for _ in range(_MAX_ITERATIONS):
        pull = problem.pull(hazards)
        excess = may_fail * (pull - problem.survivors) / at_risk
        # A cell without hazard may have a negative derivative.
        if max(excess.max(), hazards @ np.abs(excess)) < _TOLERANCE:
            return hazards, True
        hazards = problem.convex_minorant_step(hazards * (1 + excess))
    return hazards, False
