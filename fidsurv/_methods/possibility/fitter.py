"""Calibrated parametric inference."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from fidsurv._core.base.mixins import CurrentStatusFitMixin, ScoreMixin
from fidsurv._core.base.parameters import accept, usual_constraints
from fidsurv._core.data.censored import (
    holds_intervals,
    read_durations,
    read_intervals,
    refuse_entry,
    refuse_times_without_a_logarithm,
)
from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.families import FAMILIES, read_shape
from fidsurv._core.runtime.limits import check_stored_values
from fidsurv._core.runtime.seeds import integer_seed
from fidsurv._core.runtime.types import Column, Seed
from fidsurv._methods.possibility.contour import STORED_LAWS
from fidsurv._methods.possibility.model import ParametricModel
from fidsurv._methods.possibility.queries import PossibilityQueries


class PossibilityParametricFitter(
    CurrentStatusFitMixin[ParametricModel], ScoreMixin[ParametricModel], PossibilityQueries
):
    """A parametric survival model whose intervals are calibrated by simulation.

    It suits small censored samples, where Wald intervals are too short. The method is that of
    Cahoon and Martin [1]_. `fit` only maximises the likelihood; regions are simulated on first
    use and kept. The limits in the survival tables are those of all curves in the joint region,
    so they hold at all times at once, if the model is right.

    Parameters
    ----------
    alpha : float
        Regions and intervals have level ``1 - alpha``.
    label : str, optional
        The name in tables and legends.
    distribution : {"weibull", "exponential", "lognormal", "loglogistic"}
        The parameters are lifelines': ``lambda_`` and ``rho_``; ``lambda_``, the mean; ``mu_``
        and ``sigma_``; ``alpha_`` and ``beta_``.
    fixed : dict, optional
        A known shape, such as ``{"rho_": 2}``. With it, or with the exponential, a test without
        failures can be fitted, and gives one-sided bounds.
    stopping : {"auto", "time", "count"}
        Whether the test ended at a fixed time, or at a count of failures. "auto" takes it to be a
        count if every survivor is censored at the last failure.
    n_samples : int
        The number of data sets simulated at each point. From 100 events on fewer are, and from 200
        on none, because the likelihood ratio then has its chi-square law.
    random_state : int, numpy.random.Generator or None
        A seed fixes the result, whatever `n_jobs` and the order of the rows.
    n_jobs : int, optional
        The number of threads; by default every core.
    progress : bool or "auto"
        In a terminal or notebook, "auto" shows a bar or a clock after a few seconds of work.

    References
    ----------
    .. [1] J. Cahoon and R. Martin (2019). Possibility measures for valid statistical inference
       based on censored data.

    Examples
    --------
    >>> from fidsurv import PossibilityParametricFitter
    >>> hours, failed = [310, 480, 620, 750, 900, 1000, 1000, 1000], [1, 1, 1, 1, 1, 0, 0, 0]
    >>> fit = PossibilityParametricFitter(random_state=0).fit(hours, failed)
    >>> fit.params_.round(1).to_dict()
    {'lambda_': 989.4, 'rho_': 2.3}
    >>> list(fit.summary.columns)
    ['estimate', 'lower', 'upper', 'se', 'wald_lower', 'wald_upper']
    """

    _default_label = "possibility_estimate"

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        distribution: str = "weibull",
        fixed: dict[str, float] | None = None,
        stopping: str = "auto",
        n_samples: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.distribution = distribution
        self.fixed = fixed
        self.stopping = stopping
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    _constraints: ClassVar = usual_constraints(__init__)

    def fit(
        self,
        durations: Column,
        event_observed: Column = None,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        *,
        weights: Column = None,
        entry: Column = None,
        **options: Any,
    ) -> Self:
        """Fit exact and right-censored times.

        The arguments are those of `RightCensoredFiducialFitter.fit`. Weights must be whole
        numbers, and events must come after time 0. Alone, `durations` may hold any bounds.
        lifelines' ``show_progress``, ``initial_point`` and ``fit_options`` change nothing.

        Returns
        -------
        self

        Raises
        ------
        fidsurv.exceptions.NoEstimateError
            If the likelihood has no maximum.

        Examples
        --------
        >>> fitter = PossibilityParametricFitter(distribution="exponential")
        >>> round(fitter.fit([1, 2, 5], [1, 1, 0]).lambda_, 6)
        4.0
        """
        accept(options)
        beside = {"weights": weights, "entry": entry}
        if event_observed is None and holds_intervals(durations):
            data = read_intervals(durations, **beside)
        else:
            data = read_durations(
                durations, event_observed, censoring="right", positive="events", **beside
            )
        return self._fit_rows(data, timeline, label, alpha, ci_labels)

    fit_right_censoring = fit

    def fit_left_censoring(
        self,
        durations: Column,
        event_observed: Column = None,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        *,
        weights: Column = None,
        entry: Column = None,
        **options: Any,
    ) -> Self:
        """Fit exact values and values known only to lie below `durations`. See `fit`.

        Examples
        --------
        >>> fitter = PossibilityParametricFitter(distribution="lognormal")
        >>> fit = fitter.fit_left_censoring([0.05, 0.05, 0.2, 0.4], [0, 0, 1, 1])
        """
        accept(options)
        refuse_entry(entry, durations)
        data = read_durations(
            durations, event_observed, censoring="left", weights=weights, positive="events"
        )
        return self._fit_rows(data, timeline, label, alpha, ci_labels)

    def fit_interval_censoring(
        self,
        lower_bound: Column,
        upper_bound: Column = None,
        event_observed: Column = None,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        *,
        weights: Column = None,
        entry: Column = None,
        **options: Any,
    ) -> Self:
        """Fit any mixture of exact, left-, right- and interval-censored rows.

        The bounds are as in `IntervalFiducialFitter.fit`, and the rest as in `fit`. A lower bound
        before `entry` is raised to it.

        Examples
        --------
        >>> lower, upper, parts = [0, 100, 200, 400], [100, 200, 400, float("inf")], [1, 3, 9, 17]
        >>> fit = PossibilityParametricFitter().fit_interval_censoring(lower, upper, weights=parts)
        >>> round(fit.rho_, 1)
        2.0
        """
        accept(options)
        data = read_intervals(
            lower_bound, upper_bound, weights=weights, event_observed=event_observed, entry=entry
        )
        return self._fit_rows(data, timeline, label, alpha, ci_labels)

    def _name_of_table(self) -> str:
        return "parameters, with Wald's limits beside ours"

    def _fit_rows(self, data: Observations, *given: Any) -> Self:
        display = self._read_display(data.in_days, *given)
        check_stored_values(self.n_samples, STORED_LAWS)
        model = ParametricModel(
            refuse_times_without_a_logarithm(data),
            "extension",
            self.distribution,
            self.n_samples,
            integer_seed(self.random_state),
            read_shape(FAMILIES[self.distribution], self.fixed),
            stopping=self.stopping,
            **self._resources(),
        )
        model.contour()  # so that data that cannot be fitted fail here
        return self._attach(model, display)

    @property
    def AIC_(self) -> float:
        """Akaike's criterion. Among fits to the same rows, smaller is better."""
        return 2 * self._model.n_parameters - 2 * self.log_likelihood_

    @property
    def BIC_(self) -> float:
        """Schwarz's criterion, for the total weight."""
        penalty = np.log(self._model.data.weights.sum()) * self._model.n_parameters
        return float(penalty - 2 * self.log_likelihood_)

    def _parameter(self, name: str) -> float:
        if name not in self.params_:
            raise AttributeError(f"This model's parameters are {', '.join(self.params_.index)}.")
        return float(self.params_[name])

    @property
    def lambda_(self) -> float:
        """The scale of a Weibull or exponential fit."""
        return self._parameter("lambda_")

    @property
    def rho_(self) -> float:
        """The shape of a Weibull fit."""
        return self._parameter("rho_")

    @property
    def mu_(self) -> float:
        """The mean log time of a log-normal fit."""
        return self._parameter("mu_")

    @property
    def sigma_(self) -> float:
        """The standard deviation of log time, of a log-normal fit."""
        return self._parameter("sigma_")

    @property
    def alpha_(self) -> float:
        """The scale of a log-logistic fit."""
        return self._parameter("alpha_")

    @property
    def beta_(self) -> float:
        """The shape of a log-logistic fit."""
        return self._parameter("beta_")

    @property
    def params_(self) -> pd.Series:
        """The maximum likelihood estimates, under lifelines' names."""
        parameters = self._model.family.parameters(*self._model.likelihood.estimate)
        return pd.Series({name: value[0] for name, value in parameters.items()})

    @property
    def log_likelihood_(self) -> float:
        """The maximised log-likelihood, on the scale of the data."""
        return self._model.likelihood.log_likelihood

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The inverse of the observed information, from which the Wald intervals come."""
        names = list(self._model.family.free)
        return pd.DataFrame(self._model.likelihood.covariance(), names, names)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each free parameter, with its possibility interval beside the Wald interval.

        The columns are ``estimate``, ``lower``, ``upper``, ``se``, ``wald_lower`` and
        ``wald_upper``. The Wald interval is lifelines', on the parameter's own scale.
        """
        names = list(self._model.family.free)
        table = pd.DataFrame([vars(self.marginal_interval(name)) for name in names], names)
        table["se"] = np.sqrt(np.diag(self.variance_matrix_))
        reach = -special.ndtri(self._display.alpha / 2) * table.se
        return table.assign(wald_lower=table.estimate - reach, wald_upper=table.estimate + reach)
