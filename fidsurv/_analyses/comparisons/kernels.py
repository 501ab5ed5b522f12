"""Sums of scores by group, under random relabelling within strata."""

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import kernel
from fidsurv._core.runtime.streams import next_uniform, start_stream
from fidsurv._core.runtime.types import Array


@kernel
def permute(
    rng: Generator, scores: Array, sizes: Array, totals: Array, sums: Array, squares: Array
) -> None:
    """Add each relabelling's sums to `sums[r, g]`, and its sums of squares to `squares[r, g, h]`,
    times the share of group h in the stratum.

    `scores` lie stratum by stratum and are shuffled in place. `sizes` is (stratum, group), and
    `totals` holds each stratum's sum of squares. A stratum's scores add up to 0, so its largest
    group needs no draws.
    """
    n_groups = sizes.shape[1]
    for r in range(len(sums)):
        stop = 0
        stream = start_stream(rng)
        for s in range(len(sizes)):
            here = stop
            largest = 0
            for g in range(n_groups):
                stop += sizes[s, g]
                largest = g if sizes[s, g] > sizes[s, largest] else largest
            count = stop - here
            sum_left = 0.0
            square_left = totals[s]
            for step in range(1, n_groups + 1):
                g = (largest + step) % n_groups
                total = sum_left
                square = square_left
                if g != largest:
                    total = square = 0.0
                    for _ in range(sizes[s, g]):
                        stream, share = next_uniform(stream)
                        other = np.uint64(here + int(share * (stop - here)))
                        value = scores[other]
                        scores[other] = scores[np.uint64(here)]
                        scores[np.uint64(here)] = value
                        total = total + value
                        square = square + value * value
                        here = here + 1
                    sum_left = sum_left - total
                    square_left = square_left - square
                sums[r, g] += total
                for h in range(n_groups):
                    squares[r, g, h] += square * sizes[s, h] / count


@kernel
def permute_at_risk(
    rng: Generator, shuffle: bool, rows: tuple, at_risk: Array, sums: Array, variances: Array
) -> None:
    """Add each relabelling's sums to `sums[r]`, and their variance to `variances[r]`.

    In each stratum, which ends at one of `stops`, rows lie in the reverse of the order in which
    they leave. `factors` is 0 but at the row that completes a risk set with events.
    """
    labels, scores, factors, stops = rows
    n_groups = len(at_risk)
    for r in range(len(sums)):
        start = 0
        stream = start_stream(rng)
        for stop in stops:
            for g in range(n_groups):
                at_risk[g] = 0.0
            for i in range(start, stop):
                stream, share = next_uniform(stream)
                other = i + int(share * (stop - i)) if shuffle else i
                labels[i], labels[other] = labels[other], labels[i]
                sums[r, labels[i]] += scores[i]
                at_risk[labels[i]] += 1
                if factors[i] > 0:
                    for g in range(n_groups):
                        part = factors[i] * at_risk[g]
                        variances[r, g, g] += part * (i + 1 - start)
                        for h in range(n_groups):
                            variances[r, g, h] -= part * at_risk[h]
            start = stop
