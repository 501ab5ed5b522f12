"""Simultaneous bands and the tests that invert them (Cui and Hannig, 2019, section 2.3).

A guarded interval keeps bias and noise apart. The bias is a slack around the estimate, and only
what lies outside the slack counts as distance. Each time counts in a norm by its scale: what a
deviation is divided by, or for "l2" the weight of its square.
"""

from dataclasses import dataclass

import numpy as np

from fidsurv._core.curves import pointwise
from fidsurv._core.curves.estimate import middle_ranks, tail_rank
from fidsurv._core.curves.kinds import Bounds, Kind, Pair, hull
from fidsurv._core.curves.random_curves import RandomCurve, nodes_within
from fidsurv._core.data.instants import just_after
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array

BAND_NORMS = ("sup", "standardized")
TEST_NORMS = (*BAND_NORMS, "l2")
# Near a known end the spread goes to 0, and dividing by it would magnify interpolation error.
_SMALLEST_RELATIVE_SCALE = 0.25


@dataclass(frozen=True, eq=False)
class Spread:
    """How far each draw strays from the slack, `low` to `high`, around the pointwise median.

    Only the nodes that are `counted` enter a distance.
    """

    nodes: Array
    counted: Array
    centre: Array
    low: Array
    high: Array
    scale: Array
    norm: str
    distances: Array

    def distance_to_zero(self) -> float:
        """The distance from the slack to the zero curve."""
        excess = np.maximum(np.maximum(self.low, -self.high), 0)[self.counted, None]
        distances = _combine([_partial(excess, self.scale[self.counted], self.norm)], self.norm)
        return float(distances[0])

    def p_value(self, distance: float) -> float:
        """The share of draws at least this far out, counting the hypothesis as one of them."""
        if np.isnan(distance) or np.isnan(self.distances).any():
            raise FloatingPointError("The curves are not numbers somewhere in the window.")
        return float((1 + (self.distances >= distance).sum()) / (1 + len(self.distances)))

    def band(self, alpha: float) -> Pair:
        """The lower and the upper edge of the band, at each node."""
        radius = np.sort(self.distances)[-1 - tail_rank(len(self.distances), alpha)]
        return self.low - radius * self.scale, self.high + radius * self.scale


def measure_spread(
    curve: RandomCurve, window: tuple[float, float], norm: str, n_jobs: int | None
) -> Spread:
    """Measure each draw's distance. A draw is as far out as the further side of its envelope."""
    nodes = nodes_within(curve.knots, *window, steps=curve.has_steps)
    counted = np.ones(len(nodes), bool)
    described = nodes
    if curve.inspections is not None:
        counted[1:-1] = np.isin(nodes[1:-1], curve.inspections)
        described = nodes_within(curve.knots, *window)  # the curve itself has no steps

    needs_deviation = norm != "sup" or curve.inspections is not None

    def describe(block: slice) -> Array:
        values = np.sort(curve.central(described[block]), axis=1)
        centre = values[:, middle_ranks(values.shape[1])].mean(axis=1)
        return np.array([centre, values.std(axis=1) if needs_deviation else centre])

    blocks = pointwise.blocks_of(len(described), curve.n_samples)
    measures = np.concatenate(map_on_threads(describe, blocks, n_jobs), axis=1)
    centre, deviation = measures[:, described.searchsorted(nodes, side="right") - 1]
    ahead = ~np.isin(nodes, described) & np.isin(just_after(nodes), described)
    centre[ahead], deviation[ahead] = measures[:, described.searchsorted(nodes[ahead])]
    below, above = curve.slack(nodes)
    low = centre - below
    high = centre + above
    if curve.inspections is None:
        scale = plain_scale(nodes, deviation, norm)
    else:
        scale = guarded_scale(below + above, deviation, counted, norm)
    chosen = np.flatnonzero(counted)

    def stray(block: slice) -> Array:
        at = chosen[block]
        lowest, highest = curve.envelope(nodes[at])
        beyond = np.maximum(low[at, None] - lowest, highest - high[at, None])
        return _partial(np.maximum(beyond, 0, out=beyond), scale[at], norm)

    blocks = pointwise.blocks_of(len(chosen), curve.n_samples)
    distances = _combine(map_on_threads(stray, blocks, n_jobs), norm)
    return Spread(nodes, counted, centre, low, high, scale, norm, distances)


