"""Count the pairs of rows whose order a risk score gets right."""

from fidsurv._core.runtime.jit import inlined, kernel
from fidsurv._core.runtime.types import Array


@kernel
def count_pairs(
    ends: tuple, orders: tuple[Array, ...], ranks: Array, weights: Array, tree: Array
) -> tuple[float, float]:
    """The weight of the pairs in which the earlier row ranks higher, and of all ordered pairs.

    Ties count half. `ranks` start at 1, and `tree` is a zeroed Fenwick tree over them.
    """
    right_way = pairs = earlier = 0.0
    (left, right), (by_left, by_right), added = ends, orders, 0
    for j in by_left:
        while added < len(by_right) and right[by_right[added]] <= left[j]:
            i = by_right[added]
            node, earlier, added = ranks[i], earlier + weights[i], added + 1
            while node < len(tree):
                tree[node] += weights[i]
                node += node & -node
        pairs += weights[j] * earlier
        right_way += weights[j] * (
            earlier - (_up_to(tree, ranks[j]) + _up_to(tree, ranks[j] - 1)) / 2
        )
    return right_way, pairs


@inlined
def _up_to(tree: Array, rank: int) -> float:
    total, node = 0.0, rank
    while node > 0:
        total += tree[node]
        node -= node & -node
    return total
