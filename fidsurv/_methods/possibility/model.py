"""A parametric curve, with the limits that its possibility contour implies."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fidsurv._core.base.model import Limits, classical_survival, rows_from
from fidsurv._core.base.parametric import ParametricCurveModel
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.estimate import Estimate, on_side
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.censored import refuse_times_without_a_logarithm
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import Level
from fidsurv._core.likelihood.families import FAMILIES, Family, describe_family
from fidsurv._core.likelihood.plots import is_wide
from fidsurv._core.likelihood.stopping import (
    describe_stopping,
    stopped_by_count,
)
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.threads import Progress
from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.contour import Contour, Quantity, defined
from fidsurv._methods.possibility.likelihood import SampleLikelihood
from fidsurv._methods.possibility.no_failures import NoFailures
from fidsurv._methods.possibility.profile import ProfileContour
from fidsurv._methods.possibility.quantities import read_quantity
from fidsurv._methods.possibility.sampler import SampleReplicates

Asked = str | Callable[..., Any]


@saved_as("parametric")
@dataclass(frozen=True, eq=False)
class ParametricModel(ParametricCurveModel):
    """The contour is not saved: it follows from the data, the family and the seed.

    `shape` is the second parameter if it is known. The curve may be `given` survival to a time.
    """

    distribution: str
    n_samples: int
    seed: int
    shape: float | None = None
    given: float | None = None
    stopping: str = "time"

    @property
    def family(self) -> Family:
        return FAMILIES[self.distribution].with_shape(self.shape)

    @property
    def n_parameters(self) -> int:
        """How many are estimated."""
        return len(self.family.free)

    def law(self) -> tuple[Array, Array]:
        return self.likelihood.estimate

    @property
    @kept
    def likelihood(self) -> SampleLikelihood:
        """The observed likelihood."""
        return SampleLikelihood(self.family, self.data, self.n_jobs)

    def _stopped(self) -> list[Array]:
        return stopped_by_count(self.data, [np.arange(len(self.data.lower))], self.stopping)

    @kept
    def contour(self) -> Contour | NoFailures:
        """Data that cannot be fitted fail here. Nothing is simulated until it is asked."""
        if self.likelihood.no_failures:
            return NoFailures(self.likelihood)
        design = self.likelihood, self.data, self._stopped()
        return Contour(SampleReplicates(*design, self.n_samples, self.seed))

    @contextmanager
    def simulating(self) -> Iterator[Contour | NoFailures]:
        """The contour, under one bar. It grows as it is asked, so one thread has it at a time."""
        with self._memo.lock, Progress(self.progress, "refits") as progress:
            if isinstance(contour := self.contour(), Contour):
                contour.replicates.n_jobs = self.n_jobs
                contour.replicates.progress = progress
            yield contour

    def default_rows(self) -> Array:
        return rows_from(self.data.default_timeline(), self.given)

    @kept
    def classical(self) -> tuple[str, Steps]:
        return classical_survival(self.data, self.given)

    def function(self, name: str, points: Array) -> Array:
        """One of the curve's functions of time, at the estimate."""
        return getattr(self.curve, name)(points, *self.likelihood.estimate)

    def range_of(self, name: str, points: Array, alpha: float) -> Array:
        """The least and the greatest value of that function over the region, as (2, point)."""
        with self.simulating() as contour:
            # The curve itself is monotone in the scale, so its extremes lie on the outline.
            points_of = contour.inside if name in ("hazard", "density") else contour.outline
            reached = points_of(alpha)
        mu, sigma = np.hstack([reached, self.likelihood.estimate])
        limits = np.empty((2, len(points)))
        for block in blocks_of(len(points), len(mu)):
            values = defined(partial(getattr(self.curve, name), points[block, None]), mu, sigma)
            limits[:, block] = np.nanmin(values, axis=1), np.nanmax(values, axis=1)
        return limits

    def limits(self, points: Array, alpha: float, method: str) -> Limits:
        return self.estimate(points), *self.limits_at_level(points, Level(alpha), method)

    def limits_at_level(self, points: Array, level: Level, method: str) -> tuple[Array, Array]:
        if not self._is_profiled(method, level.side):
            scores = self.range_of("score", points, level.alpha)
        else:
            scores = np.array([self.function("score", points)] * 2)
            for k in np.flatnonzero(np.isfinite(scores[0])):  # F is known at the ends of the axis
                found = self.interval(partial(self.curve.score, points[k]), level, method)
                scores[:, k] = found.lower, found.upper
        lower, upper = self.family.cdf(scores)
        return level.opened(lower, upper, 0, 1)

    def quantile_interval(self, level: float, confidence: Level) -> Estimate:
        quantity = partial(self.curve.quantile, level)
        found = self.interval(quantity, confidence, self.method, ("quantile", level))
        return on_side(found, confidence, 0, np.inf)

    def mean_log_likelihood(self, rows: Observations) -> float:
        if self.given is not None:
            raise TypeError("score needs the fit that is not conditional.")
        return self.likelihood.mean_for(refuse_times_without_a_logarithm(rows))

    def mean_up_to(self, horizon: float, level: Level) -> Estimate:
        if horizon <= (self.given or 0):
            return on_side(Estimate(horizon, horizon, horizon), level, 0, horizon)
        found = self.interval(partial(self.curve.restricted_mean, horizon), level, self.method)
        return on_side(found, level, 0, horizon)

    def facts(self) -> dict[str, str]:
        contour = self.contour()
        count = contour.replicates.n_simulated if isinstance(contour, Contour) else 0
        return {
            "distribution": describe_family(self.distribution, self.shape),
            **describe_stopping(self.data, self._stopped()),
            "log-likelihood": f"{self.likelihood.log_likelihood:.3f}",
            "replicates": f"{count:,}" if count else "none needed",
        }

    def log_survival_variance(self, points: Array) -> Array:
        """The variance of log S at each point, by the delta method."""
        likelihood = self.likelihood
        step = 1e-5
        by_a, by_b = step * likelihood.axes
        mu, sigma = likelihood.location_and_scale(likelihood.a + by_a, likelihood.b + by_b)
        moved = self.curve.cumulative_hazard(points[:, None], mu, sigma)
        return (((moved.T - self.function("cumulative_hazard", points)) / step) ** 2).sum(axis=0)

    def read(self, quantity: Asked) -> tuple[Quantity, Hashable]:
        """A user's quantity, and the key to keep it under. A function may change, so has none."""
        if self.given is not None and quantity in ("mean", "median"):
            raise ValueError(
                f"{quantity!r} is of the whole distribution: ask the fit that is not conditional, "
                "or use quantile_interval or restricted_mean."
            )
        return read_quantity(self.family, quantity), None if callable(quantity) else quantity

    def marginal(self, asked: Asked, values: Array, method: str) -> Array:
        """The contour of one quantity."""
        quantity, key = self.read(asked)
        with self.simulating() as contour:
            if self._is_profiled(method, "both"):
                return self._profile(quantity, key, "both").marginal(values)
            return contour.marginal(quantity, values)

    def interval(
        self, quantity: Quantity, level: Level, method: str, key: Hashable = None
    ) -> Estimate:
        """The range of the values that are possible. One side has a calibration of its own."""
        estimate = float(quantity(*self.likelihood.estimate)[0])
        with self.simulating() as contour:
            if self._is_profiled(method, level.side):
                lower, upper = self._profile(quantity, key, level.side).extent(level.alpha)
            else:
                lower, upper = contour.extent(quantity, level.alpha)
        return Estimate(estimate, min(lower, estimate), max(upper, estimate))

    def values_to_show(self, asked: Asked, alpha: float) -> Array:
        """About 200 values that cover a quantity's contour down to 0.01, or to `alpha`."""
        quantity = self.read(asked)[0]
        estimate = quantity(*self.likelihood.estimate)
        # Widest first, so that an unbounded side ends where the contour is still finite.
        levels = (min(0.01, alpha), 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8)
        with self.simulating() as contour:
            ends = np.r_[np.ravel([contour.extent(quantity, level) for level in levels]), estimate]
        ends = ends[np.isfinite(ends) & ((ends != 0) | (ends.min() < 0))]
        if len(ends) == 0:
            raise ValueError("quantity is not finite anywhere near the estimate; give values.")
        spacing: Any = np.geomspace if is_wide(ends) else np.linspace
        return np.union1d(spacing(ends.min(), ends.max(), 200), estimate[np.isfinite(estimate)])

    def _is_profiled(self, method: str, side: str) -> bool:
        """Whether the answer differs from the joint contour's, which without failures it cannot."""
        asked = side != "both" or (method == "profile" and self.family.has_shape)
        return asked and not self.likelihood.no_failures

    def _profile(self, quantity: Quantity, key: Hashable, side: str) -> ProfileContour:
        contour = self.contour()
        assert isinstance(contour, Contour)
        build = partial(ProfileContour, contour, quantity, side)
        return build() if key is None else self._memo.keep(("profile", key, side), build)
