"""Fiducial draws for interval-censored data (Cui, Hannig and Kosorok, 2024)."""

from functools import partial

import numpy as np
from numpy.random import Generator

from fidsurv._core.classical.npmle import Steps, innermost_cells
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.interpolation import add_curves, with_outer_knots
from fidsurv._core.curves.knots import is_atom, thin_times
from fidsurv._core.curves.taut_string import ARCSINE, FREE, ON_EITHER, ON_FLOOR
from fidsurv._core.data.instants import TINY, just_before
from fidsurv._core.data.observations import DistinctIntervals, Observations, distinct_pairs
from fidsurv._core.runtime.chains import run_chains
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.limits import MAX_ROWS, check_limit
from fidsurv._core.runtime.seeds import Settings, spawn_generators
from fidsurv._core.runtime.types import Array
from fidsurv._methods.interval import kernels
from fidsurv._methods.interval.levels import Ties

# One binomial draw costs about as much as this many single rows.
GROUP_FACTOR = 24
# Sliding the bound costs about this many rows for each distinct one, and pays from that weight on.
_SLIDE_FACTOR = 15
# Stretching runs of levels doubles a sweep's cost, and pays from about this many cells on.
_CELLS_FOR_STRETCHES = 1000
# Above this total weight, single precision cannot tell a few survivors from none.
_PRECISE_FROM = 1e6
# Each chain starts with its events placed in their intervals by a Beta of these shapes.
START_SHAPES = ((1, 3), (3, 1), (1, 1), (4, 4))


def sample_intervals(
    data: Observations, settings: Settings, grid: Array | None, solver: str
) -> tuple[Draws, Diagnostics]:
    """Run the chains, then interpolate each draw."""
    inner, pins, thinned = place_knots(data, grid, 0.75 if _is_heavy(data) else 1)
    knots = with_outer_knots(inner)
    entries, lower, upper = arrange(data.intervals, knots, data.origin)
    ties = tied_rows(data.intervals, entries)
    generators = spawn_generators(settings.random_state)
    chains = [
        partial(kernels.run_chain, rng, entries, ties, starting_point(rng, entries, shapes))
        for rng, shapes in zip(generators, START_SHAPES, strict=True)
    ]
    groups = entries.groups
    _, binomials = _pooling(entries.first[groups].astype(int), entries.after[groups].astype(int))
    rows = len(entries.first) + entries.n_cells + GROUP_FACTOR * binomials.sum()
    if ties is not None:
        rows += (_SLIDE_FACTOR * ties.slides + ties.stretches) * len(ties.weights)
    nanoseconds = 500 + 10 * rows
    values, diagnostics = run_chains(
        chains, entries.n_lower, entries.n_upper, len(inner), nanoseconds, settings, _is_heavy(data)
    )
    curve = add_curves(values, knots, lower, upper, pins, generators, settings, solver)
    times = data.endpoints.times
    first = times[0]
    last = times[-1]
    if grid is not None:
        first = first if data.origin == 0 else max(first, grid[0])
        last = min(last, grid[-1])
    axis = data.origin, first, last
    return Draws(knots, values, lower, upper, curve, "probability", *axis, thinned), diagnostics


def _is_heavy(data: Observations) -> bool:
    """Whether the draws need double precision, and so fewer knots."""
    return bool(data.weights.sum() > _PRECISE_FROM)


def place_knots(
    data: Observations, grid: Array | None, room: float, estimate: Steps | None = None
) -> tuple[Array, Array, bool]:
    """The knots, how the curve is pinned at each, and whether times were dropped.

    The jumps of an `estimate` are kept, if there is one yet.
    """
    left, right, weights = data.intervals
    exact = left == just_before(right)
    times = _kept_times(data, exact, room, estimate) if grid is None else grid
    thinned = grid is None and len(times) < len(data.endpoints.times)
    limits = just_before(times)
    knots = np.r_[times, limits[np.isin(limits, np.r_[left, right])]]
    if data.origin == 0:
        knots = np.r_[0.0, TINY, knots[knots > 0]]
    knots = np.unique(knots)

    pins = np.full(len(knots), FREE)
    jumps = is_atom(weights * exact) | (exact & (right == data.origin))
    pins[np.isin(knots, right[jumps])] = ON_EITHER
    if data.origin == 0:
        # F(0) is 0 unless there are events at 0, but the string starts just after it.
        pins[0] = pins[0] or ON_FLOOR
        pins[1] = ARCSINE
    else:
        pins[0] = ARCSINE
    pins[-1] = ARCSINE
    return knots, pins, thinned


def _kept_times(data: Observations, exact: Array, room: float, estimate: Steps | None) -> Array:
    times, ending, starting = data.endpoints
    _, right, weights = data.intervals
    # Every curve bends at an exact time, so these get half of the knots however few they are.
    exact_weights = np.bincount(times.searchsorted(right[exact]), weights[exact], len(times))
    events = ending / max(ending.sum(), 1) + exact_weights / max(exact_weights.sum(), 1)
    rises = None if estimate is None else np.diff(estimate.at(times), prepend=0)
    return times[thin_times(times, events, starting, room, rises)]


