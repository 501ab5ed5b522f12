"""Clopper-Pearson and mid-p limits, for many counts at once."""

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from fidsurv._core.data.observations import distinct_pairs
from fidsurv._core.runtime.special import beta_quantile
from fidsurv._core.runtime.types import Array


def lower_limit(hits: Array, trials: Array, tail: float, mid_p: bool = False) -> Array:
    """The lower limit for a proportion. It is 0 where there is no hit."""
    x, n, position = distinct_pairs(hits, trials)
    limits, some = np.zeros(len(x)), x > 0
    x, n = x[some], n[some]
    limits[some] = beta_quantile(x, n - x + 1, tail)
    if mid_p:
        # The limit lies between the exact ones for this tail and for twice this tail.
        bracket = limits[some] * (1 - 1e-9), beta_quantile(x, n - x + 1, 2.000001 * tail)
        root = elementwise.find_root(
            _mid_p_excess, bracket, args=(x, n, tail), tolerances={"xrtol": 1e-10}
        )
        limits[some] = np.where(root.success, root.x, limits[some])  # the exact limit is safe
    return limits[position]


def upper_limit(hits: Array, trials: Array, tail: float, mid_p: bool = False) -> Array:
    """The upper limit for a proportion. It is 1 where there is no miss."""
    return 1 - lower_limit(trials - hits, trials, tail, mid_p)


def _mid_p_excess(p: Array, x: Array, n: Array, tail: float) -> Array:
    more = np.where(x < n, special.betainc(x + 1, np.maximum(n - x, 1), p), 0)
    return (special.betainc(x, n - x + 1, p) + more) / 2 - tail
