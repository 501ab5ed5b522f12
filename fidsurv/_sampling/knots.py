"""Choose the times at which draws are held when the data have too many."""

import numpy as np

from fidsurv._typing import Array

MAX_KNOT_TIMES = 2000


def thin_times(times: Array, events: Array, others: Array) -> Array:
    """The positions of the times to keep: all of them, or at most about 1,700."""
    if len(times) <= MAX_KNOT_TIMES:
        return np.arange(len(times))
    # Keeping both ends of a long gap stops the curve from spreading mass across it.
    even = times.searchsorted(np.linspace(times[0], times[-1], 100))
    kept = np.r_[_by_weight(events, 1100), _by_weight(others, 400), even, even - 1]
    return np.unique(np.clip(kept, 0, len(times) - 1))


def _by_weight(weights: Array, count: int) -> Array:
    """Quantiles, closer together in the tails, where intervals are narrow."""
    total = np.cumsum(weights)
    levels = np.sin(np.linspace(0, np.pi / 2, count)[1:]) ** 2
    hit, repeats = np.unique(total.searchsorted(levels * total[-1]), return_counts=True)
    # A time that holds several quantiles is a jump, so the time before it is kept too.
    return np.r_[hit, hit[repeats > 1] - 1]
