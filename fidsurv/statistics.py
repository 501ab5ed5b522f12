"""Tests of survival curves under any kind of censoring, and effect sizes.

`rank_test` takes any number of groups, and suits proportional hazards. The others ask how far out
among the fiducial draws the hypothesis lies (Cui and Hannig, 2019, section 2.3), and keep their
power when curves cross.
"""

from functools import partial
from typing import Any

import numpy as np

from fidsurv._analyses.comparisons.differences import Departure
from fidsurv._analyses.comparisons.ranks import RankTestResult, rank_test
from fidsurv._analyses.comparisons.reference_curve import read_reference_curve
from fidsurv._analyses.comparisons.result import FiducialTestResult, run_test
from fidsurv._analyses.comparisons.sources import FitAndCurve, pair_of_fits, start_of
from fidsurv._analyses.many.subgroups import SubgroupEffects, subgroup_effects
from fidsurv._analyses.report.build import survival_report
from fidsurv._analyses.report.result import SurvivalReport
from fidsurv._core.base.estimator import Estimator
from fidsurv._core.base.fiducial_model import FiducialModel
from fidsurv._core.base.persistence import pickle_publicly
from fidsurv._core.base.results import HypothesisTestResult
from fidsurv._core.curves.random_curves import Pairing
from fidsurv._core.runtime.seeds import spawn_seeds
from fidsurv._core.runtime.types import Column, Seed, Window
from fidsurv._core.runtime.waiting import shows_wait
from fidsurv._core.runtime.warn import naming_errors
from fidsurv._methods.right_censored.fitter import RightCensoredFiducialFitter

__all__ = [
    "FiducialTestResult",
    "HypothesisTestResult",
    "RankTestResult",
    "SubgroupEffects",
    "SurvivalReport",
    "compare",
    "fiducial_test",
    "goodness_of_fit",
    "rank_test",
    "subgroup_effects",
    "survival_report",
]
pickle_publicly(
    __name__,
    [FiducialTestResult, HypothesisTestResult, RankTestResult, SubgroupEffects, SurvivalReport],
)


@shows_wait
def compare(
    fit_a: Estimator,
    fit_b: Estimator,
    *,
    window: Window = None,
    norm: str = "sup",
    alpha: float | None = None,
) -> FiducialTestResult:
    """Test whether two groups have the same survival curve.

    They are independent fits; or two curves of one Cox fit, whose draws are then paired.

    Parameters
    ----------
    fit_a, fit_b : fitted fiducial estimators
        They may differ in censoring and `n_samples`, and may share a `random_state`. The more
        cautious of their ``ci_method`` is used. Two deconvolvers are compared on 1 - F,
        and competing risks on the incidence.
    window : (float, float), optional
        By default the follow-up that both share; if there is none, the gap between them.
    norm : {"sup", "standardized", "l2"}
        The largest difference, the largest in units of its pointwise spread, or the root mean
        square over the window. On interval data the guard makes each norm discount the times
        that the inspections say little about.
    alpha : float, optional
        For the band around the difference; by default that of `fit_a`.

    Returns
    -------
    FiducialTestResult

    Examples
    --------
    >>> from fidsurv import IntervalFiducialFitter, RightCensoredFiducialFitter
    >>> from fidsurv.statistics import compare
    >>> early = IntervalFiducialFitter(random_state=0).fit([0, 2], [2, 6], weights=[15, 5])
    >>> late = RightCensoredFiducialFitter(random_state=0).fit(range(3, 23))
    >>> compare(early, late).p_value < 0.01
    True
    """
    a = _model_of("fit_a", fit_a)
    b = _model_of("fit_b", fit_b)
    if len({(x._shows_survival, x._axis_name) for x in (fit_a, fit_b)}) > 1:
        raise TypeError(
            "fit_a and fit_b must both be survival fits, both incidences, or both deconvolvers."
        )
    fits = pair_of_fits(a, b)
    if fits.pairing is Pairing.INDEPENDENT and fits.may_share_rows:
        raise TypeError(
            "Curves predicted from the same rows are not independent, and these are not paired. "
            "Take both from one fit."
        )
    result = run_test(fits.curve, lambda window: fits, (fit_a, fit_b), window, norm, alpha)
    fits.warn_of_different_starts()
    return result


