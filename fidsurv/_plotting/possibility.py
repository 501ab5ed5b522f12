"""Draw possibility contours."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fidsurv._plotting.axes import current_axes, literal, show_legend
from fidsurv._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An axis is logarithmic when its positive values span more than this ratio.
_WIDE_RATIO = 30


def is_wide(values: Array) -> bool:
    """Whether values are better shown on a logarithmic axis."""
    return bool(values.min() > 0 and values.max() > _WIDE_RATIO * values.min())


def draw_marginal(
    ax: "Axes | None",
    values: Array,
    possibility: Array,
    estimate: float,
    alpha: float,
    names: tuple[str, str],
    keywords: dict[str, Any],
) -> "Axes":
    """Draw a contour of one quantity. `names` are those of the quantity and of the fit."""
    ax = current_axes(ax)
    keywords = {"label": literal(names[1]), **keywords}
    (line,) = ax.plot(values, possibility, **keywords)
    colour = line.get_color()
    ax.fill_between(values, possibility, where=possibility > alpha, color=colour, alpha=0.15, lw=0)
    ax.axhline(alpha, color="black", linestyle=":", linewidth=1)
    if np.isfinite(estimate):
        ax.vlines(estimate, 0, 1, color=colour, linestyle="--", linewidth=1)
    ax.set(xlabel=literal(names[0]), ylabel="possibility", ylim=(0, 1.03))
    if is_wide(values):
        ax.set_xscale("log")
    show_legend(ax)
    return ax


def draw_regions(
    ax: "Axes | None",
    outlines: dict[float, Array],
    estimate: Sequence[float],
    names: Sequence[str],
    label: str,
    keywords: dict[str, Any],
) -> "Axes":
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
