"""The shortest path between two staircases, in linear time."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import inlined, kernel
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


class Hull(NamedTuple):
    """The corners of one staircase that the string may yet touch: `corners[head:tail]`."""

    heights: Array
    corners: Array
    head: int
    tail: int


def interpolate(rng: Generator, tube: Tube, values: Array) -> None:
    """Write each draw's curve into the last columns of its row."""
    n = len(tube.knots)
    _interpolate(rng, tube, values, np.empty((3, n)), np.empty((2, n + 1), np.int64))


@kernel
def _interpolate(rng: Generator, tube: Tube, values: Array, work: Array, hulls: Array) -> None:
    floor, ceiling, curve = work[0], work[1], work[2]
    for draw in range(len(values)):
        narrow_tube(rng, tube, values[draw], floor, ceiling)
        pull_string(tube.knots, floor, ceiling, curve, hulls)
        columns = values[draw, values.shape[1] - len(curve) :]
        for k in range(len(curve)):
            columns[k] = curve[k]


@kernel
def narrow_tube(rng: Generator, tube: Tube, row: Array, floor: Array, ceiling: Array) -> None:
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
                floor[k - 1], high = ceiling[k - 1], low
            else:
                high = min(high, ceiling[k - 1])
                floor[k - 1], ceiling[k - 1] = low, high
        floor[k], ceiling[k] = low, high


@kernel
def pull_string(x: Array, floor: Array, ceiling: Array, y: Array, hulls: Array) -> None:
    """Find the taut string by the funnel algorithm.

    From the last known bend, the apex, one hull hugs the floor and one the ceiling. A new corner
    that crosses the opposite hull fixes that hull's first points as bends. The string rises, so
    only the corners of the two staircases can touch it.
    """
    n = len(x)
    under, over, apex = Hull(floor, hulls[0], 0, 0), Hull(ceiling, hulls[1], 0, 0), 0
    y[0] = floor[0]
    for k in range(1, n):
        pinned = floor[k] >= ceiling[k] or k == n - 1
        if pinned or ceiling[k] < ceiling[k + 1]:
            over, under, apex = _add_corner(x, y, k, 1.0, over, under, apex)
        if pinned:
            for bend in over.corners[over.head : over.tail]:
                apex = _draw_line(x, y, apex, bend, ceiling[bend])
            under, over = Hull(floor, hulls[0], 0, 0), Hull(ceiling, hulls[1], 0, 0)
        elif floor[k] > floor[k - 1]:
            under, over, apex = _add_corner(x, y, k, -1.0, under, over, apex)
    for k in range(n):
        y[k] = min(max(y[k], floor[k]), ceiling[k])  # against rounding


@inlined
def _add_corner(
    x: Array, y: Array, k: int, sign: float, own: Hull, far: Hull, apex: int
) -> tuple[Hull, Hull, int]:
    (side, hull, head, tail), (far_side, far_hull, far_head, far_tail) = own, far
    while tail > head:
        last = hull[tail - 1]
        base = hull[tail - 2] if tail - head > 1 else apex
        base_y = side[base] if tail - head > 1 else y[apex]
        rise, last_rise = side[k] - base_y, side[last] - base_y
        if sign * (rise * (x[last] - x[base]) - last_rise * (x[k] - x[base])) > 0:
            break
        tail -= 1
    while tail == head and far_head < far_tail:
        bend = far_hull[far_head]
        rise, bend_rise = side[k] - y[apex], far_side[bend] - y[apex]
        if sign * (rise * (x[bend] - x[apex]) - bend_rise * (x[k] - x[apex])) >= 0:
            break
        apex = _draw_line(x, y, apex, bend, far_side[bend])
        far_head += 1
    hull[tail] = k
    return Hull(side, hull, head, tail + 1), Hull(far_side, far_hull, far_head, far_tail), apex


@inlined
def _draw_line(x: Array, y: Array, start: int, end: int, end_y: float) -> int:
    start_x, start_y = x[start], y[start]
    width, rise = x[end] - start_x, end_y - start_y
    for k in range(start + 1, end):
        y[np.uint64(k)] = start_y + rise * ((x[np.uint64(k)] - start_x) / width)
    y[end] = end_y
    return end
