"""Fiducial draws of one stratum's baseline, for exact and right-censored rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.units import Units
from fidsurv._core.runtime.multipliers import Multipliers
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.kernels import FEWEST_LEFT
from fidsurv._methods.regression.cox.risk_sums import RiskSums, in_bands
from fidsurv._methods.regression.cox.sampler import BaselineDraws, in_three_parts, independent
from fidsurv._methods.right_censored.kernels import CERTAIN
from fidsurv._methods.right_censored.sampler import sample_one_sided
from fidsurv._methods.right_censored.weighted_sample import WeightedSample

# So many of Efron's steps give the mean rate over a tie closely enough.
_MOST_STEPS = 50
_LARGEST_LOG_RATE = 300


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

    def weighted_sample(
        self,
        units: Units,
        multipliers: Multipliers,
        design_effect: float,
        has_extra_subject: Array | None,
    ) -> WeightedSample:
        """The same for a robust fit."""
        rows = self.as_one_sample()
        return WeightedSample(rows, units, multipliers, design_effect, has_extra_subject)

    def at_events(self, sampling: bool, most_steps: float) -> RiskSums:
        """The sums over them at each event."""
        return RiskSums(self.data, np.zeros(len(self.data.lower), int), sampling, most_steps)

    def after(self, knots: Array) -> Any:
        """The sums over them just after each knot."""
        return SumsAfterKnots(self.data, knots)


def draw_from_risk_sets(
    rows: RowsAtRisk,
    x: Array,
    betas: Array,
    settings: Settings,
    has_extra_subject: Array | None = None,
    sample: WeightedSample | None = None,
) -> BaselineDraws:
    """The one-sample draws, with each rise divided by the mean rate of those at risk.

    The summed rates then stand in for the counts. By default every draw holds the extra subject.
    A robust fit gives its weighted `sample`, whose multipliers then weigh the mean rates too.
    """
    one_sample = sample_one_sided(rows.as_one_sample() if sample is None else sample, settings)
    risk_sets = _RiskSetsAtKnots(rows, one_sample.knots, sample)
    logs = np.empty((len(betas), 3, len(one_sample.knots)), np.float32)

    @np.errstate(all="ignore")
    def rescale(block: slice) -> None:
        log_rates = x @ betas[block].T
        np.clip(log_rates, -_LARGEST_LOG_RATE, _LARGEST_LOG_RATE, out=log_rates)
        within, after = risk_sets.inverse_mean_rates(log_rates, range(len(betas))[block])

        values = one_sample.values[block].astype(float)
        unit_curve = values[:, one_sample.curve]
        unit_upper = values[:, one_sample.upper]
        rises = np.diff(values[:, one_sample.lower], prepend=0) * within
        curve = np.cumsum(np.diff(unit_curve, prepend=0) * within, axis=1)
        lower = np.minimum(np.cumsum(rises, axis=1), curve)
        upper = np.where(unit_upper < CERTAIN, curve + (unit_upper - unit_curve) * after, np.inf)
        upper = np.minimum.accumulate(upper[:, ::-1], axis=1)[:, ::-1]
        upper = np.maximum(upper, curve)

        if has_extra_subject is not None:
            without = ~has_extra_subject[block]
            hazards = np.cumsum(rises[without] * risk_sets.without_extra_subject, axis=1)
            lower[without] = hazards
            curve[without] = hazards
            # After the stratum's follow-up its hazard is still unknown.
            upper[without] = np.where(one_sample.knots > one_sample.last, np.inf, hazards)
        for kind, hazards in enumerate([lower, upper, curve]):
            logs[block, kind] = np.log(hazards)

    size = max(len(one_sample.knots), len(x) // 5, risk_sets.n_steps // 5)
    blocks = blocks_of(len(betas), size)
    map_on_threads(rescale, blocks, settings.n_jobs, settings.progress, "baselines")
    return in_three_parts(one_sample, logs, independent(settings.n_samples))


class _RiskSetsAtKnots:
    """The risk sets that go with each knot. A wait ends at the first knot that holds an event.

    Attributes
    ----------
    without_extra_subject : ndarray
        The factor on each knot's rise that turns a failure's Beta(1, K) part into Beta(1, K - 1).
        A weighted sample needs none, because its own draws leave the extra subject out.
    """

    def __init__(self, rows: RowsAtRisk, knots: Array, sample: WeightedSample | None) -> None:
        self._data = rows.data
        self._sample = sample
        is_sampled = sample is not None and (sample.units.counts == 1).all()
        self._at_events = rows.at_events(bool(is_sampled), _MOST_STEPS)
        self._after_knots = rows.after(knots)

        steps = self._at_events
        ends = knots.searchsorted(steps.times[steps.slots])
        self.n_steps = len(ends)
        waits, wait_of_step = np.unique(ends, return_inverse=True)
        entries = steps.weights, (wait_of_step, np.arange(len(ends)))
        self._sum_by_wait = sparse.csr_array(entries, (len(waits), len(ends)))
        self._wait_of_knot = waits.searchsorted(np.arange(len(knots)))
        self._is_after_events = self._wait_of_knot == len(waits)

        ones = np.ones(len(rows.data.lower))
        counts = steps.at_risk(ones)
        self._unit_rises = self._sum_by_wait @ (1 / counts)
        self._counts_after_knots = self._after_knots.at_risk(ones)
        # Sums of fractions do not cancel exactly, so the rows say whether anybody is watched.
        is_watched = self._after_knots.at_risk(1 / rows.data.weights) > 1e-9
        watched = np.where(is_watched, np.arange(len(knots)), is_watched.argmax())
        self._last_watched = np.maximum.accumulate(watched)

        fewer = np.maximum(counts - 1, np.minimum(counts, FEWEST_LEFT))
        factors = self._sum_by_wait @ (1 / fewer) / self._unit_rises
        self.without_extra_subject = np.r_[factors, 1][self._wait_of_knot]
        if sample is not None:
            self.without_extra_subject[:] = 1

    def inverse_mean_rates(self, log_rates: Array, draws: range) -> tuple[Array, Array]:
        """Over the wait that each knot lies in, and just after it. Both are (draw, knot).

        `log_rates` is (row, draw), and is overwritten.
        """
        at_events = self._at_events
        after_knots = self._after_knots
        if self._data.entry is not None:
            widest = log_rates[:, np.ptp(log_rates, axis=0).argmax()]
            at_events = in_bands(at_events, widest, self._data.weights)
            after_knots = in_bands(after_knots, widest, self._data.weights)
        rates = np.exp(log_rates, out=log_rates)

        unit_rises = self._unit_rises[:, None]
        counts_after = self._counts_after_knots[:, None]
        if self._sample is not None:
            multipliers = self._sample.multipliers.of(self._sample.units.numbers, draws)
            rates *= multipliers
            unit_rises = self._sum_by_wait @ (1 / self._at_events.at_risk(multipliers))
            counts_after = self._after_knots.at_risk(multipliers)

        after = counts_after / after_knots.at_risk(rates)
        after = after[self._last_watched]
        # Efron's steps give the mean rate over a tie.
        by_wait = self._sum_by_wait @ (1 / at_events.at_risk(rates)) / unit_rises
        within = np.r_[by_wait, after[:1]][self._wait_of_knot]
        before = np.r_[after[:1], after[:-1]]
        within[self._is_after_events] = before[self._is_after_events]
        return np.abs(within.T), np.abs(after.T)


class SumsAfterKnots:
    """Sums over the rows at risk just after each knot, by running back from the last."""

    def __init__(self, data: Observations, knots: Array) -> None:
        late = np.flatnonzero(data.entry_times)
        rows = np.r_[: len(data.lower), late]
        ends = np.r_[data.lower, data.entry_times[late]]
        weights = np.r_[data.weights, -data.weights[late]]
        places = len(knots) - np.maximum(knots.searchsorted(ends), 1)
        self._changes = sparse.csr_array((weights, (places, rows)), (len(knots), len(data.lower)))

    def at_risk(self, values: Array) -> Array:
        """For each knot, the weighted sum of their values."""
        return np.cumsum(self._changes @ values, axis=0)[::-1]
