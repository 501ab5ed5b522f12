"""Maximum likelihood over mixtures of fixed components, and the shares that come near it.

`table[j, d]` is the likelihood of distinct unit d under component j, and the units' `shares` add
up to 1. With a cost for each component's mass, the mean log-likelihood less the total cost is
concave. Its maximum has a total cost of 1, and with equal costs it is the Kiefer-Wolfowitz
estimate. Each step is Newton's, on the few components that hold mass or want it (Wang, 2007).
"""

from typing import NamedTuple

import numpy as np

from fidsurv._core.runtime.jit import inlined, kernel, reordering_kernel
from fidsurv._core.runtime.types import Array

# Likelihoods are scaled to at most 1 for each unit. The floor keeps every logarithm finite.
FLOOR = 1e-100
_NEGLIGIBLE = 1e-12
_MAX_STEPS = 500
# A unit starts in a component that has at least this share of its largest likelihood.
_GOOD_START = 0.5


class Work(NamedTuple):
    """Arrays with an entry for each unit, and then arrays for components."""

    fitted: Array
    ratio: Array
    change: Array
    gain: Array
    cost: Array
    active: Array
    free: Array
    vectors: Array
    hessian: Array
    factor: Array


class NearBest(NamedTuple):
    """The mixtures whose mean log-likelihood is within `allowance` of its `peak`."""

    table: Array
    shares: Array
    peak: float
    allowance: float


def work_for(table: Array) -> Work:
    """Work arrays for one thread, with every cost at 1."""
    size, n_units = table.shape
    fitted, ratio, change = np.empty((3, n_units))
    gain = np.empty(size)
    cost = np.ones(size)
    vectors = np.empty((4, size))
    active, free = np.empty((2, size), np.int64)
    hessian, factor = np.empty((2, size, size))
    return Work(fitted, ratio, change, gain, cost, active, free, vectors, hessian, factor)


@kernel
def maximise(
    table: Array, shares: Array, mass: Array, tolerance: float, max_steps: int, work: Work
) -> tuple[float, float]:
    """Improve `mass` in place. Returns its mean log-likelihood, and a bound on the shortfall."""
    cost = work.cost
    gain = work.gain
    for step in range(max_steps + 1):
        shortfall = _assess(table, shares, mass, work)
        if shortfall < tolerance or step == max_steps:
            break
        if shortfall > 0.1 or not _newton_step(table, shares, mass, work):
            # EM repairs units of tiny likelihood, which would stall Newton's method.
            for j in range(len(mass)):
                mass[j] *= gain[j] / cost[j]
            if shortfall > 0.1:
                _assess(table, shares, mass, work)
                _newton_step(table, shares, mass, work)
    value = 0.0
    for d in range(len(shares)):
        value += shares[d] * np.log(work.fitted[d])
    return value, shortfall


@kernel
def _assess(table: Array, shares: Array, mass: Array, work: Work) -> float:
    """Scale the masses to a total cost of 1, and find the derivative by each."""
    fitted = work.fitted
    ratio = work.ratio
    total = _dot(mass, work.cost)
    for d in range(len(shares)):
        fitted[d] = 0.0
    for j in range(len(mass)):
        mass[j] /= total
        if mass[j] > 0:
            _add(fitted, mass[j], table[j])
    for d in range(len(shares)):
        ratio[d] = shares[d] / fitted[d]
    largest = 1.0
    for j in range(len(mass)):
        work.gain[j] = _dot(table[j], ratio)
        largest = max(largest, work.gain[j] / work.cost[j])
    return np.log(largest)


@kernel
def _newton_step(table: Array, shares: Array, mass: Array, work: Work) -> bool:
    """Whether the step raised the objective."""
    fitted, ratio, change, gain, cost, active, _, vectors, hessian, _ = work
    size = 0
    last = len(mass) - 1
    for j in range(len(mass)):
        below = max(j - 1, 0)
        above = min(j + 1, last)
        here = gain[j] / cost[j]
        peak = here > 1 and here >= gain[below] / cost[below] and here >= gain[above] / cost[above]
        if mass[j] > 0 or peak:
            active[size] = j
            size += 1
    for a in range(size):
        row = table[active[a]]
        for d in range(len(shares)):
            change[d] = row[d] * ratio[d] / fitted[d]
        hessian[a, a] = _dot(change, row)
        # Likelihoods have one peak, so components that are far apart share no unit.
        overlap = True
        for b in range(a - 1, -1, -1):
            hessian[a, b] = hessian[b, a] = _dot(change, table[active[b]]) if overlap else 0.0
            overlap = hessian[a, b] ** 2 > _NEGLIGIBLE**2 * hessian[a, a] * hessian[b, b]
    target = vectors[0]
    proposal = vectors[1]
    for a in range(size):
        j = active[a]
        ridge = 1e-10 * hessian[a, a] + 1e-12
        hessian[a, a] += ridge
        target[a], proposal[a] = 2 * gain[j] - cost[j] + ridge * mass[j], mass[j]
    _descend_to_nonnegative(size, work)

    spent = 0.0
    for d in range(len(shares)):
        change[d] = -fitted[d]
    for a in range(size):
        _add(change, proposal[a], table[active[a]])
        spent += cost[active[a]] * (proposal[a] - mass[active[a]])
    length = 1.0
    for _ in range(30):
        rise = -length * spent
        for d in range(len(shares)):
            relative = length * change[d] / fitted[d]
            rise += shares[d] * np.log1p(relative) if relative > -0.999 else -np.inf
        if rise > 0:
            for a in range(size):
                mass[active[a]] = (1 - length) * mass[active[a]] + length * proposal[a]
            return True
        length /= 2
    return False


