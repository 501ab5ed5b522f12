"""Choose the times at which draws are held, and those at which they jump."""

import numpy as np

from fidsurv._core.runtime.types import Array

MAX_KNOT_TIMES = 2000
_THINNED_TIMES = 1800


def is_discrete(events: Array) -> bool:
    """Whether most exact events are tied, given their weight at each time."""
    return bool(events[events > 1].sum() > events.sum() / 2)


def is_atom(events: Array) -> Array:
    """Whether each time has a probability of its own: if it has ties, or if time is discrete."""
    return events > (0 if is_discrete(events) else 1)


def thin_times(
    times: Array, events: Array, others: Array, room: float = 1.0, rises: Array | None = None
) -> Array:
    """The positions of the times to keep: all of them, or 1,800 times the share of `room`.

    Every curve is thinned by this rule. It spreads the times evenly over the `events` and over the
    `rises` of the estimate, and keeps both ends of a jump in either. The two differ where few are
    at risk. `others` are the weights that leave without an event.
    """
    if len(times) <= room * MAX_KNOT_TIMES:
        return np.arange(len(times))
    if rises is not None and rises.any():
        # The rounding keeps the choice from depending on the order in which rises were summed.
        events = events + (rises * events.sum() / rises.sum()).astype(np.float32)
    # Keeping both ends of a long gap stops the curve from spreading mass across it.
    even = times.searchsorted(np.linspace(times[0], times[-1], int(100 * room)))
    by_events = _by_weight(events, int(1100 * room))
    by_others = _by_weight(others, int(400 * room))
    chosen = np.r_[by_events, by_others, even, even - 1]
    kept = np.zeros(len(times), bool)
    kept[np.clip(chosen, 0, len(times) - 1)] = True

    # The room that is left goes evenly to the other times.
    rest = np.flatnonzero(~kept)
    spare = int(room * _THINNED_TIMES) - kept.sum()
    fillers = np.linspace(0, len(rest) - 1, spare).astype(int)
    kept[rest[fillers]] = True
    return np.flatnonzero(kept)


def _by_weight(weights: Array, count: int) -> Array:
    """Quantiles, closer together in the tails, where intervals are narrow."""
    total = np.cumsum(weights)
    levels = np.sin(np.linspace(0, np.pi / 2, count)[1:]) ** 2
    hit, repeats = np.unique(total.searchsorted(levels * total[-1]), return_counts=True)
    # A time that holds several quantiles is a jump, so the time before it is kept too.
    return np.r_[hit, hit[repeats > 1] - 1]
