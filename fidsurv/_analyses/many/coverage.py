"""Measure how often intervals cover the truth."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from lifelines import AalenJohansenFitter
from lifelines.fitters import ParametricUnivariateFitter as ParametricFitter

from fidsurv._analyses.many.designs import SCENARIOS
from fidsurv._analyses.many.jobs import copy_of, run_jobs, worker_settings
from fidsurv._analyses.many.scenario import KINDS, Scenario
from fidsurv._core.data.queries import read_choice, read_count, read_timeline
from fidsurv._core.runtime.seeds import as_integer, spawn_seeds
from fidsurv._core.runtime.threads import Progress
from fidsurv._core.runtime.types import Array, Column, Seed
from fidsurv._core.runtime.waiting import shows_wait
from fidsurv._core.runtime.warn import naming_errors, warn
from fidsurv._methods.competing_risks.fitter import CompetingRisksFiducialFitter
from fidsurv._methods.current_status.fitter import CurrentStatusBinomialCI
from fidsurv._methods.deconvolution.fitter import BinomialDeconvolver, PoissonDeconvolver
from fidsurv._methods.possibility.fitter import PossibilityParametricFitter
from fidsurv._methods.regression.aft.fitter import PossibilityAFTFitter
from fidsurv._methods.regression.competing.tables import CompetingTables
from fidsurv._methods.regression.tables import RegressionTables
from fidsurv.exceptions import NoEstimateError, StatisticalWarning

# The estimators whose plain `fit` takes each kind of data.
_PLAIN_FITS: dict[str, Any] = {
    "current-status": CurrentStatusBinomialCI,
    "competing-risks": (CompetingRisksFiducialFitter, AalenJohansenFitter),
    "binomial": BinomialDeconvolver,
    "poisson": PoissonDeconvolver,
}


@shows_wait
def coverage_study(
    estimator: Any,
    scenario: Scenario | str,
    n: int,
    *,
    replicates: int,
    times: Column = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Fit many simulated data sets, and count how often the pointwise interval misses.

    Parameters
    ----------
    estimator : fidsurv estimator, or lifelines' KaplanMeierFitter or AalenJohansenFitter
        It is left unfitted, and its own `random_state` is not used.
    scenario : Scenario or str
        A design, or a name in `SCENARIOS`.
    n : int
        The rows in each data set.
    replicates : int
        The number of data sets.
    times : array-like, optional
        Where to judge the intervals; by default the scenario's.
    random_state : int, numpy.random.Generator or None
        A seed gives every estimator the same data sets, whatever `n_jobs` and the backend.
    n_jobs : int, optional
        joblib's workers, each of which fits on one thread. By default ``joblib.parallel_config``
        decides; without it, the data sets are fitted in turn, on the estimator's own threads.
    progress : bool or "auto"
        In a terminal or notebook, "auto" shows a bar or a clock after a few seconds of work.

    Returns
    -------
    pandas.DataFrame
        A row for each time. ``truth`` is S, or F for counts and competing risks; for a
        regression the rows are the coefficients. ``error_low`` is the share of data
        sets in which the truth lies below the interval, and ``error_high`` above it. With
        ``coverage``, ``width``, ``mse`` and ``bias``,
        each has a standard error in ``<name>_se``.
        ``replicates`` counts the data sets used: one without an estimate is left out, with a
        warning. After late entry a curve is judged against the truth given survival to its own
        first entry, and ``truth`` is the mean of those. A parametric fit has no such condition.

    Examples
    --------
    >>> from lifelines import KaplanMeierFitter
    >>> from fidsurv.simulation import coverage_study
    >>> study = coverage_study(
    ...     KaplanMeierFitter(), "right-heavy-censoring", 30, replicates=20, random_state=0
    ... )
    >>> study.truth.round(2).tolist()
    [0.9, 0.82, 0.74, 0.67]
    """
    options = replicates, times, random_state, n_jobs, progress
    return _study(estimator, scenario, n, [None], *options)[0]


