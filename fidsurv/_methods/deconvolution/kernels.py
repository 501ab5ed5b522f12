"""The sampler for deconvolution, at O(1) a unit a sweep on average.

Unit i holds an interval of rates, both ends of which come from one normal score, and a value
w_i. With the unit removed, the score has a density proportional to the gap between the two bounds
over that interval, and w_i is uniform in the gap. A fresh score is accepted by the ratio of gaps.

Rates are mapped to positions from 1 to n_buckets - 1, in which the ends are about evenly spread;
an open end is half a step outside. A bound is then a running maximum over buckets, refined by
scanning one bucket's list. Side 0 is the lower bound: the largest w among upper ends at or
below a position. Side 1 is the same thing upside down: positions reversed and w negated.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import inlined, kernel
from fidsurv._core.runtime.types import Array

MAX_SCORE = 7.0
N_BREAKS = 65


class Model(NamedTuple):
    """`table[row, node]` is a quantile on the working scale and its slope for each node's step.

    `rows[i]` holds the table rows of unit i's two ends, or -1 for an open end, and `offset[i]`
    is added to both. `breaks` are mapped to equally spaced positions.
    """

    table: Array
    rows: Array
    offset: Array
    breaks: Array
    n_buckets: int
    knot_positions: Array


class Bounds(NamedTuple):
    """`keys[unit, side]` is the position of the end that bounds that side. Each bucket's list is in
    `head[side, bucket]` and `links[unit, side] = (next, previous)`. `best[side, bucket]` is the
    largest value in all earlier buckets."""

    keys: Array
    w: Array
    links: Array
    head: Array
    best: Array


@kernel
def tabulated(table: Array, row: int, score: float) -> float:
    """Cubic Hermite interpolation of one row at a normal score."""
    last = table.shape[1] - 1
    place = (min(max(score, -MAX_SCORE), MAX_SCORE) + MAX_SCORE) * (last / (2 * MAX_SCORE))
    node = min(int(place), last - 1)
    t = place - node
    y0 = table[row, node, 0]
    d0 = table[row, node, 1]
    rise = table[row, node + 1, 0] - y0
    d1 = table[row, node + 1, 1]
    return y0 + t * (d0 + t * (3 * rise - 2 * d0 - d1 + t * (d0 + d1 - 2 * rise)))


@kernel
def position(breaks: Array, n_buckets: int, value: float) -> float:
    """Map a value on the working scale to its position."""
    k = 0
    step = (N_BREAKS - 1) // 2
    while step:
        k += step * (breaks[np.uint64(k + step)] <= value)
        step //= 2
    share = (value - breaks[k]) / (breaks[k + 1] - breaks[k])
    return 1.0 + (n_buckets - 2) / (N_BREAKS - 1) * (k + min(max(share, 0.0), 1.0 - 1e-9))


@inlined
def _end(
    table: Array, breaks: Array, n_buckets: int, row: int, offset: float, score: float, other: float
) -> float:
    return other if row < 0 else position(breaks, n_buckets, tabulated(table, row, score) + offset)


@kernel
def place_units(model: Model, scores: Array, keys: Array) -> None:
    """Set each unit's keys, its upper end and its reversed lower end, from its score."""
    table, rows, offset, breaks, size, _ = model
    for i in range(len(scores)):
        keys[i, 0] = _end(table, breaks, size, rows[i, 1], offset[i], scores[i], size - 0.5)
        keys[i, 1] = size - _end(table, breaks, size, rows[i, 0], offset[i], scores[i], 0.5)


def run_chain(rng: Generator, model: Model, keys: Array, w: Array, thin: int, out: Array) -> None:
    """Fill each row of `out` with the bounds at the knots after `thin` more sweeps."""
    n = len(w)
    size = model.n_buckets
    links = np.empty((n, 2, 2), np.int32)
    head = np.full((2, size), -1, np.int32)
    bounds = Bounds(keys, w, links, head, np.empty((2, size + 1)))
    _run_chain(rng, model, bounds, thin, out, np.empty(n, np.int32), np.empty(n + 2, np.int32))


@kernel
def _run_chain(
    rng: Generator, model: Model, bounds: Bounds, thin: int, out: Array, order: Array, starts: Array
) -> None:
    keys, w, links, head, best = bounds
    n = len(w)
    size = model.n_buckets
    knots = model.knot_positions
    for i in range(n):
        for side in range(2):
            _link(keys, links, head, side, i)
    _rebuild(keys, w, best)
    for draw in range(len(out)):
        for _ in range(thin):
            for i in range(n):
                _update(rng, model, bounds, i)
            _refresh(rng, w, order, starts)
            _rebuild(keys, w, best)
        for k in range(len(knots)):
            out[draw, k] = _largest(bounds, 0, knots[k])
            out[draw, len(knots) + k] = -_largest(bounds, 1, size - knots[k])


