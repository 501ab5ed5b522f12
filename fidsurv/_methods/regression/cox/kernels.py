"""The sampler for Cox regression from the ranks. See docs/regression.md.

Row i has a value H_i, exponential with rate exp(x_i beta), and must lie below row j of its stratum
when ``after[i] <= first[j]``. Rows are sorted by stratum and `first`. Cells are numbered through
all strata, with one more after each stratum's last. A row is open if it has no upper bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import inlined, kernel
from fidsurv._core.runtime.types import Array

# Bounds are recorded as 1 - exp(-H) up to this H, and then with a tail that float32 resolves.
BEND = 4.0


class Rows(NamedTuple):
    """Stratum s has the rows from `starts[s]`, and the columns of bounds from `columns[s, 0]`:
    lower ones, then from `columns[s, 1]` upper ones. A row's column is -1 if it bounds nothing."""

    x: Array
    first: Array
    after: Array
    is_open: Array
    starts: Array
    lower_column: Array
    upper_column: Array
    columns: Array


class Work(NamedTuple):
    """`sequence` lists each stratum's rows in the reverse of the order in which they leave."""

    rates: Array
    sequence: Array
    order: Array
    links: Array
    counts: Array
    numbers: Array
    by_cell: Array
    ranks: Array
    vectors: Array
    matrices: Array


def work_for(rows: Rows, n_columns: int) -> Work:
    """Work arrays for one chain."""
    (n, p), n_cells = rows.x.shape, int(rows.after.max()) + 1
    sequence, order, links = np.empty((3, n), np.int32)
    return Work(
        np.empty((2, n)), sequence, order, links, np.empty(2 * n + 2, np.int32),
        np.empty(max(n, n_columns)), np.empty((2, n_cells)), np.empty(n_cells, np.int32),
        np.empty((6, p)), np.empty((3, p, p)),
    )  # fmt: skip


@kernel
def run_chain(
    rng: Generator, rows: Rows, root: Array, hazards: Array, beta: Array, work: Work,
    thin: int, out: Array,
) -> None:  # fmt: skip
    """Fill each row of `out` with beta and the bounds after `thin` more sweeps.

    `root` times its transpose is the proposal's covariance. If it is all 0, beta stays.
    """
    rates = work.rates[0]
    _set_rates(rows.x, beta, rates)
    weight = _log_weight(rows, rates, work)
    for draw in range(len(out)):
        for _ in range(thin):
            for s in range(len(rows.starts) - 1):
                _redraw(rng, rows, rows.starts[s], rows.starts[s + 1], rates, hazards, work)
                _arrange(rows, rows.starts[s], rows.starts[s + 1], hazards, work)
            if root[0, 0] != 0:
                weight = _move(rng, rows, root, beta, weight, work)
            for s in range(len(rows.starts) - 1):
                _respace(rng, rows, rows.starts[s], rows.starts[s + 1], rates, hazards, work)
        for k in range(len(beta)):
            out[draw, k] = beta[k]
        if out.shape[1] > len(beta):
            _record(rows, hazards, work.numbers, out[draw, len(beta) :])


@kernel
def _set_rates(x: Array, beta: Array, rates: Array) -> None:
    for i in range(len(x)):
        total = 0.0
        for k in range(len(beta)):
            total += x[i, k] * beta[k]
        rates[i] = math.exp(min(max(total, -300.0), 300.0))


@kernel
def _redraw(
    rng: Generator, rows: Rows, start: int, stop: int, rates: Array, hazards: Array, work: Work
) -> None:
    """Draw each H between the new values below it and the old values above it."""
    first, after, ceiling, top = rows.first, rows.after, work.by_cell[0], work.by_cell[1]
    smallest = np.inf
    ceiling[first[stop - 1] + 1], top[first[stop - 1] + 1] = smallest, 0.0
    for i in range(stop - 1, start - 1, -1):
        smallest = min(smallest, hazards[i])
        ceiling[first[i]], top[first[i]] = smallest, 0.0
    floor = 0.0
    for i in range(start, stop):
        floor = max(floor, top[first[i]])
        room, wait = ceiling[after[i]] - floor, rng.standard_exponential() / rates[i]
        if wait >= room:  # without memory, an exponential wraps round into the truncated one
            wait = wait % room if wait < 1e6 * room else room * rng.random()
        hazards[i] = floor + wait
        top[after[i]] = max(top[after[i]], hazards[i])


