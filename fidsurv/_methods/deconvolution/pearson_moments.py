"""The moments of Pearson's statistic over many units with one rate, given their total count.

The statistic is the sum of the squares of the standardised counts z. Fixing the total removes from
each square its regression on the count, and the remainders are then nearly independent.
"""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution.data import Units

# The fourth power of a square reaches this power of z.
_HIGHEST_ORDER = 8


class Moments(NamedTuple):
    """`lyapunov_ratio` is the units' summed fourth moments over the squared variance.

    It is large if a few units make up much of the statistic, whose law is then far from smooth.
    """

    mean: float
    variance: float
    skewness: float
    lyapunov_ratio: float


@np.errstate(all="ignore")
def moments_of_pearson(units: Units, binomial: bool, rate: float) -> Moments:
    """The mean is exact, and the others are right but for terms of the order of 1 / units."""
    _, sizes, weights = units
    n = weights.sum()
    cumulants = _cumulants_per_size(binomial, rate)
    deviations = np.sqrt(sizes * cumulants[2])
    moments_of_z = _moments_from([k * sizes / deviations**j for j, k in enumerate(cumulants)])

    # The remainder is z^2 - slope z - 1. On the scale of the counts, all share one slope.
    slopes = deviations * (weights @ (deviations * moments_of_z[3])) / (weights @ deviations**2)
    coefficients = np.zeros_like(moments_of_z)
    coefficients[0] = 1
    sums = []
    for _ in range(4):
        times_z = np.roll(coefficients, 1, axis=0)
        times_square = np.roll(coefficients, 2, axis=0)
        coefficients = times_square - slopes * times_z - coefficients
        sums.append((coefficients * moments_of_z).sum(axis=0) @ weights)
    _, variance, third, fourth = sums

    total = sizes @ weights
    mean = (n - 1) * total / (total - 1) if binomial else n - 1
    ratio = abs(fourth) / variance**2 if variance > 0 else np.inf
    return Moments(mean, variance * (n - 1) / n, third / variance**1.5, ratio)


def _cumulants_per_size(binomial: bool, rate: float) -> list[float]:
    """Those of one trial, or of one unit of exposure, about its mean and from order 0."""
    variance = Polynomial([0, 1, -1] if binomial else [0, 1])
    cumulant = variance
    values = [0.0, 0.0]
    for _ in range(2, _HIGHEST_ORDER + 1):
        values.append(float(cumulant(rate)))
        cumulant = variance * cumulant.deriv()
    return values


def _moments_from(cumulants: list[Array]) -> Array:
    """As (order, unit)."""
    moments = [np.ones_like(cumulants[0])]
    for order in range(1, len(cumulants)):
        terms = [comb(order - 1, j) * cumulants[j + 1] * moments[-1 - j] for j in range(order)]
        moments.append(np.sum(terms, axis=0))
    return np.array(moments)
