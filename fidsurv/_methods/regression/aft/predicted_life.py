"""The survival curve that accelerated failure times predict."""

import numpy as np

from fidsurv._core.base.mixins import RestrictedMeanMixin
from fidsurv._core.curves.estimate import Estimate
from fidsurv._methods.regression.aft.curve import PredictedLifeModel


class PredictedLife(RestrictedMeanMixin[PredictedLifeModel]):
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

    def __init__(self, alpha: float = 0.05, label: str | None = None) -> None:
        self.alpha = alpha
        self.label = label

    def _whose_counts(self) -> str:
        return "All fitted rows"

    def _data_facts(self) -> dict[str, str]:
        return {"covariates": self._model.covariates or "none"}

    def mean_interval(self, alpha: float | None = None, *, side: str = "both") -> Estimate:
        """The mean life or concentration, with its interval. See `quantile_interval`.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> aft = PossibilityAFTFitter(random_state=0).fit(load_waltons(), "T", "E")
        >>> round(aft.curve_for({"group": "control"}).mean_interval(side="lower").lower, -1)
        50.0
        """
        return self.restricted_mean(np.inf, alpha, side=side)
