"""The chord method: Newton's, with the information held at that of the maximum.

With many terms the information is nearly all of a step's cost, and most profiles are nearly
quadratic. A search that does not converge quickly is left to Newton's own method.
"""

from collections.abc import Callable

import numpy as np

from fidsurv._core.likelihood.newton import NEAR_ENOUGH, Expansion, Likelihood, Maxima
from fidsurv._core.runtime.types import Array

# The chord method saves half of the time from about this many terms on.
MANY_TERMS = 32
# The decrement may be this share of the loss. Most of it is then added back.
_RELATIVE_TOLERANCE = 2e-3
# Each step must cut the decrement by this factor.
_CONTRACTION = 3
# The curvature that a penalty may lose, as a share of the information. A root then errs by half
# that share, and a limit by a quarter of it of the interval's width.
_LOST_CURVATURE = 0.02
_PROBES = 16

# The value and the gradient at each point, for those members.
ValueAndGradient = Callable[[Array, Array], tuple[Array, Array]]


@np.errstate(all="ignore")
def hold_by_chords(evaluate: ValueAndGradient, free: Maxima, constraints: Array) -> Maxima:
    """From each member's `free` maximum, the best point at which each affine function is 0.

    The results are (member, constraint).
    """
    normals = constraints[:, :-1]
    solve = free.expansion.solve
    directions = solve(np.broadcast_to(normals.T, (len(free.points), *normals.T.shape))).mT
    variances = (directions * normals).sum(axis=2)
    distances = (free.points @ normals.T + constraints[:, -1]) / variances
    points = free.points[:, None] - directions * distances[..., None]
    tolerance = NEAR_ENOUGH + _RELATIVE_TOLERANCE * distances**2 * variances / 2
    values = np.empty(variances.shape)
    gradients = np.empty(points.shape)
    active = np.ones(values.shape, bool)
    last = np.full(values.shape, np.inf)
    while active.any():
        values[active], gradients[active] = evaluate(points[active], np.nonzero(active)[0])
        steps = solve(gradients.mT).mT
        multipliers = (steps * normals).sum(axis=2) / variances
        steps -= multipliers[..., None] * directions
        decrements = (steps * gradients).sum(axis=2) / 2
        points[active] += steps[active]
        converged = (np.abs(decrements) < tolerance) & np.isfinite(values)
        active &= ~converged & (decrements > 0) & (decrements < last / _CONTRACTION)
        last = decrements
    return Maxima(points, values + decrements, converged, multipliers[..., None], free.expansion)


class LinearisedPenalty:
    """A likelihood near its maximum, with any penalty that needs the information taken as linear.

    That is Firth's. Its slope is probed in random directions, to see where it bends too much.
    """

    @np.errstate(all="ignore")
    def __init__(self, likelihood: Likelihood, point: Array, at_maximum: Expansion) -> None:
        self._likelihood = likelihood
        self._point = point
        p = at_maximum.dense.shape[1]
        sizes, axes = np.linalg.eigh(at_maximum.dense[0])
        noise = np.random.default_rng(0).standard_normal((_PROBES, p))
        points = np.tile(point, (_PROBES + 1, 1))
        members = np.zeros(_PROBES + 1, int)
        points[1:, :p] += noise @ (axes / np.sqrt(p * np.abs(sizes)) @ axes.T)
        whole = likelihood.expand(points, members)
        values, gradients = likelihood.without_information(points, members)
        slopes = whole.gradient - gradients
        self._value = whole.value[0] - values[0]
        self._slope = slopes[0]
        self._changes = (slopes[1:] - slopes[0]) * np.sqrt(p)

    def __call__(self, points: Array, members: Array) -> tuple[Array, Array]:
        """See `ValueAndGradient`."""
        values, gradients = self._likelihood.without_information(points, members)
        return values + self._value + (points - self._point) @ self._slope, gradients + self._slope

    def holds_along(self, directions: Array) -> Array:
        """Whether it is close enough in each direction, which is one standard error long."""
        return ((directions @ self._changes.T) ** 2).mean(axis=1) < _LOST_CURVATURE**2
