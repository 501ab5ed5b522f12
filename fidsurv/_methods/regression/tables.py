"""lifelines' tables of a fitted regression, its tests and scores, and the forest plot."""

from collections.abc import Hashable
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from fidsurv._core.base import caller_adapter
from fidsurv._core.base.fitter import Fitter
from fidsurv._core.base.results import HypothesisTestResult
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import read_choice
from fidsurv._core.runtime.memo import recall
from fidsurv._core.runtime.types import Array, Axes
from fidsurv._methods.regression.covariates.table import Outcome, read_outcome
from fidsurv._methods.regression.model import Cases, LikelihoodModel, RegressionModel, in_time_order
from fidsurv._methods.regression.plots import draw_forest

Regression = TypeVar("Regression", bound=RegressionModel)


class RegressionTables(Fitter[Regression]):
    """A regression is no single curve, so it shares only the life cycle of an `Estimator`."""

    # What exp(coef) is, and what the forest plot calls its log.
    _ratio: ClassVar[tuple[str, str]]

    def _likelihood_model(self, wanted: str) -> LikelihoodModel:
        if not isinstance(model := self._model, LikelihoodModel):
            raise AttributeError(f"{wanted} is newer than this saved fit. Fit the data again.")
        return model

    def _by_term(self, values: Array) -> pd.DataFrame:
        index, order = self._model.layout()
        return pd.DataFrame(values, index).iloc[order]

    @property
    def params_(self) -> pd.Series:
        """The coefficients."""
        return self._by_term(self._model.inference().estimate())[0].rename("coef")

    @property
    def coef_(self) -> Array:
        """The covariates' coefficients as an array, for scikit-learn."""
        terms = self._model.terms
        columns = self._model.covariates.table
        coefficients = self._model.inference().estimate()[: len(terms)].copy()
        if tuple(terms) == columns or not caller_adapter.wants_a_coefficient_for_each_column():
            return coefficients
        if set(terms) != set(columns):
            raise ValueError(
                f"A selector needs one coefficient for each of the columns {list(columns)}, but "
                f"the terms are {terms}. Make the terms columns of X first, and use no formula."
            )
        return coefficients[[terms.index(name) for name in columns]]

    @property
    def n_features_in_(self) -> int:
        """The number of the table's columns that are no part of the outcome."""
        return len(self._model.covariates.feature_names)

    @property
    def feature_names_in_(self) -> Array:
        """Their names, if the table had any."""
        if not self._model.covariates.named:
            raise AttributeError("The fit was given an array, so it has no feature_names_in_.")
        return np.fromiter(self._model.covariates.feature_names, object)

    @property
    def standard_errors_(self) -> pd.Series:
        """From the information, or the sandwich. It is ``inf`` where a limit is open."""
        return self._by_term(self._model.inference().errors())[0].rename("se")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        table = self._by_term(self._by_term(self._model.inference().covariance).to_numpy().T)
        return table.set_axis(table.index, axis=1)

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """The limits of the coefficients."""
        names = [f"{self._level} {side}-bound" for side in ("lower", "upper")]
        table = self._by_term(self._model.inference().limits(self._display.alpha))
        return table.set_axis(names, axis=1)

    @property
    def confidence_interval_(self) -> pd.DataFrame:
        """The same, under the name that the curves have for theirs."""
        return self.confidence_intervals_

    @property
    def summary(self) -> pd.DataFrame:
        """lifelines' table. ``p`` agrees with the limits, and ``z`` is ``coef / se(coef)``."""
        found = self._model.inference()
        alpha = self._display.alpha
        parts = found.estimate(), found.errors(), found.limits(alpha), found.log_p_values()
        index, order = self._model.layout()
        return self._summary_of(*parts, alpha).set_axis(index).iloc[order]

    @staticmethod
    def _summary_of(
        coef: Array, error: Array, ends: Array, log_p: Array, alpha: float
    ) -> pd.DataFrame:
        level = f"{100 * (1 - alpha):g}%"
        limits = {"lower": ends[:, 0], "upper": ends[:, 1]}
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            columns = {"coef": coef, "exp(coef)": np.exp(coef), "se(coef)": error}
            columns |= {f"coef {side} {level}": x for side, x in limits.items()}
            columns |= {f"exp(coef) {side} {level}": np.exp(x) for side, x in limits.items()}
            columns |= {"cmp to": np.zeros(len(coef)), "z": coef / error, "p": np.exp(log_p)}
        columns["-log2(p)"] = np.abs(log_p) / np.log(2)
        return pd.DataFrame(columns)

    def _facts(self, decimals: int) -> dict[str, Any]:
        model = self._model
        facts = model.data.describe(model.columns.robust) | model.facts()
        facts["exp(coef)"] = self._ratio[0]
        if model.terms:
            facts["concordance"] = f"{self.concordance_index_:.{decimals}f}"
        if isinstance(model, LikelihoodModel):
            facts["log-likelihood"] = f"{self.log_likelihood_:.{decimals}f}"
            if model.terms:
                test = self.log_likelihood_ratio_test()
                facts[test.test_name] = (
                    f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df, "
                    f"p = {test.p_value:.2g}"
                )
        return facts

    @property
    def log_likelihood_(self) -> float:
        """At the fit's maximum, without any penalty."""
        return self._likelihood_model("log_likelihood_").maximised_log_likelihood()

    def log_likelihood_ratio_test(self, terms: Any = None) -> HypothesisTestResult:
        """Test that some coefficients are all 0, by the fit's own penalised, calibrated likelihood.

        A robust fit has no valid likelihood ratio, and gives Wald's test.

        Parameters
        ----------
        terms : name or list of them, optional
            By default all the covariates. A factor's name means all its columns.

        Returns
        -------
        fidsurv.statistics.HypothesisTestResult
            With ``test_statistic``, ``degrees_freedom`` and ``p_value``.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> cox = CoxRankFitter().fit(load_rossi(), "week", "arrest")
        >>> round(cox.log_likelihood_ratio_test(["race", "mar"]).p_value, 1)
        0.3
        """
        model = self._likelihood_model("log_likelihood_ratio_test")
        columns = list(range(len(model.terms))) if terms is None else model.columns_of(terms)
        if not columns:
            raise ValueError("There is no term to test.")
        key = "test", *columns
        statistic, p_value = recall(model.results, key, lambda: model.ratio_test(columns))
        name = "robust Wald test" if model.is_robust else "log-likelihood ratio test"
        return HypothesisTestResult(
            p_value,
            statistic,
            test_name=name,
            null_distribution="chi squared",
            degrees_freedom=len(columns),
        )

    @property
    def concordance_index_(self) -> float:
        """`score` on the fitted rows; NaN if no two have a known order."""
        return self._model.concordance(self._model.fitted(), self._model.data)

    def score(self, df: Any, y: Any = None, scoring_method: str = "concordance_index") -> float:
        """How well the fit predicts some rows. Higher is better.

        Parameters
        ----------
        df : table
            With the outcome's columns as in the fit, unless `y` is given.
        y : array, optional
            As in `fit`. Regressions with competing risks refuse it.
        scoring_method : {"concordance_index", "log_likelihood"}
            Among pairs of rows of one stratum whose order is known, the share put in that order;
            or the log-likelihood for each subject.

        Returns
        -------
        float

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> round(CoxRankFitter().fit(load_waltons(), "T", "E").score(load_waltons()), 1)
        0.7
        """
        if isinstance(y, str):  # lifelines has scoring_method in this place
            y, scoring_method = None, y
        read_choice("scoring_method", scoring_method, ["concordance_index", "log_likelihood"])
        cases, rows, _ = self._read_rows(df, y)
        if scoring_method == "log_likelihood":
            total = self._likelihood_model("A log-likelihood").log_likelihood(cases, rows)
            return float(total / rows.weights.sum())
        if np.isnan(concordance := self._model.concordance(cases, rows)):
            raise ValueError("No two of these rows have a known order, so they cannot be scored.")
        return concordance

    def _read_rows(self, df: Any, y: Any = None) -> tuple[Cases, Observations, pd.Index]:
        """Other rows with their outcomes, read as the fitted ones were."""
        frame = self._model.covariates.read_rows(df)
        outcome = self._model.columns
        if y is not None:
            weights, entry = (x if x in frame else None for x in (outcome.weights, outcome.entry))
            outcome = Outcome(outcome.censoring, y, None, weights, entry, robust=outcome.robust)
        elif outcome.first is None:
            raise TypeError("The fit was given y, so other rows need it too.")
        rows, frame, kept = read_outcome(frame, outcome)
        return self._model.cases(frame, kept), rows, frame.index

    def _by_row(self, values: Array, name: Any) -> pd.Series:
        order = in_time_order(self._model.strata, self._model.data)
        return pd.Series(values, self._model.index(), name=name).iloc[order]

    @property
    def durations(self) -> pd.Series:
        """When each row leaves observation, in the order of stratum and time, as in lifelines."""
        return self._by_row(self._model.data.exit_times, self.duration_col)

    @property
    def event_observed(self) -> pd.Series:
        """Whether each row's time is exact, in that order."""
        return self._by_row(self._model.data.exact, self.event_col)

    @property
    def weights(self) -> pd.Series:
        """Each row's weight, in that order."""
        if (self._model.data.weights != 1).any() and caller_adapter.ignores_weights():
            raise ValueError(
                "lifelines' proportional_hazard_test is wrong for a fit with weights. Call the "
                "fit's own proportional_hazard_test()."
            )
        return self._by_row(self._model.data.weights, "weights")

    @property
    def duration_col(self) -> Hashable:
        """The name of the times' column; None for bounds, or after ``fit(X, y)``."""
        outcome = self._model.columns
        return None if outcome.censoring == "interval" else outcome.first

    @property
    def event_col(self) -> Hashable:
        """The name of the events' column, if there was one."""
        outcome = self._model.columns
        return outcome.flags if outcome.censoring == "interval" else outcome.second

    def plot(
        self,
        ax: Axes | None = None,
        hazard_ratios: bool = False,
        *,
        columns: Any = None,
        **kwargs: Any,
    ) -> Axes:
        """A forest plot of the coefficients and their limits.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            As in lifelines, a list in this place is `columns`.
        columns : name or list of them, optional
            By default all the covariates.
        hazard_ratios : bool
            Whether to plot ``exp(coef)``.
        **kwargs
            For matplotlib's ``errorbar``.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> ax = CoxRankFitter().fit(load_waltons(), "T", "E").plot(hazard_ratios=True)
        """
        if isinstance(ax, str) or pd.api.types.is_list_like(ax):
            ax, columns = None, ax
        model = self._model
        inference = self._model.inference()
        rows = list(range(len(model.terms))) if columns is None else model.columns_of(columns)
        if not rows:
            raise ValueError("There is no covariate to plot.")
        values = np.c_[inference.estimate(), inference.limits(self._display.alpha)][rows]
        name = f"{self._ratio[not hazard_ratios]} ({self._level} CI)"
        return draw_forest(ax, values, [model.terms[k] for k in rows], hazard_ratios, name, kwargs)
