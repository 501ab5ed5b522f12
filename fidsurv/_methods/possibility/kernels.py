"""Maximum likelihood and simulation for location-scale models of log time.

The standardised value is z = a y - b, so a = 1 / sigma and b = mu / sigma. In (a, b) every
family's log-likelihood is concave, unless entry is delayed. Data censored only on the left are
handled by negating y, which turns the Weibull's law into its mirror image.
"""

import math
from typing import NamedTuple

import numpy as np

from fidsurv._core.likelihood.densities import NARROW, Terms, between, terms
from fidsurv._core.runtime.jit import inlined, kernel
from fidsurv._core.runtime.types import Array

# What a maximisation may move: both parameters, b alone, or both along a curve.
FREE, FIXED_SHAPE, ON_CURVE = range(3)

# A binomial count is found by search up to this mean, and beyond it from its first three moments.
SEARCHED_MEAN = 30
# Below this share of its starting value, a is held: sigma is heading for infinity.
_FLATTEST = 1e-7
# The log-likelihood with its first derivatives by a and b, and its second by aa, ab and bb.
Expansion = tuple[float, float, float, float, float, float]


class Sample(NamedTuple):
    """Log times, of which the first `n_events` are exact. Each other lies from `y` to `upper`.

    A late entry is a right-censored row of negative weight.
    """

    family: int
    y: Array
    upper: Array
    weights: Array
    n_events: int


class Constraint(NamedTuple):
    """`kind` is FREE, FIXED_SHAPE or ON_CURVE. A curve is linear between its points."""

    kind: int
    curve_a: Array
    curve_b: Array


class Refit(NamedTuple):
    """What is found for a replicate whose truth is (1, 0): how far the log-likelihood there lies
    below its maximum over `model`. If `profiled`, the maximum over `null` stands in for the truth.
    With a `direction` of 1 or -1, the loss is negated unless the likelihood rises that way from
    there."""

    family: int
    model: Constraint
    null: Constraint
    profiled: bool
    direction: float


@kernel
def expand(sample: Sample, a: float, b: float) -> Expansion:
    """The log-likelihood of the log times, and its derivatives."""
    family, y, upper, weights, n_events = sample
    value = by_a = by_b = by_aa = by_ab = by_bb = events = 0.0
    last, known = np.nan, Terms(0.0, 0.0, 0.0)  # read-outs share their ends
    for i in range(len(y)):
        low = y[i]
        w = weights[i]
        exact = i < n_events
        if not exact and 0 < a * (upper[i] - low) < NARROW:
            value = value + w * math.log(upper[i] - low)
            low = (low + upper[i]) / 2
            exact = True
        if low == -np.inf:
            low = term = slope = curvature = 0.0
        else:
            term, slope, curvature = (
                known if low == last and not exact else terms(family, a * low - b, exact)
            )
        if not exact and upper[i] < np.inf:
            high = upper[i]
            at_high = terms(family, a * upper[i] - b, False)
            (term, slope, curvature), (cross, upper_slope, upper_curvature) = between(
                Terms(term, slope, curvature), at_high
            )
            # The chain rule, with dz / da = y and dz / db = -1. The lower end's part follows.
            by_a = by_a + w * upper_slope * high
            by_b = by_b - w * upper_slope
            by_aa += w * high * (upper_curvature * high + 2 * cross * low)
            by_ab -= w * (upper_curvature * high + cross * (low + high))
            by_bb += w * (upper_curvature + 2 * cross)
            last = high
            known = at_high
        slope = slope * w
        curvature = curvature * w
        value += w * term
        by_a = by_a + slope * low
        by_b = by_b - slope
        by_aa = by_aa + curvature * low * low
        by_ab = by_ab - curvature * low
        by_bb = by_bb + curvature
        events += w * exact
    value += events * math.log(a)
    return value, by_a + events / a, by_b, by_aa - events / (a * a), by_ab, by_bb


@inlined
def _on_curve(constraint: Constraint, a: float) -> tuple[float, float]:
    """The curve's b at a, and its slope."""
    curve_a = constraint.curve_a
    curve_b = constraint.curve_b
    low = 0
    high = len(curve_a) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curve_a[middle] <= a else (low, middle)
    slope = (curve_b[high] - curve_b[low]) / (curve_a[high] - curve_a[low])
    return curve_b[low] + slope * (a - curve_a[low]), slope


