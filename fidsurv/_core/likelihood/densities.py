"""One row's log-likelihood and its first two derivatives, compiled into both refit kernels.

z is the standardised time, which has the law of a family's W.
"""

import math
from typing import NamedTuple

from fidsurv._core.runtime.jit import inlined

SMALLEST_EXTREME, LARGEST_EXTREME, NORMAL, LOGISTIC = range(4)
# The derivatives by an interval's two ends cancel, so one narrower than this counts by its density.
NARROW = 1e-4
_HALF_LOG_2_PI = 0.5 * math.log(2 * math.pi)


class Terms(NamedTuple):
    """A log-probability, with its first and second derivatives by z."""

    value: float
    slope: float
    curvature: float


@inlined
def terms(family: int, z: float, event: bool) -> Terms:
    """The log density for an event, and otherwise the log survival."""
    if family == SMALLEST_EXTREME:
        # Where exp would overflow it goes on along its tangent. If it were level there, the
        # hazards at a late entry and at the exit would cancel, and survival would seem certain.
        e = math.exp(min(z, 600.0)) * (1 + max(z - 600.0, 0.0))
        return Terms(z - e, 1 - e, -e) if event else Terms(-e, -e, -e)
    if family == LARGEST_EXTREME:
        e = math.exp(min(-z, 600.0))
        if event:
            return Terms(-z - e, e - 1, -e)
        if e < 1e-12:
            return Terms(-z, -1.0, -e / 2)
        tail = -math.expm1(-e)
        hazard = e * (1 - tail) / tail
        return Terms(math.log(tail), -hazard, hazard * (1 - e - hazard))
    if family == NORMAL:
        log_density = -0.5 * z * z - _HALF_LOG_2_PI
        if event:
            return Terms(log_density, -z, -1.0)
        if z < -37:  # the density underflows
            return Terms(0.0, 0.0, 0.0)
        if z > 30:  # the tail underflows, so use the asymptotic series of the hazard
            hazard = z + 1 / z - 2 / z**3
            return Terms(log_density - math.log(hazard), -hazard, 1 / z**2 - 1)
        tail = 0.5 * math.erfc(z / math.sqrt(2))
        hazard = math.exp(log_density) / tail
        log_tail = math.log(tail) if z > -3 else math.log1p(-0.5 * math.erfc(-z / math.sqrt(2)))
        return Terms(log_tail, -hazard, -hazard * (hazard - z))
    e = math.exp(-abs(z))
    softplus = max(z, 0.0) + math.log1p(e)
    p = (1 if z > 0 else e) / (1 + e)
    curvature = -e / (1 + e) ** 2
    if event:
        return Terms(z - 2 * softplus, 1 - 2 * p, 2 * curvature)
    return Terms(-softplus, -p, curvature)


@inlined
def between(at_low: Terms, at_high: Terms) -> tuple[Terms, tuple[float, float, float]]:
    """log(S(low) - S(high)) and its derivatives by the z of each end, from the `terms` of both.

    First come those by the lower end; then the mixed derivative, and the two by the upper end.
    """
    share = max(-math.expm1(at_high.value - at_low.value), 1e-300)  # 1 - S(high) / S(low)
    odds = (1 - share) / share
    slope = at_low.slope / share
    upper_slope = -odds * at_high.slope
    curvature = at_low.curvature / share - (1 - share) * slope * slope
    upper_curvature = upper_slope * (at_high.slope - upper_slope) - odds * at_high.curvature
    by_lower = Terms(at_low.value + math.log(share), slope, curvature)
    return by_lower, (-slope * upper_slope, upper_slope, upper_curvature)
