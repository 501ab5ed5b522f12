"""Maximum likelihood and simulation for location-scale models of log time.

The standardised value is z = a y - b, so a = 1 / sigma and b = mu / sigma. In (a, b) every
family's log-likelihood is concave, and Newton's method is safe. Censoring is on the right; left
censoring is handled by negating y, which turns the Weibull's law into its mirror image.
"""

import math
from typing import NamedTuple

import numpy as np

from fidsurv._kernels.jit import inlined, kernel
from fidsurv._typing import Array

SMALLEST_EXTREME, LARGEST_EXTREME, NORMAL, LOGISTIC = range(4)
# What a maximisation may move: both parameters, b alone, or both along a curve.
FREE, FIXED_SHAPE, ON_CURVE = range(3)

_HALF_LOG_2_PI = 0.5 * math.log(2 * math.pi)
# The log-likelihood with its first derivatives by a and b, and its second by aa, ab and bb.
Expansion = tuple[float, float, float, float, float, float]


class Sample(NamedTuple):
    """Log times, of which the first `n_events` are exact and the rest censored."""

    family: int
    y: Array
    weights: Array
    n_events: int


class Constraint(NamedTuple):
    """`freedom` is one of the three kinds above. A curve is linear between its points."""

    freedom: int
    curve_a: Array
    curve_b: Array


@inlined
def _terms(family: int, z: float, event: bool) -> tuple[float, float, float]:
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
        if z < -30:
            return 0.0, 0.0, 0.0
        if z > 30:  # the tail underflows, so use the series of the hazard
            hazard = z + 1 / z - 2 / z**3
            return -0.5 * z * z - _HALF_LOG_2_PI - math.log(hazard), -hazard, 1 / z**2 - 1
        tail = 0.5 * math.erfc(z / math.sqrt(2))
        hazard = math.exp(-0.5 * z * z - _HALF_LOG_2_PI) / tail
        return math.log(tail), -hazard, -hazard * (hazard - z)
    e = math.exp(-abs(z))
    softplus, p = max(z, 0.0) + math.log1p(e), (1 if z > 0 else e) / (1 + e)
    bend = -e / (1 + e) ** 2
    return (z - 2 * softplus, 1 - 2 * p, 2 * bend) if event else (-softplus, -p, bend)


@kernel
def expand(sample: Sample, a: float, b: float) -> Expansion:
    """The log-likelihood of the log times, and its derivatives."""
    family, y, weights, n_events = sample
    value = by_a = by_b = by_aa = by_ab = by_bb = events = 0.0
    for i in range(len(y)):
        term, slope, bend = _terms(family, a * y[i] - b, i < n_events)
        slope, bend = slope * weights[i], bend * weights[i]
        value += weights[i] * term
        by_a, by_b = by_a + slope * y[i], by_b - slope
        by_aa, by_ab, by_bb = by_aa + bend * y[i] * y[i], by_ab - bend * y[i], by_bb + bend
        events += weights[i] * (i < n_events)
    value += events * math.log(a)
    return value, by_a + events / a, by_b, by_aa - events / (a * a), by_ab, by_bb


@inlined
def _on_curve(constraint: Constraint, a: float) -> tuple[float, float]:
    """The curve's b at a, and its slope."""
    curve_a, curve_b = constraint.curve_a, constraint.curve_b
    low, high = 0, len(curve_a) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curve_a[middle] <= a else (low, middle)
    slope = (curve_b[high] - curve_b[low]) / (curve_a[high] - curve_a[low])
    return curve_b[low] + slope * (a - curve_a[low]), slope


