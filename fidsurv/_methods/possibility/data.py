"""Rows as the kernels take them, and whether they have a maximum likelihood estimate."""

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._methods.possibility.families import Family
from fidsurv._methods.possibility.kernels import Sample
from fidsurv.exceptions import NoEstimateError

_GIVE_A_SHAPE = "If the shape is known, give it as in fixed={{{!r}: 2}}"


def sample_of(family: Family, data: Observations) -> tuple[Sample, float, float]:
    """The distinct rows, and the `sign` and `shift` in their y = sign (log t - shift)."""
    lower, upper, weights = data.distinct_rows
    with np.errstate(divide="ignore"):
        lower, upper = np.log(np.maximum(lower, 0)), np.log(upper)
    sign = -1.0 if data.censoring == "left" else 1.0
    ends = np.r_[lower, upper]
    shift = float(ends[np.isfinite(ends)].max()) if np.isfinite(ends).any() else 0.0
    lower, upper = (lower - shift, upper - shift) if sign > 0 else (shift - upper, shift - lower)
    exact = lower == upper
    rows = np.r_[
        np.flatnonzero(exact), np.flatnonzero(~exact & ~(np.isinf(lower) & np.isinf(upper)))
    ]
    lower, upper, weights = lower[rows], upper[rows], weights[rows]
    if data.entry is not None:  # a late entry divides the likelihood by the chance of reaching it
        entries, position = np.unique(data.entry[data.entry > 0], return_inverse=True)
        lower, upper = np.r_[lower, np.log(entries) - shift], np.r_[upper, [np.inf] * len(entries)]
        weights = np.r_[weights, -np.bincount(position, data.weights[data.entry > 0], len(entries))]
    return Sample(family.codes[sign < 0], lower, upper, weights, int(exact.sum())), sign, shift


def has_no_failures(family: Family, data: Observations) -> bool:
    """Whether the data are a test without failures, which bounds the scale of a known shape."""
    watched = data.lower > (0 if data.entry is None else data.entry)
    return bool(not family.has_shape and np.isinf(data.upper).all() and watched.any())


def check_estimate_exists(family: Family, data: Observations) -> None:
    """Raise for data whose likelihood plainly has no maximum."""
    remedy = _GIVE_A_SHAPE.format(family.names[-1]) if family.has_shape else ""
    if np.isinf(data.upper).all():
        raise NoEstimateError(
            "The data have no events, so the maximum likelihood estimate does not exist. "
            + (f"{remedy}, for a one-sided bound. " if remedy else "")
            + "RightCensoredFiducialFitter gives an interval without a model."
        )
    if (data.lower <= (0 if data.entry is None else data.entry)).all():
        raise NoEstimateError(
            "The data have no events seen exactly, and nobody known to have survived any time, so "
            "the estimate does not exist. IntervalFiducialFitter gives an interval for such data."
        )
    if family.has_shape and data.lower.max() <= data.upper.min():
        cause = (
            "a single distinct event time and nothing censored beyond it"
            if data.exact.any()
            else "one inspection time, or one time that agrees with every row"
        )
        raise NoEstimateError(
            f"The data have {cause}, so they cannot identify two parameters. {remedy}; or use a "
            "nonparametric fitter."
        )


def no_maximum(family: Family) -> NoEstimateError:
    """The error for a likelihood that turned out to rise without end."""
    remedy = _GIVE_A_SHAPE.format(family.names[-1]) + "; or use" if family.has_shape else "Use"
    return NoEstimateError(
        "The likelihood has no maximum, as when failures are no commoner at later inspections, so "
        f"the data cannot identify the parameters. {remedy} a nonparametric fitter."
    )