@kernel
def fit_sample(
    sample: Sample, constraint: Constraint, a: float, b: float, tolerance: float
) -> tuple[float, float, float, float]:
    """Newton's method from (a, b), with step halving.

    Returns the gain in log-likelihood, the starting value, and a and b.
    """
    kind = constraint.kind
    here = expand(sample, a, b)
    start = here[0]
    flattest = _FLATTEST * a
    for _ in range(500 if tolerance < 1e-8 else 80):
        _, by_a, by_b, by_aa, by_ab, by_bb = here
        # Curvatures are made negative, so that a step ascends where the likelihood is not concave.
        by_bb = -abs(by_bb) - 1e-100
        if kind == FREE and a > flattest:
            curvature = max(abs(by_aa - by_ab * by_ab / by_bb), 1e-12 * abs(by_aa), 1e-100)
            step_a = (by_a - by_ab / by_bb * by_b) / curvature
            step_b = -(by_b + by_ab * step_a) / by_bb
        elif kind != ON_CURVE:
            step_a = 0.0
            step_b = -by_b / by_bb
        else:
            slope = _on_curve(constraint, a)[1]
            curvature = abs(by_aa + slope * (2 * by_ab + slope * by_bb)) + 1e-100
            step_a = (by_a + slope * by_b) / curvature
            step_a = min(max(a + step_a, constraint.curve_a[0]), constraint.curve_a[-1]) - a
            step_b = slope * step_a
        decrement = (by_a * step_a + by_b * step_b) / 2
        if not decrement > tolerance:
            # So near the maximum the quadratic model is exact enough to skip the evaluation.
            last = decrement if decrement > 0 else 0.0
            return here[0] + last - start, start, a + step_a, b + step_b
        # Where the log-likelihood is nearly linear a full step overshoots, and a must stay
        # positive.
        length = min(1.0, (10 + abs(b)) / abs(step_b), 0.9 * a / -step_a if step_a < 0 else 1.0)
        for _ in range(60):
            new_a = a + length * step_a
            new_b = b + length * step_b
            if kind == ON_CURVE:
                new_b = _on_curve(constraint, new_a)[0]
            there = expand(sample, new_a, new_b)
            if there[0] > here[0]:
                break
            length /= 2
        else:
            break
        a = new_a
        b = new_b
        here = there
    return here[0] - start, start, a, b


@kernel
def _half_deviance(refit: Refit, work: Array, size: int, n_events: int) -> float:
    """Half the deviance, as `Refit` defines it, of the first `size` rows in `work`."""
    sample = Sample(refit.family, work[0, :size], work[1, :size], work[2, :size], n_events)
    latest = -np.inf
    earliest = np.inf
    for i in range(len(sample.y)):
        latest = max(latest, sample.y[i])
        earliest = min(earliest, sample.y[i] if i < sample.n_events else sample.upper[i])
    free = refit.model.kind == FREE
    if sample.n_events > 0 and free and latest <= earliest:  # the likelihood is unbounded
        loss = np.inf
    elif earliest == np.inf or latest == -np.inf or (free and latest < earliest):
        loss = -expand(sample, 1.0, 0.0)[0]  # its supremum is 1
    else:
        loss = fit_sample(sample, refit.model, 1.0, 0.0, 1e-4)[0]
    a = 1.0
    b = 0.0
    if refit.profiled:
        gain, _, a, b = fit_sample(sample, refit.null, a, b, 1e-5)
        loss -= gain
    loss = np.inf if math.isnan(loss) else max(loss, 0.0)  # which can only widen an interval
    if refit.direction == 0:
        return loss
    by_shape = refit.profiled and refit.null.kind == FIXED_SHAPE
    slopes = expand(sample, a, b)
    return loss if refit.direction * (slopes[1] if by_shape else slopes[2]) > 0 else -loss


@kernel
def refit_censored(
    refit: Refit, noise: Array, censoring: Array, limits: Array, work: Array, out: Array
) -> None:
    """Replicate r holds the standardised times `noise[r]`, censored at `limits[censoring[r]]`."""
    y = work[0]
    weights = work[2]
    counts = work[3]
    for r in range(len(out)):
        n_events = 0
        for i in range(noise.shape[1]):
            if noise[r, i] <= limits[censoring[r, i]]:
                y[n_events] = noise[r, i]
                weights[n_events] = 1.0
                n_events += 1
            else:
                counts[censoring[r, i]] += 1
        size = n_events
        for k in range(len(limits)):
            size = _append(work, size, limits[k], np.inf, counts[k])
            counts[k] = 0
        out[r] = _half_deviance(refit, work, size, n_events)


@kernel
def refit_rows(
    refit: Refit, lower: Array, upper: Array, entry: Array, work: Array, out: Array
) -> None:
    """Replicate r holds the standardised bounds `lower[r]` and `upper[r]`."""
    for r in range(len(out)):
        size = 0
        for i in range(len(entry)):
            size = _append(work, size, lower[r, i], upper[r, i], 1.0 * (lower[r, i] == upper[r, i]))
        n_events = size
        for i in range(len(entry)):
            size = _append(work, size, lower[r, i], upper[r, i], 1.0 * (lower[r, i] != upper[r, i]))
            size = _append(work, size, entry[i], np.inf, -1.0 * (entry[i] > -np.inf))
        out[r] = _half_deviance(refit, work, size, n_events)


