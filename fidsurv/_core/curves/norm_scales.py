"""How much each time counts in a norm.

A scale is what a deviation is divided by; for "l2", the weight that its square is multiplied by.
"""

import numpy as np

from fidsurv._core.runtime.types import Array

# Near a known end the spread goes to 0, and dividing by it would magnify interpolation error.
_SMALLEST_RELATIVE_SCALE = 0.25


def plain_scale(nodes: Array, deviation: Array, norm: str) -> Array:
    """For a curve that the data see at all times."""
    if norm == "standardized" and deviation.max() > 0:
        return np.maximum(deviation, _SMALLEST_RELATIVE_SCALE * deviation.max())
    if norm == "l2" and len(nodes) > 1:
        gaps = np.diff(nodes) / (nodes[-1] - nodes[0])
        return (np.r_[0, gaps] + np.r_[gaps, 0]) / 2
    return np.ones(len(nodes))


def guarded_scale(slack: Array, deviation: Array, counted: Array, norm: str) -> Array:
    """For a curve that the data see only at the `counted` nodes.

    At the first and last inspections around a scheduled visit, the spread hardly falls as n grows.
    So a spread above the typical one widens the band there alone, and not everywhere.
    """
    usable = counted & (deviation > 0)
    if not usable.any():
        return counted / counted.sum() if norm == "l2" else np.ones(len(counted))
    # Under these weights, a time that only one group saw drops out.
    exponent = (slack[usable] / 2 / deviation[usable]) ** 2
    weights = np.zeros(len(slack))
    weights[usable] = np.exp(-np.minimum(exponent - exponent.min(), 100))
    if norm == "l2":
        return weights / weights.sum()
    # Weighting by the spread itself keeps a long flat tail from passing for typical.
    typical = np.quantile(deviation, 0.5, weights=weights * deviation, method="inverted_cdf")
    deviation = _at_least_neighbours(deviation, counted)
    if norm == "sup":
        return np.maximum(deviation / typical, 1)
    return np.maximum(deviation, min(_SMALLEST_RELATIVE_SCALE * deviation.max(), typical))


def _at_least_neighbours(deviation: Array, counted: Array) -> Array:
    """Between inspections the envelope is read at those on either side, and has their noise."""
    seen, before = deviation[counted], np.cumsum(counted) - 1
    return np.maximum(deviation, np.maximum(seen[before], seen[before + ~counted]))
