"""What only Cox's model shows: its baselines and survival curves."""

import numpy as np
import pandas as pd

from fidsurv._core.base.fitter import Display
from fidsurv._core.base.lifelines_adapter import CensoringTypeMixin
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.hazards import PredictedModel, ProportionalHazards
from fidsurv._methods.regression.cox.predicted_curve import PredictedCurve
from fidsurv._methods.regression.cox.shared_tables import ProportionalHazardsTables
from fidsurv._methods.regression.cox.standardized import average, standardized_curve
from fidsurv._methods.regression.model import Cases
from fidsurv._methods.regression.population import Population
from fidsurv._methods.regression.predictions import RegressionPredictions


class CoxTables(
    RegressionPredictions[ProportionalHazards, PredictedCurve],
    ProportionalHazardsTables[ProportionalHazards, PredictedCurve],
    CensoringTypeMixin[ProportionalHazards],
):
    """The results of `CoxRankFitter`."""

    _ratio = "hazard ratio", "log(HR)"

    @property
    def diagnostics_(self) -> Diagnostics:
        """How well the chains behind `curve_for` mixed, at worst. Right-censored rows need none."""
        return self._model.worst_diagnostics()

    def _baseline_table(self, name: str, values: Array) -> pd.DataFrame:
        covariates = self._model.covariates
        keys = covariates.stratum_keys if covariates.strata else [name]
        return pd.DataFrame(values, self.timeline, pd.Index(keys, tupleize_cols=False), copy=False)

    def _baseline_hazards(self) -> Array:
        model = self._model
        strata = np.arange(len(self._model.means()))
        times = self.timeline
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

    def _curve(self, case: Cases, covariates: str, label: str) -> PredictedCurve:
        return self._shown(self._model.curve_for(case, covariates), label)

    def _standardized(
        self, over: Population, each: list[Cases], names: list[tuple[str, str]]
    ) -> list[PredictedCurve]:
        return [
            self._shown(standardized_curve(over.model, mean, text), label)
            for mean, (text, label) in zip(average(over, each), names, strict=True)
        ]

    def _shown(self, predicted: PredictedModel, label: str) -> PredictedCurve:
        model = self._model
        display = self._display
        curve = PredictedCurve(display.alpha, label, ci_method=model.method, n_jobs=model.n_jobs)
        return curve._attach(predicted, Display(label, display.alpha, display.shown))
