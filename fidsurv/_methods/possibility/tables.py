"""lifelines' hazard, cumulative hazard and density of a parametric fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.base.mixins import FunctionsOfTimeMixin
from fidsurv._core.base.plots import select_rows
from fidsurv._core.likelihood.plots import draw_probability, plotting_positions
from fidsurv._core.plotting.axes import current_axes, draw_at_risk_counts
from fidsurv._core.plotting.curves import Ribbon, Trace, draw_curve
from fidsurv._core.runtime.types import Array, Axes, Column
from fidsurv._methods.possibility.model import ParametricModel


class ParametricTables(FunctionsOfTimeMixin[ParametricModel]):
    """The functions of time beside survival, and their plots."""

    @property
    def hazard_(self) -> pd.DataFrame:
        """The estimate of the hazard, in one column."""
        return self._table_of("hazard")

    @property
    def confidence_interval_hazard_(self) -> pd.DataFrame:
        """The limits of the hazard: its range over the joint region."""
        return self._limits_of("hazard")

    def hazard_at_times(self, times: Column, label: str | None = None) -> pd.Series:
        """The estimate of the hazard at any times, as a Series named `label`.

        Examples
        --------
        >>> fit = PossibilityParametricFitter(n_samples=200).fit([8, 9, 10, 11, 12])
        >>> fit.hazard_at_times([9, 10]).size
        2
        """
        return self._series(partial(self._model.function, "hazard"), times, label)

    def plot_hazard(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot the hazard with its band. It takes the keywords of lifelines' plots.

        Examples
        --------
        >>> fit = PossibilityParametricFitter(n_samples=200).fit([8, 9, 10, 11, 12])
        >>> ax = fit.plot_hazard()
        """
        return self._plot_function("hazard", ax, **kwargs)

    @property
    def cumulative_hazard_(self) -> pd.DataFrame:
        """The estimate of the cumulative hazard, in one column."""
        return self._table_of("cumulative_hazard")

    @property
    def confidence_interval_cumulative_hazard_(self) -> pd.DataFrame:
        """The limits of the cumulative hazard: its range over the joint region."""
        return self._limits_of("cumulative_hazard")

    def cumulative_hazard_at_times(self, times: Column, label: str | None = None) -> pd.Series:
        """The estimate of the cumulative hazard at any times, as a Series named `label`.

        Examples
        --------
        >>> fit = PossibilityParametricFitter(n_samples=200).fit([8, 9, 10, 11, 12])
        >>> fit.cumulative_hazard_at_times([9, 10]).size
        2
        """
        return self._series(partial(self._model.function, "cumulative_hazard"), times, label)

    def plot_cumulative_hazard(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot the cumulative hazard with its band. It takes the keywords of lifelines' plots.

        Examples
        --------
        >>> fit = PossibilityParametricFitter(n_samples=200).fit([8, 9, 10, 11, 12])
        >>> ax = fit.plot_cumulative_hazard()
        """
        return self._plot_function("cumulative_hazard", ax, **kwargs)

    @property
    def density_(self) -> pd.DataFrame:
        """The estimate of the density, in one column."""
        return self._table_of("density")

    @property
    def confidence_interval_density_(self) -> pd.DataFrame:
        """The limits of the density: its range over the joint region."""
        return self._limits_of("density")

    def density_at_times(self, times: Column, label: str | None = None) -> pd.Series:
        """The estimate of the density at any times, as a Series named `label`.

        Examples
        --------
        >>> fit = PossibilityParametricFitter(n_samples=200).fit([8, 9, 10, 11, 12])
        >>> fit.density_at_times([9, 10]).size
        2
        """
        return self._series(partial(self._model.function, "density"), times, label)

    def plot_density(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot the density with its band. It takes the keywords of lifelines' plots.

        Examples
        --------
        >>> fit = PossibilityParametricFitter(n_samples=200).fit([8, 9, 10, 11, 12])
        >>> ax = fit.plot_density()
        """
        return self._plot_function("density", ax, **kwargs)

    def _plot_function(
        self,
        name: str,
        ax: Axes | None,
        *,
        ci_show: bool = True,
        loc: Any = None,
        iloc: Any = None,
        **kwargs: Any,
    ) -> Axes:
        model = self._model
        rows = select_rows(self._rows(), loc, iloc)
        points = np.setdiff1d(model.plot_points(rows), 0)  # at 0 a hazard may be infinite
        curve = Trace(points, model.function(name, points), self.label_)
        ribbon = None
        if ci_show:
            ribbon = Ribbon(points, *model.range_of(name, points, self._display.alpha))
            # Before the first time the band may soar, and would flatten all the rest.
            later = ribbon.upper[points >= rows[rows > 0].min(initial=np.inf)]
            if later.any() and ribbon.upper.max() > 2 * later.max() and not kwargs.get("logy"):
                kwargs.setdefault("ylim", (0, 2 * later.max()))
        ax = current_axes(ax)
        names = ("timeline", name.replace("_", " "))
        with _lifelines_extras(self, ax, curve, partial(model.function, name), kwargs) as marks:
            return draw_curve(ax, curve, kwargs, axis_labels=names, interval=ribbon, censored=marks)

    def plot_probability(
        self, ax: Axes | None = None, *, ci_show: bool = True, **kwargs: Any
    ) -> Axes:
        """Plot the data, the fit and its band on the paper where the model is a straight line.

        An exact time is drawn halfway up its step of the classical estimate. With interval data,
        each point is Turnbull's estimate at an inspection. Points that curve away from the line
        speak against the family.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        ci_show : bool
        **kwargs
            As in `plot`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> ax = PossibilityParametricFitter().fit([8, 9, 10, 11, 12]).plot_probability()
        """
        model = self._model
        alpha = self._display.alpha
        times = model.data.default_timeline()
        times = np.r_[times[times > (model.given or 0)]]
        points = np.geomspace(max(times[0] / 2, 1.001 * (model.given or 0)), 1.5 * times[-1], 200)
        limits = model.limits(points, alpha, model.method)[1:] if ci_show else None
        band = limits and Ribbon(points, *limits, f"{self._level} band")
        curve = Trace(points, model.estimate(points), self.label_)
        seen = plotting_positions(model.data, model.classical()[1], model.estimate)
        ax = current_axes(ax)
        with _lifelines_extras(self, ax, curve, model.estimate, kwargs) as marks:
            return draw_probability(ax, model.family, curve, band, seen, model.data, kwargs, marks)


@contextmanager
def _lifelines_extras(
    fit: ParametricTables,
    ax: Axes,
    curve: Trace,
    function: Callable[[Array], Array],
    keywords: dict[str, Any],
) -> Iterator[Trace | None]:
    """Take their keywords out. Give the marks of censorings, and add the counts after the plot."""
    tally = fit._model.data.tally
    marks = None
    if keywords.pop("show_censors", False):
        within = (tally.times >= curve.times[0]) & (tally.times <= curve.times[-1])
        shown = within & (tally.censored > 0)
        marks = Trace(tally.times[shown], function(tally.times[shown]))
    with_counts = keywords.pop("at_risk_counts", False)
    rows = keywords.pop("rows_to_show", None)
    from_start = keywords.pop("at_risk_count_from_start_of_period", False)
    yield marks
    if with_counts:
        draw_at_risk_counts(ax, [fit._model.counts_for_plots()], [fit.label_], rows, from_start)
