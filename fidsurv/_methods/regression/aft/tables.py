"""What only accelerated failure times show: lifelines' further results, and contours."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from fidsurv._core.base import caller_adapter
from fidsurv._core.base.lifelines_adapter import CensoringTypeMixin
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.queries import read_points
from fidsurv._core.likelihood.curve import Curve
from fidsurv._core.likelihood.plots import draw_marginal
from fidsurv._core.runtime.limits import empty_table
from fidsurv._core.runtime.types import Array, Axes, Column
from fidsurv._methods.regression.aft.common_shape import CommonShapeMixin
from fidsurv._methods.regression.aft.curve import PredictedLifeModel
from fidsurv._methods.regression.aft.model import LifeModel
from fidsurv._methods.regression.aft.plots import LifePlotsMixin
from fidsurv._methods.regression.aft.predicted_life import PredictedLife
from fidsurv._methods.regression.model import Cases, UnknownTermError
from fidsurv._methods.regression.options import also_named_df


class LifeTables(LifePlotsMixin, CommonShapeMixin, CensoringTypeMixin[LifeModel]):
    """The results of `PossibilityAFTFitter`."""

    _ratio = "time ratio", "log(time ratio)"
    _printed_columns = "coef", "se(coef)", "coef lower {}", "coef upper {}", "exp(coef)", "p"

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if len(args) > 1 and isinstance(args[1], Real):
            raise TypeError(
                f"The second argument, {args[1]!r}, is the label here, where lifelines has its "
                "penalizer. No penalizer is offered; for a label, write label=."
            )
        return super().__new__(cls)

    @property
    def AIC_(self) -> float:
        """Akaike's criterion. Among fits to the same rows, smaller is better."""
        return 2 * self._model.n_parameters - 2 * self.log_likelihood_

    @property
    def BIC_(self) -> float:
        """Schwarz's criterion, for the total weight."""
        penalty = np.log(self._model.data.weights.sum()) * self._model.n_parameters
        return float(penalty - 2 * self.log_likelihood_)

    @property
    def median_survival_time_(self) -> float:
        """The median with each column at its median or commonest value."""
        return self.predict_median(self._model.typical_row()).item()

    @property
    def mean_survival_time_(self) -> float:
        """The mean with each column at its median or commonest value."""
        return self.predict_expectation(self._model.typical_row()).item()

    def predict(self, X: Any) -> Array:
        """The median time of each row. scikit-survival's scorers get a risk score instead.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> aft = PossibilityAFTFitter().fit(load_waltons(), "T", "E")
        >>> aft.predict({"group": "control"}).round()
        array([54.])
        """
        if caller_adapter.wants_a_risk_score():
            return self._model.risks(self._read_cases(X)[0])
        return self.predict_median(X).to_numpy()

    @also_named_df
    def predict_hazard(self, X: Any, times: Column = None) -> pd.DataFrame:
        """The rate of events at each time, in a column for each row.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> aft = PossibilityAFTFitter().fit(load_waltons(), "T", "E")
        >>> aft.predict_hazard(load_waltons(), [10, 20]).shape
        (2, 163)
        """
        cases, index = self._read_cases(X)
        model = self._model
        points = self.timeline if times is None else self._read_points("times", times)
        hazards = empty_table(len(points), len(index))
        law = model.laws(cases)
        for block in blocks_of(len(points), len(index)):
            hazards[block] = Curve(model.family, None).hazard(points[block, None], *law)
        return pd.DataFrame(hazards, points, index)

    def _row_of(self, term: Any) -> int:
        index = self._model.layout()[0]
        names = [*self._model.terms, "Intercept", *self._model.family.free[1:]]
        for k, labels in enumerate(zip(index, names, strict=True)):
            if term in labels:
                return k
        raise UnknownTermError(f"term must be one of {names}, or a row of summary, not {term!r}.")

    def marginal(self, term: Any, values: Column = None) -> pd.Series:
        """The possibility of each value of one coefficient: the p-value for its being that.

        Parameters
        ----------
        term : name, or a row of `summary`
            A covariate's term, "Intercept", or a shape such as ``"rho_"``, taken in logs.
        values : array-like, optional
            By default about 100 that cover the contour down to 0.003.

        Returns
        -------
        pandas.Series
            It is above `alpha` just within the limits of `summary`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> aft = PossibilityAFTFitter(random_state=0).fit(load_rossi(), "week", "arrest")
        >>> (aft.marginal("prio", [-0.05, 0]) > 0.05).tolist()
        [True, False]
        """
        inference = self._model.inference()
        row = self._row_of(term)
        if values is None:
            limits = inference.values_at(np.array([-3.0, -2, 0, 2, 3]))[row]
            ends = np.r_[limits, inference.estimate()[row]]
            known = ends[np.isfinite(ends)]
            points = np.union1d(np.linspace(known.min(), known.max(), 100), known)
        else:
            points = read_points("values", values, False)
            if not np.isfinite(points).all():
                raise ValueError("values must be finite.")
        scores = inference.scores_at(np.full(len(points), row), points)
        p_values = 2 * special.ndtr(-np.abs(scores))
        label = self._model.layout()[0][row]
        index = pd.Index(points, name=": ".join(map(str, label)))
        return pd.Series(p_values, index, name="possibility")

    def plot_marginal(self, term: Any, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot `marginal`, with the interval shaded. Keywords go to matplotlib's ``plot``.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> ax = PossibilityAFTFitter().fit(load_rossi(), "week", "arrest").plot_marginal("prio")
        """
        estimate = self._model.inference().estimate()[self._row_of(term)]
        ax = draw_marginal(
            ax, self.marginal(term), estimate, self._display.alpha, self.label_, kwargs
        )
        ax.set_xscale("linear")  # a coefficient is a log already
        return ax

    def _curve(self, case: Cases, covariates: str, label: str) -> PredictedLife:
        model = self._model
        display = self._display
        life = PredictedLifeModel(model.data, "profile", model, case.x, covariates)
        return PredictedLife(display.alpha, label)._attach(life, replace(display, label=label))
