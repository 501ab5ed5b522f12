"""The shortest path between two staircases, in linear time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import helper, kernel
from fidsurv._core.runtime.types import Array

# How the curve is fixed at a knot before the string is pulled.
FREE = 0
ON_FLOOR = 1
ON_EITHER = 2  # the floor or the ceiling with equal chance: the mid-p rule
ARCSINE = 3  # a Beta(1/2, 1/2) point between them


class Tube(NamedTuple):
    """Where a draw keeps its bounds at each knot. The first and last knots must be pinned."""

    knots: Array
    lower_column: Array
    upper_column: Array
    pins: Array
    touches_previous: Array


def interpolate(rng: Generator, tube: Tube, values: Array) -> Array:
    """Write each draw's curve into the last columns of its row.

    Returns the floor, the ceiling and the curve of the last draw.
    """
    work = np.empty((3, len(tube.knots)))
    _interpolate(rng, tube, values, work, np.empty((3, len(tube.knots) + 1), np.uint32))
    return work


@kernel
def _interpolate(rng: Generator, tube: Tube, values: Array, work: Array, hulls: Array) -> None:
    floor = work[0]
    ceiling = work[1]
    curve = work[2]
    for draw in range(len(values)):
        _narrow_tube(rng, tube, values[draw], floor, ceiling)
        pull_string(tube.knots, floor, ceiling, curve, hulls)
        columns = values[draw, values.shape[1] - len(curve) :]
        for k in range(len(curve)):
            columns[k] = curve[k]


@helper
def _narrow_tube(rng: Generator, tube: Tube, row: Array, floor: Array, ceiling: Array) -> None:
    """Apply the pins to one draw's bounds, and allow no larger jump than they force."""
    low = 0.0
    for k in range(len(floor)):
        bound: float = np.float64(row[tube.lower_column[k]])
        high: float = np.float64(row[tube.upper_column[k]])
        low = bound if bound > low else low
        pin = tube.pins[k]
        if pin != FREE:
            if pin == ON_EITHER and rng.random() < 0.5:
                low = high
            elif pin == ARCSINE:
                low += (high - low) * np.sin(0.5 * np.pi * rng.random()) ** 2
            high = low
        if tube.touches_previous[k]:
            if ceiling[k - 1] <= low:
                floor[k - 1] = ceiling[k - 1]
                high = low
            else:
                high = min(high, ceiling[k - 1])
                floor[k - 1] = low
                ceiling[k - 1] = high
        floor[k] = low
        ceiling[k] = high


@kernel
def pull_string(x: Array, floor: Array, ceiling: Array, y: Array, corners: Array) -> None:
    """Find the taut string by the funnel algorithm. `corners` has three rows of work space.

    From the last known vertex, the apex, one hull hugs the ceiling and one the floor. A new corner
    that crosses the opposite hull fixes that hull's first points as vertices. The string rises, so
    only the corners of the two staircases can touch it.
    """
    n = len(x)
    vertices = corners[0]
    over = corners[1]
    under = corners[2]
    apex: Any = np.uint32(0)  # the type of the corners
    n_vertices = 0
    over_head = over_tail = under_head = under_tail = n - n  # a literal would compile helpers twice
    y[0] = floor[0]
    for k in range(1, n):
        pinned = floor[k] >= ceiling[k] or k == n - 1
        if pinned or ceiling[k] < ceiling[k + 1]:
            over_tail = _drop_hidden(x, ceiling, over, over_head, over_tail, k, apex, y[apex], 1.0)
            while over_tail == over_head and under_head < under_tail:
                vertex = under[under_head]
                if _turn(x, apex, y[apex], vertex, floor[vertex], k, ceiling[k]) >= 0:
                    break
                y[vertex] = floor[vertex]
                vertices[n_vertices] = vertex
                apex = vertex
                n_vertices = n_vertices + 1
                under_head = under_head + 1
            over[over_tail] = k
            over_tail = over_tail + 1
        if pinned:
            for place in range(over_head, over_tail):
                apex = vertices[n_vertices] = over[place]
                y[apex] = ceiling[apex]
                n_vertices = n_vertices + 1
            over_head = over_tail
            under_head = under_tail
        elif floor[k] > floor[k - 1]:
            under_tail = _drop_hidden(
                x, floor, under, under_head, under_tail, k, apex, y[apex], -1.0
            )
            while under_tail == under_head and over_head < over_tail:
                vertex = over[over_head]
                if _turn(x, apex, y[apex], vertex, ceiling[vertex], k, floor[k]) <= 0:
                    break
                y[vertex] = ceiling[vertex]
                vertices[n_vertices] = vertex
                apex = vertex
                n_vertices = n_vertices + 1
                over_head = over_head + 1
            under[under_tail] = k
            under_tail = under_tail + 1
    start = np.uint32(0)
    for end in vertices[:n_vertices]:
        start_x = x[start]
        start_y = y[start]
        width = x[end] - x[start]
        rise = y[end] - y[start]
        for i in range(np.uint64(start + 1), np.uint64(end)):
            line = start_y + rise * ((x[i] - start_x) / width)
            y[i] = min(max(line, floor[i]), ceiling[i])  # against rounding
        start = end


@helper
def _drop_hidden(
    x: Array,
    side: Array,
    hull: Array,
    head: int,
    tail: int,
    k: int,
    apex: int,
    apex_y: float,
    sign: float,
) -> int:
    """The end of a hull, without the corners that a line to corner k passes by."""
    while tail > head:
        last = hull[tail - 1]
        base = hull[tail - 2] if tail - head > 1 else apex
        base_y = side[base] if tail - head > 1 else apex_y
        if sign * _turn(x, base, base_y, last, side[last], k, side[k]) > 0:
            break
        tail -= 1
    return tail


@helper
def _turn(x: Array, a: int, a_y: float, b: int, b_y: float, c: int, c_y: float) -> float:
    """Above 0 if point c lies above the line through a and b."""
    return (c_y - a_y) * (x[b] - x[a]) - (b_y - a_y) * (x[c] - x[a])
