"""Draws of the cumulative hazard of a weighted or clustered sample.

The lower bound is Kaplan and Meier's hazard under the multipliers, with the extra subject always at
risk. The upper bound lets that subject fail.

In the plain law, the upper bound is where the next failure will take the curve. So here the extra
subject shares the multiplier of the next failure, as far as that one's weight goes, and the curve
runs from failure to failure as usual. What the extra subject weighs beyond that has a multiplier
of its own, and enters the curve by the mid-p rule.
"""

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.independent import Batch
from fidsurv._core.runtime.streams import new_stream
from fidsurv._core.runtime.types import Array
from fidsurv._methods.right_censored.kernels import (
    AFTER,
    ARRIVAL,
    BEFORE,
    CERTAIN,
    LANDING,
    SINGLE,
    TAKEN,
    Steps,
    allow_for_entry,
    draw_between_bounds,
    trace_waits_back,
)
from fidsurv._methods.right_censored.weighted_sample import RandomRiskSets, WeightedSample

# Without the extra subject, the last failures leave this much of their own weight at risk.
_LEFT_AT_THE_END = 0.5
_TINY = 1e-300


class WeightedDraws:
    """It fills batches as `draw_curves` does. `steps` are those of the unweighted subjects."""

    def __init__(self, sample: WeightedSample, steps: Steps) -> None:
        self._sample = sample
        self._steps = steps
        data = sample.data
        units = sample.units
        self._risk_sets = RandomRiskSets(sample, sample.direction * steps.times, data.exact)

        # One row stands for each step's failures. Its unit, and not its weight, picks it.
        failing = np.flatnonzero(data.exact)
        step_of = self._risk_sets.step_of[failing]
        each = self._risk_sets.weights[failing] / units.counts[failing]
        scrambled = units.numbers[failing] * (np.sqrt(5) - 1) / 2 % 1
        order = np.lexsort((each, scrambled, step_of))
        failure_steps, firsts = np.unique(step_of[order], return_index=True)
        chosen = order[firsts]
        self._next_units = units.numbers[failing[chosen]]
        # The wait after the last failure is like the one before it.
        self._next_weights = np.r_[each[chosen], each[chosen[-1:]] if len(chosen) else np.inf]
        if units.is_matched:
            # The next failure's partner may have failed already. The extra subject would then
            # cancel from the difference of the groups, and leave it far too sure of its sign.
            self._next_weights[:-1] = 0
        numbers = np.arange(len(steps.times))
        self._wait_on_reaching = failure_steps.searchsorted(numbers)
        self._wait_on_leaving = failure_steps.searchsorted(numbers, side="right")

        # After late entry a wait is stretched, for the part that some of those at risk missed.
        self._stretch = steps.at_risk / steps.exposed
        deaths = self._risk_sets.mean_deaths
        staying = self._risk_sets.mean_staying
        self._rates = np.c_[(deaths + staying) / self._stretch, staying]

    @np.errstate(under="ignore", over="ignore")
    def fill(self, rng: Generator, batch: Batch) -> None:
        """Make a batch of draws."""
        steps = self._steps
        out = batch.own
        draws = range(batch.start, batch.stop)
        fails = steps.deaths > 0
        stretch = self._stretch[:, None]
        deaths, _, staying, extra_weight, extra = self._risk_sets.draw(rng, draws)
        left = staying + extra
        left = np.where(left > 0, left, _LEFT_AT_THE_END * deaths + _TINY)
        at_risk = deaths + left

        shared_weights = np.minimum(self._next_weights[:, None], extra_weight)
        shared = shared_weights[:-1] * self._sample.multipliers.of(self._next_units, draws)
        to_first_failure = _hazard(shared, at_risk[fails])
        rises = np.log1p(deaths / left)
        rises[fails] += to_first_failure * (stretch[fails] - 1)
        taken = np.cumsum(rises, axis=0)

        waits = np.empty((2, *taken.shape))
        waits[0, fails] = to_first_failure * stretch[fails] / (shared_weights[:-1] + _TINY)
        trace_waits_back(new_stream(rng), fails, self._rates, waits, np.empty((2, len(draws))))
        before = taken - rises + waits[0] * shared_weights[self._wait_on_reaching]
        after = taken + waits[1] * shared_weights[self._wait_on_leaving]
        after[self._rates[:, 1] == 0] = CERTAIN

        columns = steps.columns
        out[0] = 0
        out[1] = CERTAIN
        out[columns[BEFORE]] = np.minimum(before, CERTAIN)
        out[columns[LANDING]] = np.minimum(taken, CERTAIN)
        out[columns[TAKEN, fails]] = out[columns[LANDING, fails]]
        out[columns[AFTER, fails]] = np.minimum(after[fails], CERTAIN)
        if steps.delayed_entry:
            allow_for_entry(steps, out)
        if not steps.plain_curve:
            single = columns[:, steps.kind == SINGLE]
            out[single[ARRIVAL]] = np.minimum(out[single[BEFORE]], out[single[LANDING]])
        draw_between_bounds(steps, rng, batch)

        unshared = extra * (1 - shared_weights / (extra_weight + _TINY))
        on_reaching = _hazard(unshared[self._wait_on_reaching], at_risk) * stretch
        on_leaving = _hazard(unshared[self._wait_on_leaving], left)
        on_leaving[~fails] = on_reaching[~fails]
        counts_in_curve = (rng.random(len(draws)) < 0.5) & (not steps.plain_curve)
        _add_unshared(steps, out, on_reaching, on_leaving, counts_in_curve)
        if steps.mirrored:
            np.negative(out, out=out)


def _hazard(failing: Array, at_risk: Array) -> Array:
    """The rise if so much of the weight at risk fails."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-np.minimum(failing / at_risk, 1)), CERTAIN)


def _add_unshared(
    steps: Steps, out: Array, on_reaching: Array, on_leaving: Array, counts_in_curve: Array
) -> None:
    """Raise the upper bound by the rest of the extra subject, and in some draws the curve too."""
    in_order = np.stack([on_reaching, on_leaving], axis=1).reshape(-1, out.shape[1])
    upper_columns = steps.columns[[BEFORE, AFTER]].T.ravel()
    curve_columns = steps.columns[[ARRIVAL, LANDING]].T.ravel()
    upper = np.minimum(out[upper_columns] + in_order, CERTAIN)
    if steps.delayed_entry:  # entrants lower the extra subject's share
        upper = np.minimum.accumulate(upper[::-1], axis=0)[::-1]
    curve = out[curve_columns] + (upper - out[upper_columns]) * counts_in_curve
    curve = np.maximum.accumulate(curve, axis=0)
    out[upper_columns] = np.maximum(np.maximum.accumulate(upper, axis=0), curve)
    out[curve_columns] = curve
    out[-1] = np.maximum(out[-1], curve[-1])