@shows_wait
def fiducial_test(
    durations_A: Column,
    durations_B: Column,
    event_observed_A: Column = None,
    event_observed_B: Column = None,
    *,
    weights_A: Column = None,
    weights_B: Column = None,
    window: Window = None,
    norm: str = "sup",
    alpha: float = 0.05,
    n_samples: int = 2000,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> FiducialTestResult:
    """Fit two right-censored groups and `compare` them, in the manner of ``logrank_test``.

    Parameters
    ----------
    durations_A, durations_B, event_observed_A, event_observed_B, weights_A, weights_B : array-like
        Each group's arguments to `fidsurv.RightCensoredFiducialFitter.fit`.
    window, norm, alpha
        As in `compare`.
    n_samples, random_state, n_jobs
        As in `fidsurv.RightCensoredFiducialFitter`.

    Returns
    -------
    FiducialTestResult

    Examples
    --------
    >>> from fidsurv.statistics import fiducial_test
    >>> deaths = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10], [1] * 9 + [0]
    >>> fiducial_test([10] * 10, deaths[0], [0] * 10, deaths[1], random_state=0).p_value < 0.01
    True
    """
    groups = (durations_A, event_observed_A, weights_A), (durations_B, event_observed_B, weights_B)
    fits = []
    seeds = spawn_seeds(random_state, 2)
    for name, (durations, events, weights), seed in zip("AB", groups, seeds, strict=True):
        fitter = RightCensoredFiducialFitter(
            alpha, name, n_samples=n_samples, random_state=seed, n_jobs=n_jobs
        )
        with naming_errors(f"Group {name}"):
            fits.append(fitter.fit(durations, events, weights=weights))
    return compare(*fits, window=window, norm=norm)


@shows_wait
def goodness_of_fit(
    fit: Estimator,
    survival: Any,
    *,
    window: Window = None,
    norm: str = "sup",
    alpha: float | None = None,
) -> FiducialTestResult:
    """Test whether the data have a given survival curve.

    Parameters
    ----------
    fit : fitted fiducial estimator
    survival : callable, frozen scipy distribution or fitted lifelines model
        It is taken as fixed. If it was fitted to the same data, the p-value is too large. After
        late entry or ``given_survival_to`` it is conditioned on the same start as the fit.
    window, norm, alpha
        As in `compare`. The window is by default all of follow-up.

    Returns
    -------
    FiducialTestResult

    Examples
    --------
    >>> from scipy import stats
    >>> from fidsurv import RightCensoredFiducialFitter
    >>> from fidsurv.statistics import goodness_of_fit
    >>> fit = RightCensoredFiducialFitter(random_state=0).fit(range(1, 41))
    >>> goodness_of_fit(fit, stats.expon(scale=5)).p_value < 0.01
    True
    """
    model = _model_of("fit", fit)
    reference = read_reference_curve(survival)
    start = start_of(model)
    if start > 0 and fit._shows_survival:
        reference = reference.given_survival_to(start)
    elif start > 0 and reference.survival(np.array([start]))[0] < 1 - 1e-9:
        raise ValueError(
            f"The fitted incidence is of those who are free of every cause at {start:g}. Give 1 "
            "less the incidence from then on, which is 1 at that time."
        )
    source = partial(FitAndCurve.tabulating, model, reference)
    return run_test(Departure(model.kind(), reference), source, [fit], window, norm, alpha)


def _model_of(name: str, fit: Any) -> FiducialModel:
    if not isinstance(fit, Estimator) or not isinstance(fit._model, FiducialModel):
        raise TypeError(
            f"{name} must be a fitted fiducial estimator, such as RightCensoredFiducialFitter or "
            f"IntervalFiducialFitter, not {type(fit).__name__}."
        )
    return fit._model
