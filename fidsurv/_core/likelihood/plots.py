"""Draw the contour of one quantity, and probability paper."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.classical.npmle import Steps
from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.families import Family
from fidsurv._core.plotting.axes import current_axes, label_logarithms, literal, show_legend
from fidsurv._core.plotting.curves import Ribbon, Trace, draw_curve
from fidsurv._core.runtime.types import Array, Axes

# An axis is logarithmic when its positive values span more than this ratio.
_WIDE_RATIO = 30
_PAPER_TICKS = [1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999]


def is_wide(values: Array) -> bool:
    """Whether values are better shown on a logarithmic axis."""
    return bool(values.min() > 0 and values.max() > _WIDE_RATIO * values.min())


def draw_marginal(
    ax: Axes | None, contour: pd.Series, estimate: float, alpha: float, label: str, keywords: dict
) -> Axes:
    """Draw the contour of one quantity, under the `label` of its fit."""
    ax = current_axes(ax)
    values = contour.index.to_numpy()
    possibility = contour.to_numpy()
    style: dict[str, Any] = {"label": literal(label)} | keywords
    (line,) = ax.plot(values, possibility, **style)
    colour = line.get_color()
    ax.fill_between(values, possibility, where=possibility > alpha, color=colour, alpha=0.15, lw=0)
    ax.axhline(alpha, color="black", linestyle=":", linewidth=1)
    if np.isfinite(estimate):
        ax.vlines(estimate, 0, 1, color=colour, linestyle="--", linewidth=1)
    ax.set(xlabel=literal(contour.index.name), ylabel="possibility", ylim=(0, 1.03))
    if is_wide(values):
        ax.set_xscale("log")
    show_legend(ax)
    return ax


def draw_probability(
    ax: Axes | None,
    family: Family,
    line: Trace,
    band: Ribbon | None,
    seen: tuple[Array, Array],
    data: Observations,
    keywords: dict[str, Any],
    marks: Trace | None = None,
) -> Axes:
    """Draw a fitted F and the points `seen`, on the paper where the family is straight."""
    names = ("value", "at or below") if data.is_of_values else ("time", "failed")
    names = names[0] + " (days)" * data.in_days, names[1]
    keywords = {"logx": True} | keywords
    ax = draw_curve(ax, line, keywords, axis_labels=names, interval=band, censored=marks)
    _draw_paper(ax, *seen, family, "ylim" not in keywords)
    return ax


def plotting_positions(
    data: Observations, classical: Steps, fitted: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Times and values of the classical estimate, for probability paper."""
    times, values = classical
    exact = np.isin(times, data.upper[data.exact])
    rises = np.diff(values)
    heights = values[1:] - exact * rises / 2
    if data.entry is not None:  # that estimate starts from the first entry
        heights = 1 - (1 - heights) * (1 - fitted(np.r_[data.entry.min()]))
    shown = (rises > 1e-6) & (heights < 1 - 1e-9)
    return times[shown], heights[shown]


def _draw_paper(ax: Axes, times: Array, failed: Array, family: Family, set_range: bool) -> None:
    """Add the data's points to the last line, and scale its F by a family's quantiles."""
    from matplotlib import ticker  # slow to import

    earlier = ax.get_ylim() if ax.get_yscale() == "function" else (0.01, 0.9)
    ax.plot(times, failed, "o", markersize=4, color=ax.lines[-1].get_color())

    def quantile(p: Array) -> Array:
        return family.quantile(np.clip(p, 1e-12, 1 - 1e-12))

    ax.set_yscale("function", functions=(quantile, family.cdf))
    ax.yaxis.set_major_locator(ticker.FixedLocator(_PAPER_TICKS))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda p, _: f"{100 * p:g}%"))
    if np.diff(np.log10(ax.get_xlim())) < 2.5:
        label_logarithms(ax.xaxis, is_short=True)
    if set_range:
        bottom = min([earlier[0], *failed / 3])
        top = max([earlier[1], *(2 + failed) / 3])
        ax.set_ylim(bottom, top)
    ax.grid(True, which="both", linewidth=0.3)
