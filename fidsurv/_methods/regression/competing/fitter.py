"""The two regressions with competing risks."""

from typing import Any, ClassVar, Self

import numpy as np

from fidsurv._core.base.parameters import NOT_NEGATIVE, one_of, usual_constraints
from fidsurv._core.data.columns import among_rows
from fidsurv._core.data.frames import names_in
from fidsurv._core.runtime.seeds import integer_seed
from fidsurv._core.runtime.types import Column, Seed
from fidsurv._methods.competing_risks.data import Causes
from fidsurv._methods.regression.competing.cautions import (
    check_each_cause,
    warn_of_dependent_censoring,
)
from fidsurv._methods.regression.competing.data import read_competing_regression
from fidsurv._methods.regression.competing.model import (
    CauseSpecificModel,
    FineGrayModel,
    with_events,
)
from fidsurv._methods.regression.competing.predicted_incidence import PredictedIncidence
from fidsurv._methods.regression.competing.tables import CompetingTables
from fidsurv._methods.regression.covariates.aliasing import terms_free_of_baseline
from fidsurv._methods.regression.covariates.design import Covariates, read_table
from fidsurv._methods.regression.covariates.table import Outcome, Table, weights_in, with_robust
from fidsurv._methods.regression.cox.fitter import CoxRankFitter
from fidsurv._methods.regression.options import read_penalizer

_CONSTRAINTS = {
    "penalizer": [NOT_NEGATIVE, "array-like"],
    "ci_method": [one_of(PredictedIncidence._methods)],
}


class CauseSpecificCoxFitter(CompetingTables[CauseSpecificModel]):
    """Cox's model for each of several causes, and the absolute risk that follows from them all.

    A ratio compares the rates of the cause among those who are still free of every cause. The
    summary, tests and contrasts are those of `CoxRankFitter`, for the cause of interest.

    Parameters
    ----------
    alpha, label, firth, penalizer, strata
        As in `CoxRankFitter`.
    ci_method : {"conservative", "interpolated"}
        The limits of predicted incidences, as in `CompetingRisksFiducialFitter`.
    n_samples, random_state, n_jobs, progress
        As in `RightCensoredFiducialFitter`.

    Examples
    --------
    >>> from fidsurv import CauseSpecificCoxFitter
    >>> rows = {"t": [1, 2, 3, 4, 5, 6], "cause": [1, 2, 1, 1, 0, 2], "x": [1, 0, 1, 0, 0, 1]}
    >>> list(CauseSpecificCoxFitter().fit(rows, "t", "cause", 1).causes_)
    [1, 2]
    """

    _default_label = "cause_specific_estimate"
    _ratio = "cause-specific hazard ratio", "log(cause-specific HR)"

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        firth: bool = True,
        penalizer: float | Column = 0.0,
        strata: Any = None,
        ci_method: str = "conservative",
        n_samples: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.firth = firth
        self.penalizer = penalizer
        self.strata = strata
        self.ci_method = ci_method
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    _constraints: ClassVar = usual_constraints(__init__) | _CONSTRAINTS

    def fit(
        self,
        df: Any,
        duration_col: Any,
        event_col: Any,
        event_of_interest: Any,
        *,
        formula: str | None = None,
        censored: Any = None,
        weights_col: Any = None,
        cluster_col: Any = None,
        robust: bool | str = "auto",
        entry_col: Any = None,
        strata: Any = None,
    ) -> Self:
        """Fit the time to each row's first event, with the same terms for every cause.

        Parameters
        ----------
        df : pandas, polars or Arrow table
        duration_col, event_col : column names
            The second holds the cause, coded as in `CompetingRisksFiducialFitter.fit`.
        event_of_interest, censored
            As in `CompetingRisksFiducialFitter.fit`.
        formula, weights_col, cluster_col, robust, entry_col, strata : optional
            As in `CoxRankFitter.fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> rows = {"t": [1, 2, 3, 4, 5, 6], "cause": [1, 2, 1, 1, 0, 2], "x": [1, 0, 1, 0, 0, 1]}
        >>> fit = CauseSpecificCoxFitter().fit(rows, "t", "cause", 2, formula="x")
        """
        outcome = Outcome("right", duration_col, event_col, weights_col, entry_col, cluster_col)
        frame = read_table(df)
        outcome = with_robust(outcome, frame, robust)
        strata = self.strata if strata is None else strata
        table, causes = read_competing_regression(
            frame, outcome, event_of_interest, censored, formula, strata
        )
        display = self._read_display(table.data.in_days)
        fields = _fields_of(self, table, causes, censored)
        fields["seed"] += 2 * causes.names.index(causes.wanted)
        model = CauseSpecificModel(**fields)
        check_each_cause(model)
        return self._attach(model, display)

    @property
    def causes_(self) -> dict[int | str, CoxRankFitter]:
        """Each cause's own fit. Its survival curves censor the other causes, and are no risks."""
        settings = {name: getattr(self, name) for name in CauseSpecificCoxFitter().get_params()}
        return {
            name: CoxRankFitter(**settings)._attach(model, self._display)
            for name, model in self._model.by_cause().items()
        }


