"""Cox regression for any kind of censoring."""

from typing import Any, Self

import numpy as np
import pandas as pd

from fidsurv._core.base.parameters import CHAINS, settings_of
from fidsurv._core.data.frames import names_in
from fidsurv._core.data.queries import read_choice
from fidsurv._core.runtime.types import Column, Seed
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.regression.covariates import Covariates, check_identified, read_table
from fidsurv._methods.regression.cox.coarse_bias import (
    deflated,
    inflation,
    warn_of_confounded_inspections,
)
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.cox.sampler import list_subjects, sample_coefficients
from fidsurv._methods.regression.data import Outcome, read_outcome
from fidsurv._methods.regression.tables import RegressionTables
from fidsurv.exceptions import StatisticalWarning


class CoxRankFitter(RegressionTables):
    """Cox's proportional hazards model for right-, left- and interval-censored rows.

    It samples the coefficients and the baseline from the likelihood of the ranks, so intervals
    need no bootstrap and predicted curves have them too. The method is ours, not the papers'.
    Names follow lifelines' ``CoxPHFitter``.

    Parameters
    ----------
    alpha : float
        Intervals have level ``1 - alpha``.
    label : str, optional
        The name of predicted curves.
    ci_method : {"guarded", "interpolated", "conservative", "mixture"}
        The limits of predicted curves, as in `IntervalFiducialFitter`.
    n_samples, n_burn, thin, min_ess, random_state, n_jobs, progress
        As in `IntervalFiducialFitter`.

    Examples
    --------
    >>> from lifelines.datasets import load_diabetes
    >>> from fidsurv import CoxRankFitter
    >>> cox = CoxRankFitter(random_state=0).fit_interval_censoring(load_diabetes(), "left", "right")
    >>> cox.hazard_ratios_.round(1).to_dict()
    {'gender[T.male]': 0.9}
    """

    _constraints = CHAINS
    _default_label = "cox_estimate"

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        ci_method: str = "guarded",
        n_samples: int = 2000,
        n_burn: int | str = "auto",
        thin: int | str = "auto",
        min_ess: float = 400,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.ci_method = ci_method
        self.n_samples = n_samples
        self.n_burn = n_burn
        self.thin = thin
        self.min_ess = min_ess
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self,
        df: Any,
        duration_col: Any,
        event_col: Any = None,
        *,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Any = None,
        timeline: Column = None,
    ) -> Self:
        """Fit exact and right-censored times; or, as ``fit(X, y)``, any bounds.

        Parameters
        ----------
        df : pandas, polars or Arrow table, or array
        duration_col, event_col : column names
            In place of both, ``y`` may be scikit-survival's structured array, or an (n, 2) array
            of bounds.
        formula : str, optional
            The right-hand side, such as "age + C(arm)". By default every other column is a
            covariate, and labels become indicators.
        strata : column name or list of them, optional
            Each stratum has its own baseline.
        weights_col : column name, optional
            The whole number of subjects that each row stands for.
        timeline : array-like, optional
            The rows of the curves' tables. It changes no result.

        Returns
        -------
        self

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> cox = CoxRankFitter().fit(load_rossi(), "week", "arrest", formula="fin + age")
        """
        outcome = Outcome("right", duration_col, event_col, weights_col)
        return self._fit_table(df, outcome, formula, strata, timeline)

    fit_right_censoring = fit

    def fit_left_censoring(
        self,
        df: Any,
        duration_col: Any,
        event_col: Any = None,
        *,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Any = None,
        timeline: Column = None,
    ) -> Self:
        """Fit exact times and times known only to be at most the duration. See `fit`.

        Examples
        --------
        >>> from lifelines.datasets import load_lcd
        >>> cox = CoxRankFitter().fit_left_censoring(load_lcd(), "T", "E", formula="group")
        """
        outcome = Outcome("left", duration_col, event_col, weights_col)
        return self._fit_table(df, outcome, formula, strata, timeline)

    def fit_interval_censoring(
        self,
        df: Any,
        lower_bound_col: Any,
        upper_bound_col: Any,
        *,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Any = None,
        timeline: Column = None,
    ) -> Self:
        """Fit rows (lower, upper], read as in `IntervalFiducialFitter.fit`. See `fit`.

        The coefficients are corrected for the bias that wide intervals bring.

        Examples
        --------
        >>> from lifelines.datasets import load_diabetes
        >>> cox = CoxRankFitter().fit_interval_censoring(load_diabetes(), "left", "right")
        """
        outcome = Outcome("interval", lower_bound_col, upper_bound_col, weights_col)
        return self._fit_table(df, outcome, formula, strata, timeline)

    def _fit_table(
        self, df: Any, outcome: Outcome, formula: str | None, strata: Any, timeline: Column
    ) -> Self:
        data, frame = read_outcome(read_table(df), outcome)
        display, settings = self._read_display(data.in_days, timeline), settings_of(self)
        columns = [x if pd.api.types.is_hashable(x) else None for x in outcome[1:]]
        layers = [] if strata is None else names_in(frame, strata)
        covariates = Covariates.learn(frame, formula, layers, columns)
        terms, numbers = covariates.matrix(frame), covariates.stratum_of(frame)
        check_identified(terms, numbers)
        if not data.half_open[1].min() <= data.half_open[0].max():
            warn(
                "No row is known to come before another, so the data say nothing about the "
                "coefficients.",
                StatisticalWarning,
            )
        warn_of_confounded_inspections(data, terms.to_numpy(), numbers)
        subjects = list_subjects(data, terms.to_numpy(), numbers)
        coefficients, baselines, diagnostics = sample_coefficients(data, subjects, settings)
        coefficients = deflated(coefficients, inflation(data, numbers, terms.shape[1]))
        centre = np.average(terms, axis=0, weights=data.weights)
        model = CoxModel(
            data, self.ci_method, covariates, [outcome.censoring, *columns], list(terms), numbers,
            centre, coefficients, baselines, diagnostics,
        )  # fmt: skip
        return self._attach(model, display)

    def score(self, df: Any, y: Any = None, scoring_method: str = "concordance_index") -> float:
        """The concordance: among pairs of rows whose order is known, the share put in that order.

        Parameters
        ----------
        df : table
            With the outcome's columns as in the fit, unless `y` is given.
        y : array, optional
            As in `fit`.
        scoring_method : {"concordance_index"}

        Returns
        -------
        float

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> round(CoxRankFitter().fit(load_waltons(), "T", "E").score(load_waltons()), 1)
        0.7
        """
        frame, outcome = read_table(df), Outcome(*self._model.outcome)
        if isinstance(y, str):  # lifelines has scoring_method in this place
            y, scoring_method = None, y
        read_choice("scoring_method", scoring_method, ["concordance_index"])
        if y is not None:
            outcome = Outcome(outcome.censoring, y, None, None)
        elif outcome.first is None:
            raise TypeError("The fit was given y, so score needs it too.")
        rows, frame = read_outcome(frame, outcome)
        return self._model.concordance(frame, rows)
