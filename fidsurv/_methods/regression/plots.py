"""Draw coefficients with their intervals, and curves side by side."""

from typing import Any

import numpy as np

from fidsurv._core.base.plots import plot_curve
from fidsurv._core.base.survival import SurvivalEstimator
from fidsurv._core.data.queries import read_choice
from fidsurv._core.plotting.axes import current_axes, literal, make_room
from fidsurv._core.runtime.types import Array, Axes

# More shaded intervals than this hide each other.
_MOST_SHADED = 3


def draw_forest(
    ax: Axes | None,
    values: Array,
    names: list[Any],
    as_ratios: bool,
    title: str,
    keywords: dict[str, Any],
) -> Axes:
    """`values` has the estimate and both limits of each term, on the log scale."""
    from matplotlib import ticker  # slow to import

    ax, is_open = current_axes(ax), np.isinf(values)
    finite = np.r_[0, values[~is_open]]  # an open limit ends in an arrow, past all the others
    values = np.clip(
        values, *(np.array([-0.1, 0.1]) * np.ptp(finite) + [finite.min(), finite.max()])
    )
    shown = np.exp(np.clip(values, -700, 700)) if as_ratios else values
    centre, lower, upper = shown.T
    # Each further fit on the same Axes sits a little lower.
    places = np.arange(len(names)) + 0.12 * len(ax.containers)
    style: dict[str, Any] = {"fmt": "s", "capsize": 3} | keywords
    bars = ax.errorbar(
        centre, places, xerr=np.maximum([centre - lower, upper - centre], 0), **style
    )
    for side, arrow in ((1, "<"), (2, ">")):
        ends = is_open[:, side]
        if ends.any():
            ax.plot(shown[ends, side], places[ends], arrow, color=bars.lines[0].get_color(), ms=9)
    ax.axvline(float(as_ratios), color="black", linestyle="--", linewidth=0.8)
    ax.set_yticks(np.arange(len(names)), [literal(name) for name in names])
    ax.set(ylim=(len(names) - 0.4, -0.5), xlabel=title)
    if as_ratios:
        ax.set_xscale("log")
        few = np.diff(np.log10(ax.get_xlim())) < 2
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if few else (1,)))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    make_room(ax)
    return ax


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
        range_of = {
            name: keywords[name] for name in ("loc", "iloc", "logx", "legend") if name in keywords
        }
        plot_curve(baseline, ax, **scale, **dotted, **range_of)
    return ax
