"""The way from a fitted regression to a curve with limits.

Every such curve takes these steps. The files are those of a model of proportional hazards.

1. Read the rows that the curve is for, as `Cases`: one row in `curve_for` below, or a
   `population` in `standardized_curves` of cox/shared_tables.py.
2. Draw the coefficients: `coefficient_draws` in cox/model.py.
3. Draw each stratum's baseline, paired with those: `draw_baseline` in the same file.
4. Combine the two, draw by draw. For one row that is a product, in cox/hazards.py. A population
   is averaged within each stratum in cox/standardized.py, or for an incidence in
   competing/incidence.py, and then over the strata in cox/mixture.py.
5. Attach the draws to a fitted curve, whose limits are then read as those of any other fit.

Accelerated failure times need no draws, and profile each point of the curve in aft/curve.py.
"""

from abc import abstractmethod
from typing import Any, Generic, TypeVar

from fidsurv._core.base.estimator import Estimator
from fidsurv._methods.regression.contrasts import ContrastsMixin
from fidsurv._methods.regression.model import Cases
from fidsurv._methods.regression.tables import Regression

Curve = TypeVar("Curve", bound=Estimator[Any])


class RegressionCurves(ContrastsMixin[Regression], Generic[Regression, Curve]):
    """A regression that predicts curves of the class `Curve`."""

    @abstractmethod
    def _curve(self, case: Cases, covariates: str, label: str) -> Curve:
        """Steps 2 to 5 for one row. `covariates` describes it."""

    def curve_for(self, row: Any, label: str | None = None) -> Curve:
        """The curve at one set of covariates, with limits.

        Parameters
        ----------
        row : dict, pandas.Series or table of one row
            The covariates, and the stratum if there are any.
        label : str, optional

        Returns
        -------
        PredictedCurve, PredictedLife or PredictedIncidence
            From Cox's model, from accelerated failure times, or with competing risks.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter(random_state=0).fit(load_waltons(), "T", "E")
        >>> round(cox.curve_for({"group": "miR-137"}).restricted_mean(40).estimate, -1)
        30.0
        """
        covariates = self._model.covariates
        frame = covariates.read_one_row(row)
        case = self._model.cases(frame)
        name = self._display.label if label is None else label
        return self._curve(case, covariates.describe(frame), name)
