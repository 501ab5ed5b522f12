"""The likelihood of rows whose standardised time is z = x beta + g(u), with g piecewise linear.

A position u counts knots: g has a parameter at each whole u, and goes on straight past its ends.
"""

import math
from typing import NamedTuple

import numpy as np

from fidsurv._core.likelihood.densities import NARROW, Terms, between, terms
from fidsurv._core.runtime.jit import helper, inlined, reordering_kernel
from fidsurv._core.runtime.types import Array

# The knots on either side of a position, and how far it is from the first to the second.
Place = tuple[int, int, float]


class RowArrays(NamedTuple):
    """`low` and `high` are positions, as (data set, row). `entry` is -inf for no delay.

    `tilt` adds to each row's z that multiple of another broken line, whose heights are its
    stratum's `tilt_heights`. With one knot the line is u, and `tilt` is the known slope of g.
    """

    family: int
    x: Array
    weights: Array
    strata: Array
    n_knots: Array
    low: Array
    high: Array
    entry: Array
    tilt: Array
    tilt_heights: Array


class Derivatives(NamedTuple):
    """The gradient, then the information in the parts that `Expansion` has."""

    by_beta: Array
    by_heights: Array
    dense: Array
    cross: Array
    blocks: Array


@reordering_kernel
def expand(
    rows: RowArrays, data_set: int, beta: Array, heights: Array, out: Derivatives, each: Array
) -> float:
    """The log-likelihood. Its gradient and the information's lower triangle are added to `out`.

    If `each` is not empty, it gets each row's own log-likelihood. If `out` has no room for the
    information of the coefficients, that is left out.
    """
    by_beta = out.by_beta
    dense = out.dense
    x = rows.x
    total = 0.0
    for i in range(len(x)):
        low = rows.low[data_set, i]
        high = rows.high[data_set, i]
        entry = rows.entry[i]
        s = rows.strata[i]
        w = rows.weights[i]
        tilt = rows.tilt[i]
        linear = 0.0
        g = heights[s]
        last = rows.n_knots[s] - 1
        line = rows.tilt_heights[s]
        for j in range(len(beta)):
            linear += x[i, j] * beta[j]

        # `own` holds the derivatives by the z of the lower end, and `cross` is the mixed one.
        value = 0.0
        exact = high - low < NARROW
        own = Terms(0.0, 0.0, 0.0)
        first = (0, 0, 0.0)
        if exact and high > low:
            value = math.log(high - low)
            low = (low + high) / 2
        if low > -np.inf:
            first = _place(low, last)
            z = linear + _height(g, first) + _tilted(tilt, line, low)[0]
            own = terms(rows.family, z, exact)
        cross = upper_slope = upper_curvature = 0.0
        if exact:
            rise = g[first[1]] - g[first[0]] + _tilted(tilt, line, low)[1]
            value += _add_rise(out, s, first, rise, w)
        elif high < np.inf:
            second = _place(high, last)
            z = linear + _height(g, second) + _tilted(tilt, line, high)[0]
            own, (cross, upper_slope, upper_curvature) = between(own, terms(rows.family, z, False))
            _add_end(out, s, x[i], second, w * upper_slope, w * upper_curvature, w * cross)
            _add_pair(out.blocks[s], first, second, w * cross)
            _add_pair(out.blocks[s], second, first, w * cross)
        if low > -np.inf:
            _add_end(out, s, x[i], first, w * own.slope, w * own.curvature, w * cross)
        value = value + own.value
        slope = own.slope + upper_slope
        curvature = own.curvature + 2 * cross + upper_curvature
        if entry > -np.inf:  # divide by the chance of reaching the entry
            first = _place(entry, last)
            z = linear + _height(g, first) + _tilted(tilt, line, entry)[0]
            own = terms(rows.family, z, False)
            _add_end(out, s, x[i], first, -w * own.slope, -w * own.curvature, 0.0)
            value = value - own.value
            slope = slope - own.slope
            curvature = curvature - own.curvature

        total += w * value
        if len(each):
            each[i] = value
        for j in range(len(beta)):
            by_beta[j] += w * slope * x[i, j]
        for j in range(len(dense)):
            part = w * curvature * x[i, j]
            for k in range(j + 1):
                dense[j, k] -= part * x[i, k]
    return total


@reordering_kernel
def expand_batch(
    rows: RowArrays,
    data_sets: Array,
    beta: Array,
    heights: Array,
    values: Array,
    out: Derivatives,
    each: Array,
) -> None:
    """`expand` for each member."""
    for m in range(len(beta)):
        own = Derivatives(
            out.by_beta[m], out.by_heights[m], out.dense[m], out.cross[m], out.blocks[m]
        )
        values[m] = expand(rows, data_sets[m], beta[m], heights[m], own, each)


@inlined
def _place(position: float, last: int) -> Place:
    knot = int(max(min(position, last - 1.0), 0.0))
    return knot, min(knot + 1, last), (position - knot) * (last > 0)


@helper
def _tilted(tilt: float, line: Array, position: float) -> tuple[float, float]:
    """What a tilt adds to z at a position, and to its slope."""
    if tilt == 0:
        return 0.0, 0.0
    place = _place(position, len(line) - 1)
    return tilt * _height(line, place), tilt * (line[place[1]] - line[place[0]])


@inlined
def _height(g: Array, place: Place) -> float:
    return g[place[0]] + place[2] * (g[place[1]] - g[place[0]])


@reordering_kernel
def _add_end(
    out: Derivatives, s: int, x: Array, place: Place, slope: float, curvature: float, cross: float
) -> None:
    before, after, share = place
    out.by_heights[s, before] += slope * (1 - share)
    out.by_heights[s, after] += slope * share
    for j in range(out.cross.shape[2]):
        out.cross[s, before, j] -= (curvature + cross) * (1 - share) * x[j]
        out.cross[s, after, j] -= (curvature + cross) * share * x[j]
    _add_pair(out.blocks[s], place, place, curvature)


@inlined
def _add_pair(block: Array, one: Place, other: Place, curvature: float) -> None:
    block[one[0], other[0]] -= curvature * (1 - one[2]) * (1 - other[2])
    block[one[0], other[1]] -= curvature * (1 - one[2]) * other[2]
    block[one[1], other[0]] -= curvature * one[2] * (1 - other[2])
    block[one[1], other[1]] -= curvature * one[2] * other[2]


@inlined
def _add_rise(out: Derivatives, s: int, place: Place, rise: float, weight: float) -> float:
    """A density has g's slope as a factor. Returns its log."""
    before = place[0]
    after = place[1]
    curvature = weight / rise**2
    if after > before:
        out.by_heights[s, before] -= weight / rise
        out.by_heights[s, after] += weight / rise
        out.blocks[s, before, before] += curvature
        out.blocks[s, after, after] += curvature
        out.blocks[s, before, after] -= curvature
        out.blocks[s, after, before] -= curvature
    return math.log(rise) if rise > 0 else -np.inf
