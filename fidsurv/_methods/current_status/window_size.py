"""The window of the approximate binomial approach (Kim, Fay and Proschan, arXiv:1805.06488).

The window balances the binomial variance of its proportion against the change in F across it,
which takes smoothed estimates of F, its density, and the density of the assessment times.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from fidsurv._core.runtime.types import Array

_GRID_POINTS = 512
# Past this many times, the smooth parts are computed at as many and interpolated.
MAX_EXACT_TIMES = 2000
_BINS_PER_BANDWIDTH = 50


def window_sizes(
    points: Array, times: Array, totals: Array, estimate: Array, time_scale: float | None
) -> Array:
    """The number of assessments to use at each point. There must be two distinct times or more."""
    n = totals.sum()
    mean = np.average(times, weights=totals)
    # Squares of the raw times could underflow.
    span = times[-1] - times[0]
    deviation = span * np.sqrt((totals * ((times - mean) / span) ** 2).sum() / (n - 1))
    unit = deviation if time_scale is None else time_scale
    points = points / unit
    times = times / unit
    deviation = deviation / unit
    spread = min(deviation, _interquartile_range(times, totals) / 1.34) or deviation
    bandwidth = 0.9 * spread * n**-0.2

    nodes = points
    if len(times) > MAX_EXACT_TIMES:
        by_rank = points[np.linspace(0, len(points) - 1, MAX_EXACT_TIMES * 3 // 4).astype(int)]
        nodes = np.union1d(by_rank, np.linspace(times[0], times[-1], MAX_EXACT_TIMES // 4))
    design = _design_density(np.clip(nodes, times[0], times[-1]), times, totals, bandwidth)
    cdf, density = _smooth(nodes, times, estimate, bandwidth, n * design)

    reach = 4 * n * design / density
    sizes = _cubic_root(reach**2 * cdf * (1 - cdf))
    sizes = np.maximum(np.minimum(sizes, np.minimum(reach * np.minimum(cdf, 1 - cdf), n)), 2)
    return np.interp(points, nodes, sizes)


def _interquartile_range(times: Array, totals: Array) -> float:
    """With linear interpolation between order statistics, as if the weights were expanded."""
    ranks = np.array([0.25, 0.75]) * (totals.sum() - 1)
    nearest = [np.floor(ranks), np.ceil(ranks)]
    below, above = times[np.cumsum(totals).searchsorted(nearest, side="right")]
    quartiles = below + (ranks - np.floor(ranks)) * (above - below)
    return float(quartiles[1] - quartiles[0])


def _normal_density(z: Array) -> Array:
    with np.errstate(under="ignore"):
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _kernel_sum(
    kernel: Callable[[Array], Array], points: Array, centres: Array, masses: Array, width: Array
) -> Array:
    width = np.broadcast_to(width, points.shape)
    size = max(1, 1_000_000 // len(centres))
    blocks = (slice(start, start + size) for start in range(0, len(points), size))
    return np.concatenate(
        [(kernel((points[b, None] - centres) / width[b, None]) * masses).sum(1) for b in blocks]
    )


def _design_density(points: Array, times: Array, totals: Array, bandwidth: Array) -> Array:
    if len(times) > MAX_EXACT_TIMES:
        bins = np.floor((times - times[0]) / bandwidth * _BINS_PER_BANDWIDTH)
        starts = np.flatnonzero(np.r_[True, bins[1:] > bins[:-1]])
        weights = np.add.reduceat(totals, starts)
        times = np.add.reduceat(times * totals, starts) / weights
        totals = weights
    density = _kernel_sum(_normal_density, points, times, totals / totals.sum(), bandwidth)
    return np.maximum(density / bandwidth, 1e-4)


def _smooth(
    points: Array, times: Array, estimate: Array, pilot: Array, intensity: Array
) -> tuple[Array, Array]:
    """F and its density, with the local bandwidth that a pilot estimate suggests."""
    grid = np.linspace(times[0], times[-1], _GRID_POINTS)
    masses = np.diff(np.interp(grid, times, estimate), prepend=0)
    rough = np.clip(_kernel_sum(special.ndtr, points, grid, masses, pilot), 0.01, 0.99)
    curvature = _kernel_sum(lambda z: z * _normal_density(z), points, grid, masses, pilot)
    squared = np.maximum((curvature / pilot**2) ** 2, 1e-3)
    width = (rough * (1 - rough) / (2 * np.sqrt(np.pi) * intensity * squared)) ** 0.2
    cdf = np.maximum.accumulate(_kernel_sum(special.ndtr, points, grid, masses, width))
    density = _kernel_sum(_normal_density, points, grid, masses, width) / width
    return np.clip(cdf, 0.01, 0.99), np.maximum(density, 1e-4)


def _cubic_root(constant: Array) -> Array:
    """The real root of m^3 - m^2 = constant, by Cardano's formula."""
    cube_root = np.cbrt(1 / 27 + constant / 2 + np.sqrt(constant / 27 + constant**2 / 4))
    return 1 / 3 + cube_root + 1 / (9 * cube_root)
