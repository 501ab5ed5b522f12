"""Cut the time axis into pieces that follow the data, whatever their unit and spread.

x(t) is the cumulative hazard of a rough Weibull fit, and u = log x. The pieces have equal lengths
in u + min(x, 4): logarithmic where events are few, and nearly even in x where most of them fall.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import exprel

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.runtime.types import Array
from fidsurv._methods.smooth_hazard.data import Exposures

N_PIECES = 48
# Ridges on the Weibull's level and log shape, so that it exists for a single row or visit.
_RIDGES = np.array([0.05, 1.0])
# In u: how far the pieces reach before the first event and after the last time...
_BEFORE, _AFTER = 3.0, 0.5
# ... and the value above which hardly any events are expected.
_HIGHEST = 2.0
_EVEN_UP_TO = 4.0
# Logarithms are kept within this, so that no product of a few exponentials overflows.
MAX_LOG = 80.0


@saved_as("pieces")
@dataclass(frozen=True, eq=False)
class Pieces:
    """u = level + shape log(t / median), for t since the start.

    `marks` are the pieces' ends and centres in turn, in u. But the first piece reaches back to
    t = 0, and the last has no end.
    """

    median: float
    level: float
    shape: float
    marks: Array

    @property
    def centres(self) -> Array:
        return self.marks[1::2]

    @property
    def edges(self) -> Array:
        """The ends of the pieces, in x."""
        return np.r_[0, np.exp(self.marks[2:-1:2]), np.inf]

    @property
    def spacing(self) -> float:
        """The length of a piece."""
        return float(np.ptp(_stretched(self.marks))) / N_PIECES

    def u(self, times: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.minimum(self.level + self.shape * np.log(times / self.median), MAX_LOG)

    def times(self, u: Array) -> Array:
        return self.median * np.exp((u - self.level) / self.shape)

    def lengths(self, lower: Array, upper: Array) -> Array:
        """How much of each piece lies between two values of x, as (pair, piece)."""
        starts = self.edges[:-1]
        ends = self.edges[1:]
        return np.clip(upper[:, None], starts, ends) - np.clip(lower[:, None], starts, ends)


def _stretched(u: Array) -> Array:
    return u + np.minimum(np.exp(u), _EVEN_UP_TO)


def place_pieces(rows: Exposures) -> Pieces:
    """They span the events and the risk sets."""
    median = float(np.quantile(rows.upper, 0.5, weights=rows.weights, method="inverted_cdf"))
    weibull = median, *_fit_weibull(rows, median)
    ends = np.r_[rows.upper.min(), rows.upper.max(), rows.times.max(initial=0)]
    first, last, outlived = Pieces(*weibull, np.empty(0)).u(ends)
    top = max(min(last, _HIGHEST), outlived)
    # However unlikely the Weibull makes the first event, the pieces must reach it.
    bottom = max(min(first, top) - _BEFORE, -MAX_LOG)
    fine = np.linspace(bottom, top + _AFTER, 50 * N_PIECES)
    even = np.linspace(_stretched(fine[0]), _stretched(fine[-1]), 2 * N_PIECES + 1)
    return Pieces(*weibull, np.interp(even, _stretched(fine), fine))


@np.errstate(all="ignore")  # an interval from the start has an infinite span in log time
def _fit_weibull(rows: Exposures, median: float) -> tuple[float, float]:
    """The level and the shape, by maximum likelihood."""
    exits = -np.diff(rows.at_risk, append=0)
    exact = rows.lower == rows.upper
    at_exit = np.log(rows.times / median)
    at_event = np.log(rows.upper / median)
    spans = np.log(rows.upper / rows.lower)
    weights = rows.weights
    total = rows.weights.sum()

    def loss(point: Array) -> tuple[float, Array]:
        level = point[0]
        shape = np.exp(min(point[1], MAX_LOG))
        survived = exits * np.exp(np.minimum(level + shape * at_exit, MAX_LOG))
        u = level + shape * at_event
        rise = -rows.rates * np.exp(np.clip(u, -MAX_LOG, MAX_LOG)) * np.expm1(-shape * spans)
        logs = np.where(exact, u + point[1], np.log(-np.expm1(-rise)) + np.minimum(u + MAX_LOG, 0))
        slopes = weights / exprel(rise)
        by_shape = slopes @ (u - level + 1 / exprel(shape * spans)) - shape * survived @ at_exit
        gradient = _RIDGES * point - np.r_[slopes.sum() - survived.sum(), by_shape]
        return (_RIDGES @ point**2 / 2 + survived.sum() - weights @ logs) / total, gradient / total

    shape = 1 / at_exit.max(initial=1)  # so that an outlying time does not swamp the first guess
    level = np.log(total / (total + exits @ np.exp(shape * at_exit)))
    level, log_shape = minimize(loss, np.r_[level, np.log(shape)], jac=True, method="BFGS").x
    return float(level), float(np.exp(log_shape))
