"""What every model of proportional hazards shows: ratios, risk scores, and checks of the model."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox import assumptions, residuals
from fidsurv._methods.regression.cox.hazards import ProportionalHazards
from fidsurv._methods.regression.tables import RegressionTables

Hazards = TypeVar("Hazards", bound=ProportionalHazards)


class HazardRatioTables(RegressionTables[Hazards]):
    """Nothing here speaks of survival, so the models of competing risks share it."""

    _ratio = "hazard ratio", "log(HR)"
    _printed_columns = (
        "coef",
        "se(coef)",
        "exp(coef)",
        "exp(coef) lower {}",
        "exp(coef) upper {}",
        "p",
    )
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
