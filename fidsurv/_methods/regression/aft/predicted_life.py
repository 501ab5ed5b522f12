"""The survival curve that accelerated failure times predict."""

from fidsurv._core.base import members
from fidsurv._core.base.survival import SurvivalEstimator
from fidsurv._methods.regression.aft.curve import PredictedLifeModel


class PredictedLife(SurvivalEstimator[PredictedLifeModel]):
    """The curve at one set of covariates, as `PossibilityAFTFitter.curve_for` returns it.

    It has the tables, limits, quantiles and plots of a fitted survival curve, on one side or both.
    The limits are pointwise, and hold if the model does. Its `event_table` is that of all the
    fitted rows, and it has no ``npmle_``.

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> from fidsurv import PossibilityAFTFitter
    >>> aft = PossibilityAFTFitter(random_state=0).fit(load_waltons(), "T", "E")
    >>> round(aft.curve_for({"group": "control"}).quantile_interval(0.9, side="lower").lower)
    31
    """

    _methods = ("profile",)
    restricted_mean, mean_interval = members.restricted_mean, members.mean_interval

    def __init__(self, alpha: float = 0.05, label: str | None = None) -> None:
        self.alpha = alpha
        self.label = label

    def _whose_counts(self) -> str:
        return "All fitted rows"

    def _data_facts(self) -> dict[str, str]:
        return {"covariates": self._model.covariates or "none"}
