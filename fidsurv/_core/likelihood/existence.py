"""Errors for data that have no maximum likelihood estimate in a family."""

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.families import Family
from fidsurv.exceptions import NoEstimateError

_GIVE_A_SHAPE = "If the shape is known, give it as in fixed={{{!r}: 2}}"


def check_estimate_exists(family: Family, data: Observations) -> None:
    """Raise for data whose likelihood plainly has no maximum."""
    remedy = _GIVE_A_SHAPE.format(family.names[-1]) if family.has_shape else ""
    one_sided = f"{remedy}, for a one-sided bound. " if remedy else ""
    if np.isinf(data.upper).all():
        raise NoEstimateError(
            "The data have no events, so the maximum likelihood estimate does not exist. "
            f"{one_sided}RightCensoredFiducialFitter gives an interval without a model."
        )
    if (data.lower <= data.entry_times).all():
        raise NoEstimateError(
            "The data have no events seen exactly, and nobody known to have survived any time, so "
            f"the estimate does not exist. {one_sided}IntervalFiducialFitter gives an interval "
            "for such data."
        )
    if family.has_shape and data.lower.max() <= data.upper.min():
        cause = "one inspection time, or one time that agrees with every row"
        if data.exact.any():
            cause = "a single distinct event time and nothing censored beyond it"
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
