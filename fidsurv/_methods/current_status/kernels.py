"""Likelihood-ratio limits for current-status data, at every assessment time in near-linear time.

Forcing F = p between two times caps the isotonic fit of the earlier assessments at p, and floors
that of the later ones. One pass of pooling adjacent violators gives the fit of every prefix, as
a chain of blocks. The later assessments, reversed and with their outcomes swapped, are prefixes.
"""

from typing import NamedTuple

import numpy as np

from fidsurv._core.runtime.jit import kernel
from fidsurv._core.runtime.types import Array


class Prefixes(NamedTuple):
    """For the first i times: their totals, where their fit's last block starts, and its
    log-likelihood."""

    positives: Array
    totals: Array
    block_start: Array
    log_likelihood: Array


def fit_prefixes(positives: Array, totals: Array) -> Prefixes:
    """The isotonic fit of every prefix of the counts."""
    size = len(totals) + 1
    sums = np.r_[0.0, np.cumsum(positives)], np.r_[0.0, np.cumsum(totals)]
    prefixes = Prefixes(*sums, np.zeros(size, np.int64), np.zeros(size))
    _pool(prefixes)
    return prefixes


@kernel
def _pool(prefixes: Prefixes) -> None:
    x, n, block_start, log_likelihood = prefixes
    for end in range(1, len(x)):
        start = end - 1
        while start > 0:
            earlier = block_start[start]
            last_rate = (x[end] - x[start]) / (n[end] - n[start])
            if (x[start] - x[earlier]) / (n[start] - n[earlier]) < last_rate:
                break
            start = earlier
        block_start[end] = start
        hits = x[end] - x[start]
        trials = n[end] - n[start]
        log_likelihood[end] = log_likelihood[start] + _binomial(hits, trials, hits / trials)


@kernel
def _binomial(hits: float, trials: float, p: float) -> float:
    misses = trials - hits
    return (hits * np.log(p) if hits else 0.0) + (misses * np.log1p(-p) if misses else 0.0)


@kernel
def _capped(prefixes: Prefixes, end: int, cap: float) -> float:
    """The log-likelihood of a prefix's fit, capped."""
    x, n, block_start, log_likelihood = prefixes
    start = end
    while start > 0:
        earlier = block_start[start]
        if x[start] - x[earlier] <= cap * (n[start] - n[earlier]):
            break
        start = earlier
    return log_likelihood[start] + _binomial(x[end] - x[start], n[end] - n[start], cap)


@kernel
def find_limits(
    forward: Prefixes, backward: Prefixes, estimate: Array, critical: float, first: int, out: Array
) -> None:
    """Fill `out[k]` with the limits of F after the first `first + k` times, by bisection."""
    n_times = len(forward.totals) - 1
    floor = forward.log_likelihood[n_times] - critical / 2
    for k in range(len(out)):
        i = first + k
        for side in range(2):
            inside = estimate[i]
            outside = float(side)
            p = outside
            for _ in range(46):
                if _capped(forward, i, p) + _capped(backward, n_times - i, 1 - p) > floor:
                    inside = p
                else:
                    outside = p
                p = (inside + outside) / 2
            out[k, side] = inside
