"""How subjects were censored, as far as the rows show, so that replicates can be censored alike."""

from typing import NamedTuple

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


class CensoringLaw(NamedTuple):
    """The reverse Kaplan-Meier estimate: when subjects were censored, and what share of those
    left."""

    times: Array
    shares: Array

    def draw(self, exponentials: Array, passed: Array | int = 0) -> Array:
        """Censoring times after the first `passed`, by inverting the cumulative hazard.

        They are given as positions in `times`. One past the end is never.
        """
        hazard = np.r_[0, np.cumsum(-np.log1p(-np.minimum(self.shares, 1 - 1e-12)))]
        return hazard[1:].searchsorted(hazard[passed] + exponentials)


def reverse_kaplan_meier(data: Observations) -> CensoringLaw:
    """The law of right censoring, with any late entry."""
    entry = data.entry_times
    exits = data.exit_times
    censored = np.isinf(data.upper) & (exits > entry)
    times, position = np.unique(exits[censored], return_inverse=True)
    leaving = np.bincount(position, data.weights[censored], len(times))

    def total_up_to(values: Array) -> Array:
        return np.cumsum(np.bincount(times.searchsorted(values), data.weights, len(times) + 1))[:-1]

    # Entrants count from just after they enter.
    begun = np.nextafter(entry, np.inf)
    entered = total_up_to(begun) - total_up_to(np.maximum(exits, begun))
    return CensoringLaw(times, leaving / (leaving + np.maximum(entered, 0)))
