"""The Gibbs sampler for interval-censored data, at O(1) an entry a sweep.

Time is cut into the innermost intervals of the data, called cells. Entry i must lie below entry
j when ``after[i] <= first[j]``. Entries are sorted by `first`, and every cell starts at least one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import helper, kernel
from fidsurv._core.runtime.streams import next_gamma, next_uniform, start_stream
from fidsurv._core.runtime.types import Array
from fidsurv._methods.interval.levels import Ties, move_levels, work_for


class Entries(NamedTuple):
    """One entry for each subject, or two for a large group of identical subjects.

    A group's entries hold its smallest and largest u. `size` is the group's size on the first
    of them, and 1 elsewhere. Groups that share an end form a pool: `pools[k]` is its start and
    stop in `groups`, which lists first entries, and 1 if it shares the lower end or else -1.
    Index arrays of entries are unsigned, which spares numba's check for negatives.
    """

    first: Array
    after: Array
    size: Array
    groups: Array
    pools: Array
    lower_column: Array
    upper_column: Array
    n_cells: int
    n_lower: int
    n_upper: int


def run_chain(
    rng: Generator, entries: Entries, ties: Ties | None, u: Array, thin: int, out: Array
) -> None:
    """Fill each row of `out` with the bounds after `thin` more sweeps.

    Without `ties` there must be no pools. The code for both is then never compiled.
    """
    size = entries.n_cells + 1
    work = (
        *np.empty((3, size)),
        *np.zeros((2, size), np.int64),
        np.empty(size, np.uint32),
        np.empty(len(u) + 1, np.uint32),
        np.empty(entries.n_lower + entries.n_upper + 1),
    )
    _run_chain(rng, entries, ties, u, thin, out, work, None if ties is None else work_for(ties))


@kernel
def _run_chain(
    rng: Generator,
    entries: Entries,
    ties: Ties | None,
    u: Array,
    thin: int,
    out: Array,
    work: tuple,
    more: Any,
) -> None:
    ceiling, cuts, top, counts, pending, cut_of_cell, lookup, bounds = work
    for draw in range(len(out)):
        for _ in range(thin):
            n_cuts = _find_cuts(entries.first, u, ceiling, cuts, cut_of_cell)
            buckets = lookup[: 1 + min(len(u), 16 * (n_cuts + 1))]
            _count_entries(u, cuts[: n_cuts + 1], buckets, counts)
            if ties is not None:
                for pool in range(len(entries.pools)):
                    _count_pool(rng, entries, pool, u, (cuts, buckets, counts, pending))
            _respace(rng, counts[: n_cuts + 1], cuts, cut_of_cell, ceiling)
            if ties is not None:
                move_levels(rng, ties, ceiling, more)
            _redraw(rng, entries, ceiling, top, u)
        _record(entries, u, bounds, out[draw])


@helper
def _find_cuts(first: Array, u: Array, ceiling: Array, cuts: Array, cut_of_cell: Array) -> int:
    """Find the distinct values of the upper bound. The last cut is 1."""
    smallest = 1.0
    ceiling[-1] = 1.0
    for i in range(len(u) - 1, -1, -1):
        value = u[np.uint64(i)]
        smallest = value if value < smallest else smallest
        ceiling[first[np.uint64(i)]] = smallest
    n_cuts = 0
    for cell in range(len(ceiling) - 1):
        cuts[np.uint64(n_cuts)] = ceiling[cell]
        cut_of_cell[cell] = n_cuts
        n_cuts += ceiling[cell + 1] > ceiling[cell]
    cuts[n_cuts] = 1.0
    return n_cuts


@helper
def _count_entries(u: Array, cuts: Array, buckets: Array, counts: Array) -> None:
    """Count the entries in each gap (cuts[j - 1], cuts[j]], which gives the ranks of the cuts."""
    bucket = 0
    last = len(buckets) - 1
    for j in range(len(cuts)):
        counts[j] = 0
        while bucket <= min(int(cuts[j] * last), last):
            buckets[bucket] = j
            bucket += 1
    for i in range(len(u)):
        counts[_gap_of(u[i], cuts, buckets)] += 1


@helper
def _gap_of(value: float, cuts: Array, buckets: Array) -> np.uint64:
    gap = np.uint64(buckets[np.uint32(value * (len(buckets) - 1))])
    while value > cuts[gap]:
        gap += np.uint64(1)
    return gap


@helper
def _count_pool(
    rng: Generator, entries: Entries, pool: int, u: Array, gaps: tuple[Array, ...]
) -> None:
    """Add the rest of each group, who are uniform between its two entries.

    Past the gaps that hold the shared end, and short of its own far gap, a group's members are
    uniform from one common cut. So they wait in `pending`, and all are shared out in one pass.
    """
    cuts, buckets, counts, pending = gaps
    way = entries.pools[pool, 2]
    groups = entries.groups[entries.pools[pool, 0] : entries.pools[pool, 1]]
    anchor = -len(cuts)
    for i in groups:
        anchor = max(anchor, way * np.int64(_gap_of(u[i + (way < 0)], cuts, buckets)))
    furthest = anchor = way * anchor
    base = _edge(cuts, anchor, way)
    for i in groups:
        near = u[i + (way < 0)]
        far = u[i + (way > 0)]
        left = entries.size[i] - 2
        gap = np.int64(_gap_of(near, cuts, buckets))
        far_gap = np.int64(_gap_of(far, cuts, buckets))
        while gap != far_gap and gap != anchor + way:
            edge = _edge(cuts, gap, way)
            taken = _binomial(rng, left, (edge - near) / (far - near))
            counts[gap] += taken
            left = left - taken
            near = edge
            gap = gap + way
        if gap != far_gap:
            joining = _binomial(rng, left, (_edge(cuts, far_gap, -way) - base) / (far - base))
            pending[far_gap - way] += joining
            left = left - joining
            furthest = way * max(way * furthest, way * far_gap - 1)
        counts[far_gap] += left
    left = 0
    for shared in range(furthest, anchor, -way):
        left, pending[shared], edge = left + pending[shared], 0, _edge(cuts, shared, way)
        taken = _binomial(rng, left, (edge - _edge(cuts, shared, -way)) / (edge - base))
        counts[shared] += taken
        left -= taken


@helper
def _edge(cuts: Array, gap: int | np.int64, way: int) -> float:
    """Where a gap ends, going up or going down."""
    return cuts[gap] if way > 0 else cuts[gap - 1] if gap > 0 else 0.0


@kernel
def _binomial(rng: Generator, n: int, p: float) -> int:
    """Count the uniforms below p by drawing the order statistic expected to be nearest.

    What is left to count shrinks to its square root each round.
    """
    if not 0 < p < 1:
        return n if p >= 1 else 0
    below = 0
    while n > 8:
        rank = min(int(n * p) + 1, n)
        left = rng.standard_gamma(float(rank))
        pivot = left / (left + rng.standard_gamma(float(n + 1 - rank)))
        if pivot <= p:
            below = below + rank
            n = n - rank
            p = (p - pivot) / (1.0 - pivot)
        else:
            n = rank - 1
            p = p / pivot
    for _ in range(n):
        below += rng.random() < p
    return below


@helper
def _respace(
    rng: Generator, counts: Array, cuts: Array, cut_of_cell: Array, ceiling: Array
) -> None:
    """Give the cuts fresh order statistics of the same ranks.

    The next redraw reads nothing but the ceiling, so the other u need not be moved.
    """
    counts[-1] += 1
    total = 0.0
    stream = start_stream(rng)
    for j in range(len(counts)):
        stream, gap = next_gamma(stream, float(counts[j]))
        cuts[j] = total = total + gap
    for j in range(len(counts)):
        cuts[j] /= total
    for cell in range(len(ceiling) - 1):
        ceiling[cell] = cuts[cut_of_cell[cell]]


@helper
def _redraw(rng: Generator, entries: Entries, ceiling: Array, top: Array, u: Array) -> None:
    """Draw each u between the new values below it and the old values above it."""
    first = entries.first
    after = entries.after
    size = entries.size
    for cell in range(len(top)):
        top[cell] = 0.0
    floor = 0.0
    stream = start_stream(rng)
    i = np.uint64(0)
    while i < np.uint64(len(u)):
        below = top[first[i]]
        floor = below if below > floor else floor
        end = after[i]
        stream, share = next_uniform(stream)
        if size[i] == 1:
            value = floor + (ceiling[end] - floor) * share
        else:
            width = (ceiling[end] - floor) * math.exp(math.log(1 - share) / size[i])
            stream, share = next_uniform(stream)
            u[i] = floor - width * math.expm1(math.log(1 - share) / (size[i] - 1.0))
            value = min(floor + width, 1.0)
            i += np.uint64(1)
        u[i] = value
        top[end] = value if value > top[end] else top[end]
        i += np.uint64(1)


@helper
def _record(entries: Entries, u: Array, bounds: Array, out: Array) -> None:
    """Write the lower bound's columns, then the upper bound's. The last slot is a dump."""
    n_lower = entries.n_lower
    n_columns = len(bounds) - 1
    for j in range(n_columns + 1):
        bounds[j] = 0.0 if j < n_lower else 1.0
    for i in range(len(u)):
        low = entries.lower_column[i]
        high = entries.upper_column[i]
        bounds[low] = u[i] if u[i] > bounds[low] else bounds[low]
        bounds[high] = u[i] if u[i] < bounds[high] else bounds[high]
    running = 0.0
    for j in range(n_lower):
        running = bounds[j] if bounds[j] > running else running
        out[j] = running
    running = 1.0
    for j in range(n_columns - 1, n_lower - 1, -1):
        running = bounds[j] if bounds[j] < running else running
        out[j] = running
