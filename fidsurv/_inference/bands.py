"""Simultaneous bands and the tests that invert them (Cui and Hannig, 2019, section 2.3)."""

from dataclasses import dataclass

import numpy as np

from fidsurv._inference import pointwise
from fidsurv._inference.curves import RandomCurve, central_draws, envelope, nodes_within
from fidsurv._inference.ranks import middle_ranks, tail_rank
from fidsurv._sampling.draws import Draws
from fidsurv._sampling.threads import map_on_threads
from fidsurv._typing import Array

BAND_NORMS = ("sup", "standardized")
TEST_NORMS = (*BAND_NORMS, "l2")
# Near a known end the spread goes to 0, and dividing by it would magnify interpolation error.
_SMALLEST_RELATIVE_SCALE = 0.25


@dataclass(frozen=True, eq=False)
class Spread:
    """How far each draw strays from the pointwise median over a window."""

    nodes: Array
    centre: Array
    scale: Array
    norm: str
    distances: Array

    def distance_to_zero(self) -> float:
        """The distance from the median to the zero curve."""
        deviation = np.abs(self.centre)[:, None]
        return float(_combine([_partial(deviation, self.scale, self.norm)], self.norm)[0])

    def p_value(self, distance: float) -> float:
        """The share of draws at least this far out, counting the hypothesis as one of them."""
        return float((1 + (self.distances >= distance).sum()) / (1 + len(self.distances)))

    def half_width(self, alpha: float) -> Array:
        """How far the band reaches on either side of the median, at each node."""
        radius = np.sort(self.distances)[-1 - tail_rank(len(self.distances), alpha)]
        return radius * self.scale


def measure_spread(
    curve: RandomCurve, window: tuple[float, float], method: str, norm: str, n_jobs: int | None
) -> Spread:
    """Measure each draw's distance. A conservative draw is as far out as its further bound."""
    nodes = nodes_within(curve.knots, *window, steps=method != "interpolated")
    blocks = pointwise.blocks_of(len(nodes), curve.n_samples)

    def describe(block: slice) -> Array:
        values = np.sort(central_draws(curve, nodes[block]), axis=1)
        centre = values[:, middle_ranks(values.shape[1])].mean(axis=1)
        return np.array([centre, values.std(axis=1) if norm == "standardized" else centre])

    centre, deviation = np.concatenate(map_on_threads(describe, blocks, n_jobs), axis=1)
    scale = _scale(nodes, deviation, norm)

    def stray(block: slice) -> Array:
        low, high = envelope(curve, nodes[block], method)
        middle = centre[block, None]
        return _partial(np.maximum(middle - low, high - middle), scale[block], norm)

    return Spread(nodes, centre, scale, norm, _combine(map_on_threads(stray, blocks, n_jobs), norm))


def _scale(nodes: Array, deviation: Array, norm: str) -> Array:
    """What a deviation is divided by; for "l2", the weight that its square is multiplied by."""
    if norm == "standardized" and deviation.max() > 0:
        return np.maximum(deviation, _SMALLEST_RELATIVE_SCALE * deviation.max())
    if norm == "l2" and len(nodes) > 1:
        gaps = np.diff(nodes) / (nodes[-1] - nodes[0])
        return (np.r_[0, gaps] + np.r_[gaps, 0]) / 2
    return np.ones(len(nodes))


def _partial(deviation: Array, scale: Array, norm: str) -> Array:
    if norm == "l2":
        return np.einsum("t,td,td->d", scale, deviation, deviation)
    return (deviation / scale[:, None]).max(axis=0)


def _combine(partials: list[Array], norm: str) -> Array:
    return np.sqrt(np.sum(partials, axis=0)) if norm == "l2" else np.max(partials, axis=0)


def distribution_band(
    draws: Draws, spread: Spread, times: Array, alpha: float, method: str, n_jobs: int | None
) -> tuple[Array, Array]:
    """The band for F at `times`: clipped, tightened, and never inside the pointwise limits."""
    nodes, reach = spread.nodes, spread.half_width(alpha)
    # F rises, so a lower limit holds for all later times and an upper limit for all earlier.
    floor = np.maximum.accumulate(spread.centre - reach)
    ceiling = np.minimum.accumulate((spread.centre + reach)[::-1])[::-1]
    centre, lower, upper = pointwise.estimate_and_limits(draws, times, alpha, method, n_jobs)
    return (
        np.minimum(np.maximum(_carry(times, nodes, floor, centre, spread.centre), 0), lower),
        np.maximum(np.minimum(_carry(times, nodes, ceiling, centre, spread.centre), 1), upper),
    )


def _carry(times: Array, nodes: Array, limit: Array, centre: Array, node_centre: Array) -> Array:
    """Interpolate a limit between nodes in step with the estimate, which keeps it monotone."""
    before = nodes.searchsorted(times, side="right") - 1
    after = np.minimum(before + 1, len(nodes) - 1)
    rise = node_centre[after] - node_centre[before]
    share = np.divide(centre - node_centre[before], rise, out=np.zeros(len(times)), where=rise > 0)
    return limit[before] + np.clip(share, 0, 1) * (limit[after] - limit[before])
