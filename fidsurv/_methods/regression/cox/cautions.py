"""Warn of data on which a Cox fit cannot be taken at its word."""

from itertools import compress
from typing import Any

import numpy as np

from fidsurv._core.data.sampling import refuse_one_cluster
from fidsurv._core.data.units import effective_number, warn_of_few_units
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.cox.partial_model import PartialModel
from fidsurv._methods.regression.cox.smooth_model import SmoothModel
from fidsurv.exceptions import StatisticalWarning

_FEW_CLUSTERS = 15
# Kish's effective number of units is below this if one or two hold nearly all of the weight.
_DOMINANT = 3
_SMALL_STRATUM = 10
_MANY_TERMS, _SUBJECTS_PER_TERM = 4, 10


def check_fit(model: CoxModel) -> None:
    """Find the maximum, and say what is wrong with it."""
    if model.is_robust:
        refuse_one_cluster(np.arange(model.n_clusters))
    left, right = model.data.half_open
    if not right.min() <= left.max() and not (model.data.exact.any() and np.ptp(right) > 0):
        cause = "There are no events" if np.isinf(right).all() else "No row is known to come first"
        warn(
            f"{cause}, so the data say nothing about the coefficients of {model.terms}.",
            StatisticalWarning,
        )
        model.profile()
        return
    model.warn_of_maximum("Merge levels, leave the term out, or set a penalizer.")
    if model.is_robust:
        _warn_of_few_units(model)
    model.warn_of_plain_sandwich()
    if isinstance(model, PartialModel):
        _warn_of_heavy_ties(model)
    elif isinstance(model, SmoothModel):
        _warn_of_small_strata(model)
    _warn_of_many_parameters(model)


def _biased_terms(model: CoxModel, share: float) -> list[Any]:
    """The terms for which this share of the coefficient is over half a standard error."""
    estimates = model.quantities().at(model.profile().point)
    variances = np.diag(model.naive_covariance())
    return list(compress(model.terms, share * np.abs(estimates) > np.sqrt(np.abs(variances)) / 2))


def _warn_of_many_parameters(model: CoxModel) -> None:
    """Without a calibration, k parameters inflate the coefficients of n subjects by about k / n."""
    calibration = model.calibration()
    n = model.counted().weights.sum()
    share = (model.n_parameters - 1) / n * (1 - (calibration.share if calibration else 0))
    crowded = calibration is None and _MANY_TERMS <= len(model.terms) > n / _SUBJECTS_PER_TERM
    if model.penalizer.any() or len(model.terms) + len(model.means()) <= _MANY_TERMS:
        return
    if crowded or _biased_terms(model, share):
        warn(
            f"{model.n_parameters:,} parameters are many for {n:,.0f} subjects: coefficients tend "
            "to be too large, and their limits to miss. Use fewer terms or strata, or a penalizer.",
            StatisticalWarning,
        )


def _warn_of_heavy_ties(model: PartialModel) -> None:
    """Efron's rule shrinks a coefficient by about q^5 / 2, if a share q of those at risk fail."""
    sums = model.likelihood().sums
    if not sums.shares.any():
        return
    at_risk = sums.at_risk(np.ones(len(model.strata)))[sums.firsts]
    shares = np.minimum((sums.deaths - sums.weights[sums.firsts]) / at_risk, 1)
    shrinkage = np.average(shares**5, weights=sums.deaths) / 2
    if biased := _biased_terms(model, shrinkage):
        warn(
            f"Up to {shares.max():.0%} of those at risk fail at one time. Such ties shrink the "
            f"coefficients of {biased} by more than half a standard error. Give each time as the "
            "interval that it stands for, to fit_interval_censoring.",
            StatisticalWarning,
        )


def _warn_of_small_strata(model: SmoothModel) -> None:
    sizes = np.bincount(model.strata, model.counted().weights)
    if len(sizes) > 1 and sizes[sizes < _SMALL_STRATUM].sum() > sizes.sum() / 4:
        warn(
            f"Many strata have under {_SMALL_STRATUM} subjects, too few for a baseline of their "
            "own: coefficients come out too large, and limits miss. For matched sets of left- or "
            "interval-censored rows, use cluster_col in place of strata.",
            StatisticalWarning,
        )


def _warn_of_few_units(model: CoxModel) -> None:
    """A robust variance needs many independent units, and each term needs several."""
    n_terms = len(model.terms)
    numbers = np.arange(len(model.strata)) if model.clusters is None else model.clusters
    weights = model.data.weights
    if model.firth and effective_number(numbers, weights) < min(_DOMINANT, model.n_clusters / 4):
        warn(
            "One or two units hold nearly all of the weight, so Firth's penalty outweighs the "
            "data, and an estimate may have the wrong sign. Trim the weights.",
            StatisticalWarning,
        )
    if model.n_clusters < max(_FEW_CLUSTERS, 2 * n_terms):
        kind = "subjects" if model.clusters is None else "clusters"
        remedy = " Make the clusters strata, if covariates vary within them." * (kind == "clusters")
        warn(
            f"{model.n_clusters} {kind} are too few for a robust variance of {n_terms} terms, and "
            f"the limits may be too narrow.{remedy}",
            StatisticalWarning,
        )
    elif few := model.terms_in_few_clusters():
        warn(
            f"{few} rest on one or two clusters, so their effects cannot be told from those of the "
            "clusters themselves, and their limits may be far too narrow.",
            StatisticalWarning,
        )
    else:
        n_subjects = len(model.strata) if model.columns.robust else weights.sum()
        warn_of_few_units(numbers, weights, n_subjects, "The")