@inlined
def _update(rng: Generator, model: Model, bounds: Bounds, i: int) -> None:
    table, rows, offset, breaks, size, _ = model
    keys, w, links, head, best = bounds
    for side in range(2):
        _remove(bounds, side, i)
    floor = _largest(bounds, 0, size - keys[i, 1])
    gap = -_largest(bounds, 1, size - keys[i, 0]) - floor
    score = rng.standard_normal()
    low = _end(table, breaks, size, rows[i, 0], offset[i], score, 0.5)
    high = _end(table, breaks, size, rows[i, 1], offset[i], score, size - 0.5)
    new_floor = _largest(bounds, 0, low)
    new_gap = -_largest(bounds, 1, size - high) - new_floor
    if rng.random() * gap < new_gap and low < high:
        floor = new_floor
        gap = new_gap
        keys[i, 0] = high
        keys[i, 1] = size - low
    w[i] = floor + gap * rng.random()
    for side in range(2):
        _link(keys, links, head, side, i)
        value = w[i] * (1 - 2 * side)
        k = int(keys[i, side]) + 1
        while k < size and best[side, k] < value:
            best[side, k] = value
            k += 1


@inlined
def _link(keys: Array, links: Array, head: Array, side: int, i: int) -> None:
    """Put a unit in its bucket's list. The last bucket holds open ends, and has no list."""
    bucket = int(keys[i, side])
    if bucket < head.shape[1] - 1:
        following = head[side, bucket]
        links[i, side, 0] = following
        links[i, side, 1] = -1
        if following >= 0:
            links[following, side, 1] = i
        head[side, bucket] = i


@inlined
def _remove(bounds: Bounds, side: int, i: int) -> None:
    keys, w, links, head, best = bounds
    bucket = int(keys[i, side])
    size = head.shape[1]
    if bucket < size - 1:
        following = links[i, side, 0]
        previous = links[i, side, 1]
        if following >= 0:
            links[following, side, 1] = previous
        if previous >= 0:
            links[previous, side, 0] = following
        else:
            head[side, bucket] = following
        # Repair the stretch of the bound that this unit held. The stretches of all units add
        # up to the number of buckets.
        value = w[i] * (1 - 2 * side)
        while bucket < size - 1 and best[side, bucket + 1] == value:
            best[side, bucket + 1] = _scan(bounds, side, bucket, bucket + 1.0)
            bucket += 1


@inlined
def _scan(bounds: Bounds, side: int, bucket: int, key: float) -> float:
    keys, w, links, head, best = bounds
    largest = best[side, bucket]
    j = head[side, bucket]
    while j >= 0:
        if keys[j, side] <= key:
            largest = max(largest, w[j] * (1 - 2 * side))
        j = links[j, side, 0]
    return largest


@inlined
def _largest(bounds: Bounds, side: int, key: float) -> float:
    """The largest value among keys at or below `key`."""
    bucket = int(key)
    largest = bounds.best[side, bucket]
    if bounds.best[side, bucket + 1] > largest:
        largest = _scan(bounds, side, bucket, key)
    return largest


@kernel
def _rebuild(keys: Array, w: Array, best: Array) -> None:
    for side in range(2):
        for k in range(best.shape[1]):
            best[side, k] = -side
        for i in range(len(w)):
            k = int(keys[i, side]) + 1
            best[side, k] = max(best[side, k], w[i] * (1 - 2 * side))
        best[side, -1] = -side  # open ends bound nothing
        for k in range(1, best.shape[1] - 1):
            best[side, k] = max(best[side, k], best[side, k - 1])


@kernel
def _refresh(rng: Generator, w: Array, order: Array, starts: Array) -> None:
    """Replace w by fresh uniforms in the same order. They are uniform, so a bucket sort serves."""
    n = len(w)
    for k in range(n + 2):
        starts[k] = 0
    for i in range(n):
        starts[int(w[i] * n) + 1] += 1
    for k in range(n + 1):
        starts[k + 1] += starts[k]
    for i in range(n):
        bucket = int(w[i] * n)
        order[starts[bucket]] = i
        starts[bucket] += 1
    for k in range(1, n):
        i = order[k]
        place = k
        while place > 0 and w[order[place - 1]] > w[i]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = i
    total = 0.0
    for k in range(n):
        total += rng.standard_exponential()
        w[order[k]] = total
    total += rng.standard_exponential()
    for i in range(n):
        w[i] /= total
