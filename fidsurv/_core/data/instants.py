"""Times next to a time.

An exact time t is the interval (just_before(t), t], and a jump is a pair of such adjacent
knots. With these, one rule orders every kind of observation.
"""

import numpy as np
from numpy.typing import ArrayLike

from fidsurv._core.runtime.types import Array

# Neighbours of 0 are kept normal, because some libraries make the processor flush subnormals.
TINY = float(np.finfo(float).tiny)


def just_before(times: ArrayLike) -> Array:
    """The nearest time below each time."""
    times = np.asarray(times, dtype=float)
    with np.errstate(under="ignore"):
        return np.minimum(np.nextafter(times, -np.inf), times - TINY)


def just_after(times: ArrayLike) -> Array:
    """The nearest time above each time."""
    return -just_before(-np.asarray(times, dtype=float))


def touches_previous(knots: Array) -> Array:
    """Whether no time lies between each knot and the one before it."""
    return np.r_[False, just_before(knots[1:]) <= knots[:-1]]


def as_typed(knots: Array) -> Array:
    """Replace each stand-in for a left or right limit by the time that it stands beside.

    The only right limits among knots are the one after 0 and the last knot.
    """
    touching = touches_previous(knots)
    real = knots[:-1] if touching[-1] else knots
    ends = np.flatnonzero(np.r_[~touching[1 : len(real)], True])
    shown = real[ends[np.minimum(ends.searchsorted(np.arange(len(knots))), len(ends) - 1)]]
    return np.where(np.abs(shown) <= TINY, 0.0, shown)
