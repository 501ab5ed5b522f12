"""The contour of a test without failures, when the shape is known.

The likelihood rises for ever with the scale. No outcome is more favourable than this one, so the
possibility of a scale is the chance of it, which is the likelihood itself. A sample without
detections is the mirror image.
"""

import numpy as np
from scipy.optimize import elementwise

from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.contour import Quantity, crossing_heights, defined
from fidsurv._methods.possibility.likelihood import SampleLikelihood
from fidsurv.exceptions import NoEstimateError

_LEVELS = np.exp(-np.geomspace(1e-12, 30, 2000))
# A fall in log scale that leaves a scale of 0.
_TO_ZERO = 1e4


class NoFailures:
    """It answers as `Contour` does, without simulation."""

    def __init__(self, likelihood: SampleLikelihood) -> None:
        self.likelihood = likelihood
        self._sigma = np.array(likelihood.family.sigma)
        reach = np.array([-_TO_ZERO * (self._sigma + 1), 100 * self._sigma])
        self._ends = likelihood.shift + likelihood.sign * reach
        self._best = likelihood.sign * np.inf
        self._path = np.r_[self._best, self._location_at(_LEVELS)]

    def at(self, mu: Array, sigma: Array) -> Array:
        """The chance of no failure."""
        return np.exp(-(self._root_deviance(mu) ** 2) / 2)

    def _root_deviance(self, mu: Array) -> Array:
        a, b = self.likelihood.point(mu, np.full(len(mu), self._sigma))
        return self.likelihood.root_deviance(a, b)

    def _location_at(self, levels: Array) -> Array:
        """After late entry no scale may be short enough to lower the chance to a level."""
        roots = np.sqrt(-2 * np.log(levels))
        ends = self._ends
        # Far out, the hazards at entry and at exit overflow, and their difference is lost.
        ladder = ends[1] + (ends[0] - ends[1]) * np.geomspace(1e-4, 1, 100)
        bracket = np.r_[ends[1], ladder[self._root_deviance(ladder).argmax()]]
        found = elementwise.find_root(
            lambda mu, d: self._root_deviance(mu) - d, np.sort(bracket), args=(roots,)
        )
        least, most = self._root_deviance(bracket)
        if not (found.success | (roots >= most) | (roots <= least)).all():
            raise NoEstimateError("The limit of the scale could not be found for these entries.")
        return np.select([roots >= most, roots <= least], ends, found.x)

    def _values(self, quantity: Quantity, mu: Array) -> Array:
        return quantity(mu, np.full(len(mu), self._sigma))

    def edge(self, level: float) -> Array:
        """The region has no end on the side of the estimate, and usually one on the other."""
        return np.array([np.inf, 1.0 if level > self.least() else np.inf])

    def outline(self, level: float) -> tuple[Array, Array]:
        """mu and sigma at the two ends of the region."""
        return np.r_[self._best, self._location_at(np.r_[level])], np.full(2, self._sigma)

    def inside(self, level: float) -> tuple[Array, Array]:
        """mu and sigma at points spread over the region."""
        mu = np.r_[self._path[: 1 + (level < _LEVELS).sum() : 20], self.outline(level)[0]]
        return mu, np.full(len(mu), self._sigma)

    def on_edge(self, quantity: Quantity, level: float) -> Array:
        """A quantity at those ends."""
        return quantity(*self.outline(level))

    def extent(self, quantity: Quantity, level: float) -> tuple[float, float]:
        """The range of a quantity where the contour exceeds `level`."""
        values = defined(quantity, *self.inside(level))
        return float(np.nanmin(values)), float(np.nanmax(values))

    def supremum(self, holds: Quantity) -> float | None:
        """The largest possibility at which a hypothesis holds; None if it holds nowhere."""
        true = self._values(holds, self._path)
        return float(np.r_[1, _LEVELS][true].max()) if true.any() else None

    def least(self) -> float:
        """The possibility far from the estimate."""
        return float(self.at(self._ends[:1], self._sigma)[0])

    def marginal(self, quantity: Quantity, values: Array) -> Array:
        """The largest possibility among the points at which a quantity has each value."""
        path = self._values(quantity, self._path)
        return crossing_heights(path[None], np.r_[1, _LEVELS][None], values)
