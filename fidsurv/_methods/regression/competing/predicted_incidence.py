"""The cumulative incidence that a regression predicts."""

from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.draws import Draws
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.competing_risks.fitter import CompetingRisksFiducialFitter
from fidsurv._methods.competing_risks.model import IncidenceModel
from fidsurv._methods.regression.saved import warn_of_old_mean, warn_of_one_factor

_NO_FIT = "A PredictedIncidence cannot be fitted. Call a regression's curve_for."


@saved_as("predicted incidence")
@dataclass(frozen=True, eq=False)
class PredictedIncidenceModel(IncidenceModel):
    """The curve at the `covariates`, which are text. `data` are those of its whole strata.

    `estimates` holds each modelled cause's values before the `steps` and from each on. `source`
    tells the data of one regression from those of another.
    """

    steps: Array = field(default_factory=lambda: np.empty(0))
    estimates: Array = field(default_factory=lambda: np.empty((0, 0)))
    covariates: str = ""
    source: int | None = None

    @property
    @kept
    def draws(self) -> Draws:
        assert self.causes is not None
        place = self.causes[1].index(self.causes[2]) if len(self.estimates) > 1 else 0
        return replace(self.sampled, estimate=Steps(self.steps, self.estimates[place]))

    def after_opening(self) -> None:
        super().after_opening()
        # Such a curve does not say how many strata it has, but then ends before its rows do.
        warn_of_old_mean(self, self.sampled.last < self.data.lower.max())
        warn_of_one_factor(self)

    def incidences(self, points: Array) -> dict[int | str, Array]:
        assert self.causes is not None
        if len(self.estimates) < len(self.causes[1]):
            raise AttributeError(
                "Fine and Gray's model is of one cause. For all, use CauseSpecificCoxFitter."
            )
        return {
            name: Steps(self.steps, x).at(points)
            for name, x in zip(self.causes[1], self.estimates, strict=True)
        }

    def classical(self) -> NoReturn:
        raise AttributeError("A curve predicted from covariates has no classical estimate.")

    def leaves_nobody(self) -> bool:
        return False

    def facts(self) -> dict[str, str]:
        return {"covariates": self.covariates} | super().facts()


class PredictedIncidence(CompetingRisksFiducialFitter):
    """A curve from ``curve_for`` or ``standardized_curves`` of a regression with competing risks.

    It has the tables, limits, bands, time lost and plots of `CompetingRisksFiducialFitter`. Its
    counts are those of the whole stratum, and it has no ``npmle_``.

    Examples
    --------
    >>> from fidsurv import FineGrayFitter
    >>> rows = {"t": [1, 2, 3, 4, 5, 6], "cause": [1, 2, 1, 1, 0, 2], "x": [1, 0, 1, 0, 0, 1]}
    >>> fit = FineGrayFitter(random_state=0).fit(rows, "t", "cause", 1)
    >>> fit.curve_for({"x": 1}).predict(0.5)
    0.0
    """

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        ci_method: str = "conservative",
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.ci_method = ci_method
        self.n_jobs = n_jobs

    def _whose_counts(self) -> str:
        return "All fitted rows of its strata"

    def fit(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Always raises ``TypeError``, which says what to call instead.

        Examples
        --------
        >>> PredictedIncidence().fit()
        Traceback (most recent call last):
        TypeError: ...
        """
        raise TypeError(_NO_FIT)
