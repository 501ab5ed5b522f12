"""The survival curve that a regression predicts."""

from typing import Any, NoReturn

from fidsurv._core.base.fiducial_model import TimeModel
from fidsurv._core.base.fiducial_survival import FiducialSurvivalFitter
from fidsurv._core.curves.kinds import BY_CAUTION

_NO_FIT = "A PredictedCurve cannot be fitted. Call CoxRankFitter.curve_for."


class PredictedCurve(FiducialSurvivalFitter[TimeModel]):
    """A curve from `CoxRankFitter.curve_for` or `CoxRankFitter.standardized_curves`.

    It has the tables, limits, bands, quantiles, restricted mean and plots of
    `IntervalFiducialFitter`. Its `event_table` is that of the whole stratum, and it has no
    ``npmle_``.

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> from fidsurv import CoxRankFitter
    >>> cox = CoxRankFitter(random_state=0).fit(load_waltons(), "T", "E")
    >>> cox.curve_for({"group": "control"}).quantile_interval().lower > 50
    True
    """

    _methods = BY_CAUTION

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        ci_method: str = "guarded",
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.ci_method = ci_method
        self.n_jobs = n_jobs

    def _whose_counts(self) -> str:
        several = getattr(self._model, "mixes_strata", False)
        return "All fitted rows of the " + ("strata" if several else "stratum")

    def _data_facts(self) -> dict[str, str]:
        covariates = getattr(self._model, "covariates", None)
        return {"covariates": covariates} if covariates else {}

    def fit(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Always raises ``TypeError``, which says what to call instead.

        Examples
        --------
        >>> PredictedCurve().fit()
        Traceback (most recent call last):
        TypeError: ...
        """
        raise TypeError(_NO_FIT)

    fit_right_censoring = fit_left_censoring = fit_interval_censoring = fit
