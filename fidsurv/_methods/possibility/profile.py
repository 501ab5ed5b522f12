"""The profile contour of one quantity: its profile likelihood ratio, calibrated by simulation."""

import numpy as np

from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.contour import Contour, Quantity, crossing_heights, defined
from fidsurv._methods.possibility.kernels import FIXED_SHAPE, ON_CURVE, Constraint, expand
from fidsurv._methods.possibility.ladder import CLOSE_RUNGS, Ladder
from fidsurv._methods.possibility.likelihood import NO_CURVE

# A constraint is tabulated at these multiples of the constrained estimate of 1 / sigma.
_SHAPES = np.exp(np.sinh(np.linspace(-3, 3, 301)) * 0.7)
_SAME_SHAPE = Constraint(FIXED_SHAPE, NO_CURVE, NO_CURVE)


class Profile:
    """Two paths lead from the maximum: the points where the quantity is least at each depth, and
    those where it is greatest. Each is the constrained maximum for its value of the quantity.

    For one `side`, only that path is followed, and only replicates that err the same way count.
    """

    def __init__(self, contour: Contour, quantity: Quantity, side: str = "both") -> None:
        self._contour, self._likelihood, self._quantity = contour, contour.likelihood, quantity
        self._sides = np.flatnonzero([side != "upper", side != "lower"])
        self._ladder = Ladder(self._simulate, CLOSE_RUNGS, len(self._sides))

    def _extremes(self, depth: float) -> tuple[Array, Array, Array]:
        """The least and greatest value at a depth, with their mu and sigma."""
        mu, sigma = self._contour.on_rays(self._likelihood.distance_at(self._contour.rays, depth))
        values = defined(self._quantity, mu, sigma)
        chosen = [np.nanargmin(values), np.nanargmax(values)]
        return values[chosen], mu[chosen], sigma[chosen]

    def _simulate(self, depth: float, paths: Array) -> Array:
        one_sided, likelihood = len(self._sides) == 1, self._likelihood
        depth = max(depth, 0.1) if one_sided else depth  # the maximum itself lies on no side
        values, mu, sigma = (part[self._sides[paths]] for part in self._extremes(depth))
        (a, b), nulls, way = likelihood.point(mu, sigma), None, 0.0
        if likelihood.family.has_shape:
            nulls = [self._constraint(*point) for point in zip(values, mu, sigma, strict=True)]
        if one_sided:
            by_shape = nulls is not None and nulls[0].freedom == FIXED_SHAPE
            way = np.sign(expand(likelihood.sample, a[0], b[0])[1 if by_shape else 2])
        return self._contour.replicates.depths(a, b, nulls, way)

    def _constraint(self, value: float, mu: float, sigma: float) -> Constraint:
        """The points that share this point's value, as a curve of mu against sigma."""
        nearby = self._quantity(mu + sigma * np.array([-1e-3, 1e-3]), np.full(2, sigma))
        if not np.isfinite(nearby).all() or nearby[0] == nearby[1]:
            return _SAME_SHAPE  # here the value is settled by sigma alone
        sigmas, rising = sigma / _SHAPES, np.sign(nearby[1] - nearby[0])

        def excess(offset: Array) -> Array:
            return rising * (self._quantity(mu + np.sinh(offset), sigmas) - value)

        low, high = np.full((2, len(sigmas)), [[-7.0], [7.0]])
        solvable = (excess(low) <= 0) & (excess(high) >= 0)
        for _ in range(45):
            middle = (low + high) / 2
            above = excess(middle) > 0
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        centre = len(sigmas) // 2
        if not solvable[centre] or abs(low[centre]) > 1e-4 * max(sigma, 1):
            if sigma > 50 or abs(mu) > 100:
                return _SAME_SHAPE  # so far out that the quantity overflows
            raise ValueError(
                "method='profile' and side= need a quantity that is monotone in the scale. "
                "Use method='extension' with both sides."
            )
        curve = self._likelihood.point(mu + np.sinh(low[solvable]), sigmas[solvable])
        return Constraint(ON_CURVE, *curve) if solvable.sum() > 1 else _SAME_SHAPE

    def extent(self, level: float) -> tuple[float, float]:
        """The values at which the contour falls to `level`."""
        limits, depths = np.empty(2), np.full(2, np.inf)
        depths[self._sides] = self._ladder.edge(level)
        for side, depth in enumerate(depths):
            if np.isfinite(depth):
                limits[side] = self._extremes(depth)[0][side]
            else:
                limits[side] = self._contour.extent(self._quantity, None)[side]
        return float(limits[0]), float(limits[1])

    def marginal(self, values: Array) -> Array:
        """The contour at each value."""
        depths, contour = self._ladder.down_to(0.0)
        paths = np.array([self._extremes(depth)[0] for depth in depths]).T
        ends = self._contour.extent(self._quantity, None)
        return crossing_heights(np.c_[paths, ends], np.c_[contour, contour[:, -1]], values)
