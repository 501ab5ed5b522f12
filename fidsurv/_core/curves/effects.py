"""Effect sizes of two independent fits, from the envelopes of their kind of interval."""

import numpy as np

from fidsurv._core.curves import pointwise
from fidsurv._core.curves.areas import areas_of_draws
from fidsurv._core.curves.estimate import Estimate, estimate_from, median, tail_rank
from fidsurv._core.curves.kinds import Kind, Pair
from fidsurv._core.curves.random_curves import paired
from fidsurv._core.data.queries import Level
from fidsurv._core.runtime.types import Array

MEASURES = ("difference", "ratio", "risk-ratio")


def effects_at(a: Kind, b: Kind, times: Array, measure: str, level: Level, of_f: bool) -> Array:
    """The estimate, both limits and the p-value at each time, as (time, 4).

    Differences and ratios are those of S, or with `of_f` of F.
    """
    is_ratio, of_f = measure != "difference", of_f or measure == "risk-ratio"
    table, null = np.empty((len(times), 4)), float(is_ratio)
    for block in pointwise.blocks_of(len(times), max(a.n_samples, b.n_samples)):
        centres = [pointwise.estimate(kind.draws, times[block]) for kind in (a, b)]
        sides = [_envelope(kind, times[block], is_ratio) for kind in (a, b)]
        if not of_f:
            centres, sides = [1 - x for x in centres], [(1 - high, 1 - low) for low, high in sides]
        centre = _divide(centres[0], centres[1], 1) if is_ratio else centres[0] - centres[1]
        low, high = np.sort(_combine(sides[0], sides[1], is_ratio))
        rank = tail_rank(low.shape[1], level.two_sided / 2)
        limits = np.minimum(low[:, rank], centre), np.maximum(high[:, -1 - rank], centre)
        above, below = ((1 + x.sum(axis=1)) / (1 + x.shape[1]) for x in (low <= null, high >= null))
        p_values = {"lower": above, "upper": below, "both": 2 * np.minimum(above, below)}
        ends = (0, np.inf) if is_ratio else (-1, 1)
        table[block] = np.c_[centre, *level.opened(*limits, *ends), p_values[level.side].clip(0, 1)]
    return table


def restricted_mean_ratio(a: Kind, b: Kind, horizon: float, alpha: float, of_f: bool) -> Estimate:
    """The ratio of the areas under S, or with `of_f` under F."""
    areas = [areas_of_draws(kind, horizon, kind.n_jobs) for kind in (a, b)]
    areas = (
        areas
        if of_f
        else [
            tuple(np.maximum(horizon - x, 0) for x in (mid, high, low)) for mid, low, high in areas
        ]
    )
    centre = _divide(np.r_[median(areas[0][0])], np.r_[median(areas[1][0])], 1)
    sides = [(low, high) for _, low, high in areas]
    return estimate_from(float(centre[0]), *_combine(sides[0], sides[1], True), alpha)


def quantile_difference(a: Kind, b: Kind, level: float, alpha: float) -> Estimate:
    """How much later the first F reaches `level`. The estimate is NaN if neither does."""
    centre = a.quantile(level) - b.quantile(level)
    return estimate_from(centre, *_combine(a.crossings(level), b.crossings(level), False), alpha)


def _envelope(kind: Kind, times: Array, for_ratio: bool) -> Pair:
    low, high = kind.envelope(times)
    if not for_ratio:
        return low, high
    # A curve only nears 0 where no event is known, and a ratio would make much of the rest.
    lower, upper = kind.bounds(times)
    no_event = lower.max(axis=1, keepdims=True) == 0
    no_survivor = upper.min(axis=1, keepdims=True) == 1
    return np.where(no_event, 0, low), np.where(no_survivor, 1, high)


def _combine(a: Pair, b: Pair, is_ratio: bool) -> Pair:
    """The envelope of a - b, or of a / b."""
    (a_low, b_high), (a_high, b_low) = paired(a[0], b[1]), paired(a[1], b[0])
    if is_ratio:
        return _divide(a_low, b_high, 0), _divide(a_high, b_low, np.inf)
    return a_low - b_high, a_high - b_low


def _divide(top: Array, bottom: Array, undefined: float) -> Array:
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=np.where(top > 0, np.inf, undefined), where=bottom > 0)
