"""What a fitted regression predicts for new rows."""

from collections.abc import Hashable
from functools import partial
from typing import Any, TypeVar, overload

import numpy as np
import pandas as pd

from fidsurv._core.base import caller_adapter
from fidsurv._core.base.survival import SurvivalEstimator
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.queries import read_points, read_probability
from fidsurv._core.plotting.axes import current_axes
from fidsurv._core.runtime.limits import empty_table
from fidsurv._core.runtime.types import Array, Axes, Column
from fidsurv._methods.regression.curves import RegressionCurves
from fidsurv._methods.regression.model import Cases
from fidsurv._methods.regression.options import also_named_df
from fidsurv._methods.regression.plots import draw_partial_effects
from fidsurv._methods.regression.tables import Regression

Survival = TypeVar("Survival", bound=SurvivalEstimator[Any])


class RegressionPredictions(RegressionCurves[Regression, Survival]):
    """lifelines' predictions. With `conditional_after`, times count from then, as they do there."""

    @property
    def timeline(self) -> Array:
        """The times at which the tables of curves have a row."""
        shown = self._display.shown
        return (self._model.data.default_timeline() if shown is None else shown).copy()

    def _read_cases(self, X: Any) -> tuple[Cases, pd.Index]:
        frame = self._model.covariates.read_rows(X)
        return self._model.cases(frame), frame.index

    def _read_starts(self, conditional_after: Column, count: int) -> Array | None:
        if conditional_after is None:
            return None
        starts = self._read_points("conditional_after", conditional_after)
        if len(starts) not in (1, count) or not np.isfinite(starts).all():
            raise ValueError(
                f"conditional_after must be one finite time, or one for each of {count} rows."
            )
        return np.broadcast_to(starts, count)

    def _curves(self, X: Any, times: Column, after: Column, as_array: Any, survival: bool) -> Any:
        cases, index = self._read_cases(X)
        model = self._model
        starts = self._read_starts(after, len(index))

        def values(rows: slice, times: Column) -> Array:
            points = read_points("times", times, model.data.in_days)[:, None]
            some = cases.take(rows)
            after = None if starts is None else starts[rows]
            table = empty_table(len(points), len(some.x))
            for block in blocks_of(len(points), max(len(some.x) // 20, 1)):
                ends = points[block] if after is None else _add_times(points[block], after)
                with np.errstate(under="ignore"):
                    hazards = model.hazards(some, ends, after)
                    table[block] = np.exp(-hazards) if survival else hazards
            return table

        def at_times(row: int, times: Column) -> Any:
            return values(slice(row, row + 1), times).reshape(np.shape(times))[()]

        if as_array is False or (as_array is None and caller_adapter.wants_functions_of_time()):
            return np.array([partial(at_times, row) for row in range(len(index))])
        points = self.timeline if times is None else self._read_points("times", times)
        table = values(slice(None), points)
        return table.T if as_array else pd.DataFrame(table, points, index, copy=False)

    @overload
    def predict_survival_function(
        self,
        X: Any,
        times: Column = None,
        conditional_after: Column = None,
        *,
        return_array: None = None,
    ) -> pd.DataFrame: ...

    @overload
    def predict_survival_function(
        self, X: Any, times: Column = None, conditional_after: Column = None, *, return_array: bool
    ) -> Array: ...

    @also_named_df
    def predict_survival_function(
        self,
        X: Any,
        times: Column = None,
        conditional_after: Column = None,
        *,
        return_array: bool | None = None,
    ) -> pd.DataFrame | Array:
        """Each row's survival, without limits. For those, use `curve_for`.

        Parameters
        ----------
        X : table, array, dict or pandas.Series
        times : array-like, optional
            By default the `timeline`. A Cox fit holds its last value after follow-up.
        conditional_after : float or array-like, optional
            A time that each row has survived. `times` then count from it.
        return_array : bool, optional
            As in scikit-survival: True gives an array of (row, time), and False a function of time
            for each row.

        Returns
        -------
        pandas.DataFrame
            A column for each row.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> cox.predict_survival_function(load_waltons(), times=[10, 20]).shape
        (2, 163)
        """
        return self._curves(X, times, conditional_after, return_array, survival=True)

    @overload
    def predict_cumulative_hazard(
        self,
        X: Any,
        times: Column = None,
        conditional_after: Column = None,
        *,
        return_array: None = None,
    ) -> pd.DataFrame: ...

    @overload
    def predict_cumulative_hazard(
        self, X: Any, times: Column = None, conditional_after: Column = None, *, return_array: bool
    ) -> Array: ...

    @also_named_df
    def predict_cumulative_hazard(
        self,
        X: Any,
        times: Column = None,
        conditional_after: Column = None,
        *,
        return_array: bool | None = None,
    ) -> pd.DataFrame | Array:
        """Minus the log of `predict_survival_function`.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> cox.predict_cumulative_hazard({"group": "control"}, 0).to_numpy()
        array([[0.]])
        """
        return self._curves(X, times, conditional_after, return_array, survival=False)

    @also_named_df
    def predict_percentile(
        self, X: Any, p: float = 0.5, conditional_after: Column = None
    ) -> pd.Series:
        """The time until each row's survival falls to `p`; ``inf`` past a Cox fit's follow-up.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> cox.predict_percentile({"group": "miR-137"}, 0.9).item() < 20
        True
        """
        cases, index = self._read_cases(X)
        model = self._model
        p = read_probability("p", p)
        starts = self._read_starts(conditional_after, len(index))
        times = model.times_at(cases, np.full(len(index), -np.log(p)), starts)
        return pd.Series(times if starts is None else np.maximum(times - starts, 0), index, name=p)

    @also_named_df
    def predict_median(self, X: Any, conditional_after: Column = None) -> pd.Series:
        """`predict_percentile` at one half.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> CoxRankFitter().fit(load_waltons(), "T", "E").predict_median(load_waltons()).shape
        (163,)
        """
        return self.predict_percentile(X, 0.5, conditional_after)

    @also_named_df
    def predict_expectation(self, X: Any, conditional_after: Column = None) -> pd.Series:
        """Each row's mean time. A Cox fit counts time only to the end of follow-up.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> round(cox.predict_expectation({"group": "control"}).item())
        55
        """
        cases, index = self._read_cases(X)
        starts = self._read_starts(conditional_after, len(index))
        return pd.Series(self._model.expectations(cases, starts), index)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        ax: Axes | None = None,
        *,
        y: str = "survival_function",
        cmap: Any = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the curve at each of `values` of one or more `covariates`.

        Parameters
        ----------
        covariates : name or list of them
            The others are held at their median or commonest value. With strata, the largest is
            shown unless they are named here.
        values : list
            A value, or a list of one for each covariate, for each curve.
        plot_baseline : bool
            Whether to add the curve with every covariate so held.
        ax : matplotlib.axes.Axes, optional
        y : {"survival_function", "cumulative_hazard", "cumulative_density"}
        cmap : matplotlib colour map, optional
        **kwargs
            For each curve's ``plot``. Intervals are shaded for up to three curves, unless
            ``ci_show`` says otherwise.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> ax = cox.plot_partial_effects_on_outcome("group", ["control", "miR-137"])
        """
        names: list[Hashable] = covariates if isinstance(covariates, list) else [covariates]
        typical = self._model.typical_row()
        curves = []
        self._model.check_columns(names)
        for value in values:
            each = list(value) if pd.api.types.is_list_like(value) else [value]
            if len(each) != len(names):
                raise ValueError(
                    f"Each of values needs one value for each of {names}, not {value!r}."
                )
            changed = dict(zip(names, each, strict=True))
            label = self._model.covariates.describe(pd.DataFrame([changed]))
            curves.append(self.curve_for(typical | changed, label))
        baseline = self.curve_for(typical, "baseline") if plot_baseline else None
        return draw_partial_effects(current_axes(ax), curves, baseline, y, cmap, kwargs)


def _add_times(first: Array, second: Array) -> Array:
    """Rounded up by a few last digits, so that 0.7 + 0.1 reaches an event at 0.8."""
    total = first + second
    return total * (1 + 1e-15 * np.sign(total) * (first > 0))
