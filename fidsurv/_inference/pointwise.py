"""Estimates and pointwise limits of F from draws."""

import numpy as np

from fidsurv._inference.ranks import middle_ranks, tail_rank
from fidsurv._sampling.draws import Draws
from fidsurv._sampling.threads import map_on_threads
from fidsurv._typing import Array

CURVE, BOTH_BOUNDS = ("interpolated",), ("lower", "upper")
# For each method, the draws that give the lower limit of F and those that give the upper.
LIMIT_KINDS = {
    "interpolated": (CURVE, CURVE),
    "mixture": (BOTH_BOUNDS, BOTH_BOUNDS),
    "conservative": (("lower",), ("upper",)),
}
# Values sorted at a time: few enough to stay in cache.
_BLOCK_VALUES = 200_000

Located = tuple[Array, Array, Array]


def blocks_of(n_points: int, n_samples: int) -> list[slice]:
    """Cut points into blocks whose draws are small in memory."""
    size = max(1, _BLOCK_VALUES // n_samples)
    return [slice(start, start + size) for start in range(0, n_points, size)]


def estimate(draws: Draws, times: Array, n_jobs: int | None = 1) -> Array:
    """The pointwise median."""
    ranks = middle_ranks(draws.n_samples * len(draws.centre))
    return order_statistics(draws, times, draws.centre, ranks, n_jobs).mean(axis=0)


def estimate_and_limits(
    draws: Draws, times: Array, alpha: float, method: str, n_jobs: int | None = 1
) -> tuple[Array, Array, Array]:
    """The median and both limits. Outside follow-up the limits are conservative."""
    if LIMIT_KINDS[method] == (draws.centre, draws.centre):  # one sort serves all three
        n_draws = draws.n_samples * len(draws.centre)
        rank = tail_rank(n_draws, alpha / 2)
        ranks = [rank, -1 - rank, *middle_ranks(n_draws)]
        lower, upper, below, above = order_statistics(draws, times, draws.centre, ranks, n_jobs)
        centre = (below + above) / 2
    else:
        centre = estimate(draws, times, n_jobs)
        lower, upper = _limits(draws, times, alpha, method, n_jobs)
    outside = (times < draws.first) | (times > draws.last)
    if method != "conservative" and outside.any():
        lower[outside], upper[outside] = _limits(
            draws, times[outside], alpha, "conservative", n_jobs
        )
    return centre, np.minimum(lower, centre), np.maximum(upper, centre)


def _limits(
    draws: Draws, times: Array, alpha: float, method: str, n_jobs: int | None
) -> tuple[Array, Array]:
    low, high = LIMIT_KINDS[method]
    rank = tail_rank(draws.n_samples * len(low), alpha / 2)
    if low == high:
        lower, upper = order_statistics(draws, times, low, [rank, -1 - rank], n_jobs)
        return lower, upper
    return (
        order_statistics(draws, times, low, [rank], n_jobs)[0],
        order_statistics(draws, times, high, [-1 - rank], n_jobs)[0],
    )


def order_statistics(
    draws: Draws, times: Array, kinds: tuple[str, ...], ranks: list[int], n_jobs: int | None
) -> Array:
    """F at the given ranks of the pooled draws of `kinds`, as (rank, time)."""
    if len(times) == 0:
        return np.empty((len(ranks), 0))
    if (times[1:] < times[:-1]).any():
        ordered, position = np.unique(times, return_inverse=True)
        return order_statistics(draws, ordered, kinds, ranks, n_jobs)[:, position]
    if draws.thinned and kinds == CURVE:
        return draws.to_probability(_between_knots(draws, times, ranks, n_jobs))
    located = [draws.locate(times, kind) for kind in kinds]
    # A bound repeats from one time to the next, and a repeat needs no sorting.
    fresh = np.r_[True, np.zeros(len(times) - 1, bool)]
    for part in (part for location in located for part in location):
        fresh[1:] |= part[1:] != part[:-1]
    located = [(left[fresh], right[fresh], share[fresh]) for left, right, share in located]
    ranked = draws.to_probability(_rank(draws, located, ranks, n_jobs))
    return ranked[:, np.cumsum(fresh) - 1]


def _between_knots(draws: Draws, times: Array, ranks: list[int], n_jobs: int | None) -> Array:
    """Interpolate the knots' own quantiles.

    Thinned knots are so close that their draws move together, and the table may be long.
    """
    after = draws.knots.searchsorted(times)
    needed = np.zeros(len(draws.knots), bool)
    needed[np.maximum(after - 1, 0)] = needed[np.minimum(after, len(needed) - 1)] = True
    knots, columns = draws.knots[needed], draws.curve[needed]
    ranked = _rank(draws, [(columns, columns, np.zeros(len(knots)))], ranks, n_jobs)
    return np.array([np.interp(times, knots, row) for row in ranked])


def _rank(draws: Draws, located: list[Located], ranks: list[int], n_jobs: int | None) -> Array:
    def rank_block(block: slice) -> Array:
        parts = [draws.stored(a[block], b[block], share[block]) for a, b, share in located]
        pooled = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        pooled.sort(axis=1)
        return pooled[:, ranks].T

    blocks = blocks_of(len(located[0][0]), draws.n_samples)
    return np.concatenate(map_on_threads(rank_block, blocks, n_jobs), axis=1)
