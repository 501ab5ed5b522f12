"""Survival given survival to a time, as the ratio of each draw to its value then."""

from dataclasses import replace

import numpy as np

from fidsurv._data.observations import Observations
from fidsurv._inference import pointwise, quantiles
from fidsurv._inference.estimate import Estimate
from fidsurv._inference.kinds.guards import TimeGuard
from fidsurv._inference.kinds.published import Interpolated, Pair
from fidsurv._sampling.draws import Draws
from fidsurv._typing import Array


def condition(draws: Draws, start: float, reference: Array | None = None) -> Draws:
    """Draws of F given survival to `start`. `reference` replaces the curves' own F there."""
    knots, at = np.union1d(draws.knots, start), np.r_[start]
    size, values = len(knots), np.empty((draws.n_samples, 3 * len(knots)), draws.values.dtype)
    then = {"lower": draws.at(at, "upper"), "upper": draws.at(at, "lower")}
    then["interpolated"] = draws.at(at, "interpolated") if reference is None else reference
    for part, (kind, failed) in zip(np.split(values, 3, axis=1), then.items(), strict=True):
        for block in pointwise.blocks_of(size, draws.n_samples):
            risen = np.maximum(draws.at(knots[block], kind) - failed, 0)
            part[:, block] = np.divide(risen, 1 - failed, out=risen, where=failed < 1).T
    values[:, size : 2 * size][:, knots <= start] = 0
    lower, upper, curve = np.arange(3 * size).reshape(3, size)
    return replace(
        draws,
        knots=knots,
        values=values,
        lower=lower,
        upper=upper,
        curve=curve,
        scale="probability",
    )


class ConditionalGuard(Interpolated):
    """The guard at both times: each limit divides by the safe value at `start` on its own side."""

    has_steps = True

    def __init__(self, given: Draws, whole: TimeGuard, start: float, data: Observations) -> None:
        super().__init__(given, whole.n_jobs)
        self.inspections, self._start = given.knots, start
        self._high, self._low = (
            TimeGuard(condition(whole.draws, start, failed), whole.n_jobs, data)
            for failed in whole.envelope(np.r_[start])
        )

    def envelope(self, times: Array) -> Pair:
        after = (times > self._start)[:, None]
        return self._low.envelope(times)[0] * after, self._high.envelope(times)[1] * after

    def slack(self, times: Array) -> Pair:
        low, centre, high = (
            pointwise.estimate(x.draws, times, self.n_jobs) for x in (self._low, self, self._high)
        )
        below = centre - low + self._low.slack(times)[0]
        above = (high + self._high.slack(times)[1] - centre) * (times > self._start)
        return np.maximum(below, 0), np.maximum(above, 0)

    def crossings(self, level: float) -> Pair:
        return np.maximum(self._high.crossings(level)[0], self._start), self._low.crossings(level)[
            1
        ]

    def quantile_interval(self, level: float, alpha: float) -> Estimate:
        centre = quantiles.quantile(self.draws, level)
        lower = max(self._high.quantile_interval(level, alpha).lower, self._start)
        upper = self._low.quantile_interval(level, alpha).upper
        return Estimate(centre, min(lower, centre), max(upper, centre))

    def _limits_within(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        lower, upper = self._low.limits(times, alpha)[1], self._high.limits(times, alpha)[2]
        centre = pointwise.estimate(self.draws, times, self.n_jobs)
        return centre, lower, upper * (times > self._start)
