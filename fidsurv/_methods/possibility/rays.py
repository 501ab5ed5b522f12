"""Rays from the maximum, along which the likelihood falls. A point is (a, b) as in the kernels.

Without late entry the log-likelihood is concave, so straight rays serve. With it, the data may fix
little but one hazard. The likelihood is then a thin, curved ridge, and the rays must bend with it.
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from fidsurv._core.likelihood.families import Family
from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility import kernels
from fidsurv._methods.possibility.kernels import Sample

# A straight ray on which sigma grows stops this many factors of e short of a = 0.
_DEEPEST = 300.0
# The ridge is found at steps of this size in log a, and at most this many each way.
_STEP, _MOST_STEPS = 0.2, 100
# No contour is simulated where the log-likelihood has lost this much.
_NEGLIGIBLE = 250
# The hazard before entry cancels out of the likelihood. Beyond this total, rounding would show.
_LARGEST_CANCELLED = 1e10
# Where that hazard is this many times the failures, the ridge bends too sharply for a refit to
# follow it. But by then the law of the deviance has all but reached its limit.
_CANCELLED_PER_FAILURE = 100
# At this standard value a bounded hazard is within 0.04% of its bound.
_NEAR_BOUND = 8.0
# A refit can leave that bound from this place, where the hazard is 2% short of it.
_OFF_BOUND = 0.02
# A ray comes within this many factors of e of that bound. From there it changes only b.
_AT_BOUND = 18.0
_FARTHEST_STANDARD_VALUE = 1e5


class StraightRays:
    """A ray is a column of changes in a and b. `axes` are unit steps in standard errors."""

    def __init__(self, a: float, b: float, axes: Array) -> None:
        self._a = a
        self._b = b
        self._axes = axes
        self._deepest = _DEEPEST

    def evenly(self, count: int) -> Array:
        """Evenly spread rays; two if there is only a location."""
        if not self._axes[0, 1]:
            return self._axes[:, :1] * [1, -1]
        return self._axes @ _circle(count)

    def through(self, a: Array, b: Array) -> Array:
        """The rays that pass through some points."""
        offsets = np.array([a - self._a, b - self._b])
        return offsets / np.maximum(np.hypot(*np.linalg.pinv(self._axes) @ offsets), 1e-300)

    def along(self, rays: Array, distance: Array) -> tuple[Array, Array]:
        """Points on the rays. One that heads for a = 0 slows down, and never arrives."""
        a, travelled = self._slowed(rays[0], distance)
        return a, self._b + rays[1] * travelled

    def velocity(self, rays: Array, distance: Array) -> Array:
        """How a and b change with the distance."""
        a = self._slowed(rays[0], distance)[0]
        return np.minimum(a / self._a, 1) * rays

    def before_the_end(self, rays: Array) -> Array:
        """The distance at which a is 10 times its least value; inf if it has none."""
        with np.errstate(divide="ignore"):
            return (self._deepest - np.log(10)) * self._a / np.maximum(-rays[0], 0)

    def refittable(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Where to simulate for some points: at each, unless its replicates could not be fitted."""
        return a, b

    def _slowed(self, by_a: Array, distance: Array) -> tuple[Array, Array]:
        """a, and the distance that would have led there at full speed."""
        rate = np.maximum(-by_a / self._a, 0)
        decay = np.minimum(rate * distance, self._deepest)
        travelled = np.where(rate > 0, -np.expm1(-decay) / np.where(rate > 0, rate, 1), distance)
        a = np.where(rate > 0, self._a * np.exp(-decay), self._a + by_a * distance)
        return a, travelled


class _Section(NamedTuple):
    """Across the ridge at one a: where the likelihood peaks, the standard error there, the
    total hazard before entry, and the log-likelihood."""

    a: float
    crest: float
    width: float
    cancelled: float
    height: float