@inlined
def _descend_to_nonnegative(size: int, work: Work) -> None:
    """Head for the quadratic's minimum, and drop each component whose mass reaches 0."""
    free = work.free
    proposal = work.vectors[1]
    solution = work.vectors[2]
    for a in range(size):
        free[a] = a
    while size > 0:
        _solve(size, work)
        length = 1.0
        blocking = -1
        for k in range(size):
            if not solution[k] >= 0:
                reach = proposal[free[k]] / (proposal[free[k]] - solution[k])
                if blocking < 0 or reach < length:
                    length = reach
                    blocking = k
        for k in range(size):
            moved = proposal[free[k]] + length * (solution[k] - proposal[free[k]])
            proposal[free[k]] = moved if moved > 0 and k != blocking else 0.0
        if blocking < 0:
            return
        size -= 1
        for k in range(blocking, size):
            free[k] = free[k + 1]


@kernel
def _solve(size: int, work: Work) -> None:
    """Cholesky's method on the free components, skipping the zeros that start each row."""
    free = work.free
    hessian = work.hessian
    factor = work.factor
    target = work.vectors[0]
    solution = work.vectors[2]
    starts = work.vectors[3]
    for i in range(size):
        start = 0
        while hessian[free[i], free[start]] == 0:
            start += 1
        starts[i], remainder = start, target[free[i]]
        for j in range(start, i + 1):
            value = hessian[free[i], free[j]]
            for k in range(max(start, int(starts[j])), j):
                value -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = value / factor[j, j]
                remainder -= factor[i, j] * solution[j]
            else:
                factor[i, i] = np.sqrt(max(value, _NEGLIGIBLE * hessian[free[i], free[i]]))
        solution[i] = remainder / factor[i, i]
    for i in range(size - 1, -1, -1):
        solution[i] /= factor[i, i]
        for k in range(int(starts[i]), i):
            solution[k] -= factor[i, k] * solution[i]


@reordering_kernel
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for k in range(len(x)):
        total += x[k] * y[k]
    return total


@inlined
def _add(total: Array, factor: float, x: Array) -> None:
    for d in range(len(x)):
        total[d] += factor * x[d]


@kernel
def largest_share(
    near: NearBest, mass: Array, count: int, discount: float, work: Work
) -> tuple[float, float]:
    """The most mass that the first `count` components can hold in a mixture that is `near` best.

    Their cost is lowered by the factor exp(-discount) until the maximum has lost that much. By
    duality every discount gives an upper bound, so stopping early errs on the safe side.
    Returns the bound, and the discount to try next time.
    """
    table, shares, peak, allowance = near
    bound = 1.0
    too_small = 0.0
    too_large = np.inf
    for _ in range(30):
        for j in range(len(mass)):
            work.cost[j] = np.exp(-discount) if j < count else 1.0
        value, shortfall = maximise(table, shares, mass, 0.01 * allowance, 50, work)
        bound = min(bound, np.expm1(peak - allowance - value - shortfall) / np.expm1(-discount))
        inside = total = 0.0
        for j in range(len(mass)):
            inside = inside + mass[j] * (j < count)
            total = total + mass[j]
        loss = max(peak - value + np.log(total), 1e-3 * allowance)
        share = inside / total
        if loss < allowance:
            too_small = discount
        else:
            too_large = discount
        if abs(loss / allowance - 1) < 0.1 or (loss < allowance and bound - share < 1e-6):
            break
        discount = min(discount * min(max(np.sqrt(allowance / loss), 0.2), 5.0), 20.0)
        if not too_small < discount < too_large:
            if too_large == np.inf:
                break
            discount = np.sqrt(too_small * too_large)
    return max(bound, 0.0), discount


def best_mixture(table: Array, shares: Array, tolerance: float) -> tuple[Array, float, float]:
    """The masses of the rows of `table`, their mean log-likelihood, and its shortfall."""
    mass = _sparse_start(table, shares)
    work = work_for(table)
    for _ in range(_MAX_STEPS // 2):  # short calls, so that Ctrl-C is answered
        value, shortfall = maximise(table, shares, mass, tolerance, 2, work)
        if shortfall < tolerance:
            break
    return mass, value, shortfall


def _sparse_start(table: Array, shares: Array) -> Array:
    """Masses on few components, because dropping each from a Newton step costs a factorisation."""
    best = table.argmax(axis=0)
    enough = _GOOD_START * table.max(axis=0)
    mass = np.zeros(len(table))
    waiting = np.ones(len(shares), bool)
    while waiting.any():
        component = best[waiting].min()
        served = waiting & ((table[component] >= enough) | (best == component))
        mass[component] = shares[served].sum()
        waiting &= ~served
    return mass
