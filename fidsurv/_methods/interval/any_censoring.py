"""lifelines' fit methods, for the fitters that take any kind of censoring."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from fidsurv._core.base.fiducial_survival import Drawn, FiducialSurvivalFitter
from fidsurv._core.base.mixins import CurrentStatusFitMixin
from fidsurv._core.data.censored import (
    read_durations,
    read_intervals,
)
from fidsurv._core.runtime.types import Column


class AnyCensoringFitter(CurrentStatusFitMixin[Drawn], FiducialSurvivalFitter[Drawn]):
    """Each method reads its own form of rows, and passes them to `_fit_rows`."""

    closed: str

    @abstractmethod
    def _allowed_entry(self, entry: Column, rows: Column) -> Column:
        """The entry, if this fitter takes one."""

    def fit_interval_censoring(
        self,
        lower_bound: Column,
        upper_bound: Column,
        event_observed: Column = None,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        entry: Column = None,
        weights: Column = None,
        tol: float = 1e-5,
        show_progress: bool = False,
        fit_options: dict[str, Any] | None = None,
    ) -> Self:
        """The same as `fit`, with the arguments of lifelines' method of this name.

        `event_observed` must mark the rows with equal bounds. Only `SmoothHazardFitter` takes an
        `entry` above 0. `tol`, `show_progress` and `fit_options` steer lifelines' optimiser, and
        have no effect.

        Examples
        --------
        >>> fit = IntervalFiducialFitter().fit_interval_censoring([0, 2], [2, 4])
        """
        data = read_intervals(
            lower_bound,
            upper_bound,
            weights=weights,
            closed=self.closed,
            event_observed=event_observed,
            entry=self._allowed_entry(entry, lower_bound),
        )
        return self._fit_rows(data, timeline, label, alpha, ci_labels)

    def fit_right_censoring(
        self,
        durations: Column,
        event_observed: Column = None,
        timeline: Column = None,
        entry: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column = None,
        fit_options: dict[str, Any] | None = None,
    ) -> Self:
        """Fit exact and right-censored times.

        Only `SmoothHazardFitter` takes an `entry` above 0. See `fit` for the rest.

        Examples
        --------
        >>> fit = IntervalFiducialFitter().fit_right_censoring([3, 5, 8], [1, 0, 1])
        """
        entry = self._allowed_entry(entry, durations)
        data = read_durations(
            durations, event_observed, censoring="right", weights=weights, entry=entry
        )
        return self._fit_rows(data, timeline, label, alpha, ci_labels)

    def fit_left_censoring(
        self,
        durations: Column,
        event_observed: Column = None,
        timeline: Column = None,
        entry: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column = None,
        fit_options: dict[str, Any] | None = None,
    ) -> Self:
        """Fit exact times and times known only to lie below `durations`.

        Only `SmoothHazardFitter` takes an `entry` above 0. See `fit` for the rest.

        Examples
        --------
        >>> fit = IntervalFiducialFitter().fit_left_censoring([0.05, 0.2, 0.4], [0, 1, 1])
        """
        entry = self._allowed_entry(entry, durations)
        data = read_durations(
            durations, event_observed, censoring="left", weights=weights, entry=entry
        )
        data = replace(data, censoring="interval", form="left", closed="neither")
        return self._fit_rows(data, timeline, label, alpha, ci_labels)
