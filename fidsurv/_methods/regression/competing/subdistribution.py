"""Fine and Gray's risk sets, without expanding any row.

A subject who had another cause at T stays at risk at t > T with the weight G(t-) / G(T-), where G
is the Kaplan-Meier curve of the censoring. So each sum is Cox's, plus G(t-) times a running sum.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fidsurv._core.data.frames import members_of
from fidsurv._core.data.instants import just_after, just_before
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import risk_sets
from fidsurv._core.data.units import Units
from fidsurv._core.runtime.multipliers import Multipliers
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.risk_set_sampler import RowsAtRisk
from fidsurv._methods.regression.cox.risk_sums import RiskSums
from fidsurv._methods.right_censored.weighted_sample import AddUp, WeightedSample


def censorings(data: Observations, failed: Array) -> Observations:
    """The rows with censoring as their event. One who `failed` is not at risk of a tied one."""
    times = np.where(failed, just_before(data.lower), data.lower)
    return replace(data, lower=times, upper=np.where(failed, np.inf, times))


class SubdistributionRows(RowsAtRisk):
    """In `data`, the rows that had an `other` cause are censored. Each of the `groups` has a G."""

    def __init__(self, data: Observations, other: Array, groups: Array) -> None:
        super().__init__(data)
        self._other = other
        self._groups = []
        lost = censorings(data, data.exact | other)
        for own in members_of(groups):
            sets = risk_sets(lost.take(own))
            rows = own[other[own]]
            uncensored = np.cumprod(np.r_[1, 1 - sets.deaths / sets.at_risk])
            self._groups.append((rows, sets.times, uncensored))

    def remaining(self, times: Array) -> "RemainingSums":
        """The sums over those who had another cause before each of these rising times."""
        data = self.data
        parts = []
        for rows, censored_at, uncensored in self._groups:
            places = times.searchsorted(data.lower[rows], side="right")
            rows = rows[places < len(times)]
            places = places[places < len(times)]
            weights = data.weights[rows] / uncensored[censored_at.searchsorted(data.lower[rows])]
            joining = sparse.csr_array((weights, (places, rows)), (len(times), len(data.lower)))
            followed = times <= data.lower.max()
            parts.append((joining, uncensored[censored_at.searchsorted(times)] * followed))
        return RemainingSums(parts)

    def as_one_sample(self) -> Observations:
        """Those with another cause are censored by degrees, as their weights fall."""
        data = self.data
        other = self._other
        times, place = np.unique(data.lower, return_inverse=True)
        at, after = (
            self.remaining(x).at_risk(np.ones(len(place))) for x in (times, just_after(times))
        )
        leaving = at + np.bincount(place, data.weights * other) - after
        some = leaving > 1e-9 * after  # the rest is the rounding error of the sums
        return replace(
            data,
            lower=np.r_[data.lower[~other], times[some]],
            upper=np.r_[data.upper[~other], np.full(some.sum(), np.inf)],
            weights=np.r_[data.weights[~other], leaving[some]],
            positions=None,
        )

    def weighted_sample(
        self,
        units: Units,
        multipliers: Multipliers,
        design_effect: float,
        has_extra_subject: Array | None,
    ) -> WeightedSample:
        return _WeightedSubdistribution(self, units, multipliers, design_effect, has_extra_subject)

    def at_events(self, sampling: bool, most_steps: float) -> "SubdistributionSums":
        return SubdistributionSums(self, sampling, most_steps)

    def after(self, knots: Array) -> Any:
        return _BothSums(super().after(knots), self.remaining(just_after(knots)))


class _WeightedSubdistribution(WeightedSample):
    """A row with another cause keeps its multiplier while it stays at risk. G is taken as known."""

    def __init__(
        self,
        rows: SubdistributionRows,
        units: Units,
        multipliers: Multipliers,
        design_effect: float,
        has_extra_subject: Array | None,
    ) -> None:
        super().__init__(rows.data, units, multipliers, design_effect, has_extra_subject)
        self._rows = rows

    def as_one_sample(self) -> Observations:
        return self._rows.as_one_sample()

    def remaining(self, times: Array) -> Callable[[AddUp], Array]:
        return self._rows.remaining(times).added_up


class RemainingSums:
    """Each part is a group's matrix of who joins the running sum at each time, and its G there."""

    def __init__(self, parts: list[tuple[Any, Array]]) -> None:
        self._parts = parts

    def at_risk(self, values: Array) -> Array:
        """For each time, the weighted sum of the values of the rows."""
        return self.added_up(lambda joining: joining @ values)

    def added_up(self, add_up: AddUp) -> Array:
        """The same, given a way to multiply a matrix by the values."""
        each = ((np.cumsum(add_up(joining), axis=0).T * g).T for joining, g in self._parts)
        return sum(each, next(each))

    def while_at_risk(self, values: Array) -> Array:
        """For each row, the weighted sum of the values of the times: the transpose."""
        each = (
            joining.T @ np.cumsum((values.T * g).T[::-1], axis=0)[::-1]
            for joining, g in self._parts
        )
        return sum(each, next(each))


class SubdistributionSums(RiskSums):
    """Cox's sums, and those over the rows that remain. The steps go back in time."""

    def __init__(self, rows: SubdistributionRows, sampling: bool, most_steps: float) -> None:
        super().__init__(rows.data, np.zeros(len(rows.data.lower), int), sampling, most_steps)
        self.remaining = rows.remaining(self.times[self.slots][::-1])

    def at_risk(self, values: Array) -> Array:
        sums = super().at_risk(values)
        sums += self.remaining.at_risk(values)[::-1]
        return sums

    def while_at_risk(self, values: Array) -> Array:
        sums = super().while_at_risk(values)
        sums += self.remaining.while_at_risk(values[::-1])
        return sums


class _BothSums:
    def __init__(self, *sums: Any) -> None:
        self._sums = sums

    def at_risk(self, values: Array) -> Array:
        return self._sums[0].at_risk(values) + self._sums[1].at_risk(values)
