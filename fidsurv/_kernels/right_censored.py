"""Independent fiducial draws for right-censored data, on the cumulative-hazard scale.

Of the values left for the K subjects at risk only the smallest matters, called `pending`. It
lies an Exp(1) / K above the last value that a failure took. That last value is the lower bound
of the hazard, and the pending one the upper bound.

Under delayed entry that alone covers too seldom, because K was smaller for part of each wait.
The curve and the upper bound then count entrants by their exposure, while the lower bound keeps
the plain beta factors.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._kernels.jit import inlined, kernel
from fidsurv._typing import Array

# Stands for an infinite hazard: exp(-CERTAIN) is 0, and arithmetic on it gives no NaN.
CERTAIN = 1000.0

# How the curve passes a step.
CENSORED = 0  # no failure: it follows the line between failures
SINGLE = 1  # through the failure's value
TIED = 2  # with a jump, by the mid-p rule
RUN = 3  # several times held as one step: through either bound

BEFORE, TAKEN, AFTER, ARRIVAL, LANDING = range(5)


class Steps(NamedTuple):
    """One step for each time, or for each run of times. Times rise from `start`.

    `at_risk` and `exposed` are counted at the step's first failure, and `surviving` after its
    last. A run adds a gamma variable of `run_shape` and `run_scale` to its first failure.
    `columns[field, step]` says where each of a step's five values goes in a draw; equal values
    share a column. The last column holds the curve at `horizon`. `mirrored` is set for left
    censoring.
    """

    times: Array
    kind: Array
    deaths: Array
    at_risk: Array
    exposed: Array
    surviving: Array
    run_shape: Array
    run_scale: Array
    columns: Array
    start: float
    horizon: float
    delayed_entry: bool
    mirrored: bool


def draw_curves(rng: Generator, steps: Steps, out: Array) -> None:
    """Fill each row of `out` with one draw. Its first two columns are 0 and CERTAIN."""
    work, sources = np.empty(steps.columns.shape), np.zeros(out.shape[1], np.uint32)
    sources[steps.columns.ravel()] = np.arange(work.size)  # one value for each column
    _draw_curves(rng, steps, out, work, work.ravel(), sources)


@kernel
def _draw_curves(
    rng: Generator, steps: Steps, out: Array, work: Array, flat: Array, sources: Array
) -> None:
    sign = -1.0 if steps.mirrored else 1.0
    for draw in range(len(out)):
        _draw_bounds(rng, steps, work)
        tail = _draw_curve(rng, steps, work)
        row = out[draw]
        for column in range(len(row)):
            row[column] = sign * flat[sources[column]]
        row[0], row[1], row[-1] = 0.0, sign * CERTAIN, sign * tail


@inlined
def _draw_bounds(rng: Generator, steps: Steps, work: Array) -> None:
    taken, pending, rate, allowance = 0.0, CERTAIN, 0.0, 0.0
    for j in range(len(steps.times)):
        at_risk, exposed, previous = steps.at_risk[j], steps.exposed[j], taken
        if exposed > rate:
            pending = min(pending, taken + rng.standard_exponential() / (exposed - rate))
        elif exposed < rate and rng.random() * rate >= exposed:
            # A censoring removed the smallest value.
            pending = _next_value(rng, pending, exposed)
        work[BEFORE, j] = pending
        deaths, rate = steps.deaths[j], steps.surviving[j]
        if deaths >= 1.0:
            taken = pending
            if steps.kind[j] == RUN:
                taken += steps.run_scale[j] * rng.standard_gamma(steps.run_shape[j])
            elif deaths > 1.0:
                others = rng.standard_gamma(deaths - 1.0)
                taken += np.log1p(others / rng.standard_gamma(at_risk - deaths + 1.0))
            pending = _next_value(rng, taken, rate)
        elif deaths > 0.0:
            # A fractional weight takes its share of the exponential, at the rate that matches
            # the mean of its beta factor, and a gamma replaces that share.
            used, unused = rng.standard_gamma(deaths), rng.standard_gamma(1.0 - deaths)
            waiting = (pending - taken) * exposed
            used *= waiting / max(used + unused, 1e-300)
            taken += used / (exposed + (1.0 - deaths) / 2)
            waiting += rng.standard_gamma(deaths) - used
            pending = min(max(pending, taken + waiting / rate), CERTAIN) if rate > 0 else CERTAIN
        taken = min(taken, CERTAIN)
        if exposed < at_risk:
            allowance += (min(work[BEFORE, j], taken) - previous) * (1 - exposed / at_risk)
        work[TAKEN, j], work[LANDING, j], work[AFTER, j] = taken - allowance, taken, pending
    if steps.delayed_entry:
        # Entrants lower the pending value, and the bound must not fall over time.
        for j in range(len(steps.times) - 1, -1, -1):
            work[AFTER, j] = pending = min(pending, work[AFTER, j])
            work[BEFORE, j] = pending = min(pending, work[BEFORE, j])


@inlined
def _next_value(rng: Generator, value: float, at_risk: float) -> float:
    return min(value + rng.standard_exponential() / at_risk, CERTAIN) if at_risk > 0 else CERTAIN


@inlined
def _draw_curve(rng: Generator, steps: Steps, work: Array) -> float:
    """Join the failures by lines, kept under the upper bound. Return the curve at the horizon."""
    times = steps.times
    anchor_time, anchor, rise = steps.start, 0.0, 0.0
    width, start = 0.0, 0
    if steps.mirrored and steps.kind[0] == CENSORED:
        # The largest value is no known end of the axis, so the curve is free there.
        anchor = work[AFTER, 0] * np.sin(0.5 * np.pi * rng.random()) ** 2
    for j in range(len(times)):
        kind = steps.kind[j]
        if kind == CENSORED:
            continue
        arrival = landing = max(work[LANDING, j], anchor)
        if kind == TIED:
            arrival = min(work[BEFORE, j], landing)
            if rng.random() < 0.5:
                # The rule belongs to the value at the time itself, which mirroring puts first.
                if steps.mirrored:
                    arrival = anchor
                else:
                    landing = work[AFTER, j]
        elif kind == RUN and rng.random() < 0.5:
            arrival = landing = work[AFTER, j]
        rise, width = landing - anchor, times[j] - anchor_time
        for c in range(start, j):
            line = anchor + (arrival - anchor) * (times[c] - anchor_time) / width
            work[ARRIVAL, c] = work[LANDING, c] = min(line, work[AFTER, c])
        work[ARRIVAL, j], work[LANDING, j] = arrival, landing
        anchor_time, anchor, start = times[j], landing, j + 1
    # The tail keeps the last slope, lowered until it clears every later censoring.
    slope = rise / width if width > 0 else np.inf
    for c in range(start, len(times)):
        if times[c] > anchor_time:
            slope = min(slope, (work[AFTER, c] - anchor) / (times[c] - anchor_time))
    if slope == np.inf or (start == 0 and rng.random() < 0.5):
        slope = 0.0  # without any failure, the mid-p rule again
    for c in range(start, len(times)):
        line = anchor + slope * (times[c] - anchor_time)
        work[ARRIVAL, c] = work[LANDING, c] = min(line, work[AFTER, c])
    return min(anchor + slope * (steps.horizon - anchor_time), 1e30)
