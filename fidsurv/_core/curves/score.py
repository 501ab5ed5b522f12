"""The log-likelihood of held-out rows under the mean fiducial curve."""

import numpy as np

from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.instants import just_before
from fidsurv._core.data.observations import Observations, half_open_intervals
from fidsurv._core.runtime.types import Array

# One row that the fit rules out lowers the score, but does not make it -inf.
_SMALLEST_PROBABILITY = 1e-12


def mean_log_likelihood(draws: Draws, rows: Observations) -> float:
    """A censored row scores its probability, an exact one its density, or its mass at a jump."""
    curve = _MeanCurve(draws)
    left, right = half_open_intervals(rows.lower, rows.upper, rows.closed)
    likelihood = curve.distribution(right) - curve.distribution(left)
    at_jump = np.isin(left, curve.knots) & np.isin(right, curve.knots) & (likelihood > 0)
    has_density = rows.exact & ~at_jump

    # A density is floored on the scale of follow-up, so that the unit of time does not matter.
    likelihood[has_density] = curve.span * curve.density(left[has_density])
    scores = np.log(np.maximum(likelihood, _SMALLEST_PROBABILITY))
    scores -= has_density * np.log(curve.span)
    return float(np.average(scores, weights=rows.weights))


class _MeanCurve:
    """The mean of the draws. The mass that follow-up leaves over gets exponential tails.

    Attributes
    ----------
    span : float
        The length of follow-up, which is the mean of each tail.
    """

    def __init__(self, draws: Draws) -> None:
        first = draws.first if draws.origin < 0 else just_before(draws.origin)
        is_followed = (draws.knots >= just_before(first)) & (draws.knots <= draws.last)
        self.knots = draws.knots[is_followed]
        self._origin = draws.origin
        blocks = blocks_of(len(self.knots), draws.n_samples)
        means = [draws.at(self.knots[block], "interpolated").mean(axis=1) for block in blocks]
        self._values = np.concatenate(means)
        self.span = draws.last - max(first, self.knots[0])
        if self.span <= 1e-300:
            self.span = abs(draws.last) or 1.0

    @np.errstate(under="ignore")
    def _tails(self, times: Array) -> tuple[Array, Array]:
        """The mass below each time that is before follow-up, and above each that is after it."""
        before = np.minimum(times - self.knots[0], 0)
        after = np.minimum(self.knots[-1] - times, 0)
        below = self._values[0] * np.exp(before / self.span)
        above = (1 - self._values[-1]) * np.exp(after / self.span)
        return below, above

    def distribution(self, times: Array) -> Array:
        below, above = self._tails(times)
        inside = np.interp(times, self.knots, self._values)
        outside = [times < self.knots[0], times > self.knots[-1]]
        return np.select(outside, [below, 1 - above], inside)

    def density(self, times: Array) -> Array:
        later = self.knots.searchsorted(np.maximum(times, self._origin))
        later = np.clip(later, 1, len(self.knots) - 1)
        rises = self._values[later] - self._values[later - 1]
        widths = self.knots[later] - self.knots[later - 1]
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(rises / widths)
        below, above = self._tails(times)
        outside = [times < self.knots[0], times >= self.knots[-1]]
        return np.select(outside, [below / self.span, above / self.span], slopes)