class RidgeRays(StraightRays):
    """Rays that are straight in a and in the distance from the ridge, in its own standard errors.

    The ridge is the best b at each a. A ray is a column of the two changes, and of the distance at
    which it meets the bound of the hazard.

    Only the log-logistic hazard has a bound. As b falls to -inf the law after entry tends to
    Pareto's, which the data may well allow. So there the place across the ridge is not b, but minus
    the log of the hazard's share of its bound. That brings Pareto's law to the finite place 0.
    """

    def __init__(self, family: Family, sample: Sample, a: float, b: float, axes: Array) -> None:
        super().__init__(a, b, axes)
        self._family = family
        self._sample = sample
        self._earliest = sample.y[np.isfinite(sample.y)].min()
        below = self._follow(-_STEP)
        above = self._follow(_STEP)
        peak = self._section(a, b)._replace(crest=float(self._place(a, b)))
        sections = np.transpose([*below[::-1], peak, *above])
        self._nodes, crests, self._widths, cancelled, _ = sections
        self._crests = interpolate.CubicSpline(np.log(self._nodes), crests)
        self._last_slope = (crests[-1] - crests[-2]) / (self._nodes[-1] - self._nodes[-2])
        self._deepest = _STEP * len(below)
        self._step_up = axes[0, 1]
        self._step_down = min(axes[0, 1], _reach([peak, *below]) / 2)
        failures = sample.weights @ np.isfinite(sample.upper)
        is_gentle = cancelled <= _CANCELLED_PER_FAILURE * failures
        self._least_refittable = self._nodes[is_gentle.argmax()]

    def _follow(self, step: float) -> list[_Section]:
        """Sections at ever greater or ever smaller a. Each search starts from the last two."""
        sample = self._sample
        no_curve = np.empty(0)
        same_shape = kernels.Constraint(kernels.FIXED_SHAPE, no_curve, no_curve)
        peak = kernels.expand(sample, self._a, self._b)[0]
        a = self._a
        b = self._b
        slope = self._axes[1, 1] / self._axes[0, 1]
        sections = []
        for _ in range(_MOST_STEPS):
            last_a = a
            last_b = b
            a = last_a * np.exp(step)
            guess = self._short_of_bound(a, last_b + slope * (a - last_a))
            best = kernels.fit_sample(sample, same_shape, a, guess, 1e-5)[3]
            b = self._short_of_bound(a, best)
            slope = (b - last_b) / (a - last_a)
            section = self._section(a, b)
            if not np.isfinite(section).all():
                break
            sections.append(section)
            if step < 0 and section.cancelled > _LARGEST_CANCELLED:
                break
            if step > 0 and peak - section.height > _NEGLIGIBLE:
                break
        return sections

    def _short_of_bound(self, a: float, b: float) -> float:
        """b, or the least b at which the likelihood still has a slope to work with."""
        if not self._family.has_bounded_hazard:
            return b
        return max(b, a * self._earliest - _NEAR_BOUND)

    def _section(self, a: float, b: float) -> _Section:
        """From the quadratic about b. Its crest may lie past the bound of the hazard."""
        height, _, slope, _, _, curvature = kernels.expand(self._sample, a, b)
        place = float(self._place(a, b))
        if self._family.has_bounded_hazard:
            stretch = max(special.expit(b - a * self._earliest), 1e-100)
            curvature = (curvature - slope * (1 - stretch)) / stretch**2
            slope = slope / stretch
        # A likelihood may be flat on top, and a width is only a unit.
        width = min(max(abs(curvature), 1e-100) ** -0.5, 1 + abs(place))
        is_past_bound = self._family.has_bounded_hazard and b <= a * self._earliest - _NEAR_BOUND
        crest = place + is_past_bound * slope * width**2
        is_entry = self._sample.weights < 0
        entered = self._family.log_survival(a * self._sample.y[is_entry] - b)
        cancelled = float(self._sample.weights[is_entry] @ entered)
        return _Section(a, crest, width, cancelled, height)

    def _place(self, a: Array | float, b: Array | float) -> Array:
        if not self._family.has_bounded_hazard:
            return np.asarray(b)
        return np.logaddexp(0, b - a * self._earliest)

    def _b_at(self, a: Array, place: Array) -> Array:
        """The inverse of `_place`."""
        if not self._family.has_bounded_hazard:
            return place
        return a * self._earliest + place + np.log(-np.expm1(-place))

    def _across(self, a: Array, b: Array) -> Array:
        """How many of its standard errors each point lies from the ridge."""
        crest, width = self._crest_and_width(a)
        return (self._place(a, b) - crest) / width

    def _crest_and_width(self, a: Array) -> tuple[Array, Array]:
        """Past the last node the ridge goes on straight."""
        within = np.clip(a, self._nodes[0], self._nodes[-1])
        crest = self._crests(np.log(within)) + self._last_slope * (a - within)
        return crest, np.interp(a, self._nodes, self._widths)

    def _unbounded(self, rays: Array, distance: Array) -> tuple[Array, Array]:
        """a and the place, as if the hazard had no bound."""
        a, travelled = self._slowed(rays[0], distance)
        crest, width = self._crest_and_width(a)
        return a, crest + rays[1] * travelled * width

    def _rays_at(self, cosines: Array, sines: Array) -> Array:
        by_a = sines * np.where(sines > 0, self._step_up, self._step_down)
        rays = np.array([by_a, cosines, np.full(len(sines), np.inf)])
        if not self._family.has_bounded_hazard:
            return rays
        distances = np.r_[0, np.geomspace(1e-3, 1e9, 200)]
        is_past = self._unbounded(rays, distances[:, None])[1] <= 0
        meets = is_past.any(axis=0)
        first = is_past[:, meets].argmax(axis=0)
        near = distances[first - 1]
        far = distances[first]
        for _ in range(50):
            middle = (near + far) / 2
            past = self._unbounded(rays[:, meets], middle)[1] <= 0
            near = np.where(past, near, middle)
            far = np.where(past, middle, far)
        rays[2, meets] = near
        return rays

    def evenly(self, count: int) -> Array:
        return self._rays_at(*_circle(count))

    def through(self, a: Array, b: Array) -> Array:
        steps = (a - self._a) / np.where(a > self._a, self._step_up, self._step_down)
        angles = np.arctan2(steps, self._across(a, b))
        return self._rays_at(np.cos(angles), np.sin(angles))

    def along(self, rays: Array, distance: Array) -> tuple[Array, Array]:
        """Points on the rays. One that heads for the bound of the hazard never arrives, either."""
        if not self._family.has_bounded_hazard:
            return self._unbounded(rays, distance)
        meets = np.isfinite(rays[2])
        end = np.where(meets, rays[2], 1)
        decay = meets * distance / end
        slowed = -end * np.expm1(-np.minimum(decay, _AT_BOUND))
        a, place = self._unbounded(rays, np.where(meets, slowed, distance))
        beyond = np.clip(decay - _AT_BOUND, 0, _FARTHEST_STANDARD_VALUE)
        return a, self._b_at(a, np.maximum(place, 1e-300)) - beyond

    def velocity(self, rays: Array, distance: Array) -> Array:
        step = 1e-5 * distance
        ahead = np.array(self.along(rays, distance + step))
        behind = np.array(self.along(rays, distance - step))
        return (ahead - behind) / (2 * step)

    def before_the_end(self, rays: Array) -> Array:
        return np.where(np.isfinite(rays[2]), np.inf, super().before_the_end(rays))

    def refittable(self, a: Array, b: Array) -> tuple[Array, Array]:
        """A point that is too far along the ridge moves back, at the same distance from it."""
        nearer = np.maximum(a, self._least_refittable)
        crest, width = self._crest_and_width(nearer)
        place = crest + self._across(a, b) * width
        if self._family.has_bounded_hazard:
            place = np.maximum(place, _OFF_BOUND)
        return nearer, self._b_at(nearer, place)


def _reach(sections: list[_Section]) -> float:
    """How far a falls from the first section before the root deviance is 2, or the ridge ends.

    That may be far short of two standard errors, and rays must be spread over what there is.
    """
    falls = [sections[0].a - section.a for section in sections]
    losses = np.maximum.accumulate([sections[0].height - section.height for section in sections])
    return float(np.interp(2, np.sqrt(2 * losses), falls))


def _circle(count: int) -> Array:
    """Cosines and sines. Rounding keeps the rays along the location exactly so."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.round([np.cos(angles), np.sin(angles)], 15)
