"""Fiducial draws of one stratum's baseline, for exact and right-censored rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.risk_sums import RiskSums, in_bands
from fidsurv._methods.regression.cox.sampler import BaselineDraws, in_three_parts, independent
from fidsurv._methods.right_censored.kernels import CERTAIN
from fidsurv._methods.right_censored.sampler import sample_one_sided

# So many of Efron's steps give the mean rate over a tie closely enough.
_MOST_STEPS = 50


class RowsAtRisk:
    """Who is at risk among one stratum's exact and right-censored rows."""

    def __init__(self, data: Observations) -> None:
        self.data = data

    def as_one_sample(self) -> Observations:
        """Rows without covariates that have the same numbers at risk."""
        data = self.data
        if data.origin >= 0:
            return data
        start = np.nextafter(data.lower.min(), -np.inf)  # the hazard starts there, and not at 0
        return replace(data, entry=np.maximum(data.truncation_times, start))

    def at_events(self, sampling: bool, most_steps: float) -> RiskSums:
        """The sums over them at each event."""
        return RiskSums(self.data, np.zeros(len(self.data.lower), int), sampling, most_steps)

    def after(self, knots: Array) -> Any:
        """The sums over them just after each knot."""
        return SumsAfterKnots(self.data, knots)


def draw_from_risk_sets(
    rows: RowsAtRisk, x: Array, betas: Array, settings: Settings
) -> BaselineDraws:
    """For exact and right-censored rows: the one-sample draws, with each rise divided by the mean
    rate of those at risk, so that the summed rates stand in for the counts."""
    data, sums = rows.data, rows.at_events(False, _MOST_STEPS)
    unit = sample_one_sided(rows.as_one_sample(), settings)
    knots = unit.knots
    # A wait ends at the first knot that holds an event. Efron's steps give its mean rate.
    ends = knots.searchsorted(sums.times[sums.slots])
    waits, wait_of = np.unique(ends, return_inverse=True)
    by_wait = sparse.csr_array(
        (sums.weights, (wait_of, np.arange(len(ends)))), (len(waits), len(ends))
    )
    ones, present = np.ones(len(x)), rows.after(knots)
    plain, counts = by_wait @ (1 / sums.at_risk(ones)), present.at_risk(ones)
    following, watched = waits.searchsorted(np.arange(len(knots))), counts > 1e-9
    last_watched = np.maximum.accumulate(np.where(watched, np.arange(len(knots)), watched.argmax()))
    logs = np.empty((len(betas), 3, len(knots)), np.float32)

    @np.errstate(all="ignore")
    def rescale(block: slice) -> None:
        linear = x @ betas[block].T
        np.clip(linear, -300, 300, out=linear)
        at_events, at_knots = sums, present
        if data.entry is not None:
            widest = linear[:, np.ptp(linear, axis=0).argmax()]
            at_events, at_knots = (in_bands(x, widest, data.weights) for x in (sums, present))
        rates = np.exp(linear, out=linear)
        # The inverses of the mean rates: just after each knot, and in the wait that it lies in.
        after = (counts[:, None] / at_knots.at_risk(rates))[last_watched]
        waited = by_wait @ (1 / at_events.at_risk(rates)) / plain[:, None]
        within = np.r_[waited, after[:1]][following]
        within[following == len(waits)] = np.r_[after[:1], after[:-1]][following == len(waits)]
        after, within = np.abs(after.T), np.abs(within.T)
        values = unit.values[block].astype(float)
        low, high, curve = values[:, unit.lower], values[:, unit.upper], values[:, unit.curve]
        new_low = np.cumsum(np.diff(low, prepend=0) * within, axis=1)
        new_curve = np.cumsum(np.diff(curve, prepend=0) * within, axis=1)
        new_high = np.where(high < CERTAIN, new_curve + (high - curve) * after, np.inf)
        new_high = np.maximum(np.minimum.accumulate(new_high[:, ::-1], axis=1)[:, ::-1], new_curve)
        for k, hazards in enumerate([np.minimum(new_low, new_curve), new_high, new_curve]):
            logs[block, k] = np.log(hazards)

    blocks = blocks_of(len(betas), max(len(knots), len(x) // 5, len(ends) // 5))
    map_on_threads(rescale, blocks, settings.n_jobs, settings.progress, "baselines")
    return in_three_parts(unit, logs, independent(settings.n_samples))


class SumsAfterKnots:
    """Sums over the rows at risk just after each knot, by running back from the last."""

    def __init__(self, data: Observations, knots: Array) -> None:
        late = np.flatnonzero(data.entry_times)
        rows, ends = np.r_[: len(data.lower), late], np.r_[data.lower, data.entry_times[late]]
        weights = np.r_[data.weights, -data.weights[late]]
        places = len(knots) - np.maximum(knots.searchsorted(ends), 1)
        self._changes = sparse.csr_array((weights, (places, rows)), (len(knots), len(data.lower)))

    def at_risk(self, values: Array) -> Array:
        """For each knot, the weighted sum of their values."""
        return np.cumsum(self._changes @ values, axis=0)[::-1]
