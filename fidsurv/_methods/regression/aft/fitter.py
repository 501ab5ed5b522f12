"""Accelerated failure times for any kind of censoring."""

from typing import Any, ClassVar, Self

from fidsurv._core.base.parameters import accept, usual_constraints
from fidsurv._core.data.censored import refuse_times_without_a_logarithm
from fidsurv._core.likelihood.families import FAMILIES, read_shape
from fidsurv._core.runtime.seeds import integer_seed
from fidsurv._core.runtime.types import Column, Seed
from fidsurv._methods.regression.aft.model import LifeModel
from fidsurv._methods.regression.aft.tables import LifeTables
from fidsurv._methods.regression.covariates.table import Outcome, read_regression
from fidsurv._methods.regression.options import refuse_unless

_ONE_SHAPE = "the shape is the same in every row. Fit each group apart, with fit_groups."
_NO_PENALTY = "the limits rest on the likelihood itself. CoxRankFitter has a ridge."
_INTERCEPT = "without an intercept, the model would depend on the unit of time."
# lifelines' arguments, with the value that this model has and the reason.
_FIXED = {
    "ancillary": (False, _ONE_SHAPE),
    "model_ancillary": (False, _ONE_SHAPE),
    "penalizer": (0, _NO_PENALTY),
    "l1_ratio": (0, _NO_PENALTY),
    "fit_intercept": (True, _INTERCEPT),
    "robust": (False, "the limits take the rows as independent. CoxRankFitter has a sandwich."),
}


class PossibilityAFTFitter(LifeTables):
    """A parametric regression, log T = x b + sigma W, with limits calibrated by simulation.

    It suits small life tests and heavy censoring, where Wald limits promise too much. Every limit
    comes from a profile likelihood, whose law is simulated on first use. `fit` only finds the
    maximum. Names follow lifelines' ``WeibullAFTFitter`` and its kin: a row of `summary` is
    (parameter, covariate), and the shape's row is its log.

    Parameters
    ----------
    alpha : float
        Intervals have level ``1 - alpha``.
    label : str, optional
        The name of predicted curves.
    distribution, fixed, stopping
        As in `PossibilityParametricFitter`. A stop at a count may be of the whole test, or of each
        stress level.
    n_samples : int
        The precision of the calibration: four times as many halves its Monte Carlo error.
    random_state, n_jobs, progress
        As in `PossibilityParametricFitter`.
    penalizer, l1_ratio, fit_intercept, model_ancillary
        lifelines' arguments. Anything but the defaults is an error.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> from fidsurv import PossibilityAFTFitter
    >>> aft = PossibilityAFTFitter().fit(load_rossi(), "week", "arrest", formula="fin + prio")
    >>> aft.params_["lambda_"].round(2).to_dict()
    {'Intercept': 4.91, 'fin': 0.29, 'prio': -0.08}
    """

    _default_label = "aft_estimate"

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        distribution: str = "weibull",
        fixed: dict[str, float] | None = None,
        stopping: str = "auto",
        n_samples: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        penalizer: float = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        model_ancillary: bool = False,
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.distribution = distribution
        self.fixed = fixed
        self.stopping = stopping
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.penalizer = penalizer
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.model_ancillary = model_ancillary

    _constraints: ClassVar = usual_constraints(__init__)

    def fit(
        self,
        df: Any,
        duration_col: Any,
        event_col: Any = None,
        *,
        formula: str | None = None,
        weights_col: Any = None,
        entry_col: Any = None,
        timeline: Column = None,
        **options: Any,
    ) -> Self:
        """Fit exact and right-censored times; or, as ``fit(X, y)``, any bounds.

        The arguments are those of `CoxRankFitter.fit`. Weights must be whole numbers, and events
        must come after time 0. lifelines' ``ancillary`` and ``robust`` are refused.

        Returns
        -------
        self

        Raises
        ------
        fidsurv.exceptions.NoEstimateError
            If there are no events, or the shape has no estimate.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> aft = PossibilityAFTFitter(distribution="lognormal").fit(load_waltons(), "T", "E")
        """
        outcome = Outcome("right", duration_col, event_col, weights_col, entry_col)
        return self._fit_table(df, outcome, formula, timeline, options)

    fit_right_censoring = fit

    def fit_left_censoring(
        self,
        df: Any,
        duration_col: Any,
        event_col: Any = None,
        *,
        formula: str | None = None,
        weights_col: Any = None,
        entry_col: Any = None,
        timeline: Column = None,
        **options: Any,
    ) -> Self:
        """Fit exact values and values known only to be at most the duration. See `fit`.

        Examples
        --------
        >>> from lifelines.datasets import load_lcd
        >>> aft = PossibilityAFTFitter().fit_left_censoring(load_lcd(), "T", "E", formula="group")
        """
        outcome = Outcome("left", duration_col, event_col, weights_col, entry_col)
        return self._fit_table(df, outcome, formula, timeline, options)

    def fit_interval_censoring(
        self,
        df: Any,
        lower_bound_col: Any,
        upper_bound_col: Any,
        event_col: Any = None,
        *,
        formula: str | None = None,
        weights_col: Any = None,
        entry_col: Any = None,
        timeline: Column = None,
        **options: Any,
    ) -> Self:
        """Fit rows (lower, upper], as in `CoxRankFitter.fit_interval_censoring`. See `fit`.

        Examples
        --------
        >>> from lifelines.datasets import load_diabetes
        >>> aft = PossibilityAFTFitter().fit_interval_censoring(load_diabetes(), "left", "right")
        """
        bounds = lower_bound_col, upper_bound_col
        outcome = Outcome("interval", *bounds, weights_col, entry_col, flags=event_col)
        return self._fit_table(df, outcome, formula, timeline, options)

    def _fit_table(
        self,
        df: Any,
        outcome: Outcome,
        formula: str | None,
        timeline: Column,
        options: dict[str, Any],
    ) -> Self:
        for name, (default, reason) in _FIXED.items():
            for value in (options.pop(name, None), getattr(self, name, None)):
                refuse_unless(default, name, value, reason)
        accept(options)
        table = read_regression(df, outcome, formula, None)
        refuse_times_without_a_logarithm(table.data)
        display = self._read_display(table.data.in_days, timeline)
        if not table.covariates.has_intercept:
            raise ValueError(f"formula={formula!r} is not offered: {_INTERCEPT}")
        if "Intercept" in table.terms:
            raise ValueError("A covariate is named 'Intercept', as the model's own is. Rename it.")
        model = LifeModel(
            **table._asdict(),
            method="profile",
            n_samples=self.n_samples,
            seed=integer_seed(self.random_state),
            distribution=self.distribution,
            shape=read_shape(FAMILIES[self.distribution], self.fixed),
            stopping=self.stopping,
            **self._resources(),
        )
        model.check()
        return self._attach(model, display)
