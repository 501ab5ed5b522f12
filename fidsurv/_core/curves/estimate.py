"""A single quantity with its interval."""

from dataclasses import dataclass

from fidsurv._core.data.levels import Level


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


def on_side(result: Estimate, level: Level, least: float, most: float) -> Estimate:
    """Open the limit that was not asked for, to the end of the quantity's range."""
    lower, upper = level.opened(result.lower, result.upper, least, most)
    return Estimate(result.estimate, float(lower), float(upper))
