"""The contour along paths that lead away from the maximum, indexed by depth.

It is simulated at a few rungs. With many events the law of the simulated depth changes slowly, and
the contour between two rungs is a blend of what their laws give. With few, the law has narrow
clusters that move, the two laws disagree, and the contour is simulated in between as well.

The contour may dip and rise again. But replicates with an unbounded likelihood can become common
far from the data, and they alone are not allowed to raise it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.sampler import share_at_least

_FAR_RUNGS = [5, 6.5, 8.5, 11, 15, 20]
RUNGS = np.array([0, 1, 1.75, 2.5, 3.25, 4, *_FAR_RUNGS])
# Two paths cost little, so they get more rungs.
CLOSE_RUNGS = np.array([*np.arange(0, 4.1, 1 / 3), *_FAR_RUNGS])
# A replicate that repeats the data must count, whatever the rounding.
_ROUNDING = 1e-4
_STEPS = np.linspace(0, 1, 16)


class _Stretch(NamedTuple):
    """The steps after one rung, up to the next. Shares are (2, path, step): of all replicates,
    and of those with a bounded likelihood."""

    depths: Array
    shares: Array
    rough: bool


class Ladder:
    """`simulate(depth, paths)` gives the sorted simulated depths at that depth on those paths."""

    def __init__(self, simulate: Callable[[float, Array], Array], rungs: Array, count: int) -> None:
        self._simulate, self._rungs, self._paths = simulate, rungs, np.arange(count)
        self._laws = simulate(0.0, self._paths)
        self._stretches = [_Stretch(np.zeros(1), np.ones((2, count, 1)), False)]

    def _climb(self) -> None:
        near, far = self._rungs[len(self._stretches) - 1 :][:2]
        depths, laws = near + _STEPS * (far - near), self._simulate(far, self._paths)
        inner, outer = _shares(self._laws, depths), _shares(laws, depths)
        shares = (1 - _STEPS) * inner + _STEPS * outer
        size, larger = laws.shape[1], np.maximum(inner[0], outer[0])
        noise = 0.1 * larger + 2 * np.sqrt(larger / size) + 2 / size
        # Only the tail matters: no interval is asked for at a level above one half.
        rough = np.flatnonzero(((np.abs(inner[0] - outer[0]) > noise) & (shares[0] < 0.5)).any(1))
        if len(rough):
            steps = np.arange(0, len(depths), 1 if len(self._paths) <= 2 else 3)
            exact = [_shares(self._simulate(d, rough), np.r_[d]) for d in depths[steps[1:-1]]]
            known = np.concatenate([inner[:, rough, :1], *exact, outer[:, rough, -1:]], axis=2)
            between = np.array(
                [np.interp(depths, depths[steps], row) for row in np.eye(len(steps))]
            )
            shares[:, rough] = known @ between
        self._laws = laws
        self._stretches.append(_Stretch(depths[1:], shares[..., 1:], len(rough) > 0))

    def down_to(self, level: float) -> tuple[Array, Array]:
        """Depths, and the contour at them as (path, depth), until it is below `level` for good
        on every path, or the rungs run out."""
        # A likelihood ratio's tail falls as exp(-depth^2 / 2), so no later rise reaches the level.
        safe = np.sqrt(2 * np.log(4 / level)) if level > 0 else np.inf
        for count in range(2, len(self._rungs) + 1):
            if len(self._stretches) < count:
                self._climb()
            stretches = self._stretches[:count]
            depths = np.concatenate([stretch.depths for stretch in stretches])
            every, bounded = np.concatenate([stretch.shares for stretch in stretches], axis=2)
            contour = np.minimum.accumulate(every, axis=1)
            if not any(stretch.rough for stretch in stretches):
                if contour[:, -1].max() <= level:
                    break
                continue
            contour = np.maximum(contour, bounded)
            if depths[-1] >= safe and contour[:, 1 - len(_STEPS) :].max() <= level:
                break
        return depths, contour

    def edge(self, level: float) -> Array:
        """The depth at which each path last falls to `level`; inf where it never does."""
        depths, contour = self.down_to(level)
        after = len(depths) - (contour[:, ::-1] > level).argmax(axis=1)
        closed, after = after < len(depths), np.minimum(after, len(depths) - 1)
        above, below = contour[self._paths, after - 1], contour[self._paths, after]
        share = (above - level) / np.maximum(above - below, 1e-300)
        edge = depths[after - 1] + share * (depths[after] - depths[after - 1])
        return np.where(closed, edge, np.inf)


def _shares(laws: Array, depths: Array) -> Array:
    every = np.array([share_at_least(law, depths - _ROUNDING) for law in laws])
    return np.array([every, every - np.isposinf(laws).mean(axis=1, keepdims=True)])
