"""The two plots of a reliability report. The fitter binds these functions as its methods."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fidsurv._core.classical.npmle import nonparametric_estimate
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import read_probability
from fidsurv._core.likelihood.plots import draw_probability, plotting_positions
from fidsurv._core.plotting.axes import current_axes, literal, show_legend
from fidsurv._core.plotting.curves import Ribbon, Trace
from fidsurv._core.runtime.types import Array, Axes, Column
from fidsurv._methods.regression.aft.curve import quantile_limits
from fidsurv._methods.regression.aft.model import LifeModel
from fidsurv._methods.regression.predictions import RegressionPredictions

Fitted: TypeAlias = RegressionPredictions[LifeModel]
_MOST_LEVELS = 12


def _column(model: LifeModel, argument: str, name: Any) -> pd.Series:
    columns = model.covariates.fitted
    if name not in columns:
        raise ValueError(
            f"{argument} must be one of the fit's columns, {list(columns)}, not {name!r}."
        )
    return columns[name]


def plot_probability(
    self: Fitted, by: Any = None, ax: Axes | None = None, *, ci_show: bool = False, **kwargs: Any
) -> Axes:
    """Plot each level's data and fitted line, on the paper where the family is straight.

    The model says that the lines are parallel. Points that curve, or that are steeper at one
    level, speak against it.

    Parameters
    ----------
    by : column name, optional
        One of the fit's, with up to 12 levels; by default its only one. The other columns are held
        at their median or commonest value within each level.
    ax : matplotlib.axes.Axes, optional
    ci_show : bool
    **kwargs
        As in a curve's ``plot``.

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> ax = PossibilityAFTFitter().fit(load_waltons(), "T", "E").plot_probability("group")
    """
    model, columns = self._model, list(self._model.covariates.fitted)
    by, ax = columns[0] if by is None and len(columns) == 1 else by, current_axes(ax)
    column = _column(model, "by", by) if columns or by else pd.Series(0, range(len(model.strata)))
    if column.nunique() > _MOST_LEVELS:
        raise ValueError(
            f"{by!r} has {column.nunique():,} values, too many for a line each. Use plot_life."
        )
    times = np.setdiff1d(model.data.default_timeline(), 0)
    points = np.geomspace(times[0] / 2, 1.5 * times[-1], 100)
    for _, own in column.groupby(column, observed=True):
        weights = np.where(column.index.isin(own.index), model.data.weights, 0)
        label = model.covariates.describe(own.to_frame()) or self.label_
        curve = self.curve_for(model.covariates.typical_row(weights))._model
        band = (
            Ribbon(points, *curve.limits(points, self._display.alpha, "")[1:]) if ci_show else None
        )
        rows = model.data.take(weights > 0)
        seen = plotting_positions(rows, nonparametric_estimate(rows), curve.estimate)
        line = Trace(points, curve.estimate(points), label)
        draw_probability(ax, model.family, line, band, seen, model.data, kwargs)
    return ax


def plot_life(
    self: Fitted,
    covariate: Any,
    p: float = 0.5,
    ax: Axes | None = None,
    *,
    values: Column = None,
    **kwargs: Any,
) -> Axes:
    """Plot the time at which S falls to `p` against one column, with its limits and the data.

    Parameters
    ----------
    covariate : column name
        The fit's other columns are held at their median or commonest value.
    p : float
        0.9 gives the B10 life.
    ax : matplotlib.axes.Axes, optional
    values : array-like, optional
        Where to work the life out. By default each label, or the range of the numbers and a third
        more on each side.
    **kwargs
        For matplotlib's ``plot``.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> aft = PossibilityAFTFitter().fit(load_rossi(), "week", "arrest", formula="age + fin")
    >>> ax = aft.plot_life("age", 0.9)
    """
    model, ax, p = self._model, current_axes(ax), read_probability("p", p)
    column, is_label = _column(model, "covariate", covariate), model.covariates.is_label(covariate)
    levels = column.drop_duplicates().sort_values().tolist()
    if values is None:
        low, high, reach = (0, 0, 0) if is_label else (levels[0], levels[-1], np.ptp(levels) / 3)
        start = max(low - reach, low / 2) if low >= 0 else low - reach
        values = levels if is_label else np.linspace(start, high + reach, 13)
    rows = pd.DataFrame([model.typical_row() | {covariate: value} for value in values])
    life = self.predict_percentile(rows, p).to_numpy()
    limits = quantile_limits(
        model, model.cases(rows).x, np.full(len(rows), 1 - p), self._display.alpha
    )
    places, seen = (
        pd.Index(levels).get_indexer(x) if is_label else x for x in (rows[covariate], column)
    )

    name = f"{100 * (1 - p):g}% life, with {self._level} limits"
    style: dict[str, Any] = (
        {"label": name} | ({"marker": "s", "linestyle": ""} if is_label else {}) | kwargs
    )
    places = places + 0.15 * is_label
    (line,) = ax.plot(places, life, **style)
    _draw_rows(ax, np.asarray(seen), model.data)
    shown = np.r_[limits.ravel(), life, model.data.exit_times]
    shown = shown[(shown > 1e-8 * (last := model.data.exit_times.max())) & (shown < 1e8 * last)]
    limits = np.clip(limits, shown.min() / 10, shown.max() * 10)  # an open one leaves the plot
    if is_label:
        ax.vlines(places, *limits.T, color=line.get_color())
        ax.set_xticks(range(len(levels)), map(literal, levels))
        ax.set_xlim(-0.5, len(levels) - 0.5)
    else:
        ax.fill_between(places, *limits.T, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel=literal(covariate), ylabel="time" + " (days)" * model.data.in_days, yscale="log")
    ax.set_ylim(shown.min() / 1.5, shown.max() * 1.5)
    show_legend(ax)
    return ax


def _draw_rows(ax: Axes, places: Array, data: Observations) -> None:
    later, earlier = np.isinf(data.upper), data.lower <= 0
    between = ~(data.exact | later | earlier)
    for name, rows, marker in [
        ("event", data.exact, "x"),
        ("right-censored", later & ~earlier, "^"),
        ("left-censored", earlier & ~later, "v"),
    ]:
        if rows.any():
            ax.plot(
                places[rows], data.exit_times[rows], marker, color="black", mfc="none", label=name
            )
    if between.any():
        ends = data.lower[between], data.upper[between]
        ax.vlines(places[between], *ends, color="black", alpha=0.3, lw=3, label="event between")
