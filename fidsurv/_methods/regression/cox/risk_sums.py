"""Sums over the rows at risk at each event, as sparse products and running sums.

An event time of a stratum is a slot. A row counts from the last slot at or before its exit, back to
its entry. Each of the d events at a time is a step, and by Efron's rule the l-th has l / d of each
tied row taken out.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.limits import MAX_SIMULATED_UNITS, check_limit
from fidsurv._core.runtime.types import Array

# Rates within this many units of each other's logs can share a running sum, and lose 6 digits.
_BAND_WIDTH = 14.0
# Over a wider range than this the rates overflow anyway.
_WIDEST_RANGE = 1500.0


class RiskSums:
    """With `sampling`, a weight counts no tied subjects, and tied rows share their mean weight.
    Tied events beyond `most_steps` share the steps likewise.

    Attributes
    ----------
    times, strata, deaths : ndarray
        Of each slot. Slots go by stratum, and back in time.
    slots, weights, firsts : ndarray
        The slot and the weight of each step, and the first step of each slot.
    own : ndarray
        The slot of each row that is an event.
    """

    def __init__(
        self, data: Observations, strata: Array, sampling: bool, most_steps: float = np.inf
    ) -> None:
        events = np.flatnonzero(data.exact)
        self._row_weights = data.weights
        reached = self._find_slots(data, strata, events)
        self.own = reached[events]
        self.deaths = np.bincount(self.own, data.weights[events], len(self.times))
        n_steps = self._make_steps(sampling, most_steps)
        self._make_matrices(strata, reached, events, n_steps)

    def _find_slots(self, data: Observations, strata: Array, events: Array) -> Array:
        """Returns the first slot, going back in time, from each exit and then from each entry."""
        entry = np.empty(0) if data.entry is None else data.truncation_times
        times, ranks = np.unique(-np.r_[data.lower, entry], return_inverse=True)
        # One whole number orders the pairs of a stratum and a time.
        keys = np.resize(strata, len(ranks)) * len(times) + ranks
        if strata.any():
            slot_keys = np.unique(keys[events])
            reached = slot_keys.searchsorted(keys)
        else:  # the keys are then ranks, and need no sorting
            slot_keys = np.flatnonzero(np.bincount(keys[events]))
            reached = slot_keys.searchsorted(np.arange(len(times)))[ranks]
        self.strata = slot_keys // len(times)
        self.times = -times[slot_keys % len(times)]
        return reached

    def _make_steps(self, sampling: bool, most_steps: float) -> Array:
        """Returns the number of Efron's steps at each slot."""
        n_slots = len(self.times)
        n_events = np.bincount(self.own, minlength=n_slots) if sampling else self.deaths.round()
        n_steps = np.clip(n_events, 1, most_steps).astype(np.intp)
        n_tied = n_steps.sum() - n_slots
        check_limit("The number of tied events", n_tied, 5 * MAX_SIMULATED_UNITS, "Give intervals.")
        self.slots = np.repeat(np.arange(n_slots), n_steps)
        self.firsts = np.cumsum(n_steps) - n_steps
        self.weights = (self.deaths / n_steps)[self.slots]
        earlier_steps = np.arange(len(self.slots)) - self.firsts[self.slots]
        self.shares = earlier_steps / n_steps[self.slots]
        return n_steps

    def _make_matrices(self, strata: Array, reached: Array, events: Array, n_steps: Array) -> None:
        """One matrix adds the rows into places, and another takes the places' sums to the steps."""
        weights = self._row_weights
        n_rows = len(weights)
        self._places, self._blocks, n_places = _lay_out(self.strata)

        # Going back in time a row joins the running sum at its exit, and leaves it at its entry.
        stratum_reached = np.r_[self.strata, -1][reached]
        changes = np.flatnonzero(stratum_reached == np.resize(strata, len(reached)))
        is_entry = changes >= n_rows
        self._has_entries = bool(is_entry.any())
        rows = changes % n_rows
        signed_weights = weights[rows] * np.where(is_entry, -1, 1)

        # Below the places come the sums over the tied rows of each time.
        is_tie = n_steps > 1
        tied_rows = events[is_tie[self.own]]
        tie_places = n_places + np.cumsum(is_tie) - 1
        n_sums = n_places + is_tie.sum()
        entries = np.r_[signed_weights, weights[tied_rows]]
        places = np.r_[self._places[reached[changes]], tie_places[reached[tied_rows]]]
        columns = np.r_[rows, tied_rows]
        self._gather = sparse.csr_array((entries, (places, columns)), (n_sums, n_rows))
        self._scatter = self._gather.T

        # Without ties or padding each place is a step already.
        self._to_steps = None
        self._from_steps = None
        if n_sums > len(self.times) or len(self._blocks) > 1:
            steps = np.arange(len(self.slots))
            later_steps = np.flatnonzero(self.shares)
            entries = np.r_[np.ones(len(steps)), -self.shares[later_steps]]
            places = np.r_[self._places[self.slots], tie_places[self.slots[later_steps]]]
            positions = np.r_[steps, later_steps], places
            self._to_steps = sparse.csr_array((entries, positions), (len(steps), n_sums))
            self._from_steps = self._to_steps.T

    def at_risk(self, values: Array) -> Array:
        """For each step, the weighted sum of the values of the rows at risk."""
        sums = self._run(self._gather @ values, 1)
        return sums if self._to_steps is None else self._to_steps @ sums

    def while_at_risk(self, values: Array) -> Array:
        """For each row, its weight times the sum of the values of its steps: the transpose."""
        sums = (
            np.array(values, order="C") if self._from_steps is None else self._from_steps @ values
        )
        return self._scatter @ self._run(sums, -1)

    def for_rates(self, log_rates: Array) -> "RiskSums | BandedSums":
        """Sums that stay accurate for values of about these sizes."""
        return in_bands(self, log_rates, self._row_weights) if self._has_entries else self

    def by_slot(self, values: Array) -> Array:
        """The sum over the steps of each slot."""
        return np.add.reduceat(values, self.firsts) if len(values) else values

    def _run(self, sums: Array, sign: int) -> Array:
        for start, count, length in self._blocks:
            block = sums[start : start + count * length].reshape(count, length, -1)[:, ::sign]
            np.cumsum(block, axis=1, out=block)
        return sums


