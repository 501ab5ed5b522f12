"""Effect sizes of two curves, from the envelopes of their kind of interval."""

import numpy as np

from fidsurv._core.curves import pointwise
from fidsurv._core.curves.areas import areas_of_draws
from fidsurv._core.curves.estimate import Estimate, estimate_from, median, tail_rank
from fidsurv._core.curves.kinds import Kind, Pair, hull
from fidsurv._core.curves.random_curves import Pairing, paired
from fidsurv._core.data.queries import Level
from fidsurv._core.runtime.types import Array

MEASURES = ("difference", "ratio", "risk-ratio")
# A side of an envelope is open if it is this near to 0 or 1.
_OPEN = 1e-12
# Under proportional hazards, a difference of curves does not peak this near to 0 or 1.
_TAIL = 1 / 3


def effects_at(
    a: Kind, b: Kind, pairing: Pairing, times: Array, measure: str, level: Level, of_f: bool
) -> Array:
    """The estimate, both limits and the p-value at each time, as (time, 4).

    Differences and ratios are those of S, or with `of_f` of F.
    """
    is_ratio = measure != "difference"
    of_f = of_f or measure == "risk-ratio"
    table = np.empty((len(times), 4))
    for block in pointwise.blocks_of(len(times), max(a.n_samples, b.n_samples)):
        estimate = _estimate(a, b, times[block], is_ratio, of_f)
        low, high = _drawn_effects(a, b, pairing, times[block], is_ratio, of_f)
        rank = tail_rank(low.shape[1], level.two_sided / 2)
        lower = np.minimum(low[:, rank], estimate)
        upper = np.maximum(high[:, -1 - rank], estimate)
        least, most = (0, np.inf) if is_ratio else (-1, 1)
        lower, upper = level.opened(lower, upper, least, most)
        p_values = _p_values(low, high, float(is_ratio), level.side)
        table[block] = np.c_[estimate, lower, upper, p_values]
    return table


def _estimate(a: Kind, b: Kind, times: Array, is_ratio: bool, of_f: bool) -> Array:
    first = pointwise.estimate(a.draws, times)
    second = pointwise.estimate(b.draws, times)
    if not of_f:
        first = 1 - first
        second = 1 - second
    return _divide(first, second, 1) if is_ratio else first - second


def _drawn_effects(
    a: Kind, b: Kind, pairing: Pairing, times: Array, is_ratio: bool, of_f: bool
) -> Array:
    """The lowest and the highest effect that each draw allows, sorted at each time."""
    first = _envelope(a, times, is_ratio)
    second = _envelope(b, times, is_ratio)
    if not of_f:
        first = 1 - first[1], 1 - first[0]
        second = 1 - second[1], 1 - second[0]
    if pairing is not Pairing.SAME_BASELINE:
        return np.sort(combine(first, second, is_ratio, pairing))
    curves = a.curves(times), b.curves(times)
    if not of_f:
        curves = 1 - curves[0], 1 - curves[1]
    beyond_follow_up = times[:, None] > a.last
    return np.sort(along_baseline(first, second, curves, is_ratio, beyond_follow_up))


def _p_values(low: Array, high: Array, null: float, side: str) -> Array:
    """The null value counts as one of the draws, so that no p-value is 0."""
    n_draws = low.shape[1]
    against_higher = (1 + (low <= null).sum(axis=1)) / (1 + n_draws)
    against_lower = (1 + (high >= null).sum(axis=1)) / (1 + n_draws)
    if side == "both":
        return np.minimum(2 * np.minimum(against_higher, against_lower), 1)
    return against_higher if side == "lower" else against_lower


def restricted_mean_ratio(
    a: Kind, b: Kind, pairing: Pairing, horizon: float, alpha: float, of_f: bool
) -> Estimate:
    """The ratio of the areas under S, or with `of_f` under F."""
    central_a, low_a, high_a = _areas(a, horizon, of_f)
    central_b, low_b, high_b = _areas(b, horizon, of_f)
    (estimate,) = _divide(np.r_[median(central_a)], np.r_[median(central_b)], 1)
    if pairing is Pairing.SAME_BASELINE:
        # An area over its horizon is a mean probability, which is what that rule takes.
        first = low_a / horizon, high_a / horizon
        second = low_b / horizon, high_b / horizon
        curves = central_a / horizon, central_b / horizon
        low, high = along_baseline(first, second, curves, True)
    else:
        low, high = combine((low_a, high_a), (low_b, high_b), True, pairing)
    return estimate_from(float(estimate), low, high, alpha)


