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
    """A censored row scores its probability, an exact one its density, or its mass at a jump.

    The mass that follow-up leaves over gets exponential tails, on the scale of follow-up.
    """
    first = draws.first if draws.origin < 0 else just_before(draws.origin)
    knots = draws.knots[(draws.knots >= just_before(first)) & (draws.knots <= draws.last)]
    blocks = blocks_of(len(knots), draws.n_samples)
    curve = np.concatenate([draws.at(knots[b], "interpolated").mean(axis=1) for b in blocks])
    span = draws.last - max(first, knots[0])
    span = span if span > 1e-300 else abs(draws.last) or 1.0

    @np.errstate(under="ignore")
    def tails(times: Array) -> tuple[Array, Array]:
        below = curve[0] * np.exp(np.minimum(times - knots[0], 0) / span)
        return below, (1 - curve[-1]) * np.exp(np.minimum(knots[-1] - times, 0) / span)

    def distribution(times: Array) -> Array:
        below, above = tails(times)
        inside = np.interp(times, knots, curve)
        return np.select([times < knots[0], times > knots[-1]], [below, 1 - above], inside)

    left, right = half_open_intervals(rows.lower, rows.upper, rows.closed)
    likelihood = distribution(right) - distribution(left)
    at_jump = np.isin(left, knots) & np.isin(right, knots) & (likelihood > 0)
    smooth = rows.exact & ~at_jump
    times = left[smooth]
    cell = np.clip(knots.searchsorted(np.maximum(times, draws.origin)), 1, len(knots) - 1)
    with np.errstate(all="ignore"):
        slope = np.nan_to_num((curve[cell] - curve[cell - 1]) / (knots[cell] - knots[cell - 1]))
    below, above = tails(times)
    outside = [times < knots[0], times >= knots[-1]]
    likelihood[smooth] = span * np.select(outside, [below / span, above / span], slope)
    scores = np.log(np.maximum(likelihood, _SMALLEST_PROBABILITY)) - smooth * np.log(span)
    return float(np.average(scores, weights=rows.weights))
