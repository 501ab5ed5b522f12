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
    error_of_fourth_moment = np.sqrt(24 / weights.sum())
    h = min((180 * _ERROR * error_of_fourth_moment) ** 0.25, 1)
    log_sizes = np.log(sizes) - np.log(sizes.min())
    cells = np.floor(log_sizes * np.sqrt(counts + 1) / h)
    counts, _, pool = distinct_pairs(counts, cells)

    # The moments of each pool's exposures, relative to their mean.
    totals = np.bincount(pool, weights)
    means = np.bincount(pool, weights * sizes) / totals
    deviations = sizes / means[pool] - 1
    variances = np.bincount(pool, weights * deviations**2) / totals
    third_moments = np.bincount(pool, weights * deviations**3) / totals
    is_split = (variances > 1e-20) & (totals > 1)
    skewness = third_moments / np.where(is_split, variances, 1) ** 1.5

    # The skewness of a law on two points fixes the share at the lower one.
    n_low = np.round(totals * (1 + skewness / np.sqrt(4 + skewness**2)) / 2)
    n_low = np.where(is_split, np.clip(n_low, 1, totals - 1), totals)
    n_high = totals - n_low
    odds = np.where(is_split, n_high / n_low, 1)
    low = means * (1 - np.sqrt(variances * odds))
    high = means * (1 + np.sqrt(variances / odds))

    exposures = np.c_[low, high].ravel()
    numbers = np.c_[n_low, n_high].ravel()
    is_used = numbers > 0
    return Units(counts.repeat(2)[is_used], exposures[is_used], numbers[is_used])