@kernel
def refit_counts(
    refit: Refit, groups: tuple[Array, ...], levels: Array, scores: Array, work: Array, out: Array
) -> None:
    """Entry group c has the visits up to `stops[c]`; after each, a share `leaving` withdraws.

    Every count comes from its own uniform in `levels`, whose normal score is in `scores`.
    """
    entry, sizes, stops, visits, leaving = groups
    chances = work[3]
    first = 0
    for c in range(len(sizes)):
        before = terms(refit.family, entry[c], False).value if entry[c] > -np.inf else 0.0
        for j in range(first, stops[c]):
            now = terms(refit.family, visits[j], False).value
            chances[j] = -math.expm1(now - before)
            before = now
        first = stops[c]
    for r in range(len(out)):
        size = first = 0
        for c in range(len(sizes)):
            left = sizes[c]
            previous = entry[c]
            size = _append(work, size, previous, np.inf, -left * (previous > -np.inf))
            for j in range(first, stops[c]):
                failed = _binomial_at(left, chances[j], levels[r, 2 * j], scores[r, 2 * j])
                gone = _binomial_at(
                    left - failed, leaving[j], levels[r, 2 * j + 1], scores[r, 2 * j + 1]
                )
                size = _append(work, size, previous, visits[j], failed)
                size = _append(work, size, visits[j], np.inf, gone)
                left = left - failed - gone
                previous = visits[j]
            first = stops[c]
        n_events = size - size  # a literal 0 would compile the callee twice
        out[r] = _half_deviance(refit, work, size, n_events)


@kernel
def follow_failures(
    size: float,
    hazards: Array,
    leaving: Array,
    numbers: tuple[Array, Array, Array],
    timed: Array,
    counts: Array,
) -> None:
    """Follow `size` subjects. At each of the cumulative `hazards`, a share `leaving` is censored.

    `timed[r]` gets the cumulative hazard at each of replicate r's failures, while there is room.
    `counts[r]` gets, for each censoring time, the further failures before it and those censored.
    """
    waits, levels, scores = numbers
    room = timed.shape[1]
    for r in range(len(timed)):
        left = size
        reached = 0.0
        k = 0
        wait = waits[r, 0]
        for j in range(len(hazards)):
            while k < room and left > 0 and wait <= left * (hazards[j] - reached):
                reached += wait / left
                timed[r, k] = reached
                left -= 1
                k += 1
                wait = waits[r, k % room]
            failed = 0.0
            if k < room:
                wait -= left * (hazards[j] - reached)
            else:
                chance = -math.expm1(reached - hazards[j])
                failed = _binomial_at(left, chance, levels[r, 2 * j], scores[r, 2 * j])
            left -= failed
            gone = _binomial_at(left, leaving[j], levels[r, 2 * j + 1], scores[r, 2 * j + 1])
            left -= gone
            counts[r, 2 * j] = failed
            counts[r, 2 * j + 1] = gone
            reached = hazards[j]


@kernel
def refit_failures(
    refit: Refit, timed: Array, ends: Array, counts: Array, work: Array, out: Array
) -> None:
    """The replicates of `follow_failures`, with standardised times. Unused room holds inf."""
    for r in range(len(out)):
        size = 0
        previous = -np.inf
        for time in timed[r]:
            if time < np.inf:
                size = _append(work, size, time, time, 1.0)
                previous = time
        n_events = size
        for j in range(len(ends)):
            size = _append(work, size, previous, ends[j], counts[r, 2 * j])
            size = _append(work, size, ends[j], np.inf, counts[r, 2 * j + 1])
            previous = max(previous, ends[j])
        out[r] = _half_deviance(refit, work, size, n_events)


@inlined
def _append(work: Array, size: int, lower: float, upper: float, weight: float) -> int:
    if weight == 0:
        return size
    work[0, size] = lower
    work[1, size] = upper
    work[2, size] = weight
    return size + 1


@kernel
def _binomial_at(n: float, p: float, level: float, score: float) -> float:
    """A quantile of the binomial law, so that the count moves smoothly with p."""
    if n == 0 or not 0 < p < 1:
        return n if p >= 1 else 0.0
    if n * min(p, 1 - p) > SEARCHED_MEAN:
        skewed = n * p + math.sqrt(n * p * (1 - p)) * score + (1 - 2 * p) * (score**2 - 1) / 6
        return min(max(math.floor(skewed + 0.5), 0.0), n)
    rare, level = (p, level) if p <= 0.5 else (1 - p, 1 - level)
    count = 0.0
    odds = rare / (1 - rare)
    chance = 1 - rare if n == 1 else math.exp(n * math.log1p(-rare))
    while level > chance > 0 and count < n:
        level = level - chance
        chance = chance * odds * (n - count) / (count + 1)
        count = count + 1
    return count if p <= 0.5 else n - count


@kernel
def log_likelihoods(sample: Sample, a: Array, b: Array, out: Array) -> None:
    """Fill `out` with the log-likelihood at each point, and its derivatives by a and b."""
    for k in range(len(a)):
        out[0, k], out[1, k], out[2, k], _, _, _ = expand(sample, a[k], b[k])
