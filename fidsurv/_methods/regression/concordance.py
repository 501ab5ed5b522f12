"""Count the pairs of rows whose order a risk score gets right."""

import numpy as np

from fidsurv._core.data.frames import members_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.jit import inlined, kernel
from fidsurv._core.runtime.types import Array


def concordance(risks: Array, strata: Array, rows: Observations) -> float:
    """Among pairs of one stratum whose order is known, the share that the risks get right.

    It is NaN if there is no such pair. With late entry, the later row must have entered before
    the earlier one's interval ends.
    """
    totals = np.zeros(2)
    truncation = rows.truncation_times
    # Equal rows must tie, however the sums of their risks were rounded.
    risks = np.round(risks / (np.abs(risks).max() or 1), 12)
    for own in members_of(strata):
        left, right = (side[own] for side in rows.half_open)
        ranks = 1 + np.unique(risks[own], return_inverse=True)[1]
        weights = rows.weights[own]
        starts = {1: left}
        if rows.entry is not None:
            starts[-1] = truncation[own]
        for sign, start in starts.items():
            orders = (np.argsort(start), np.argsort(right))
            tree = np.zeros(len(own) + 1)
            totals += sign * np.array(_count_pairs((start, right), orders, ranks, weights, tree))
    return float(totals[0] / totals[1]) if totals[1] > 0 else np.nan


@kernel
def _count_pairs(
    ends: tuple, orders: tuple[Array, ...], ranks: Array, weights: Array, tree: Array
) -> tuple[float, float]:
    """The weight of the pairs in which the earlier row ranks higher, and of all ordered pairs.

    Ties count half. `ranks` start at 1, and `tree` is a zeroed Fenwick tree over them.
    """
    right_way = pairs = earlier = 0.0
    left, right = ends
    by_left, by_right = orders
    added = 0
    for j in by_left:
        while added < len(by_right) and right[by_right[added]] <= left[j]:
            i = by_right[added]
            node = ranks[i]
            earlier = earlier + weights[i]
            added = added + 1
            while node < len(tree):
                tree[node] += weights[i]
                node += node & -node
        pairs += weights[j] * earlier
        not_higher = (_up_to(tree, ranks[j]) + _up_to(tree, ranks[j] - 1)) / 2
        right_way += weights[j] * (earlier - not_higher)
    return right_way, pairs


@inlined
def _up_to(tree: Array, rank: int) -> float:
    total = 0.0
    node = rank
    while node > 0:
        total += tree[node]
        node -= node & -node
    return total
