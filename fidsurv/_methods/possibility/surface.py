"""A Chebyshev interpolant of a long sample's log-likelihood, near its maximum.

Mapping a contour takes thousands of evaluations. With this, about a hundred pass over the rows.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from fidsurv._core.runtime.types import Array

# It reaches this many standard errors each way.
_REACH = 6.5
_DEGREES = (9, 15)
# The error allowed in the log-likelihood, as the last coefficients show it.
_TOLERANCE = 1e-5


class Surface:
    """`exact(a, b)` gives the log-likelihood and its two derivatives, as (3, point).

    The first coordinate is b's distance from its best value at a. The second is log a, in which
    the likelihood has no singularity. `axes` are those of `SampleLikelihood`.
    """

    def __init__(
        self, exact: Callable[[Array, Array], Array], a: float, b: float, axes: Array
    ) -> None:
        self._exact = exact
        self._a = a
        self._b = b
        self._slope = axes[1, 1] / axes[0, 1]
        self._widths = _REACH * np.array([[axes[1, 0]], [axes[0, 1] / a]])
        for degree in _DEGREES:
            nodes = chebyshev.chebpts1(degree + 1)
            u, v = self._widths * np.reshape(np.meshgrid(nodes, nodes, indexing="ij"), (2, -1))
            fit = np.linalg.inv(chebyshev.chebvander(nodes, degree))
            with np.errstate(all="ignore"):
                values = exact(a * np.exp(v), b + u + self._slope * a * np.expm1(v))[0]
                self._series = fit @ values.reshape(len(nodes), -1) @ fit.T
            error = np.abs(np.r_[self._series[-1], self._series[:, -1]]).sum()
            self.is_close = bool(error < _TOLERANCE)
            if not _TOLERANCE <= error < 1:  # the next degree is needless, or hopeless
                break

    def __call__(self, a: Array, b: Array) -> Array:
        """As `exact`, which still serves beyond the reach."""
        series = self._series
        places = [b - self._b - self._slope * (a - self._a), np.log(a / self._a)] / self._widths
        near = (np.abs(places) <= 1).all(axis=0)
        out = np.empty((3, len(a)))
        first, second = chebyshev.chebvander(places[:, near], len(series) - 1)
        value = (first @ series * second).sum(axis=1)
        by_u = (first[:, :-1] @ chebyshev.chebder(series) * second).sum(axis=1) / self._widths[0]
        by_v = (first @ chebyshev.chebder(series, axis=1) * second[:, :-1]).sum(axis=1)
        out[:, near] = value, by_v / self._widths[1] / a[near] - self._slope * by_u, by_u
        out[:, ~near] = self._exact(a[~near], b[~near])
        return out
