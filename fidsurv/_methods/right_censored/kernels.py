"""Independent fiducial draws for right-censored data, on the cumulative-hazard scale.

Of the values left for the K subjects at risk only the smallest matters, called `pending`. It
lies an Exp(1) / K above the last value that a failure took. That last value is the lower bound
of the hazard, and the pending one the upper bound.

Under delayed entry that alone covers too seldom, because K was smaller for part of each wait.
The curve and the upper bound then use the mean number at risk over the wait, while the lower bound
keeps the plain beta factors.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.independent import Batch, column
from fidsurv._core.runtime.jit import kernel
from fidsurv._core.runtime.streams import fill_exponentials, new_stream
from fidsurv._core.runtime.types import Array

# Stands for an infinite hazard: exp(-CERTAIN) is 0, and arithmetic on it gives no NaN.
CERTAIN = 1000.0
# A wait that no weight is small enough to bring below CERTAIN.
_NEVER = 1e200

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
    censoring. With `plain_curve`, the curve too keeps the plain beta factors. It then never lands
    on the upper bound, which would leave that bound's allowance in it for good.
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
    plain_curve: bool
    mirrored: bool


def draw_curves(steps: Steps, rng: Generator, batch: Batch) -> None:
    """Make a batch of draws. The first two values are 0 and CERTAIN."""
    out = batch.own
    size = batch.stop - batch.start
    out[0] = 0
    out[1] = CERTAIN
    stream = new_stream(rng)
    _draw_bounds(stream, steps, *_draw_gammas(steps, rng, size), np.empty((3, size)), batch)
    if steps.delayed_entry:
        allow_for_entry(steps, out)
    draw_between_bounds(steps, rng, batch)
    if steps.mirrored:
        np.negative(out, out=out)


def draw_between_bounds(steps: Steps, rng: Generator, batch: Batch) -> None:
    """Add the curves to a batch that holds the bounds."""
    out = batch.own
    size = batch.stop - batch.start
    state = np.zeros((2, size))
    first = steps.columns[AFTER, 0]
    if steps.mirrored and steps.kind[0] == CENSORED:
        # The largest value is no known end of the axis, so the curve is free there.
        state[0] = out[first] * np.sin(0.5 * np.pi * rng.random(size)) ** 2
    coins = rng.random(((steps.kind > SINGLE).sum(), size), np.float32) < 0.5
    _join_failures(steps, coins & (not steps.plain_curve), state, batch)
    _draw_tail(steps, rng, state[0], state[1], out)


def _draw_gammas(steps: Steps, rng: Generator, size: int) -> tuple[Array, Array]:
    """For each run and each weight above 1, the rise after its first failure; for each fraction,
    two more values. Returns them with the row at which each step's start."""
    deaths = steps.deaths
    is_run = steps.kind == RUN
    runs = is_run & (deaths >= 1)
    ties = ~is_run & (deaths > 1)
    parts = (deaths > 0) & (deaths < 1)
    sizes = 1 * runs + ties + 2 * parts
    rows = np.where(sizes, np.cumsum(sizes) - sizes, -1)
    values = np.empty((sizes.sum(), size))

    def gammas(shapes: Array) -> Array:
        return rng.standard_gamma(shapes[:, None], (len(shapes), size))

    if runs.any():
        values[rows[runs]] = steps.run_scale[runs, None] * gammas(steps.run_shape[runs])
    if ties.any():
        others = gammas(deaths[ties] - 1)
        left = gammas((steps.at_risk - deaths + 1)[ties])
        values[rows[ties]] = np.log1p(others / left)
    if parts.any():
        used = gammas(deaths[parts])
        unused = gammas(1 - deaths[parts])
        values[rows[parts]] = used / np.maximum(used + unused, 1e-300)
        values[rows[parts] + 1] = gammas(deaths[parts])
    return rows, values


