"""The contour along paths that lead away from the maximum, indexed by depth.

The law of the simulated depth changes slowly along a path. So it is simulated only at a few
rungs, and the contour between two rungs is a blend of what their two laws give.

The contour is not allowed to rise again along a path. Far from the data, replicates with an
unbounded likelihood can become common, and would make absurd parameters look possible.
"""

from collections.abc import Callable

import numpy as np

from fidsurv._inference.possibility.replicates import share_at_least
from fidsurv._typing import Array

_FAR_RUNGS = [5, 6.5, 8.5, 11, 15, 20]
RUNGS = np.array([0, 1, 1.75, 2.5, 3.25, 4, *_FAR_RUNGS])
# Two paths cost little, so they get more rungs.
CLOSE_RUNGS = np.array([*np.arange(0, 4.1, 1 / 3), *_FAR_RUNGS])
_STEPS_PER_RUNG = 15


class Ladder:
    """`simulate(depth)` gives the sorted simulated depths at that depth on each path."""

    def __init__(self, simulate: Callable[[float], Array], rungs: Array) -> None:
        self._simulate, self._rungs = simulate, rungs
        self._laws = [simulate(0.0)]

    def _profile(self, n_rungs: int) -> tuple[Array, Array]:
        depths, contour = [np.zeros(1)], [np.ones((len(self._laws[0]), 1))]
        share = np.linspace(0, 1, _STEPS_PER_RUNG + 1)[1:]
        for k in range(1, n_rungs):
            between = self._rungs[k - 1] + share * (self._rungs[k] - self._rungs[k - 1])
            inner, outer = (
                np.array([share_at_least(law, between) for law in self._laws[rung]])
                for rung in (k - 1, k)
            )
            depths.append(between)
            contour.append((1 - share) * inner + share * outer)
        return np.concatenate(depths), np.minimum.accumulate(np.hstack(contour), axis=1)

    def down_to(self, level: float) -> tuple[Array, Array]:
        """Depths, and the contour at them as (path, depth), until it falls to `level` on every
        path or the rungs run out."""
        for n_rungs in range(2, len(self._rungs) + 1):
            if len(self._laws) < n_rungs:
                law = self._simulate(self._rungs[n_rungs - 1])
                self._laws = [*self._laws[: n_rungs - 1], law]
            depths, contour = self._profile(n_rungs)
            if contour[:, -1].max() <= level:
                break
        return depths, contour

    def edge(self, level: float) -> Array:
        """The depth at which each path falls to `level`; inf where it never does."""
        depths, contour = self.down_to(level)
        after = np.maximum((contour > level).sum(axis=1), 1)
        paths, closed = np.arange(len(contour)), after < len(depths)
        after = np.minimum(after, len(depths) - 1)
        above, below = contour[paths, after - 1], contour[paths, after]
        share = (above - level) / np.maximum(above - below, 1e-300)
        edge = depths[after - 1] + share * (depths[after] - depths[after - 1])
        return np.where(closed, edge, np.inf)
