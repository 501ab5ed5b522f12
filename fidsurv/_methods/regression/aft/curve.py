"""The life at one set of covariates, with limits from the calibrated profiles of its quantiles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np
from scipy import special

from fidsurv._core.base.model import Limits, rows_from
from fidsurv._core.base.parametric import ParametricCurveModel
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.curves.estimate import Estimate, on_side
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.queries import Level
from fidsurv._core.likelihood.calibration import RootLaw
from fidsurv._core.likelihood.coefficients import Profiled
from fidsurv._core.likelihood.families import Family
from fidsurv._core.likelihood.profile import Quantities
from fidsurv._core.runtime.memo import kept, recall
from fidsurv._core.runtime.special import evenly_chosen
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.aft.model import INFINITE_LOG, LifeModel
from fidsurv._methods.regression.aft.ridge import outline_by_sections
from fidsurv._methods.regression.model import Cases

# Directions round the outline of (mu, sigma), and how many of them are calibrated.
_ANGLES, _CALIBRATED = np.linspace(-1.5, 1.5, 43), 7
_WIDEST = 20


def quantile_limits(
    fit: LifeModel, x: Array, level: float, alpha: float, in_line: bool = False
) -> Array:
    """When F reaches the level for each row of terms, as (row, side).

    Rows that lie `in_line` share the calibration of their neighbours.
    """
    quantities = fit.log_quantiles(x, fit.family.quantile(np.full(len(x), level)))
    profiled = Profiled(fit.profile(), quantities, fit.calibration())
    law = _interpolated_law(fit, quantities) if in_line else profiled.law()
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(profiled.values_under(law, special.ndtri(alpha / 2) * np.array([1, -1])))


def _interpolated_law(fit: LifeModel, quantities: Quantities) -> RootLaw:
    """For a smooth sequence of quantities: simulate at a few, and interpolate between them."""
    places = np.arange(len(quantities.numerator))
    nodes = evenly_chosen(len(places), _CALIBRATED)
    law = Profiled(fit.profile(), quantities.take(nodes), fit.calibration()).law()

    def between_nodes(values: Array) -> Array:
        return np.transpose([np.interp(places, nodes, side) for side in values.T])

    return RootLaw(between_nodes(law.means), between_nodes(law.spreads))


@saved_as("predicted life")
@dataclass(frozen=True, eq=False)
class PredictedLifeModel(ParametricCurveModel):
    """`x` holds the terms of one row, and `covariates` says the same in words."""

    fit: LifeModel
    x: Array
    covariates: str
    given: float | None = None

    @property
    def family(self) -> Family:
        return self.fit.family

    @kept
    def law(self) -> tuple[Array, Array]:
        return self.fit.laws(Cases(self.x, np.zeros(1, int)))

    @kept
    def _directions(self) -> tuple[Array, Profiled, RootLaw]:
        """Standard values z, whose log quantiles mu + sigma z touch the joint region of mu and
        sigma at even angles; those quantiles; and the law of their roots."""
        fit = self.fit
        z = np.zeros(1)
        if fit.family.has_shape:
            (first, cross), (_, second) = fit.profile().covariance(self._quantities(np.r_[0.0, 1]))
            # The variance of a log quantile is quadratic in z. Centre on its least value.
            curvature = second - 2 * cross + first
            slope = cross - first
            width = np.sqrt(max(first / curvature - (slope / curvature) ** 2, 1e-6))
            # It is vague where a slope is open, for one.
            is_vague = width > _WIDEST or abs(slope / curvature) > _WIDEST
            z = 2 * np.tan(_ANGLES) if is_vague else width * np.tan(_ANGLES) - slope / curvature
        quantities = self._quantities(z)
        return z, Profiled(fit.profile(), quantities, None), _interpolated_law(fit, quantities)

    def _quantities(self, z: Array) -> Quantities:
        return self.fit.log_quantiles(np.repeat(self.x, len(z), axis=0), z)

    def _recall(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        return recall(self.fit.results, (*key, self.x.tobytes()), compute)

    def outline(self, alpha: float) -> tuple[Array, Array]:
        """mu and sigma at both limits of each of those quantiles, and at the estimate.

        Any function of the curve is locally one of a single quantile, so its limits are its
        extremes here.
        """
        return self._recall(("outline", alpha), lambda: self._outline(alpha))

    def _outline(self, alpha: float) -> tuple[Array, Array]:
        z, quantiles, law = self._directions()
        scores = special.ndtri(alpha / 2) * np.array([1, -1])
        roots = law.roots(scores)
        if self.fit.may_have_a_ridge:
            mu, sigmas = outline_by_sections(self.fit, self.x, _ANGLES, z, roots)
        else:
            mu, sigmas = self._outline_by_quantiles(z, quantiles.is_open, roots)
        fitted_mu, fitted_sigma = self.law()
        return np.r_[mu, fitted_mu], np.r_[sigmas, fitted_sigma]

    def _outline_by_quantiles(self, z: Array, is_open: Array, roots: Array) -> tuple[Array, Array]:
        """mu and sigma at the best points with each quantile, mu + sigma z, at its two limits."""
        rows = np.arange(2 * len(z)) // 2
        quantities = self._quantities(z[rows])
        logs, points = self.fit.profile().values_at(quantities, roots.ravel(), is_open[rows])
        sigmas = self.fit.sigmas(points)
        mu = logs - sigmas * z[rows]
        far = np.sign(logs) * INFINITE_LOG
        return np.where(np.isfinite(logs), mu, far), sigmas

    def limits(self, points: Array, alpha: float, method: str) -> Limits:
        mu, sigma = self.outline(alpha)
        scores = np.empty((2, len(points)))
        for block in blocks_of(len(points), len(mu)):
            values = self.curve.score(points[block, None], mu, sigma)
            scores[:, block] = values.min(axis=1), values.max(axis=1)
        lower, upper = self.fit.family.cdf(scores)
        return self.estimate(points), lower, upper

    def quantile_interval(self, level: float, confidence: Level) -> Estimate:
        if self.given is None:
            solve = partial(quantile_limits, self.fit, self.x, level, confidence.two_sided)
            times = self._recall(("quantile", level, confidence.two_sided), solve)
        else:
            times = self.curve.quantile(level, *self.outline(confidence.two_sided))
        return _spanning(self.quantile(level), times, confidence, np.inf)

    def mean_up_to(self, horizon: float, level: Level) -> Estimate:
        means = self.curve.restricted_mean(horizon, *self.outline(level.two_sided))
        return _spanning(float(means[-1]), means, level, horizon)

    def default_rows(self) -> Array:
        """The times of the data; and on to F = 0.99, as a life in use is far beyond a test."""
        rows = self.data.default_timeline()
        last = self.quantile(0.99)
        further = np.linspace(rows[-1], last, 51)[1:] if rows[-1] < last < np.inf else rows[:0]
        return rows_from(np.r_[rows, further], self.given)

    def classical(self) -> NoReturn:
        raise AttributeError("A curve predicted from covariates has no classical estimate.")

    def facts(self) -> dict[str, str]:
        return self.fit.facts()


def _spanning(estimate: float, values: Array, level: Level, most: float) -> Estimate:
    lower = float(values.min(initial=estimate))
    upper = float(values.max(initial=estimate))
    return on_side(Estimate(estimate, lower, upper), level, 0, most)
