"""lifelines' tables, predictions and plots of a fitted Cox model."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.base import draw_queries
from fidsurv._core.base.fitter import Display, Fitter
from fidsurv._core.curves.estimate import tail_rank
from fidsurv._core.data.queries import read_points, read_probability
from fidsurv._core.plotting.axes import current_axes
from fidsurv._core.runtime.types import Axes, Column
from fidsurv._methods.regression.covariates import read_table
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.plots import draw_forest
from fidsurv._methods.regression.cox.predicted_curve import PredictedCurve


class RegressionTables(Fitter[CoxModel]):
    """A regression is no single curve, so it shares only the life cycle of an `Estimator`."""

    diagnostics_ = property(draw_queries.diagnostics_)

    def _by_term(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, pd.Index(self._model.terms, name="covariate"), name=name)

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self._display.alpha):g}%"

    @property
    def coefficient_draws_(self) -> pd.DataFrame:
        """The draws of the coefficients, from which any contrast can be formed."""
        return pd.DataFrame(self._model.coefficients, columns=self.params_.index, copy=True)

    @property
    def params_(self) -> pd.Series:
        """The log hazard ratios: the medians of their draws."""
        return self._by_term(self._model.estimate.copy(), "coef")

    @property
    def hazard_ratios_(self) -> pd.Series:
        """The exponentials of `params_`."""
        return np.exp(self.params_).rename("exp(coef)")

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard deviations of the draws."""
        return self.coefficient_draws_.std().rename("se")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of the draws."""
        return self.coefficient_draws_.cov()

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """The limits of the log hazard ratios: quantiles of their draws."""
        draws = np.sort(self._model.coefficients, axis=0)
        rank = tail_rank(len(draws), self._display.alpha / 2)
        names = [f"{self._level} {side}-bound" for side in ("lower", "upper")]
        return pd.DataFrame(draws[[rank, -1 - rank]].T, self.params_.index, names)

    confidence_interval_ = confidence_intervals_

    @property
    def summary(self) -> pd.DataFrame:
        """lifelines' table. ``p`` is twice the share of the draws beyond 0, so it agrees with the
        interval, and is never below 2 / (n_samples + 1)."""
        draws, coef, error = self._model.coefficients, self.params_, self.standard_errors_
        beyond = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
        p = np.minimum(2 * (1 + beyond) / (1 + len(draws)), 1)
        limits = dict(zip(("lower", "upper"), self.confidence_intervals_.to_numpy().T, strict=True))
        with np.errstate(over="ignore"):
            columns = {"coef": coef, "exp(coef)": np.exp(coef), "se(coef)": error}
            columns |= {f"coef {side} {self._level}": x for side, x in limits.items()}
            columns |= {f"exp(coef) {side} {self._level}": np.exp(x) for side, x in limits.items()}
        return pd.DataFrame(
            columns | {"cmp to": 0.0, "z": coef / error, "p": p, "-log2(p)": -np.log2(p)}
        )

    def print_summary(self, decimals: int = 3) -> None:
        """Print what was fitted, and `summary`.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> CoxRankFitter(random_state=0).fit(load_waltons(), "T", "E").print_summary()
        <fidsurv.CoxRankFitter>...
        """
        model, chains = self._model, self._model.diagnostics
        facts = model.data.describe() | {"strata": f"{len(model.baselines):,}"}
        facts["effective draws"] = f"{chains.ess:,.0f} (R-hat {chains.rhat:.3f})"
        self._print(facts, self.summary.drop(columns=["cmp to", "-log2(p)"]), decimals)

    def _rows(self) -> Any:
        shown = self._display.shown
        return self._model.data.default_timeline() if shown is None else shown

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """At the mean covariates, as in lifelines, with a column for each stratum."""
        model, rows = self._model, self._rows()
        keys = (
            model.covariates.stratum_keys
            if model.covariates.strata
            else ["baseline cumulative hazard"]
        )
        table = np.array([model.baseline_hazard(s, rows) for s in range(len(keys))]).T
        return pd.DataFrame(table, rows, pd.Index(keys, tupleize_cols=False))

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """At the mean covariates, as in lifelines, with a column for each stratum."""
        table = np.exp(-self.baseline_cumulative_hazard_)
        return table.rename(columns={"baseline cumulative hazard": "baseline survival"})

    def predict(self, X: Any) -> Any:
        """The risk score x beta of each row, as scikit-survival gives it. Higher is earlier.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> CoxRankFitter().fit(load_waltons(), "T", "E").predict({"group": "control"})
        array([0.])
        """
        return self._model.covariates.matrix(read_table(X)).to_numpy() @ self._model.estimate

    def predict_log_partial_hazard(self, X: Any) -> pd.Series:
        """(x - mean) beta for each row.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> bool(abs(cox.predict_log_partial_hazard(load_waltons()).mean()) < 1e-9)
        True
        """
        frame = read_table(X)
        return pd.Series(self._model.centred(frame) @ self._model.estimate, frame.index)

    def predict_partial_hazard(self, X: Any) -> pd.Series:
        """Each row's hazard over the baseline's.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> cox.predict_partial_hazard({"group": "miR-137"}).item() > 1
        True
        """
        return np.exp(self.predict_log_partial_hazard(X))

    def predict_survival_function(self, X: Any, times: Column = None) -> pd.DataFrame:
        """The baseline raised to each row's partial hazard, in a column for each row.

        For limits, use `curve_for`. After follow-up the last value is held.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> cox.predict_survival_function(load_waltons(), times=[10, 20]).shape
        (2, 163)
        """
        frame = read_table(X)
        points = (
            self._rows() if times is None else read_points("times", times, self._model.data.in_days)
        )
        return pd.DataFrame(self._model.survival(frame, points), points, frame.index)

    def predict_percentile(self, X: Any, p: float = 0.5) -> pd.Series:
        """The time at which each row's predicted survival falls to `p`; ``inf`` after follow-up.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> cox.predict_percentile({"group": "miR-137"}, 0.9).item() < 20
        True
        """
        frame, p = read_table(X), read_probability("p", p)
        return pd.Series(self._model.quantiles(frame, p), frame.index, name=p)

    def predict_median(self, X: Any) -> pd.Series:
        """`predict_percentile` at one half.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> CoxRankFitter().fit(load_waltons(), "T", "E").predict_median(load_waltons()).shape
        (163,)
        """
        return self.predict_percentile(X)

    def curve_for(self, row: Any, label: str | None = None) -> PredictedCurve:
        """The survival curve at one set of covariates, with limits of the fit's ``ci_method``.

        Parameters
        ----------
        row : dict, pandas.Series or table of one row
            The covariates, and the stratum if there are any.
        label : str, optional

        Returns
        -------
        PredictedCurve

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter(random_state=0).fit(load_waltons(), "T", "E")
        >>> round(cox.curve_for({"group": "miR-137"}).restricted_mean(40).estimate, -1)
        30.0
        """
        frame, display = read_table(row), self._display
        if len(frame) != 1:
            raise ValueError(f"row must be one row of covariates, but has {len(frame)}.")
        name = display.label if label is None else label
        curve = PredictedCurve(
            display.alpha, name, ci_method=self._model.method, n_jobs=self._model.n_jobs
        )
        return curve._attach(
            self._model.curve_for(frame), Display(name, display.alpha, display.shown)
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        columns: Any = None,
        hazard_ratios: bool = False,
        **kwargs: Any,
    ) -> Axes:
        """A forest plot of all or some `columns`. Other keywords go to matplotlib's ``errorbar``.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> ax = CoxRankFitter().fit(load_waltons(), "T", "E").plot(hazard_ratios=True)
        """
        table = pd.concat([self.params_, self.confidence_intervals_], axis=1)
        table = table if columns is None else table.loc[np.atleast_1d(columns)]
        return draw_forest(ax, table, hazard_ratios, self._level, kwargs)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the curve with its interval at each of `values` of one or more `covariates`.

        The others are held at their median or commonest value, which alone gives the baseline.
        With strata, the largest is shown unless `covariates` names them. Keywords go to each
        curve's ``plot``.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> ax = cox.plot_partial_effects_on_outcome("group", ["control", "miR-137"])
        """
        names: list[Hashable] = covariates if isinstance(covariates, list) else [covariates]
        typical, ax = self._model.typical_row(), current_axes(ax)
        if unknown := [name for name in names if name not in typical]:
            raise ValueError(f"{unknown} is not among the fit's columns, {list(typical)}.")
        for value in values:
            changed = dict(
                zip(names, value if pd.api.types.is_list_like(value) else [value], strict=True)
            )
            label = ", ".join(f"{name}={x}" for name, x in changed.items())
            self.curve_for(typical | changed, label).plot(ax, **kwargs)
        if plot_baseline:
            self.curve_for(typical, "baseline").plot(
                ax, ci_show=False, color="black", linestyle=":"
            )
        return ax