@kernel
def maximise(
    sample: Sample, constraint: Constraint, a: float, b: float, tolerance: float
) -> tuple[float, float, float, float]:
    """Climb from (a, b). Returns the gain in log-likelihood, the starting value, and a and b."""
    freedom = constraint.freedom
    here = expand(sample, a, b)
    start = here[0]
    for _ in range(500):
        _, by_a, by_b, by_aa, by_ab, by_bb = here
        by_aa, by_bb = by_aa * (1 + 1e-12) - 1e-100, by_bb - 1e-100
        if freedom == FREE:
            determinant = by_aa * by_bb - by_ab * by_ab
            step_a = (by_ab * by_b - by_bb * by_a) / determinant
            step_b = (by_ab * by_a - by_aa * by_b) / determinant
        elif freedom == FIXED_SHAPE:
            step_a, step_b = 0.0, -by_b / by_bb
        else:
            slope = _on_curve(constraint, a)[1]
            step_a = -(by_a + slope * by_b) / (by_aa + slope * (2 * by_ab + slope * by_bb))
            step_a = min(max(a + step_a, constraint.curve_a[0]), constraint.curve_a[-1]) - a
            step_b = slope * step_a
        promised = (by_a * step_a + by_b * step_b) / 2
        if not promised > tolerance:
            # Newton's forecast of the last step is far more accurate than the step is long.
            last = promised if promised > 0 else 0.0
            return here[0] + last - start, start, a + step_a, b + step_b
        # Where the log-likelihood is nearly linear, a full step would go far astray.
        length = min(1.0, (10 + abs(b)) / abs(step_b), 0.9 * a / -step_a if step_a < 0 else 1.0)
        for _ in range(60):
            new_a, new_b = a + length * step_a, b + length * step_b
            if freedom == ON_CURVE:
                new_b = _on_curve(constraint, new_a)[0]
            there = expand(sample, new_a, new_b)
            if there[0] > here[0]:
                break
            length /= 2
        else:
            break
        a, b, here = new_a, new_b, there
    return here[0] - start, start, a, b


def simulate_losses(
    family: int, noise: Array, censoring: Array, limits: Array,
    model: Constraint, null: Constraint | None, out: Array,
) -> None:  # fmt: skip
    """For each replicate, how far the log-likelihood at the truth lies below its maximum.

    Row r holds the standardised times `noise[r]`, censored at `limits[censoring[r]]`. The truth
    is then (1, 0). With `null`, the maximum over that constraint stands in for the truth.
    """
    work = np.empty((2, noise.shape[1])), np.zeros(len(limits))
    _simulate(family, noise, censoring, limits, model, null or model, null is not None, work, out)


@kernel
def _simulate(
    family: int, noise: Array, censoring: Array, limits: Array,
    model: Constraint, null: Constraint, profiled: bool, work: tuple[Array, Array], out: Array,
) -> None:  # fmt: skip
    y, weights, counts = work[0][0], work[0][1], work[1]
    for r in range(len(out)):
        n_events, earliest, latest = 0, np.inf, -np.inf
        for i in range(noise.shape[1]):
            if noise[r, i] <= limits[censoring[r, i]]:
                y[n_events], weights[n_events] = noise[r, i], 1.0
                earliest, latest = min(earliest, noise[r, i]), max(latest, noise[r, i])
                n_events += 1
            else:
                counts[censoring[r, i]] += 1
        size = n_events
        for k in range(len(limits)):
            if counts[k]:
                y[size], weights[size], counts[k] = limits[k], counts[k], 0
                latest = max(latest, limits[k])
                size += 1
        sample = Sample(family, y[:size], weights[:size], n_events)
        if n_events == 0:  # the likelihood's supremum is 1
            loss = -expand(sample, 1.0, 0.0)[0]
        elif model.freedom == FREE and earliest == latest:  # the likelihood is unbounded
            loss = np.inf
        else:
            loss = maximise(sample, model, 1.0, 0.0, 1e-4)[0]
        if profiled:
            loss -= maximise(sample, null, 1.0, 0.0, 1e-5)[0]
        out[r] = max(loss, 0.0)


@kernel
def log_likelihoods(sample: Sample, a: Array, b: Array, out: Array) -> None:
    """Fill `out` with the log-likelihood at each point, and its derivatives by a and b."""
    for k in range(len(a)):
        out[0, k], out[1, k], out[2, k], _, _, _ = expand(sample, a[k], b[k])
