"""A parametric survival curve, with the band that its possibility region implies."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._estimators.record import Record
from fidsurv._estimators.survival import SurvivalEstimator
from fidsurv._inference.pointwise import blocks_of
from fidsurv._inference.possibility.contour import Contour
from fidsurv._inference.possibility.families import FAMILIES, Family
from fidsurv._inference.possibility.likelihood import Likelihood
from fidsurv._inference.possibility.profile import Profile
from fidsurv._inference.possibility.replicates import Replicates
from fidsurv._sampling.threads import Progress
from fidsurv._typing import Array


def contour_of(record: Record) -> Contour:
    """The contour, which follows from the saved data, family and seed."""

    def build() -> Contour:
        model = record.model
        likelihood = Likelihood(FAMILIES[model["distribution"]], record.data)
        return Contour(Replicates(likelihood, record.data, model["n_samples"], model["seed"]))

    return record.keep("contour", build)


def _parameter(name: str) -> Any:
    def value(self: "ParametricEstimator") -> float:
        if name not in self.params_:
            raise AttributeError(f"This model's parameters are {', '.join(self.params_.index)}.")
        return float(self.params_[name])

    return property(value, doc=f"The estimate of ``{name}``, if the model has it.")


class ParametricEstimator(SurvivalEstimator):
    """The estimate, the survival tables and their limits."""

    n_jobs: int | None
    progress: bool | str
    _methods = ("extension", "profile")
    _default_label = "possibility_estimate"

    lambda_, rho_ = _parameter("lambda_"), _parameter("rho_")
    mu_, sigma_ = _parameter("mu_"), _parameter("sigma_")
    alpha_, beta_ = _parameter("alpha_"), _parameter("beta_")

    @property
    def _likelihood(self) -> Likelihood:
        return contour_of(self._record).likelihood

    @property
    def _family(self) -> Family:
        return self._likelihood.family

    @contextmanager
    def _simulating(self) -> Iterator[Contour]:
        """The contour, set to simulate on this estimator's threads and under one bar."""
        contour = contour_of(self._record)
        with Progress(self.progress, "fidsurv refits") as progress:
            contour.replicates.n_jobs, contour.replicates.progress = self.n_jobs, progress
            yield contour

    @property
    def params_(self) -> pd.Series:
        """The maximum likelihood estimates, under lifelines' names."""
        parameters = self._family.parameters(*self._likelihood.estimate)
        return pd.Series({name: value[0] for name, value in parameters.items()})

    @property
    def log_likelihood_(self) -> float:
        """The maximised log-likelihood, on the scale of the data."""
        return self._likelihood.log_likelihood

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The inverse of the observed information, from which the Wald intervals come."""
        names = list(self._family.names)
        return pd.DataFrame(self._likelihood.covariance(), names, names)

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {
            "distribution": self._record.model["distribution"],
            "log-likelihood": f"{self.log_likelihood_:.3f}",
            "replicates": f"{self._record.model['n_samples']:,}",
        }

    def _estimate(self, points: Array) -> Array:
        mu, sigma = self._likelihood.estimate
        return self._family.cdf((_log(points) - mu) / sigma)

    def _estimate_and_limits(
        self, points: Array, alpha: float, method: str
    ) -> tuple[Array, Array, Array]:
        logs = _log(points)
        limits = np.array([logs, logs])  # F is known at 0 and at infinity
        inside = np.flatnonzero(np.isfinite(logs))
        with self._simulating() as contour:
            if method == "profile" and self._family.has_shape:
                for k in inside:
                    standardised = partial(_standardise, logs[k])
                    limits[:, k] = Profile(contour, standardised).extent(alpha)
            else:
                mu, sigma = np.hstack([contour.outline(alpha), self._likelihood.estimate])
                for block in blocks_of(len(inside), len(mu)):
                    z = _standardise(logs[inside[block], None], mu, sigma)
                    limits[:, inside[block]] = z.min(axis=1), z.max(axis=1)
        lower, upper = self._family.cdf(limits)
        return self._estimate(points), lower, upper

    def _quantile(self, level: float) -> float:
        mu, sigma = self._likelihood.estimate
        with np.errstate(divide="ignore", over="ignore"):
            return float(np.exp(mu + sigma * self._family.quantile(np.array(level)))[0])

    def _plot_points(self, rows: Array) -> Array:
        even = np.linspace(rows[0], rows[-1], 200)
        positive = rows[rows > 0]
        return np.union1d(even, np.geomspace(positive[0], rows[-1], 100) if len(positive) else even)


def _log(times: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(times, 0))


def _standardise(log_time: Array, mu: Array, sigma: Array) -> Array:
    return (log_time - mu) / sigma
