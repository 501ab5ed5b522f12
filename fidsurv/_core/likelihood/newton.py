"""Newton's method for every likelihood of regression, on a batch of problems at once.

A point holds the coefficients, then a block of parameters for each stratum's baseline. Every array
has the member of the batch as its first axis. The method is the damped Newton method with equality
constraints of Boyd and Vandenberghe (2004), Convex Optimization, sections 9.5 and 10.2. The
`decrement` is the gain that the quadratic model predicts: half their squared Newton decrement.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fidsurv._core.runtime.types import Array

# Below this decrement the quadratic model gives the maximum closely enough.
NEAR_ENOUGH = 1e-4
# A ridge that changes no estimate, but keeps each one finite.
FAINT_RIDGE = 1e-9
_MAX_STEPS = 300
# The trust region: the most that a first step may change any row's log hazard.
_FIRST_RADIUS, _RADIUS_GROWTH = 10.0, 1.5
# The Armijo condition: a step must gain this share of what the quadratic model predicts.
_SUFFICIENT_GAIN = 0.3
# The relative rounding error of a summed log-likelihood.
_ROUNDING = 1e-13


class Expansion(NamedTuple):
    """A log-likelihood, its gradient, and its information in three parts: `dense` for the
    coefficients, `blocks` as (member, stratum, knot, knot), and `cross` between the two."""

    value: Array
    gradient: Array
    dense: Array
    cross: Array
    blocks: Array

    def take(self, members: Array) -> "Expansion":
        """Some members."""
        return Expansion(*(part[members] for part in self))

    def put(self, members: Array, other: "Expansion") -> None:
        """Overwrite some members."""
        for part, new in zip(self, other, strict=True):
            part[members] = new

    def solve(self, right: Array) -> Array:
        """The inverse information times `right`, which is (member, parameter, column)."""
        size, n_strata, n_knots, p = self.cross.shape
        if n_strata == 0:
            return _inverse(self.dense) @ right
        # Take the Schur complement of the strata's blocks, so the cost is linear in the strata.
        inverse = _inverse(self.blocks)
        flat = (size, n_strata * n_knots)
        across = self.cross.reshape(*flat, p).mT
        follow = (inverse @ self.cross).reshape(*flat, p)
        rest = (inverse @ right[:, p:].reshape(size, n_strata, n_knots, -1)).reshape(*flat, -1)
        first = _inverse(self.dense - across @ follow) @ (right[:, :p] - across @ rest)
        return np.concatenate([first, rest - follow @ first], axis=1)

    def information_along(self, direction: Array) -> Array:
        """Each member's information in one direction."""
        p = self.dense.shape[1]
        first = direction[:p]
        rest = direction[p:].reshape(self.blocks.shape[1:3])
        by_rest = 2 * self.cross @ first + (self.blocks @ rest[..., None])[..., 0]
        return self.dense @ first @ first + (by_rest * rest).sum(axis=(1, 2))


def _inverse(matrices: Array) -> Array:
    """Late entry can make the information indefinite. Its eigenvalues are then taken in absolute
    value, so that each step ascends."""
    try:
        np.linalg.cholesky(matrices)
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        sizes, axes = np.linalg.eigh(matrices)
        sizes = np.maximum(np.abs(sizes), 1e-15 * np.abs(sizes).max(axis=-1, keepdims=True))
        return axes / np.maximum(sizes, 1e-300)[..., None, :] @ axes.mT


class Likelihood(ABC):
    """A log-likelihood with its penalties.

    Attributes
    ----------
    start : ndarray
        A point with no effects, at which it is finite.
    ranges : ndarray
        How far a unit of each parameter can move one row's log hazard against another's.
    ridge : float
        The ridge on every parameter that only keeps the maximum finite.
    """

    start: Array
    ranges: Array
    ridge: float

    @abstractmethod
    def expand(self, points: Array, members: Array) -> Expansion:
        """The penalised expansion at each point. `members` tells simulated data sets apart."""

    def without_information(self, points: Array, members: Array) -> tuple[Array, Array]:
        """The value and the gradient, less any penalty that would need the information."""
        return self.expand(points, members)[:2]

    def largest_step(self, points: Array, steps: Array) -> Array:
        """The share of each step that keeps the baseline rising."""
        return np.ones(len(points))

    def keeping_shape(self, directions: Array) -> Array:
        """Directions near these that leave the baseline's shape as it is."""
        return directions


@dataclass
class Maxima:
    """`multipliers` are Lagrange's. `expansion` is that before the last, small step."""

    points: Array
    values: Array
    converged: Array
    multipliers: Array
    expansion: Expansion


