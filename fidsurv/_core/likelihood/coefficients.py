"""Estimates, limits, p-values and draws of quantities: by their profiles, or by Wald's rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from fidsurv._core.likelihood.calibration import Calibration, RootLaw
from fidsurv._core.likelihood.profile import Profile, Quantities
from fidsurv._core.runtime.memo import Memo, kept, recall
from fidsurv._core.runtime.types import Array

# The normal scores at which a profile is found, for mapping draws through it.
_NODES = np.array([-4, -2.8, -1.96, -1, 0, 1, 1.96, 2.8, 4])
# Contrasts with less variance than this, in units of their terms' own, are left linear.
_NARROW_CONTRAST = 0.01


class Coefficients(ABC):
    """`is_open` is (quantity, side), and says where the data set no limit."""

    def __init__(self, covariance: Array, is_open: Array) -> None:
        self.covariance = covariance
        self.is_open = is_open
        self._memo = Memo()

    @abstractmethod
    def values_at(self, scores: Array) -> Array:
        """The limits that lie these normal scores above the estimate, as (quantity, score)."""

    @abstractmethod
    def scores_at(self, rows: Array, values: Array) -> Array:
        """The inverse: the score of each value, for the quantity of its row."""

    @kept
    def estimate(self) -> Array:
        """Where the score is 0."""
        return self.values_at(np.zeros(1))[:, 0]

    def errors(self) -> Array:
        """The standard errors."""
        return np.where(self.is_open.any(axis=1), np.inf, np.sqrt(np.abs(np.diag(self.covariance))))

    @kept
    def limits(self, alpha: float) -> Array:
        """As (quantity, side)."""
        return self.values_at(special.ndtri(alpha / 2) * np.array([1, -1]))

    @kept
    def log_p_values(self) -> Array:
        """For a value of 0."""
        rows = np.arange(len(self.is_open))
        return np.log(2) + special.log_ndtr(-np.abs(self.scores_at(rows, 0.0 * rows)))

    def draws(self, noise: Array, far: Array) -> Array:
        """Correlate standard normal `noise`, and map each score to its own limit.

        `noise` is (draw, quantity), and `far` stands in for infinity.
        """
        errors = np.sqrt(np.abs(np.diag(self.covariance)))
        estimate = self.estimate()
        correlation = self.covariance / np.outer(errors, errors)
        sizes, axes = np.linalg.eigh(correlation)
        sizes = np.maximum(sizes, 0)
        root_of_correlation = axes * np.sqrt(sizes) @ axes.T
        scores = noise @ root_of_correlation

        # A quantity's limit is its scale times the score, plus what its profile adds to that line.
        limits = self.values_at(_NODES) - estimate[:, None]
        limits = np.where(np.isfinite(limits), limits, far[:, None] * _NODES / 2)
        spans = limits[:, _NODES == 1] - limits[:, _NODES == -1]
        scales = spans[:, 0] / 2
        skews = limits / scales[:, None] - _NODES
        each = [np.interp(own, _NODES, skew) for own, skew in zip(scores.T, skews, strict=True)]
        skewed = np.array(each).T

        # Mapping each term alone would swamp a contrast of nearly collinear ones, as age and age^2,
        # so the mapping is shrunk along the narrow axes of their correlation.
        kept_share = sizes / (sizes + _NARROW_CONTRAST) * (1 + _NARROW_CONTRAST)
        shrinkage = axes * np.minimum(kept_share, 1) @ axes.T
        return estimate + scales * (scores + skewed @ shrinkage)


class Profiled(Coefficients):
    """From the signed root, and its simulated law if there is a calibration."""

    def __init__(
        self, profile: Profile, quantities: Quantities, calibration: Calibration | None
    ) -> None:
        super().__init__(profile.covariance(quantities), profile.open_sides(quantities))
        self._profile = profile
        self._quantities = quantities
        self._calibration = calibration
        self.maximum = quantities.at(profile.point)

    @kept
    def law(self) -> RootLaw:
        """The law of each root."""
        if self._calibration is None:
            return RootLaw.normal(len(self.is_open))
        return self._calibration.law(self._quantities, self.is_open)

    @kept
    def estimate(self) -> Array:
        # Where a side is open, the least shift in the root would move the centre without end.
        centre = self.values_at(np.zeros(1))[:, 0]
        is_settled = np.isfinite(centre) & ~self.is_open.any(axis=1)
        return np.where(is_settled, centre, self.maximum)

    def values_at(self, scores: Array) -> Array:
        return self.values_under(self.law(), scores)

    def values_under(self, law: RootLaw, scores: Array) -> Array:
        """`values_at`, with another law of the roots."""
        roots = law.roots(-scores)
        if not roots.any():
            return roots + self.maximum[:, None]
        rows = np.repeat(np.arange(len(roots)), len(scores))
        quantities = self._quantities.take(rows)
        is_open = self.is_open[rows]
        return self._profile.values_at(quantities, roots.ravel(), is_open)[0].reshape(roots.shape)

    def scores_at(self, rows: Array, values: Array) -> Array:
        roots = self._profile.roots_at(self._quantities.take(rows), values)
        # On an open side the profile falls only through the ridge, which is no evidence.
        is_on_open_side = np.where(roots < 0, self.is_open[rows, 1], self.is_open[rows, 0])
        roots[is_on_open_side] = 0
        law = self.law()
        own_law = RootLaw(law.means[rows], law.spreads[rows])
        return -own_law.scores(roots[:, None])[:, 0]


class Wald(Coefficients):
    """From a covariance, and Student's law. Its degrees of freedom may be infinite."""

    def __init__(
        self, centre: Array, covariance: Array, is_open: Array, degrees_of_freedom: float
    ) -> None:
        super().__init__(covariance, is_open)
        self._centre = centre
        self.degrees_of_freedom = min(degrees_of_freedom, 1e12)

    def values_at(self, scores: Array) -> Array:
        tails = special.ndtr(-np.abs(scores))
        multiples = -np.sign(scores) * special.stdtrit(self.degrees_of_freedom, tails)
        return self._centre[:, None] + np.where(scores == 0, 0, self.errors()[:, None]) * multiples

    def scores_at(self, rows: Array, values: Array) -> Array:
        ratios = (values - self._centre[rows]) / self.errors()[rows]
        tails = special.stdtr(self.degrees_of_freedom, -np.abs(ratios))
        return np.where(tails > 0, -np.sign(ratios) * special.ndtri(tails), ratios)


