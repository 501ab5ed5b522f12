"""The profile contour of one quantity: its profile likelihood ratio, calibrated by simulation."""

import numpy as np
from scipy.optimize import elementwise

from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.contour import Contour, Quantity, crossing_heights, defined
from fidsurv._methods.possibility.kernels import FIXED_SHAPE, ON_CURVE, Constraint, expand
from fidsurv._methods.possibility.likelihood import NEVER, NO_CURVE
from fidsurv._methods.possibility.paths import FINE_GRID, PathContour

# A constraint is tabulated at these multiples of the constrained estimate of 1 / sigma.
_SHAPES = np.exp(np.sinh(np.linspace(-3, 3, 301)) * 0.7)
_SAME_SHAPE = Constraint(FIXED_SHAPE, NO_CURVE, NO_CURVE)


class ProfileContour:
    """Two paths lead from the maximum: the points where the quantity is least at each root
    deviance, and those where it is greatest. Each is the constrained maximum for its value of the
    quantity.

    For one `side`, only that path is followed, and only replicates that err the same way count.
    """

    def __init__(self, contour: Contour, quantity: Quantity, side: str = "both") -> None:
        self._contour = contour
        self._likelihood = contour.likelihood
        self._quantity = quantity
        self._sides = np.flatnonzero([side != "upper", side != "lower"])
        self._paths = PathContour(self._simulate, FINE_GRID, len(self._sides))

    def _extremes(self, root: float) -> tuple[Array, Array, Array]:
        """The least and greatest value at a root deviance, with their mu and sigma."""
        mu, sigma = self._contour.on_rays(self._likelihood.distance_at(self._contour.rays, root))
        values = defined(self._quantity, mu, sigma)
        chosen = [np.nanargmin(values), np.nanargmax(values)]
        return values[chosen], mu[chosen], sigma[chosen]

    def _range_within(self, root: float) -> tuple[float, float]:
        """The least and greatest value up to a root deviance, which some rays may never reach."""
        contour = self._contour
        distance = self._likelihood.distance_at(contour.rays, root)
        values = np.array(defined(self._quantity, *contour.on_rays(distance)))
        if (is_open := distance > NEVER).any():
            values[is_open] = contour.limit(self._quantity, contour.rays[:, is_open])
        return np.nanmin(values), np.nanmax(values)

    def _simulate(self, root: float, paths: Array) -> Array:
        one_sided = len(self._sides) == 1
        likelihood = self._likelihood
        root = max(root, 0.1) if one_sided else root  # the maximum itself lies on no side
        values, mu, sigma = (part[self._sides[paths]] for part in self._extremes(root))
        extreme = likelihood.point(mu, sigma)
        a, b = likelihood.rays.refittable(*extreme)
        if not np.array_equal((a, b), extreme):
            mu, sigma = likelihood.location_and_scale(a, b)
            values = self._quantity(mu, sigma)
        nulls = None
        direction = 0.0
        if likelihood.family.has_shape:
            nulls = [self._constraint(*point) for point in zip(values, mu, sigma, strict=True)]
        if one_sided:
            by_shape = nulls is not None and nulls[0].kind == FIXED_SHAPE
            slopes = expand(likelihood.sample, extreme[0][0], extreme[1][0])
            direction = np.sign(slopes[1 if by_shape else 2])
        return self._contour.replicates.root_deviances(a, b, nulls, direction)

    def _constraint(self, value: float, mu: float, sigma: float) -> Constraint:
        """The points that share this point's value, as a curve of mu against sigma."""
        nearby = self._quantity(mu + sigma * np.array([-1e-3, 1e-3]), np.full(2, sigma))
        if not np.isfinite(nearby).all() or nearby[0] == nearby[1]:
            return _SAME_SHAPE  # here the value is settled by sigma alone
        sigmas = sigma / _SHAPES

        @np.errstate(over="ignore")
        def excess(offset: Array, sigmas: Array) -> Array:
            return np.arctan((self._quantity(mu + np.sinh(offset), sigmas) - value) / unit)

        unit = abs(nearby[1] - nearby[0]) * 1e3  # the arctangent keeps far values finite
        found = elementwise.find_root(
            excess, (-7.0, 7.0), args=(sigmas,), tolerances={"xatol": 1e-12}
        )
        offsets = found.x
        solvable = found.success
        centre = len(sigmas) // 2
        if not solvable[centre] or abs(offsets[centre]) > 1e-4 * max(sigma, 1):
            if sigma > 50 or abs(mu) > 100:
                return _SAME_SHAPE  # so far out that the quantity overflows
            raise ValueError(
                "method='profile' and side= need a quantity that is monotone in the scale. "
                "Use method='extension' with both sides."
            )
        curve = self._likelihood.point(mu + np.sinh(offsets[solvable]), sigmas[solvable])
        return Constraint(ON_CURVE, *curve) if solvable.sum() > 1 else _SAME_SHAPE

    def extent(self, level: float) -> tuple[float, float]:
        """The values at which the contour falls to `level`."""
        limits = np.empty(2)
        roots = np.full(2, np.inf)
        roots[self._sides] = self._paths.edge(level)
        for side, root in enumerate(roots):
            if np.isfinite(root):
                limits[side] = self._range_within(root)[side]
            else:
                limits[side] = self._contour.extent(self._quantity, None)[side]
        return float(limits[0]), float(limits[1])

    def marginal(self, values: Array) -> Array:
        """The contour at each value."""
        roots, contour = self._paths.down_to(0.0)
        paths = np.array([self._extremes(root)[0] for root in roots]).T
        ends = self._contour.extent(self._quantity, None)
        return crossing_heights(np.c_[paths, ends], np.c_[contour, contour[:, -1]], values)
