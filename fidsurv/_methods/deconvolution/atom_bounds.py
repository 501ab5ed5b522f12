"""Both bounds at the knots, from the atoms of the lower one.

Given those, the other units are independent, so the upper bound takes one pass over them.
"""

import math

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime import elementary
from fidsurv._core.runtime.jit import inlined, kernel
from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution.atom_kernels import State, Types, Work, log_factors

_GAUSS = math.sqrt(0.15)


@kernel
def record(rng: Generator, types: Types, state: State, work: Work, out: Array) -> None:
    """Write the lower bound, then draw every free unit for the upper bound. It also refits."""
    count = state.size[0]
    n_knots = len(types.knots)
    upper = work.upper
    order = _sort(types, state, work)
    places = work.sorted_atoms[0]
    tops = work.sorted_atoms[1]
    by_size = work.sorted_atoms[2]
    masses = work.sorted_atoms[3]
    hits = work.sorted_atoms[4]
    summed = work.sorted_atoms[5]
    whole = 0.0
    for k in range(count):
        places[k], masses[k] = state.places[order[k]], state.masses[order[k]]
        tops[k] = whole = whole + masses[k]
        by_size[k] = log_factors(types.binomial, places[k])[1] if k < count - 1 else 0.0
    k = 0
    for j in range(n_knots):
        while k < count - 1 and places[k] <= types.knots[j]:
            k += 1
        out[j] = tops[k - 1] / whole if k else 0.0
        upper[j] = whole
    j = 0
    for k in range(count - 1):
        j = _lower_the_bound(types, state.holders[order[k]], places[k], 1.0, tops[k], j, upper)

    for d in range(len(state.free)):
        x = types.counts[d]
        size = types.sizes[d]
        log_coefficient = types.log_coefficients[d]
        for k in range(count - 1):
            log = log_coefficient + x * places[k] + size * by_size[k]
            hits[k] = masses[k] * elementary.exp(max(log, -400.0)) * (log > -400)
        total = 0.0
        for k in range(count - 1):
            summed[k] = total = total + hits[k]
        summed[count - 1] = state.fitted[d] = total + masses[count - 1] * (1 - types.can_hold[d])
        if types.counts[d] > 0 and state.fitted[d] > 0:
            _draw_units(rng, types, d, int(state.free[d]), count, work)
    for j in range(n_knots):
        out[n_knots + j] = max(upper[j] / whole, out[j])


@inlined
def _draw_units(rng: Generator, types: Types, d: int, n: int, count: int, work: Work) -> None:
    """A free unit's value lies in an atom's mass, as likely as that atom makes its count."""
    places = work.sorted_atoms[0]
    tops = work.sorted_atoms[1]
    summed = work.sorted_atoms[5]
    masses = work.sorted_atoms[3]
    knots = types.knots
    upper = work.upper
    beyond = 1.0
    k = 0
    j = 0
    for left in range(n, 0, -1):  # in rising order
        beyond *= math.exp(-rng.standard_exponential() / left)
        target = (1 - beyond) * summed[count - 1]
        while k < count - 1 and summed[k] <= target:
            k += 1
        start = summed[k - 1] if k else 0.0
        value = tops[k] - masses[k] * (summed[k] - target) / max(summed[k] - start, 1e-300)
        while j < len(knots) and upper[j] <= value:
            j += 1
        if j < len(knots) and knots[j] < places[k]:
            _lower_the_bound(types, d, places[k], rng.random(), value, j, upper)


@kernel
def _lower_the_bound(
    types: Types, d: int, place: float, share: float, value: float, j: int, upper: Array
) -> int:
    """Apply a unit whose interval holds `place`, from knot j on. A `share` of 1 puts its upper end
    there. Returns the first knot that a later unit could lower."""
    while j < len(upper) and upper[j] <= value:
        j += 1
    if j == len(upper) or types.counts[d] == 0:
        return j
    if place == np.inf:  # every trial succeeded, and the lower end is Beta(size, 1)
        end = -math.log(math.expm1(-math.log(share) / types.sizes[d]))
    else:
        x = types.counts[d]
        size = types.sizes[d]
        end = _lower_end(types.binomial, x, size, place, share, types.knots[j])
    while j < len(upper) and types.knots[j] <= end:
        upper[j] = value
        j = j + 1
    return j


@kernel
def _lower_end(
    binomial: bool, x: float, size: float, place: float, share: float, least: float
) -> float:
    """Go down from `place` until the lower end's law has lost `share` of the count's probability
    there. Any end below `least` is as good as another."""
    size = size + binomial
    base = log_factors(binomial, place)[1]
    # All densities are relative to that at `place`.
    remaining = share / (x * math.exp(base * binomial))
    here = place
    for step in range(200):
        by_size = log_factors(binomial, here)[1]
        rate = -math.expm1(by_size) if binomial else -by_size
        slope = x - size * rate
        if step == 0 and least > -np.inf:  # the density is log-concave, so this bounds its mass
            reach = here - least
            if reach <= 0 or remaining > reach * math.exp(min(max(-slope, 0.0) * reach, 50.0)):
                return -np.inf
        needed = remaining / math.exp(x * (here - place) + size * (by_size - base))
        # The step that would be right if the log density were straight.
        bent = slope * needed
        if abs(bent) < 1e-9:
            length = needed
        elif bent >= 1:
            length = np.inf
        else:
            length = -math.log1p(-bent) / slope
        # Over a longer step than this, three Gauss points would not follow the density.
        curvature = size * rate * (1 - rate * binomial)
        scale = 1 / (1 + abs(slope) / 2 + math.sqrt(curvature))
        if abs(length) < 1e-4 * scale or (here < least and remaining > 0):
            return here - min(length, scale)
        length = min(max(length, -scale), scale)
        for node, weight in ((0.5 - _GAUSS, 5 / 18), (0.5, 8 / 18), (0.5 + _GAUSS, 5 / 18)):
            at = here - length * node
            log = x * (at - place) + size * (log_factors(binomial, at)[1] - base)
            remaining -= length * weight * math.exp(log)
        here -= length
    return here


@inlined
def _sort(types: Types, state: State, work: Work) -> Array:
    """The atoms in order of place: by the knots between which they lie, then by insertion."""
    count = state.size[0]
    order = work.order[0]
    cells = work.order[1]
    starts = work.starts
    for j in range(len(starts)):
        starts[j] = 0
    for k in range(count):
        low = 0
        high = len(types.knots)
        while low < high:
            middle = (low + high) // 2
            is_past = types.knots[middle] < state.places[k]
            low, high = (middle + 1, high) if is_past else (low, middle)
        cells[k] = low
        starts[low + 1] += 1
    for j in range(len(starts) - 1):
        starts[j + 1] += starts[j]
    for k in range(count):
        order[starts[cells[k]]] = k
        starts[cells[k]] += 1
    for k in range(1, count):
        atom = order[k]
        at = k
        while at > 0 and state.places[order[at - 1]] > state.places[atom]:
            order[at] = order[at - 1]
            at = at - 1
        order[at] = atom
    return order
