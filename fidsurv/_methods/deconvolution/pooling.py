"""Stand a few exposures in for many, so that Poisson units share their type.

Units with one count and like exposures share two exposures, which keep the mean, variance and skew.
That leaves the likelihood of any single rate as it was.
"""

import numpy as np

from fidsurv._core.data.observations import distinct_pairs
from fidsurv._methods.deconvolution.data import Units

# How far pooling may move the fourth moment of the raw rates, in its standard errors.
_ERROR = 0.1


def pool_exposures(units: Units) -> Units:
    """Give the units with one count and like exposures just two, with the same three moments.

    The likelihood of any single rate stays as it was. A pool is h times as wide as its count's
    noise, which is 1 / sqrt(count + 1) in logs. Two points then miss the fourth moment by
    h^4 / 180, and n units know that moment to sqrt(24 / n).
    """
    counts, sizes, weights = units
    h = min((180 * _ERROR * np.sqrt(24 / weights.sum())) ** 0.25, 1)
    cells = np.floor((np.log(sizes) - np.log(sizes.min())) * np.sqrt(counts + 1) / h)
    counts, _, pool = distinct_pairs(counts, cells)
    totals = np.bincount(pool, weights)
    means = np.bincount(pool, weights * sizes) / totals
    second, third = (
        np.bincount(pool, weights * (sizes / means[pool] - 1) ** k) / totals for k in (2, 3)
    )
    is_split = (second > 1e-20) & (totals > 1)
    skew = third / np.where(is_split, second, 1) ** 1.5
    low = np.clip(np.round(totals * (1 + skew / np.sqrt(4 + skew**2)) / 2), 1, totals - 1)
    low = np.where(is_split, low, totals)
    odds = np.where(is_split, (totals - low) / low, 1)
    points = means * [1 - np.sqrt(second * odds), 1 + np.sqrt(second / odds)]
    shares = np.c_[low, totals - low].ravel()
    return Units(*(x[shares > 0] for x in (counts.repeat(2), points.T.ravel(), shares)))