class WaldOrProfile(Coefficients):
    """The wider of two limits. The profile's is taken at a `share` of the score.

    A quantity with an open side has only the profile's.
    """

    def __init__(self, wald: Wald, profile: Profile, quantities: Quantities, shares: Array) -> None:
        super().__init__(wald.covariance, wald.is_open)
        self._wald = wald
        self._shares = shares
        self._profile = profile
        self._quantities = quantities

    def values_at(self, scores: Array) -> Array:
        values = self._wald.values_at(scores)
        rows = np.flatnonzero(self._shares)
        some = Profiled(self._profile, self._quantities.take(rows), None)
        law = RootLaw(np.zeros((len(rows), 2)), np.repeat(self._shares[rows, None], 2, axis=1))
        signs = np.where(scores < 0, -1, 1)
        profiled = some.values_under(law, scores)
        wider = signs * np.maximum(signs * values[rows], signs * profiled)
        is_open = self.is_open[rows].any(axis=1, keepdims=True)
        values[rows] = np.where(is_open & (scores != 0), profiled, wider)
        return values

    def scores_at(self, rows: Array, values: Array) -> Array:
        scores = self._wald.scores_at(rows, values)
        some = np.flatnonzero(self._shares[rows])
        if len(some):
            roots = self._profile.roots_at(self._quantities.take(rows[some]), values[some])
            most = np.abs(roots) / self._shares[rows[some]]
            is_open = self.is_open[rows[some]]
            # On an open side the profile falls only through the ridge, which is no evidence.
            is_closed_side = ~np.where(roots < 0, is_open[:, 1], is_open[:, 0])
            profiled = -np.sign(roots) * most * is_closed_side
            nearer = np.clip(scores[some], -most, most)
            scores[some] = np.where(is_open.any(axis=1), profiled, nearer)
        return scores


class Remembered(Coefficients):
    """It writes each answer into a fit's `results`, and gives those that are there already.

    So an opened fit shows the table that it was saved with, and solves nothing until asked more.
    """

    def __init__(self, results: dict[Any, Any], solve: Callable[[], Coefficients]) -> None:
        self._results = results
        self._solve = solve
        covariance = recall(results, "covariance", lambda: solve().covariance)
        super().__init__(covariance, recall(results, "open sides", lambda: solve().is_open))

    def values_at(self, scores: Array) -> Array:
        return self._solve().values_at(scores)

    def scores_at(self, rows: Array, values: Array) -> Array:
        return self._solve().scores_at(rows, values)

    def estimate(self) -> Array:
        return recall(self._results, "estimates", lambda: self._solve().estimate())

    def limits(self, alpha: float) -> Array:
        return recall(self._results, ("limits", alpha), lambda: self._solve().limits(alpha))

    def log_p_values(self) -> Array:
        return recall(self._results, "log p-values", lambda: self._solve().log_p_values())
