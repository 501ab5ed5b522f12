"""Draw a joint possibility contour."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fidsurv._core.likelihood.plots import is_wide
from fidsurv._core.plotting.axes import current_axes, literal, show_legend
from fidsurv._core.runtime.types import Array, Axes


def draw_regions(
    ax: Axes | None,
    outlines: dict[float, Array],
    estimate: Sequence[float],
    names: Sequence[str],
    label: str,
    keywords: dict[str, Any],
) -> Axes:
    """Draw nested regions. An outline is (2, point), with NaN where it is unbounded."""
    ax = current_axes(ax)
    (mark,) = ax.plot(*estimate, "+", ms=10, label=literal(label), color=keywords.get("color"))
    for k, (level, (x, y)) in enumerate(sorted(outlines.items(), reverse=True)):
        name = f"possibility {level:g}" + (", unbounded" if np.isnan(x).any() else "")
        dashes = ("-", "--", "-.", ":")[(len(outlines) - 1 - k) % 4]
        style: dict[str, Any] = {"color": mark.get_color(), "linestyle": dashes, "label": name}
        ax.plot(np.r_[x, x[0]], np.r_[y, y[0]], **(style | keywords))
    points = np.hstack([np.c_[list(estimate)], *outlines.values()])
    scales = ["log" if is_wide(row[~np.isnan(row)]) else "linear" for row in points]
    ax.set(xlabel=names[0], ylabel=names[1], xscale=scales[0], yscale=scales[1])
    show_legend(ax)
    return ax
