"""The sampler for deconvolution with many units of few types.

Every unit is integrated out but those that hold a jump of the lower bound. The state is those
atoms: a place on the working scale, logit or log, an unnormalised mass, and the type of the unit
that holds it. Atom 0 is the mass left over at the end of the axis. Atoms are born, move and die.
They number about the square root of the units times the distinct counts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime import elementary
from fidsurv._core.runtime.jit import inlined, kernel, reordering_kernel
from fidsurv._core.runtime.types import Array

FLOOR = 1e-200


class Types(NamedTuple):
    """The distinct pairs of a count and its size, with their `weights`.

    `log_coefficients` are the factors of their probabilities that hold no rate. `can_hold` is 0
    where every trial succeeded.
    """

    binomial: bool
    counts: Array
    sizes: Array
    weights: Array
    log_coefficients: Array
    can_hold: Array
    knots: Array
    moves: int


class State(NamedTuple):
    """`size[0]` atoms. For each type: the units that hold none, and its summed probability."""

    size: Array
    places: Array
    masses: Array
    holders: Array
    free: Array
    fitted: Array


class Work(NamedTuple):
    """Arrays for each type, atom and knot."""

    chances: Array
    inverse: Array
    changes: Array
    order: Array
    starts: Array
    sorted_atoms: Array
    upper: Array


class Sums(NamedTuple):
    """All atoms' `mass`, the units that hold none, and the total by which a holder is chosen."""

    mass: float
    n_free: float
    choice: float


def work_for(types: Types) -> Work:
    """Work arrays for one chain. There is room for every unit to hold an atom."""
    room = int(types.weights.sum()) + 2
    n_knots = len(types.knots)
    chances, inverse, changes = np.empty((3, len(types.counts)))
    upper = np.empty(n_knots)
    order = np.empty((2, room), np.int32)
    starts = np.empty(n_knots + 2, np.int32)
    return Work(chances, inverse, changes, order, starts, np.empty((6, room)), upper)


@kernel
def advance(
    rng: Generator, types: Types, state: State, work: Work, sweeps: int, fresh: bool
) -> None:
    """Make some sweeps. The summed probabilities are `fresh` just after a record."""
    for sweep in range(sweeps):
        if sweep > 0 or not fresh:
            _refit(types, state, work)
        _sweep(rng, types, state, work)


@inlined
def log_factors(binomial: bool, place: float) -> tuple[float, float]:
    """What a count and a size are multiplied by, in the log of a probability."""
    if not binomial:
        return place, -math.exp(place)
    return place, -max(place, 0.0) - math.log1p(math.exp(-abs(place)))


@kernel
def _set_chances(types: Types, place: float, work: Work) -> None:
    """Each type's probability at one rate."""
    chances = work.chances
    if place == np.inf:
        for d in range(len(chances)):
            chances[d] = 1.0 - types.can_hold[d]
    else:
        by_count, by_size = log_factors(types.binomial, place)
        for d in range(len(chances)):
            log = types.counts[d] * by_count + types.sizes[d] * by_size
            log += types.log_coefficients[d]
            chances[d] = elementary.exp(max(log, -400.0)) * (log > -400)


@kernel
def _refit(types: Types, state: State, work: Work) -> None:
    """Sum the probabilities afresh, so that rounding does not build up."""
    for d in range(len(state.fitted)):
        state.fitted[d] = 0.0
    for k in range(state.size[0]):
        _set_chances(types, state.places[k], work)
        for d in range(len(state.fitted)):
            state.fitted[d] += state.masses[k] * work.chances[d]


@reordering_kernel
def _add(types: Types, state: State, work: Work, mass: float) -> float:
    """Add mass at the rate in `chances`. Returns the total by which a holder is chosen."""
    total = 0.0
    for d in range(len(state.fitted)):
        state.fitted[d] = max(state.fitted[d] + mass * work.chances[d], FLOOR)
        work.inverse[d] = 1 / state.fitted[d]
        total += state.free[d] * types.can_hold[d] * work.inverse[d]
    return total


@reordering_kernel
def _gain(types: Types, state: State, work: Work, mass: float) -> tuple[float, float]:
    """The rise in the free units' log-likelihood if that were done, and the new total."""
    gain = total = 0.0
    free = state.free
    changes = work.changes
    large = 0
    for d in range(len(free)):
        changes[d] = change = max(mass * work.chances[d] * work.inverse[d], 1e-15 - 1)
        # A series that vectorises. Logarithms for every type would take most of the time.
        s = change / (2 + change)
        square = s * s
        series = elementary.log_of_ratio(s)
        gain += free[d] * series if square < 0.01 else 0.0
        large += square >= 0.01
        total += free[d] * types.can_hold[d] * work.inverse[d] / (1 + change)
    for d in range(len(free) if large else 0):
        if abs(changes[d]) > 0.18 and (changes[d] / (2 + changes[d])) ** 2 >= 0.01:
            gain += free[d] * math.log1p(changes[d])
    return gain, total


