"""Each unit's rate, given its count and the draws of the distribution of rates."""

import numpy as np
from scipy import special

from fidsurv._core.curves.draws import Draws
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution.data import Counts
from fidsurv._methods.deconvolution.likelihood import RateDensities

_MOST_DRAWS = 1000
_MOST_CONTRACTED_DRAWS = 250
_UNITS_PER_BLOCK = 128
# The factors by which a draw's spread may be multiplied.
_CONTRACTIONS = (1.0, 0.92, 0.83, 0.72, 0.6, 0.45, 0.3, 0.15)
# The draws have already seen the counts, so the likelihood counts for less the second time.
_TEMPER = 0.5


def priors_from(
    draws: Draws, data: Counts, contract: bool, n_jobs: int | None
) -> tuple[Array, Array]:
    """The edges of cells, and each draw's mass in them and at the two ends, as (cell, draw)."""
    edges = draws.knots[1:-2] if data.family == "binomial" else draws.knots[1:-1]
    spacing = -(-draws.n_samples // _MOST_DRAWS)
    curves = draws.at(edges, "interpolated")[:, ::spacing]
    return edges, _contracted(curves, edges, data, n_jobs) if contract else _masses(curves)


def unit_estimates(
    edges: Array, priors: Array, data: Counts, n_fitted: float, alpha: float, n_jobs: int | None
) -> Array:
    """The mean and limits for each row, as (row, 3).

    The posteriors under each prior are averaged. A prior is uniform between edges, with atoms at
    the ends, so each posterior is a mixture of truncated densities.
    """
    rows, position = data.distinct

    def estimate_block(start: int) -> Array:
        counts, sizes, _ = (x[start : start + _UNITS_PER_BLOCK] for x in rows)
        units = RateDensities(data.family, counts, sizes, edges[-1])
        # Any count that was fitted lies within the edges. A new one may not.
        beyond = (units.cdf(edges[-1:])[:, 0] < 0.999) & (counts > 0)
        if not beyond.any():
            return _summarize(units, edges, priors, alpha)
        top = units.quantile(np.r_[1 - 1e-9])[beyond].max()
        found = _summarize(units, *_with_tail(edges, priors, n_fitted, top), alpha)
        if not beyond.all():
            rest = RateDensities(data.family, counts[~beyond], sizes[~beyond], edges[-1])
            found[~beyond] = _summarize(rest, edges, priors, alpha)
        return found

    starts = range(0, len(rows.counts), _UNITS_PER_BLOCK)
    return np.concatenate(map_on_threads(estimate_block, starts, n_jobs))[position]


def _with_tail(edges: Array, priors: Array, n_fitted: float, top: float) -> tuple[Array, Array]:
    """Go on to `top`. A new unit is the largest of all with chance 1 / (n + 1): half of that lies
    beyond the edges, with a density that falls as the square of the rate."""
    n_edges = 2 + int(np.log(top / edges[-1]) / np.log(1.1))
    growth = 1.1 ** np.arange(n_edges)
    masses = -np.diff(1 / growth) / (2 * n_fitted + 2)
    tail = np.tile(masses[:, None], priors.shape[1])
    longer_edges = np.r_[edges, edges[-1] * growth[1:]]
    return longer_edges, np.r_[priors[:-1], tail, priors[-1:]]


def _masses(curves: Array) -> Array:
    return np.maximum(np.diff(curves, axis=0, prepend=0, append=1), 1e-100)


def _contracted(curves: Array, edges: Array, data: Counts, n_jobs: int | None) -> Array:
    """Priors from narrower copies of each draw, weighted by how well each explains the counts.

    Draws are more spread out than the truth when the rates are alike. The share of one more unit
    stays as drawn, so that a lone outlier is not pulled in.
    """
    stride = int(np.ceil(curves.shape[1] / _MOST_CONTRACTED_DRAWS))
    curves = curves[:, ::stride]
    # A trimmed mean, because a draw's last bit of mass may lie anywhere.
    above = np.clip((0.95 - curves) / 0.9, 0, 1)
    middles = np.diff(edges) @ (above[1:] + above[:-1]) / 2
    factors = np.array(_CONTRACTIONS)
    narrowed = [
        np.interp(middle + (edges[:, None] - middle) / factors, edges, curve, left=0, right=1)
        for middle, curve in zip(middles, curves.T, strict=True)
    ]
    counts, sizes, weights = data.units
    share = 1 / (weights.sum() + 1)
    copies = np.stack(narrowed, axis=1)  # (edge, draw, factor)
    copies[..., 0] = curves
    copies = _masses((1 - share) * copies + share * curves[..., None])

    def log_likelihood(start: int) -> Array:
        block = slice(start, start + _UNITS_PER_BLOCK)
        units = RateDensities(data.family, counts[block], sizes[block], edges[-1])
        likelihood = units.by_cell(edges, units.cdf(edges))
        fitted = likelihood @ copies.reshape(len(copies), -1)
        return weights[block] @ np.log(np.maximum(fitted, 1e-300))

    parts = map_on_threads(log_likelihood, range(0, len(counts), _UNITS_PER_BLOCK), n_jobs)
    fitness = np.sum(parts, axis=0).reshape(copies.shape[1:])
    support = special.softmax(_TEMPER * fitness, axis=1)
    return np.einsum("cdf,df->cd", copies, support)


def _summarize(units: RateDensities, edges: Array, priors: Array, alpha: float) -> Array:
    cdf = units.cdf(edges)
    cell_mass = np.maximum(np.diff(cdf), 0)
    likelihood = units.by_cell(edges, cdf)
    # Each draw of the prior gives a posterior, and this is their mean.
    evidence = likelihood @ priors
    posterior = likelihood * ((1 / evidence) @ priors.T)
    posterior /= posterior.sum(axis=1, keepdims=True)

    starts = np.r_[0, edges]
    stops = np.r_[edges, edges[-1]]
    first_moments = units.mean * np.diff(units.cdf(edges, 1))
    cell_means = first_moments / np.maximum(cell_mass, 1e-300)
    with_outer_cells = np.pad(cell_means, ((0, 0), (1, 1)))
    means = np.clip(with_outer_cells, starts, stops)
    result = [(posterior * means).sum(axis=1, keepdims=True)]

    total = np.cumsum(posterior, axis=1)
    cdf = np.pad(cdf, ((0, 0), (1, 1)), mode="edge")
    for level in (alpha / 2, 1 - alpha / 2):
        n_passed = (total < level).sum(axis=1, keepdims=True)
        cell = np.minimum(n_passed, len(starts) - 1)
        reached = np.take_along_axis(total, cell, 1)
        mass = np.take_along_axis(posterior, cell, 1)
        below = np.take_along_axis(cdf, cell, 1)
        above = np.take_along_axis(cdf, cell + 1, 1)
        # Within a cell the prior is flat, so the unit's own density places the limit.
        inside = above - (above - below) * (reached - level) / np.maximum(mass, 1e-300)
        limit = units.quantile(np.clip(inside, 0, 1))
        result.append(np.clip(limit, starts[cell], stops[cell]))
    mean, lower, upper = result
    return np.c_[mean, np.minimum(lower, mean), np.maximum(upper, mean)]
