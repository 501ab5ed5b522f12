"""The observed likelihood, its maximum, and polar coordinates around that."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.existence import check_estimate_exists, no_maximum
from fidsurv._core.likelihood.families import Family
from fidsurv._core.likelihood.newton import bracketed_step
from fidsurv._core.runtime.threads import chunks, map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility import kernels
from fidsurv._methods.possibility.data import has_no_failures, pooled, sample_of
from fidsurv._methods.possibility.kernels import Constraint, Sample
from fidsurv._methods.possibility.rays import RidgeRays, StraightRays
from fidsurv._methods.possibility.surface import Surface

NO_CURVE = np.empty(0)
# A ray is followed up to this distance.
NEVER = 1e12
# From about this many distinct rows on, interpolating the likelihood saves half of the time.
_LONG_SAMPLE = 2000
# The width of a bin of censored rows, in standard values. It errs by about 1e-9 for each event.
_POOLED_WIDTH = 0.05


class SampleLikelihood:
    """The kernels' y is the log time less `shift`, negated under left censoring.

    A point is (a, b) as in the kernels. Its root deviance is the square root of twice the
    log-likelihood that it loses, which is about its distance in standard errors.
    """

    def __init__(self, family: Family, data: Observations, n_jobs: int | None = 1) -> None:
        self.n_jobs = n_jobs
        self.family = family
        self.no_failures = has_no_failures(family, data)
        self.sample, self.sign, self.shift = sample_of(family, data)
        kind = kernels.FREE if family.has_shape else kernels.FIXED_SHAPE
        self.constraint = Constraint(kind, NO_CURVE, NO_CURVE)
        # Columns are unit steps in standard errors. The first changes the location alone.
        self.axes = np.full((2, 2), np.nan)
        self.a = 1 / (family.sigma or 1)
        self.b = np.inf
        self.peak = 0.0
        if not self.no_failures:
            check_estimate_exists(family, data)
            self._maximise()
        self.log_likelihood = self.peak - _log_jacobian(self.sample, self.sign, self.shift)

    def _maximise(self) -> None:
        ends = np.r_[self.sample.y, self.sample.upper]
        span = np.ptp(ends[np.isfinite(ends)])
        start = 1 / span if self.family.has_shape else self.a
        _, _, self.a, self.b = kernels.fit_sample(self.sample, self.constraint, start, 0.0, 1e-13)
        self.peak, by_a, by_b, by_aa, by_ab, by_bb = kernels.expand(self.sample, self.a, self.b)

        # Each axis is one standard error long. The first moves b alone. The second moves a, with b
        # following its best value.
        with np.errstate(all="ignore"):
            error_of_b_given_a = np.float64(-by_bb) ** -0.5
            self.axes = np.array([[0.0, 0.0], [error_of_b_given_a, 0.0]])
            if self.family.has_shape:
                profile_information = np.float64(by_ab) ** 2 / by_bb - by_aa
                error_of_a = profile_information**-0.5
                self.axes[0, 1] = error_of_a
                self.axes[1, 1] = -by_ab * error_of_a / by_bb
            largest_slope = np.abs([by_a, by_b] @ self.axes).max()
        flat = self.family.has_shape and self.a * span < 1e-4
        # The kernel reports no status, so check that it stopped on a peak.
        is_peak = largest_slope < 1e-3 and error_of_b_given_a < 1e3
        if flat or not is_peak:
            raise no_maximum(self.family)

    def centred_log(self, times: Array) -> Array:
        """The log of each time, less `shift`."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(times, 0)) - self.shift

    def mean_for(self, rows: Observations) -> float:
        """The mean log-likelihood of other rows, at the estimate."""
        if self.no_failures:
            agrees = np.isinf(rows.upper) if self.sign > 0 else rows.lower <= 0
            return 0.0 if agrees.all() else -np.inf
        sample, sign, shift = sample_of(self.family, rows)
        (mu,), (sigma,) = self.estimate
        total = kernels.expand(sample, 1 / sigma, sign * (mu - shift) / sigma)[0]
        return float((total - _log_jacobian(sample, sign, shift)) / rows.weights.sum())

    def location_and_scale(self, a: Array, b: Array) -> tuple[Array, Array]:
        """mu and sigma."""
        return self.shift + self.sign * b / a, 1 / a

    def point(self, mu: Array, sigma: Array) -> tuple[Array, Array]:
        """The inverse of `location_and_scale`."""
        return 1 / sigma, self.sign * (mu - self.shift) / sigma

    @property
    def estimate(self) -> tuple[Array, Array]:
        """mu and sigma at the maximum, as arrays of one."""
        return self.location_and_scale(np.array([self.a]), np.array([self.b]))

    def covariance(self) -> Array:
        """The inverse of the observed information, for lifelines' parameters."""
        if self.no_failures:
            return self.axes[:1, :1]
        a = self.a
        b = self.b
        of_mu = [-self.sign * b / a**2, self.sign / a]
        of_sigma = [-1 / a**2, 0]
        jacobian = np.array([of_mu, of_sigma])
        if not self.family.on_log_scale:
            jacobian *= [[np.exp(self.estimate[0][0])], [-(a**2)]]
        root = (jacobian @ self.axes)[: len(self.family.free)]
        return root @ root.T

    def root_deviance(self, a: Array, b: Array) -> Array:
        """The root deviance of each point."""
        return self._root_of(_expand(self.sample, self.n_jobs, a, b)[0])

    def _root_of(self, log_likelihoods: Array) -> Array:
        loss = np.nan_to_num(self.peak - log_likelihoods, nan=1e300, posinf=1e300)
        return np.sqrt(2 * np.clip(loss, 0, 1e300))

    @cached_property
    def _expand_quickly(self) -> Callable[[Array, Array], Array]:
        sample = self.sample
        if len(sample.y) >= _LONG_SAMPLE and self.family.has_shape:
            surface = Surface(partial(_expand, sample, self.n_jobs), self.a, self.b, self.axes)
            if surface.is_close:
                return surface
            # Then the shape is vague, and the bins must be narrow enough for a steep one.
            width = _POOLED_WIDTH / max(self.a, 2 * self.axes[0, 1])
            sample = min(sample, pooled(sample, width), key=lambda x: len(x.y))
        return partial(_expand, sample, self.n_jobs)

    @cached_property
    def rays(self) -> StraightRays:
        """The paths along which the contour is mapped."""
        if self.family.has_shape and (self.sample.weights < 0).any():  # some enter late
            return RidgeRays(self.family, self.sample, self.a, self.b, self.axes)
        return StraightRays(self.a, self.b, self.axes)

    def distance_at(self, directions: Array, root: Array | float) -> Array:
        """How far along each ray a root deviance is reached, by Newton's method within a
        bracket. It is beyond `NEVER` where the likelihood levels off before that."""
        target = np.broadcast_to(root, directions.shape[1:]).astype(float)
        distance = target.copy()
        low = np.zeros(len(target))
        high = np.full(len(target), np.inf)
        active = np.flatnonzero(target > 0)
        for _ in range(100):
            if len(active) == 0:
                break
            rays = directions[:, active]
            here = distance[active]
            a, b = self.rays.along(rays, here)
            expansion = self._expand_quickly(a, b)
            reached = self._root_of(expansion[0])
            gradient = expansion[1:]
            excess = reached - target[active]
            with np.errstate(all="ignore"):
                slope = (gradient * self.rays.velocity(rays, here)).sum(axis=0)
                step = here + excess * reached / slope
            bracketed = bracketed_step(here, step, excess, low[active], high[active])
            step, _, low[active], high[active] = bracketed
            done = np.abs(excess) < 1e-6
            distance[active] = np.where(done, here, step)
            active = active[~done & (here <= NEVER)]
        return distance


def _expand(sample: Sample, n_jobs: int | None, a: Array, b: Array) -> Array:
    """The log-likelihood at each point and its derivatives by a and b, as (3, point)."""

    def expand(points: slice) -> Array:
        part = np.empty((3, points.stop - points.start))
        kernels.log_likelihoods(sample, np.array(a[points]), np.array(b[points]), part)
        return part

    pieces = chunks(len(a), 200 * len(sample.y))
    return np.hstack([np.empty((3, 0)), *map_on_threads(expand, pieces, n_jobs)])


def _log_jacobian(sample: Sample, sign: float, shift: float) -> float:
    """What the density of a log time exceeds that of the time by, over the exact rows."""
    exact = slice(sample.n_events)
    return float(sample.weights[exact] @ (sign * sample.y[exact] + shift))