class FineGrayFitter(CompetingTables[FineGrayModel]):
    """Fine and Gray's [1]_ regression of one cause's cumulative incidence.

    A ratio above 1 means a higher incidence at every time. It is a ratio of subdistribution
    hazards, whose risk sets keep those who had another cause. Limits come from the profile
    likelihood [2]_, and the summary, tests and contrasts are those of `CoxRankFitter`.

    Parameters
    ----------
    alpha, label, firth, penalizer, ci_method, n_samples, random_state, n_jobs, progress
        As in `CauseSpecificCoxFitter`.

    References
    ----------
    .. [1] J. P. Fine and R. J. Gray (1999). A proportional hazards model for the subdistribution
       of a competing risk. Journal of the American Statistical Association 94, 496-509.
    .. [2] R. B. Geskus (2011). Cause-specific cumulative incidence estimation and the Fine and
       Gray model under both left truncation and right censoring. Biometrics 67, 39-49.

    Examples
    --------
    >>> from fidsurv import FineGrayFitter
    >>> rows = {"t": [1, 2, 3, 4, 5, 6], "cause": [1, 2, 1, 1, 0, 2], "x": [1, 0, 1, 0, 0, 1]}
    >>> bool(FineGrayFitter().fit(rows, "t", "cause", 1).hazard_ratios_["x"] > 1)
    True
    """

    _default_label = "fine_gray_estimate"
    _ratio = "subdistribution hazard ratio", "log(subdistribution HR)"

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        firth: bool = True,
        penalizer: float | Column = 0.0,
        ci_method: str = "conservative",
        n_samples: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.firth = firth
        self.penalizer = penalizer
        self.ci_method = ci_method
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    _constraints: ClassVar = usual_constraints(__init__) | _CONSTRAINTS

    def fit(
        self,
        df: Any,
        duration_col: Any,
        event_col: Any,
        event_of_interest: Any,
        *,
        formula: str | None = None,
        censored: Any = None,
        weights_col: Any = None,
        cluster_col: Any = None,
        robust: bool | str = "auto",
        censoring_strata: Any = None,
        entry_col: None = None,
        strata: None = None,
    ) -> Self:
        """Fit the time to each row's first event.

        Parameters
        ----------
        df, duration_col, event_col, event_of_interest, formula, censored
            As in `CauseSpecificCoxFitter.fit`.
        weights_col, cluster_col, robust : optional
            As in `CoxRankFitter.fit`.
        censoring_strata : column name or list of them, optional
            Each level has its own law of censoring. Without a formula it is a covariate too.
        entry_col, strata
            They are refused. `CauseSpecificCoxFitter` takes them.

        Returns
        -------
        self

        Examples
        --------
        >>> rows = {"t": [1, 2, 3, 4, 5, 6], "cause": [1, 2, 1, 1, 0, 2], "x": [1, 0, 1, 0, 0, 1]}
        >>> fit = FineGrayFitter().fit(rows, "t", "cause", 1, censoring_strata="x")
        """
        if entry_col is not None or strata is not None:
            raise ValueError(
                "FineGrayFitter takes no late entry and no strata. CauseSpecificCoxFitter takes "
                "both, and gives the incidence too."
            )
        frame = read_table(df)
        outcome = Outcome("right", duration_col, event_col, weights_col, None, cluster_col)
        outcome = with_robust(outcome, frame, robust)
        table, causes = read_competing_regression(
            frame, outcome, event_of_interest, censored, formula, None
        )
        display = self._read_display(table.data.in_days)
        names = [] if censoring_strata is None else names_in(frame, censoring_strata)
        kept = np.flatnonzero(weights_in(frame, outcome))
        with among_rows(kept):
            groups = Covariates.read_strata(frame.iloc[kept], names)[0]
        model = FineGrayModel(
            **_fields_of(self, table, causes, censored),
            censoring_groups=groups,
            censoring_strata=names,
        )
        check_each_cause(model)
        warn_of_dependent_censoring(model)
        return self._attach(model, display)


def _fields_of(
    fitter: CauseSpecificCoxFitter | FineGrayFitter, table: Table, causes: Causes, censored: Any
) -> dict[str, Any]:
    penalizer = read_penalizer(fitter.penalizer, table.terms)
    free = terms_free_of_baseline(table)
    return table._asdict() | {
        "terms": [table.terms[k] for k in free],
        "data": with_events(table.data, causes.of_interest),
        "method": fitter.ci_method,
        "n_samples": fitter.n_samples,
        "seed": integer_seed(fitter.random_state),
        "firth": bool(fitter.firth),
        "penalizer": penalizer[free],
        "chains": [],
        "causes": list(causes),
        "censored": censored,
        **fitter._resources(),
    }
