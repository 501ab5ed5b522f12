"""lifelines' tables and plots, for every estimator of a survival curve."""

import copy
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from fidsurv._core.base.classical_curve import ClassicalCurve
from fidsurv._core.base.classical_model import classical_model
from fidsurv._core.base.estimator import Estimator
from fidsurv._core.base.model import Model
from fidsurv._core.base.plots import plot_curve
from fidsurv._core.classical.limits import CONF_TYPES
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import read_choice, read_point, read_probability
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.printing import few_digits
from fidsurv._core.runtime.types import Array, Axes, Column

OfTimes = TypeVar("OfTimes", bound=Model[Observations])


class TimeEstimator(Estimator[OfTimes]):
    """A curve on an axis of time: of survival, or of an incidence."""

    @property
    def timeline(self) -> Array:
        """The times at which the tables have a row."""
        return self._rows().copy()

    def classical(self, conf_type: str = "log-log") -> ClassicalCurve:
        """The classical estimate for the same rows, weights, clusters and entry.

        It is Kaplan-Meier's; Aalen-Johansen's for an incidence; or Turnbull's for intervals. A
        curve that a regression predicted has none.

        Parameters
        ----------
        conf_type : {"log-log", "log", "plain"}
            The scale of Wald's limits. The first is the default of SAS and lifelines, and the
            second that of R.

        Returns
        -------
        ClassicalCurve

        Examples
        --------
        >>> fit = RightCensoredFiducialFitter().fit([5] * 10, [0] * 10)
        >>> fit.classical().confidence_interval_at_times(5).to_numpy()
        array([[1., 1.]])
        """
        model = classical_model(self._model, read_choice("conf_type", conf_type, CONF_TYPES))
        return ClassicalCurve(self._display.alpha, self.label_)._attach(model, self._display)

    def plot(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot the curve of `predict`, with its interval shaded.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **kwargs
            ``show_npmle=True`` overlays the classical estimate, and ``band=True`` the
            simultaneous band of a fiducial fit. The keywords of lifelines (``ci_show``,
            ``ci_alpha``, ``ci_only_lines``, ``ci_legend``, ``at_risk_counts``, ``rows_to_show``,
            ``show_censors``, ``censor_styles``, ``loc``, ``iloc``, ``logx``, ``title``, ``legend``
            and so on) work as they do there. Others go to matplotlib's ``plot``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from fidsurv import IntervalFiducialFitter
        >>> fit = IntervalFiducialFitter(random_state=0).fit([0, 1, 2], [2, 3, 5])
        >>> ax = fit.plot(show_npmle=True)
        """
        return plot_curve(self, ax, self._shows_survival, **kwargs)


class SurvivalEstimator(TimeEstimator[OfTimes]):
    """A survival curve fitted to `Observations`."""

    _shows_survival = True

    def _curve_facts(self) -> dict[str, Any]:
        model = self._model
        never = "inf" if model.extrapolates else "not reached"
        found = vars(self.quantile_interval()).values()
        median, lower, upper = (never if x == np.inf else few_digits(x) for x in found)
        days = " in days" if model.data.in_days else ""
        facts = self._data_facts()
        given = getattr(model, "given", None)
        entry = model.data.entry
        if given is None and entry is not None and not model.extrapolates:
            given = entry.min() or None
        if given is not None:
            facts["given survival to"] = few_digits(given)
        return facts | {f"median{days}": f"{median} ({lower} to {upper})"} | model.facts()

    def _data_facts(self) -> dict[str, str]:
        model = self._model
        return model.data.describe(sampled=model.subjects().weights is not model.data.weights)

    @property
    @kept
    def survival_function_(self) -> pd.DataFrame:
        """The estimate of S, in one column."""
        return self._estimate_table(survival=True)

    @property
    def confidence_interval_survival_function_(self) -> pd.DataFrame:
        """The pointwise limits of S."""
        return self.confidence_interval_

    @property
    @kept
    def confidence_interval_cumulative_density_(self) -> pd.DataFrame:
        """The pointwise limits of F."""
        return self._limits_table(survival=False)

    @property
    @kept
    def event_table(self) -> pd.DataFrame:
        """Entries, events, censorings and numbers at risk by time, as in lifelines.

        With interval-censored or current-status data, an event counts as observed at its upper
        bound, when it is first known to have happened, and a row without one is censored at its
        lower bound.
        """
        return self._model.data.event_table()

    @property
    def durations(self) -> Array:
        """Each row's time; for interval data, the time at which `event_table` counts it."""
        return self._model.data.exit_times

    @property
    def event_observed(self) -> Array:
        """1 for each row whose time is exact, and 0 for the others."""
        return self._model.data.exact.astype(int)

    @property
    def weights(self) -> Array:
        """Each row's weight. Rows of weight 0 are in no such array."""
        return self._model.data.weights

    @property
    def entry(self) -> Array | None:
        """Each row's entry time, if given."""
        return self._model.data.entry

    @property
    def lower_bound(self) -> Array:
        """Each row's lower bound."""
        return self._model.data.lower

    @property
    def upper_bound(self) -> Array:
        """Each row's upper bound."""
        return self._model.data.upper

    @property
    def median_survival_time_(self) -> float:
        """The time at which the estimate of S falls to one half."""
        return self._model.quantile(0.5)

    @property
    @kept
    def conditional_time_to_event_(self) -> pd.DataFrame:
        """The median time left to one who has survived to each time; ``inf`` past follow-up."""
        remaining = self._model.median_remaining(self._rows())
        name = f"{self._display.label} - Conditional median duration remaining to event"
        return self._frame(self._rows(), [name], remaining)

    def percentile(self, p: Column) -> float | pd.DataFrame:
        """The time at which the estimate of S falls to `p`, whatever the timeline.

        Parameters
        ----------
        p : float or array-like
            A survival probability, or several.

        Returns
        -------
        float or pandas.DataFrame
            A row for each of several `p`. For a nonparametric fit it is ``inf`` if that happens
            after follow-up, and the start of the axis if before it.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> RightCensoredFiducialFitter(random_state=0).fit([1, 4, 5], [1, 0, 0]).percentile(0.1)
        inf
        """
        levels = [read_probability("p", x, allow_ends=True) for x in np.ravel(p).tolist()]
        times = [self._model.quantile(1 - level) for level in levels]
        return times[0] if len(times) == 1 else pd.DataFrame({self.label_: times}, index=levels)

    def predict(self, times: Column, interpolate: bool = False) -> float | pd.Series:
        """The estimate of S at any times.

        Parameters
        ----------
        times : float or array-like
            Timedeltas are accepted if the data were timedeltas.
        interpolate : bool
            Accepted as in lifelines. It has no effect: the fit is evaluated, not its table.

        Returns
        -------
        float or pandas.Series
            A float for a single time.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> RightCensoredFiducialFitter(random_state=0).fit([1, 2, 3]).predict(0)
        1.0
        """
        return self._predict("times", times)

    def survival_function_at_times(self, times: Column, label: str | None = None) -> pd.Series:
        """The estimate of S as a Series named `label`, even for a single time.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> RightCensoredFiducialFitter().fit([1, 2]).survival_function_at_times(0).tolist()
        [1.0]
        """
        return self._series(lambda points: 1 - self._model.estimate(points), times, label)

    def cumulative_density_at_times(self, times: Column, label: str | None = None) -> pd.Series:
        """The estimate of F as a Series named `label`, even for a single time.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> RightCensoredFiducialFitter().fit([1, 2]).cumulative_density_at_times(0).tolist()
        [0.0]
        """
        return 1 - self.survival_function_at_times(times, label)

    def confidence_interval_at_times(
        self,
        times: Column,
        alpha: float | None = None,
        method: str | None = None,
        *,
        side: str = "both",
    ) -> pd.DataFrame:
        """Pointwise limits of S at any times.

        Parameters
        ----------
        times : float or array-like
        alpha : float, optional
            By default that of the fit.
        method : str, optional
            Any kind of interval that the estimator offers; by default that of the fit.
        side : {"both", "lower", "upper"}
            "lower" or "upper" spends all of `alpha` on that limit, and opens the other.

        Returns
        -------
        pandas.DataFrame
            The columns ``lower`` and ``upper``.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter(random_state=0).fit([5] * 10, [0] * 10)
        >>> fit.confidence_interval_at_times(5, method="conservative").round(1)
                  lower  upper
        timeline
        5.0         0.7    1.0
        """
        return self._limits_at(self._read_points("times", times), alpha, method, side)

    def given_survival_to(self, t: Any) -> Self:
        """The fitted curve of those who outlive `t`, on the same time axis.

        Parameters
        ----------
        t : float
            A time that somebody is known to have outlived.

        Returns
        -------
        A fit of the same class
            It is 1 up to `t`. Its tables, limits, quantiles and plots are all conditional.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter(random_state=0).fit(range(1, 21))
        >>> round(fit.given_survival_to(10).predict(15.5), 1)
        0.5
        """
        model = self._model.given_survival_to(read_point("t", t, self._model.data.in_days))
        return copy.copy(self)._attach(model, self._display)

    def subtract(self, other: Any) -> pd.DataFrame:
        """This survival curve less another, at the times of both.

        For a band and a test, use `fidsurv.statistics.compare`.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter().fit([1, 2])
        >>> fit.subtract(fit)["diff"].tolist()
        [0.0, 0.0, 0.0]
        """
        mine, theirs = self._beside(other)
        return (mine - theirs).to_frame("diff")

    def divide(self, other: Any) -> pd.DataFrame:
        """This survival curve divided by another, at the times of both.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter().fit([1, 2])
        >>> fit.divide(fit)["ratio"].tolist()
        [1.0, 1.0, 1.0]
        """
        mine, theirs = self._beside(other)
        return (mine / theirs).to_frame("ratio")

    def _beside(self, other: Any) -> tuple[pd.Series, pd.Series]:
        times = np.union1d(self._rows(), other.timeline)
        return self.survival_function_at_times(times), other.survival_function_at_times(times)

    def plot_survival_function(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """The same as `plot`, under lifelines' name.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter().fit([1, 2, 3], [1, 0, 1])
        >>> ax = fit.plot_survival_function(show_censors=True)
        """
        return self.plot(ax, **kwargs)

    def plot_cumulative_density(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot F = 1 - S. It takes the keywords of `plot`.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> ax = RightCensoredFiducialFitter().fit([1, 2, 3]).plot_cumulative_density()
        """
        return plot_curve(self, ax, False, **kwargs)