def in_bands(sums: Any, log_rates: Array, weights: Array) -> Any:
    """Split any running sums by the size of the rows' rates, if those differ widely.

    A running sum takes a row out again at its entry, and the rounding error stays behind. That
    would swamp the rates at risk earlier, if they are far smaller.
    """
    sizes = log_rates + np.log(weights)
    if not _BAND_WIDTH < np.ptp(sizes) < _WIDEST_RANGE:
        return sums
    bands = (sizes - sizes.min()) // _BAND_WIDTH
    members = [bands == band for band in np.unique(bands)]
    return BandedSums(sums, [(rows, sums.at_risk(rows / weights) > 1e-8) for rows in members])


class BandedSums(NamedTuple):
    """The same sums, taken apart for rows of like rates. A band has its rows, and the steps at
    which any of them is at risk; at the others its sum is exactly 0."""

    sums: RiskSums
    bands: list[tuple[Array, Array]]

    def at_risk(self, values: Array) -> Array:
        """See `RiskSums`."""
        parts = (_only(steps, self.sums.at_risk(_only(rows, values))) for rows, steps in self.bands)
        return reduce(np.add, parts)

    def while_at_risk(self, values: Array) -> Array:
        """See `RiskSums`."""
        summed = self.sums.while_at_risk
        parts = (_only(rows, summed(_only(steps, values))) for rows, steps in self.bands)
        return reduce(np.add, parts)


def _only(chosen: Array, values: Array) -> Array:
    return np.where(chosen, values.T, 0).T


def _lay_out(strata: Array) -> tuple[Array, list[tuple[int, int, int]], int]:
    """Each slot's place, each block's start, strata and length, and the number of places.

    Strata of like size are padded into one block, so that no running sum passes from one stratum
    into another, whose rates may be smaller by more than rounding allows.
    """
    starts = np.flatnonzero(np.diff(strata, prepend=-1))
    sizes = np.diff(starts, append=len(strata))
    classes = np.frexp(sizes)[1]
    offsets = np.zeros(len(sizes), np.intp)
    blocks = []
    total = 0
    for size_class in np.unique(classes):
        own = np.flatnonzero(classes == size_class)
        length = int(sizes[own].max())
        offsets[own] = total + length * np.arange(len(own))
        blocks.append((total, len(own), length))
        total += len(own) * length
    return np.arange(len(strata)) + np.repeat(offsets - starts, sizes), blocks, total