@kernel
def _arrange(rows: Rows, start: int, stop: int, hazards: Array, work: Work) -> None:
    """Sort the closed rows by H. Each open row leaves just after the last one below it."""
    order, counts, links, ranks, logs = (
        work.order,
        work.counts,
        work.links,
        work.ranks,
        work.numbers,
    )
    size, least, most = 0, np.inf, -np.inf
    for i in range(start, stop):
        if not rows.is_open[i]:
            logs[i] = math.log(max(hazards[i], 1e-300))
            size, least, most = size + 1, min(least, logs[i]), max(most, logs[i])
    scale = 2 * size / (most - least + 1e-9)
    for k in range(2 * size + 2):
        counts[k] = 0
    for i in range(start, stop):
        if not rows.is_open[i]:
            links[i] = int((logs[i] - least) * scale)
            counts[links[i] + 1] += 1
    for k in range(2 * size + 1):
        counts[k + 1] += counts[k]
    for i in range(start, stop):
        if not rows.is_open[i]:
            order[counts[links[i]]] = i
            counts[links[i]] += 1
    for k in range(1, size):
        row, place = order[k], k
        while place > 0 and hazards[order[place - 1]] > hazards[row]:
            order[place], place = order[place - 1], place - 1
        order[place] = row

    for cell in range(rows.first[start], rows.first[stop - 1] + 2):
        ranks[cell] = 0
    for k in range(size):
        ranks[rows.after[order[k]]], counts[k + 1] = k + 1, -1
    below, counts[0] = 0, -1
    for i in range(start, stop):
        below = max(below, ranks[rows.first[i]])
        if rows.is_open[i]:
            links[i], counts[below] = counts[below], i
    place = start
    for k in range(size, -1, -1):
        row = counts[k]
        while row >= 0:
            work.sequence[place], place, row = row, place + 1, links[row]
        if k > 0:
            work.sequence[place], place = order[k - 1], place + 1


@kernel
def partial_likelihood(
    rows: Rows, rates: Array, work: Work, slope: Array, curvature: bool
) -> float:
    """The log of Cox's partial likelihood of the present order, and its `slope`. With
    `curvature`, the information is left in the first of the work's matrices."""
    x, p, moment = rows.x, len(slope), work.vectors[5]
    information, second = work.matrices[0], work.matrices[1]
    value, product = 0.0, 1.0
    _clear(slope)
    for k in range(p * curvature):
        _clear(information[k])
    for s in range(len(rows.starts) - 1):
        total = 0.0
        _clear(moment)
        for k in range(p * curvature):
            _clear(second[k])
        for place in range(rows.starts[s], rows.starts[s + 1]):
            i = work.sequence[place]
            total += rates[i]
            for k in range(p):
                moment[k] += rates[i] * x[i, k]
            if not rows.is_open[i]:
                inverse = 1 / total
                product *= rates[i] * inverse
                if product < 1e-30:  # a logarithm for each row would cost more than the rest
                    value, product = value + math.log(product), 1.0
                for k in range(p):
                    slope[k] += x[i, k] - moment[k] * inverse
            for k in range(p * curvature):
                for m in range(p):
                    second[k, m] += rates[i] * x[i, k] * x[i, m]
                    if not rows.is_open[i]:
                        information[k, m] += (second[k, m] - moment[k] * moment[m] / total) / total
    return value + math.log(product)


@inlined
def _clear(vector: Array) -> None:
    for k in range(len(vector)):
        vector[k] = 0.0


