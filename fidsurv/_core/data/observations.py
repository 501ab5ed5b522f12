"""The container for censored times of every kind."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.data.instants import just_before
from fidsurv._core.runtime.printing import few_digits
from fidsurv._core.runtime.types import Array


class DistinctIntervals(NamedTuple):
    """Distinct half-open intervals (left, right], sorted, with their total weights."""

    left: Array
    right: Array
    weights: Array


class Tally(NamedTuple):
    """Weights that leave observation at each distinct time."""

    times: Array
    observed: Array
    censored: Array


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows with ``lower <= T <= upper``, in the user's order, less those of weight 0.

    Equal ends are an exact time, and an open end is infinite. `closed` says which ends of the
    other rows belong to them. `censoring` is "right", "left" or "interval". `form` is "left" or
    "current-status" for interval data that were given that way.
    """

    lower: Array
    upper: Array
    weights: Array
    censoring: str
    closed: str = "right"
    entry: Array | None = None
    in_days: bool = False
    form: str | None = None
    # Where the rows stand in the user's table, for errors, if some were dropped. It is not saved.
    positions: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for column in (self.lower, self.upper, self.weights, self.entry):
            if column is not None:
                column.flags.writeable = False

    @property
    def exact(self) -> Array:
        """Whether each time is known exactly."""
        return self.lower == self.upper

    @property
    def exit_times(self) -> Array:
        """When each row leaves observation: its upper bound if finite, else its lower."""
        return np.where(np.isfinite(self.upper), self.upper, self.lower)

    @property
    def observed(self) -> Array:
        """Whether each row counts as an event in the event table."""
        return np.isfinite(self.upper) if self.censoring == "interval" else self.exact

    @property
    def is_of_values(self) -> bool:
        """Whether the rows were given as left-censored, as measurements with non-detects are."""
        return "left" in (self.censoring, self.form)

    @property
    def excludes_upper_bounds(self) -> bool:
        """Whether a censored row lies strictly below its upper bound, as a non-detect does."""
        return self.closed in ("left", "neither")

    @property
    def entry_times(self) -> Array:
        """When each row came under observation: 0, unless `entry` says otherwise."""
        return np.zeros(len(self.lower)) if self.entry is None else self.entry

    @property
    def truncation_times(self) -> Array:
        """The time that each row had to survive to be seen. An entry of 0 is no entry: -inf."""
        return np.where(self.entry_times > 0, self.entry_times, -np.inf)

    @property
    def has_late_entry(self) -> bool:
        """Whether any row enters after 0."""
        return self.entry is not None and bool(self.entry.any())

    def alive_at_entry(self) -> "Observations":
        """With each lower bound raised to its row's late entry."""
        return replace(self, lower=np.maximum(self.lower, self.truncation_times))

    @cached_property
    def origin(self) -> float:
        """Where the axis starts: 0, unless the data show that it runs below."""
        open_below = np.isneginf(self.lower)
        runs_below = np.where(open_below, self.upper <= 0, self.lower < 0)
        return -np.inf if runs_below.any() else 0.0

    @cached_property
    def tally(self) -> Tally:
        """Events and censorings by time."""
        exits = self.exit_times
        informative = np.isfinite(exits)
        times, position = distinct(exits[informative])
        weights = self.weights[informative]
        observed = self.observed[informative]
        counts = (
            np.bincount(position, weights * rows, len(times)) for rows in (observed, ~observed)
        )
        return Tally(times, *counts)

    @cached_property
    def distinct_rows(self) -> DistinctIntervals:
        """The distinct pairs of bounds, as given."""
        lower, upper, position = distinct_pairs(self.lower, self.upper)
        return DistinctIntervals(lower, upper, np.bincount(position, self.weights))

    @cached_property
    def intervals(self) -> DistinctIntervals:
        """The rows as half-open intervals, in an order that the user's order does not affect."""
        lower, upper, weights = self.distinct_rows
        left, right, position = distinct_pairs(*self._on_the_axis(lower, upper))
        return DistinctIntervals(left, right, np.bincount(position, weights))

    @cached_property
    def half_open(self) -> tuple[Array, Array]:
        """Each row as (left, right], in the user's order."""
        return self._on_the_axis(self.lower, self.upper)

    def _on_the_axis(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        left, right = half_open_intervals(lower, upper, self.closed)
        if self.origin == 0:
            # An open lower end is 0, or just below it if it must leave room for events at 0.
            start = just_before(0.0) if (left[np.isfinite(left)] < 0).any() else 0.0
            left = np.maximum(left, start)
        return left, right

    @cached_property
    def endpoints(self) -> Tally:
        """Each distinct finite bound, with the weight of the rows that end and start there."""
        lower, upper, weights = self.distinct_rows
        start = [0.0] if self.origin == 0 else []
        times = np.unique(np.r_[start, lower[np.isfinite(lower)], upper[np.isfinite(upper)]])

        def weight_at(bounds: Array) -> Array:
            counted = np.isfinite(bounds) & (bounds != self.origin)
            return np.bincount(times.searchsorted(bounds[counted]), weights[counted], len(times))

        return Tally(times, weight_at(upper), weight_at(lower))

    def event_table(self) -> pd.DataFrame:
        """lifelines' table of entries, events and censorings."""
        exits, observed, censored = self.tally
        if self.entry is None:
            entries = np.array([min(0.0, exits[0])])
            entering = np.array([observed.sum() + censored.sum()])
        else:
            entries, position = distinct(self.entry)
            entering = np.bincount(position, self.weights)
        times = merge_sorted(entries, exits)
        table = np.zeros((5, len(times)))
        table[1:3, times.searchsorted(exits)] = observed, censored
        table[3, times.searchsorted(entries)] = entering
        table[0] = table[1] + table[2]
        table[4] = np.cumsum(table[3] - table[0]) + table[0]
        if (self.weights == np.floor(self.weights)).all():
            table = table.astype(np.int64)
        columns = ["removed", "observed", "censored", "entrance", "at_risk"]
        return pd.DataFrame(table.T, pd.Index(times, name="event_at"), columns)

    def event_table_of(self, of_interest: Array) -> pd.DataFrame:
        """The same with only these rows as ``observed``, and the other events as ``competing``."""
        table = self.event_table()
        mine = pd.Series(self.weights[of_interest]).groupby(self.lower[of_interest]).sum()
        mine = mine.reindex(table.index, fill_value=0)
        return table.assign(observed=mine, competing=table.observed - mine)

    def take(self, rows: Array, weights: Array | None = None) -> "Observations":
        """Some of the rows, perhaps under other weights."""
        weights = self.weights if weights is None else weights
        entry = None if self.entry is None else self.entry[rows]
        lower = self.lower[rows]
        upper = self.upper[rows]
        return replace(self, lower=lower, upper=upper, weights=weights[rows], entry=entry)

    def surviving(self, start: float) -> "Observations":
        """The rows that leave after `start`, none of which enters before then."""
        rows = self.take(self.exit_times > start)
        return replace(rows, entry=np.maximum(rows.entry_times, start)).alive_at_entry()

    def simplified(self) -> "Observations":
        """Marked as right-censored, if the bounds are no more than that."""
        is_right = self.closed == "right" and (self.exact | np.isposinf(self.upper)).all()
        is_right = is_right and np.isfinite(self.lower).all()
        return replace(self, censoring="right") if is_right else self

    def totals(self) -> tuple[float, float]:
        """The number of subjects and of events, as whole numbers where they are."""
        n = float(self.weights.sum())
        events = float(self.weights[self.observed].sum())
        return (int(n), int(events)) if n.is_integer() and events.is_integer() else (n, events)

    def describe(self, sampled: bool = False) -> dict[str, str]:
        """How many rows there are of each kind, for a printed summary.

        Weights that are fractions, or that are of `sampled` rows, count no subjects.
        """
        is_right = np.isinf(self.upper)
        is_left = ~self.exact & ~is_right & (self.lower <= self.origin)
        part = "of them " if self.censoring == "interval" else ""
        kinds = {
            "observations": np.ones(len(is_right), bool),
            "events": self.observed,
            f"{part}left-censored": is_left,
            f"{part}interval-censored": ~(self.exact | is_right | is_left),
            "right-censored": is_right,
        }
        are_counts = (self.weights == 1).all() or not (sampled or (self.weights % 1).any())
        return {
            name: f"{self.weights @ rows:,.0f}"
            if are_counts
            else f"{rows.sum():,}, of weight {float(few_digits(self.weights @ rows)):,.12g}"
            for name, rows in kinds.items()
            if rows.any() or name == "events"
        }

    def default_timeline(self) -> Array:
        """Every time in the data, and 0 if the axis starts there."""
        return self.endpoints.times if self.censoring == "interval" else self.exit_timeline()

    def exit_timeline(self) -> Array:
        """The times of the event table."""
        exits = self.tally.times
        entries = np.array([min(0.0, exits[0])]) if self.entry is None else np.unique(self.entry)
        return merge_sorted(entries, exits)


def half_open_intervals(lower: Array, upper: Array, closed: str) -> tuple[Array, Array]:
    """Rewrite rows as (left, right], whichever ends belong to them."""
    exact = lower == upper
    left = np.where(exact | (closed in ("both", "left")), just_before(lower), lower)
    open_above = ~exact & np.isfinite(upper) & (closed in ("left", "neither"))
    return left, np.where(open_above, just_before(upper), upper)


def distinct(values: Array) -> tuple[Array, Array]:
    """The sorted distinct values, and the position of each value among them."""
    # Hashing beats sorting when there are many ties.
    sample = values[:: max(1, len(values) // 1000)]
    if len(np.unique(sample)) > len(sample) // 2:
        return np.unique(values, return_inverse=True)
    position, unique = pd.factorize(values, sort=True)
    return unique, position


def distinct_pairs(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The sorted distinct rows of two columns, and the position of each row among them."""
    firsts, first_code = distinct(first)
    seconds, second_code = distinct(second)
    codes, position = distinct(first_code * len(seconds) + second_code)
    return firsts[codes // len(seconds)], seconds[codes % len(seconds)], position


def merge_sorted(few: Array, many: Array) -> Array:
    """The union of two sorted arrays of distinct values, without sorting again."""
    position = many.searchsorted(few)
    new = many[np.minimum(position, len(many) - 1)] != few
    return np.insert(many, position[new], few[new])