@kernel
def _sweep(rng: Generator, types: Types, state: State, work: Work) -> None:
    """Each move is a Metropolis-Hastings step."""
    count = state.size[0]
    whole = 0.0
    n_free = 0.0
    for k in range(count):
        whole += state.masses[k]
    # Only the masses' shares matter, so their total is drawn afresh.
    factor = rng.standard_gamma(float(count)) / whole
    for k in range(count):
        state.masses[k] *= factor
    for d in range(len(state.free)):
        state.fitted[d] = state.fitted[d] * factor
        work.chances[d] = 0.0
        n_free += state.free[d]
    sums = Sums(whole * factor, n_free, _add(types, state, work, 0.0))
    for move in range(types.moves):
        bar = -rng.standard_exponential()  # the log ratio that a move must beat
        if move % 16 == 15:
            sums = _rescale_leftover(rng, types, state, work, sums, bar)
        elif move % 2 == 1:
            sums = _replace(rng, types, state, work, sums) if state.size[0] > 1 else sums
        elif rng.random() < 0.5:
            sums = _give_birth(rng, types, state, work, sums, bar) if sums.choice != 0 else sums
        elif state.size[0] > 1:
            sums = _remove(rng, types, state, work, sums, bar)


@inlined
def _rescale_leftover(
    rng: Generator, types: Types, state: State, work: Work, sums: Sums, bar: float
) -> Sums:
    """A random walk on the log of the mass at the end of the axis, at any of several scales."""
    step = rng.standard_normal() * 1000 ** -rng.random()
    added = state.masses[0] * math.expm1(step)
    _set_chances(types, np.inf, work)
    fit = _gain(types, state, work, added)[0] - sums.n_free * math.log1p(added / sums.mass)
    if not fit + step - added > bar:  # with the walk's Jacobian, and the mass's Exp(1) law
        return sums
    state.masses[0] += added
    return Sums(sums.mass + added, sums.n_free, _add(types, state, work, added))


@inlined
def _give_birth(
    rng: Generator, types: Types, state: State, work: Work, sums: Sums, bar: float
) -> Sums:
    """A free unit takes a new atom. The worse its type is fitted, the likelier it is chosen."""
    d = _choose(types, state, work, rng.random() * sums.choice)
    mass = rng.standard_exponential()
    place = _propose(rng, types, d)
    count = state.size[0]
    _set_chances(types, place, work)
    state.free[d] -= 1
    fit = _gain(types, state, work, mass)[0] - (sums.n_free - 1) * math.log1p(mass / sums.mass)
    if not fit + math.log(sums.choice * sums.mass / count**2) > bar:
        state.free[d] += 1
        return sums
    state.places[count] = place
    state.masses[count] = mass
    state.holders[count] = d
    state.size[0] += 1
    return Sums(sums.mass + mass, sums.n_free - 1, _add(types, state, work, mass))


@inlined
def _remove(rng: Generator, types: Types, state: State, work: Work, sums: Sums, bar: float) -> Sums:
    """The reverse of a birth, for an atom chosen uniformly. The last atom takes its slot."""
    places = state.places
    masses = state.masses
    holders = state.holders
    last = state.size[0] - 1
    k = 1 + int(rng.random() * last)
    d = holders[k]
    mass = masses[k]
    _set_chances(types, places[k], work)
    gain, choice = _gain(types, state, work, -mass)
    choice += work.inverse[d] / (1 + work.changes[d])  # its holder is free again
    fit = gain - sums.n_free * math.log1p(-mass / sums.mass)
    if not fit - math.log(choice * (sums.mass - mass) / last**2) > bar:
        return sums
    places[k], masses[k], holders[k] = places[last], masses[last], holders[last]
    state.size[0], state.free[d] = last, state.free[d] + 1
    return Sums(sums.mass - mass, sums.n_free + 1, _add(types, state, work, -mass))


@kernel
def _replace(rng: Generator, types: Types, state: State, work: Work, sums: Sums) -> Sums:
    """Move an atom, which keeps its holder. That of an outlying unit could never die.

    Most steps are local: where rates pile up at an end, a fresh atom seldom lands among them.
    """
    k = 1 + int(rng.random() * (state.size[0] - 1))
    holder = state.holders[k]
    old = state.places[k]
    ratio = 0.0
    if rng.random() < 0.25:
        place = _propose(rng, types, holder)
        mass = rng.standard_exponential()
    else:
        x = types.counts[holder] + 1
        size = types.sizes[holder] + types.binomial
        spread = math.sqrt(1 / x + (1 / (size - x) if types.binomial else 0.0))
        place = old + spread * rng.standard_normal()
        growth = 0.5 * rng.standard_normal()
        mass = state.masses[k] * math.exp(growth)
        by_size = log_factors(types.binomial, place)[1] - log_factors(types.binomial, old)[1]
        ratio = x * (place - old) + size * by_size + growth - (mass - state.masses[k])
    _set_chances(types, state.places[k], work)
    for d in range(len(work.chances)):
        work.changes[d] = state.masses[k] * work.chances[d]
    _set_chances(types, place, work)
    for d in range(len(work.chances)):
        work.chances[d] = mass * work.chances[d] - work.changes[d]
    added = mass - state.masses[k]
    ratio += _gain(types, state, work, 1.0)[0] - sums.n_free * math.log1p(added / sums.mass)
    if not ratio > -rng.standard_exponential():
        return sums
    state.places[k] = place
    state.masses[k] = mass
    return Sums(sums.mass + added, sums.n_free, _add(types, state, work, 1.0))


@inlined
def _propose(rng: Generator, types: Types, d: int) -> float:
    """The upper end of a unit's interval."""
    rest = types.sizes[d] - types.counts[d]
    below = rng.standard_gamma(rest) if types.binomial else types.sizes[d]
    return math.log(rng.standard_gamma(types.counts[d] + 1) / below)


@inlined
def _choose(types: Types, state: State, work: Work, target: float) -> int:
    chosen = 0
    for d in range(len(state.free)):
        share = state.free[d] * types.can_hold[d] * work.inverse[d]
        chosen = d if share > 0 else chosen
        target = target - share
        if target < 0:
            break
    return chosen