def _areas(kind: Kind, horizon: float, of_f: bool) -> tuple[Array, Array, Array]:
    """Each draw's area, and the least and the most that its envelope allows."""
    central, low, high = areas_of_draws(kind, horizon, kind.n_jobs)
    if of_f:
        return central, low, high
    # The area under S is what the area under F leaves.
    central = np.maximum(horizon - central, 0)
    return central, np.maximum(horizon - high, 0), np.maximum(horizon - low, 0)


def quantile_difference(a: Kind, b: Kind, pairing: Pairing, level: float, alpha: float) -> Estimate:
    """How much later the first F reaches `level`. The estimate is NaN if neither does."""
    centre = a.quantile(level) - b.quantile(level)
    # The curves get there at different times, so even one baseline may be early for just one.
    ends = combine(a.crossings(level), b.crossings(level), False, pairing)
    return estimate_from(centre, *ends, alpha)


def _envelope(kind: Kind, times: Array, for_ratio: bool) -> Pair:
    low, high = kind.envelope(times)
    if not for_ratio:
        return low, high
    # A curve only nears 0 where no event is known, and a ratio would make much of the rest.
    lower, upper = kind.bounds(times)
    no_event = lower.max(axis=1, keepdims=True) == 0
    no_survivor = upper.min(axis=1, keepdims=True) == 1
    return np.where(no_event, 0, low), np.where(no_survivor, 1, high)


def combine(a: Pair, b: Pair, is_ratio: bool, pairing: Pairing) -> Pair:
    """The envelope of a - b, or of a / b."""
    a_low, b_high = paired(a[0], b[1], pairing)
    a_high, b_low = paired(a[1], b[0], pairing)
    if is_ratio:
        return _divide(a_low, b_high, 0), _divide(a_high, b_low, np.inf)
    return a_low - b_high, a_high - b_low


def along_baseline(
    a: Pair, b: Pair, curves: Pair, is_ratio: bool, beyond: Array | bool = False
) -> Pair:
    """The same for two probabilities that rise with one baseline, and so are low or high together.

    The effect is read at both sides of the envelopes, and at the `curves` between them. Towards a
    far open side, or `beyond` follow-up, it may peak unseen, so there each is free of the other.
    """
    copies = a[0].shape[-1] // curves[0].shape[-1]
    middle_a = np.clip(np.tile(curves[0], copies), *a)
    middle_b = np.clip(np.tile(curves[1], copies), *b)
    found = combine((middle_a, middle_a), (middle_b, middle_b), is_ratio, Pairing.BY_DRAW)
    far_from_0 = np.maximum(middle_a, middle_b) > _TAIL
    far_from_1 = np.minimum(middle_a, middle_b) < 1 - _TAIL
    for end_a, end_b in zip(a, b, strict=True):
        both_reach_0 = np.maximum(end_a, end_b) < _OPEN
        both_reach_1 = np.minimum(end_a, end_b) > 1 - _OPEN
        is_free = beyond | (both_reach_0 & far_from_0) | (both_reach_1 & far_from_1)
        first = _range_at_side(middle_a, end_a, is_free)
        second = _range_at_side(middle_b, end_b, is_free)
        found = hull(found, combine(first, second, is_ratio, Pairing.BY_DRAW))
    return found


def _range_at_side(middle: Array, end: Array, is_free: Array) -> Pair:
    """One side of an envelope; or, where the curve is free, all from its middle to that side."""
    start = np.where(is_free, middle, end)
    return np.minimum(start, end), np.maximum(start, end)


def _divide(top: Array, bottom: Array, undefined: float) -> Array:
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=np.where(top > 0, np.inf, undefined), where=bottom > 0)
