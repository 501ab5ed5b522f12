"""How subjects were censored, as far as the rows show, so that replicates can be censored alike."""

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array


def has_common_readouts(data: Observations) -> bool:
    """Whether bounds repeat, and most failures lie between neighbouring ones."""
    times, ending, starting = data.endpoints
    failed = np.isfinite(data.upper)
    spans = times.searchsorted(data.upper[failed]) - times.searchsorted(data.lower[failed])
    repeated = len(times) - 1 <= 0.7 * (ending + starting).sum()
    return bool(repeated and np.average(spans == 1, weights=data.weights[failed]) >= 2 / 3)


def withdrawals(data: Observations) -> tuple[Array, Array]:
    """The times at which subjects were censored, and the share of those left who were."""
    entry, exits = np.zeros(len(data.lower)) if data.entry is None else data.entry, data.exit_times
    censored = np.isinf(data.upper) & (exits > entry)
    times, position = np.unique(exits[censored], return_inverse=True)
    leaving = np.bincount(position, data.weights[censored], len(times))

    def total_up_to(values: Array) -> Array:
        return np.cumsum(np.bincount(times.searchsorted(values), data.weights, len(times) + 1))[:-1]

    # Entrants count from just after they enter.
    entered = total_up_to(np.nextafter(entry, np.inf)) - total_up_to(
        np.maximum(exits, np.nextafter(entry, np.inf))
    )
    return times, leaving / (leaving + np.maximum(entered, 0))
