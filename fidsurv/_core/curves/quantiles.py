"""The times at which draws of F reach a level."""

import numpy as np

from fidsurv._core.curves import pointwise
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.estimate import median
from fidsurv._core.data.instants import as_typed
from fidsurv._core.runtime.types import Array


def quantile(draws: Draws, level: float) -> float:
    """Where the estimate reaches `level`."""
    if draws.estimate is not None:
        return draws.estimate.quantile(level, draws.origin)
    return median(crossings(draws, level, draws.centre))


def median_remaining(draws: Draws, times: Array, n_jobs: int | None) -> Array:
    """The time from each of `times` until the estimate of survival has halved."""
    nodes = np.union1d(draws.knots, np.linspace(draws.first, draws.last, 1000))
    nodes = nodes[(nodes >= draws.first) & (nodes <= draws.last)]
    curve = np.maximum.accumulate(pointwise.estimate(draws, nodes, n_jobs))
    levels = (1 + pointwise.estimate(draws, times, n_jobs)) / 2
    after = np.minimum(curve.searchsorted(levels), len(nodes) - 1)
    before = np.maximum(after - 1, 0)
    rise = curve[after] - curve[before]
    share = np.divide(levels - curve[before], rise, out=np.ones(len(times)), where=rise > 0)
    reached = nodes[before] + share * (nodes[after] - nodes[before])
    remaining = np.maximum(reached - times, 0)
    return np.where(levels > curve[-1], np.inf, remaining)


def crossings(draws: Draws, level: float, kinds: tuple[str, ...]) -> Array:
    """When each draw of each of `kinds` first reaches the level."""
    return np.concatenate([_crossings(draws, level, kind) for kind in kinds])


def _crossings(draws: Draws, level: float, kind: str) -> Array:
    """When each draw first reaches the level: the origin or inf if outside follow-up."""
    columns = draws.columns(kind)
    rows = np.arange(draws.n_samples)
    target = draws.from_probability(level)
    n_knots = len(columns)

    def value(knot: Array) -> Array:
        return draws.values[rows, columns[np.clip(knot, 0, n_knots - 1)]].astype(float)

    # Bisect all draws at once for the last knot below the level and the first that is not.
    below = np.full(len(rows), -1)
    reached = np.full(len(rows), n_knots)
    while (searching := reached - below > 1).any():
        middle = (below + reached) // 2
        is_reached = value(middle) >= target
        reached = np.where(searching & is_reached, middle, reached)
        below = np.where(searching & ~is_reached, middle, below)

    knots = as_typed(draws.knots)
    start = knots[np.maximum(below, 0)]
    end = knots[np.minimum(reached, n_knots - 1)]
    if kind == "interpolated":
        rise = value(reached) - value(below)
        wanted = target - value(below)
        share = np.divide(wanted, rise, out=np.zeros(len(rows)), where=rise > 0)
        times = start + share * (end - start)
    else:
        times = end if kind == "lower" else start
    early = (below < 0) | (times < draws.first)
    late = (reached == n_knots) | (times > draws.last)
    return np.where(early, draws.origin, np.where(late, np.inf, times))
