"""Count late entrants by how long they were watched."""

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import RiskSets
from fidsurv._core.runtime.types import Array


def exposed(data: Observations, risk: RiskSets) -> Array:
    """The number at risk, counting each by its share of the time since the last failure.

    A wait without failures says less about the hazard if many of those now at risk came late.
    """
    if data.entry is None:
        return risk.at_risk
    times, failures = risk.times, np.flatnonzero(risk.deaths)
    since = np.r_[data.entry.min(), times[failures]]
    order = np.lexsort((data.weights, data.lower, data.entry))  # a fixed order of summation
    entry, exits, weights = data.entry[order], data.lower[order], data.weights[order]
    wait = times[failures].searchsorted(entry, side="right")
    # A late entrant counts at the times after its entry, until it leaves or its first wait ends.
    start = times.searchsorted(entry, side="right")
    stop = np.minimum(times.searchsorted(exits), np.r_[failures, len(times)][wait]) + 1
    late = (entry - since[wait]) * weights * (stop > start)
    absence = np.cumsum(
        np.bincount(start, late, len(times) + 1) - np.bincount(stop, late, len(times) + 1)
    )
    length = times - since[failures.searchsorted(np.arange(len(times)))]
    missing = np.divide(absence[:-1], length, out=np.zeros(len(times)), where=length > 0)
    # Rounding in the running sum must not make equal risk sets look different.
    return np.maximum(risk.at_risk - np.maximum(missing, 0).round(6), np.minimum(risk.at_risk, 1))
