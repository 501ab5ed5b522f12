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

from fidsurv._core.runtime.jit import inlined, kernel
from fidsurv._core.runtime.streams import next_uniform, start_stream
from fidsurv._core.runtime.types import Array

# Stands for an infinite hazard: exp(-CERTAIN) is 0, and arithmetic on it gives no NaN.
CERTAIN = 1000.0

# How the curve passes a step.
CENSORED = 0  # no failure: it follows the line between failures
SINGLE = 1  # through the failure's value
TIED = 2  # with a jump, by the mid-p rule
RUN = 3  # several times held as one step: through either bound

BEFORE, TAKEN, AFTER, ARRIVAL, LANDING = range(5)

# Draws pass each step in batches. They share its branches, and their arithmetic vectorises.
BATCH = 8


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
    work, sources = np.empty((*steps.columns.shape, BATCH)), np.zeros(out.shape[1], np.uint32)
    sources[steps.columns.ravel()] = np.arange(steps.columns.size)  # one value for each column
    _draw_curves(rng, steps, out, work, work.reshape(-1, BATCH), sources, np.empty((3, BATCH)))


@kernel
def _draw_curves(
    rng: Generator, steps: Steps, out: Array, work: Array, flat: Array, sources: Array, state: Array
) -> None:
    sign = -1.0 if steps.mirrored else 1.0
    for first in range(0, len(out), BATCH):
        _draw_bounds(rng, steps, work, state)
        tails, rows = _draw_curve(rng, steps, work, state), out[first : first + BATCH]
        for column in range(len(sources)):
            for d in range(len(rows)):
                rows[d, column] = sign * flat[sources[column], d]
        for d in range(len(rows)):
            rows[d, 0], rows[d, 1], rows[d, -1] = 0.0, sign * CERTAIN, sign * tails[d]


@inlined
def _draw_bounds(rng: Generator, steps: Steps, work: Array, state: Array) -> None:
    taken, pending, allowance = state[0], state[1], state[2]
    for d in range(BATCH):
        taken[d], pending[d], allowance[d] = 0.0, CERTAIN, 0.0
    stream, rate = start_stream(rng), 0.0
    for j in range(len(steps.times)):
        at_risk, exposed = steps.at_risk[j], steps.exposed[j]
        if exposed > rate:
            for d in range(BATCH):
                pending[d] = min(pending[d], _next_value(rng, taken[d], exposed - rate))
        elif exposed < rate:
            for d in range(BATCH):
                stream, chance = next_uniform(stream)
                if chance * rate >= exposed:  # a censoring removed the smallest value
                    pending[d] = _next_value(rng, pending[d], exposed)
        deaths, rate = steps.deaths[j], steps.surviving[j]
        for d in range(BATCH):
            work[BEFORE, j, d] = pending[d]
        if deaths == 1.0 and steps.kind[j] != RUN:
            for d in range(BATCH):
                taken[d], pending[d] = pending[d], _next_value(rng, pending[d], rate)
        elif deaths > 0.0:
            for d in range(BATCH):
                taken[d], pending[d] = _fail(rng, steps, j, taken[d], pending[d])
        if exposed < at_risk:
            for d in range(BATCH):
                previous = work[LANDING, j - 1, d] if j > 0 else 0.0
                wait = min(work[BEFORE, j, d], taken[d]) - previous
                allowance[d] += wait * (1 - exposed / at_risk)
        for d in range(BATCH):
            work[TAKEN, j, d] = taken[d] - allowance[d]
            work[LANDING, j, d], work[AFTER, j, d] = taken[d], pending[d]
    if steps.delayed_entry:
        # Entrants lower the pending value, and the bound must not fall over time.
        for j in range(len(steps.times) - 1, -1, -1):
            for d in range(BATCH):
                work[AFTER, j, d] = pending[d] = min(pending[d], work[AFTER, j, d])
                work[BEFORE, j, d] = pending[d] = min(pending[d], work[BEFORE, j, d])


