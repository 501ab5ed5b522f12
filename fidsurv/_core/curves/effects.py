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
    null = float(is_ratio)
    for block in pointwise.blocks_of(len(times), max(a.n_samples, b.n_samples)):
        centres = [pointwise.estimate(kind.draws, times[block]) for kind in (a, b)]
        sides = [_envelope(kind, times[block], is_ratio) for kind in (a, b)]
        if not of_f:
            centres = [1 - x for x in centres]
            sides = [(1 - high, 1 - low) for low, high in sides]
        centre = _divide(centres[0], centres[1], 1) if is_ratio else centres[0] - centres[1]
        if pairing is Pairing.SAME_BASELINE:
            first, second = (x.curves(times[block]) for x in (a, b))
            curves = (first, second) if of_f else (1 - first, 1 - second)
            beyond = times[block, None] > a.last
            low, high = np.sort(along_baseline(sides[0], sides[1], curves, is_ratio, beyond))
        else:
            low, high = np.sort(combine(sides[0], sides[1], is_ratio, pairing))
        rank = tail_rank(low.shape[1], level.two_sided / 2)
        limits = np.minimum(low[:, rank], centre), np.maximum(high[:, -1 - rank], centre)
        above, below = ((1 + x.sum(axis=1)) / (1 + x.shape[1]) for x in (low <= null, high >= null))
        p_values = {"lower": above, "upper": below, "both": 2 * np.minimum(above, below)}
        ends = (0, np.inf) if is_ratio else (-1, 1)
        table[block] = np.c_[centre, *level.opened(*limits, *ends), p_values[level.side].clip(0, 1)]
    return table


def restricted_mean_ratio(
    a: Kind, b: Kind, pairing: Pairing, horizon: float, alpha: float, of_f: bool
) -> Estimate:
    """The ratio of the areas under S, or with `of_f` under F."""
    areas = [areas_of_draws(kind, horizon, kind.n_jobs) for kind in (a, b)]
    if not of_f:
        areas = [tuple(np.maximum(horizon - x, 0) for x in (c, hi, lo)) for c, lo, hi in areas]
    centre = _divide(np.r_[median(areas[0][0])], np.r_[median(areas[1][0])], 1)
    first, second = ((low, high) for _, low, high in areas)
    if pairing is Pairing.SAME_BASELINE:
        first, second = ((low / horizon, high / horizon) for low, high in (first, second))
        ends = along_baseline(first, second, (areas[0][0] / horizon, areas[1][0] / horizon), True)
    else:
        ends = combine(first, second, True, pairing)
    return estimate_from(float(centre[0]), *ends, alpha)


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
    middles = [np.clip(np.tile(x, copies), *ends) for x, ends in zip(curves, (a, b), strict=True)]
    found = combine((middles[0],) * 2, (middles[1],) * 2, is_ratio, Pairing.BY_DRAW)
    for ends in zip(a, b, strict=True):
        falls = (np.maximum(*ends) < _OPEN) & (np.maximum(*middles) > _TAIL)
        rises = (np.minimum(*ends) > 1 - _OPEN) & (np.minimum(*middles) < 1 - _TAIL)
        is_free = beyond | falls | rises
        near = (np.where(is_free, x, end) for x, end in zip(middles, ends, strict=True))
        first, second = (hull((x, x), (end, end)) for x, end in zip(near, ends, strict=True))
        found = hull(found, combine(first, second, is_ratio, Pairing.BY_DRAW))
    return found


def _divide(top: Array, bottom: Array, undefined: float) -> Array:
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=np.where(top > 0, np.inf, undefined), where=bottom > 0)
