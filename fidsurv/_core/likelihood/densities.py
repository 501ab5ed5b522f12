"""One row's log-likelihood and its first two derivatives, compiled into both refit kernels.

z is the standardised time, which has the law of a family's W.
"""

import math

from fidsurv._core.runtime.jit import inlined

SMALLEST_EXTREME, LARGEST_EXTREME, NORMAL, LOGISTIC = range(4)
# The derivatives by an interval's two ends cancel, so one narrower than this counts by its density.
NARROW = 1e-4
_HALF_LOG_2_PI = 0.5 * math.log(2 * math.pi)
Terms = tuple[float, float, float]


@inlined
def terms(family: int, z: float, event: bool) -> Terms:
    """The log density, or the log survival, with its two derivatives."""
    if family == SMALLEST_EXTREME:
        e = math.exp(min(z, 600.0))
        return (z - e, 1 - e, -e) if event else (-e, -e, -e)
    if family == LARGEST_EXTREME:
        e = math.exp(min(-z, 600.0))
        if event:
            return -z - e, e - 1, -e
        if e < 1e-12:
            return -z, -1.0, -e / 2
        tail = -math.expm1(-e)
        ratio = e * (1 - tail) / tail
        return math.log(tail), -ratio, ratio * (1 - e - ratio)
    if family == NORMAL:
        if event:
            return -0.5 * z * z - _HALF_LOG_2_PI, -z, -1.0
        if z < -37:
            return 0.0, 0.0, 0.0
        if z > 30:  # the tail underflows, so use the series of the hazard
            hazard = z + 1 / z - 2 / z**3
            return -0.5 * z * z - _HALF_LOG_2_PI - math.log(hazard), -hazard, 1 / z**2 - 1
        tail = 0.5 * math.erfc(z / math.sqrt(2))
        hazard = math.exp(-0.5 * z * z - _HALF_LOG_2_PI) / tail
        log_tail = math.log(tail) if z > -3 else math.log1p(-0.5 * math.erfc(-z / math.sqrt(2)))
        return log_tail, -hazard, -hazard * (hazard - z)
    e = math.exp(-abs(z))
    softplus, p = max(z, 0.0) + math.log1p(e), (1 if z > 0 else e) / (1 + e)
    bend = -e / (1 + e) ** 2
    return (z - 2 * softplus, 1 - 2 * p, 2 * bend) if event else (-softplus, -p, bend)


@inlined
def between(at_low: Terms, at_high: Terms) -> tuple[Terms, Terms]:
    """log(S(low) - S(high)) and its derivatives by the z of each end, from the `terms` of both.

    The first three are as in `terms`, for the lower end. Then come the cross derivative, and the
    two by the upper end.
    """
    share = max(-math.expm1(at_high[0] - at_low[0]), 1e-300)  # 1 - S(high) / S(low)
    odds = (1 - share) / share
    slope, far = at_low[1] / share, -odds * at_high[1]
    bend = at_low[2] / share - (1 - share) * slope * slope
    far_bend = far * (at_high[1] - far) - odds * at_high[2]
    return (at_low[0] + math.log(share), slope, bend), (-slope * far, far, far_bend)
