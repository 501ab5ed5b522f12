"""Each stratum's knots in time, and the positions that count them."""

from typing import NamedTuple

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array


class Axis(NamedTuple):
    """`knots` is (stratum, knot), in log time if `logged`. A stratum uses its first `counts`."""

    logged: bool
    knots: Array
    counts: Array

    def scaled(self, times: Array) -> Array:
        """Times on the scale of the knots."""
        return on_scale(times, self.logged)

    def positions(self, times: Array, strata: Array | int) -> Array:
        """Where times lie, in knots from the first."""
        return self.invert(self.knots, self.scaled(times), strata)

    def times(self, positions: Array, strata: Array | int) -> Array:
        """The inverse of `positions`."""
        scaled = self.follow(self.knots, positions, strata)
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(scaled) if self.logged else scaled

    def follow(self, heights: Array, positions: Array, strata: Array | int) -> Array:
        """The broken line through `heights` at the knots."""
        knot = self._segment(positions, strata)
        low = heights[strata, knot]
        high = heights[strata, knot + 1]
        return low + (positions - knot) * (high - low)

    def invert(self, heights: Array, values: Array, strata: Array | int) -> Array:
        """The positions at which that line has these values."""
        knot = np.zeros(np.shape(values), np.intp)
        for k in range(1, heights.shape[1] - 1):
            knot += values >= np.where(k < self.counts - 1, heights[:, k], np.nan)[strata]
        low = heights[strata, knot]
        high = heights[strata, knot + 1]
        return knot + (values - low) / (high - low)

    def log_stretch(self, times: Array, strata: Array) -> Array:
        """The log of the time that a unit of position takes, at each time."""
        knot = self._segment(self.positions(times, strata), strata)
        widths = self.knots[strata, knot + 1] - self.knots[strata, knot]
        return np.log(widths) + (np.log(times) if self.logged else 0)

    def _segment(self, positions: Array, strata: Array | int) -> Array:
        return np.clip(positions, 0, self.counts[strata] - 2).astype(np.intp)


def on_scale(times: Array, logged: bool) -> Array:
    """Log time, which is -inf up to 0; or time itself."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(times, 0)) if logged else times


def has_logarithm(data: Observations) -> bool:
    """Whether every event can have come after time 0."""
    return data.origin == 0 and bool((data.upper > 0).all())


def range_of(values: Array) -> Array:
    """The least and the greatest finite value, moved apart if they are the same."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    return np.array([low if low < high else low - max(1, abs(low) / 1e3), high])
