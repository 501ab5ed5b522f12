"""What only Cox's model shows: hazard ratios, baselines, draws, and checks of the model."""

from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.base.fitter import Display
from fidsurv._core.base.grouped import GroupedFits
from fidsurv._core.base.lifelines_adapter import stands_in_for_regression
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox import assumptions, residuals
from fidsurv._methods.regression.cox.hazards import PredictedModel, ProportionalHazards
from fidsurv._methods.regression.cox.predicted_curve import PredictedCurve
from fidsurv._methods.regression.cox.standardized import standardized_curve
from fidsurv._methods.regression.model import Cases
from fidsurv._methods.regression.population import Population, read_population, read_values
from fidsurv._methods.regression.predictions import RegressionPredictions

_RATIO_LIMITS = "exp(coef) lower {}", "exp(coef) upper {}"


@stands_in_for_regression
class CoxTables(RegressionPredictions[ProportionalHazards]):
    """The results of `CoxRankFitter`."""

    _ratio = "hazard ratio", "log(HR)"
    _printed_columns = "coef", "se(coef)", "exp(coef)", *_RATIO_LIMITS, "p"
    compute_residuals = residuals.compute_residuals
    proportional_hazard_test = assumptions.proportional_hazard_test
    check_assumptions = assumptions.check_assumptions

    @property
    def hazard_ratios_(self) -> pd.Series:
        """The exponentials of `params_`."""
        with np.errstate(over="ignore"):
            return np.exp(self.params_).rename("exp(coef)")

    @property
    def AIC_partial_(self) -> float:
        """Akaike's criterion. Among fits to the same rows and strata, smaller is better."""
        return 2 * self._likelihood_model("AIC_partial_").n_parameters - 2 * self.log_likelihood_

    @property
    def coefficient_draws_(self) -> pd.DataFrame:
        """The draws behind `curve_for`, from which any contrast can be formed.

        Their quantiles are the limits in `summary`.
        """
        return pd.DataFrame(self._model.coefficient_draws(), columns=self.params_.index, copy=True)

    def predict(self, X: Any) -> Array:
        """The risk score x beta of each row, as scikit-survival gives it. Higher is earlier.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> CoxRankFitter().fit(load_waltons(), "T", "E").predict({"group": "control"})
        array([0.])
        """
        model = self._model
        return model.terms_of(model.covariates.read_rows(X)) @ model.inference().estimate()

    def predict_log_partial_hazard(self, X: Any) -> pd.Series:
        """(x - mean) beta for each row.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> bool(abs(cox.predict_log_partial_hazard(load_waltons()).mean()) < 1e-9)
        True
        """
        model, frame = self._model, self._model.covariates.read_rows(X)
        centred = model.terms_of(frame) - model.centre()
        return pd.Series(centred @ model.inference().estimate(), frame.index)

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

    @property
    def diagnostics_(self) -> Diagnostics:
        """How well the chains behind `curve_for` mixed, at worst. Right-censored rows need none."""
        return self._model.worst_diagnostics()

    def _baseline_table(self, name: str, values: Array) -> pd.DataFrame:
        covariates = self._model.covariates
        keys = covariates.stratum_keys if covariates.strata else [name]
        return pd.DataFrame(values, self.timeline, pd.Index(keys, tupleize_cols=False), copy=False)

    def _baseline_hazards(self) -> Array:
        model, strata, times = self._model, np.arange(len(self._model.means())), self.timeline
        cases = Cases(np.tile(model.centre(), (len(strata), 1)), strata)
        return model.hazards(cases, times[:, None])

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """At the mean covariates, as in lifelines, with a column for each stratum."""
        return self._baseline_table("baseline cumulative hazard", self._baseline_hazards())

    @property
    def baseline_hazard_(self) -> pd.DataFrame:
        """The rise in `baseline_cumulative_hazard_` since the row before, as in lifelines."""
        rises = self._baseline_hazards()
        for row in range(len(rises) - 1, 0, -1):  # in place, as the table may fill the memory
            rises[row] -= rises[row - 1]
        return self._baseline_table("baseline hazard", rises)

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """At the mean covariates, as in lifelines, with a column for each stratum."""
        table = self._baseline_hazards()
        with np.errstate(under="ignore"):
            np.exp(np.negative(table, out=table), out=table)
        return self._baseline_table("baseline survival", table)

    def standardized_curves(
        self, covariate: Any, values: Any = None, *, over: Any = None
    ) -> GroupedFits:
        """Survival if everyone had each value of one covariate, and kept their own other ones.

        These are also called adjusted or marginal curves. Their limits allow for the sampling of
        the rows too. `fidsurv.statistics.compare` takes any two, and pairs their draws.

        Parameters
        ----------
        covariate : column name
            A covariate or a stratum.
        values : list, optional
            By default its levels. A number with more than two values needs them.
        over : table, optional
            The subjects to average over; by default the fitted rows, but a fit with ``entry_col``
            needs it. The fit's columns of weights and clusters are used if it has them.

        Returns
        -------
        fidsurv.GroupedFits
            A `PredictedCurve` for each value. Its follow-up is that which its strata share, and
            its counts of subjects and events are those of all their fitted rows.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> cox = CoxRankFitter(random_state=0).fit(load_rossi(), "week", "arrest")
        >>> [round(curve.predict(52), 1) for curve in cox.standardized_curves("fin").values()]
        [0.7, 0.8]
        """
        model: Any = self._likelihood_model("standardized_curves")
        values, curves = read_values(model, covariate, values), {}
        population = read_population(model, covariate, over)
        for value in values:
            text = model.covariates.describe(pd.DataFrame({covariate: [value]}))
            names = f"{text}, standardized", text.removeprefix(f"{covariate}=")
            curves[value] = self._standardized(population, value, *names)
        return GroupedFits(curves, [covariate])

    def _curve(self, case: Cases, covariates: str, label: str) -> PredictedCurve:
        return self._shown(self._model.curve_for(case, covariates), label)

    def _standardized(self, over: Population, value: Any, text: str, label: str) -> PredictedCurve:
        return self._shown(standardized_curve(over, value, text), label)

    def _shown(self, predicted: PredictedModel, label: str) -> PredictedCurve:
        model, display = self._model, self._display
        curve = PredictedCurve(display.alpha, label, ci_method=model.method, n_jobs=model.n_jobs)
        return curve._attach(predicted, Display(label, display.alpha, display.shown))