def _partial(deviation: Array, scale: Array, norm: str) -> Array:
    if norm == "l2":
        return np.einsum("t,td,td->d", scale, deviation, deviation)
    return (deviation / scale[:, None]).max(axis=0)


def _combine(partials: list[Array], norm: str) -> Array:
    return np.sqrt(np.sum(partials, axis=0)) if norm == "l2" else np.max(partials, axis=0)


def distribution_band(
    kind: Kind, window: tuple[float, float], times: Array, alpha: float, norm: str
) -> Pair:
    """The band for F at `times`: clipped, tightened, and never inside the pointwise limits."""
    spread = measure_spread(kind, window, norm, kind.n_jobs)
    nodes = spread.nodes
    low, high = spread.band(alpha)
    # F rises, so a lower limit holds for all later times and an upper limit for all earlier.
    low = np.where(spread.counted, low, -1)
    high = np.where(spread.counted, high, 2)
    floor = np.maximum.accumulate(low)
    ceiling = np.minimum.accumulate(high[::-1])[::-1]

    centre, lower, upper = kind.limits(times, alpha)
    if kind.inspections is not None:  # a few inspections on a steep drop mislead every curve
        _, least, most = Bounds(kind.draws, kind.n_jobs).limits(times, alpha)
        lower, upper = hull((lower, upper), (least, most))
    floor = _carry(times, nodes, floor, centre, spread.centre)
    ceiling = _carry(times, nodes, ceiling, centre, spread.centre)
    floor = np.maximum(floor, 0)
    ceiling = np.minimum(ceiling, 1)
    return np.minimum(floor, lower), np.maximum(ceiling, upper)


def _carry(times: Array, nodes: Array, limit: Array, centre: Array, node_centre: Array) -> Array:
    """Interpolate a limit between nodes in step with the estimate, which keeps it monotone."""
    before = nodes.searchsorted(times, side="right") - 1
    after = np.minimum(before + 1, len(nodes) - 1)
    rise = node_centre[after] - node_centre[before]
    share = np.divide(centre - node_centre[before], rise, out=np.zeros(len(times)), where=rise > 0)
    return limit[before] + np.clip(share, 0, 1) * (limit[after] - limit[before])


def plain_scale(nodes: Array, deviation: Array, norm: str) -> Array:
    """For a curve that the data see at all times."""
    if norm == "standardized" and deviation.max() > 0:
        return np.maximum(deviation, _SMALLEST_RELATIVE_SCALE * deviation.max())
    if norm == "l2" and len(nodes) > 1:
        gaps = np.diff(nodes) / (nodes[-1] - nodes[0])
        return (np.r_[0, gaps] + np.r_[gaps, 0]) / 2
    return np.ones(len(nodes))


def guarded_scale(slack: Array, deviation: Array, counted: Array, norm: str) -> Array:
    """For a curve that the data see only at the `counted` nodes.

    At the first and last inspections around a scheduled visit, the spread hardly falls as n grows.
    So a spread above the typical one widens the band there alone, and not everywhere.
    """
    usable = counted & (deviation > 0)
    if not usable.any():
        return counted / counted.sum() if norm == "l2" else np.ones(len(counted))
    # Under these weights, a time that only one group saw drops out.
    exponent = (slack[usable] / 2 / deviation[usable]) ** 2
    weights = np.zeros(len(slack))
    weights[usable] = np.exp(-np.minimum(exponent - exponent.min(), 100))
    if norm == "l2":
        return weights / weights.sum()
    # Weighting by the spread itself keeps a long flat tail from passing for typical.
    typical = np.quantile(deviation, 0.5, weights=weights * deviation, method="inverted_cdf")
    deviation = _at_least_neighbours(deviation, counted)
    if norm == "sup":
        return np.maximum(deviation / typical, 1)
    return np.maximum(deviation, min(_SMALLEST_RELATIVE_SCALE * deviation.max(), typical))


def _at_least_neighbours(deviation: Array, counted: Array) -> Array:
    """Between inspections the envelope is read at those on either side, and has their noise."""
    seen = deviation[counted]
    before = np.cumsum(counted) - 1
    return np.maximum(deviation, np.maximum(seen[before], seen[before + ~counted]))