@inlined
def _fail(
    rng: Generator, steps: Steps, j: int, taken: float, pending: float
) -> tuple[float, float]:
    """The taken and the pending value after a run, or after a weight other than 1."""
    deaths, exposed, rate = steps.deaths[j], steps.exposed[j], steps.surviving[j]
    if deaths >= 1.0:
        if steps.kind[j] == RUN:
            taken = pending + steps.run_scale[j] * rng.standard_gamma(steps.run_shape[j])
        else:
            others = rng.standard_gamma(deaths - 1.0)
            taken = pending + np.log1p(others / rng.standard_gamma(steps.at_risk[j] - deaths + 1.0))
        return min(taken, CERTAIN), _next_value(rng, taken, rate)
    # A fractional weight takes its share of the exponential, at the rate that matches the mean
    # of its beta factor, and a gamma replaces that share.
    used, unused = rng.standard_gamma(deaths), rng.standard_gamma(1.0 - deaths)
    waiting = (pending - taken) * exposed
    used *= waiting / max(used + unused, 1e-300)
    taken += used / (exposed + (1.0 - deaths) / 2)
    waiting += rng.standard_gamma(deaths) - used
    pending = min(max(pending, taken + waiting / rate), CERTAIN) if rate > 0 else CERTAIN
    return min(taken, CERTAIN), pending


@inlined
def _next_value(rng: Generator, value: float, at_risk: float) -> float:
    return min(value + rng.standard_exponential() / at_risk, CERTAIN) if at_risk > 0 else CERTAIN


@inlined
def _draw_curve(rng: Generator, steps: Steps, work: Array, state: Array) -> Array:
    """Join the failures by lines, kept under the upper bound. Return the curves at the horizon."""
    times, anchor, rise, tails = steps.times, state[0], state[1], state[2]
    anchor_time, width, start = steps.start, 0.0, 0
    for d in range(BATCH):
        anchor[d] = rise[d] = 0.0
        if steps.mirrored and steps.kind[0] == CENSORED:
            # The largest value is no known end of the axis, so the curve is free there.
            anchor[d] = work[AFTER, 0, d] * np.sin(0.5 * np.pi * rng.random()) ** 2
    for j in range(len(times)):
        kind = steps.kind[j]
        if kind == CENSORED:
            continue
        for d in range(BATCH):
            work[ARRIVAL, j, d] = work[LANDING, j, d] = max(work[LANDING, j, d], anchor[d])
        if kind != SINGLE:
            for d in range(BATCH):
                _jump(rng, steps, work, j, d, anchor[d])
        width = times[j] - anchor_time
        for c in range(start, j):
            share = (times[c] - anchor_time) / width
            for d in range(BATCH):
                line = anchor[d] + (work[ARRIVAL, j, d] - anchor[d]) * share
                work[ARRIVAL, c, d] = work[LANDING, c, d] = min(line, work[AFTER, c, d])
        for d in range(BATCH):
            rise[d], anchor[d] = work[LANDING, j, d] - anchor[d], work[LANDING, j, d]
        anchor_time, start = times[j], j + 1
    for d in range(BATCH):
        # The tail keeps the last slope, lowered until it clears every later censoring.
        slope = rise[d] / width if width > 0 else np.inf
        for c in range(start, len(times)):
            if times[c] > anchor_time:
                slope = min(slope, (work[AFTER, c, d] - anchor[d]) / (times[c] - anchor_time))
        if slope == np.inf or (start == 0 and rng.random() < 0.5):
            slope = 0.0  # without any failure, the mid-p rule again
        for c in range(start, len(times)):
            line = anchor[d] + slope * (times[c] - anchor_time)
            work[ARRIVAL, c, d] = work[LANDING, c, d] = min(line, work[AFTER, c, d])
        tails[d] = min(anchor[d] + slope * (steps.horizon - anchor_time), 1e30)
    return tails


@inlined
def _jump(rng: Generator, steps: Steps, work: Array, j: int, d: int, anchor: float) -> None:
    """Move draw `d`'s curve at a tie or a run to either bound, with equal chance."""
    if steps.kind[j] == TIED:
        work[ARRIVAL, j, d] = min(work[BEFORE, j, d], work[LANDING, j, d])
        if rng.random() < 0.5:
            # The rule belongs to the value at the time itself, which mirroring puts first.
            if steps.mirrored:
                work[ARRIVAL, j, d] = anchor
            else:
                work[LANDING, j, d] = work[AFTER, j, d]
    elif rng.random() < 0.5:
        work[ARRIVAL, j, d] = work[LANDING, j, d] = work[AFTER, j, d]
