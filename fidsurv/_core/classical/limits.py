"""Wald's limits of a classical curve, and its quantiles, as R's survival package has them."""

import numpy as np
from scipy import special

from fidsurv._core.runtime.types import Array

CONF_TYPES = ("log-log", "log", "plain")
# R's tolerance for a curve's being exactly at a level.
_TOLERANCE = np.sqrt(np.finfo(float).eps)


@np.errstate(all="ignore")
def wald_limits(
    estimates: Array, errors: Array, alpha: float, conf_type: str
) -> tuple[Array, Array]:
    """Of a probability, on the scale that `conf_type` names. Without an error they close on it."""
    reach = -special.ndtri(alpha / 2) * errors
    if conf_type == "plain":
        lower = estimates - reach
        upper = estimates + reach
    elif conf_type == "log":
        lower = estimates * np.exp(-reach / estimates)
        upper = estimates * np.exp(reach / estimates)
    else:
        power = np.exp(-reach / (estimates * np.log(estimates)))
        lower = estimates**power
        upper = estimates ** (1 / power)
    lower = np.where(errors > 0, lower, estimates)
    upper = np.where(errors > 0, upper, estimates)
    return np.clip(lower, 0, 1), np.clip(upper, 0, 1)


def step_quantile(times: Array, values: Array, level: float) -> float:
    """Where a step function, which has `values` from its `times` on, rises to `level`.

    Where it stays at exactly that level, this is the middle of the stretch. A limit may fall back
    a little, and R then takes the least of its values that reach the level.
    """
    is_known = ~np.isnan(values)
    heights, firsts = np.unique(values[is_known], return_index=True)
    starts = times[is_known][firsts]
    reached = heights.searchsorted(level - _TOLERANCE)
    if reached == len(heights):
        return np.inf
    passed = heights.searchsorted(level + _TOLERANCE)
    if passed < len(heights):
        end = starts[passed]
    else:  # it never passes the level, and counts only if it stays there to the end
        end = times[-1] if starts[reached] == starts.max() else np.inf
    return float((starts[reached] + end) / 2)
