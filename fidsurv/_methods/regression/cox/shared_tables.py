"""What Cox's model shares with the regressions for competing risks."""

from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fidsurv._core.base.grouped import GroupedFits
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.assumptions import AssumptionsMixin
from fidsurv._methods.regression.cox.hazards import ProportionalHazards
from fidsurv._methods.regression.curves import Curve, RegressionCurves
from fidsurv._methods.regression.model import Cases
from fidsurv._methods.regression.population import Population, read_population, read_values

Hazards = TypeVar("Hazards", bound=ProportionalHazards)
_RATIO_LIMITS = "exp(coef) lower {}", "exp(coef) upper {}"


class ProportionalHazardsTables(RegressionCurves[Hazards, Curve], AssumptionsMixin[Hazards]):
    """Hazard ratios, risk scores, checks of the model, and standardized curves."""

    _printed_columns = "coef", "se(coef)", "exp(coef)", *_RATIO_LIMITS, "p"

    @abstractmethod
    def _standardized(
        self, over: Population, each: list[Cases], names: list[tuple[str, str]]
    ) -> list[Curve]:
        """The population's curve under each set of cases. A name is a description and a label."""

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
        model = self._model
        frame = self._model.covariates.read_rows(X)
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

    def standardized_curves(
        self, covariate: Any, values: Any = None, *, over: Any = None
    ) -> GroupedFits[Curve]:
        """The curve if everyone had each value of one covariate, and kept their own other ones.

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
            A curve like that of `curve_for` for each value. Its follow-up is that which its strata
            share, and its counts of subjects and events are those of their rows.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> cox = CoxRankFitter(random_state=0).fit(load_rossi(), "week", "arrest")
        >>> [round(curve.predict(52), 1) for curve in cox.standardized_curves("fin").values()]
        [0.7, 0.8]
        """
        model: Any = self._likelihood_model("standardized_curves")
        values = read_values(model, covariate, values)
        population = read_population(model, covariate, over)
        # Values that leave each row in its stratum share the draws of the baselines.
        batches = [[x] for x in values] if covariate in model.covariates.strata else [values]
        curves = []
        for batch in batches:
            given = [model.covariates.describe(pd.DataFrame({covariate: [x]})) for x in batch]
            names = [(f"{x}, standardized", x.removeprefix(f"{covariate}=")) for x in given]
            cases = [population.cases(value) for value in batch]
            curves += self._standardized(population, cases, names)
        return GroupedFits(dict(zip(values, curves, strict=True)), [covariate])
