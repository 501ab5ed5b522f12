"""Draw a coefficient against time."""

from typing import Any

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.plotting.axes import literal
from fidsurv._core.runtime.special import evenly_chosen
from fidsurv._core.runtime.types import Array, Axes


def draw_drift(events: Observations, values: Array, estimate: float, name: Any) -> Axes:
    """Each event's own estimate, and their local mean with two standard errors, in a new figure."""
    import matplotlib.pyplot as plt  # slow to import

    ax = plt.figure(layout="constrained").gca()
    times = events.lower
    weights = events.weights
    distinct, position = np.unique(times, return_inverse=True)
    ranks = np.cumsum(np.bincount(position, weights)) / weights.sum()
    nodes = evenly_chosen(len(distinct), 50)
    # The kernel is normal in the events' ranks, so each mean rests on about as many events.
    distances = (ranks[position] - ranks[nodes, None]) / 0.12
    near = np.exp(-(distances**2) / 2) * weights
    near /= near.sum(axis=1, keepdims=True)
    means = near @ values
    variance = np.cov(values, aweights=weights, ddof=0)
    errors = np.sqrt(variance * (near**2 / weights).sum(axis=1))

    ax.plot(times, values, ".", color="0.6", markersize=4, label="scaled Schoenfeld residual + fit")
    ax.plot(distinct[nodes], means, label="local mean, with 2 standard errors")
    ax.fill_between(distinct[nodes], means - 2 * errors, means + 2 * errors, alpha=0.25)
    ax.axhline(estimate, color="black", linestyle="--", linewidth=1, label="fitted coefficient")
    ax.set(xlabel="time", ylabel=f"coefficient of {literal(name)}")
    ax.legend()
    return ax
