"""Stand a few types of unit in for many like ones, so that the chain of atoms has less to do.

A unit's log-likelihood is linear in its count and its exposure, or in its successes and its
failures. A pool keeps their means, so the likelihood of any single rate stays as it was. It also
keeps their covariance and skew, and so very nearly the likelihood of any mixture of rates. The
counts that stand in need not be whole.
"""

from typing import NamedTuple

import numpy as np

from fidsurv._core.data.observations import distinct_pairs
from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution.data import Units

# How far pooling may move the fourth moment of the raw rates, in its standard errors.
_ERROR = 0.1
# A pool becomes two counts, each with two exposures.
_TYPES_PER_POOL = 4
# Whole counts that differ have a larger variance than this, and equal ones a smaller.
_ROUNDING = 1e-9


class TwoPoints(NamedTuple):
    """Two deviations from a mean, and the whole number of units at each. Both are (pool, 2)."""

    deviations: Array
    numbers: Array


def pool_types(units: Units, family: str) -> Units:
    """The units, with each pool of like types replaced by four."""
    counts, sizes, weights = units
    width = _width_of_a_pool(weights.sum())
    if family == "poisson":
        return _pooled(units, width)
    # The rarer outcome sets a unit's precision as a count does, and the other acts as its exposure.
    failures = sizes - counts
    is_low = counts <= failures
    low = _pooled(Units(counts[is_low], failures[is_low], weights[is_low]), width)
    high = _pooled(Units(failures[~is_low], counts[~is_low], weights[~is_low]), width)
    return Units(
        np.r_[low.counts, high.sizes],
        np.r_[low.counts + low.sizes, high.counts + high.sizes],
        np.r_[low.weights, high.weights],
    )


def _width_of_a_pool(n_units: float) -> float:
    """Two points miss the fourth moment of a pool that is h standard errors wide by h^4 / 180.

    n units know that moment to sqrt(24 / n).
    """
    return min((180 * _ERROR * np.sqrt(24 / n_units)) ** 0.25, 1)


def _pooled(units: Units, width: float) -> Units:
    """Pools of too few types stay as they are, so small tables are not changed at all."""
    if len(units.counts) == 0:
        return units
    pool = _number_pools(units, width)
    stand_ins = _stand_ins(units, pool)
    is_replaced = np.bincount(pool) > _TYPES_PER_POOL
    is_replaced &= (stand_ins.sizes > 0).all(axis=1)
    is_kept = ~is_replaced[pool]
    is_used = is_replaced[:, None] & (stand_ins.weights > 0)
    return Units(*(np.r_[x[is_kept], y[is_used]] for x, y in zip(units, stand_ins, strict=True)))


def _number_pools(units: Units, width: float) -> Array:
    """A pool spans `width` in the log of the count, and as many standard errors of the log rate."""
    counts, exposures, weights = units
    # Units without events set no upper bound, so they have a band to themselves.
    bands = np.where(counts > 0, np.floor(np.log(np.maximum(counts, 1)) / width), -1)
    band = np.unique(bands, return_inverse=True)[1]
    mean_counts = np.bincount(band, weights * counts) / np.bincount(band, weights)
    errors = 1 / np.sqrt(mean_counts[band] + 1)
    log_rates = np.log(counts + 1) - (np.log(exposures) - np.log(exposures.min()))
    return distinct_pairs(bands, np.floor(log_rates / errors / width))[2]


def _stand_ins(units: Units, pool: Array) -> Units:
    """The four types of each pool, as (pool, 4)."""
    counts, exposures, weights = units
    totals = np.bincount(pool, weights)

    def mean_of(values: Array) -> Array:
        return np.bincount(pool, weights * values) / totals

    # First the counts. Each of the two needs two units, so that its exposures can differ.
    mean_counts = mean_of(counts)
    count_deviations = counts - mean_counts[pool]
    count_variances = mean_of(count_deviations**2)
    has_spread = count_variances > _ROUNDING
    count_variances *= has_spread
    by_count = _two_points(totals, count_variances, mean_of(count_deviations**3), fewest=2)
    new_counts = mean_counts[:, None] + by_count.deviations

    # Then the exposures, relative to their mean, about their regression on the counts.
    mean_exposures = mean_of(exposures)
    relative = exposures / mean_exposures[pool] - 1
    covariances = mean_of(relative * count_deviations)
    slopes = has_spread * covariances / np.maximum(count_variances, _ROUNDING)
    residuals = relative - slopes[pool] * count_deviations
    # At a given rate an exposure is in proportion to its count, and so is its spread.
    scales = (new_counts + 1) / np.sqrt(mean_of((counts + 1) ** 2))[:, None]
    variances = mean_of(residuals**2)[:, None] * scales**2
    third_moments = mean_of(residuals**3)[:, None] * scales**3
    by_exposure = _two_points(by_count.numbers, variances, third_moments, fewest=1)
    on_the_line = 1 + slopes[:, None] * by_count.deviations
    new_relative = on_the_line[..., None] + by_exposure.deviations

    return Units(
        new_counts.repeat(2, axis=1),
        mean_exposures[:, None] * new_relative.reshape(-1, _TYPES_PER_POOL),
        by_exposure.numbers.reshape(-1, _TYPES_PER_POOL),
    )


def _two_points(totals: Array, variances: Array, third_moments: Array, fewest: int) -> TwoPoints:
    """A law with mean 0 and this variance, and as near this skew as whole numbers allow."""
    is_split = (variances > 1e-20) & (totals >= 2 * fewest)
    skewness = third_moments / np.where(is_split, variances, 1) ** 1.5
    # The skewness of a law on two points fixes the share at the lower one.
    n_low = np.round(totals * (1 + skewness / np.sqrt(4 + skewness**2)) / 2)
    n_low = np.where(is_split, np.clip(n_low, fewest, totals - fewest), totals)
    n_high = totals - n_low
    odds = np.divide(n_high, n_low, out=np.ones_like(n_low), where=is_split)
    low = -np.sqrt(variances * odds) * is_split
    high = np.sqrt(variances / odds) * is_split
    return TwoPoints(np.stack([low, high], axis=-1), np.stack([n_low, n_high], axis=-1))
