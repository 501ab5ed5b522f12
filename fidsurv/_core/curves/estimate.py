"""A quantity with its interval, and which order statistics of the draws give them."""

from dataclasses import dataclass

import numpy as np

from fidsurv._core.data.queries import Level
from fidsurv._core.runtime.printing import few_digits
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning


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
    Estimate(estimate=inf, lower=5, upper=inf)
    """

    estimate: float
    lower: float
    upper: float

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{k}={few_digits(x)}' for k, x in vars(self).items())})"


def on_side(result: Estimate, level: Level, least: float, most: float) -> Estimate:
    """Open the limit that was not asked for, to the end of the quantity's range."""
    lower, upper = level.opened(result.lower, result.upper, least, most)
    return Estimate(result.estimate, float(lower), float(upper))


def tail_rank(n_draws: int, tail: float) -> int:
    """The position, from either end and from 0, of the draw that cuts off `tail`.

    A fresh draw falls beyond the k-th smallest of n with probability k / (n + 1), so rounding
    down never shortens the interval.
    """
    rank = int((n_draws + 1) * tail + 1e-9)
    if rank < 1:
        warn(
            f"{n_draws} draws cannot resolve a tail of {tail:g}, so the interval is too narrow. "
            f"Set n_samples to {int(np.ceil(10 / tail))} or more.",
            StatisticalWarning,
        )
    return max(rank, 1) - 1


def middle_ranks(n_draws: int) -> list[int]:
    """The two draws whose mean is the median."""
    return [(n_draws - 1) // 2, n_draws // 2]


def median(draws: Array) -> float:
    """The median of draws that may be infinite."""
    below, above = np.sort(draws)[middle_ranks(len(draws))]
    return float(above if np.isinf(above) else (below + above) / 2)


def estimate_from(centre: float, low: Array, high: Array, alpha: float) -> Estimate:
    """Take the lower limit from the draws `low` and the upper from `high`."""
    rank = tail_rank(len(low), alpha / 2)
    lower = float(np.sort(low)[rank])
    upper = float(np.sort(high)[-1 - rank])
    return Estimate(centre, min(lower, centre), max(upper, centre))
