"""A likelihood's maximum, and the signed root of its profile for any quantity.

The root at a value is sign(estimate - value) sqrt(2 (maximum - best with the quantity held there)).
See Venzon and Moolgavkar (1988), Applied Statistics 37, 87-94.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fidsurv._core.likelihood.chords import MANY_TERMS, LinearisedPenalty, hold_by_chords
from fidsurv._core.likelihood.newton import (
    NEAR_ENOUGH,
    Likelihood,
    Maxima,
    bracketed_step,
    maximise,
)
from fidsurv._core.runtime.threads import Progress
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import ConvergenceWarning

# A change in log hazard so large that a profile which is still flat there stays flat.
_FAR = 30.0
# A profile is flat if it has lost less log-likelihood than this.
_FLAT = 0.1
# Within this of the wanted root, one more step of Newton's is right to about 1e-4 standard errors.
_NEAR_ROOT = 0.02
# A profile that is off its parabola by more than this share rests on about ten events or fewer.
_BENT = 0.2
# A profile may stay high right up to a wall beyond which the likelihood is 0, as at a shape of 0.
# Within this share of the way there, rounding would stall the search, and the wall is the limit.
_NEAR_WALL = 1e-4
_VALUES_PER_BATCH = 2_000_000


class Quantities(NamedTuple):
    """Ratios of two affine functions of a point. A row has slopes, then a constant.

    The denominator is positive, so holding a quantity at a value is a linear constraint.
    """

    numerator: Array
    denominator: Array

    @classmethod
    def linear(cls, slopes: Array, size: int) -> "Quantities":
        """Sums over the first parameters of a point of this size."""
        numerator, denominator = np.zeros((2, len(slopes), size + 1))
        numerator[:, : slopes.shape[1]] = slopes
        denominator[:, -1] = 1
        return cls(numerator, denominator)

    def take(self, rows: Array | slice) -> "Quantities":
        """Some of them."""
        return Quantities(self.numerator[rows], self.denominator[rows])

    def at(self, points: Array) -> Array:
        """Their values at one point, or each at its own."""
        return _affine(self.numerator, points) / _affine(self.denominator, points)

    def holding(self, values: Array) -> Array:
        """The affine functions that are 0 where they have these values."""
        return self.numerator - values[:, None] * self.denominator

    def gradients(self, point: Array) -> Array:
        """As (quantity, parameter)."""
        return self.holding(self.at(point))[:, :-1] / _affine(self.denominator, point)[:, None]


def _affine(functions: Array, points: Array) -> Array:
    return (functions[:, :-1] * points).sum(axis=1) + functions[:, -1]


class Profile:
    """`point` is the maximum, `value` the penalised log-likelihood there, `at_maximum` its
    expansion."""

    def __init__(
        self, likelihood: Likelihood, start: Array | None = None, progress: bool | str = False
    ) -> None:
        start = likelihood.start if start is None else start
        found = maximise(likelihood, start[None], tolerance=1e-11)
        self.point = found.points[0]
        self.value = found.values[0]
        self.at_maximum = found.expansion
        self.converged = bool(found.converged[0])
        self._free = found
        self._progress = progress
        self.likelihood = likelihood
        self._batch = max(1, _VALUES_PER_BATCH // sum(part.size for part in self.at_maximum))

    def influence(self, gradients: Array) -> Array:
        """The inverse information times each row."""
        return self.at_maximum.solve(gradients.T[None])[0].T

    def covariance(self, quantities: Quantities) -> Array:
        """By the delta method."""
        gradients = quantities.gradients(self.point)
        return self.influence(gradients) @ gradients.T

    def scales(self, quantities: Quantities) -> tuple[Array, Array]:
        """Each quantity's standard error, and a change in it that is far beyond any likely one."""
        gradients = quantities.gradients(self.point)
        errors = np.sqrt(np.abs((self.influence(gradients) * gradients).sum(axis=1)))
        return errors, _FAR * (np.abs(gradients) / self.likelihood.ranges).sum(axis=1)

    def open_sides(self, quantities: Quantities) -> Array:
        """Whether each profile stays flat to infinity, as under separation, as (quantity, side)."""
        errors, far = self.scales(quantities)
        is_open = np.zeros((len(far), 2), bool)
        doubtful = np.flatnonzero(~(errors < far / 10))
        if len(doubtful):
            some = quantities.take(doubtful)
            ends = np.sort([some.at(self.point), some.at(self.likelihood.start)], axis=0)
            for side, sign in enumerate((-1, 1)):
                held = self._hold(some, ends[side] + sign * far[doubtful])
                squares = (held.points**2).sum(axis=1) - self.point @ self.point
                loss = self.value - held.values - self.likelihood.ridge * squares / 2
                is_open[doubtful, side] = loss < _FLAT
        return is_open

    def roots_at(self, quantities: Quantities, values: Array) -> Array:
        """The signed root of each quantity at its value."""
        held = self._hold(quantities, values)
        _warn_unless(held.converged | np.isinf(held.values))
        return np.sign(quantities.at(self.point) - values) * self._root_deviances(held)

    @np.errstate(all="ignore")
    def values_at(
        self, quantities: Quantities, roots: Array, is_open: Array
    ) -> tuple[Array, Array]:
        """The value at which each quantity has its root, and the best point near there.

        It is Newton's method on the distance from the estimate, within a bracket.
        """
        estimates = quantities.at(self.point)
        errors, far = self.scales(quantities)
        signs = -np.sign(roots)
        goals = np.abs(roots)
        distances = np.minimum(goals * errors, far / 6)
        points = np.tile(self.point, (len(far), 1))
        is_on_open_side = np.where(signs > 0, is_open[:, 1], is_open[:, 0])
        distances[(goals > 0) & is_on_open_side] = np.inf

        # Newton's method seeks each distance from the estimate, within a bracket.
        low = np.zeros(len(far))
        high = np.full(len(far), np.inf)
        sound = np.ones(len(far), bool)
        walls = np.full(len(far), np.inf)
        starts = points.copy()
        last_within = points.copy()
        active = np.flatnonzero((goals > _NEAR_ROOT) & np.isfinite(distances))
        for _ in range(100):
            if len(active) == 0:
                break
            some = quantities.take(active)
            here = distances[active]
            sign = signs[active]
            held = self._hold(some, estimates[active] + sign * here, starts[active])
            root_deviances = self._root_deviances(held)
            sound[active] = held.converged
            points[active[held.converged]] = held.points[held.converged]
            excess = root_deviances - goals[active]

            # The Lagrange multiplier is the slope of the profile log-likelihood.
            scale = _affine(some.denominator, held.points)
            slopes = -sign * held.multipliers[:, 0] * scale / root_deviances
            # Firth's likelihood may have a second peak, on which the root is 0 and has no slope.
            step = np.where(root_deviances > 0, here - excess / slopes, np.inf)
            bracketed = bracketed_step(here, step, excess, low[active], high[active])
            distances[active], inside, low[active], high[active] = bracketed

            # After late entry a point far beyond the limit may lie on a lower peak, and a search
            # from it would stay there. So a bisection starts from the last point within the limit.
            within = active[excess < 0]
            last_within[within] = points[within]
            starts[active] = np.where(inside[:, None], points[active], last_within[active])

            unbounded = low[active] > 1e3 * (far + np.abs(estimates))[active]
            distances[active[unbounded]] = np.inf
            is_short_step = np.abs(step - here) < 0.05 * here
            found = inside & (np.abs(excess) < _NEAR_ROOT) & is_short_step
            squeezed = low[active] > (1 - 1e-7) * high[active]
            # A value that no point can have ends the profile, so the limit lies there.
            walls[active] = np.where(np.isinf(root_deviances), here, walls[active])
            walled = low[active] > (1 - _NEAR_WALL) * walls[active]
            distances[active[walled]] = walls[active[walled]]
            sound[active[unbounded | walled]] = True
            active = active[~(found | unbounded | walled | squeezed)]
        sound[active] = False
        _warn_unless(sound)
        return estimates + signs * distances, points

    def holding_coefficients(self, slopes: Array, values: Array) -> Maxima:
        """The best point at which ``slopes @ coefficients`` has these values."""
        held = np.zeros((1, len(slopes), len(self.point)))
        p = slopes.shape[1]
        held[0, :, :p] = slopes

        # The maximum and the default start are each moved onto the constraints. The better one
        # serves.
        starts = np.array([self.point, self.likelihood.start])
        shortfalls = values[:, None] - slopes @ starts[:, :p].T
        moves = np.linalg.lstsq(slopes, shortfalls)[0]
        starts[:, :p] += moves.T
        with np.errstate(all="ignore"):
            log_likelihoods = self.likelihood.expand(starts, np.arange(2)).value
        better = np.nan_to_num(log_likelihoods, nan=-np.inf).argmax()

        found = maximise(self.likelihood, starts[[better]], held, 1e-7)
        _warn_unless(found.converged)
        return found

    def _root_deviances(self, held: Maxima) -> Array:
        return np.sqrt(2 * np.maximum(self.value - held.values, 0))

    def _hold(self, quantities: Quantities, values: Array, near: Array | None = None) -> Maxima:
        """The best point with each quantity at its value, found from a point `near` it."""
        near = np.tile(self.point, (len(values), 1)) if near is None else near
        constraints = quantities.holding(values)
        held = self._hold_by_chords(constraints)
        left = np.flatnonzero(~held.converged)
        with Progress(len(left) > self._batch and self._progress, "profiles", len(left)) as bar:
            for rows in (left[k : k + self._batch] for k in range(0, len(left), self._batch)):
                found = self._hold_batch(constraints[rows], near[rows])
                for name in ("points", "values", "converged", "multipliers"):
                    getattr(held, name)[rows] = getattr(found, name)
                bar.advance(len(rows))
        return held

    @cached_property
    def _linearised(self) -> LinearisedPenalty:
        return LinearisedPenalty(self.likelihood, self.point, self.at_maximum)

    @np.errstate(all="ignore")
    def _hold_by_chords(self, constraints: Array) -> Maxima:
        """Those that the chord method cannot serve have not converged."""
        size = len(constraints)
        normals = constraints[:, :-1]
        points = np.empty(normals.shape)
        values = np.empty(size)
        converged = np.zeros(size, bool)
        multipliers = np.empty((size, 1))
        held = Maxima(points, values, converged, multipliers, self.at_maximum)
        if self.at_maximum.dense.shape[1] < MANY_TERMS or not self.converged:
            return held

        directions = self.influence(normals)
        errors = np.sqrt((directions * normals).sum(axis=1, keepdims=True))
        rows = np.flatnonzero(self._linearised.holds_along(directions / errors))
        if len(rows) == 0:
            return held

        found = hold_by_chords(self._linearised, self._free, constraints[rows])
        points[rows] = found.points[0]
        values[rows] = found.values[0]
        multipliers[rows] = found.multipliers[0]
        # Chords keep the information of the maximum, so they serve only a nearly quadratic profile.
        wald_scores = _affine(constraints, self.point) / errors[:, 0]
        quadratic_loss = wald_scores[rows] ** 2 / 2
        loss = self.value - found.values[0]
        is_near = np.abs(loss - quadratic_loss) <= _BENT * quadratic_loss
        converged[rows] = found.converged[0] & is_near
        return held

    @np.errstate(all="ignore")
    def _hold_batch(self, constraints: Array, near: Array) -> Maxima:
        likelihood = self.likelihood
        normals = constraints[:, :-1]

        def onto(points: Array, directions: Array) -> Array:
            distances = -_affine(constraints, points) / (normals * directions).sum(axis=1)
            return points + distances[:, None] * directions

        directions = self.influence(normals)
        points = onto(near, directions)
        here = likelihood.expand(points, np.arange(len(points)))
        # Where the start is far worse than the quadratic model predicts, try plainer ones.
        variances = (normals * directions).sum(axis=1)
        expected = _affine(constraints, self.point) ** 2 / variances / 2
        most_loss = 20 + 2 * np.minimum(expected, 1e9)
        for origin in (near, likelihood.start):
            poor = np.flatnonzero(~(self.value - here.value < most_loss))
            if len(poor):
                others = onto(origin, likelihood.keeping_shape(normals))[poor]
                there = likelihood.expand(others, poor)
                better = there.value > np.nan_to_num(here.value[poor], nan=-np.inf)
                points[poor[better]] = others[better]
                here.put(poor[better], there.take(better))
        # Far from the estimate the root is large, and needs no more digits than it does nearby.
        loss = np.nan_to_num(np.minimum(expected, self.value - here.value), posinf=0)
        tolerance = NEAR_ENOUGH * np.clip(loss, 1, 1e4)
        return maximise(likelihood, points, normals[:, None], tolerance, here)


def _warn_unless(converged: Array) -> None:
    if not converged.all():
        warn(
            "A search along the profile likelihood did not converge, so a limit or p-value may be "
            "off. Look for outlying covariates, or terms that nearly order the events.",
            ConvergenceWarning,
        )
