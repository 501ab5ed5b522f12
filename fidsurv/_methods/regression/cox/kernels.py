"""A Gibbs sampler for one stratum's baseline, with the coefficients held (docs/regression.md).

Row i has a value H_i, exponential with its rate, and must lie below row j when
``after[i] <= first[j]``. Rows are sorted by `first`. A row is open if it has no upper bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import inlined, kernel
from fidsurv._core.runtime.types import Array

# Bounds are recorded as 1 - exp(-H) up to this H, and then with a tail that float32 resolves.
TAIL_START = 4.0
# Without the extra subject, the last one at risk would take the curve to 0 at every rate. Leaving
# this much at risk gives about the jump of the plain estimate.
FEWEST_LEFT = 0.5


class OrderedRows(NamedTuple):
    """The first `n_lower` columns of a draw are lower bounds, and the next `n_upper` upper ones.
    A row that bounds nothing has the column after those. With `records_twice`, the same bounds
    without the extra subject follow."""

    rates: Array
    first: Array
    after: Array
    is_open: Array
    lower_column: Array
    upper_column: Array
    n_lower: int
    n_upper: int
    records_twice: bool


class Work(NamedTuple):
    """`sequence` lists the rows in the reverse of the order in which they leave."""

    sequence: Array
    order: Array
    links: Array
    counts: Array
    numbers: Array
    by_cell: Array
    ranks: Array
    levels: Array


def work_for(rows: OrderedRows) -> Work:
    """Work arrays for one chain."""
    n = len(rows.rates)
    n_cells = int(rows.after.max()) + 1
    sequence, order, links = np.empty((3, n), np.int32)
    counts = np.empty(2 * n + 2, np.int32)
    ranks = np.empty(n_cells, np.int32)
    numbers = np.empty(max(n, rows.n_lower + rows.n_upper + 1))
    by_cell = np.empty((2, n_cells))
    levels = np.empty((4, n + 1))
    return Work(sequence, order, links, counts, numbers, by_cell, ranks, levels)


@kernel
def run_chain(
    rng: Generator, rows: OrderedRows, hazards: Array, work: Work, thin: int, out: Array
) -> None:
    """Fill each row of `out` with the bounds after `thin` more sweeps."""
    for draw in range(len(out)):
        for _ in range(thin):
            _redraw(rng, rows, hazards, work)
            _merge_open_rows(rows, _sort_closed_rows(rows, hazards, work), work)
            _respace(rng, rows, hazards, work)
        _record(rows, hazards, hazards, work.numbers, out[draw])
        if rows.records_twice:
            _remove_extra_subject(rows, hazards, work)
            second = out[draw, rows.n_lower + rows.n_upper :]
            _record(rows, work.levels[2], work.levels[3], work.numbers, second)


@kernel
def _redraw(rng: Generator, rows: OrderedRows, hazards: Array, work: Work) -> None:
    """Draw each H between the new values below it and the old values above it."""
    first = rows.first
    after = rows.after
    ceiling = work.by_cell[0]
    top = work.by_cell[1]
    smallest = np.inf
    ceiling[first[-1] + 1] = smallest
    top[first[-1] + 1] = 0.0
    for i in range(len(first) - 1, -1, -1):
        smallest = min(smallest, hazards[i])
        ceiling[first[i]] = smallest
        top[first[i]] = 0.0
    floor = 0.0
    for i in range(len(first)):
        floor = max(floor, top[first[i]])
        room = ceiling[after[i]] - floor
        wait = rng.standard_exponential() / rows.rates[i]
        # An exponential modulo a length is the exponential truncated there.
        turns = np.floor(wait / room)
        wait = max(wait - turns * min(room, 1e300), 0.0) if turns < 1e6 else room * rng.random()
        hazards[i] = floor + wait
        top[after[i]] = max(top[after[i]], hazards[i])


@kernel
def _sort_closed_rows(rows: OrderedRows, hazards: Array, work: Work) -> int:
    """Put the rows with an upper bound into `order` by H, and return their number.

    A bucket sort on log H nearly orders them in linear time, and an insertion sort finishes.
    """
    order = work.order
    starts = work.counts
    buckets = work.links
    logs = work.numbers
    size = 0
    least = np.inf
    most = -np.inf
    for i in range(len(hazards)):
        if not rows.is_open[i]:
            logs[i] = math.log(max(hazards[i], 1e-300))
            size = size + 1
            least = min(least, logs[i])
            most = max(most, logs[i])
    scale = 2 * size / (most - least + 1e-9)
    for k in range(2 * size + 2):
        starts[k] = 0
    for i in range(len(hazards)):
        if not rows.is_open[i]:
            buckets[i] = int((logs[i] - least) * scale)
            starts[buckets[i] + 1] += 1
    for k in range(2 * size + 1):
        starts[k + 1] += starts[k]
    for i in range(len(hazards)):
        if not rows.is_open[i]:
            order[starts[buckets[i]]] = i
            starts[buckets[i]] += 1
    for k in range(1, size):
        row = order[k]
        place = k
        while place > 0 and hazards[order[place - 1]] > hazards[row]:
            order[place] = order[place - 1]
            place = place - 1
        order[place] = row
    return size


@kernel
def _merge_open_rows(rows: OrderedRows, size: int, work: Work) -> None:
    """Fill `sequence`. An open row leaves the risk set just after the last event that precedes it.

    Those that leave after the k-th event form a linked list: `heads[k]`, then along `links`.
    """
    order = work.order
    heads = work.counts
    links = work.links
    last_rank = work.ranks
    for cell in range(len(last_rank)):
        last_rank[cell] = 0
    for k in range(size):
        last_rank[rows.after[order[k]]] = k + 1
        heads[k + 1] = -1
    below = 0
    heads[0] = -1
    for i in range(len(rows.first)):
        below = max(below, last_rank[rows.first[i]])
        if rows.is_open[i]:
            links[i] = heads[below]
            heads[below] = i
    place = 0
    for k in range(size, -1, -1):
        row = heads[k]
        while row >= 0:
            work.sequence[place], place, row = row, place + 1, links[row]
        if k > 0:
            work.sequence[place] = order[k - 1]
            place = place + 1


@kernel
def _respace(rng: Generator, rows: OrderedRows, hazards: Array, work: Work) -> None:
    """Given the order, each spacing is exponential with the summed rate of those at risk."""
    rates = rows.rates
    at_risk = work.numbers
    total = 0.0
    for place in range(len(rates)):
        total += rates[work.sequence[place]]
        at_risk[place] = total

    level = 0.0
    for place in range(len(rates) - 1, -1, -1):
        i = work.sequence[place]
        if not rows.is_open[i]:
            level += rng.standard_exponential() / at_risk[place]
            hazards[i] = level
        else:
            hazards[i] = level + rng.standard_exponential() / rates[i]


@kernel
def _remove_extra_subject(rows: OrderedRows, hazards: Array, work: Work) -> None:
    """Fill the last two rows of `levels` with each row's H, and with that of the event before it.

    An event among K now takes a Beta(1, K - 1) part, as in the Bayesian bootstrap. The upper bound
    stops at the event before, since the spacing after that was the extra subject's.
    """
    old = work.levels[0]
    new = work.levels[1]
    own = work.levels[2]
    previous = work.levels[3]
    old[0] = 0.0
    new[0] = 0.0
    count = 0
    for place in range(len(hazards) - 1, -1, -1):
        i = work.sequence[place]
        if not rows.is_open[i]:
            factor = (place + 1) / max(place, FEWEST_LEFT)
            old[count + 1] = hazards[i]
            new[count + 1] = new[count] + (hazards[i] - old[count]) * factor
            previous[i] = new[count]
            own[i] = new[count + 1]
            count += 1
    for i in range(len(hazards)):
        if rows.is_open[i]:
            below = 0
            above = count + 1
            while above - below > 1:
                middle = (below + above) // 2
                if old[middle] < hazards[i]:
                    below = middle
                else:
                    above = middle
            previous[i] = new[below]
            own[i] = new[below]


@kernel
def _record(rows: OrderedRows, lows: Array, highs: Array, bounds: Array, out: Array) -> None:
    """Each row raises the lower bound to its value in `lows`, and holds the upper to `highs`."""
    middle = rows.n_lower
    end = rows.n_lower + rows.n_upper
    for j in range(end + 1):
        bounds[j] = 0.0 if j < middle else np.inf
    for i in range(len(rows.first)):
        low = rows.lower_column[i]
        high = rows.upper_column[i]
        bounds[low] = max(bounds[low], lows[i])
        bounds[high] = min(bounds[high], highs[i])
    _record_running(bounds, out, 0, middle, 1)
    _record_running(bounds, out, end - 1, middle - 1, -1)


@inlined
def _record_running(bounds: Array, out: Array, start: int, stop: int, way: int) -> None:
    running = -way * np.inf
    value = 1.0
    for j in range(start, stop, way):
        if way * bounds[j] > way * running:
            running = bounds[j]
            tail = math.exp(-TAIL_START) / (1 + running - TAIL_START)
            value = -math.expm1(-running) if running < TAIL_START else 1 - tail
        out[j] = value
