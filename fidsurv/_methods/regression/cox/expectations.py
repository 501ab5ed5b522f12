"""The area under many rows' survival curves, at a cost that is not rows times times.

The area beyond each time is a smooth function of the log rate, so it is found at a lattice of
rates and interpolated.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from fidsurv._core.data.frames import members_of
from fidsurv._core.runtime.types import Array

# Lagrange's interpolation between these neighbours, at this spacing, errs by about 1e-9.
_NEIGHBOURS, _NODES_PER_UNIT = np.arange(-3, 5), 10


@np.errstate(over="ignore", under="ignore")
def areas_under(
    between: Callable[[Array, Array], Array], times: Array, rates: Array, start: Array, alive: Array
) -> Array:
    """From each row's `start` to the last of `times`, given survival to its `alive`.

    `between` gives the baseline's rise. The rule is the midpoint one, between the `times`.
    """
    first = times.searchsorted(start, side="right")
    ends = np.r_[times, times[-1], times[-1]]
    middles = (ends[1:] + ends[:-1]) / 2
    widths = np.diff(ends)
    rises = between(middles[:-1], middles[1:])

    def areas_beyond(rate: float) -> Array:
        """Given survival to each midpoint. Each is its width plus a share of the next."""
        band = np.ones((2, len(widths)), order="F")
        band[0, 1:] = -np.exp(-rate * rises)
        return lapack.dtbtrs(band, widths, diag="U")[0]

    # Each row's area is a weighted sum of those at some nodes: its own rate, if rates are few.
    places = np.log(rates) * _NODES_PER_UNIT
    lattice = np.floor(places)[:, None] + _NEIGHBOURS
    nodes = rates[:, None]
    weights = np.ones((len(rates), 1))
    if len(np.unique(lattice)) < len(np.unique(rates)):
        nodes = np.exp(lattice / _NODES_PER_UNIT)
        weights = np.ones(lattice.shape)
        for k, neighbour in enumerate(_NEIGHBOURS):
            others = neighbour != _NEIGHBOURS
            offsets = (places - lattice[:, k])[:, None]
            weights[:, others] *= offsets / (_NEIGHBOURS[others] - neighbour)
    beyond = np.zeros(len(rates))
    for own in members_of(nodes.ravel()):
        rows = own // nodes.shape[1]
        beyond[rows] += weights.flat[own] * areas_beyond(nodes.flat[own[0]])[first[rows]]

    reached = np.maximum(ends[first], start)
    before = (reached - start) * np.exp(-rates * between(alive, (start + reached) / 2))
    return before + beyond * np.exp(-rates * between(alive, middles[first]))
