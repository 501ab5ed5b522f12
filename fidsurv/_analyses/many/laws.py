"""True distributions that scipy has no frozen form of."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fidsurv._core.runtime.types import Array


@dataclass(frozen=True)
class Atom:
    """All mass at one value."""

    value: float

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return np.full(size, float(self.value))

    def cdf(self, x: Any) -> Array:
        return (np.asarray(x) >= self.value).astype(float)

    def ppf(self, levels: Any) -> Array:
        return np.full(np.shape(levels), float(self.value))


@dataclass(frozen=True)
class Mixture:
    """`first` with probability `share`, and otherwise `second`."""

    share: float
    first: Any
    second: Any

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        parts = (law.rvs(size, random_state=random_state) for law in (self.first, self.second))
        return np.where(random_state.random(size) < self.share, *parts)

    def cdf(self, x: Any) -> Array:
        return self.share * self.first.cdf(x) + (1 - self.share) * self.second.cdf(x)

    def ppf(self, levels: Any) -> Array:
        # Bisection ends on an atom exactly, where a root finder would stop beside it.
        low, high = np.sort([self.first.ppf(levels), self.second.ppf(levels)], axis=0)
        low = np.nextafter(low, -np.inf)
        for _ in range(100):
            middle = (low + high) / 2
            reached = self.cdf(middle) >= levels
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)
        return high


@dataclass(frozen=True)
class Incidence:
    """A time from `law` with probability `share`, and otherwise never.

    The others end by a competing cause, at a time from `other`.
    """

    share: float
    law: Any
    other: Any

    def event_free(self, x: Any) -> Array:
        """The chance of no event of either cause."""
        return 1 - self.cdf(x) - (1 - self.share) * self.other.cdf(x)

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        times = self.law.rvs(size=size, random_state=random_state)
        return np.where(random_state.random(size) < self.share, times, np.inf)

    def cdf(self, x: Any) -> Array:
        return self.share * self.law.cdf(x)

    def ppf(self, levels: Any) -> Array:
        return self.law.ppf(np.minimum(np.divide(levels, self.share), 1))
