"""The fitter for a hazard that changes gradually."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from fidsurv._core.base.mixins import FunctionsOfTimeMixin
from fidsurv._core.base.parameters import usual_constraints
from fidsurv._core.base.plots import plot_curve, select_rows
from fidsurv._core.data.censored import read_intervals, refuse_times_without_a_logarithm
from fidsurv._core.data.columns import among_rows, refuse_rows
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.rounding import rounding_grid
from fidsurv._core.plotting.curves import Ribbon, Trace, draw_curve
from fidsurv._core.runtime.seeds import integer_seed
from fidsurv._core.runtime.types import Axes, Column, Seed
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.interval.any_censoring import AnyCensoringFitter
from fidsurv._methods.smooth_hazard.model import SmoothHazardModel, draw_curves
from fidsurv._methods.smooth_hazard.posterior import fit_posterior
from fidsurv.exceptions import NoEstimateError, StatisticalWarning

# Hazards that change gradually seldom ask for so light a penalty.
_ABRUPT_TAU = 8


class SmoothHazardFitter(
    FunctionsOfTimeMixin[SmoothHazardModel], AnyCensoringFitter[SmoothHazardModel]
):
    """A survival curve and its hazard, for any censoring and late entry, if the hazard is smooth.

    That assumption makes the intervals between scheduled visits narrower than those of
    `IntervalFiducialFitter`. A fit warns if the hazard seems to change abruptly. Outside
    follow-up the curve is held, so the hazard is 0; past it, its limits are 0 and ``inf``.

    Parameters
    ----------
    alpha, label, n_samples, random_state, n_jobs, progress
        As in `IntervalFiducialFitter`. The draws give only the limits, so the estimate does not
        depend on the seed. A fit runs on one thread.

    Examples
    --------
    >>> from fidsurv import SmoothHazardFitter
    >>> lower, upper, counts = [0, 2, 4, 6], [2, 4, 6, float("inf")], [20, 30, 25, 25]
    >>> fit = SmoothHazardFitter(random_state=0).fit(lower, upper, weights=counts)
    >>> round(fit.predict(3), 2)
    0.65
    """

    _methods = ("interpolated",)
    _default_label = "smooth_estimate"
    closed = "right"  # a smooth hazard gives the ends of an interval no probability

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        n_samples: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    _constraints: ClassVar = usual_constraints(__init__)

    def fit(
        self,
        lower_bound: Column,
        upper_bound: Column = None,
        *,
        entry: Column = None,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column = None,
    ) -> Self:
        """Fit rows whose event lies between two bounds, read as in `IntervalFiducialFitter.fit`.

        No time may be negative. `entry` is when each row came under observation, free of the
        event. The curve is then conditional on reaching the first entry.

        Examples
        --------
        >>> SmoothHazardFitter().fit([61, 62, 65], [64, 66, 70], entry=[60, 61, 64]).predict(60)
        1.0
        """
        data = read_intervals(lower_bound, upper_bound, weights=weights, entry=entry)
        return self._fit_rows(data, timeline, label, alpha, ci_labels)

    def _allowed_entry(self, entry: Column, rows: Column) -> Column:
        return entry

    def _fit_rows(self, data: Observations, *given: Any) -> Self:
        display = self._read_display(data.in_days, *given)
        data = _checked(data)
        grid = rounding_grid(data, data.weights)
        posterior = fit_posterior(data, progress=self.progress, grid=grid)
        if posterior.best_tau >= _ABRUPT_TAU:
            warn(
                "The hazard seems to change abruptly, or has very few events, so these limits may "
                "cover too seldom. IntervalFiducialFitter's guarded limits do not assume a "
                "smooth hazard.",
                StatisticalWarning,
            )
        seed = integer_seed(self.random_state)
        last = float(data.exit_times.max())
        draws = draw_curves(posterior, posterior.start, last, self.n_samples, seed)
        model = SmoothHazardModel(data, self._methods[0], draws, posterior=posterior, seed=seed)
        return self._attach(model, display)

    def _interval_name(self) -> str:
        return f"{self._level} smooth-hazard"

    @property
    def with_ci_method(self) -> NoReturn:  # type: ignore[override]
        """Not available: there is one kind of interval."""
        raise AttributeError("SmoothHazardFitter has one kind of interval, and no ci_method.")

    @property
    def hazard_(self) -> pd.DataFrame:
        """The estimate of the hazard, in one column."""
        return self._table_of("hazard")

    @property
    def confidence_interval_hazard_(self) -> pd.DataFrame:
        """The limits of the hazard: pointwise."""
        return self._limits_of("hazard")

    def hazard_at_times(self, times: Column, label: str | None = None) -> pd.Series:  # type: ignore[override]
        """The estimate of the hazard at any times, as a Series named `label`.

        Examples
        --------
        >>> fit = SmoothHazardFitter().fit(range(1, 21))
        >>> fit.hazard_at_times([9, 10]).size
        2
        """
        return self._series(partial(self._model.function, "hazard"), times, label)

    @property
    def cumulative_hazard_(self) -> pd.DataFrame:
        """The estimate of the cumulative hazard, in one column."""
        return self._table_of("cumulative_hazard")

    def cumulative_hazard_at_times(self, times: Column, label: str | None = None) -> pd.Series:  # type: ignore[override]
        """The estimate of the cumulative hazard at any times, as a Series named `label`.

        Examples
        --------
        >>> fit = SmoothHazardFitter().fit(range(1, 21))
        >>> fit.cumulative_hazard_at_times([9, 10]).size
        2
        """
        return self._series(partial(self._model.function, "cumulative_hazard"), times, label)

    def plot_hazard(self, ax: Axes | None = None, *, ci_show: bool = True, **kwargs: Any) -> Axes:
        """Plot the hazard with its interval, over follow-up. The style keywords are `plot`'s.

        Examples
        --------
        >>> ax = SmoothHazardFitter().fit(range(1, 21)).plot_hazard(logy=True)
        """
        model = self._model
        days = " (days)" * self._model.data.in_days
        rows = select_rows(self._rows(), kwargs.pop("loc", None), kwargs.pop("iloc", None))
        times = model.plot_points(np.clip(rows, model.draws.first, model.draws.last))
        limits = Ribbon(times, *model.range_of("hazard", times, self._display.alpha), "interval")
        curve = Trace(times, model.function("hazard", times), self.label_)
        names = ("timeline" + days, "hazard")
        shown = limits if ci_show else None
        return draw_curve(ax, curve, kwargs, axis_labels=names, interval=shown)

    def plot_cumulative_hazard(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot -log S. It takes the keywords of `plot`.

        Examples
        --------
        >>> ax = SmoothHazardFitter().fit(range(1, 21)).plot_cumulative_hazard()
        """
        return plot_curve(self, ax, False, as_hazard=True, **kwargs)


def _checked(data: Observations) -> Observations:
    """Refuse rows that no smooth hazard explains, and let none start before its entry."""
    refuse_times_without_a_logarithm(data)
    if not data.observed.any():
        raise NoEstimateError(
            "There is no event, so the hazard has no estimate. RightCensoredFiducialFitter and "
            "IntervalFiducialFitter give limits for such data."
        )
    if data.entry is None:
        return data
    with among_rows(np.arange(len(data.entry)) if data.positions is None else data.positions):
        refuse_rows(
            data.upper <= np.where(data.exact, data.entry.min(), data.entry),
            "There is an event at entry, with no time at risk before it,",
            "Give the true, earlier entry, or leave those rows out.",
        )
    return data.alive_at_entry()
