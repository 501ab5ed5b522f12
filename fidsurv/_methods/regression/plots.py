"""Draw coefficients with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.plotting.axes import current_axes, literal
from fidsurv._core.runtime.types import Axes


def draw_forest(
    ax: Axes | None, table: pd.DataFrame, as_ratios: bool, level: str, keywords: dict[str, Any]
) -> Axes:
    """`table` has the estimate and both limits of each term, on the log scale."""
    from matplotlib import ticker  # slow to import

    ax = current_axes(ax)
    centre, lower, upper = (np.exp(table) if as_ratios else table).to_numpy().T
    # Each further fit on the same Axes sits a little lower.
    places = np.arange(len(table))
    style: dict[str, Any] = {"fmt": "s", "capsize": 3} | keywords
    ax.errorbar(
        centre, places + 0.12 * len(ax.containers), xerr=[centre - lower, upper - centre], **style
    )
    ax.axvline(float(as_ratios), color="black", linestyle="--", linewidth=0.8)
    ax.set_yticks(places, [literal(name) for name in table.index])
    ax.set(
        ylim=(len(table) - 0.4, -0.5),
        xlabel=f"{'hazard ratio' if as_ratios else 'log(HR)'} ({level} CI)",
    )
    if as_ratios:
        ax.set_xscale("log")
        few = np.diff(np.log10(ax.get_xlim())) < 2
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if few else (1,)))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    return ax
