"""The full likelihood of censored rows: of Cox's model with a smooth baseline, and of accelerated
failure times. Both say that x beta + g(t) has a known law, and differ in that law and g's knots."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood import kernels
from fidsurv._core.likelihood.axis import Axis, range_of
from fidsurv._core.likelihood.families import Family
from fidsurv._core.likelihood.kernels import Derivatives, RowArrays
from fidsurv._core.likelihood.newton import FAINT_RIDGE, Expansion, Likelihood
from fidsurv._core.runtime.threads import chunks, map_on_threads
from fidsurv._core.runtime.types import Array

NOT_WANTED = np.empty(0)
# As in interior-point methods, a step goes at most this share of the way to a flat segment.
_TO_BOUNDARY = 0.9


@dataclass(frozen=True, eq=False)
class RowLikelihood(Likelihood):
    """A point is beta, then g at each stratum's knots; or at the first alone if its slope is known.

    `ridge` also weighs a log barrier on each rise of g, to keep g rising. `penalty` is the user's.
    """

    family: Family
    axis: Axis
    rows: RowArrays
    penalty: Array
    ridge: float = FAINT_RIDGE
    n_jobs: int | None = None

    @classmethod
    def of(
        cls, family: Family, axis: Axis, data: Observations, x: Array, strata: Array, **more: Any
    ) -> "RowLikelihood":
        """Put the data as the kernel takes them. `more` are the other fields."""
        known_slope = 0.0 if family.sigma is None else np.ptp(axis.knots) / family.sigma
        rows = RowArrays(
            family=family.code,
            x=np.array(x, order="C"),
            weights=np.array(data.weights),
            strata=np.array(strata, np.intp),
            n_knots=axis.counts if family.has_shape else np.ones_like(axis.counts),
            low=axis.positions(data.lower, strata)[None],
            high=axis.positions(data.upper, strata)[None],
            entry=axis.positions(data.truncation_times, strata),
            tilt=np.full(len(x), known_slope),
            tilt_heights=np.tile([0.0, 1.0], (len(axis.counts), 1)),
        )
        return cls(family, axis, rows, **more)

    @property
    def n_terms(self) -> int:
        """The number of coefficients."""
        return self.rows.x.shape[1]

    @cached_property
    def _rises(self) -> Array:
        """Which segments each stratum has."""
        return np.arange(1, self.rows.n_knots.max()) < self.rows.n_knots[:, None]

    @cached_property
    def start(self) -> Array:  # type: ignore[override]
        rows = self.rows
        knots = self.axis.knots
        if not self.family.has_shape:
            latest = range_of(np.r_[rows.low[0], rows.high[0]])[1]
            return np.r_[np.zeros(self.n_terms), -rows.tilt[0] * latest]
        first = knots[:, :1]
        last = knots[np.arange(len(knots)), self.axis.counts - 1, None]
        heights = np.where(knots <= last, 2 * (knots - last) / (last - first), 0)
        return np.r_[np.zeros(self.n_terms), heights.ravel()]

    @cached_property
    def ranges(self) -> Array:  # type: ignore[override]
        return np.r_[np.ptp(self.rows.x, axis=0), np.ones(len(self.start) - self.n_terms)]

    def heights(self, point: Array) -> Array:
        """g at the knots of the axis."""
        own = self._split(point[None])[1][0]
        return own if self.family.has_shape else own + np.array([0, self.rows.tilt[0]])

    def carried_over(self, other: "RowLikelihood", point: Array) -> Array:
        """The point at which g follows that of a likelihood with other knots."""
        axis = other.axis
        knots = self.axis.knots
        strata = np.indices(knots.shape)[0]
        heights = axis.follow(other.heights(point), axis.invert(axis.knots, knots, strata), strata)
        is_used = np.arange(knots.shape[1]) < self.axis.counts[:, None]
        return np.r_[point[: self.n_terms], np.where(is_used, heights, 0).ravel()]

    def _split(self, points: Array) -> tuple[Array, Array]:
        rest = points[:, self.n_terms :].reshape(len(points), len(self.rows.n_knots), -1)
        return np.array(points[:, : self.n_terms], order="C"), np.array(rest, order="C")

    def plain(
        self, points: Array, members: Array, each: Array = NOT_WANTED, information: bool = True
    ) -> Expansion:
        """The expansion without penalties. A density is that of the position."""
        beta, heights = self._split(points)
        rows = self.rows
        p = self.n_terms * information
        size = len(points)
        shape = heights.shape
        shapes = beta.shape, shape, (size, p, p), (*shape, p), (*shape, shape[2])
        values = np.zeros(size)
        out = Derivatives(*map(np.zeros, shapes))
        data_sets = np.array(members if len(rows.low) > 1 else np.zeros(size), np.intp)

        def fill(batch: slice) -> None:
            own = Derivatives(*(x[batch] for x in out))
            points = (beta[batch], heights[batch])
            kernels.expand_batch(rows, data_sets[batch], *points, values[batch], own, each)

        # Pieces of a few milliseconds, so that threads can share them.
        cost_of_point = 20 * len(rows.x) * (100 + p * p)
        map_on_threads(fill, chunks(size, cost_of_point), self.n_jobs)
        by_heights = out.by_heights.reshape(size, -1)
        gradient = np.concatenate([out.by_beta, by_heights], axis=1)
        # The kernel fills only the lower triangle.
        dense = out.dense + np.tril(out.dense, -1).mT
        return Expansion(values, gradient, dense, out.cross, out.blocks)

    def expand(self, points: Array, members: Array) -> Expansion:
        return self.penalised(self.plain(points, members), points)

    def without_information(self, points: Array, members: Array) -> tuple[Array, Array]:
        return self.penalised(self.plain(points, members, information=False), points)[:2]

    def penalised(self, plain: Expansion, points: Array) -> Expansion:
        """Add the penalties to an expansion, partly in place."""
        value, gradient, dense, cross, blocks = plain
        beta, heights = self._split(points)
        ridge = self.ridge
        p = self.n_terms
        n_knots = heights.shape[2]

        # A barrier keeps each rise of the line positive, and a ridge keeps the point finite.
        rises = np.where(self._rises, np.diff(heights), 1)
        barrier = np.log(rises).sum(axis=(1, 2))
        half_squares = (points**2).sum(axis=1) / 2
        value += ridge * (barrier - half_squares)
        value -= (beta @ self.penalty * beta).sum(axis=1) / 2

        barrier_slopes = self._rises * ridge / rises
        differences = np.diff(np.eye(n_knots), axis=0)
        gradient -= ridge * points
        gradient[:, :p] -= beta @ self.penalty
        gradient[:, p:] += (barrier_slopes @ differences).reshape(len(points), -1)

        barrier_curvatures = barrier_slopes / rises
        barrier_information = differences.T * barrier_curvatures[:, :, None] @ differences
        blocks += barrier_information + ridge * np.eye(n_knots)
        if dense.size:
            dense += self.penalty + ridge * np.eye(p)
        return Expansion(value, gradient, dense, cross, blocks)

    def largest_step(self, points: Array, steps: Array) -> Array:
        falls = -np.diff(self._split(steps)[1]) / np.diff(self._split(points)[1])
        return _TO_BOUNDARY / np.max(falls, axis=(1, 2), where=self._rises, initial=_TO_BOUNDARY)

    def keeping_shape(self, directions: Array) -> Array:
        beta, heights = self._split(directions)
        level = np.broadcast_to(heights.mean(axis=2, keepdims=True), heights.shape)
        # A little of each direction is kept, for a constraint that involves the shape alone.
        return np.c_[beta, level.reshape(len(beta), -1)] + 1e-9 * directions

    def by_row(self, point: Array) -> Array:
        """Each row's log-likelihood."""
        each = np.empty(len(self.rows.x))
        self.plain(point[None], np.zeros(1), each)
        return each

    def slopes_by_row(self, point: Array, direction: Array) -> Array:
        """Each row's score in a direction."""
        step = 1e-5 / np.abs(direction * self.ranges).max()
        ahead, behind = (self.by_row(point + sign * step * direction) for sign in (1, -1))
        return (ahead - behind) / (2 * step)

    def total(self, point: Array, data: Observations) -> float:
        """The log-likelihood of the times themselves, without penalties."""
        exact = data.exact
        stretch = self.axis.log_stretch(data.lower[exact], self.rows.strata[exact])
        return float(data.weights @ self.by_row(point) - data.weights[exact] @ stretch)

    def with_rows(self, **changes: Array) -> "RowLikelihood":
        """The same model for other rows."""
        return replace(self, rows=self.rows._replace(**changes))  # type: ignore[arg-type]