def bound_columns(
    left: Array, right: Array, knots: Array, origin: float
) -> tuple[Array, Array, Array, Array, tuple[int, int]]:
    """The column of the lower and of the upper bound that each row touches, one past the last if
    none; the column of each bound at each knot; and how many columns each bound has."""
    last_knot = len(knots) - 1

    # A row raises the lower bound from one knot on, and lowers the upper bound up to one knot.
    raises_from = np.maximum(knots.searchsorted(right), 1)
    lowers_until = np.minimum(knots.searchsorted(left, side="right") - 1, last_knot - 1)
    rises = np.unique(np.r_[0, raises_from[raises_from < last_knot]])
    falls = np.unique(np.r_[lowers_until[lowers_until >= 0], last_knot])
    dump = len(rises) + len(falls)
    lower_column = np.where(raises_from < last_knot, rises.searchsorted(raises_from), dump)
    upper_column = np.where(lowers_until >= 0, len(rises) + falls.searchsorted(lowers_until), dump)
    lower = rises.searchsorted(np.arange(len(knots)), side="right") - 1
    upper = len(rises) + falls.searchsorted(np.arange(len(knots)))
    if origin == 0:
        upper[0] = lower[0]  # nothing happens before 0
    return lower_column, upper_column, lower, upper, (len(rises), len(falls))


def arrange(
    intervals: DistinctIntervals, knots: Array, origin: float
) -> tuple[kernels.Entries, Array, Array]:
    """The kernel's entries, and the columns of the lower and upper bounds at each knot."""
    left, right, weights = intervals
    first, after, ends = innermost_cells(intervals)
    lower_column, upper_column, lower, upper, sizes = bound_columns(left, right, knots, origin)

    grouped = weights > max(2, GROUP_FACTOR)
    grouped[grouped] = weights[grouped] > GROUP_FACTOR * _pooling(first[grouped], after[grouped])[1]
    copies = np.where(grouped, 2, weights).astype(np.int64)
    remedy = "Round lower bounds down and upper bounds up, so that fewer distinct intervals remain."
    check_limit(
        "The weight that must be sampled subject by subject", copies.sum(), MAX_ROWS, remedy
    )
    groups = (np.cumsum(copies) - 2)[grouped]
    size = np.ones(copies.sum(), np.uint32)
    size[groups] = weights[grouped]
    shared_end, _ = _pooling(first[grouped], after[grouped])
    ends_shared, counts = np.unique(shared_end, return_counts=True)
    pools = np.c_[np.cumsum(counts) - counts, np.cumsum(counts), np.where(ends_shared < 0, -1, 1)]
    groups = groups[np.argsort(shared_end, kind="stable")]

    pools = np.ascontiguousarray(pools)
    first, after, raised, lowered = (
        np.repeat(x.astype(np.uint32), copies) for x in (first, after, lower_column, upper_column)
    )
    entries = kernels.Entries(first, after, size, groups, pools, raised, lowered, len(ends), *sizes)
    return entries, lower, upper


def tied_rows(intervals: DistinctIntervals, entries: kernels.Entries) -> Ties | None:
    """The distinct rows by cell, and the moves that pay on them. None if plain sweeps will do."""
    first, after, ends = innermost_cells(intervals)
    first, after, position = distinct_pairs(first, after)
    weights = np.bincount(position, intervals.weights)
    closed = after < len(ends)
    slides = bool(weights.sum() >= _SLIDE_FACTOR * len(weights))
    # Where most events are exact, respacing already moves the whole curve at once.
    is_wide = weights @ (closed & (after > first + 1)) >= weights @ closed / 2
    stretches = bool(len(ends) >= _CELLS_FOR_STRETCHES and is_wide)
    if not (slides or stretches or len(entries.pools)):
        return None
    by_after = np.argsort(after, kind="stable")
    cells = np.arange(len(ends) + 2)
    starts = np.array([first.searchsorted(cells), after[by_after].searchsorted(cells)])
    first = first.astype(np.uint32)
    after = after.astype(np.uint32)
    return Ties(first, after, weights, by_after.astype(np.uint32), starts, slides, stretches)


def _pooling(first: Array, after: Array) -> tuple[Array, Array]:
    """For each group: the end that it shares with more others, as `first` or `-after`, and the
    binomial draws that it costs in a sweep."""
    below = np.bincount(first)[first]
    above = np.bincount(after)[after]
    return np.where(below >= above, first, -after), 3 + (after - first) / np.maximum(below, above)


def starting_point(rng: Generator, entries: kernels.Entries, shapes: tuple[int, int]) -> Array:
    """Values in the order of one possible placing of the events."""
    n = len(entries.first)
    groups = entries.groups
    place = entries.first + (entries.after - entries.first) * rng.beta(*shapes, n)
    place[groups], place[groups + 1] = np.sort([place[groups], place[groups + 1]], axis=0)
    u = np.empty(n)
    u[np.argsort(place, kind="stable")] = np.arange(1, n + 1) / (n + 1)
    return u
