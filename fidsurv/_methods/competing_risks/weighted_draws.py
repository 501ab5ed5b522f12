"""Draws of the cumulative incidence of a weighted or clustered sample.

The lower bound is Aalen and Johansen's estimate under the multipliers, with the extra subject
always at risk. The upper bound gives that subject's share to the cause.
"""

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.independent import Batch
from fidsurv._methods.competing_risks.kernels import (
    AFTER_ALL,
    CURVE,
    CURVE_BEFORE,
    LOWER,
    N_LEADING,
    NONE,
    UPPER,
    UPPER_BEFORE,
    Steps,
)
from fidsurv._methods.right_censored.weighted_sample import RandomRiskSets


@np.errstate(under="ignore")
def draw_weighted_incidence(
    risk_sets: RandomRiskSets, steps: Steps, rng: Generator, batch: Batch
) -> None:
    """Fill a batch as `draw_incidence` does. `steps` are those of the unweighted subjects."""
    mine, others, staying, _, extra = risk_sets.draw(rng, range(batch.start, batch.stop))
    at_risk = np.maximum(mine + others + staying + extra, 1e-300)
    free_after = np.cumprod((staying + extra) / at_risk, axis=0)
    free_before = np.r_[np.ones((1, len(extra))), free_after[:-1]]
    rises = free_before * mine / at_risk
    extra_share = free_before * extra / at_risk
    lower = np.cumsum(rises, axis=0)

    # After late entry a wait is stretched, for the part of it that some of those at risk missed.
    stretch = steps.stretch[:, None]
    next_stretch = np.where(steps.of_interest[:, None] > 0, 1, stretch)
    stretched = np.cumsum(rises * stretch, axis=0)
    upper_before = stretched - rises * stretch + np.minimum(extra_share * stretch, free_before)
    upper_after = stretched + np.minimum(extra_share * next_stretch, free_after)
    after_all = np.minimum(stretched[-1] + free_after[-1], 1)

    # Entrants lower the extra share, and a bound must not fall over time.
    upper = np.stack([upper_before, upper_after], axis=1).reshape(-1, len(extra))
    upper = np.minimum.accumulate(np.minimum(upper, after_all)[::-1], axis=0)[::-1]
    lower = np.minimum(lower, upper[1::2])

    out = batch.own
    out[NONE] = 0
    out[AFTER_ALL] = after_all
    out[N_LEADING + LOWER :: 5] = lower
    out[N_LEADING + UPPER_BEFORE :: 5] = upper[::2]
    out[N_LEADING + UPPER :: 5] = upper[1::2]
    # The curve follows one bound or the other: the mid-p rule.
    is_high = rng.random(len(extra)) < 0.5
    lower_before = np.r_[np.zeros((1, len(extra))), lower[:-1]]
    out[N_LEADING + CURVE_BEFORE :: 5] = np.where(is_high, upper[::2], lower_before)
    out[N_LEADING + CURVE :: 5] = np.where(is_high, upper[1::2], lower)
