"""Draw coefficients with their intervals, and curves side by side."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fidsurv._core.base.plots import plot_curve
from fidsurv._core.base.survival import SurvivalEstimator
from fidsurv._core.data.queries import read_choice
from fidsurv._core.plotting.axes import current_axes, label_logarithms, literal, make_room
from fidsurv._core.runtime.types import Array, Axes

# More shaded intervals than this hide each other.
_MOST_SHADED = 3
_TABLE_FONT = 9
# A heading, and a text for each row of a forest plot.
Column = tuple[str, list[str]]


def draw_forest(
    ax: Axes | None,
    values: Array,
    names: list[Any],
    as_ratios: bool,
    title: str,
    keywords: dict[str, Any],
    columns: Sequence[Column] = (),
) -> Axes:
    """`values` has the estimate and both limits of each term, on the log scale. An open limit ends
    in an arrow. The `columns` go on the right."""
    ax = current_axes(ax)
    is_open = np.isinf(values)
    shown = _as_ratios(_within_view(values)) if as_ratios else _within_view(values)
    centre, lower, upper = shown.T
    # Each further fit on the same Axes sits a little lower.
    places = np.arange(len(names)) + 0.12 * len(ax.containers)
    style: dict[str, Any] = {"fmt": "s", "capsize": 3} | keywords
    reach = np.maximum([centre - lower, upper - centre], 0)
    bars = ax.errorbar(centre, places, xerr=reach, **style)
    for side, arrow in ((1, "<"), (2, ">")):
        ends = is_open[:, side]
        if ends.any():
            ax.plot(shown[ends, side], places[ends], arrow, color=bars.lines[0].get_color(), ms=9)
    ax.axvline(float(as_ratios), color="black", linestyle="--", linewidth=0.8)
    ax.set_yticks(np.arange(len(names)), [literal(name) for name in names])
    ax.set(ylim=(len(names) - 0.4, -0.5), xlabel=literal(title))
    if as_ratios:
        ax.set_xscale("log")
        label_logarithms(ax.xaxis, np.ptp(np.log10(ax.get_xlim())) < 2)
    _write_columns(ax, columns)
    make_room(ax)
    return ax


def _width_of(texts: Iterable[str]) -> float:
    """In points, with a gap after it."""
    longest = max(len(line) for text in texts for line in text.splitlines() or [""])
    return (0.62 * longest + 1.2) * _TABLE_FONT


def axes_for_table(names: list[str], columns: Sequence[Column]) -> Axes:
    """pyplot's current Axes; or, if there is no figure yet, those of one with room for a table."""
    import matplotlib.pyplot as plt  # slow to import

    if not plt.get_fignums():
        points = 1.2 * _width_of(names) + sum(_width_of([head, *cells]) for head, cells in columns)
        plt.figure(figsize=(3.3 + points / 72, 1.4 + 0.32 * len(names)))
    return plt.gca()


def _write_columns(ax: Axes, columns: Sequence[Column]) -> None:
    left = 6.0
    style: dict[str, Any] = {"fontsize": _TABLE_FONT, "ha": "center", "annotation_clip": False}
    for head, cells in columns:
        width = _width_of([head, *cells])
        middle = left + width / 2
        heading: dict[str, Any] = style | {"va": "bottom", "fontweight": "bold"}
        ax.annotate(literal(head), (1, 1), (middle, 2), "axes fraction", "offset points", **heading)
        for place, cell in enumerate(cells):
            axes: Any = "axes fraction", "data"
            ax.annotate(cell, (1, place), (middle, 0), axes, "offset points", va="center", **style)
        left += width


def draw_partial_effects(
    ax: Axes,
    curves: list[SurvivalEstimator],
    baseline: SurvivalEstimator | None,
    y: str,
    cmap: Any,
    keywords: dict[str, Any],
) -> Axes:
    """Draw each curve in its own colour, and the baseline dotted."""
    from matplotlib import colormaps  # slow to import

    read_choice("y", y, ("survival_function", "cumulative_hazard", "cumulative_density"))
    scale = {"survival": y == "survival_function", "as_hazard": y == "cumulative_hazard"}
    for curve, place in zip(curves, np.linspace(0, 1, len(curves)), strict=True):
        own: dict[str, Any] = {"ci_show": len(curves) <= _MOST_SHADED}
        if cmap is not None:
            own["color"] = colormaps.get_cmap(cmap)(place)
        plot_curve(curve, ax, **scale, **(own | keywords))
    if baseline is not None:
        dotted: dict[str, Any] = {"ci_show": False, "color": "black", "linestyle": ":"}
        shared = {k: x for k, x in keywords.items() if k in ("loc", "iloc", "logx", "legend")}
        plot_curve(baseline, ax, **scale, **dotted, **shared)
    return ax


def draw_ratio_curve(
    ax: Axes | None, points: Array, values: Array, names: tuple[Any, str], keywords: dict[str, Any]
) -> Axes:
    """`values` has the estimate and both limits at each point, on the log scale."""
    ax = current_axes(ax)
    centre, lower, upper = _as_ratios(_within_view(values)).T
    (line,) = ax.plot(points, centre, **keywords)
    ax.fill_between(points, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.axhline(1, color="black", linestyle="--", linewidth=0.8)
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]), yscale="log")
    if np.isinf(values).any():  # an open limit runs off the plot
        ax.set_ylim(lower.min(), upper.max())
    label_logarithms(ax.yaxis, np.ptp(np.log10(ax.get_ylim())) < 2)
    make_room(ax)
    return ax


def _within_view(values: Array) -> Array:
    """Put open limits a little past all the others."""
    finite = np.r_[0, values[np.isfinite(values)]]
    margin = 0.1 * np.ptp(finite)
    return np.clip(values, finite.min() - margin, finite.max() + margin)


def _as_ratios(values: Array) -> Array:
    return np.exp(np.clip(values, -700, 700))
