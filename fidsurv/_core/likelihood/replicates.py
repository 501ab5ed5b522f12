"""Simulate data sets with the observed covariates, seen as the observed rows were.

A subject has a first look, visits or continuous watch after it, and an end. It keeps those that
its own row shows, and takes the rest from the other rows.
"""

from dataclasses import replace

import numpy as np

from fidsurv._core.data.frames import members_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.censoring import has_common_readouts, reverse_kaplan_meier
from fidsurv._core.likelihood.rows import RowLikelihood
from fidsurv._core.likelihood.stopping import (
    stop_at_count,
    stopped_by_count,
    without_final_censoring,
)
from fidsurv._core.runtime.types import Array

# From this mean size on, each level's rows give its own law of censoring, whatever that is.
_AMPLE_LEVEL = 5
# A simulated time is kept within this factor of the data's, so that nothing overflows.
_FAR = 1e100


def list_subjects(data: Observations, x: Array, strata: Array) -> Array:
    """The row of each subject, in an order that neither the user's nor rounding affects."""
    entry = [] if data.entry is None else [data.entry]
    rows = np.lexsort((*x.round(8).T, *entry, data.upper, data.lower, strata))
    return np.repeat(rows, data.weights[rows].astype(int))


class Replicates:
    """`size` data sets, from the same random numbers at every point.

    `levels` numbers the rows that share an end of test.
    """

    def __init__(
        self,
        likelihood: RowLikelihood,
        data: Observations,
        size: int,
        seed: int | list[int],
        levels: Array,
        stopping: str = "time",
    ) -> None:
        rows = likelihood.rows
        rng = np.random.default_rng(seed)
        order = list_subjects(data, rows.x, rows.strata)
        self.size = size
        ones = np.ones(len(order))
        kept = {name: getattr(rows, name)[order] for name in ("x", "strata", "entry", "tilt")}
        self._likelihood = likelihood.with_rows(weights=ones, **kept)
        data = replace(data.take(order), weights=ones)
        members = members_of(levels[order])
        parts = stopped_by_count(data, members, stopping)
        self._counts = [(own, int(data.exact[own].sum())) for own in parts]
        self._unit = np.abs(data.exit_times).max()
        self._lives = rng.standard_exponential((size, len(order)))

        entry = data.entry_times if likelihood.axis.logged else data.truncation_times
        self._entry = entry
        ended = np.isinf(data.upper)
        early = ~ended & ~data.exact & (data.lower <= np.maximum(entry, data.origin))
        seen = np.flatnonzero(~ended & ~early)
        self._readouts = None
        if len(seen) == 0:  # one inspection each
            self._first = self._end = data.exit_times
            self._phase, self._gap = np.zeros((2, len(order)))
            return

        # A row whose event fell outside its visits shows no gap between them, so it borrows one.
        lenders = rng.choice(seen, (size, len(order)))
        donors = np.where(ended | early, lenders, np.arange(len(order)))
        self._phase = data.exit_times
        self._gap = (data.upper - data.lower)[donors]
        if not data.exact.any() and has_common_readouts(data):
            self._readouts = np.r_[-np.inf, data.endpoints.times, np.inf]

        forward = replace(without_final_censoring(data, parts), entry=entry)
        # The first look censors on the left, so it is an end on the mirrored axis.
        lower = np.where(early, -data.upper, -data.lower)
        upper = np.where(early, np.inf, -data.lower)
        mirrored = replace(data, lower=lower, upper=upper, entry=np.full(len(order), -np.inf))
        self._end, self._first = np.empty((2, size, len(order)))
        is_small = len(order) < _AMPLE_LEVEL * len(members)
        if is_small and not all(_has_one_end_each(x, levels[order]) for x in (forward, mirrored)):
            members = [np.arange(len(order))]
        for own in members:
            self._end[:, own] = _draw_ends(rng, forward.take(own), size)
            self._first[:, own] = -_draw_ends(rng, mirrored.take(own), size)

    @np.errstate(all="ignore")
    def at(self, point: Array) -> RowLikelihood:
        """The likelihood of each data set, drawn at this point."""
        likelihood = self._likelihood
        family = likelihood.family
        axis = likelihood.axis
        rows = likelihood.rows
        heights = likelihood.heights(point)
        linear = rows.x @ point[: likelihood.n_terms]
        # Each life is an exponential amount of hazard, counted from entry.
        z_at_entry = linear + axis.follow(heights, rows.entry, rows.strata)
        reached = np.where(rows.entry > -np.inf, family.log_survival(z_at_entry), 0)
        z = family.at_log_survival(reached - self._lives)
        positions = axis.invert(heights, z - linear, rows.strata)
        times = axis.times(positions, rows.strata)
        earliest = self._unit / _FAR if axis.logged else -self._unit * _FAR
        times = np.clip(times, earliest, self._unit * _FAR)

        end = np.array(self._end) if self._counts else self._end
        for own, count in self._counts:
            end[:, own] = stop_at_count(times[:, own], end[:, own], count)
        lower, upper = self._visits_around(times)
        lower = np.maximum(lower, self._first)
        upper = np.minimum(upper, end)
        before_first_look = times <= self._first
        lower = np.where(before_first_look, -np.inf, np.minimum(lower, end))
        upper = np.where(before_first_look, self._first, upper)
        after_end = times > end
        lower = np.where(after_end, end, lower)
        upper = np.where(after_end, np.inf, upper)
        lower = np.maximum(lower, self._entry)

        low = axis.positions(lower, rows.strata)
        high = axis.positions(upper, rows.strata)
        return likelihood.with_rows(low=low, high=high)

    def _visits_around(self, times: Array) -> tuple[Array, Array]:
        if self._readouts is not None:
            after = self._readouts.searchsorted(times)
            return self._readouts[after - 1], self._readouts[after]
        before = self._phase + self._gap * np.floor((times - self._phase) / self._gap)
        lower = np.where(self._gap > 0, before, times)
        return lower, lower + self._gap


def levels_of(x: Array, weights: Array) -> Array:
    """The number of each distinct row of covariates, which may have its own end of test.

    With under two subjects a level, the rows cannot show that. Then the number is 0 for all.
    """
    level = np.unique(x.round(8), axis=0, return_inverse=True)[1].ravel()
    return level * (level.max() < weights.sum() / 2)


def _has_one_end_each(data: Observations, levels: Array) -> bool:
    """Whether each level's survivors were all censored at its last time, as in a life test."""
    last = np.full(levels.max() + 1, -np.inf)
    np.maximum.at(last, levels, data.exit_times)
    return bool((data.exit_times == last[levels])[np.isinf(data.upper)].all())


def _draw_ends(rng: np.random.Generator, data: Observations, size: int) -> Array:
    """A censored subject's own end. Another's is a later one, by the reverse Kaplan-Meier law."""
    law = reverse_kaplan_meier(data)
    stays = rng.standard_exponential((size, len(data.lower)))
    later = np.r_[law.times, np.inf][law.draw(stays, law.times.searchsorted(data.exit_times))]
    return np.where(np.isinf(data.upper), data.lower, later)
