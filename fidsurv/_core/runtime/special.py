"""Small numerical functions that NumPy and SciPy lack, or that need checking there."""

import numpy as np
from scipy import special

from fidsurv._core.runtime.types import Array


def beta_quantile(a: Array, b: Array, tail: Array | float, upper: bool = False) -> Array:
    """The point with `tail` of Beta(a, b) below it, or with `upper` above it.

    scipy's inverse is silently far off for some large shapes, such as a = 1,000 and b = 3e8. So
    it is checked against the distribution function, and replaced by bisection where it fails.
    """
    a, b, tail = np.broadcast_arrays(a, b, tail)
    forward = special.betaincc if upper else special.betainc
    found = (special.betainccinv if upper else special.betaincinv)(a, b, tail)
    doubtful = (np.minimum(a, b) > 30) & (a + b > 1e4)
    error = np.abs(forward(a[doubtful], b[doubtful], found[doubtful]) - tail[doubtful])
    doubtful[doubtful] = ~(error <= 1e-7 * tail[doubtful])
    if doubtful.any():
        a = a[doubtful]
        b = b[doubtful]
        tail = tail[doubtful]
        low, high = np.full((2, len(a)), [[-60.0], [60.0]])
        for _ in range(60):
            middle = (low + high) / 2
            short = (forward(a, b, special.expit(middle)) < tail) != upper
            low = np.where(short, middle, low)
            high = np.where(short, high, middle)
        found[doubtful] = special.expit(high)
    return found


def evenly_chosen(length: int, count: int) -> Array:
    """Up to `count` positions among `length`, evenly spread, with both ends."""
    return np.unique(np.linspace(0, length - 1, count).round().astype(int))
