"""The fiducial replacement for AalenJohansenFitter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from fidsurv._core.base.mixins import TimeDrawsMixin
from fidsurv._core.base.parameters import (
    SEED,
    one_of,
    seed_of,
    settings_of,
    usual_constraints,
)
from fidsurv._core.base.survival import TimeEstimator
from fidsurv._core.curves import areas
from fidsurv._core.curves.estimate import Estimate, on_side
from fidsurv._core.data.columns import WeightsAre
from fidsurv._core.data.queries import read_horizon
from fidsurv._core.data.risk_sets import warn_of_empty_risk_set
from fidsurv._core.data.sampling import read_sampling
from fidsurv._core.runtime.types import Axes, Column, Seed
from fidsurv._methods.competing_risks.data import read_competing
from fidsurv._methods.competing_risks.model import IncidenceModel
from fidsurv._methods.competing_risks.plots import draw_stack
from fidsurv._methods.competing_risks.sampler import sample_incidence


class CompetingRisksFiducialFitter(TimeDrawsMixin[IncidenceModel], TimeEstimator[IncidenceModel]):
    """The cumulative incidence of one cause, with intervals that hold in small samples.

    It replaces lifelines' ``AalenJohansenFitter``. Ties are handled exactly. Every result is on
    the scale of the incidence. The estimate is Aalen and Johansen's, so that the causes add up.

    Parameters
    ----------
    alpha : float
        Intervals have level ``1 - alpha``.
    label : str, optional
        The name in tables and legends.
    ci_method : {"interpolated", "conservative"}
        "conservative" takes each limit from its own bound, and is Clopper-Pearson's interval if
        nothing is censored. The default lies between that and the mid-p interval.
    n_samples, random_state, n_jobs, progress
        As in `RightCensoredFiducialFitter`.
    seed, jitter_level, calculate_variance
        lifelines' arguments. The first stands in for `random_state`; the others change nothing.

    Examples
    --------
    >>> from fidsurv import CompetingRisksFiducialFitter
    >>> fit = CompetingRisksFiducialFitter(random_state=0).fit([1, 2, 3, 4], [1, 2, 0, 1], 1)
    >>> fit.npmle_.iloc[:, 0].tolist()
    [0.0, 0.25, 0.25, 0.25, 0.75]
    """

    _methods = ("interpolated", "conservative")

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        ci_method: str = "interpolated",
        n_samples: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        seed: Seed = None,
        jitter_level: float = 0.0001,
        calculate_variance: bool = True,
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.ci_method = ci_method
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.seed = seed
        self.jitter_level = jitter_level
        self.calculate_variance = calculate_variance

    _constraints: ClassVar = usual_constraints(__init__) | {
        "ci_method": [one_of(_methods)],
        "seed": SEED,
    }

    def fit(
        self,
        durations: Column,
        event_observed: Column,
        event_of_interest: Any,
        timeline: Column = None,
        entry: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column = None,
        *,
        censored: Any = None,
        robust: bool | str = "auto",
        clusters: Column = None,
    ) -> Self:
        """Fit the time to each subject's first event, and its cause.

        Parameters
        ----------
        durations : array-like
        event_observed : array-like
            The cause, as a whole number or a word. Censoring is 0, or the word "censored".
        event_of_interest : int or str
            If it never occurs the fit is still valid, and a warning lists the causes seen.
        timeline, entry, label, alpha, ci_labels, weights, robust, clusters : optional
            As in `RightCensoredFiducialFitter.fit`. With ``robust=False``, weights must be whole.
        censored : label or list of labels, optional
            What marks censoring, if it is something else. Words need it unless one of them is
            "censored"; an empty list says that nobody is. Case is ignored.

        Returns
        -------
        self

        Examples
        --------
        >>> causes = ["relapse", "alive", "death"]
        >>> fit = CompetingRisksFiducialFitter().fit([3, 5, 8], causes, "death", censored="alive")
        """
        sampling = read_sampling(durations, weights, clusters, robust)
        weights_are = sampling.weights_are(WeightsAre.COUNTS)
        data, causes = read_competing(
            durations, event_observed, event_of_interest, censored, entry, weights, weights_are
        )
        warn_of_empty_risk_set(data)
        display = self._read_display(data.in_days, timeline, label, alpha, ci_labels)
        settings = replace(settings_of(self), random_state=seed_of(self))
        units = sampling.units(data, causes.codes, settings.random_state)
        draws = sample_incidence(data, causes.of_interest, units, settings)
        model = IncidenceModel(
            data,
            self.ci_method,
            draws,
            of_interest=causes.of_interest,
            causes=list(causes),
            units=units,
            pairing=sampling.pairing,
        )
        return self._attach(model, display)

    def _name_of_curve(self, survival: bool) -> str:
        return f"cumulative incidence of {self._model.cause}"

    @property
    def incidences_(self) -> pd.DataFrame:
        """The estimate for every cause, then the "event-free" share. Each row adds up to 1."""
        found = self._model.incidences(self._rows())
        free = np.maximum(1 - np.sum(list(found.values()), axis=0), 0)
        return self._frame(self._rows(), [*found, "event-free"], *found.values(), free)

    @property
    def confidence_interval_cumulative_density_(self) -> pd.DataFrame:
        """The same as `confidence_interval_`, under lifelines' name."""
        return self.confidence_interval_

    @property
    def event_table(self) -> pd.DataFrame:
        """Entries, events of any cause, censorings and numbers at risk by time."""
        return self._model.data.event_table()

    def predict(self, times: Column, interpolate: bool = False) -> float | pd.Series:
        """The estimate of the incidence at any times. `interpolate` has no effect.

        Examples
        --------
        >>> CompetingRisksFiducialFitter().fit([1, 2, 3], [1, 2, 0], 1).predict(0)
        0.0
        """
        return self._predict("times", times)

    def cumulative_density_at_times(self, times: Column, label: str | None = None) -> pd.Series:
        """The same as a Series named `label`, even for a single time.

        Examples
        --------
        >>> fit = CompetingRisksFiducialFitter().fit([1, 2, 3], [1, 2, 0], 1)
        >>> fit.cumulative_density_at_times(0).tolist()
        [0.0]
        """
        return self._series(self._model.estimate, times, label)

    def confidence_interval_at_times(
        self,
        times: Column,
        alpha: float | None = None,
        method: str | None = None,
        *,
        side: str = "both",
    ) -> pd.DataFrame:
        """Pointwise limits of the incidence, in the columns ``lower`` and ``upper``.

        `alpha` and `method` are by default those of the fit. `side` may be "lower" or "upper", to
        spend all of `alpha` on that limit.

        Examples
        --------
        >>> fit = CompetingRisksFiducialFitter().fit([1, 2, 3], [1, 2, 0], 1)
        >>> fit.confidence_interval_at_times(2, side="upper").lower.item()
        0.0
        """
        return self._limits_at(self._read_points("times", times), alpha, method, side)

    def time_lost(self, t: Any, alpha: float | None = None, *, side: str = "both") -> Estimate:
        """The mean time lost to the cause up to `t`: the area under the incidence.

        `alpha` and `side` are as in `confidence_interval_at_times`. A `t` beyond follow-up raises
        `fidsurv.exceptions.FollowUpError`.

        Examples
        --------
        >>> fit = CompetingRisksFiducialFitter().fit([1, 2, 3, 4], [1, 2, 0, 1], 1)
        >>> round(fit.time_lost(3).estimate, 2)
        0.5
        """
        model = self._model
        level = self._read_level(alpha, side)
        horizon = read_horizon(t, model.draws.last, model.draws.origin, model.data.in_days)
        lost = areas.area(model.kind(), horizon, level.two_sided, self.n_jobs)
        # The estimate is a step function, whose area needs no draws.
        times = np.union1d(np.minimum(model.default_rows(), horizon), [0, horizon])
        exact = lost.estimate
        if model.draws.estimate is not None:
            exact = float(np.diff(times) @ model.estimate(times[:-1]))
        found = Estimate(exact, min(lost.lower, exact), max(lost.upper, exact))
        return on_side(found, level, 0, horizon)

    def plot_cumulative_density(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """The same as `plot`, under lifelines' name.

        Examples
        --------
        >>> fit = CompetingRisksFiducialFitter().fit([1, 2, 3], [1, 2, 0], 1)
        >>> ax = fit.plot_cumulative_density()
        """
        return self.plot(ax, **kwargs)

    def plot_stacked(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot `incidences_` one on another. Keywords go to matplotlib's ``stackplot``.

        Examples
        --------
        >>> ax = CompetingRisksFiducialFitter().fit([1, 2, 3], [1, 2, 0], 1).plot_stacked()
        """
        model = self._model
        rows = self._rows()
        points = model.plot_points(rows[np.isfinite(rows)])
        return draw_stack(ax, points, model.incidences(points), model.data.in_days, kwargs)
