"""Cox regression for any kind of censoring."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from fidsurv._core.base.parameters import NOT_NEGATIVE, accept, usual_constraints
from fidsurv._core.runtime.seeds import integer_seed
from fidsurv._core.runtime.types import Column, Seed
from fidsurv._methods.regression.covariates.aliasing import terms_free_of_baseline
from fidsurv._methods.regression.covariates.design import read_table
from fidsurv._methods.regression.covariates.table import Outcome, read_regression, with_robust
from fidsurv._methods.regression.cox import saved  # noqa: F401, which registers its tags
from fidsurv._methods.regression.cox.cautions import check_fit
from fidsurv._methods.regression.cox.partial_model import PartialModel
from fidsurv._methods.regression.cox.smooth_model import SmoothModel
from fidsurv._methods.regression.cox.tables import CoxTables
from fidsurv._methods.regression.options import read_penalizer, refuse_start_and_stop, refuse_unless

_ONE_BASELINE = "there is no spline or piecewise baseline. PossibilityAFTFitter is parametric."
# lifelines' arguments, with the value that this model has and the reason.
_FIXED: dict[str, tuple[Any, str]] = {
    "l1_ratio": (0, "a lasso has no valid limits. penalizer is a ridge."),
    "baseline_estimation_method": ("breslow", _ONE_BASELINE),
    **dict.fromkeys(("n_baseline_knots", "knots", "breakpoints"), (None, _ONE_BASELINE)),
}


class CoxRankFitter(CoxTables):
    """Cox's proportional hazards model for right-, left- and interval-censored rows.

    Limits and p-values come from the profile likelihood: Efron's with Firth's penalty [1]_ for
    exact and right-censored rows, and otherwise that of a smooth baseline, calibrated by
    simulation in small samples. Predicted curves have fiducial limits. `fit` only finds the
    maximum; the rest is made on first use. Names follow lifelines' ``CoxPHFitter``.

    Parameters
    ----------
    alpha : float
        Intervals have level ``1 - alpha``.
    label : str, optional
        The name of predicted curves.
    firth : bool
        False gives the plain partial likelihood and the plain sandwich, as lifelines and R do.
    penalizer : float or array-like
        A ridge on the standardised terms, on lifelines' scale; or one for each term.
    strata : column name or list of them, optional
        Used where `fit` names none.
    ci_method : {"guarded", "interpolated", "conservative", "mixture"}
        The limits of predicted curves, as in `IntervalFiducialFitter`.
    n_samples, n_burn, thin, min_ess, random_state, n_jobs, progress
        As in `IntervalFiducialFitter`.
    l1_ratio, baseline_estimation_method, n_baseline_knots, knots, breakpoints
        lifelines' lasso, and its spline and piecewise baselines, are not offered. Anything but the
        defaults is an error.

    References
    ----------
    .. [1] G. Heinze and M. Schemper (2001). A solution to the problem of monotone likelihood in
       Cox regression. Biometrics 57, 114-119.

    Examples
    --------
    >>> from lifelines.datasets import load_diabetes
    >>> from fidsurv import CoxRankFitter
    >>> cox = CoxRankFitter(random_state=0).fit_interval_censoring(load_diabetes(), "left", "right")
    >>> cox.hazard_ratios_.round(1).to_dict()
    {'gender[T.male]': 0.9}
    """

    _default_label = "cox_estimate"

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        firth: bool = True,
        penalizer: float | Column = 0.0,
        strata: Any = None,
        ci_method: str = "guarded",
        n_samples: int = 2000,
        n_burn: int | str = "auto",
        thin: int | str = "auto",
        min_ess: float = 400,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        l1_ratio: float = 0.0,
        baseline_estimation_method: str = "breslow",
        n_baseline_knots: None = None,
        knots: None = None,
        breakpoints: None = None,
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.firth = firth
        self.penalizer = penalizer
        self.strata = strata
        self.ci_method = ci_method
        self.n_samples = n_samples
        self.n_burn = n_burn
        self.thin = thin
        self.min_ess = min_ess
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.l1_ratio = l1_ratio
        self.baseline_estimation_method = baseline_estimation_method
        self.n_baseline_knots = n_baseline_knots
        self.knots = knots
        self.breakpoints = breakpoints

    _constraints: ClassVar = usual_constraints(__init__) | {
        "penalizer": [NOT_NEGATIVE, "array-like"]
    }

    def fit(
        self,
        df: Any,
        duration_col: Any = None,
        event_col: Any = None,
        *,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Any = None,
        entry_col: Any = None,
        cluster_col: Any = None,
        robust: bool | str = "auto",
        timeline: Column = None,
        **options: Any,
    ) -> Self:
        """Fit exact and right-censored times; or, as ``fit(X, y)``, any bounds.

        Parameters
        ----------
        df : pandas, polars or Arrow table, or array
        duration_col, event_col : column names
            In place of both, ``y`` may be scikit-survival's structured array, or an (n, 2) array
            of bounds.
        formula : str, optional
            The right-hand side, such as "age + C(arm)". By default every other column is a
            covariate, and labels become indicators.
        strata : column name or list of them, optional
            Each stratum has its own baseline.
        weights_col : column name, optional
            The whole number of subjects that each row stands for; or, with `robust`, its sampling
            weight.
        entry_col : column name, optional
            When each row came under observation. Covariates that change in time take a row for
            each stretch, from its entry to its duration.
        cluster_col : column name, optional
            Rows with the same value may be dependent. The variance is then the sandwich, and the
            limits are Wald's.
        robust : bool or "auto"
            True reads the weights as sampling weights, and uses the sandwich, with each row as its
            own cluster if none are named. "auto" is true if a weight is a fraction, or with
            `cluster_col`.
        timeline : array-like, optional
            The rows of the curves' tables. It changes no result.
        **options
            lifelines' ``show_progress``, ``batch_mode``, ``initial_point`` and ``fit_options``
            are accepted, and change nothing.

        Returns
        -------
        self

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> cox = CoxRankFitter().fit(load_rossi(), "week", "arrest", formula="fin + age")
        """
        beside = weights_col, entry_col, cluster_col
        outcome = Outcome("right", duration_col, event_col, *beside)
        return self._fit_table(df, outcome, robust, formula, strata, timeline, options)

    fit_right_censoring = fit

    def fit_left_censoring(
        self,
        df: Any,
        duration_col: Any,
        event_col: Any = None,
        *,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Any = None,
        entry_col: Any = None,
        cluster_col: Any = None,
        robust: bool | str = "auto",
        timeline: Column = None,
        **options: Any,
    ) -> Self:
        """Fit exact times and times known only to lie below the duration. See `fit`.

        Examples
        --------
        >>> from lifelines.datasets import load_lcd
        >>> cox = CoxRankFitter().fit_left_censoring(load_lcd(), "T", "E", formula="group")
        """
        beside = weights_col, entry_col, cluster_col
        outcome = Outcome("left", duration_col, event_col, *beside)
        return self._fit_table(df, outcome, robust, formula, strata, timeline, options)

    def fit_interval_censoring(
        self,
        df: Any,
        lower_bound_col: Any,
        upper_bound_col: Any,
        event_col: Any = None,
        *,
        formula: str | None = None,
        strata: Any = None,
        weights_col: Any = None,
        entry_col: Any = None,
        cluster_col: Any = None,
        robust: bool | str = "auto",
        timeline: Column = None,
        **options: Any,
    ) -> Self:
        """Fit rows (lower, upper], read as in `IntervalFiducialFitter.fit`. See `fit`.

        `event_col` marks the exact rows, as in lifelines. It is only checked against the bounds.

        Examples
        --------
        >>> from lifelines.datasets import load_diabetes
        >>> cox = CoxRankFitter().fit_interval_censoring(load_diabetes(), "left", "right")
        """
        beside = weights_col, entry_col, cluster_col, event_col
        outcome = Outcome("interval", lower_bound_col, upper_bound_col, *beside)
        return self._fit_table(df, outcome, robust, formula, strata, timeline, options)

    def _fit_table(
        self,
        df: Any,
        outcome: Outcome,
        robust: bool | str,
        formula: str | None,
        strata: Any,
        timeline: Column,
        options: dict[str, Any],
    ) -> Self:
        refuse_start_and_stop(options)
        accept(options)
        if outcome.first is None:
            raise TypeError("fit needs duration_col, the name of the column of times; or y.")
        for name, (default, reason) in _FIXED.items():
            refuse_unless(default, name, getattr(self, name), reason)
        outcome = with_robust(outcome, read_table(df), robust)
        table = read_regression(df, outcome, formula, self.strata if strata is None else strata)
        if outcome.censoring == "left" and table.data.censoring != "right":
            # A value below a limit comes before those that were detected at the limit.
            table = table._replace(data=replace(table.data, closed="neither"))
        display = self._read_display(table.data.in_days, timeline)
        if not table.terms:
            raise ValueError(
                "There is no covariate. For one curve, use IntervalFiducialFitter; or, for "
                "intervals with late entry, SmoothHazardFitter."
            )
        penalizer = read_penalizer(self.penalizer, table.terms)
        free = terms_free_of_baseline(table)
        table = table._replace(terms=[table.terms[k] for k in free])
        model = (PartialModel if table.data.censoring == "right" else SmoothModel)(
            **table._asdict(),
            method=self.ci_method,
            n_samples=self.n_samples,
            seed=integer_seed(self.random_state),
            firth=bool(self.firth),
            penalizer=penalizer[free],
            chains=[self.n_burn, self.thin, self.min_ess],
            **self._resources(),
        )
        check_fit(model)
        return self._attach(model, display)
