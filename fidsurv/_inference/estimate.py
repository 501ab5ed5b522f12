"""A single quantity with its interval."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A point estimate with its confidence limits.

    Attributes
    ----------
    estimate, lower, upper : float
        A value that the data cannot bound is infinite, or the end of the quantity's range.

    Examples
    --------
    >>> from fidsurv import RightCensoredFiducialFitter
    >>> fit = RightCensoredFiducialFitter(random_state=0).fit([5] * 10, [0] * 10)
    >>> fit.quantile_interval(0.5)
    Estimate(estimate=inf, lower=5.0, upper=inf)
    """

    estimate: float
    lower: float
    upper: float