@kernel
def _log_weight(rows: Rows, rates: Array, work: Work) -> float:
    """Half the log determinant of the covariance of x within strata, under the rates as weights."""
    x, p, mean, spread = rows.x, rows.x.shape[1], work.vectors[5], work.matrices[2]
    for k in range(p):
        _clear(spread[k])
    for s in range(len(rows.starts) - 1):
        start, stop, total = rows.starts[s], rows.starts[s + 1], 0.0
        _clear(mean)
        for i in range(start, stop):
            total += rates[i]
            for k in range(p):
                mean[k] += rates[i] * x[i, k]
        for k in range(p):
            mean[k] /= total
        for i in range(start, stop):
            share = rates[i] * (stop - start) / total
            for k in range(p):
                part = share * (x[i, k] - mean[k])
                for m in range(k + 1):
                    spread[k, m] += part * (x[i, m] - mean[m])
    value = 0.0
    for k in range(p):  # Cholesky's method, in place
        for m in range(k + 1):
            rest = spread[k, m]
            for j in range(m):
                rest -= spread[k, j] * spread[m, j]
            spread[k, m] = rest / spread[m, m] if m < k else math.sqrt(max(rest, 0.0))
        if not spread[k, k] > 0:
            return -np.inf
        value += math.log(spread[k, k])
    return value


@kernel
def _move(rng: Generator, rows: Rows, root: Array, beta: Array, weight: float, work: Work) -> float:
    """Propose all or part of a Newton step, with its noise. Returns the weight's new log."""
    slope, step, proposal = work.vectors[0], work.vectors[1], work.vectors[2]
    p, rates, new_rates = len(beta), work.rates[0], work.rates[1]
    part = 1.0 if rng.random() < 0.7 else 0.5 * rng.random() + 0.01
    noise = math.sqrt(part * (2 - part))
    ratio = -weight - partial_likelihood(rows, rates, work, slope, False)
    for k in range(p):
        score = rng.standard_normal()
        step[k], ratio = part * _column_dot(root, k, slope) + noise * score, ratio + score**2 / 2
    for k in range(p):
        proposal[k] = beta[k]
        for m in range(p):
            proposal[k] += root[k, m] * step[m]
    _set_rates(rows.x, proposal, new_rates)
    new_weight = _log_weight(rows, new_rates, work)
    ratio += new_weight + partial_likelihood(rows, new_rates, work, slope, False)
    for k in range(p):
        ratio -= ((step[k] + part * _column_dot(root, k, slope)) / noise) ** 2 / 2
    if not ratio > -rng.standard_exponential():
        return weight
    for k in range(p):
        beta[k] = proposal[k]
    for i in range(len(rates)):
        rates[i] = new_rates[i]
    return new_weight


@inlined
def _column_dot(matrix: Array, column: int, vector: Array) -> float:
    total = 0.0
    for k in range(len(vector)):
        total += matrix[k, column] * vector[k]
    return total


@kernel
def _respace(
    rng: Generator, rows: Rows, start: int, stop: int, rates: Array, hazards: Array, work: Work
) -> None:
    """Given the order, each spacing is exponential with the summed rate of those at risk."""
    at_risk, total, level = work.numbers, 0.0, 0.0
    for place in range(start, stop):
        total += rates[work.sequence[place]]
        at_risk[place] = total
    for place in range(stop - 1, start - 1, -1):
        i = work.sequence[place]
        if rows.is_open[i]:
            hazards[i] = level + rng.standard_exponential() / rates[i]
        else:
            hazards[i] = level = level + rng.standard_exponential() / at_risk[place]


@kernel
def _record(rows: Rows, hazards: Array, bounds: Array, out: Array) -> None:
    for s in range(len(rows.starts) - 1):
        begin, middle, end = rows.columns[s, 0], rows.columns[s, 1], rows.columns[s, 2]
        for j in range(begin, end):
            bounds[j] = 0.0 if j < middle else np.inf
        for i in range(rows.starts[s], rows.starts[s + 1]):
            low, high = rows.lower_column[i], rows.upper_column[i]
            if low >= 0:
                bounds[low] = max(bounds[low], hazards[i])
            if high >= 0:
                bounds[high] = min(bounds[high], hazards[i])
        _record_running(bounds, out, begin, middle, 1)
        _record_running(bounds, out, end - 1, middle - 1, -1)


@inlined
def _record_running(bounds: Array, out: Array, start: int, stop: int, way: int) -> None:
    running, value = -way * np.inf, 1.0
    for j in range(start, stop, way):
        if way * bounds[j] > way * running:
            running = bounds[j]
            tail = math.exp(-BEND) / (1 + running - BEND)
            value = -math.expm1(-running) if running < BEND else 1 - tail
        out[j] = value
