"""Each row's rank score under the pooled classical estimate (Fay and Shaw, 2010)."""

import numpy as np

from fidsurv._core.classical.npmle import nonparametric_estimate
from fidsurv._core.data.observations import Observations, half_open_intervals
from fidsurv._core.data.risk_sets import risk_sets
from fidsurv._core.runtime.types import Array

SCORES = ("logrank", "wilcoxon")
# A stratum with this share of the subjects has its own curve, so at most five do.
_SHARE_FOR_OWN_CURVE = 0.2


def scores_within_strata(data: Observations, groups: Array, strata: Array, kind: str) -> Array:
    """Scores of interval rows that add up to 0 in each stratum.

    If the groups are inspected at different times, a curve fitted to one stratum leaves a bias in
    their sums, and the biases of many strata add up. So the smaller strata share one curve. In its
    fit a row counts by the other groups' share of its stratum. Every group is then the same mixture
    of strata, however much their curves and their shares differ.
    """
    strata = np.unique(strata, return_inverse=True)[1]
    sizes = np.bincount(strata, data.weights)
    is_large = sizes >= _SHARE_FOR_OWN_CURVE * sizes.sum()
    scores = np.zeros(len(strata))
    for stratum in np.flatnonzero(is_large):
        own = strata == stratum
        scores[own] = rank_scores(data.take(own), kind)

    cells = np.unique(strata * (groups.max() + 1) + groups, return_inverse=True)[1]
    others = 1 - np.bincount(cells, data.weights)[cells] / sizes[strata]
    pooled = ~is_large[strata] & (others > 0)
    if pooled.any():
        scores[pooled] = rank_scores(data.take(pooled, data.weights * others), kind)
    means = np.bincount(strata, data.weights * scores) / sizes
    return (scores - means[strata]).round(12)


def rank_scores(data: Observations, kind: str) -> Array:
    """Scores that add up to 0. An early event scores high."""
    if not (np.isfinite(data.lower) | np.isfinite(data.upper)).any():
        return np.zeros(len(data.weights))
    if data.censoring == "left":
        return -rank_scores(mirrored(data), kind)
    times, cdf = nonparametric_estimate(data)
    left, right = half_open_intervals(data.lower, data.upper, data.closed)
    # The first and the last entry stand for the two ends of the axis.
    survival = np.r_[1, 1 - cdf, 0]
    start, end = (
        np.where(np.isfinite(x), 1 + times.searchsorted(x, side="right"), beyond)
        for x, beyond in ((left, 0), (right, len(survival) - 1))
    )
    if kind == "wilcoxon":
        scores = survival[start] + survival[end] - 1
    else:
        falls = -np.diff(survival) / np.where(survival[:-1] > 0, survival[:-1], 1)
        hazard = np.r_[0, np.cumsum(falls)]
        product = survival * hazard
        mass = survival[start] - survival[end]
        scores = np.divide(product[end] - product[start], mass, out=-hazard[start], where=mass > 0)
    return (scores - np.average(scores, weights=data.weights)).round(12)


def mirrored(data: Observations) -> Observations:
    """Left-censored data as right-censored, so that risk sets run down the axis."""
    return Observations(-data.upper, -data.lower, data.weights, "right")


def risk_factors(data: Observations, kind: str) -> tuple[Array, Array]:
    """For data censored on one side: the place of each row's time in the order of leaving, and
    what that time adds to the variance of the sums, over the product of two groups at risk."""
    data = mirrored(data) if data.censoring == "left" else data
    times, deaths, _, at_risk = risk_sets(data)
    weights = np.r_[1, np.cumprod(1 - deaths / at_risk)[:-1]] if kind == "wilcoxon" else 1
    factors = weights**2 * deaths * (at_risk - deaths) / np.maximum(at_risk - 1, 1) / at_risk**2
    places = times.searchsorted(data.exit_times)
    return places, factors[places]
