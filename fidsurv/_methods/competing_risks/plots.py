"""Draw every cause's incidence, one on another."""

from typing import Any

import numpy as np

from fidsurv._core.plotting.axes import current_axes, literal
from fidsurv._core.runtime.types import Array, Axes


def draw_stack(
    ax: Axes | None,
    times: Array,
    incidences: dict[int | str, Array],
    in_days: bool,
    keywords: dict[str, Any],
) -> Axes:
    """What the causes leave, up to 1, is the event-free share."""
    ax = current_axes(ax)
    layers = np.array(list(incidences.values()))
    names = [literal(f"cause {name}" if isinstance(name, int) else name) for name in incidences]
    style: dict[str, Any] = {"labels": names, "step": "post"} | keywords
    areas = ax.stackplot(times, layers, **style)
    total = layers.sum(axis=0)
    days = " (days)" * in_days
    rest = ax.fill_between(times, total, 1, step="post", color="0.92", label="event-free")
    ax.set(xlabel="timeline" + days, ylabel="cumulative incidence, stacked", ylim=(0, 1))
    ax.margins(x=0)
    ax.legend(handles=[rest, *areas[::-1]], loc="upper left")
    return ax
