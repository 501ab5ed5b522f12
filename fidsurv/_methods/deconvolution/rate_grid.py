"""Where the rates of a deconvolution are shown, and where its draws are held."""

import numpy as np

from fidsurv._core.data.instants import just_before
from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution.data import Counts
from fidsurv._methods.deconvolution.rate_tables import SCORES, RateTables, to_rates

_MANTISSAS = np.r_[10:20:2, 20:50:5, 50:100:10]
_DATA_KNOTS = 300
_MOST_UNITS_POOLED = 20_000


def pooled_quantiles(tables: RateTables, weights: Array, levels: Array) -> Array:
    """Quantiles, on the working scale, of all the units' interval ends together."""
    spacing = 1 + len(weights) // _MOST_UNITS_POOLED
    unit, end = np.nonzero(tables.rows[::spacing] >= 0)
    unit *= spacing
    at_scores = tables.table[tables.rows[unit, end], :, 0]
    values = (at_scores + tables.offset[unit, None]).ravel()
    order = np.argsort(values, kind="stable")
    normal_density = np.exp(-(SCORES**2) / 2)
    mass = np.outer(weights[unit], normal_density).ravel()[order]
    mid_shares = (np.cumsum(mass) - mass / 2) / mass.sum()
    return np.interp(levels, mid_shares, values[order])


def extremes(tables: RateTables, node: int) -> tuple[float, float]:
    """The smallest end at the `node`-th lowest score, and the largest at the matching high one."""
    unit, end = np.nonzero(tables.rows >= 0)
    rows = tables.rows[unit, end]
    offset = tables.offset[unit]
    low = tables.table[rows, node, 0]
    high = tables.table[rows, -1 - node, 0]
    return (low + offset).min(), (high + offset).max()


def default_grid(data: Counts, tables: RateTables) -> Array:
    """0.01 to 0.99, finer near an end that the rates crowd; for counts, it follows the data."""
    counts, sizes, weights = data.units
    if data.family == "poisson":
        levels = np.linspace(0.01, 0.995, 50)
        quantiles = np.exp(pooled_quantiles(tables, weights, levels))
        even = np.linspace(0, quantiles[-1], 51)[1:]
        return np.unique(np.r_[quantiles, even])
    percents = np.arange(1, 100) / 100
    near_zero = _fine_points(counts, sizes)
    near_one = _fine_points(sizes - counts, sizes)
    return np.unique(np.r_[percents, near_zero, 1 - near_one].round(13))


def _fine_points(counts: Array, sizes: Array) -> Array:
    resolved = (counts + 1) / sizes
    if resolved.min() >= 0.01 and resolved.max() >= 0.1:
        return np.empty(0)
    first_decade = int(np.floor(np.log10(resolved.min()))) - 1
    return np.concatenate([_MANTISSAS * 10.0 ** (k - 1) for k in range(first_decade, -1)])


def place_knots(data: Counts, tables: RateTables, grid: Array) -> Array:
    """The grid, the ends of the support, and enough quantiles to answer between grid points."""
    levels = np.sin(np.linspace(0, np.pi / 2, _DATA_KNOTS)[1:-1]) ** 2
    pooled = pooled_quantiles(tables, data.units.weights, levels)
    reach = extremes(tables, int(SCORES.searchsorted(-4)))
    # Evenly spaced knots cover the stretches between clusters of units.
    working = np.r_[pooled, np.linspace(*reach, _DATA_KNOTS // 5)]
    top = [just_before(1.0), 1.0] if data.family == "binomial" else []
    return np.unique(np.r_[0.0, grid, to_rates(data.family, working), top])