@np.errstate(all="ignore")
def maximise(
    likelihood: Likelihood,
    points: Array,
    held: Array | None = None,
    tolerance: Array | float = NEAR_ENOUGH,
    here: Expansion | None = None,
) -> Maxima:
    """Ascend from each point, keeping ``held @ point`` as it is. `here` is their expansion.

    `held` is (member, constraint, parameter). A member that starts where the likelihood is 0 stays
    there, with a value of -inf.
    """
    size = len(points)
    points = points.copy()
    held = np.empty((size, 0, points.shape[1])) if held is None else held
    here = likelihood.expand(points, np.arange(size)) if here is None else here
    tolerance = np.broadcast_to(tolerance, size)
    last_gain = np.zeros(size)
    converged = np.zeros(size, bool)
    multipliers = np.zeros(held.shape[:2])
    longest = np.ones(size)
    radius = np.full(size, _FIRST_RADIUS)
    active = np.flatnonzero(_is_finite(here))
    for _ in range(_MAX_STEPS):
        if len(active) == 0:
            break
        steps, decrements, multipliers[active] = _newton_steps(here.take(active), held[active])
        largest_step = likelihood.largest_step(points[active], steps)
        length = (np.abs(steps) * likelihood.ranges).max(axis=1)
        shares = np.minimum(np.minimum(largest_step, longest[active]), radius[active] / length)

        # Under heavy weights a smaller gain than this is lost in the rounding of the value.
        rounding = _ROUNDING / 10 * np.abs(here.value[active])
        done = np.abs(decrements) <= np.maximum(tolerance[active], rounding)
        finished = active[done]
        points[finished] += shares[done, None] * steps[done]
        converged[finished] = True
        quadratic_gains = decrements * shares * (2 - shares)
        last_gain[finished] = quadratic_gains[done]
        going = ~done & (shares * length > 1e-12) & (decrements > 0)
        active, steps, decrements, shares = (x[going] for x in (active, steps, decrements, shares))
        if len(active) == 0:
            break

        trial = points[active] + shares[:, None] * steps
        there = likelihood.expand(trial, active)
        before = here.value[active]
        wanted = _SUFFICIENT_GAIN * shares * decrements - _ROUNDING * np.abs(before)
        better = _is_finite(there) & (there.value - before > wanted)
        points[active[better]] = trial[better]
        here.put(active[better], there.take(better))
        # Backtrack by halves. After a success, soon try the full step again.
        longest[active] = np.where(better, np.minimum(100 * shares, 1), shares / 2)
        radius[active[better]] *= _RADIUS_GROWTH
    values = np.where(_is_finite(here), here.value + last_gain, -np.inf)
    return Maxima(points, values, converged, multipliers, here)


def _is_finite(expansion: Expansion) -> Array:
    return np.isfinite(sum(part.sum(axis=tuple(range(1, part.ndim))) for part in expansion))


def _newton_steps(here: Expansion, held: Array) -> tuple[Array, Array, Array]:
    """Each step along the constraints, its decrement, and the multipliers."""
    right_sides = np.concatenate([here.gradient[:, :, None], held.mT], axis=2)
    solved = here.solve(right_sides)
    steps = solved[:, :, :1]
    solved_constraints = solved[:, :, 1:]
    multipliers = np.empty((len(held), 0, 1))
    if held.shape[1]:
        # Lagrange's multipliers take out the part of the free step that leaves the constraints.
        normals = held @ solved_constraints
        inverse = 1 / normals if held.shape[1] == 1 else _inverse(normals)
        multipliers = inverse @ (held @ steps)
        steps = steps - solved_constraints @ multipliers
    steps = steps[..., 0]
    decrements = (steps * here.gradient).sum(axis=1) / 2
    return steps, decrements, multipliers[..., 0]


def bracketed_step(
    here: Array, newton: Array, excess: Array, low: Array, high: Array
) -> tuple[Array, Array, Array, Array]:
    """One step of a safeguarded search for the positive root of a rising function.

    `excess` is its value `here`, and `newton` is Newton's next point. That is taken if it lies in
    the bracket and is at most four times as far; otherwise the bracket is bisected or widened.
    Returns the next point, whether it is Newton's, and the new bracket.
    """
    low = np.where(excess < 0, here, low)
    high = np.where(excess < 0, high, here)
    inside = (newton >= low) & (newton <= np.minimum(high, 4 * here))
    return np.where(inside, newton, np.minimum((low + high) / 2, 4 * here)), inside, low, high
