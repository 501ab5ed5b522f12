"""A parametric curve, with the limits that its possibility contour implies."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fidsurv._data.levels import Level
from fidsurv._data.observations import Observations
from fidsurv._inference.estimate import Estimate
from fidsurv._inference.npmle import Steps
from fidsurv._inference.pointwise import blocks_of
from fidsurv._inference.possibility.contour import Contour, Quantity
from fidsurv._inference.possibility.families import FAMILIES, Family
from fidsurv._inference.possibility.likelihood import Likelihood
from fidsurv._inference.possibility.profile import Profile
from fidsurv._inference.possibility.quantities import read_quantity
from fidsurv._inference.possibility.replicates import Replicates
from fidsurv._memo import kept
from fidsurv._models.base import Limits, Model, classical_survival
from fidsurv._plotting.possibility import is_wide
from fidsurv._sampling.threads import Progress
from fidsurv._typing import Array

Asked = str | Callable[..., Any]


@dataclass(frozen=True, eq=False)
class ParametricModel(Model[Observations]):
    """The contour is not saved: it follows from the data, the family and the seed."""

    distribution: str
    n_samples: int
    seed: int

    @property
    def family(self) -> Family:
        """The law of the log time."""
        return FAMILIES[self.distribution]

    @property
    @kept
    def likelihood(self) -> Likelihood:
        """The observed likelihood. Data without an estimate fail here."""
        return Likelihood(self.family, self.data)

    @kept
    def _contour(self) -> Contour:
        return Contour(Replicates(self.likelihood, self.data, self.n_samples, self.seed))

    @contextmanager
    def simulating(self) -> Iterator[Contour]:
        """The contour, under one bar. It grows as it is asked, so one thread has it at a time."""
        with self._memo.lock, Progress(self.progress, "fidsurv refits") as progress:
            contour = self._contour()
            contour.replicates.n_jobs, contour.replicates.progress = self.n_jobs, progress
            yield contour

    def default_rows(self) -> Array:
        return self.data.default_timeline()

    @kept
    def classical(self) -> tuple[str, Steps]:
        return classical_survival(self.data, None)

    def estimate(self, points: Array) -> Array:
        mu, sigma = self.likelihood.estimate
        return self.family.cdf((_log(points) - mu) / sigma)

    def limits(self, points: Array, alpha: float, method: str) -> Limits:
        logs = _log(points)
        limits = np.array([logs, logs])  # F is known at 0 and at infinity
        inside = np.flatnonzero(np.isfinite(logs))
        with self.simulating() as contour:
            if method == "profile" and self.family.has_shape:
                for k in inside:
                    limits[:, k] = Profile(contour, partial(_standardise, logs[k])).extent(alpha)
            else:
                mu, sigma = np.hstack([contour.outline(alpha), self.likelihood.estimate])
                for block in blocks_of(len(inside), len(mu)):
                    z = _standardise(logs[inside[block], None], mu, sigma)
                    limits[:, inside[block]] = z.min(axis=1), z.max(axis=1)
        lower, upper = self.family.cdf(limits)
        return self.estimate(points), lower, upper

    def quantile(self, level: float) -> float:
        mu, sigma = self.likelihood.estimate
        with np.errstate(divide="ignore", over="ignore"):
            return float(np.exp(mu + sigma * self.family.quantile(np.array(level)))[0])

    def quantile_interval(self, level: float, confidence: Level) -> Estimate:
        raise NotImplementedError

    def plot_points(self, rows: Array) -> Array:
        even = np.linspace(rows[0], rows[-1], 200)
        positive = rows[rows > 0]
        return np.union1d(even, np.geomspace(positive[0], rows[-1], 100) if len(positive) else even)

    def facts(self) -> dict[str, str]:
        return {
            "distribution": self.distribution,
            "log-likelihood": f"{self.likelihood.log_likelihood:.3f}",
            "replicates": f"{self.n_samples:,}",
        }

    def log_survival_variance(self, points: Array) -> Array:
        """The variance of log S at each point, by the delta method."""
        likelihood, step = self.likelihood, 1e-5
        mu, sigma = likelihood.location_and_scale(*likelihood.along(likelihood.axes, np.r_[step]))
        moved = np.log1p(-self.family.cdf(_standardise(_log(points)[:, None], mu, sigma)))
        return (((moved - np.log1p(-self.estimate(points))[:, None]) / step) ** 2).sum(axis=1)

    def value_of(self, quantity: Asked) -> float:
        """A quantity at the estimate."""
        return float(read_quantity(self.family, quantity)(*self.likelihood.estimate)[0])

    def marginal(self, quantity: Asked, values: Array, method: str) -> Array:
        """The contour of one quantity."""
        with self.simulating() as contour:
            if profile := self._profile(quantity, method):
                return profile.marginal(values)
            return contour.marginal(read_quantity(self.family, quantity), values)

    def interval(self, quantity: Asked, alpha: float, method: str) -> Estimate:
        """The range of the values whose possibility exceeds `alpha`."""
        function, estimate = read_quantity(self.family, quantity), self.value_of(quantity)
        with self.simulating() as contour:
            profile = self._profile(quantity, method)
            lower, upper = profile.extent(alpha) if profile else contour.extent(function, alpha)
        return Estimate(estimate, min(lower, estimate), max(upper, estimate))

    def values_to_show(self, quantity: Asked, alpha: float) -> Array:
        """About 200 values that cover a quantity's contour down to 0.01, or to `alpha`."""
        function, estimate = read_quantity(self.family, quantity), np.r_[self.value_of(quantity)]
        # Widest first, so that an unbounded side ends where the contour is still finite.
        levels = (min(0.01, alpha), 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8)
        with self.simulating() as contour:
            ends = np.r_[np.ravel([contour.extent(function, level) for level in levels]), estimate]
        ends = ends[np.isfinite(ends) & ((ends != 0) | (ends.min() < 0))]
        if len(ends) == 0:
            raise ValueError("quantity is not finite anywhere near the estimate; give values.")
        spacing: Any = np.geomspace if is_wide(ends) else np.linspace
        return np.union1d(spacing(ends.min(), ends.max(), 200), estimate[np.isfinite(estimate)])

    def _profile(self, quantity: Asked, method: str) -> Profile | None:
        """The quantity's profile, where that is asked for and differs from the joint contour."""
        if method == "extension" or not self.family.has_shape:
            return None
        function: Quantity = read_quantity(self.family, quantity)
        build = partial(Profile, self._contour(), function)
        # A function may give other values next time, so only named quantities are kept.
        return build() if callable(quantity) else self._memo.keep(("profile", quantity), build)


def _log(times: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(times, 0))


def _standardise(log_time: Array, mu: Array, sigma: Array) -> Array:
    return (log_time - mu) / sigma
