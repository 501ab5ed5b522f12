"""Order statistics of the draws of F, time by time."""

import numpy as np

from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.estimate import middle_ranks
from fidsurv._core.curves.selection import select_ranks
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array

CURVE, BOTH_BOUNDS = ("interpolated",), ("lower", "upper")
# Values ranked at a time: few enough to stay in cache.
_BLOCK_VALUES = 200_000

Located = tuple[Array, Array, Array]


def blocks_of(n_points: int, n_samples: int) -> list[slice]:
    """Cut points into blocks whose draws are small in memory."""
    size = max(1, _BLOCK_VALUES // n_samples)
    return [slice(start, start + size) for start in range(0, n_points, size)]


def estimate(draws: Draws, times: Array, n_jobs: int | None = 1) -> Array:
    """The pointwise median, unless the draws carry an estimate."""
    if draws.estimate is not None:
        return draws.estimate.at(times)
    ranks = middle_ranks(draws.n_samples * len(draws.centre))
    return order_statistics(draws, times, draws.centre, ranks, n_jobs).mean(axis=0)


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
        return between_knots(draws, times, ranks, n_jobs)
    located = {kind: draws.locate(times, kind) for kind in kinds}
    # A bound repeats from one time to the next, and a repeat needs no ranking.
    fresh = np.r_[True, np.zeros(len(times) - 1, bool)]
    for part in (part for location in located.values() for part in location):
        fresh[1:] |= part[1:] != part[:-1]
    located = {kind: (a[fresh], b[fresh], share[fresh]) for kind, (a, b, share) in located.items()}
    ranked = draws.to_probability(_rank(draws, located, kinds, ranks, n_jobs))
    return ranked[:, np.cumsum(fresh) - 1]


def between_knots(draws: Draws, times: Array, ranks: list[int], n_jobs: int | None) -> Array:
    """Interpolate the curves' order statistics at the knots, as (rank, time).

    However many times are asked for, it ranks the draws at most once for each knot.
    """
    if len(times) == 0:
        return np.empty((len(ranks), 0))
    after = draws.knots.searchsorted(times)
    needed = np.zeros(len(draws.knots), bool)
    needed[np.maximum(after - 1, 0)] = needed[np.minimum(after, len(needed) - 1)] = True
    knots = draws.knots[needed]
    columns = draws.curve[needed]
    located = dict.fromkeys(CURVE, (columns, columns, np.zeros(len(knots))))
    ranked = _rank(draws, located, CURVE, ranks, n_jobs)
    return draws.to_probability(np.array([np.interp(times, knots, row) for row in ranked]))


def _rank(
    draws: Draws,
    located: dict[str, Located],
    kinds: tuple[str, ...],
    ranks: list[int],
    n_jobs: int | None,
) -> Array:
    """A kind that is pooled twice is read once."""

    def rank_block(block: slice) -> Array:
        read = {kind: draws.stored(*(x[block] for x in at)) for kind, at in located.items()}
        parts = [read[kind] for kind in kinds]
        pooled = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return select_ranks(pooled, ranks)

    n_times = len(located[kinds[0]][0])
    blocks = blocks_of(n_times, draws.n_samples * len(kinds))
    return np.concatenate(map_on_threads(rank_block, blocks, n_jobs), axis=1)
