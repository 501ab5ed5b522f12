"""The contour along paths that lead away from the maximum, indexed by the root deviance r.

It is simulated at a few nodes. With many events the law of the simulated root deviance changes
slowly, and the contour between two nodes is a blend of what their laws give. With few, the law has
narrow clusters that move, the two laws disagree, and the contour is simulated in between as well.

The contour may dip and rise again. But replicates with an unbounded likelihood can become common
far from the data, and they alone are not allowed to raise it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.sampler import share_at_least

_FAR_GRID = [5, 6.5, 8.5, 11, 15, 20]
GRID = np.array([0, 1, 1.75, 2.5, 3.25, 4, *_FAR_GRID])
# Two paths cost little, so they get more nodes.
FINE_GRID = np.array([*np.arange(0, 4.1, 1 / 3), *_FAR_GRID])
# A replicate that repeats the data must count, whatever the rounding.
_ROUNDING = 1e-4
_STEPS = np.linspace(0, 1, 16)


class _Segment(NamedTuple):
    """The steps after one node, up to the next. Shares are (2, path, step): of all replicates,
    and of those with a bounded likelihood."""

    roots: Array
    shares: Array
    rough: bool


class PathContour:
    """`simulate(root, paths)` gives the sorted simulated roots at that point of those paths."""

    def __init__(self, simulate: Callable[[float, Array], Array], grid: Array, count: int) -> None:
        self._simulate = simulate
        self._grid = grid
        self._numbers = np.arange(count)
        self._laws = simulate(0.0, self._numbers)
        self._segments = [_Segment(np.zeros(1), np.ones((2, count, 1)), False)]

    def _extend(self) -> None:
        near, far = self._grid[len(self._segments) - 1 :][:2]
        roots = near + _STEPS * (far - near)
        laws = self._simulate(far, self._numbers)
        inner = _shares(self._laws, roots)
        outer = _shares(laws, roots)
        shares = (1 - _STEPS) * inner + _STEPS * outer
        size = laws.shape[1]
        larger = np.maximum(inner[0], outer[0])
        noise = 0.1 * larger + 2 * np.sqrt(larger / size) + 2 / size
        # Only the tail matters: no interval is asked for at a level above one half.
        rough = np.flatnonzero(((np.abs(inner[0] - outer[0]) > noise) & (shares[0] < 0.5)).any(1))
        if len(rough):
            steps = np.arange(0, len(roots), 1 if len(self._numbers) <= 2 else 3)
            exact = [_shares(self._simulate(d, rough), np.r_[d]) for d in roots[steps[1:-1]]]
            known = np.concatenate([inner[:, rough, :1], *exact, outer[:, rough, -1:]], axis=2)
            between = np.array([np.interp(roots, roots[steps], row) for row in np.eye(len(steps))])
            shares[:, rough] = known @ between
        self._laws = laws
        self._segments.append(_Segment(roots[1:], shares[..., 1:], len(rough) > 0))

    def down_to(self, level: float) -> tuple[Array, Array]:
        """Root deviances, and the contour at them as (path, root deviance), until it is below
        `level` for good on every path, or the nodes run out."""
        # A likelihood ratio's tail falls as exp(-r^2 / 2), so no later rise reaches the level.
        safe = np.sqrt(2 * np.log(4 / level)) if level > 0 else np.inf
        for count in range(2, len(self._grid) + 1):
            if len(self._segments) < count:
                self._extend()
            segments = self._segments[:count]
            roots = np.concatenate([segment.roots for segment in segments])
            every, bounded = np.concatenate([segment.shares for segment in segments], axis=2)
            contour = np.minimum.accumulate(every, axis=1)
            if not any(segment.rough for segment in segments):
                if contour[:, -1].max() <= level:
                    break
                continue
            contour = np.maximum(contour, bounded)
            if roots[-1] >= safe and contour[:, 1 - len(_STEPS) :].max() <= level:
                break
        return roots, contour

    def edge(self, level: float) -> Array:
        """The root deviance at which each path last falls to `level`; inf where it never does."""
        roots, contour = self.down_to(level)
        after = len(roots) - (contour[:, ::-1] > level).argmax(axis=1)
        closed = after < len(roots)
        after = np.minimum(after, len(roots) - 1)
        above = contour[self._numbers, after - 1]
        below = contour[self._numbers, after]
        share = (above - level) / np.maximum(above - below, 1e-300)
        edge = roots[after - 1] + share * (roots[after] - roots[after - 1])
        return np.where(closed, edge, np.inf)


def _shares(laws: Array, roots: Array) -> Array:
    every = np.array([share_at_least(law, roots - _ROUNDING) for law in laws])
    return np.array([every, every - np.isposinf(laws).mean(axis=1, keepdims=True)])