@kernel
def _draw_bounds(
    stream: np.uint64, steps: Steps, rows: Array, gammas: Array, work: Array, batch: Batch
) -> None:
    taken = work[0]
    pending = work[1]
    waits = work[2]
    rate = 0.0
    for d in range(len(taken)):
        taken[d] = 0.0
        pending[d] = CERTAIN
    for j in range(len(steps.times)):
        exposed = steps.exposed[j]
        deaths = steps.deaths[j]
        row = rows[j]
        before = column(batch, steps.columns[BEFORE, j])
        lower = column(batch, steps.columns[TAKEN, j])
        after = column(batch, steps.columns[AFTER, j])
        landing = column(batch, steps.columns[LANDING, j])
        if exposed != rate:
            stream = fill_exponentials(stream, waits)
        if exposed > rate:
            scale = 1 / (exposed - rate)
            for d in range(len(taken)):
                pending[d] = min(pending[d], taken[d] + waits[d] * scale)
        elif exposed < rate:
            # A censoring removes the smallest value with the chance that a wait passes this, and
            # what is left of that wait is exponential again.
            least = -math.log(1 - exposed / rate)
            scale = 1 / max(exposed, 1e-300)
            for d in range(len(taken)):
                pending[d] = min(pending[d] + max(waits[d] - least, 0.0) * scale, CERTAIN)
        for d in range(len(taken)):
            before[d] = pending[d]
        rate = steps.surviving[j]
        scale = 1 / max(rate, 1e-300)
        never = 0.0 if rate > 0 else CERTAIN
        if deaths >= 1:
            stream = fill_exponentials(stream, waits)
            rises = gammas[row] if row >= 0 else waits
            has_more = 1.0 if row >= 0 else 0.0
            for d in range(len(taken)):
                taken[d] = min(pending[d] + has_more * rises[d], CERTAIN)
                pending[d] = min(taken[d] + waits[d] * scale + never, CERTAIN)
        elif deaths > 0:
            # A fractional weight takes its share of the exponential, at the rate that matches the
            # mean of its beta factor, and a gamma replaces that share.
            for d in range(len(taken)):
                waiting = (pending[d] - taken[d]) * exposed
                used = waiting * gammas[row, d]
                taken[d] = min(taken[d] + used / (exposed + (1 - deaths) / 2), CERTAIN)
                waiting += gammas[row + 1, d] - used
                pending[d] = min(max(pending[d], taken[d] + waiting * scale + never), CERTAIN)
        if steps.kind[j] != CENSORED:
            for d in range(len(taken)):
                lower[d] = landing[d] = taken[d]
                after[d] = pending[d]


@kernel
def trace_waits_back(
    stream: np.uint64, fails: Array, rates: Array, waits: Array, work: Array
) -> None:
    """Given how long each wait for a failure lasted, draw what was pending earlier in it.

    `rates` and `waits` hold the weight at risk, and the smallest value left, on reaching each step
    and on leaving it. The changes of `_draw_bounds` have the same law backwards as forwards.
    """
    pending = work[0]
    fresh = work[1]
    later_rate = 0.0
    for d in range(len(pending)):
        pending[d] = _NEVER
    for j in range(len(fails) - 1, -1, -1):
        rate = rates[j, 1] if fails[j] else rates[j, 0]
        stream = fill_exponentials(stream, fresh)
        if rate > later_rate:
            for d in range(len(pending)):
                pending[d] = min(pending[d], fresh[d] / (rate - later_rate))
        elif rate < later_rate:
            least = -math.log(1 - rate / later_rate)
            scale = 1 / max(rate, 1 / _NEVER)
            for d in range(len(pending)):
                pending[d] += max(fresh[d] - least, 0.0) * scale
        for d in range(len(pending)):
            waits[1, j, d] = pending[d]
            if fails[j]:
                pending[d] = waits[0, j, d]
            waits[0, j, d] = pending[d]
        later_rate = rates[j, 0]