@shows_wait
def coverage_by_method(
    estimator: Any,
    scenario: Scenario | str,
    n: int,
    methods: Sequence[str],
    *,
    replicates: int,
    times: Column = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Run `coverage_study` for several kinds of interval, with one fit for each data set.

    `methods` are values of ``method`` in the estimator's ``confidence_interval_at_times``.

    Returns
    -------
    pandas.DataFrame
        The columns of `coverage_study`, indexed by method and time.

    Examples
    --------
    >>> from fidsurv import RightCensoredFiducialFitter
    >>> from fidsurv.simulation import coverage_by_method
    >>> fitter, methods = RightCensoredFiducialFitter(), ["interpolated", "conservative"]
    >>> study = coverage_by_method(fitter, "right-heavy-censoring", 30, methods, replicates=5)
    >>> bool((study.width["conservative"] > study.width["interpolated"]).all())
    True
    """
    for method in methods:
        read_choice("Each of methods", method, getattr(estimator, "_methods", ()))
    options = replicates, times, random_state, n_jobs, progress
    tables = _study(estimator, scenario, n, methods, *options)
    return pd.concat(tables, keys=methods, names=["method"])


@dataclass(frozen=True)
class _Replicate:
    """Called with a seed, it gives (method, (truth, estimate, lower, upper), time)."""

    estimator: Any
    fit_method: str
    scenario: Scenario
    n: int
    times: Array
    methods: Sequence[str | None]

    def __call__(self, seed: np.random.SeedSequence) -> Array | None:
        data_seed, fit_seed = spawn_seeds(seed, 2)
        data = dict(self.scenario.sample(self.n, data_seed))
        fitter = copy_of(self.estimator, random_state=as_integer(fit_seed))
        with naming_errors(f"Replicate {seed.spawn_key[-1]}"):
            answers = self._answers(fitter, data)
        if answers is None:
            return None
        truth = self._truth(data)
        return np.array([[truth, *of_method] for of_method in answers])

    def _truth(self, data: dict[str, Any]) -> Array:
        if self.scenario.effects:
            return np.array([effect for effect, _ in self.scenario.effects.values()])
        extrapolates = isinstance(self.estimator, PossibilityParametricFitter | ParametricFitter)
        start = data["entry"].min() if "entry" in data and not extrapolates else 0.0
        return self.scenario._truth(self.times, start)

    def _answers(self, fitter: Any, data: dict[str, Any]) -> Array | None:
        """As (method, (estimate, lower, upper), time); or None without an estimate."""
        if self.scenario.kind == "competing-risks":
            data["event_of_interest"] = 1
        if isinstance(fitter, AalenJohansenFitter):
            return self._fit_aalen_johansen(fitter, data)
        if not isinstance(fitter, RegressionTables) and not _has_limits(fitter):
            return self._fit_lifelines(fitter, data)
        try:
            if self.scenario.effects:
                return self._fit_regression(fitter, data)
            getattr(fitter, self.fit_method)(**data)
        except NoEstimateError as error:
            warn(f"The data set was left out. {error}", StatisticalWarning)
            return None
        limits = getattr(fitter, "confidence_interval_at", None)
        limits = limits or fitter.confidence_interval_at_times
        estimate = np.asarray(fitter.predict(self.times))
        tables = [limits(self.times, method=method) for method in self.methods]
        return np.array([[estimate, table.lower, table.upper] for table in tables])

    def _fit_regression(self, fitter: Any, data: dict[str, Any]) -> Array:
        kind = self.scenario.kind
        covariates = pd.DataFrame(data)[list(self.scenario.effects or ())]
        first, second = (data[name] for name in KINDS[kind][0])
        if (covariates.nunique() == 1).any():
            raise NoEstimateError("It has a constant covariate.")
        lower, upper = {
            "right": (first, np.where(second, first, np.inf)),
            "left": (np.where(second, first, -np.inf), first),
            "current-status": (np.where(second, -np.inf, first), np.where(second, first, np.inf)),
        }.get(kind, (first, second))
        late = {"entry_col": "_entry"} if "entry" in data else {}
        table = covariates.assign(_entry=data["entry"]) if late else covariates
        if not isinstance(fitter, CompetingTables):
            fitter.fit(table, np.c_[lower, upper], **late)
        elif kind == "right":
            fitter.fit(table.assign(_time=first, _cause=second), "_time", "_cause", 1, **late)
        else:
            raise TypeError(f"{type(fitter).__name__} cannot fit data of kind {kind!r}.")
        limits = fitter._model.inference().limits(fitter.alpha)[: len(fitter.coef_)]
        return np.array([[fitter.coef_, *limits.T]])

    def _fit_aalen_johansen(self, fitter: Any, data: dict[str, Any]) -> Array:
        with np.errstate(all="ignore"):
            fitter.fit(**data)
        # Its limits come in reverse order, and are missing while the estimate is 0.
        limits = np.sort(fitter.confidence_interval_.fillna(0), axis=1)
        rows = fitter.cumulative_density_.index.searchsorted(self.times, side="right") - 1
        return np.array([[fitter.cumulative_density_.iloc[rows, 0], *limits[rows].T]])

    def _fit_lifelines(self, fitter: Any, data: dict[str, Any]) -> Array:
        with np.errstate(all="ignore"):  # this also undoes lifelines' change to the global setting
            getattr(fitter, self.fit_method)(**data, timeline=np.union1d(self.times, 0))
        # Under left censoring, lifelines' two columns are in reverse order.
        limits = np.sort(fitter.confidence_interval_survival_function_.loc[self.times], axis=1)
        return np.array([[fitter.survival_function_.loc[self.times].iloc[:, 0], *limits.T]])


def _has_limits(estimator: Any) -> bool:
    return any(hasattr(estimator, f"confidence_interval_at{end}") for end in ("", "_times"))


def _fit_method(estimator: Any, kind: str) -> str:
    if isinstance(estimator, _PLAIN_FITS.get(kind, ())):
        return "fit"
    method = KINDS[kind][1]
    if method is None or not hasattr(estimator, method):
        raise TypeError(f"{type(estimator).__name__} cannot fit data of kind {kind!r}.")
    if kind == "interval" and not _has_limits(estimator):
        raise TypeError(f"{type(estimator).__name__} gives no interval for interval-censored data.")
    return method


def _study(
    estimator: Any,
    scenario: Scenario | str,
    n: int,
    methods: Sequence[str | None],
    replicates: int,
    times: Column,
    random_state: Seed,
    n_jobs: int | None,
    progress: bool | str,
) -> list[pd.DataFrame]:
    if not isinstance(scenario, Scenario):
        scenario = SCENARIOS[read_choice("scenario", scenario, SCENARIOS)]
    points = read_timeline(scenario.times if times is None else times, in_days=False)
    if points is None:
        points = np.unique(scenario.distribution.ppf([0.25, 0.5, 0.75])).astype(float)
    template = copy_of(estimator, **(worker_settings(n_jobs) | {"progress": False}))
    if bool(scenario.effects) != isinstance(template, RegressionTables):
        raise TypeError(
            "A regression needs a scenario with effects, and no other estimator takes one."
        )
    if scenario.effects and scenario.accelerated != isinstance(template, PossibilityAFTFitter):
        raise TypeError(
            "CoxRankFitter needs effects on the hazard, and PossibilityAFTFitter a scenario with "
            "accelerated=True."
        )
    fit_method = "fit" if scenario.effects else _fit_method(template, scenario.kind)
    replicate = _Replicate(template, fit_method, scenario, read_count("n", n), points, methods)
    seeds = spawn_seeds(random_state, read_count("replicates", replicates))

    results = []
    first_message: dict[type[Warning], str] = {}
    warned: Counter[type[Warning]] = Counter()
    with Progress(progress, "replicates", replicates) as bar:
        for result, held in run_jobs(replicate, seeds, n_jobs):
            results.append(result)
            warned.update({category for _, category in held})
            first_message = {category: message for message, category in held} | first_message
            bar.advance(1)
    for category, count in warned.items():
        warn(f"In {count} of {replicates} replicates, as in: {first_message[category]}", category)
    fitted = [result for result in results if result is not None]
    if not fitted:
        raise NoEstimateError("No simulated data set has an estimate. Raise n.")

    index = pd.Index(points, name="time")
    if scenario.effects:
        index = pd.Index(list(scenario.effects), name="covariate")
    return [_tabulate(index, *part) for part in np.transpose(fitted, (1, 2, 0, 3))]


def _tabulate(
    index: pd.Index, truth: Array, estimate: Array, lower: Array, upper: Array
) -> pd.DataFrame:
    measures = {
        "error_low": truth < lower,
        "error_high": truth > upper,
        "coverage": (lower <= truth) & (truth <= upper),
        "width": upper - lower,
        "mse": (estimate - truth) ** 2,
        "bias": estimate - truth,
    }
    count = len(estimate)
    means = {name: values.mean(axis=0) for name, values in measures.items()}
    errors = {f"{name}_se": x.std(axis=0) / np.sqrt(count) for name, x in measures.items()}
    # Taken about the first, the mean of equal values is that value to the last digit.
    mean_truth = truth[0] + (truth - truth[0]).mean(axis=0)
    columns = {"truth": mean_truth} | means | errors | {"replicates": count}
    return pd.DataFrame(columns, index=index)
