"""Each unit's rate, given its count and the draws of the distribution of rates."""

import numpy as np
from scipy import special

from fidsurv._data.counts import Counts
from fidsurv._sampling.draws import Draws
from fidsurv._sampling.threads import map_on_threads
from fidsurv._typing import Array

_MOST_DRAWS = 1000
_UNITS_PER_BLOCK = 128


class _Likelihoods:
    """Units' likelihoods as densities of the rate: beta for successes, gamma for counts."""

    def __init__(self, family: str, counts: Array, sizes: Array, top: float) -> None:
        self.binomial = family == "binomial"
        self.a = counts[:, None] + 1
        # With no exposure the likelihood is flat, as it is in the limit of a tiny one.
        exposure = np.where(sizes > 0, sizes, 1e-9 / top)
        self.b = (sizes - counts + 1 if self.binomial else exposure)[:, None]
        self.mean = self.a / (self.a + self.b if self.binomial else self.b)

    def cdf(self, rates: Array, extra: int = 0) -> Array:
        """With `extra` = 1, the share of the mean that lies below `rates`."""
        if self.binomial:
            return special.betainc(self.a + extra, self.b, rates)
        return special.gammainc(self.a + extra, self.b * rates)

    def quantile(self, levels: Array) -> Array:
        if self.binomial:
            return special.betaincinv(self.a, self.b, levels)
        return special.gammaincinv(self.a, levels) / self.b

    def at_ends(self) -> Array:
        """The density at 0, and at 1 for successes."""
        at_one = (self.b == 1) * self.a * self.binomial
        return np.c_[(self.a == 1) * self.b, at_one]


def unit_estimates(draws: Draws, data: Counts, alpha: float, n_jobs: int | None) -> Array:
    """The mean and limits for each row, as (row, 3).

    Each interpolated draw serves as a prior, and the posteriors are averaged. A draw is uniform
    between knots, with atoms at the ends, so each posterior is a mixture of truncated densities.
    """
    edges = draws.knots[1:-2] if data.family == "binomial" else draws.knots[1:-1]
    spacing = -(-draws.n_samples // _MOST_DRAWS)
    curves = draws.at(edges, "interpolated")[:, ::spacing]
    priors = np.maximum(np.diff(curves, axis=0, prepend=0, append=1), 1e-100)
    rows, position = data.distinct

    def estimate_block(start: int) -> Array:
        block = slice(start, start + _UNITS_PER_BLOCK)
        units = _Likelihoods(data.family, rows.counts[block], rows.sizes[block], edges[-1])
        return _summarize(units, edges, priors, alpha)

    starts = range(0, len(rows.counts), _UNITS_PER_BLOCK)
    return np.concatenate(map_on_threads(estimate_block, starts, n_jobs))[position]


def _summarize(units: _Likelihoods, edges: Array, priors: Array, alpha: float) -> Array:
    cdf, ends = units.cdf(edges), units.at_ends()
    cell_mass = np.maximum(np.diff(cdf), 0)
    likelihood = np.c_[ends[:, 0], cell_mass / np.diff(edges), ends[:, 1]]
    # A row of weight 0 can lie beyond the rates that the draws cover, and gets no estimate.
    beyond = (units.a[:, 0] > 1) & (cdf[:, -1] < 1e-3) & (not units.binomial)
    likelihood[beyond] = 1
    posterior = likelihood * ((1 / (likelihood @ priors)) @ priors.T)
    posterior /= posterior.sum(axis=1, keepdims=True)

    starts, stops = np.r_[0, edges], np.r_[edges, edges[-1]]
    cell_means = units.mean * np.diff(units.cdf(edges, 1)) / np.maximum(cell_mass, 1e-300)
    means = np.clip(np.pad(cell_means, ((0, 0), (1, 1))), starts, stops)
    result = [(posterior * means).sum(axis=1, keepdims=True)]

    total, cdf = np.cumsum(posterior, axis=1), np.pad(cdf, ((0, 0), (1, 1)), mode="edge")
    for level in (alpha / 2, 1 - alpha / 2):
        cell = np.minimum((total < level).sum(axis=1, keepdims=True), len(starts) - 1)
        reached, mass, below = (np.take_along_axis(x, cell, 1) for x in (total, posterior, cdf))
        above = np.take_along_axis(cdf, cell + 1, 1)
        inside = above - (above - below) * (reached - level) / np.maximum(mass, 1e-300)
        result.append(np.clip(units.quantile(np.clip(inside, 0, 1)), starts[cell], stops[cell]))
    mean, lower, upper = result
    table = np.c_[mean, np.minimum(lower, mean), np.maximum(upper, mean)]
    return np.where(beyond[:, None], np.nan, table)