def allow_for_entry(steps: Steps, out: Array) -> None:
    """Take the late entrants' missed time out of the lower bound, and keep the upper one rising."""
    fails = steps.deaths > 0
    before, lower = steps.columns[[BEFORE, TAKEN]][:, fails]
    taken = out[lower].astype(float)
    firsts = np.minimum(out[before], taken)
    waits = firsts - np.r_[np.zeros((1, out.shape[1])), taken[:-1]][: len(taken)]
    missed = np.cumsum(waits * (1 - steps.exposed / steps.at_risk)[fails, None], axis=0)
    out[lower] = taken - missed
    if steps.plain_curve:
        out[steps.columns[ARRIVAL, steps.kind == TIED]] = 0
        out[steps.columns[ARRIVAL, fails]] = firsts - missed
        out[steps.columns[LANDING, fails]] = out[lower]
    backwards = np.unique(steps.columns[[BEFORE, AFTER]])[::-1]
    out[backwards] = np.minimum.accumulate(out[backwards], axis=0)


@kernel
def _join_failures(steps: Steps, coins: Array, state: Array, batch: Batch) -> None:
    """Join them by lines, kept under the upper bound. `state` ends as the last height and rise.

    At a tie or a run, a coin moves the curve to either bound.
    """
    times = steps.times
    columns = steps.columns
    anchor = state[0]
    rise = state[1]
    anchor_time = steps.start
    start = 0
    coin = 0
    for j in range(len(times)):
        kind = steps.kind[j]
        if kind == CENSORED:
            continue
        before = column(batch, columns[BEFORE, j])
        after = column(batch, columns[AFTER, j])
        arrival = column(batch, columns[ARRIVAL, j])
        landing = column(batch, columns[LANDING, j])
        for d in range(len(anchor)):
            landing[d] = max(landing[d], anchor[d])
        if kind != SINGLE:
            for d in range(len(anchor)):
                if kind == TIED:
                    arrival[d] = min(arrival[d] if steps.plain_curve else before[d], landing[d])
                if coins[coin, d]:
                    # The rule belongs to the value at the time itself, which mirroring puts first.
                    if kind == TIED and steps.mirrored:
                        arrival[d] = anchor[d]
                    else:
                        landing[d] = after[d]
            coin += 1
        width = times[j] - anchor_time
        for c in range(start, j):
            share = (times[c] - anchor_time) / width
            line = column(batch, columns[LANDING, c])
            upper = column(batch, columns[AFTER, c])
            for d in range(len(anchor)):
                line[d] = min(anchor[d] + (arrival[d] - anchor[d]) * share, upper[d])
        for d in range(len(anchor)):
            rise[d], anchor[d] = landing[d] - anchor[d], landing[d]
        anchor_time = times[j]
        start = j + 1


@np.errstate(over="ignore", under="ignore")
def _draw_tail(steps: Steps, rng: Generator, anchor: Array, rise: Array, out: Array) -> None:
    """The tail keeps the last slope, lowered until it clears every later censoring."""
    failures = np.flatnonzero(steps.kind != CENSORED)
    earlier, last = np.r_[steps.start, steps.start, steps.times[failures]][-2:]
    rest = slice(failures[-1] + 1 if len(failures) else 0, None)
    spans = steps.times[rest, None] - last
    upper = out[steps.columns[AFTER, rest]]
    slope = rise / (last - earlier) if last > earlier else np.full(len(rise), np.inf)
    later = spans[:, 0] > 0
    slope = np.minimum(slope, ((upper[later] - anchor) / spans[later]).min(axis=0, initial=np.inf))
    # Without any failure, the mid-p rule again.
    slope[np.isinf(slope) | (rng.random(len(rise)) < 0.5 * (len(failures) == 0))] = 0
    out[steps.columns[LANDING, rest]] = np.minimum(anchor + slope * spans, upper)
    out[-1] = np.minimum(anchor + slope * (steps.horizon - last), 1e30)
