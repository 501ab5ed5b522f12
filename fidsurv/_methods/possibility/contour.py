"""The joint contour: at given points, and mapped along rays from the maximum."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.likelihood import NEVER
from fidsurv._methods.possibility.paths import FINE_GRID, GRID, PathContour
from fidsurv._methods.possibility.sampler import SampleReplicates, share_at_least

# A function of arrays of mu and sigma.
Quantity = Callable[[Array, Array], Array]

_SIMULATED_RAYS = 24
# From this many informative subjects on, the law varies so little that a few rays will do.
_FEWER_RAYS_FROM, _FEWER_RAYS = 50, 6
_RAYS = 480
# A bound on the simulated laws, each of n_samples root deviances, that are held at once.
STORED_LAWS = _SIMULATED_RAYS * len(GRID)
_POINTS_PER_BATCH = 200
_INTERIOR = np.linspace(0, 1, 9)[:, None]
_FAR = np.array([1e3, 1e6, 1e9])[:, None]


class PolarGrid(NamedTuple):
    """The contour on a polar grid. Each array is (ray, step); steps lead away from the maximum."""

    distance: Array
    mu: Array
    sigma: Array
    possibility: Array


class Contour:
    """Simulation runs on a few rays. Only the cheap observed likelihood is solved on the rest."""

    def __init__(self, replicates: SampleReplicates) -> None:
        self.replicates = replicates
        self.likelihood = replicates.likelihood
        self.rays = self.likelihood.rays.evenly(_RAYS)
        self._edges: dict[float, Array] = {}

    def on_rays(self, distance: Array, rays: Array | None = None) -> tuple[Array, Array]:
        """mu and sigma at a distance along each ray."""
        point = self.likelihood.rays.along(self.rays if rays is None else rays, distance)
        return self.likelihood.location_and_scale(*point)

    def at(self, mu: Array, sigma: Array) -> Array:
        """The share of replicates in which each point fares as badly as in the data."""
        likelihood = self.likelihood
        a, b = likelihood.point(mu, sigma)
        root = likelihood.root_deviance(a, b)
        result = np.empty(len(a))
        for start in range(0, len(a), _POINTS_PER_BATCH):
            batch = slice(start, start + _POINTS_PER_BATCH)
            result[batch], unbounded = self._simulated(a[batch], b[batch], root[batch])
            bounded = result[batch] - unbounded
            # Unbounded replicates may have raised the contour again, so look back along the ray.
            points = start + np.flatnonzero(unbounded)
            for node in GRID[1:]:
                points = points[(root[points] > node + 0.5) & (result[points] > 0)]
                if len(points) == 0:
                    break
                rays = likelihood.rays.through(a[points], b[points])
                nearer = likelihood.rays.along(rays, likelihood.distance_at(rays, node))
                valley, _ = self._simulated(*nearer, np.full(len(points), node))
                result[points] = np.minimum(result[points], valley)
            result[batch] = np.maximum(result[batch], bounded)
        return result

    def _simulated(self, a: Array, b: Array, root: Array) -> tuple[Array, Array]:
        laws = self.replicates.root_deviances(*self.likelihood.rays.refittable(a, b))
        # The allowance for rounding makes the contour exactly 1 at the maximum.
        shares = [share_at_least(law, d - 1e-5) for law, d in zip(laws, root, strict=True)]
        return np.array(shares), np.isposinf(laws).mean(axis=1)

    @cached_property
    def _paths(self) -> PathContour:
        likelihood = self.likelihood
        is_ample = self.replicates.n_informative >= _FEWER_RAYS_FROM
        rays = likelihood.rays.evenly(_FEWER_RAYS if is_ample else _SIMULATED_RAYS)

        def simulate(root: float, paths: Array) -> Array:
            needed = rays[:, paths] if root > 0 else rays[:, :1]
            a, b = likelihood.rays.along(needed, likelihood.distance_at(needed, root))
            laws = self.replicates.root_deviances(*likelihood.rays.refittable(a, b))
            return np.broadcast_to(laws, (len(paths), laws.shape[1]))

        grid = GRID if likelihood.family.has_shape else FINE_GRID
        return PathContour(simulate, grid, rays.shape[1])

    def _spread_over_rays(self, values: Array) -> Array:
        """Interpolate around the circle, from the simulated rays to all."""
        count = self.rays.shape[1]
        before, remainder = np.divmod(np.arange(count), count // len(values))
        share = (remainder * len(values) / count).reshape(-1, *[1] * (values.ndim - 1))
        after = np.where(remainder > 0, (before + 1) % len(values), before)
        return (1 - share) * values[before] + share * np.where(share > 0, values[after], 0)

    def edge(self, level: float) -> Array:
        """The distance along each ray at which the contour last falls to `level`; inf if never."""
        if level not in self._edges:
            root = self._spread_over_rays(self._paths.edge(level))
            closed = np.isfinite(root)
            root[closed] = self.likelihood.distance_at(self.rays[:, closed], root[closed])
            self._edges[level] = np.where(root > NEVER, np.inf, root)
        return self._edges[level]

    def outline(self, level: float) -> tuple[Array, Array]:
        """mu and sigma around the region; very far out where it is unbounded."""
        return self.on_rays(np.minimum(self.edge(level), _FAR[-1]))

    def inside(self, level: float) -> tuple[Array, Array]:
        """mu and sigma at points spread over the region."""
        mu, sigma = self.on_rays(_INTERIOR[2::2] * np.minimum(self.edge(level), _FAR[-1]))
        return mu.ravel(), sigma.ravel()

    def least(self) -> float:
        """The largest possibility far from the estimate."""
        return float(self.polar_grid.possibility[:, -1].max())

    def on_edge(self, quantity: Quantity, level: float) -> Array:
        """A quantity around the region; its limit where the region is unbounded."""
        limits = self.limit(quantity, self.rays)
        return np.where(np.isfinite(self.edge(level)), quantity(*self.outline(level)), limits)

    def limit(self, quantity: Quantity, rays: Array) -> Array:
        """Where a quantity is heading along each ray."""
        limits = _limit(quantity(*self.on_rays(_FAR, rays)))
        # A ray stops short of an infinite sigma. What still moves in step with sigma has no end.
        earlier = np.minimum(self.likelihood.rays.before_the_end(rays), _FAR[-1])
        before, last = np.abs([quantity(*self.on_rays(x, rays)) for x in (earlier, _FAR[-1])])
        return np.select(
            [last / 5 > before, last < before / 5], [np.copysign(np.inf, limits), 0], limits
        )

    def extent(self, quantity: Quantity, level: float | None) -> tuple[float, float]:
        """The range of a quantity where the contour exceeds `level`, or anywhere for None."""
        edge = np.full(self.rays.shape[1], np.inf) if level is None else self.edge(level)
        closed = np.isfinite(edge)
        open_rays = self.rays[:, ~closed]
        values = [
            defined(quantity, *self.on_rays(_INTERIOR * edge[closed], self.rays[:, closed])),
            defined(quantity, *self.on_rays(np.geomspace(0.1, _FAR[0, 0], 60)[:, None], open_rays)),
            self.limit(quantity, open_rays),
        ]
        pooled = np.concatenate([part.ravel() for part in values])
        return float(np.nanmin(pooled)), float(np.nanmax(pooled))

    @cached_property
    def polar_grid(self) -> PolarGrid:
        """The whole contour, out to where it is 0 or has levelled off, and far beyond."""
        roots, contour = self._paths.down_to(0.0)
        count = self.rays.shape[1]
        rays = np.repeat(self.rays, len(roots), axis=1)
        distance = self.likelihood.distance_at(rays, np.tile(roots, count)).reshape(count, -1)
        distance = np.c_[distance, distance[:, -1:] * np.geomspace(1, 1e9, 120)[1:]]
        contour = np.pad(self._spread_over_rays(contour), ((0, 0), (0, 119)), mode="edge")
        mu, sigma = self.on_rays(distance.T)
        return PolarGrid(distance, mu.T, sigma.T, contour)

    def supremum(self, holds: Quantity) -> float | None:
        """The largest possibility at which a hypothesis holds; None if it holds nowhere."""
        distance, mu, sigma, possibility = self.polar_grid
        true = holds(mu, sigma)
        if not true.any():
            return None
        if true[0, 0]:
            return 1.0
        rays = np.flatnonzero(true.any(axis=1))
        step = true[rays].argmax(axis=1)
        near = distance[rays, step - 1]
        far = distance[rays, step]
        low = np.zeros(len(rays))
        high = np.ones(len(rays))
        for _ in range(12):
            share = (low + high) / 2
            there = holds(*self.on_rays(near + share * (far - near), self.rays[:, rays]))
            low = np.where(there, low, share)
            high = np.where(there, share, high)
        before = possibility[rays, step - 1]
        after = possibility[rays, step]
        return float(max((before + high * (after - before)).max(), possibility[true].max()))

    def marginal(self, quantity: Quantity, values: Array) -> Array:
        """The largest possibility among the points at which a quantity has each value."""
        _, mu, sigma, possibility = self.polar_grid
        defined(quantity, mu[possibility > 0.01], sigma[possibility > 0.01])
        return crossing_heights(quantity(mu, sigma), possibility, values)


def defined(quantity: Quantity, mu: Array, sigma: Array) -> Array:
    """A quantity at possible points. It may be NaN only so far out that arithmetic overflows."""
    values = quantity(mu, sigma)
    if (undefined := np.isnan(values) & (np.abs(mu) < 100) & (np.abs(np.log(sigma)) < 3)).any():
        mu, sigma = (np.broadcast_to(x, undefined.shape)[undefined][0] for x in (mu, sigma))
        raise ValueError(
            f"The quantity is NaN at parameters that the data allow (a scale of {np.exp(mu):.3g}, "
            f"and {sigma:.3g} for the spread of log time). Define it there, if need be as inf."
        )
    return values


def crossing_heights(paths: Array, heights: Array, values: Array) -> Array:
    """The greatest height at which any path, of (path, step), passes each value; else 0."""
    start = np.clip(paths[:, :-1], -1e300, 1e300)
    stop = np.clip(paths[:, 1:], -1e300, 1e300)
    relevant = heights[:, :-1] + heights[:, 1:] > 0
    start = start[relevant]
    stop = stop[relevant]
    top = heights[:, :-1][relevant]
    drop = -np.diff(heights)[relevant]
    low = np.minimum(start, stop)
    high = np.maximum(start, stop)
    result = np.zeros(len(values))
    for k, value in enumerate(np.clip(values, -1e300, 1e300)):
        hit = np.flatnonzero((low <= value) & (value <= high))
        share = np.abs(value - start[hit]) / np.maximum(high[hit] - low[hit], 1e-300)
        result[k] = (top[hit] - share * drop[hit]).max(initial=0)
    return result


def _limit(values: Array) -> Array:
    """Where a quantity is heading, from its values at three ever greater distances."""
    first, second, third = values
    with np.errstate(invalid="ignore", over="ignore"):
        last_change = third - second
        growing = np.abs(last_change) > np.maximum(np.abs(second - first) / 2, 1e-9 * np.abs(third))
        vanishing = (np.abs(third) < 1e-5 * np.abs(first)) | (np.abs(third) < 1e-100)
    limits = [np.copysign(np.inf, last_change), np.copysign(np.inf, third), 0.0]
    return np.select([growing, np.abs(third) > 1e100, vanishing], limits, third)
