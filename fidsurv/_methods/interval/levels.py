"""Moves of the upper bound's distinct values, its levels, with every other u integrated out.

A single u steps only as far as its neighbour, about 1 / n. Without the others, each row gives the
length of its stretch of the bound to the power of its weight, less one if it holds a level.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime import elementary
from fidsurv._core.runtime.jit import helper, reordering_kernel
from fidsurv._core.runtime.types import Array

# A stretch overshoots the best height by this share of the way there, which speeds the chain.
_OVERSHOOT = 0.7


class Ties(NamedTuple):
    """The distinct rows, sorted by `first`, and whether to slide single levels and to stretch runs.

    `by_after` lists the rows by `after`. Cell c starts the rows from `starts[0, c]` on, and ends
    those in that list from `starts[1, c]` on.
    """

    first: Array
    after: Array
    weights: Array
    by_after: Array
    starts: Array
    slides: bool
    stretches: bool


class Work(NamedTuple):
    """Level j has the cells from `edges[j]` to the next edge. A stretch of height d adds d `shape`
    to each cell, and makes each row that it touches longer by the share d `changes`."""

    powers: Array
    edges: Array
    shape: Array
    changes: Array
    counts: Array


def work_for(ties: Ties) -> Work:
    """Work arrays for one chain."""
    size = ties.starts.shape[1]
    powers, changes, counts = np.empty((3, len(ties.first) + 3))
    return Work(powers, np.empty(size + 1, np.int64), np.zeros(size), changes, counts)


@helper
def move_levels(rng: Generator, ties: Ties, ceiling: Array, work: Work) -> None:
    """Make the moves that `ties` asks for."""
    if not (ties.slides or ties.stretches):
        return
    last = _choose_holders(rng, ties, ceiling, work)
    for level in range(1, last if ties.slides else 0):
        _slide(rng, ties, ceiling, work.powers, work.edges[level], work.edges[level + 1])
    if ties.stretches:
        # There are about sqrt(n) levels, and the curve errs alike over the root of that many.
        length = 2 * max(1, int(0.4 * math.sqrt(last) * 3 ** rng.random()))
        for start in range(-int(rng.random() * length), last - 1, length):
            if start + length > 1:
                _stretch(rng, ties, ceiling, work, max(start, 0), min(start + length, last))


@helper
def _choose_holders(rng: Generator, ties: Ties, ceiling: Array, work: Work) -> int:
    """Set the powers and edges, and return the last level, which is 1. Level 0 is 0."""
    first = ties.first
    after = ties.after
    weights = ties.weights
    starts = ties.starts[0]
    powers = work.powers
    edges = work.edges
    ceiling[0], edges[0], edges[1], last = 0.0, 0, 1, 1  # the redraw never reads that cell
    for row in range(len(weights)):
        powers[row] = weights[row]
    for cell in range(1, len(ceiling) - 1):
        if ceiling[cell + 1] > ceiling[cell]:
            holder = starts[cell]
            total = 0.0
            for row in range(starts[cell], starts[cell + 1]):
                share = weights[row] / (ceiling[after[row]] - ceiling[first[row]])
                total += share
                holder = row if rng.random() * total < share else holder
            powers[holder] -= 1
            last += 1
            edges[last] = cell + 1
    return last


@helper
def _slide(rng: Generator, ties: Ties, ceiling: Array, powers: Array, begin: int, end: int) -> None:
    """Move one level, by slice sampling."""
    low = ceiling[begin - 1]
    value = ceiling[begin]
    high = ceiling[end]
    bar = _log_density(ties, ceiling, powers, begin, end, value) - rng.standard_exponential()
    for _ in range(100):
        tried = low + (high - low) * rng.random()
        if low < tried < high and _log_density(ties, ceiling, powers, begin, end, tried) > bar:
            for cell in range(begin, end):
                ceiling[cell] = tried
            return
        low, high = (tried, high) if tried < value else (low, tried)


@helper
def _log_density(
    ties: Ties, ceiling: Array, powers: Array, begin: int, end: int, value: float
) -> float:
    """If the cells from `begin` up to `end` had this value."""
    total = 0.0
    for row in range(ties.starts[0, begin], ties.starts[0, end]):
        total += powers[row] * np.log(ceiling[ties.after[row]] - value)
    for place in range(ties.starts[1, begin], ties.starts[1, end]):
        row = ties.by_after[place]
        total += powers[row] * np.log(value - ceiling[ties.first[row]])
    return total


@helper
def _stretch(rng: Generator, ties: Ties, ceiling: Array, work: Work, low: int, high: int) -> None:
    """Move the level midway between two, and stretch those on either side to follow it.

    It is a Metropolis-Hastings step, with a proposal from Newton's.
    """
    powers, edges, shape, changes, counts = work
    middle = (low + high) // 2
    first = ties.first
    after = ties.after
    by_after = ties.by_after
    starts = ties.starts
    begin = np.uint64(edges[low + 1])
    end = np.uint64(edges[high])
    bottom = ceiling[edges[low]]
    top = ceiling[end]
    below = 1 / (ceiling[edges[middle]] - bottom)
    above = 1 / (top - ceiling[edges[middle]])
    for cell in range(begin, end):
        shape[cell] = min((ceiling[cell] - bottom) * below, (top - ceiling[cell]) * above)

    # The Jacobian of the stretch is like two more rows.
    changes[0] = below
    counts[0] = middle - low - 1
    changes[1] = -above
    counts[1] = high - middle - 1
    size = np.uint64(2)
    for row in range(np.uint64(starts[0, begin]), np.uint64(starts[0, end])):
        a = first[row]
        b = after[row]
        changes[size], counts[size] = (shape[b] - shape[a]) / (ceiling[b] - ceiling[a]), powers[row]
        size += np.uint64(1)
    for place in range(np.uint64(starts[1, begin]), np.uint64(starts[1, end])):
        ending = by_after[place]
        a = first[ending]
        b = after[ending]
        changes[size], counts[size] = shape[b] / (ceiling[b] - ceiling[a]), powers[ending]
        size += np.uint64(a < begin)  # the others are listed already

    slope, curvature = _derivatives(changes[:size], counts, 0.0)
    noise = rng.standard_normal()
    spare = 1 - _OVERSHOOT**2
    height = (1 + _OVERSHOOT) * slope / curvature + noise * math.sqrt(spare / curvature)
    if height * below > -1 and height * above < 1:
        slope, new_curvature = _derivatives(changes[:size], counts, height)
        miss = height + (1 + _OVERSHOOT) * slope / new_curvature
        back = math.log(new_curvature / curvature) + noise * noise
        back -= miss * miss * new_curvature / spare
        if _gain(changes[:size], counts, height) + back / 2 > -rng.standard_exponential():
            for cell in range(begin, end):
                ceiling[cell] += height * shape[cell]
    for cell in range(begin, end):
        shape[cell] = 0.0


@reordering_kernel
def _derivatives(changes: Array, counts: Array, height: float) -> tuple[float, float]:
    """The slope of the log density, and its curvature with a little added for the two walls."""
    below = changes[0] / (1 + height * changes[0])
    above = changes[1] / (1 + height * changes[1])
    slope = 0.0
    curvature = below**2 + above**2
    for k in range(len(changes)):
        rate = changes[k] / (1 + height * changes[k])
        slope = slope + counts[k] * rate
        curvature = curvature + counts[k] * rate * rate
    return slope, curvature


@reordering_kernel
def _gain(changes: Array, counts: Array, height: float) -> float:
    """The rise in the log density. Small changes take a series that vectorises."""
    total = 0.0
    large = 0
    for k in range(len(changes)):
        s = height * changes[k] / (2 + height * changes[k])
        q = s * s
        series = elementary.log_of_ratio(s)
        total += counts[k] * series if q < 0.002 else 0.0
        large += q >= 0.002
    for k in range(len(changes) if large else 0):
        s = height * changes[k] / (2 + height * changes[k])
        if s * s >= 0.002:
            total += counts[k] * math.log1p(height * changes[k])
    return total
