"""The plots of a reliability report."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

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
from fidsurv._methods.regression.aft.predicted_life import PredictedLife
from fidsurv._methods.regression.predictions import RegressionPredictions

_MOST_CELLS = 12
# The life is drawn through so many points. Its limits are found at every fifth.
_LINE_POINTS, _POINTS_PER_LIMIT = 241, 5


class LifePlotsMixin(RegressionPredictions[LifeModel, PredictedLife]):
    """Probability plots, and the life along a stress."""

    def plot_probability(
        self,
        by: Any = None,
        ax: Axes | None = None,
        *,
        at: Any = None,
        ci_show: bool = False,
        **kwargs: Any,
    ) -> Axes:
        """Plot each cell's data and fitted line, on the paper where the family is straight.

        The model says that the lines are parallel. Points that curve, or that are steeper in one
        cell, speak against it.

        Parameters
        ----------
        by : column name or list of them, optional
            It matters only if the fit's columns make more than 12 cells. The other columns are then
            held at their typical value in each level, and each row's time is scaled to that.
        ax : matplotlib.axes.Axes, optional
        at : dict or table, optional
            Conditions that were not tested, such as those of use. Each gets a dashed line, with
            limits.
        ci_show : bool
            Whether the tested cells get limits too.
        **kwargs
            As in a curve's ``plot``.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> ax = PossibilityAFTFitter().fit(load_waltons(), "T", "E").plot_probability("group")
        """
        model = self._model
        ax = current_axes(ax)
        names = list(model.covariates.fitted)
        chosen = names if by is None else model.read_columns("by", by)
        names = names if names and len(model.cells(names)[1]) <= _MOST_CELLS else chosen
        cell = model.cells(names)[0] if names else np.zeros(len(model.strata), int)
        if cell.max() >= _MOST_CELLS:
            raise ValueError(
                f"{names} have {cell.max() + 1:,} values, too many for a line each. "
                "Name a column with few as by, or use plot_life or plot_residuals."
            )
        times = np.setdiff1d(model.data.default_timeline(), 0)
        mu = model.laws(model.fitted())[0]

        def draw(curve: Any, points: Array, seen: Any, has_band: bool, **keywords: Any) -> None:
            limits = curve._model.limits(points, self._display.alpha, "")[1:] if has_band else None
            line = Trace(points, curve._model.estimate(points), curve.label_)
            band = limits and Ribbon(points, *limits)
            draw_probability(ax, model.family, line, band, seen, model.data, keywords | kwargs)

        for k in range(cell.max() + 1):
            row = model.covariates.typical_row(model.data.weights * (cell == k))
            label = model.covariates.describe(pd.DataFrame([{x: row[x] for x in names}]))
            curve = self.curve_for(row, label or None)
            # Each row's time is scaled to what it would be at the cell's typical row.
            shifts = curve._model.law()[0] - mu[cell == k]
            factors = np.exp(np.clip(shifts, -100, 100)).round(9)
            rows = _mapped(model.data.take(cell == k), lambda times, f=factors: f * times)
            seen = plotting_positions(rows, nonparametric_estimate(rows), curve._model.estimate)
            points = np.geomspace(times[0] / 2, 1.5 * times[-1], 100)
            draw(curve, points, seen, ci_show)

        untested = pd.DataFrame() if at is None else model.covariates.read_rows(at)
        for k in range(len(untested)):
            row = untested.iloc[[k]]
            curve = self.curve_for(row, model.covariates.describe(row))
            percentiles = np.ravel(curve.percentile([0.997, 0.01]))
            ends = np.clip(percentiles, times[0] / 1e8, times[-1] * 1e8)
            points = np.geomspace(ends.min(), ends.max(), 100)
            draw(curve, points, np.empty((2, 0)), True, linestyle="--")
        return ax

    def plot_residuals(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot all rows' standardised residuals on the family's paper, with their expected line.

        A residual is exp((log t - x b) / sigma), censored as its row is. Keywords are as in `plot`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> ax = PossibilityAFTFitter().fit(load_rossi(), "week", "arrest").plot_residuals()
        """
        model = self._model
        family = self._model.family
        mu, sigma = model.laws(model.fitted())

        def residuals_of(times: Array) -> Array:
            z = (np.log(times) - mu) / sigma
            return np.exp(np.clip(z, -300, 300))

        rows = _mapped(model.data, residuals_of)

        def failed(residuals: Array) -> Array:
            return family.cdf(np.log(np.maximum(residuals, 1e-300)))

        seen = plotting_positions(rows, nonparametric_estimate(rows), failed)
        shown = np.r_[seen[0], np.exp(family.quantile(np.array([0.01, 0.9])))]
        points = np.geomspace(shown.min() / 2, shown.max() * 1.5, 100)
        line = Trace(points, failed(points), model.distribution)
        keywords = {"xlabel": "standardised residual"} | kwargs
        return draw_probability(ax, family, line, None, seen, model.data, keywords)

    def plot_life(
        self,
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
            Where to work the life out. By default each label, or the range of the numbers and a
            third more on each side.
        **kwargs
            For matplotlib's ``plot``.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> aft = PossibilityAFTFitter().fit(load_rossi(), "week", "arrest", formula="age + fin")
        >>> ax = aft.plot_life("age", 0.9)
        """
        model = self._model
        ax = current_axes(ax)
        p = read_probability("p", p)
        (covariate,) = model.read_columns("covariate", [covariate])
        column = model.covariates.fitted[covariate]
        is_label = model.covariates.is_label(covariate)
        levels = column.drop_duplicates().sort_values().tolist()
        is_line = values is None and not is_label
        if values is None:
            values = levels if is_label else _values_around(levels[0], levels[-1])
        rows = pd.DataFrame([model.typical_row() | {covariate: value} for value in values])
        life = self.predict_percentile(rows, p).to_numpy()
        nodes = np.arange(0, len(rows), _POINTS_PER_LIMIT if is_line else 1)
        terms = model.cases(rows).x[nodes]
        limits = quantile_limits(model, terms, 1 - p, self._display.alpha, is_line)
        if is_line:
            limits = _limits_between(life, nodes, limits)
        places = rows[covariate]
        seen = column
        if is_label:
            places = pd.Index(levels).get_indexer(places)
            seen = pd.Index(levels).get_indexer(seen)

        of_values = model.data.is_of_values
        name = (
            f"{100 * (1 - p):g}% {'quantile' if of_values else 'life'}, with {self._level} limits"
        )
        style: dict[str, Any] = {"marker": "s", "linestyle": ""} if is_label else {}
        style |= {"label": name} | kwargs
        places = places + 0.15 * is_label
        (line,) = ax.plot(places, life, **style)
        _draw_rows(ax, np.asarray(seen), model.data)
        shown = np.r_[limits.ravel(), life, model.data.exit_times]
        last = model.data.exit_times.max()
        shown = shown[(shown > 1e-8 * last) & (shown < 1e8 * last)]
        limits = np.clip(limits, shown.min() / 10, shown.max() * 10)  # an open one leaves the plot
        if is_label:
            ax.vlines(places, *limits.T, color=line.get_color())
            ax.set_xticks(range(len(levels)), map(literal, levels))
            ax.set_xlim(-0.5, len(levels) - 0.5)
        else:
            ax.fill_between(places, *limits.T, color=line.get_color(), alpha=0.2, linewidth=0)
        y_label = ("value" if of_values else "time") + " (days)" * model.data.in_days
        ax.set(xlabel=literal(covariate), ylabel=y_label, yscale="log")
        ax.set_ylim(shown.min() / 1.5, shown.max() * 1.5)
        show_legend(ax)
        return ax


def _values_around(low: float, high: float) -> Array:
    """A third more on each side, but a positive column stays well above 0."""
    reach = (high - low) / 3
    start = max(low - reach, low / 2) if low >= 0 else low - reach
    return np.linspace(start, high + reach, _LINE_POINTS)


@np.errstate(all="ignore")
def _limits_between(life: Array, nodes: Array, limits: Array) -> Array:
    """Interpolate the ratio of each limit to the life, which changes more slowly than either."""
    ratios = np.nan_to_num(limits / life[nodes, None], nan=1)
    log_ratios = np.log(np.clip(ratios, 1e-99, 1e99))
    points = np.arange(len(life))
    logs = [np.interp(points, nodes, side) for side in log_ratios.T]
    between = life[:, None] * np.exp(logs).T
    # An infinite life has no ratio, but may have a finite lower limit.
    held = limits[points // _POINTS_PER_LIMIT]
    return np.where(np.isfinite(life[:, None]), between, held)


@np.errstate(all="ignore")
def _mapped(data: Observations, function: Callable[..., Array]) -> Observations:
    """The rows with a rising function of each row's positive, finite times."""
    lower, upper, entry = (
        np.where((x > 0) & np.isfinite(x), function(x), x)
        for x in (data.lower, data.upper, data.entry_times)
    )
    return replace(data, lower=lower, upper=upper, entry=None if data.entry is None else entry)


def _draw_rows(ax: Axes, places: Array, data: Observations) -> None:
    later = np.isinf(data.upper)
    earlier = data.lower <= 0
    between = ~(data.exact | later | earlier)
    for name, rows, marker in [
        ("detected" if data.is_of_values else "event", data.exact, "x"),
        ("right-censored", later & ~earlier, "^"),
        ("not detected" if data.is_of_values else "left-censored", earlier & ~later, "v"),
    ]:
        if rows.any():
            times = data.exit_times[rows]
            ax.plot(places[rows], times, marker, color="black", mfc="none", label=name)
    if between.any():
        ends = data.lower[between], data.upper[between]
        ax.vlines(places[between], *ends, color="black", alpha=0.3, lw=3, label="event between")
